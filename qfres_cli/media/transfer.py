"""What every kind of media offers the rest of qfres."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Array, Source
from qfres_cli.errors import InputError, QfresError

Store = Callable[[int, Array], Array]
"""Takes a frame's number and its next rows, and returns them as the encoder got them."""


@dataclass
class Rounder:
    """Rounds to whole levels, and counts the samples that lay outside them."""

    clipped: int = 0

    def __call__(self, values: Array, low: float, high: float) -> Array:
        """`values` as whole numbers from `low` to `high`, still in floating point."""
        levels = np.rint(values)
        if levels.min() < low or levels.max() > high:
            self.clipped += int(np.count_nonzero((levels < low) | (levels > high)))
            levels.clip(low, high, out=levels)
        return levels


@dataclass
class Transfer:
    """An opened input, and the way into an output format that was checked against it."""

    source: Source
    geometry: Geometry
    shape: tuple[int, ...]
    """Of the output, as the report gives it."""
    writing: Callable[[Path], contextlib.AbstractContextManager[Store]]
    disk_bytes: int = 0
    """What the output is sure to take."""
    sample_rate: int | None = None
    lossy: bool = False
    rounder: Rounder = field(default_factory=Rounder)
    held_bytes: int = 0
    """The decoded input and output that stay in memory."""
    shown: Callable[[Array], Array] | None = None
    """For images: rows of the first signal as 8-bit grey or RGB, with any alpha."""


@contextlib.contextmanager
def decoding(format_name: str) -> Iterator[None]:
    """Turn whatever a decoder raises about a bad file into one message."""
    try:
        yield
    except (QfresError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "error_string", None) or str(error) or type(error).__name__
        raise InputError(
            f"this {format_name} file cannot be decoded ({cause.strip()}): it is damaged, cut "
            "short or of a rare kind, so export it again from its source"
        ) from error
