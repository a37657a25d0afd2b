"""NumPy's .npy files, mapped on the way in and streamed on the way out."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qfres_cli.core.geometry import Dimensions, Geometry, Sizing
from qfres_cli.core.signals import Array, Source, array_source
from qfres_cli.errors import InputError
from qfres_cli.media.formats.base import Format
from qfres_cli.media.transfer import Store, Transfer, decoding


def to_array(
    source: Source, geometry: Geometry, shape: tuple[int, ...], to_samples: Store | None = None
) -> Transfer:
    """The way from any source into a .npy file of this shape, which holds unrounded float64.

    `to_samples` turns a signal's rows into those of the file, where they differ.
    """

    @contextlib.contextmanager
    def writing(path: Path) -> Iterator[Store]:
        def store(signal_index: int, rows: Array) -> Array:
            samples = to_samples(signal_index, rows) if to_samples else rows
            file.write(np.ascontiguousarray(samples, "<f8").data)
            return rows

        with path.open("wb") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            yield store

    return Transfer(source, geometry, shape, writing, disk_bytes=8 * math.prod(shape))


def read_source(path: Path, found: Format) -> Source:
    """Map a .npy file into memory, so that its samples are read only as they are used."""
    with decoding("NumPy"):
        try:
            samples = np.load(path, mmap_mode="r", allow_pickle=False)
        except ValueError as error:
            if "Python objects" not in str(error):
                raise
            raise InputError(
                "the array holds pickled Python objects, which could run code and are never "
                "loaded: save it with a numeric dtype"
            ) from None
    return array_source(samples)


def dimensions(path: Path, found: Format) -> Dimensions:
    """Every axis of an array can be resampled."""
    return read_source(path, found).dimensions


def default_format(path: Path, found: Format, sizing: Sizing) -> tuple[Format, str | None]:
    return found, None


def open_transfer(path: Path, found: Format, target: Format, sizing: Sizing) -> Transfer:
    source = read_source(path, found)
    geometry = sizing(source.dimensions)
    return to_array(source, geometry, geometry.out_shape(source.shape))
