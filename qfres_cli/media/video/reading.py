"""Find out what a video holds, and decode its frames upright, one at a time."""

import contextlib
import itertools
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array
from qfres_cli.core.wording import counted
from qfres_cli.media import ffmpeg
from qfres_cli.media.transfer import decoding
from qfres_cli.media.video.pixels import Pixels

_USUAL_RATE = Fraction(25)
"""FFmpeg's own guess, for a file that states none."""
_SLACK_SECONDS = 0.25
"""A whole file may end this much, and one frame, before the duration in its header."""
_LONGEST_STEP_BACK, _LONGEST_PAUSE = 0.1, 10
"""In seconds. Beyond these, a broadcast's clock has jumped. FFmpeg's command takes the same."""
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


@contextlib.contextmanager
def opened(path: Path) -> Iterator[tuple[InputContainer, Any]]:
    """A video's container, and its first stream of moving pictures."""
    with contextlib.ExitStack() as stack:
        with decoding("video"):
            container = stack.enter_context(ffmpeg.opened(stack.enter_context(path.open("rb"))))
            stream = ffmpeg.video_streams(container)[0]
        yield container, stream


def _length(packet: Any) -> Fraction:
    """In seconds. Where a packet does not say, a frame is taken to last as long as most."""
    rate = getattr(packet.stream, "guessed_rate", None) or _USUAL_RATE
    return (packet.duration or 0) * packet.time_base or 1 / rate


@dataclass
class Pass:
    """One pass over a file, which goes on after a frame that cannot be decoded."""

    undecodable: bool = False
    seconds: float = 0
    """Where the last packet of any stream ends."""
    video_packets: int = 0
    corrupt_packets: int = 0
    jumps: int = 0
    """Of the clock. Each leaves one good packet marked as corrupt."""

    def packets(self, container: InputContainer) -> Iterator[Any]:
        """All packets. Where a broadcast's clock jumps, their times go on as if it had not.

        The first stream to jump sets a shift, and the others take it when they do, to stay in step.
        """
        name = container.format.name  # in FLV with no sound, a pause may be a still picture
        if not (name in ("mpegts", "mpeg") or (name == "flv" and container.streams.audio)):
            yield from ffmpeg.packets(container)
            return
        newest_shift = Fraction(0)
        previous: dict[int, tuple[Fraction, Fraction]] = {}  # each stream's last time and shift
        ends: dict[int, Fraction] = {}
        for packet in ffmpeg.packets(container):
            index, kind, shift = packet.stream.index, packet.stream.type, newest_shift
            if kind in ("video", "audio") and packet.dts is not None:
                time, length = packet.dts * packet.time_base, _length(packet)
                before, shift = previous.get(index, (time, shift))
                end = max(ends.values(), default=time)
                leaps = min(time - before, time + shift - end) > _LONGEST_PAUSE
                if leaps or time < before - _LONGEST_STEP_BACK:
                    if shift == newest_shift or abs(time + newest_shift - end) > _LONGEST_PAUSE:
                        newest_shift = (ends[index] if kind == "video" else end) - time
                        self.jumps += 1
                    shift = newest_shift
                previous[index] = time, shift
                if shift and kind == "audio" and time + shift + length / 2 < ends.get(index, 0):
                    continue  # the sound before the jump still plays
                ends[index] = time + shift + length
            ticks = round(shift / packet.time_base)
            packet.pts, packet.dts = (
                t if t is None else t + ticks for t in (packet.pts, packet.dts)
            )
            yield packet

    def frames(self, container: InputContainer, stream: Any) -> Iterator[av.VideoFrame]:
        """Those of one video stream."""
        for packet in self.packets(container):
            if packet.pts is not None:
                end = float((packet.pts + (packet.duration or 0)) * packet.time_base)
                self.seconds = max(self.seconds, end)
            if packet.stream.index == stream.index:
                self.video_packets += 1
                self.corrupt_packets += packet.is_corrupt
                yield from self._decoded(stream, packet)
        yield from self._decoded(stream, None)

    def _decoded(self, stream: Any, packet: Any) -> list[av.VideoFrame]:
        try:
            frames = stream.decode(packet)
        except av.FFmpegError:
            self.undecodable = True
            return []
        self.undecodable |= any(frame.is_corrupt for frame in frames)
        return frames

    def is_cut(self, container: InputContainer, stream: Any) -> bool:
        """After the pass: whether the header promises more than the file holds."""
        if "mov" in container.format.name and self.video_packets < len(stream.index_entries):
            return True
        slack = _SLACK_SECONDS + 1 / (stream.guessed_rate or _USUAL_RATE)
        # A broadcast's clock starts below zero if it is about to wrap.
        promised = (container.duration or 0) + min(0, container.start_time or 0)
        return not self.jumps and self.seconds + slack < promised / av.time_base


