"""Prepare the output's frames, and hand each to its encoder as it is finished."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from qfres_cli.core.geometry import Geometry
from qfres_cli.core.limits import require_memory, require_pixels
from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError, QfresError
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import codecs, fitting
from qfres_cli.media.images.canvas import Canvas
from qfres_cli.media.images.frame import Frame, Picture, blank_samples
from qfres_cli.media.images.reading import FrameOutline, Frames
from qfres_cli.media.images.resizing import Resizing
from qfres_cli.media.metadata import loss_warnings
from qfres_cli.media.transfer import Rounder, Store

_SMALLER = "use a smaller --pad, --scale or --size"
_FLICKER = 4
"""The levels by which the shot noise of two frames may differ, at the default precision."""


def require_alike(frames: Frames, holder: str) -> None:
    """Refuse frames of several shapes where `holder` has room for only one."""
    if len({outline.frame.samples.shape for outline in frames.outlines}) > 1:
        raise InputError(f"the pages differ in shape, which {holder} cannot hold: write .tif")


def require_pixel_limit(frames: Frames, geometry: Geometry) -> None:
    """Refuse an output with more pixels than an image may have."""
    sizes = (geometry.out_shape(outline.frame.samples.shape[:2]) for outline in frames.outlines)
    require_pixels(sum(map(math.prod, sizes)), "the output", _SMALLER)


def narrowed(target: ImageFormat, frames: Frames) -> ImageFormat:
    """The format with only what it can hold of these frames."""
    if len(frames) > 1 and target.frames == "animation":
        require_alike(frames, "an animation")
        return replace(target, peaks=(255,), one_bit=False)
    if frames.outlines[0].frame.levels.high in target.deep_peaks:
        return replace(target, peaks=target.deep_peaks, metadata=("colour_codes",))
    return target


def _marker(outline: FrameOutline, target: ImageFormat, picture: Picture) -> float | None:
    """What the output holds where there is no data. None is black."""
    if target.any_samples:
        return outline.frame.nodata
    if outline.gaps:
        stand_in = "black" if target.peaks else "NaN"
        picture.warn(f"{target.name} has no nodata value: cells without data are {stand_in}")
    return None if target.peaks else math.nan


def _blank(
    outline: FrameOutline, target: ImageFormat, geometry: Geometry, picture: Picture
) -> Frame:
    """The output of one frame, with samples that take no memory yet."""
    frame = outline.frame
    height, width, channels = geometry.out_shape(frame.samples.shape)
    if max(height, width) > target.max_side:
        raise InputError(
            f"the output would be {width}x{height} and {target.name} stops at {target.max_side} "
            "pixels a side: write .png or .tif with -o"
        )
    levels = fitting.output_levels(frame.levels, target, picture)
    down, across = geometry.ratios
    resizing = Resizing(width, height, across, down, frame.metadata.transposed)
    return replace(
        frame,
        samples=blank_samples((height, width, channels), levels.dtype),
        levels=levels,
        premultiplied=frame.premultiplied and target.any_samples,
        nodata=_marker(outline, target, picture),
        metadata=frame.metadata.resized(resizing, target.metadata, picture.lost),
    )


def blank_outputs(
    frames: Frames, target: ImageFormat, geometry: Geometry, picture: Picture
) -> list[Frame]:
    """The output's frames without their samples. What the format cannot hold is refused now."""
    blanks = [_blank(outline, target, geometry, picture) for outline in frames.outlines]
    picture.warnings += loss_warnings(picture.lost)
    height, width, _ = blanks[0].samples.shape
    size = frames.held_bytes + 2 * held_bytes(blanks, target)  # the encoder makes a copy
    require_memory(size, f"an output of {width}x{height}", _SMALLER)
    return blanks


def held_bytes(blanks: list[Frame], target: ImageFormat) -> int:
    """The most that the output's frames take at once."""
    sizes = [blank.samples.nbytes for blank in blanks]
    return max(sizes) if target.page_by_page else sum(sizes)


