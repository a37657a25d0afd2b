"""When a video's frames are shown, and how a clock that jumps is made to run straight on.

FFmpeg counts each stream's times in *ticks*, whose length in seconds it calls the `time_base`. A
packet has two times: `pts`, when it is presented, and `dts`, when it is decoded. Only `dts` is sure
to rise from one packet to the next.

`scanning` sends the packets of a broadcast through a `ClockMender`. `reading` collects the frames'
times in a `Timing`, and `writing` resamples that for the output.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from av.container import InputContainer

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen

_USUAL_RATE = Fraction(25)
"""The frames a second that FFmpeg itself assumes for a file that states none."""

_LONGEST_STEP_BACK = 0.1
"""A clock that goes back by more seconds has jumped. The `ffmpeg` command takes the same limit."""

_LONGEST_PAUSE = 10
"""A clock that skips more seconds in all tracks has jumped. This too is the limit of `ffmpeg`."""

_EVEN_WITHIN_PARTS = 20
"""Frames count as even if their lengths agree within one part in so many.

This lets a camera's jitter pass without a warning.
"""

_FINEST_TICK = Fraction(1, 10**6)
"""A microsecond, which is fine enough for any frame rate and fits any container."""

_LARGEST_RATE_DENOMINATOR = 2**16
"""Keeps a resampled rate within FFmpeg's 32-bit fractions, and 30000/1001 exact."""


def nominal_rate(stream: Any) -> Fraction:
    """A stream's frames a second as FFmpeg guesses them, or the usual rate if it has no guess."""
    guessed_rate = getattr(stream, "guessed_rate", None)  # only video streams have one
    return guessed_rate if guessed_rate else _USUAL_RATE


@frozen
class Timing:
    """When each frame of a video is shown."""

    edges: Array
    """The start of each frame and the end of the last, in whole ticks. Shape (frames + 1,)."""

    tick: Fraction
    """The length of a tick, in seconds."""

    rate: Fraction
    """The nominal frames a second, for the output's header. The `edges` need not agree with it."""

    @property
    def is_uneven(self) -> bool:
        """Whether the frames differ in length by more than rounding or jitter explains."""
        lengths = np.diff(self.edges[:-1])  # the last frame's is often a guess
        if len(lengths) < 2:
            return False

        tolerance = max(1, lengths.mean() / _EVEN_WITHIN_PARTS)  # rounding explains one tick
        return bool(np.ptp(lengths) > tolerance)

    def resampled(self, ratio: Fraction, n_frames: int) -> "Timing":
        """Time the frames of an output.

        Output frame j starts where input frame j / ratio would, and both videos end together.

        Args:
            ratio: The output frames for each input frame.
            n_frames: How many frames the output has.

        Returns:
            The output's timing, in ticks that may be finer.
        """
        if ratio == 1:
            return self

        # Finer ticks hold the new frames' starts exactly, so that an even rate stays even.
        tick = max(self.tick / ratio.numerator, _FINEST_TICK)

        input_numbers = np.arange(len(self.edges))
        positions = np.arange(n_frames + 1) / float(ratio)
        edges_in_old_ticks = np.interp(positions, input_numbers, self.edges)
        edges = np.rint(edges_in_old_ticks * float(self.tick / tick))

        rate = (self.rate * ratio).limit_denominator(_LARGEST_RATE_DENOMINATOR)
        return Timing(edges=edges.astype(np.int64), tick=tick, rate=rate)

    def ticks_until_next_frame(self, time: int) -> int:
        """Find the length of a frame.

        Args:
            time: When the frame starts, in ticks.

        Returns:
            The ticks until the next frame starts, or the video ends.
        """
        following = int(self.edges.searchsorted(time, side="right"))
        last = len(self.edges) - 1
        return int(self.edges[min(following, last)]) - time


def clock_may_jump(container: InputContainer) -> bool:
    """Whether a file is of a format for broadcasts, which are often cut and joined as bytes."""
    if container.format.name == "flv":
        # With no sound to go by, a long pause may be a still picture.
        return bool(container.streams.audio)
    return container.format.name in ("mpegts", "mpeg")


class ClockMender:
    """Shifts the packets of a file so that their times go on as if its clock never jumped.

    A packet's mended time is its stored time plus its stream's shift. The streams meet a jump one
    after another. The first to meet it sets a new shift, which puts its packet right after those
    before. The others take the same shift when they meet the jump, and so stay in step.

    All times here are in seconds, and streams go by their index.

    Attributes:
        n_jumps: How many jumps have been met so far.
    """

    def __init__(self) -> None:
        self.n_jumps = 0
        self._newest_shift = Fraction(0)
        self._shifts: dict[int, Fraction] = {}
        self._last_stored_times: dict[int, Fraction] = {}
        self._mended_ends: dict[int, Fraction] = {}

    def mend(self, packet: Any) -> bool:
        """Shift a packet's times, in place.

        Args:
            packet: The file's next packet, of any stream.

        Returns:
            Whether to keep it. It is dropped if it is sound that overlaps the sound before a jump.
        """
        # Subtitles and data may pause for any time, so only pictures and sound can show a jump.
        if packet.stream.type not in ("video", "audio") or packet.dts is None:
            _shift_packet(packet, self._newest_shift)
            return True

        index = packet.stream.index
        stored_time = packet.dts * packet.time_base
        shift = self._shift_for(packet.stream, stored_time)
        self._shifts[index] = shift
        self._last_stored_times[index] = stored_time

        start = stored_time + shift
        length = _packet_seconds(packet)
        if shift != 0 and packet.stream.type == "audio":
            middle = start + length / 2
            if middle < self._mended_ends.get(index, 0):
                return False

        self._mended_ends[index] = start + length
        _shift_packet(packet, shift)
        return True

    def _shift_for(self, stream: Any, stored_time: Fraction) -> Fraction:
        """The shift for a stream's next packet, which is a new one if that follows a jump."""
        shift = self._shifts.get(stream.index, self._newest_shift)
        previous_time = self._last_stored_times.get(stream.index, stored_time)
        end_of_all = max(self._mended_ends.values(), default=stored_time)

        # A pause in one stream is no jump while another plays on.
        own_pause = stored_time - previous_time
        common_pause = stored_time + shift - end_of_all
        skips_ahead = min(own_pause, common_pause) > _LONGEST_PAUSE
        goes_back = stored_time < previous_time - _LONGEST_STEP_BACK
        if not (skips_ahead or goes_back):
            return shift

        # If another stream has met this jump already, its shift fits this packet too.
        misfit = abs(stored_time + self._newest_shift - end_of_all)
        if shift != self._newest_shift and misfit <= _LONGEST_PAUSE:
            return self._newest_shift

        # The pictures go on with no gap, and sound goes on after all that came before.
        resume_at = self._mended_ends[stream.index] if stream.type == "video" else end_of_all
        self._newest_shift = resume_at - stored_time
        self.n_jumps += 1
        return self._newest_shift


def _packet_seconds(packet: Any) -> Fraction:
    """How long a packet plays. One that does not say is taken to last for one usual frame."""
    if packet.duration:
        return packet.duration * packet.time_base
    return 1 / nominal_rate(packet.stream)


def _shift_packet(packet: Any, seconds: Fraction) -> None:
    ticks = round(seconds / packet.time_base)
    if packet.pts is not None:
        packet.pts += ticks
    if packet.dts is not None:
        packet.dts += ticks
