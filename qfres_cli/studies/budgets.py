"""Choose a sweep's budgets where the user gave none, so that each output differs from the last.

How many shots clear up an output depends on the input, the patch and the encoding, so it is
measured. Each curve climbs the `ladder` until `has_gone_far_enough`. Then `worth_showing` picks one
range for all curves, from where a signal first shows in the noise to where the noise has faded.
"""

import math
from collections.abc import Sequence

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Source, extent
from qfres_cli.report.sweep_table import Point

_MOST_DECADES = 14
"""The ladder spans so many powers of ten, which stays within the shots that a patch can take."""

_DROWNING = 5
"""Noise of more than so many times the samples' range leaves only a few lone dots."""

_HARD_TO_SEE = 1 / 128
"""The share of the samples' range at which noise fades: two levels of an 8-bit picture."""

_HARD_TO_HEAR = 1 / 1000
"""The same for a sound, which is 60 dB. The ear notices more than the eye."""

_SHARE_OF_NO_SHOTS = 1 / 5
"""However faint the noise is, a curve goes on to this share of its error without shots."""

_SHARE_OF_FLOOR = 1 / 4
"""Noise of this share of the floor adds only 3% to the total, so further shots change nothing."""

_SPARE_BUDGETS = 7
"""A curve takes so many budgets with faded noise, in case a noisier curve widens the range."""

_FEWEST_BUDGETS = 5
"""So many are enough to show a slope."""

_MOST_HALF_STEPS = 7
"""A range with more budgets keeps only its first one and its powers of ten."""


@frozen
class Visibility:
    """The shot noise between which an input's outputs differ, as RMSEs in its units."""

    drowning: float
    """Above this, nothing of the signal shows."""

    faint: float
    """Below this, nothing of the noise does."""

    @classmethod
    def of(cls, source: Source) -> "Visibility":
        """Read the source through. Its own range counts, as it may be dark or quiet."""
        low, high = extent(source.signals)
        sample_range = high - low if high > low else source.full_scale
        share = _HARD_TO_HEAR if source.sample_rate else _HARD_TO_SEE
        return cls(drowning=_DROWNING * sample_range, faint=share * sample_range)

    def has_faded(self, point: Point) -> bool:
        """Whether the point's shot noise is hard to notice, and its shots have clearly helped."""
        limit = self.faint
        if point.without_shots_rmse:
            limit = min(limit, _SHARE_OF_NO_SHOTS * point.without_shots_rmse)
        return _noise(point) <= limit


def _noise(point: Point) -> float:
    """A point's shot noise. Either figure alone can be 0 by chance where shots are few."""
    return max(point.shot_rmse, point.predicted_rmse)


def ladder(n_patches: int) -> dict[int, int]:
    """The budgets 1, 3, 10, 30, ... that give each of so many patches a shot.

    Returns:
        For each budget in rising order, what is added to the sweep's seed for its run. The powers
        of ten count from 0, as in every release, and the budgets between them follow those.
    """
    first_power = math.ceil(math.log10(n_patches))
    seed_steps = {}
    for decade in range(_MOST_DECADES + 1):
        power_of_ten = 10 ** (first_power + decade)
        half_step = 3 * power_of_ten // 10
        if half_step >= n_patches:
            seed_steps[half_step] = _MOST_DECADES + 1 + decade
        seed_steps[power_of_ten] = decade
    return seed_steps


def has_gone_far_enough(curve: Sequence[Point], visibility: Visibility) -> bool:
    """Whether a curve with these points needs no higher budget."""
    latest = curve[-_SPARE_BUDGETS:]
    return len(latest) == _SPARE_BUDGETS and all(map(visibility.has_faded, latest))


def worth_showing(
    curves: Sequence[Sequence[Point]],
    all_budgets: set[int],
    visibility: Visibility,
    *,
    past_fading: bool,
) -> set[int]:
    """The budgets that a sweep keeps.

    Args:
        curves: Those that decide the range, each with its points in rising order.
        all_budgets: The budgets of all curves, which may be more than those.
        visibility: That of the input.
        past_fading: Whether to go on to a hundred times the shots at which the noise fades, unless
            the curves reach their floors first.
    """
    ranges = [_own_range(curve, visibility, past_fading) for curve in curves]
    first = min(budgets[0] for budgets in ranges)
    last = max(budgets[-1] for budgets in ranges)
    in_range = {budget for budget in all_budgets if first <= budget <= last}
    if len(in_range) <= _MOST_HALF_STEPS:
        return in_range

    powers_of_ten = {10**power for power in range(len(str(last)) + 1)}
    end = min(budget for budget in powers_of_ten if budget >= last)
    return {first} | {budget for budget in powers_of_ten if first <= budget <= end}


def _own_range(curve: Sequence[Point], visibility: Visibility, past_fading: bool) -> list[int]:
    """A curve's budgets from the first that shows a signal to the first that settles it."""
    start = 0
    while start < len(curve) - _FEWEST_BUDGETS and _noise(curve[start]) > visibility.drowning:
        start += 1

    last = start + _FEWEST_BUDGETS - 1
    for index, point in enumerate(curve):
        is_settled = _noise(point) <= _SHARE_OF_FLOOR * point.floor_rmse
        if past_fading:
            # The last two are left for `worth_showing` to round up to a power of ten.
            is_settled = is_settled or index >= len(curve) - 3
        else:
            is_settled = is_settled or visibility.has_faded(point)
        if not is_settled:
            last = max(last, index + 1)
    return [point.budget for point in curve[start : last + 1]]
