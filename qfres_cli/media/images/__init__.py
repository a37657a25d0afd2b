"""Images to signals and back: each frame or page is one signal of (height, width, channels)."""

import contextlib
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

from qfres_cli.core.geometry import Dimensions, Geometry, Sizing
from qfres_cli.core.limits import require_pixels
from qfres_cli.core.signals import Source, extent
from qfres_cli.errors import InputError
from qfres_cli.media import arrays
from qfres_cli.media.formats.base import Format
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import writing
from qfres_cli.media.images.fitting import fitted
from qfres_cli.media.images.frame import Picture
from qfres_cli.media.images.reading import Frames, Header, open_frames
from qfres_cli.media.transfer import Transfer


def _report_shape(frames: Frames, geometry: Geometry | None = None) -> tuple[int, ...]:
    """The first frame's shape, after the number of frames if several. Grey has no last axis."""
    *size, channels = frames.canvases[0].frame.samples.shape
    shape = geometry.out_shape(size) if geometry else tuple(size)
    shape = (len(frames), *shape) if len(frames) > 1 else shape
    return (*shape, channels) if channels > 1 else shape


def _source(in_file: Frames, frames: Frames, picture: Picture) -> Source:
    """`frames` may be fewer than those in the file, and have other channels."""
    canvases, levels = frames.canvases, frames.canvases[0].frame.levels
    signals = [canvas.signal(partial(frames.__getitem__, n)) for n, canvas in enumerate(canvases)]
    low, high = extent(signals) if levels.floating else (levels.low, levels.high)
    whole = not levels.floating and all(canvas.as_stored for canvas in canvases)
    return Source(
        "image",
        _report_shape(in_file),
        signals,
        low,
        high,
        eight_bit=levels.dtype.itemsize == 1,
        warnings=picture.warnings,
        pages=len(in_file),
        integer_bits=levels.bits if whole and high - low + 1 == 2**levels.bits else None,
        has_gaps=any(canvas.gaps for canvas in in_file.canvases),
        shown=canvases[0].shown,
    )


def read_source(path: Path, found: ImageFormat) -> Source:
    picture, frames = open_frames(path, found)
    return _source(frames, frames, picture)


def dimensions(path: Path, found: ImageFormat) -> Dimensions:
    """The upright height and width of the first frame, from the header if that can be read."""
    with contextlib.suppress(InputError):
        size = Header(path, found).size
        if min(size) > 0:
            return Dimensions("image", size)
    return read_source(path, found).dimensions


def default_format(path: Path, found: ImageFormat, sizing: Sizing) -> tuple[Format, str | None]:
    if found.reads_more and (better := Header(path, found).better_format):
        target, what = better
        return target, f"qfres cannot write {what} as {found.name}, so this is {target.name}"
    return found.usual_output or found, None


def open_transfer(path: Path, found: ImageFormat, target: Format, sizing: Sizing) -> Transfer:
    picture, in_file = open_frames(path, found)
    frames = fitted(in_file, picture, target) if isinstance(target, ImageFormat) else in_file
    source, canvases = _source(in_file, frames, picture), frames.canvases
    geometry = sizing(source.dimensions)
    sizes = (geometry.out_shape(canvas.frame.samples.shape[:2]) for canvas in canvases)
    require_pixels(sum(map(math.prod, sizes)), "the output", writing.SMALLER)
    shape = _report_shape(frames, geometry)
    if not isinstance(target, ImageFormat):
        writing.require_alike(frames, ".npy")
        if source.has_gaps:
            picture.warn(".npy has no nodata value: cells without data are NaN")
        transfer = arrays.to_array(
            source, geometry, shape, lambda number, rows: canvases[number].unrounded(rows, geometry)
        )
        return replace(transfer, held_bytes=frames.held_bytes)
    if picture.lossless and target is found:  # --quality makes `target` a row of its own
        target = replace(target, lossy=False)
    output = writing.Output(frames, picture, target, geometry)
    transfer = Transfer(source, geometry, shape, output.writing, lost=picture.lost)
    return replace(
        transfer, lossy=target.lossy, rounder=output.rounder, held_bytes=output.held_bytes
    )
