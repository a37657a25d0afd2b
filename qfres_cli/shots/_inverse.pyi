from qfres_cli.core.arrays import Counts, PerPatch, Probabilities, Shots

def share_out(
    probabilities: Probabilities,
    shots: Shots,
    places: PerPatch,
    counts: Counts,
    instructions: str,
    /,
) -> None:
    """Draw each patch's counts, without holding Python's lock.

    Args:
        probabilities: float32 or float64, with any strides. A column need not add up to 1.
        shots: Contiguous 64-bit integers below 2^62.
        places: The patches' places in this pass, for j = 0, as contiguous unsigned 64-bit integers.
        counts: In C order. It is overwritten with the result.
        instructions: A name for which `can_run` holds.

    Raises:
        TypeError: If an array has another type or number of axes.
        ValueError: If the shapes differ, or a shot count or a probability is out of range.
    """

def can_run(instructions: str, /) -> bool:
    """Whether this build and this processor have one of `inverse.INSTRUCTION_SETS`."""
