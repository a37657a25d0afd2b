"""Choose each patch's schedule for amplitude estimation, from its gain alone.

A shot with k rounds runs the circuit m = 2k + 1 times. If a parity's true mean is cos(a), that shot
has the mean c cos(m a), where c is the contrast that a device leaves. Its Fisher information about
the angle a is

    m^2 c^2 sin^2(m a) / (1 - c^2 cos^2(m a)),

whose average over all angles is m^2 (1 - sqrt(1 - c^2)). So long shots are far more precise, but
about m angles fit them equally well. A schedule therefore has several steps of rising m, and the
shorter shots tell the longer ones' answers apart. The idea is that of Suzuki et al., "Amplitude
estimation without phase estimation", Quantum Information Processing 19, 75.

A schedule's precision is stated in equivalent shots: the number of plain shots without noise that
would give the same error. `Schedules.best` lists the schedules once for a run, and `amplified.py`
picks one for each patch. No count is needed for that, so one quote covers a whole run.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array, PerPatch
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import MAX_SHOTS

RUNS_PER_SHOT = (1, 3, 5, 7, 11, 17, 25, 37, 55, 81, 119, 175, 257, 377, 555, 817, 1201, 1767)
"""The m of each step, about 1.47 times the one before. Schedules that double it often end on a
wrong answer."""

_LAST_STEP_SHOTS = 8
"""The fewest shots of a schedule's last step. This number and the next are choices: smaller ones
save shots, and make wrong answers more frequent. `benchmarks/amplify_tail.py` counts those."""

_SHOTS_PER_HALVING = 4
"""The shots that a step gets on top, for each time that the error is still to halve after it. An
early step needs more of them, as a wrong answer there is further off."""

_FIRST_STEP_FACTOR = 2
"""The factor on the first step's shots. It must bridge the widest gap in `RUNS_PER_SHOT`, as the
second step has three times its runs."""

_SIZES_PER_OCTAVE = 12
"""Neighbouring sizes differ by 6%. More of them waste fewer shots, and take longer to search."""

_SIZES = np.unique(np.floor(2 ** np.arange(0, math.log2(MAX_SHOTS), 1 / _SIZES_PER_OCTAVE)))
"""The numbers of shots to choose from, for a plain patch or for a last step's extra shots."""

_BASE_LOSS = 1.2
"""The variance times the Fisher information, at best. This number and the next two are fits to
trials. `benchmarks/amplify.py` shows whether targets are still met."""

_MIRROR_LOSS = 0.5
"""The weight of the error from mirror images: see `_equivalent_shots`."""

_NOISE_LOSS = 0.25
"""The weight of the share of the last step's information that noise takes."""

_BINS_PER_OCTAVE = 16
"""Neighbouring bins of gain differ by about 4%. More of them waste fewer shots, and take longer to
share a budget among."""

_LOWEST_LOG_PRICE = -60.0
"""`Schedules.within` searches prices from 10 to this power. That is far below the 1e-36 by which
the last of `MAX_SHOTS` plain shots lowers a variance of 1 at one shot."""

_HIGHEST_LOG_PRICE = 3.0
"""The search ends at 10 to this power, far above what one shot gains without noise."""

_LOG_PRICE_TOLERANCE = 1e-6
"""The search stops when the power is this certain, which takes 26 halvings."""


def gain_bins(gain: PerPatch) -> PerPatch:
    """The gains rounded up by about 4% at most, so that a whole file has few distinct ones."""
    with np.errstate(divide="ignore"):  # a flat patch has the logarithm -inf, and stays at 0
        octaves = np.log2(gain, dtype=float)
    return 2 ** (np.ceil(octaves * _BINS_PER_OCTAVE) / _BINS_PER_OCTAVE)


def information_share(contrast: Array) -> Array:
    """The share of a shot's Fisher information that each contrast leaves, over all angles."""
    return 1 - np.sqrt(1 - contrast**2)


