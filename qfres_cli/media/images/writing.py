"""Prepare the output's frames, and hand each to its encoder as it is finished.

`Output` first describes every frame as a *blank*, which has its size, levels and metadata but no
samples. So whatever the format cannot hold is refused before a shot is spent. During the run, each
blank is given memory when its first band comes, and goes to the codec with its last.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.geometry import Geometry
from qfres_cli.core.limits import require_memory
from qfres_cli.errors import InputError
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import codecs, fitting, stillness
from qfres_cli.media.images.canvas import Canvas
from qfres_cli.media.images.frame import Frame, Picture, blank_samples
from qfres_cli.media.images.reading import Frames
from qfres_cli.media.images.resizing import Resizing
from qfres_cli.media.transfer import Rounder, Store, encoding
from qfres_cli.messages import Message, Option

ASK_FOR_SMALLER = Message(
    "use a smaller ", Option("pad"), ", ", Option("scale"), " or ", Option("size")
)
"""The way out of each refusal of an output that is too large."""

AddFrame = Callable[[Frame], None]
"""Takes the output's finished frames, in order."""


def require_alike(frames: Frames, holder: str) -> None:
    """Refuse frames of several shapes, for an output that has room for only one.

    Args:
        frames: The frames to be written.
        holder: What the refusal calls the output, such as "an animation".

    Raises:
        InputError: If the frames differ in size or in their number of channels.
    """
    shapes = {canvas.frame.samples.shape for canvas in frames.canvases}
    if len(shapes) > 1:
        raise InputError(f"the pages differ in shape, which {holder} cannot hold: write .tif")


def _output_nodata(canvas: Canvas, output_format: ImageFormat, picture: Picture) -> float | None:
    """What the output holds in cells without data, where None is black."""
    if output_format.any_samples:
        return canvas.frame.nodata
    holds_only_floats = not output_format.peaks
    if canvas.gaps:
        stand_in = "NaN" if holds_only_floats else "black"
        picture.warn(f"{output_format.name} has no nodata value: cells without data are {stand_in}")
    return math.nan if holds_only_floats else None


def _blank(
    canvas: Canvas, output_format: ImageFormat, geometry: Geometry, picture: Picture
) -> Frame:
    """The output of one frame, with samples that take no memory yet."""
    frame = canvas.frame
    height, width, channels = geometry.out_shape(frame.samples.shape)
    if max(height, width) > output_format.max_side:
        raise InputError(
            f"the output would be {width}x{height} and {output_format.name} stops at "
            f"{output_format.max_side} pixels a side: write .png or .tif with ",
            Option("output"),
        )
    levels = fitting.output_levels(frame.levels, output_format, picture)
    marker = _output_nodata(canvas, output_format, picture)

    down, across = geometry.ratios
    resizing = Resizing(width, height, x=across, y=down, transposed=frame.metadata.transposed)
    metadata = frame.metadata.resized(resizing, output_format, picture.lost)
    return replace(
        frame,
        samples=blank_samples((height, width, channels), levels.dtype),
        levels=levels,
        premultiplied=frame.premultiplied and output_format.any_samples,
        nodata=marker,
        metadata=metadata,
    )


def _with_bilevel_decided(frame: Frame, output_format: ImageFormat, picture: Picture) -> Frame:
    """A finished frame. One bit a pixel stays so only if no grey has come of it."""
    holds_only_one_bit = output_format.peaks == (1,)
    if holds_only_one_bit:
        return replace(frame, bilevel=True)
    if not frame.bilevel:
        return frame

    can_stay = output_format.one_bit and frame.samples.shape[2] == 1
    if can_stay and np.isin(frame.samples, (0, 255)).all():
        return frame
    picture.warn("the 1-bit image is written as 8-bit grey, which can hold its means")
    return replace(frame, bilevel=False)


