"""Walk through a video's packets and frames, as far as they can be read, and note any damage.

A file is scanned several times: `reading` counts its frames and later decodes them for resampling,
and `tracks` copies its sound. Every scan mends the clock in the same way, so their times agree.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from qfres_cli.media import ffmpeg
from qfres_cli.media.transfer import decoding
from qfres_cli.media.video.timing import ClockMender, clock_may_jump, nominal_rate

_SLACK_SECONDS = 0.25
"""A whole file may end this much, and one frame, before the duration in its header.

Less would call whole files cut, as headers are not exact. More would miss small cuts.
"""


@contextlib.contextmanager
def open_video(path: Path) -> Iterator[tuple[InputContainer, Any]]:
    """Open a video for one scan.

    Args:
        path: A file that `formats.recognise` has found to be a video.

    Yields:
        Its container, and its first stream of moving pictures.

    Raises:
        InputError: If the file cannot be opened. Errors in the caller's block pass unchanged.
    """
    with contextlib.ExitStack() as stack:
        with decoding("video"):
            file = stack.enter_context(path.open("rb"))
            container = stack.enter_context(ffmpeg.open_container(file))
            stream = ffmpeg.video_streams(container)[0]
        yield container, stream


class Scan:
    """One walk through a file from its start, which goes on after a frame that is damaged."""

    def __init__(self) -> None:
        self._clock = ClockMender()
        self._end_seconds = 0.0  # the latest time at which a packet of any stream ends
        self._n_video_packets = 0
        self._n_corrupt_packets = 0
        self._decoder_failed = False

    @property
    def n_jumps(self) -> int:
        """How often the file's clock has jumped so far."""
        return self._clock.n_jumps

    def packets(self, container: InputContainer) -> Iterator[Any]:
        """Read the packets of all streams.

        Args:
            container: A video that has just been opened.

        Yields:
            Each packet in the file's order, with times that go on as if the clock never jumped.
        """
        if not clock_may_jump(container):
            yield from ffmpeg.packets(container)
            return

        for packet in ffmpeg.packets(container):
            is_kept = self._clock.mend(packet)
            if is_kept:
                yield packet

    def frames(self, container: InputContainer, stream: Any) -> Iterator[av.VideoFrame]:
        """Decode the frames of one stream.

        Args:
            container: A video that has just been opened.
            stream: One of its video streams.

        Yields:
            Each frame that can be decoded, in the order shown.
        """
        for packet in self.packets(container):
            self._note_end(packet)
            if packet.stream.index != stream.index:
                continue

            self._n_video_packets += 1
            if packet.is_corrupt:
                self._n_corrupt_packets += 1
            yield from self._decode(stream, packet)

        yield from self._decode(stream, packet=None)  # the frames that the decoder still holds

    def _note_end(self, packet: Any) -> None:
        if packet.pts is None:
            return

        end = packet.pts
        if packet.duration:
            end += packet.duration
        self._end_seconds = max(self._end_seconds, float(end * packet.time_base))

    def _decode(self, stream: Any, packet: Any) -> list[av.VideoFrame]:
        try:
            frames = stream.decode(packet)
        except av.FFmpegError:
            self._decoder_failed = True
            return []

        if any(frame.is_corrupt for frame in frames):
            self._decoder_failed = True
        return frames

    @property
    def is_damaged(self) -> bool:
        """Whether `frames` has met data that is damaged."""
        # At each jump of the clock, FFmpeg marks one good packet as corrupt.
        return self._decoder_failed or self._n_corrupt_packets > self.n_jumps

    def is_cut_short(self, container: InputContainer, stream: Any) -> bool:
        """Compare what the file held with what its header promised, once `frames` has ended.

        Args:
            container: The one that `frames` was given, still open.
            stream: The one that `frames` decoded.

        Returns:
            True if packets or seconds are missing.
        """
        has_full_index = "mov" in container.format.name  # MP4 and MOV list every packet
        if has_full_index and self._n_video_packets < len(stream.index_entries):
            return True

        if self.n_jumps > 0:  # the stated duration then means nothing
            return False

        promised_end = container.duration if container.duration else 0
        if container.start_time is not None and container.start_time < 0:
            # A broadcast's clock starts below zero if it is about to wrap.
            promised_end += container.start_time

        slack = _SLACK_SECONDS + 1 / nominal_rate(stream)
        return self._end_seconds + slack < promised_end / av.time_base
