"""Encode resampled frames, and put the input's other tracks beside them.

An `Encoder` chooses the codec, size and times when the input is opened, and warns of what the
output cannot hold. Its `writing` then opens the file, and takes each band of frames through these
steps:

    round to levels -> pad to even sides -> make a frame -> set its time -> encode -> write

Before each packet of pictures, the sound and subtitles up to its time are written. So the muxer
never has to hold much of any track.
"""

import contextlib
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.filter import Graph

from qfres_cli.core.arrays import Array
from qfres_cli.core.geometry import Geometry
from qfres_cli.core.wording import counted
from qfres_cli.media.formats.video import VideoFormat
from qfres_cli.media.transfer import Rounder, Store, encoding
from qfres_cli.media.video import quicktime
from qfres_cli.media.video.pixels import convert_frame
from qfres_cli.media.video.reading import Clip
from qfres_cli.media.video.scanning import open_video
from qfres_cli.media.video.timing import Timing
from qfres_cli.media.video.tracks import Tracks, TrackWriter
from qfres_cli.messages import Message, Option

_UNSEEN_STRETCH = 0.005
"""How far a pixel aspect may be from 1 and be lost with no warning.

Scalers leave aspects such as 2001:2000 in ordinary files, and nobody can see them.
"""

_LARGEST_ASPECT_TERM = 65535
"""The most that H.264 can store on either side of a pixel aspect. FFmpeg's filter stops at 100."""

_INTERLEAVE_MICROSECONDS = 500_000
"""How much video the muxer holds in memory while a track is silent. Its default is 10 s."""

_LEAST_MOVIE_TIMESCALE = 1000
"""FFmpeg's default for the ticks a second in which MP4 and MOV state their durations."""

_QUALITY_RANGE = (1, 100)
"""The ends of --quality, which stand for the ends of a codec's `crf_range`."""


class Encoder:
    """The way from a clip's resampled frames into a video file.

    Args:
        clip: The input. Its `warnings` gain what the output cannot hold.
        output_format: The output's format, with this run's `quality`.
        geometry: The ratios of time, rows and columns.
        tracks: What the output gets beside its pictures.

    Attributes:
        padded_size: The height and width in the file, which may be one more than those resampled.
        rounder: Counts the samples that are clipped while the file is written.
    """

    def __init__(
        self, clip: Clip, output_format: VideoFormat, geometry: Geometry, tracks: Tracks
    ) -> None:
        self._clip = clip
        self._format = output_format
        self._tracks = tracks
        self._pixel_format = clip.first_frame.pixel_format
        self.rounder = Rounder()

        n_frames, height, width = geometry.out_shape(clip.lengths)
        self._size = (height, width)
        self.padded_size = output_format.padded(self._size)
        self._timing = clip.timing.resampled(geometry.ratios[0], n_frames)

        # A forced size of another shape is meant in square pixels.
        self._pixel_aspect = Fraction(1) if geometry.reshapes else clip.first_frame.pixel_aspect

        self._codec = output_format.codec_for(self._pixel_format.bits, self.padded_size)
        self._pixel_format_name = self._choose_pixel_format_name()
        clip.warnings.extend(self._warnings())

    def _choose_pixel_format_name(self) -> str:
        """FFmpeg's name for the pixel format that the codec is given."""
        if self._format.lossy:
            bits = min(self._pixel_format.bits, self._codec.most_bits)
            return "yuv420p10le" if bits > 8 else "yuv420p"
        if self._pixel_format.planar_name == "gbrp":
            return "bgr0"  # FFV1 takes 8-bit RGB only packed
        return self._pixel_format.planar_name

    def _warnings(self) -> Iterator[str]:
        """What the output cannot hold of the pictures."""
        if self.padded_size != self._size:
            height, width = self.padded_size
            yield Message(
                "players need even sides, so the last row or column is repeated to give "
                f"{width}x{height}: ",
                Option("output"),
                " with .mkv or .webm keeps an odd size",
            )

        bits = self._pixel_format.bits
        if bits > self._codec.most_bits:
            yield f"{bits} bits are reduced to {self._codec.most_bits}: .mkv would keep them"

        aspect = self._pixel_aspect
        if not self._format.holds_pixel_aspect and abs(aspect - 1) > _UNSEEN_STRETCH:
            yield Message(
                f"the header loses the pixel aspect {aspect.numerator}:{aspect.denominator}, so a "
                "player may stretch the picture: ",
                Option("output"),
                " with .mp4 keeps it",
            )

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[Store]:
        """Open the output, and encode frames as they come.

        Args:
            path: Where to write. Its extension does not matter.

        Yields:
            The function that takes each band, of shape (frames, height, width, channels).

        Raises:
            InputError: If FFmpeg refuses the output's rate, tracks, size or metadata.
        """
        with (
            encoding(self._format.name, "another format, such as .npy,", av.FFmpegError),
            open_video(self._clip.path) as (container, input_stream),
            av.open(
                f"file:{path}",  # whatever the path looks like, it is no URL
                "w",
                format=self._format.muxer,
                container_options=self._muxer_options(container),
            ) as output,
        ):
            stream = self._add_video_stream(output, input_stream)
            track_writer = TrackWriter(self._tracks, container, output, self._format)
            frame_writer = _FrameWriter(stream, self._timing, self._pixel_aspect, track_writer)
            output.start_encoding()

            def store(signal_index: int, band: Array) -> Array:
                rounded = self.rounder(band, 0, self._pixel_format.highest_level)
                for levels in rounded:
                    frame_writer.write(self._make_frame(levels))
                return rounded

            yield store
            frame_writer.flush()
            track_writer.write_until(math.inf)

        if track_writer.n_skipped > 0:
            packets = counted(track_writer.n_skipped, "damaged packet")
            self._clip.warnings.append(f"the output leaves out {packets} of sound or subtitles")
        if self._format.is_quicktime:
            quicktime.add_itunes_items(path, self._tracks.file_tags, self._format)

    def _muxer_options(self, container: InputContainer) -> dict[str, str]:
        """FFmpeg's options for the output's container. `container` is the input's."""
        options = {
            "max_interleave_delta": str(_INTERLEAVE_MICROSECONDS),
            "avoid_negative_ts": "disabled",  # a sound's lead-in must not shift all other times
        }

        if self._format.is_quicktime:
            options["movflags"] = "faststart"  # the index comes first, so a download can play
            if quicktime.needs_keys(self._tracks.file_tags, self._format):
                options["movflags"] += "+use_metadata_tags"

            # In coarser ticks than the frames', the video's duration would be rounded.
            timescale = max(_LEAST_MOVIE_TIMESCALE, self._timing.tick.denominator)
            options["movie_timescale"] = str(timescale)

        # A broadcast's clock starts anywhere, and a recording may start late. Both are moved to 0.
        start_microseconds = container.start_time if container.start_time else 0
        starts_late = start_microseconds > av.time_base  # by more than a second
        is_broadcast = av.format.Flags.ts_discont in av.format.Flags(container.format.flags)
        if starts_late or is_broadcast:
            options["output_ts_offset"] = f"{-start_microseconds}us"
        return options

    def _add_video_stream(self, output: OutputContainer, input_stream: Any) -> Any:
        """Give the output its stream of pictures, with the tags of the input's."""
        options = dict(self._codec.options)
        if self._codec.crf_range is not None:
            crf = np.interp(self._format.quality, _QUALITY_RANGE, self._codec.crf_range)
            options["crf"] = f"{crf:.0f}"

        stream: Any = output.add_stream(
            self._codec.encoder,
            rate=self._timing.rate,
            options=options,
            time_base=self._timing.tick,
        )
        stream.metadata.update(self._tracks.stream_tags[input_stream.index])
        stream.disposition = input_stream.disposition

        context = stream.codec_context
        context.height, context.width = self.padded_size
        context.pix_fmt = self._pixel_format_name
        context.sample_aspect_ratio = self._pixel_aspect
        if self._format.is_quicktime and self._codec.mp4_tag:
            context.codec_tag = self._codec.mp4_tag

        colour_tags = self._pixel_format.output_tags(
            old_size=self._clip.first_frame.stored_size,
            new_size=self.padded_size,
            lossy=self._format.lossy,
        )
        for name, code in colour_tags.items():
            setattr(context, name, code)
        return stream

    def _make_frame(self, levels: Array) -> av.VideoFrame:
        """A frame for the codec, from whole levels of shape (height, width, channels)."""
        if self.padded_size != self._size:
            height, width = self._size
            padding = [(0, height % 2), (0, width % 2), (0, 0)]
            levels = np.pad(levels, padding, mode="edge")

        if self._format.lossy:
            return self._pixel_format.to_subsampled_frame(levels, self._pixel_format_name)
        return convert_frame(self._pixel_format.to_frame(levels), self._pixel_format_name)


