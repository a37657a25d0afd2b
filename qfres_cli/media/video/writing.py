"""Encode resampled frames, and put the input's other tracks beside them."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.filter import Graph

from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Array
from qfres_cli.core.wording import counted
from qfres_cli.media.formats.video import VideoFormat
from qfres_cli.media.transfer import Rounder, Store, encoding
from qfres_cli.media.video import quicktime
from qfres_cli.media.video.pixels import converted
from qfres_cli.media.video.reading import Clip, opened
from qfres_cli.media.video.tracks import Tracks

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


class Encoder:
    """Writes the frames that `geometry` makes of a clip, with its `tracks` beside them."""

    def __init__(self, clip: Clip, target: VideoFormat, geometry: Geometry, tracks: Tracks) -> None:
        self.clip, self.target, self.tracks, self.rounder = clip, target, tracks, Rounder()
        shape, pixels = geometry.out_shape(clip.lengths), clip.picture.pixels
        self.size, self.padded = shape[1:], target.padded(shape[1:])
        """The height and width that are resampled to, and those in the file."""
        self.timing = clip.timing.resampled(geometry.ratios[0], shape[0])
        aspect = self._aspect = Fraction(1) if geometry.reshapes else clip.picture.pixel_aspect
        self._codec = target.codec_for(pixels.bits, self.padded)
        if target.lossy:
            deep = min(pixels.bits, self._codec.most_bits) > 8
            self._pixel_format = "yuv420p10le" if deep else "yuv420p"
        else:  # FFV1 packs 8-bit RGB
            self._pixel_format = "bgr0" if pixels.planar == "gbrp" else pixels.planar
        if self.padded != self.size:
            clip.warnings.append(
                f"players need even sides, so the last row or column is repeated to give "
                f"{self.padded[1]}x{self.padded[0]}: -o with .mkv or .webm keeps an odd size"
            )
        if pixels.bits > (most := self._codec.most_bits):
            clip.warnings.append(f"{pixels.bits} bits are reduced to {most}: .mkv would keep them")
        if not target.holds_pixel_aspect and abs(aspect - 1) > _UNSEEN_STRETCH:
            clip.warnings.append(
                f"the header loses the pixel aspect {aspect.numerator}:{aspect.denominator}, so a "
                "player may stretch the picture: -o with .mp4 keeps it"
            )

    def _muxer_options(self, container: InputContainer) -> dict[str, str]:
        options = {
            "max_interleave_delta": str(_WAIT_MICROSECONDS),
            "avoid_negative_ts": "disabled",  # a sound's lead-in must not shift all other times
        }
        if self.target.quicktime_tags:
            needs_keys = quicktime.needs_keys(self.tracks.file_tags, self.target)
            keys = "+use_metadata_tags" if needs_keys else ""
            timescale = max(1000, self.timing.tick.denominator)
            options |= {"movflags": f"faststart{keys}", "movie_timescale": str(timescale)}
        start, flags = container.start_time or 0, av.format.Flags(container.format.flags)
        if start > av.time_base or av.format.Flags.ts_discont in flags:  # a broadcast's clock
            options["output_ts_offset"] = f"{-start}us"
        return options

    def _add_video(self, output: OutputContainer, original: Any) -> Any:
        settings = dict(option.split("=", 1) for option in self._codec.options.split())
        if crf_range := self._codec.crf_range:
            settings["crf"] = f"{np.interp(self.target.quality, (1, 100), crf_range):.0f}"
        stream: Any = output.add_stream(
            self._codec.encoder, self.timing.rate, settings, time_base=self.timing.tick
        )
        codec = stream.codec_context
        codec.height, codec.width = self.padded
        codec.pix_fmt = self._pixel_format
        codec.sample_aspect_ratio = self._aspect
        if self.target.quicktime_tags and self._codec.mp4_tag:
            codec.codec_tag = self._codec.mp4_tag
        pixels, stored = self.clip.picture.pixels, self.clip.picture.stored
        for tag, code in pixels.output_tags(stored, self.padded, self.target.lossy).items():
            setattr(codec, tag, code)
        stream.metadata.update(self.tracks.stream_tags[original.index])
        stream.disposition = original.disposition
        return stream

    def _frame(self, levels: Array) -> av.VideoFrame:
        pixels = self.clip.picture.pixels
        if self.padded != self.size:
            levels = np.pad(levels, [*((0, side % 2) for side in self.size), (0, 0)], "edge")
        if self.target.lossy:
            return pixels.subsampled_frame(levels, self._pixel_format)
        return converted(pixels.frame(levels), self._pixel_format)

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[Store]:
        """Encode frames as they come."""
        edges, tick, numbers = self.timing.edges, self.timing.tick, itertools.count()
        tracks = self.tracks
        name = f"file:{path}"  # whatever the path looks like, it is no URL
        with (
            encoding(self.target.name, "another format, such as .npy,", av.FFmpegError),
            opened(self.clip.path) as (container, original),
            av.open(name, "w", self.target.muxer, None, self._muxer_options(container)) as output,
        ):
            stream = self._add_video(output, original)
            with_aspect = _aspect_filter(stream.codec_context, self._aspect)
            tracks.add_to(output, container)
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
        if self.target.quicktime_tags:
            quicktime.add_itunes_items(path, tracks.file_tags, self.target)