@frozen
class Schedules:
    """The schedules that are more precise than every cheaper one, from the cheapest up."""

    shots: Array
    """Of shape (steps, schedules). The first step's plain shots measure all parities at once. At
    every later step, each parity takes so many."""

    cost: Array
    """The shots that each schedule takes in all, for one patch."""

    equivalent_shots: Array
    """For each schedule, the plain shots without noise that would give the same error."""

    @classmethod
    def best(cls, runs_per_shot: Array, contrasts: Array, n_parities: int) -> "Schedules":
        """Make schedules of every length and size, and keep those that no cheaper one beats.

        Args:
            runs_per_shot: The m of each step, rising from 1.
            contrasts: The c that is expected at each step.
            n_parities: Those of one patch.
        """
        # A schedule of one step is plain shots. Undoing the contrast divides their error by c.
        shots_by_length = [np.outer(runs_per_shot == 1, _SIZES)]
        equivalents_by_length = [_SIZES * contrasts[0] ** 2]

        shares = information_share(contrasts)  # the s of `_shots_up_to`, for each step
        for last_step in range(1, len(runs_per_shot)):
            shots = _shots_up_to(last_step, runs_per_shot, shares)
            shots_by_length.append(shots)
            equivalents_by_length.append(_equivalent_shots(shots, last_step, runs_per_shot, shares))

        all_shots = np.hstack(shots_by_length)
        equivalents = np.hstack(equivalents_by_length)
        cost = all_shots[0] + n_parities * all_shots[1:].sum(axis=0)

        kept = _unbeaten(cost, equivalents)
        kept = kept[cost[kept] <= MAX_SHOTS]
        return cls(all_shots[:, kept].astype(np.int64), cost[kept], equivalents[kept])

    def reaching(self, equivalent_shots: Array) -> Array:
        """For each precision, the number of the cheapest schedule that has it, or of the best."""
        return np.searchsorted(self.equivalent_shots[:-1], equivalent_shots)

    def within(self, budget: int, gains: Array, n_patches: Array) -> Array:
        """Share a budget so that the summed variance is least.

        A patch's variance is in proportion to gain^2 / equivalent shots. At the optimum, one more
        shot would lower it by the same amount everywhere. That amount is the price of a shot, or
        the Lagrange multiplier. At a given price, each gain takes the schedule with the least
        variance + price * cost. Bisection finds the lowest price that keeps to the budget.

        Args:
            budget: The most shots of all patches together.
            gains: The distinct gains.
            n_patches: How many patches have each of them.

        Returns:
            The number of each gain's schedule. If no price fits, all get the cheapest.
        """
        relative_gains = gains[:, None] / gains.max(initial=0)
        variances = relative_gains**2 / self.equivalent_shots  # (gains, schedules)

        chosen = np.zeros(len(gains), int)
        low = _LOWEST_LOG_PRICE
        high = _HIGHEST_LOG_PRICE
        while high - low > _LOG_PRICE_TOLERANCE:
            middle = (low + high) / 2
            price = 10**middle
            tried = np.argmin(variances + price * self.cost, axis=1)
            if n_patches @ self.cost[tried] <= budget:
                chosen = tried
                high = middle
            else:
                low = middle
        return chosen


def _shots_up_to(last_step: int, runs_per_shot: Array, shares: Array) -> Array:
    """The schedules that end at one step, as shots of shape (steps, schedules).

    They differ in x, the extra shots of the last step. A step with r times the last one's runs,
    at which noise leaves the share s of the information, gets

        (8 + 4 h) / s + x r^2,  with  h = log2(sqrt(1 + x / 8) / r).

    h is how often the error is still to halve: by 1 / r through longer shots, and by the root
    through the extra ones. The term x r^2 lets the earlier steps grow along with the last, so that
    they can still tell its answers apart.
    """
    extra_shots = np.append(0, _SIZES)
    relative_runs = runs_per_shot[:, None] / runs_per_shot[last_step]

    narrowing = np.sqrt(1 + extra_shots / _LAST_STEP_SHOTS)
    halvings = np.log2(narrowing / relative_runs)
    least_without_noise = _LAST_STEP_SHOTS + _SHOTS_PER_HALVING * halvings

    shots = least_without_noise / shares[:, None] + extra_shots * relative_runs**2
    shots[0] *= _FIRST_STEP_FACTOR
    return np.where(relative_runs <= 1, np.rint(shots), 0)


def _equivalent_shots(shots: Array, last_step: int, runs_per_shot: Array, shares: Array) -> Array:
    """The precision of the schedules that end at one step.

    A plain shot without noise has a Fisher information of 1. So a schedule's information I would be
    its equivalent shots, but the estimate falls short of that bound.

    It does so most near a crest, where cos(m a) is 1 or -1. There the last step cannot tell an
    angle from its mirror image. Earlier steps with the information J cannot either, within
    1 / sqrt(J) of the crest. About m / sqrt(J) of all angles lie there, and have a squared error of
    about 1 / J. As a multiple of the bound 1 / I, that adds m I / J^1.5.
    """
    by_step = shots * shares[:, None] * runs_per_shot[:, None] ** 2
    information = by_step.sum(axis=0)
    earlier_information = by_step[:last_step].sum(axis=0)

    mirror_error = runs_per_shot[last_step] * information / earlier_information**1.5
    lost_to_noise = 1 - shares[last_step]
    loss = _BASE_LOSS + _MIRROR_LOSS * mirror_error + _NOISE_LOSS * lost_to_noise
    return information / loss


def _unbeaten(cost: Array, equivalent_shots: Array) -> Array:
    """The numbers of the schedules that are more precise than all cheaper ones, by rising cost."""
    by_cost = np.lexsort((-equivalent_shots, cost))  # at equal cost, the more precise comes first
    best_so_far = np.maximum.accumulate(equivalent_shots[by_cost])
    _, improvements = np.unique(best_so_far, return_index=True)
    return by_cost[improvements]