class Output:
    """An image file that is yet to be written.

    Attributes:
        rounder: Rounds its samples, and counts those that are clipped.
        resident_bytes: The most memory that decoded input and finished output take at once.
    """

    def __init__(
        self, inputs: Frames, picture: Picture, output_format: ImageFormat, geometry: Geometry
    ) -> None:
        """Describe the output's frames, and refuse what cannot be written.

        Args:
            inputs: The frames to be resampled, already `fitted` to the format.
            picture: Gains the warnings, and the names of the metadata that is lost.
            output_format: The format to be written, with this run's `quality` and `lossy`.
            geometry: The ratios by which every frame is resampled.

        Raises:
            InputError: If the format or the memory cannot hold the output.
        """
        self._is_animation = len(inputs) > 1 and output_format.frames == "animation"
        first_levels = inputs.canvases[0].frame.levels
        if self._is_animation:
            require_alike(inputs, "an animation")
            # Pillow writes all animations, and only at 8 bits.
            output_format = replace(output_format, peaks=(255,), one_bit=False)
        elif first_levels.high in output_format.deep_peaks:
            # Another encoder writes these depths, and it has no room for other metadata.
            output_format = replace(
                output_format, peaks=output_format.deep_peaks, metadata=("colour_codes",)
            )

        self._inputs = inputs
        self._picture = picture
        self._format = output_format
        self._geometry = geometry
        self.rounder = Rounder()
        with codecs.at_work(picture):
            self._blanks = [
                _blank(canvas, output_format, geometry, picture) for canvas in inputs.canvases
            ]

        frame_bytes = [blank.samples.nbytes for blank in self._blanks]
        output_bytes = max(frame_bytes) if output_format.page_by_page else sum(frame_bytes)
        self.resident_bytes = inputs.resident_bytes + output_bytes
        with_encoders_copy = self.resident_bytes + output_bytes
        height, width, _ = self._blanks[0].samples.shape
        require_memory(with_encoders_copy, f"an output of {width}x{height}", ASK_FOR_SMALLER)

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[Store]:
        """Open the output. An `Output` can be written only once.

        Args:
            path: The file to write. It is complete when the context ends.

        Yields:
            A function that takes a frame's number and its next band, frame after frame. It returns
            what `Canvas.store` does.

        Raises:
            InputError: If the encoder refuses the frames.
        """
        tolerances = self._flicker_tolerances()
        frame = self._blanks[0]  # the one being filled
        still_area = None

        def store(number: int, estimate: Array) -> Array:
            nonlocal frame, still_area
            canvas = self._inputs.canvases[number]
            if canvas.rows_done == 0:
                if number > 0 and tolerances:
                    still_area = stillness.StillArea(tolerances.pop(0), last_samples=frame.samples)
                blank = self._blanks[number]
                frame = replace(blank, samples=np.empty_like(blank.samples, order="C"))

            stored = canvas.store(
                estimate,
                frame,
                geometry=self._geometry,
                rounder=self.rounder,
                still_area=still_area,
            )
            if canvas.rows_done == len(frame.samples):
                with self._encoding():
                    add_frame(_with_bilevel_decided(frame, self._format, self._picture))
            return stored

        # The stack lets the encoder be closed inside `_encoding`, while the run stays outside it.
        with contextlib.ExitStack() as encoder:
            with codecs.at_work(self._picture):
                add_frame = encoder.enter_context(self._encoder(path))
            yield store
            with self._encoding():
                encoder.close()

    def _flicker_tolerances(self) -> list[Array]:
        """`stillness.tolerances`, or an empty list if no pixel is to keep its last colour."""
        if not self._is_animation:
            return []
        # Without shot noise there is no flicker to cure, and a lossless output holds every sample.
        if not (self.rounder.has_shot_noise or self._format.lossy):
            return []
        height, width, _ = self._blanks[0].samples.shape
        return stillness.tolerances(self._inputs, height, width, lossy=self._format.lossy)

    def _encoder(self, path: Path) -> contextlib.AbstractContextManager[AddFrame]:
        """The context that takes finished frames, and completes the file when it ends."""
        if not self._format.page_by_page:
            return self._whole_file_encoder(path)
        codec = codecs.codec_for(self._format)
        return codec.page_writer(path, self._blanks, self._picture, self._format)

    @contextlib.contextmanager
    def _whole_file_encoder(self, path: Path) -> Iterator[AddFrame]:
        """Collect the frames for a codec that needs them all at once."""
        frames: list[Frame] = []
        yield frames.append
        codec = codecs.codec_for(self._format)
        path.write_bytes(codec.encode(frames, self._picture, self._format))

    @contextlib.contextmanager
    def _encoding(self) -> Iterator[None]:
        """Guard a call into the encoder, and turn its refusals into one message."""
        way_out = ".png or .npy" if self._format.any_samples else ".tif"
        with (
            encoding(self._format.name, way_out, ValueError, RuntimeError, OSError),
            codecs.at_work(self._picture),
        ):
            yield
