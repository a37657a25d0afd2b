"""Choose each patch's schedule, which is its shots at every depth, from its gain alone.

A depth m is the runs of the circuit in one shot: 2k + 1 for k rounds. A shot there tells m^2 times
as much as a plain one, but leaves about m answers, which the rungs below must tell apart. A
schedule's worth is the number of plain shots without noise that would give the same error.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import MAX_SHOTS

RUNS_PER_SHOT = (1, 3, 5, 7, 11, 17, 25, 37, 55, 81, 119, 175, 257, 377, 555, 817, 1201, 1767)
"""Each is about 1.47 times the last. Schedules that double often end on a wrong answer."""
_TOP_SHOTS, _SHOTS_A_HALVING = 8, 4
"""The least on the top rung, and what each halving of the depth adds: a wrong answer costs more
on a lower rung. The first rung gets twice as many, as the second is three times as deep."""
_SIZES = np.unique(np.floor(2 ** np.arange(0, math.log2(MAX_SHOTS), 1 / 12)))
"""The numbers of further shots to choose from."""
_LEVELS_AN_OCTAVE = 16


def gain_bins(gain: Array) -> Array:
    """The gains rounded up by at most 4%, so that a whole file has few distinct ones."""
    with np.errstate(divide="ignore"):
        return 2 ** (np.ceil(np.log2(gain, dtype=float) * _LEVELS_AN_OCTAVE) / _LEVELS_AN_OCTAVE)


def information_share(contrast: Array) -> Array:
    """The share of a shot's Fisher information that noise leaves, averaged over the angle."""
    return 1 - np.sqrt(1 - contrast**2)


@frozen
class Schedules:
    """Those that no cheaper one beats, from the cheapest up."""

    shots: Array
    """Of shape (depths, schedules). Above the first depth, each parity takes so many."""
    cost: Array
    """All shots of each."""
    worth: Array

    @classmethod
    def best(cls, depths: Array, contrasts: Array, parities: int) -> "Schedules":
        """For a patch with so many parities, on a device that leaves these contrasts."""
        shots = [np.outer(depths == 1, _SIZES)]
        worth = [_SIZES * contrasts[0] ** 2]
        use, further = information_share(contrasts)[:, None], np.append(0, _SIZES)
        for top in range(1, len(depths)):
            ratio = depths[:, None] / depths[top]
            halvings = np.log2(np.sqrt(1 + further / _TOP_SHOTS) / ratio)
            wanted = (_TOP_SHOTS + _SHOTS_A_HALVING * halvings) / use + further * ratio**2
            wanted[0] *= 2
            shots.append(np.where(ratio <= 1, np.rint(wanted), 0))
            told = shots[-1] * use * depths[:, None] ** 2
            # The estimate falls short of the Fisher information, most where the lower rungs cannot
            # tell the top one's answer from its mirror image. The numbers are fits to trials.
            mirrored = depths[top] * told.sum(axis=0) / told[:top].sum(axis=0) ** 1.5
            worth.append(told.sum(axis=0) / (1.2 + 0.5 * mirrored + 0.25 * (1 - use[top])))
        every, worths = np.hstack(shots), np.hstack(worth)
        cost = every[0] + parities * every[1:].sum(axis=0)
        order = np.lexsort((-worths, cost))
        kept = order[np.unique(np.maximum.accumulate(worths[order]), return_index=True)[1]]
        kept = kept[cost[kept] <= MAX_SHOTS]
        return cls(every[:, kept].astype(np.int64), cost[kept], worths[kept])

    def reaching(self, worth: Array) -> Array:
        """The cheapest schedule that is worth so much, or else the best."""
        return np.searchsorted(self.worth[:-1], worth)

    def within(self, budget: int, gains: Array, patches: Array) -> Array:
        """For each gain, which so many patches have, the schedule for the least error in all.

        At the optimum, one more shot would lower gain^2 / worth by the same price everywhere.
        """
        errors = (gains[:, None] / gains.max(initial=0)) ** 2 / self.worth
        chosen, low, high = np.zeros(len(gains), int), -60.0, 3.0  # the price's powers of ten
        while high - low > 1e-6:
            middle = (low + high) / 2
            tried = np.argmin(errors + 10**middle * self.cost, axis=1)
            if patches @ self.cost[tried] <= budget:
                chosen, high = tried, middle
            else:
                low = middle
        return chosen
