"""Find out what a video holds, and decode its frames upright, one at a time.

A header may misstate the number of frames, and a file may be cut short. So a `Clip` decodes the
whole video once when it is opened, to count and time the frames, and again whenever its samples
are read. The first frame sets the size, orientation and pixel format of them all.
"""

import itertools
from array import array
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.wording import counted
from qfres_cli.media.metadata import Content
from qfres_cli.media.transfer import decoding
from qfres_cli.media.video.pixels import PixelFormat
from qfres_cli.media.video.scanning import Scan, open_video
from qfres_cli.media.video.timing import Timing, nominal_rate

_LOST_SIDE_DATA = {
    "MASTERING_DISPLAY_METADATA": "HDR mastering data",
    "CONTENT_LIGHT_LEVEL": "HDR light levels",
    "DYNAMIC_HDR_PLUS": "HDR10+ data",
    "DOVI_METADATA": "Dolby Vision data",
    "ICC_PROFILE": "the ICC profile",
    "A53_CC": "closed captions",
    "SPHERICAL": "the 360-degree projection",
    "STEREO3D": "the 3D layout",
}
"""What a frame can carry that no output gets: FFmpeg's name for each, and the warning's."""


@frozen
class _Orientation:
    """How a player turns and mirrors a stored frame: it transposes first, and then reverses."""

    transposed: bool = False
    rows_reversed: bool = False
    columns_reversed: bool = False

    oblique: bool = False
    """Whether the true angle is no multiple of 90 degrees. The other fields give the nearest."""


def _read_orientation(frame: av.VideoFrame) -> _Orientation:
    """Read a frame's display matrix, which has three rows of three 32-bit integers.

    A player shows the stored point (x, y) at (a x + c y, b x + d y), where x counts columns, y
    counts rows, and the matrix begins:

        a  b  .
        c  d  .
    """
    side_data: Any = frame.side_data
    if "DISPLAYMATRIX" not in side_data:
        return _Orientation()

    matrix = np.frombuffer(side_data["DISPLAYMATRIX"], np.int32).tolist()
    a, b = matrix[0:2]
    c, d = matrix[3:5]

    transposed = abs(b) > abs(a)
    row_factor = b if transposed else d
    column_factor = c if transposed else a
    return _Orientation(
        transposed=transposed,
        rows_reversed=row_factor < 0,
        columns_reversed=column_factor < 0,
        oblique=a != 0 and b != 0,
    )


def _has_alpha(frame: av.VideoFrame, stream: Any) -> bool:
    # WebM keeps its alpha beside the frames, where only this tag shows it.
    if stream.metadata.get("alpha_mode") == "1" or stream.metadata.get("ALPHA_MODE") == "1":
        return True
    return any(component.is_alpha for component in frame.format.components)


class FirstFrame:
    """What the first frame of a stream says about all of them.

    Args:
        frame: The first frame that could be decoded.
        stream: The video stream that it came from.

    Attributes:
        pixel_format: What the samples mean.
        stored_size: The height and width as decoded, in pixels.
        upright_size: The height and width as a player shows them.
        pixel_aspect: The width of an upright pixel, divided by its height.
        lost: The names of what the frame carries and no output gets.
    """

    def __init__(self, frame: av.VideoFrame, stream: Any) -> None:
        self._orientation = _read_orientation(frame)
        self.pixel_format = PixelFormat.of(frame)
        self.stored_size = (frame.height, frame.width)

        self.upright_size = self.stored_size
        self.pixel_aspect = Fraction(1)
        if stream.sample_aspect_ratio:
            self.pixel_aspect = stream.sample_aspect_ratio
        if self._orientation.transposed:
            self.upright_size = (frame.width, frame.height)
            self.pixel_aspect = 1 / self.pixel_aspect

        side_data: Any = frame.side_data
        self.lost = [name for key, name in _LOST_SIDE_DATA.items() if key in side_data]
        if self._orientation.oblique:
            self.lost.append("the part of its rotation that is no quarter turn")
        if _has_alpha(frame, stream):
            self.lost.append(Content("any transparency"))
        if frame.interlaced_frame:
            self.lost.append("interlacing (the two fields are resampled as one picture)")

    def turn_upright(self, samples: Array) -> Array:
        """View a stored frame of shape (height, width, channels) as a player shows it."""
        if self._orientation.transposed:
            samples = samples.swapaxes(0, 1)
        if self._orientation.rows_reversed:
            samples = samples[::-1]
        if self._orientation.columns_reversed:
            samples = samples[:, ::-1]
        return samples


