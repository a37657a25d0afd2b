"""Check --patch. `down` and `up` know their ratios at once, and `resize` only for each input."""

from fractions import Fraction

from qfres_cli.core.geometry import is_power_of_two, out_length
from qfres_cli.errors import UsageError
from qfres_cli.options.operations import PowerOfTwo
from qfres_cli.options.values import per_axis


def least_side(ratio: Fraction) -> int:
    """The smallest patch. At a power of two, it keeps a qubit on both sides of the circuit."""
    return ratio.denominator * (2 if is_power_of_two(ratio) or ratio.denominator == 1 else 1)


def _require_power_of_two(side: int) -> None:
    if not is_power_of_two(side):
        above = 1 << side.bit_length()
        raise UsageError(f"--patch {side} is not a power of two: use {above // 2} or {above}")


def check_for_qubits(sides: tuple[int, ...], operation: PowerOfTwo) -> None:
    """Refuse sides that do not suit --discard or --pad."""
    given = operation.qubits
    # For a video, three numbers include time and fewer do not. The plan checks an array's axes.
    if len(sides) == 3 and len(given) < 3:
        given = (0, *per_axis(operation.flag, given, 2))
    if len(sides) == 2 and len(given) == 3:
        given = given[1:]
    axes = max(len(sides), len(given))
    qubits = per_axis(operation.flag, given, axes)
    for side, k in zip(per_axis("--patch", sides, axes), qubits, strict=True):
        _require_power_of_two(side)
        if operation.name == "down" and k and side <= 2**k:
            raise UsageError(
                f"--patch {side} leaves no qubit after --discard {k}: it must be larger than "
                f"{2**k}, so use {2 ** (k + 1)} or more"
            )
        if side == 1 and (k or max(sides) == 1):
            raise UsageError("--patch 1 has no qubit to resample: use 2 or more")


def check_for_ratio(side: int, ratio: Fraction, smooth: bool) -> None:
    """Refuse a side that does not suit the ratio of its axis. Block methods are not `smooth`."""
    q, least = ratio.denominator, 1 if ratio == 1 else 2 if smooth else least_side(ratio)
    if not smooth:
        _require_power_of_two(side)
    if side % q or side < least:
        raise UsageError(
            f"--patch {side} does not suit the ratio {ratio}: use a multiple of {q} such as "
            f"{max(least, q * out_length(side, Fraction(1, q)))}, or --patch full"
        )
