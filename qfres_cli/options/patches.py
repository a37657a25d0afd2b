"""Check the sides that --patch gives.

`down` and `up` know their ratios from the options alone, so they are checked at once. `resize`
knows them only for each input.
"""

from fractions import Fraction

from qfres_cli.core.geometry import divide_up, is_power_of_two
from qfres_cli.errors import UsageError
from qfres_cli.messages import Option, WayOut
from qfres_cli.options.operations import PowerOfTwo
from qfres_cli.options.values import per_axis


def least_side(ratio: Fraction) -> int:
    """The smallest side of a patch at this ratio.

    That is one period, or two where one would leave a register with no qubit before or after.
    """
    period = ratio.denominator
    if is_power_of_two(ratio) or period == 1:
        return 2 * period
    return period


def _with_side(sides: tuple[int, ...], wrong: int, right: int) -> WayOut:
    """The way out that puts another side in the place of a wrong one."""
    return {"patch": tuple(right if side == wrong else side for side in sides)}


def _require_power_of_two(side: int, sides: tuple[int, ...]) -> None:
    if is_power_of_two(side):
        return
    above = 1 << side.bit_length()
    raise UsageError(
        Option("patch", side),
        " is not a power of two",
        ways_out=[_with_side(sides, side, above // 2), _with_side(sides, side, above)],
    )


def check_for_qubits(sides: tuple[int, ...], operation: PowerOfTwo) -> None:
    """Refuse sides that do not suit --discard or --pad.

    Args:
        sides: The value of --patch: one side for all axes, or one for each.
        operation: The qubits that each axis loses or gains.
    """
    # For a video, three numbers include time and fewer do not. The plan checks an array's axes.
    qubits = operation.qubits
    if len(sides) == 3 and len(qubits) < 3:
        qubits = (0, *per_axis(operation.keyword, qubits, 2))
    if len(sides) == 2 and len(qubits) == 3:
        qubits = qubits[1:]

    n_axes = max(len(sides), len(qubits))
    qubits = per_axis(operation.keyword, qubits, n_axes)
    for side, n_qubits in zip(per_axis("patch", sides, n_axes), qubits, strict=True):
        _require_power_of_two(side, sides)
        if operation.name == "down" and n_qubits > 0 and side <= 2**n_qubits:
            raise UsageError(
                Option("patch", side),
                " leaves no qubit after ",
                Option("discard", n_qubits),
                f", as it must be larger than {2**n_qubits}",
                ways_out=[_with_side(sides, side, 2 ** (n_qubits + 1)), {"patch": None}],
            )
        # An axis that is not resampled may have a side of 1, as long as another has a qubit.
        if side == 1 and (n_qubits > 0 or max(sides) == 1):
            raise UsageError(
                Option("patch", 1),
                " has no qubit to resample",
                ways_out=[_with_side(sides, side, 2)],
            )


def check_for_ratio(side: int, sides: tuple[int, ...], ratio: Fraction, *, smooth: bool) -> None:
    """Refuse a side that does not suit the ratio of its axis.

    Args:
        side: The inputs of a patch along this axis.
        sides: The whole value of --patch, for the way out.
        ratio: The axis's outputs for each input.
        smooth: Whether the method is a smooth one. Block methods need a power of two.
    """
    if not smooth:
        _require_power_of_two(side, sides)

    if ratio == 1:
        least = 1
    elif smooth:
        least = 2
    else:
        least = least_side(ratio)

    period = ratio.denominator
    if side % period == 0 and side >= least:
        return
    next_multiple = period * divide_up(side, period)
    raise UsageError(
        Option("patch", side),
        f" does not suit the ratio {ratio}, which takes a multiple of {period}",
        ways_out=[
            _with_side(sides, side, max(least, next_multiple)),
            {"patch": "full"},
            {"patch": None},
        ],
    )
