"""What every kind of media offers the rest of qfres."""

import contextlib
import errno
import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Array, Source
from qfres_cli.errors import InputError, QfresError

Store = Callable[[int, Array], Array]
"""Takes a signal's index and its next rows, and returns them as rounded for the encoder."""


@dataclass
class Rounder:
    """Rounds to whole levels, and counts the samples that lay outside them."""

    clipped: int = 0
    noise: float = 0.0
    """Of full scale. An alpha that is this near to clear or opaque is taken to be so."""

    def __call__(self, values: Array, low: float, high: float) -> Array:
        """`values` as whole numbers from `low` to `high`, still in floating point."""
        return self.within(np.rint(values), low, high)

    def within(self, values: Array, low: float, high: float) -> Array:
        """`values` clipped to a range, and not rounded."""
        if low <= values.min() and values.max() <= high:
            return values
        self.clipped += int(np.count_nonzero((values < low) | (values > high)))
        return values.clip(low, high)


@dataclass
class Transfer:
    """An opened input, and the way into an output format that was checked against it."""

    source: Source
    geometry: Geometry
    shape: tuple[int, ...]
    """Of the output, as the report gives it."""
    writing: Callable[[Path], contextlib.AbstractContextManager[Store]]
    """Opens the output at a path. The file is complete when the context ends."""
    disk_bytes: int = 0
    """What the output is sure to take."""
    sample_rate: int | None = None
    """Of the output, in Hz."""
    lossy: bool = False
    """Whether the output's codec adds an error that the report does not measure."""
    rounder: Rounder = field(default_factory=Rounder)
    held_bytes: int = 0
    """The decoded input and output that stay in memory."""
    lost: list[str] = field(default_factory=list)
    """The names of the metadata that the output does not get. Writing may add more."""


def undecodable(format_name: str) -> InputError:
    """The refusal of a file that no decoder can read."""
    return InputError(
        f"this {format_name} file cannot be decoded: it is damaged, cut short or of a rare kind, "
        "so export it again from its source"
    )


def unreadable(error: OSError) -> InputError:
    """The refusal of a file that the operating system does not hand over."""
    return InputError(f"the file cannot be read ({error.strerror}): check its name and permissions")


@contextlib.contextmanager
def mapped(path: Path | str) -> Iterator[mmap.mmap]:
    """A file's bytes, which are read only as they are used."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


@contextlib.contextmanager
def decoding(format_name: str) -> Iterator[None]:
    """Turn whatever a decoder raises about a bad file into one message.

    The decoder's own words are for its programmers, so they appear only in the traceback.
    """
    try:
        yield
    except (QfresError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.ENOENT):
            raise unreadable(error) from error
        raise undecodable(format_name) from error


@contextlib.contextmanager
def encoding(format_name: str, way_out: str, *refusals: type[Exception]) -> Iterator[None]:
    """Turn an encoder's `refusals` into one message, which ends "write `way_out` with -o"."""
    try:
        yield
    except refusals as error:
        disk_failed = isinstance(error, OSError) and error.errno
        if disk_failed or isinstance(error, QfresError | MemoryError):
            raise
        raise InputError(
            f"the {format_name} encoder refused the output's rate, tracks, size or metadata: "
            f"write {way_out} with -o"
        ) from error