class _FrameWriter:
    """Times and encodes the frames of an open output, with the other tracks between them."""

    def __init__(
        self, stream: Any, timing: Timing, pixel_aspect: Fraction, track_writer: TrackWriter
    ) -> None:
        self._stream = stream
        self._timing = timing
        self._track_writer = track_writer
        self._n_written = 0

        # One filter serves all frames. Each is a reference cycle, so many would pile up in memory.
        self._aspect_filter = _make_aspect_filter(stream.codec_context, pixel_aspect)

    def write(self, frame: av.VideoFrame) -> None:
        """Encode the next frame."""
        frame.pts = int(self._timing.edges[self._n_written])
        frame.time_base = self._timing.tick
        self._n_written += 1

        self._aspect_filter.push(frame)
        frame_with_aspect = self._aspect_filter.pull()
        self._mux(self._stream.encode(frame_with_aspect))

    def flush(self) -> None:
        """Write the frames that the encoder still holds at the end."""
        self._mux(self._stream.encode(None))

    def _mux(self, packets: list[Any]) -> None:
        for packet in packets:
            # The encoder knows only the nominal rate, but frames may be unevenly timed.
            packet.duration = self._timing.ticks_until_next_frame(packet.pts)
            self._track_writer.write_until(packet.pts * self._timing.tick)
            self._stream.container.mux(packet)


def _make_aspect_filter(codec_context: Any, pixel_aspect: Fraction) -> Any:
    """A filter that gives frames a pixel aspect.

    FFV1 takes the aspect from each frame, where PyAV can set it in no other way.
    """
    graph = Graph()
    buffer = graph.add_buffer(
        width=codec_context.width,
        height=codec_context.height,
        format=codec_context.format,
        time_base=codec_context.time_base,
    )
    set_aspect = graph.add("setsar", f"{pixel_aspect}:max={_LARGEST_ASPECT_TERM}")
    sink = graph.add("buffersink")
    graph.link_nodes(buffer, set_aspect, sink)
    graph.configure()
    return graph
