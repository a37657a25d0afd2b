"""Encode resampled frames, and put the input's other tracks beside them."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import field
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.filter import Graph

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array
from qfres_cli.core.wording import counted
from qfres_cli.errors import InputError
from qfres_cli.media import ffmpeg
from qfres_cli.media.formats.video import MKV, MOV, MP4, WEBM, VideoFormat
from qfres_cli.media.transfer import Rounder, Store
from qfres_cli.media.video.reading import Clip, Timing, opened
from qfres_cli.media.video.tracks import Tracks

_COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
_UNSEEN_STRETCH = 0.005
"""Scalers leave pixel aspects such as 2001:2000, whose loss deserves no warning."""
_WAIT_MICROSECONDS = 500_000
"""How much video the muxer holds while a track is silent. Its default is 10 s."""


def _aspect_filter(codec: Any, aspect: Fraction) -> Any:
    """FFV1 takes the pixel aspect from each frame, where PyAV can set it only through a filter."""
    graph = Graph()
    source = graph.add_buffer(
        width=codec.width, height=codec.height, format=codec.format, time_base=codec.time_base
    )
    setting = graph.add("setsar", f"{aspect}:max=65535")
    graph.link_nodes(source, setting, graph.add("buffersink")).configure()
    return graph


@frozen
class Encoder:
    """Writes frames of `size`, which is (height, width), at the times of `timing`."""

    clip: Clip
    target: VideoFormat
    size: tuple[int, ...]
    timing: Timing
    tracks: dict[int, bool]
    """As `tracks.choose` gives them."""
    rounder: Rounder = field(default_factory=Rounder)

    @property
    def padded(self) -> tuple[int, ...]:
        """The size in the file."""
        return self.target.padded(self.size)

    @property
    def _pixel_format(self) -> str:
        pixels = self.clip.picture.pixels
        if self.target.lossy:
            return "yuv420p" if min(pixels.bits, self.target.most_bits) == 8 else "yuv420p10le"
        return "bgr0" if pixels.planar == "gbrp" else pixels.planar  # FFV1 packs 8-bit RGB

    def warnings(self) -> Iterator[str]:
        """What the format does to the pictures."""
        picture, (height, width) = self.clip.picture, self.padded
        if self.padded != self.size:
            yield (
                f"H.264 players need even sides, so the last row or column is repeated to give "
                f"{width}x{height}: -o with .mkv or .webm keeps an odd size"
            )
        if (bits := picture.pixels.bits) > self.target.most_bits:
            yield f"{bits} bits are reduced to {self.target.most_bits}: -o with .mkv keeps them"
        aspect = picture.pixel_aspect
        if self.target in (WEBM, MKV) and abs(aspect - 1) > _UNSEEN_STRETCH:
            # PyAV cannot put it in their header, and VP9 has no place of its own for it.
            fate = "lost" if self.target is WEBM else "kept only in the frames, not in the header"
            yield (
                f"the pixel aspect {aspect.numerator}:{aspect.denominator} is {fate}, so a player "
                "may stretch the picture: -o with .mp4 keeps it"
            )

    def _muxer_options(self, container: InputContainer) -> dict[str, str]:
        options = {
            "max_interleave_delta": str(_WAIT_MICROSECONDS),
            "avoid_negative_ts": "disabled",  # a sound's lead-in must not shift all other times
        }
        if self.target in (MP4, MOV):
            timescale = max(1000, self.timing.tick.denominator)
            options |= {"movflags": "faststart", "movie_timescale": str(timescale)}
        flags = av.format.Flags(container.format.flags)
        if av.format.Flags.ts_discont in flags:  # a broadcast's clock
            options["output_ts_offset"] = f"{-(container.start_time or 0)}us"
        return options

    def _add_video(self, output: OutputContainer, original: Any) -> Any:
        (name, options), pixels = self.target.encoder, self.clip.picture.pixels
        settings = dict(option.split("=") for option in options.split())
        stream: Any = output.add_stream(
            name, self.timing.rate, settings, time_base=self.timing.tick
        )
        codec = stream.codec_context
        codec.height, codec.width = self.padded
        codec.pix_fmt = self._pixel_format
        codec.sample_aspect_ratio = self.clip.picture.pixel_aspect
        for tag in _COLOUR_TAGS:
            setattr(codec, tag, getattr(pixels.lossy_tags() if self.target.lossy else pixels, tag))
        stream.metadata.update(ffmpeg.lasting_tags(original))
        stream.disposition = original.disposition
        return stream

    def _frame(self, levels: Array) -> av.VideoFrame:
        pixels = self.clip.picture.pixels
        if self.padded != self.size:
            levels = np.pad(levels, [*((0, side % 2) for side in self.size), (0, 0)], "edge")
        if self.target.lossy:
            return pixels.subsampled_frame(levels, self._pixel_format)
        return pixels.frame(levels).reformat(format=self._pixel_format)

    @contextlib.contextmanager
    def _encoding(self, path: Path) -> Iterator[Store]:
        edges, tick, numbers = self.timing.edges, self.timing.tick, itertools.count()
        name = f"file:{path}"  # whatever the path looks like, it is no URL
        with (
            opened(self.clip.path) as (container, original),
            av.open(name, "w", self.target.muxer, None, self._muxer_options(container)) as output,
        ):
            stream = self._add_video(output, original)
            with_aspect = _aspect_filter(stream.codec_context, self.clip.picture.pixel_aspect)
            tracks = Tracks(container, output, self.target, self.tracks)
            output.metadata.update(ffmpeg.lasting_tags(container))
            output.set_chapters(container.chapters())
            output.start_encoding()

            def encode(frame: av.VideoFrame | None) -> None:
                for packet in stream.encode(frame):
                    following = min(edges.searchsorted(packet.pts, "right"), len(edges) - 1)
                    packet.duration = int(edges[following]) - packet.pts
                    tracks.write_until(packet.pts * tick)
                    output.mux(packet)

            def store(signal_index: int, rows: Array) -> Array:
                stored = self.rounder(rows, 0, 2**self.clip.picture.pixels.bits - 1)
                for levels in stored:
                    frame = self._frame(levels)
                    frame.pts, frame.time_base = int(edges[next(numbers)]), tick
                    with_aspect.push(frame)
                    encode(with_aspect.pull())
                return stored

            yield store
            encode(None)
            tracks.write_until(math.inf)
            if tracks.skipped:
                packets = counted(tracks.skipped, "damaged packet")
                self.clip.warnings.append(f"the output leaves out {packets} of sound or subtitles")

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[Store]:
        """Open the output. A disk's errors are left to the caller."""
        try:
            with self._encoding(path) as store:
                yield store
        except av.FFmpegError as error:
            if isinstance(error, OSError | MemoryError):
                raise
            raise InputError(
                f"this video cannot be written as {self.target.name} at {self.size[1]}x"
                f"{self.size[0]}, or one of its tracks is damaged: choose another format with -o, "
                "such as .npy"
            ) from error