def _for_encoder(frame: Frame, target: ImageFormat, picture: Picture) -> Frame:
    """A finished frame. One bit a pixel stays so if no grey has come of it."""
    if target.peaks == (1,):
        return replace(frame, bilevel=True)
    one_bit = frame.bilevel and target.one_bit and frame.samples.shape[2] == 1
    if not frame.bilevel or (one_bit and np.isin(frame.samples, (0, 255)).all()):
        return frame
    picture.warn("the 1-bit image is written as 8-bit grey, which can hold its means")
    return replace(frame, bilevel=False)


@contextlib.contextmanager
def _encoding(target: ImageFormat) -> Iterator[None]:
    """Turn an encoder's refusal into one message. A disk's errors have a number, and pass."""
    try:
        with codecs.at_work():
            yield
    except (ValueError, RuntimeError, OSError) as error:
        if isinstance(error, QfresError) or getattr(error, "errno", None):
            raise
        other = ".png or .npy" if target.any_samples else ".tif"
        raise InputError(
            f"the {target.name} encoder refused the image's size or metadata: write {other} with -o"
        ) from error


def _hold_still(inputs: Frames, outputs: list[Frame]) -> None:
    """Where nothing moved nearby in the input, let a pixel keep its colour in spite of noise."""
    from PIL import Image

    pairs = zip(itertools.pairwise(inputs), itertools.pairwise(outputs), strict=True)
    for (before, after), (shown, frame) in pairs:
        moved = Image.fromarray((before.samples != after.samples).any(axis=2).astype(np.float32))
        height, width, _ = frame.samples.shape
        still = np.asarray(moved.resize((width, height), Image.Resampling.LANCZOS)) == 0
        still &= np.abs(frame.samples.astype(np.int16) - shown.samples).max(axis=2) <= _FLICKER
        np.copyto(frame.samples, shown.samples, where=still[..., None])


@contextlib.contextmanager
def _frame_writer(
    path: Path, inputs: Frames, blanks: list[Frame], picture: Picture, target: ImageFormat
) -> Iterator[Callable[[Frame], None]]:
    """Yield a function that takes the finished frames in order."""
    codec = codecs.codec_for(target)
    if target.page_by_page:
        with codec.page_writer(path, blanks, picture, target) as write_page:
            yield write_page
    else:
        frames: list[Frame] = []
        yield frames.append
        if len(frames) > 1 and target.frames == "animation" and target.lossy:
            _hold_still(inputs, frames)
        path.write_bytes(codec.encode(frames, picture, target))


@contextlib.contextmanager
def writing(
    inputs: Frames,
    canvases: list[Canvas],
    blanks: list[Frame],
    picture: Picture,
    target: ImageFormat,
    geometry: Geometry,
    rounder: Rounder,
    path: Path,
) -> Iterator[Store]:
    """Take rows in order, frame after frame, and write them to `path`."""
    output, row, foreseen = blanks[0], 0, loss_warnings(picture.lost)
    with contextlib.ExitStack() as encoder:
        add = encoder.enter_context(_frame_writer(path, inputs, blanks, picture, target))

        def store(signal_index: int, estimate: Array) -> Array:
            nonlocal output, row
            if row == 0:
                output = replace(
                    blanks[signal_index],
                    samples=np.empty_like(blanks[signal_index].samples, order="C"),
                )
            stored = canvases[signal_index].store(estimate, output, row, geometry, rounder)
            row = (row + len(estimate)) % len(output.samples)
            if row == 0:
                with _encoding(target):
                    add(_for_encoder(output, target, picture))
            return stored

        yield store
        with _encoding(target):
            encoder.close()
    # The encoder may have lost more, and one warning names it all.
    others = [warning for warning in picture.warnings if warning not in foreseen]
    picture.warnings[:] = others + loss_warnings(picture.lost)
