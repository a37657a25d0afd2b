"""Read and write NumPy's .npy files.

An input is mapped into memory and an output is streamed, so neither has to fit there. This module
offers the functions of `media.MediumModule`, which describes their arguments. The other media call
`to_array` when their output is a .npy file.
"""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.geometry import Dimensions, Geometry, Sizing
from qfres_cli.core.signals import Source, array_source
from qfres_cli.errors import InputError
from qfres_cli.media.formats.base import Format
from qfres_cli.media.transfer import Store, Transfer, decoding

_OUTPUT_TYPE = np.dtype("<f8")
"""Little-endian float64, which holds the outputs unrounded."""


def to_array(
    source: Source, geometry: Geometry, shape: tuple[int, ...], to_samples: Store | None = None
) -> Transfer:
    """Prepare to write the output of any source into a .npy file.

    Args:
        source: The opened input.
        geometry: The ratios by which it is resampled.
        shape: The shape of the array in the file. The rows of all signals must fill it, in order.
        to_samples: Turns a signal's index and resampled rows into the file's samples, where those
            differ. By default the rows are written as they are.

    Returns:
        A transfer that neither rounds nor clips.
    """

    @contextlib.contextmanager
    def writing(path: Path) -> Iterator[Store]:
        with path.open("wb") as file:
            header = {"descr": _OUTPUT_TYPE.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)

            def store(signal_index: int, rows: Array) -> Array:
                samples = to_samples(signal_index, rows) if to_samples else rows
                file.write(np.ascontiguousarray(samples, _OUTPUT_TYPE).data)
                return rows

            yield store

    return Transfer(
        source=source,
        geometry=geometry,
        shape=shape,
        writing=writing,
        disk_bytes=_OUTPUT_TYPE.itemsize * math.prod(shape),
    )


def read_source(path: Path, input_format: Format) -> Source:
    """Map a .npy file into memory, so that its samples are read only as they are used."""
    with decoding("NumPy"):
        try:
            samples = np.load(path, mmap_mode="r", allow_pickle=False)
        except ValueError as error:
            # NumPy raises ValueError for a damaged file too, so only its words tell them apart.
            if "Python objects" not in str(error):
                raise
            raise InputError(
                "the array holds pickled Python objects, which could run code and are never "
                "loaded: save it with a numeric dtype"
            ) from None
    return array_source(samples)


def dimensions(path: Path, input_format: Format) -> Dimensions:
    """The array's whole shape, as every axis can be resampled."""
    return read_source(path, input_format).dimensions


def default_format(path: Path, input_format: Format, sizing: Sizing) -> tuple[Format, str | None]:
    """An array stays an array, as a .npy file holds any size."""
    return input_format, None


def open_transfer(
    path: Path, input_format: Format, output_format: Format, sizing: Sizing
) -> Transfer:
    """Open a .npy file, to be resampled into another."""
    source = read_source(path, input_format)
    geometry = sizing(source.dimensions)
    return to_array(source, geometry, geometry.out_shape(source.shape))
