"""Prepare the output's frames, and hand each to its encoder as it is finished."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from qfres_cli.core.geometry import Geometry
from qfres_cli.core.limits import require_memory
from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import codecs, fitting
from qfres_cli.media.images.canvas import Canvas
from qfres_cli.media.images.frame import Frame, Picture, blank_samples
from qfres_cli.media.images.metadata import Resizing
from qfres_cli.media.images.reading import Frames
from qfres_cli.media.images.stillness import StillArea, tolerances
from qfres_cli.media.transfer import Rounder, Store, encoding

SMALLER = "use a smaller --pad, --scale or --size"


def require_alike(frames: Frames, holder: str) -> None:
    """Refuse frames of several shapes where `holder` has room for only one."""
    if len({canvas.frame.samples.shape for canvas in frames.canvases}) > 1:
        raise InputError(f"the pages differ in shape, which {holder} cannot hold: write .tif")


def _blank(canvas: Canvas, target: ImageFormat, geometry: Geometry, picture: Picture) -> Frame:
    """The output of one frame, with samples that take no memory yet."""
    frame = canvas.frame
    height, width, channels = geometry.out_shape(frame.samples.shape)
    if max(height, width) > target.max_side:
        raise InputError(
            f"the output would be {width}x{height} and {target.name} stops at {target.max_side} "
            "pixels a side: write .png or .tif with -o"
        )
    levels = fitting.output_levels(frame.levels, target, picture)
    marker = frame.nodata if target.any_samples else None if target.peaks else math.nan
    if canvas.gaps and not target.any_samples:
        stand_in = "black" if marker is None else "NaN"
        picture.warn(f"{target.name} has no nodata value: cells without data are {stand_in}")
    down, across = geometry.ratios
    resizing = Resizing(width, height, across, down, frame.metadata.transposed)
    return replace(
        frame,
        samples=blank_samples((height, width, channels), levels.dtype),
        levels=levels,
        premultiplied=frame.premultiplied and target.any_samples,
        nodata=marker,
        metadata=frame.metadata.resized(resizing, target, picture.lost),
    )


def _for_encoder(frame: Frame, target: ImageFormat, picture: Picture) -> Frame:
    """A finished frame. One bit a pixel stays so if no grey has come of it."""
    if target.peaks == (1,):
        return replace(frame, bilevel=True)
    one_bit = frame.bilevel and target.one_bit and frame.samples.shape[2] == 1
    if not frame.bilevel or (one_bit and np.isin(frame.samples, (0, 255)).all()):
        return frame
    picture.warn("the 1-bit image is written as 8-bit grey, which can hold its means")
    return replace(frame, bilevel=False)


class Output:
    """An output that is yet to be filled. What its format cannot hold is refused at once."""

    def __init__(
        self, inputs: Frames, picture: Picture, target: ImageFormat, geometry: Geometry
    ) -> None:
        self._animated = len(inputs) > 1 and target.frames == "animation"
        if self._animated:
            require_alike(inputs, "an animation")
            target = replace(target, peaks=(255,), one_bit=False)
        elif inputs.canvases[0].frame.levels.high in target.deep_peaks:
            target = replace(target, peaks=target.deep_peaks, metadata=("colour_codes",))
        self._inputs, self._picture = inputs, picture
        self._target, self._geometry = target, geometry
        self._blanks = [_blank(canvas, target, geometry, picture) for canvas in inputs.canvases]
        self.rounder = Rounder()
        sizes = [blank.samples.nbytes for blank in self._blanks]
        at_once = max(sizes) if target.page_by_page else sum(sizes)
        self.held_bytes = inputs.held_bytes + at_once  # and the encoder makes a copy
        height, width, _ = self._blanks[0].samples.shape
        require_memory(self.held_bytes + at_once, f"an output of {width}x{height}", SMALLER)

    @contextlib.contextmanager
    def _all_at_once(self, path: Path) -> Iterator[Callable[[Frame], None]]:
        frames: list[Frame] = []
        yield frames.append
        path.write_bytes(codecs.codec_for(self._target).encode(frames, self._picture, self._target))

    def _tolerances(self) -> list[Array]:
        """Those of `stillness` for each frame after the first, or none if no pixel is held."""
        # Without shot noise there is no flicker to cure, and a lossless output holds every sample.
        has_shot_noise = self.rounder.noise > 0
        if not (self._animated and (has_shot_noise or self._target.lossy)):
            return []
        height, width, _ = self._blanks[0].samples.shape
        return tolerances(self._inputs, height, width, lossy=self._target.lossy)

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[Store]:
        """Take rows in order, frame after frame, and write them to `path`."""
        blanks, picture, target = self._blanks, self._picture, self._target
        frame = blanks[0]
        masks = self._tolerances()
        still = None
        way_out = ".png or .npy" if target.any_samples else ".tif"
        refusals = partial(encoding, target.name, way_out, ValueError, RuntimeError, OSError)

        def store(number: int, estimate: Array) -> Array:
            nonlocal frame, still
            canvas = self._inputs.canvases[number]
            if canvas.rows_done == 0:
                if number > 0 and masks:
                    still = StillArea(masks.pop(0), frame.samples)
                samples = np.empty_like(blanks[number].samples, order="C")
                frame = replace(blanks[number], samples=samples)
            stored = canvas.store(estimate, frame, self._geometry, self.rounder, still)
            if canvas.rows_done == len(frame.samples):
                with refusals(), codecs.at_work(picture):
                    add(_for_encoder(frame, target, picture))
            return stored

        with contextlib.ExitStack() as encoder:
            add = encoder.enter_context(
                codecs.codec_for(target).page_writer(path, blanks, picture, target)
                if target.page_by_page
                else self._all_at_once(path)
            )
            yield store
            with refusals(), codecs.at_work(picture):
                encoder.close()