class FirstFrame:
    """What the first frame of a stream says about all of them."""

    def __init__(self, frame: av.VideoFrame, stream: Any) -> None:
        side_data: Any = frame.side_data
        # A player shows the stored point (x, y) at (a x + c y, b x + d y).
        a, b, c, d = 1, 0, 0, 1
        if "DISPLAYMATRIX" in side_data:
            a, b, _, c, d = np.frombuffer(side_data["DISPLAYMATRIX"], np.int32)[:5].tolist()
        self._transposed = abs(b) > abs(a)
        self._steps = [-1 if sign < 0 else 1 for sign in ((b, c) if self._transposed else (d, a))]
        self.pixels, self.stored = Pixels.of(frame), (frame.height, frame.width)
        self.size = self.stored[::-1] if self._transposed else self.stored
        """Height and width, upright, where `stored` has them before turning."""
        aspect = stream.sample_aspect_ratio or Fraction(1)
        self.pixel_aspect: Fraction = 1 / aspect if self._transposed else aspect
        """Width over height, upright."""
        self.lost = [name for key, name in _LOST_SIDE_DATA.items() if key in side_data]
        if a and b:
            self.lost.append("the part of its rotation that is no quarter turn")
        stated_alpha = "1" in (stream.metadata.get(key) for key in ("alpha_mode", "ALPHA_MODE"))
        if stated_alpha or any(part.is_alpha for part in frame.format.components):
            self.lost.append("any transparency")
        if frame.interlaced_frame:
            self.lost.append("interlacing (the two fields are resampled as one picture)")

    def upright(self, samples: Array) -> Array:
        """A stored frame as a player shows it."""
        turned = samples.swapaxes(0, 1) if self._transposed else samples
        return turned[:: self._steps[0], :: self._steps[1]]


@frozen
class Timing:
    """When frames are shown."""

    edges: Array
    """The start of each frame and the end of the last, in ticks."""
    tick: Fraction
    """In seconds."""
    rate: Fraction
    """The nominal frames a second."""

    @property
    def uneven(self) -> bool:
        """Whether frames differ in length by more than rounding, or a twentieth, explains."""
        lengths = np.diff(self.edges[:-1])
        return len(lengths) > 1 and np.ptp(lengths) > max(1, lengths.mean() / 20)

    def resampled(self, ratio: Fraction, frames: int) -> "Timing":
        """Output frame j starts where input frame j / ratio would, and both end together."""
        if ratio == 1:
            return self
        # Finer ticks keep an even rate even. Microseconds are fine enough, and fit any container.
        tick = max(self.tick / ratio.numerator, Fraction(1, 10**6))
        places = np.arange(frames + 1) / float(ratio)
        edges = np.interp(places, np.arange(len(self.edges)), self.edges) * float(self.tick / tick)
        rate = (self.rate * ratio).limit_denominator(2**16)
        return Timing(np.rint(edges).astype(np.int64), tick, rate)


class Clip:
    """A video that is decoded once when it is opened, as only that counts and times its frames."""

    def __init__(self, path: Path, container: InputContainer, stream: Any) -> None:
        with decoding("video"):
            stream.codec_context.options = {"skip_loop_filter": "all"}  # no sample is used yet
            tick, rate = stream.time_base, stream.guessed_rate or _USUAL_RATE
            seen, starts, length, rescaled = Pass(), array("q"), max(1, round(1 / rate / tick)), 0
            frames = seen.frames(container, stream)
            self.picture = FirstFrame(first := next(frames), stream)
            for frame in itertools.chain([first], frames):
                start = frame.best_effort_timestamp
                if start is None or (starts and start <= starts[-1]):
                    # Frames that overlap at a jump are hurried, to catch up with the sound.
                    step = length // 2 + 1 if seen.jumps else length
                    start = starts[-1] + step if starts else 0
                starts.append(start)
                length = frame.duration if frame.duration > 0 else length
                rescaled += (frame.height, frame.width) != self.picture.stored
            cut = seen.is_cut(container, stream)
        self.path, self.timing = path, Timing(np.append(starts, starts[-1] + length), tick, rate)
        self.lengths = (len(starts), *self.picture.size)
        """The frames that can be decoded, and their upright height and width."""
        self.lost, self.warnings = self.picture.lost, list[str]()
        """The names of all that the output will lack, and what else the user is told."""
        if seen.jumps:
            jumps = counted(seen.jumps, "jump")
            self.warnings.append(f"the output plays straight on over {jumps} in the file's clock")
        if cut or seen.undecodable or seen.corrupt_packets > seen.jumps:
            self.warnings.append(
                f"the file is {'cut short' if cut else 'damaged or cut short'}: what could be "
                f"decoded is resampled, which is {counted(len(starts), 'frame')}"
            )
        if rescaled:
            self.warnings.append(
                f"the picture changes size, so FFmpeg's classical scaler first brought "
                f"{counted(rescaled, 'frame')} to the size of the first"
            )

    def blocks(self, pixels: Pixels) -> Iterator[Array]:
        """Each frame, with shape (1, height, width, channels)."""
        with opened(self.path) as (container, stream), decoding("video"):
            frames = Pass().frames(container, stream)
            for _ in range(self.lengths[0]):
                frame = next(frames)  # which fails if the file has been cut in the meantime
                yield self.picture.upright(pixels.samples(frame, *self.picture.stored))[None]