class _FrameTimer:
    """Collects the times of a stream's frames, and makes up those that are missing or do not rise.

    All times are in the stream's ticks.
    """

    def __init__(self, stream: Any) -> None:
        self._tick = stream.time_base
        self._rate = nominal_rate(stream)
        self._starts = array("q")  # 8 bytes a frame, where a list would take about 40
        self._last_length = max(1, round(1 / self._rate / self._tick))

    def add(self, frame: av.VideoFrame, *, after_jump: bool) -> None:
        """Time the next frame. `after_jump` says whether the clock has jumped before it."""
        start = frame.best_effort_timestamp
        if not self._starts:
            if start is None:
                start = 0
        elif start is None or start <= self._starts[-1]:
            step = self._last_length
            if after_jump:
                # Frames that overlap at a jump are hurried, to catch up with the sound.
                step = self._last_length // 2 + 1
            start = self._starts[-1] + step
        self._starts.append(start)

        if frame.duration > 0:
            self._last_length = frame.duration

    def timing(self) -> Timing:
        """The times of all frames so far, of which there must be at least one."""
        end = self._starts[-1] + self._last_length
        return Timing(edges=np.append(self._starts, end), tick=self._tick, rate=self._rate)


class Clip:
    """A video whose frames have been counted and timed.

    Args:
        path: The file, which is opened again whenever its samples are read.
        container: The same file, just opened. It is read to its end.
        stream: The container's video stream.

    Attributes:
        first_frame: The size, orientation and pixel format of the frames.
        timing: When each frame is shown.
        lengths: How many frames can be decoded, and their upright height and width.
        lost: The names of all that the output will lack. `Tracks` adds to them.
        warnings: What else the user is told. `Tracks` and `Encoder` add to them.

    Raises:
        InputError: If not even one frame can be decoded.
    """

    def __init__(self, path: Path, container: InputContainer, stream: Any) -> None:
        self.path = path

        with decoding("video"):
            # No sample is used yet, so the decoder may skip its slow deblocking filter.
            stream.codec_context.options = {"skip_loop_filter": "all"}
            timer = _FrameTimer(stream)
            scan = Scan()
            frames = scan.frames(container, stream)
            first = next(frames)
            self.first_frame = FirstFrame(first, stream)

            n_frames = 0
            n_other_size = 0
            for frame in itertools.chain([first], frames):
                timer.add(frame, after_jump=scan.n_jumps > 0)
                n_frames += 1
                if (frame.height, frame.width) != self.first_frame.stored_size:
                    n_other_size += 1
            is_cut_short = scan.is_cut_short(container, stream)

        self.timing = timer.timing()
        self.lengths = (n_frames, *self.first_frame.upright_size)
        self.lost = self.first_frame.lost

        self.warnings: list[str] = []
        if scan.n_jumps > 0:
            jumps = counted(scan.n_jumps, "jump")
            self.warnings.append(f"the output plays straight on over {jumps} in the file's clock")
        if is_cut_short or scan.is_damaged:
            fault = "cut short" if is_cut_short else "damaged or cut short"
            self.warnings.append(
                f"the file is {fault}: what could be decoded is resampled, which is "
                f"{counted(n_frames, 'frame')}"
            )
        if n_other_size > 0:
            self.warnings.append(
                "the picture changes size, so FFmpeg's classical scaler first brought "
                f"{counted(n_other_size, 'frame')} to the size of the first"
            )

    def strips(self, pixel_format: PixelFormat) -> Iterator[Array]:
        """Decode the video again, for its samples.

        Args:
            pixel_format: The first frame's, or one with another colour model to convert to.

        Yields:
            Each upright frame as whole levels, with shape (1, height, width, channels).

        Raises:
            InputError: If the file has lost frames since they were counted.
        """
        n_frames = self.lengths[0]
        height, width = self.first_frame.stored_size

        with open_video(self.path) as (container, stream), decoding("video"):
            frames = Scan().frames(container, stream)
            for _ in range(n_frames):
                frame = next(frames)  # `decoding` turns a StopIteration into the refusal
                samples = pixel_format.to_samples(frame, height, width)
                yield self.first_frame.turn_upright(samples)[np.newaxis]
