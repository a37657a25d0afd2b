"""What the module of every medium gives back, and how they all word their failures.

A `Transfer` is an opened input with a checked way to its output. `files.converting` resamples its
source, and hands each finished band to the `Store` that its `writing` yields.

Decoders and encoders fail in many ways, and in their programmers' words. `decoding` and `encoding`
turn those failures into one message each.
"""

import contextlib
import errno
import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Source
from qfres_cli.errors import InputError, QfresError
from qfres_cli.messages import Option

Store = Callable[[int, Array], Array]
"""Writes one band. It takes the signal's index and the band, of shape (rows, ..., channels).

It returns the band as it was rounded for the encoder, so that the report can measure that error.
"""


@dataclass
class Rounder:
    """Rounds samples to whole levels, and counts those that it has to clip."""

    clipped: int = 0
    """How many samples have been clipped so far, for the report."""

    noise: float = 0.0
    """How far shot noise may move a sample, as a share of full scale.

    A picture's alpha that is this near to clear or opaque is made exactly so.
    """

    has_shot_noise: bool = False
    """Whether the run takes shots, so that the still areas of an animation would flicker."""

    def __call__(self, values: Array, low: float, high: float) -> Array:
        """Round samples to whole numbers, and clip them.

        Args:
            values: Samples of any shape, in levels. They are not changed.
            low: The least level that the file can hold.
            high: The greatest.

        Returns:
            Whole numbers of the same shape, still in floating point.
        """
        return self.clip(np.rint(values), low, high)

    def clip(self, values: Array, low: float, high: float) -> Array:
        """Clip samples without rounding them, as for a file of floats.

        Args:
            values: Samples of any shape. They are not changed.
            low: The least value that the file can hold.
            high: The greatest.

        Returns:
            A clipped copy, or `values` itself if all lie within the range.
        """
        if low <= values.min() and values.max() <= high:
            return values

        outside = (values < low) | (values > high)
        self.clipped += int(np.count_nonzero(outside))
        return values.clip(low, high)


@dataclass
class Transfer:
    """An opened input, and the way into an output format that was checked against it."""

    source: Source
    """The input's signals."""

    geometry: Geometry
    """The ratios by which they are resampled."""

    shape: tuple[int, ...]
    """The output's shape, as the report gives it."""

    writing: Callable[[Path], contextlib.AbstractContextManager[Store]]
    """Opens the output at a path. The file is complete when the context ends."""

    disk_bytes: int = 0
    """The space that the output is sure to take. It is 0 where compression leaves that open."""

    sample_rate: int | None = None
    """The output's rate in Hz, if it is sound."""

    lossy: bool = False
    """Whether the output's codec adds an error that the report does not measure."""

    rounder: Rounder = field(default_factory=Rounder)
    """The rounder that `writing` uses. Afterwards it has the number of clipped samples."""

    resident_bytes: int = 0
    """The size of the decoded input and output that stay in memory throughout the run."""

    lost: list[str] = field(default_factory=list)
    """The names of the metadata that the output does not get. Writing may add more."""


def undecodable(format_name: str) -> InputError:
    """Word the refusal of a file that no decoder can read.

    Args:
        format_name: What the message calls the file, such as "PNG" or "video".

    Returns:
        The error, for the caller to raise.
    """
    return InputError(
        f"this {format_name} file cannot be decoded: it is damaged, cut short or of a rare kind, "
        "so export it again from its source"
    )


def unreadable(error: OSError) -> InputError:
    """Word the refusal of a file that the operating system does not hand over.

    Args:
        error: The system's error, whose reason the message quotes.

    Returns:
        The error, for the caller to raise.
    """
    return InputError(f"the file cannot be read ({error.strerror}): check its name and permissions")


@contextlib.contextmanager
def mapped(path: Path | str) -> Iterator[mmap.mmap]:
    """Map a file into memory, so that its bytes are read only as they are used.

    Args:
        path: A file that is not empty.

    Yields:
        Its bytes, which cannot be changed and last only as long as the context.
    """
    with (
        open(path, "rb") as file,
        mmap.mmap(file.fileno(), length=0, access=mmap.ACCESS_READ) as content,
    ):
        yield content


@contextlib.contextmanager
def decoding(format_name: str) -> Iterator[None]:
    """Turn whatever a decoder raises about a bad file into one message.

    The decoder's own words are for its programmers, so they appear only in the traceback.

    Args:
        format_name: What the message calls the file, such as "PNG" or "video".

    Raises:
        InputError: In place of any error but qfres's own and a lack of memory.
    """
    try:
        yield
    except (QfresError, MemoryError):
        raise
    except Exception as error:
        # Decoders raise OSError for bad data too, so only these two codes blame the system.
        if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.ENOENT):
            raise unreadable(error) from error
        raise undecodable(format_name) from error


@contextlib.contextmanager
def encoding(format_name: str, way_out: str, *refusals: type[Exception]) -> Iterator[None]:
    """Turn an encoder's refusal into one message.

    Args:
        format_name: The output's format, such as "JPEG".
        way_out: What to write in its place, such as ".tif". The message ends "write .tif with -o".
        *refusals: The types of error by which this encoder refuses.

    Raises:
        InputError: In place of a refusal. A failed disk, a lack of memory and qfres's own errors
            pass unchanged, as each has a better message.
    """
    try:
        yield
    except refusals as error:
        if isinstance(error, OSError) and error.errno:
            raise
        if isinstance(error, QfresError | MemoryError):
            raise
        raise InputError(
            f"the {format_name} encoder refused the output's rate, tracks, size or metadata: "
            f"write {way_out} with ",
            Option("output"),
        ) from error
