"""Load a file's samples into a state, and write the circuit and any preview.

`circuits.loading` knows only arrays. This module gives it the one signal of a file, and sends the
loaded samples through the file's usual writer, as an output of the input's own size.
"""

import contextlib
from fractions import Fraction
from pathlib import Path

import numpy as np

from qfres_cli.circuits import export, loading
from qfres_cli.circuits.loading import LoadingCircuit, Request
from qfres_cli.core import atomic
from qfres_cli.core.arrays import Rows
from qfres_cli.core.geometry import Dimensions, Geometry
from qfres_cli.core.signals import Source
from qfres_cli.errors import InputError
from qfres_cli.media import InputFile, formats
from qfres_cli.media.transfer import Transfer
from qfres_cli.messages import Option
from qfres_cli.options.values import output_suffix


def load_file(
    path: Path, request: Request, *, output: Path, preview: Path | None
) -> tuple[LoadingCircuit, Source]:
    """Write the loading circuit of a picture, a recording or an array.

    Args:
        path: The input.
        request: What the user asked for.
        output: The circuit's file.
        preview: A file for the loaded samples, if one is wanted.

    Returns:
        The circuit, and the input with all its warnings.

    Raises:
        QfresError: If the input cannot be loaded or a file cannot be written. Nothing is left then.
    """
    file = InputFile(path)
    source = _single_signal(file)
    suffix = output_suffix("output", output, export.SUFFIXES, path)
    rows = _all_rows(source)

    with contextlib.ExitStack() as stack:
        # The files are created first, so that a wrong name or folder is refused before the search.
        circuit_file = stack.enter_context(atomic.replacing(output))
        if preview:
            transfer = _preview_transfer(file, preview, rows)
            preview_file = stack.enter_context(atomic.replacing(preview))

        if rows.shape[-1] == 1:
            samples = rows[..., 0]
            channel_axis = None
        else:
            samples = rows
            channel_axis = -1
        loaded = loading.load(
            samples, request, channel_axis=channel_axis, full_scale=source.full_scale
        )

        if suffix == ".qpy":
            content = export.as_file(loaded.circuit, suffix)
        else:
            content = export.as_plain_qasm(loaded.circuit)
        with atomic.writing(output):
            circuit_file.write_bytes(content)

        if preview:
            with transfer.writing(preview_file) as store:
                store(0, loaded.samples.reshape(rows.shape))
            notices = [text for text in transfer.source.warnings if text not in source.warnings]
            source.warnings.extend(f"in the preview, {text}" for text in notices)
    return loaded, source


def _single_signal(file: InputFile) -> Source:
    """Open an input that is one array with no gaps, and is not too large to load."""
    way_out = "save one as a picture, or all as one .npy array"
    if file.format.kind == "video":
        raise InputError(f"a state holds one array, and a video has many frames: {way_out}")

    source = file.read_source()
    if source.pages > 1:
        raise InputError(
            f"a state holds one array, and this file has {source.pages} frames or pages: {way_out}"
        )
    if source.has_gaps:
        raise InputError("some cells hold no data, which no amplitude can encode: fill them first")
    loading.require_qubits(source.signals[0].shape)
    return source


def _all_rows(source: Source) -> Rows:
    return np.concatenate(list(source.signals[0].strips()))


def _same_size(dimensions: Dimensions) -> Geometry:
    return Geometry(ratios=(Fraction(1),) * len(dimensions.lengths))


def _preview_transfer(file: InputFile, preview: Path, rows: Rows) -> Transfer:
    """The way into the preview's file, for samples like the input's `rows`."""
    suffixes: list[str] = []
    for known in formats.writable(file.format.kind):
        suffixes += [suffix for suffix in known.suffixes if suffix not in suffixes]
    suffix = output_suffix("preview", preview, suffixes, file.path)
    preview_format = formats.for_output(suffix, file.format)
    transfer = file.open_transfer(preview_format, _same_size)

    # A writer converts what its format cannot hold on the way in, such as alpha for JPEG. It would
    # then expect other samples than those that are loaded.
    if not np.array_equal(_all_rows(transfer.source), rows):
        raise InputError(
            f"{preview_format.name} cannot hold this picture's channels: end ",
            Option("preview"),
            " with .tif or .npy",
        )
    return transfer
