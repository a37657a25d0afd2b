"""Turn a video into one streamed signal of shape (frames, height, width, channels), and back.

The samples are the decoder's own, usually Y, U and V, so that no conversion of colour touches their
range or bit depth. Only an output that is an array gets RGB.

This module offers the functions of `media.MediumModule`, which describes their arguments. The work
is done by the modules below. FFmpeg's words in them are explained in `media.ffmpeg`.

    scanning    one walk through a file's packets and frames, which notes any damage
    timing      when frames are shown, and the mending of a clock that jumps
    pixels      FFmpeg's frames as arrays, and back
    reading     what a video holds, and its upright frames
    tags        which tags the output gets
    tracks      sound, subtitles and attachments, copied or converted
    quicktime   where MP4 and MOV keep their tags
    writing     the encoder, which puts all of these into one file
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import av

from qfres_cli.core.geometry import Dimensions, Geometry, Sizing
from qfres_cli.core.signals import Signal, Source
from qfres_cli.media import arrays
from qfres_cli.media.formats.base import Format
from qfres_cli.media.formats.video import MKV, MP4, VideoFormat
from qfres_cli.media.transfer import Transfer, decoding
from qfres_cli.media.video.pixels import PixelFormat
from qfres_cli.media.video.reading import Clip, FirstFrame
from qfres_cli.media.video.scanning import Scan, open_video
from qfres_cli.media.video.tracks import Tracks, track_name
from qfres_cli.media.video.writing import Encoder


def dimensions(path: Path, input_format: VideoFormat) -> Dimensions:
    """The frames that the header suggests, or 1 if it gives none, and the true upright size."""
    with open_video(path) as (container, stream), decoding("video"):
        n_frames = stream.frames
        if not n_frames and container.duration and stream.guessed_rate:
            seconds = container.duration / av.time_base
            n_frames = round(seconds * stream.guessed_rate)

        frames = Scan().frames(container, stream)
        height, width = FirstFrame(next(frames), stream).upright_size
        return Dimensions("video", (max(1, n_frames), height, width))


def default_format(
    path: Path, input_format: VideoFormat, sizing: Sizing
) -> tuple[Format, str | None]:
    """The input's format, unless that cannot be written or would not stay lossless."""
    if input_format.writable:
        return input_format, None
    if not input_format.lossy:
        return MKV, "the output is MKV, so that it stays lossless as the input is"
    return MP4, "the output is MP4 because the input's format can be read but not written"


def read_source(path: Path, input_format: VideoFormat) -> Source:
    """Count a video's frames, and offer them in the decoder's own colour model."""
    with open_video(path) as (container, stream):
        clip = Clip(path, container, stream)
    return _source(clip, clip.first_frame.pixel_format)


def open_transfer(
    path: Path, input_format: VideoFormat, output_format: Format, sizing: Sizing
) -> Transfer:
    """Count a video's frames, and decide what a video or an array will get of it."""
    with open_video(path) as (container, stream):
        clip = Clip(path, container, stream)
        geometry = sizing(Dimensions("video", clip.lengths))
        resamples_time = geometry.ratios[0] != 1

        if isinstance(output_format, VideoFormat):
            tracks = Tracks(container, stream, output_format, clip, resamples_time=resamples_time)
        else:
            other_streams = [other for other in container.streams if other is not stream]
            clip.lost.extend(track_name(other) for other in other_streams)

    if resamples_time and clip.timing.is_uneven:
        clip.warnings.append(
            "the frames are unevenly timed, but the circuit takes them as evenly spaced, so the "
            "output is uneven too: convert to a constant rate first, or leave time as it is"
        )

    if isinstance(output_format, VideoFormat):
        return _transfer_to_video(clip, geometry, output_format, tracks)
    return _transfer_to_array(clip, geometry)


def _transfer_to_video(
    clip: Clip, geometry: Geometry, output_format: VideoFormat, tracks: Tracks
) -> Transfer:
    source = _source(clip, clip.first_frame.pixel_format)
    encoder = Encoder(clip, output_format, geometry, tracks)

    n_frames, _, _, n_channels = geometry.out_shape(source.shape)
    height, width = encoder.padded_size
    return Transfer(
        source=source,
        geometry=geometry,
        shape=(n_frames, height, width, n_channels),
        writing=encoder.writing,
        lossy=output_format.lossy,
        rounder=encoder.rounder,
        lost=clip.lost,
    )


def _transfer_to_array(clip: Clip, geometry: Geometry) -> Transfer:
    # An array has no tags to say what Y, U and V mean, so it gets RGB.
    pixel_format = clip.first_frame.pixel_format
    if pixel_format.model == "yuv":
        pixel_format = replace(pixel_format, model="rgb")

    source = _source(clip, pixel_format)
    transfer = arrays.to_array(source, geometry, geometry.out_shape(source.shape))
    return replace(transfer, lost=clip.lost)


def _source(clip: Clip, pixel_format: PixelFormat) -> Source:
    """A clip as one signal, which is decoded into `pixel_format` each time that it is read."""
    shape = (*clip.lengths, pixel_format.n_channels)
    signal = Signal(shape, partial(clip.strips, pixel_format))
    return Source(
        kind="video",
        shape=shape,
        signals=[signal],
        low=0,
        high=pixel_format.highest_level,
        eight_bit=pixel_format.bits == 8,
        warnings=clip.warnings,  # the list itself, as the encoder adds to it later
        integer_bits=pixel_format.bits,
        shown=pixel_format.to_rgb,
    )
