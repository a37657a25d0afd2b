"""Video to one streamed signal of shape (frames, height, width, channels), and back.

The samples are the decoder's own, usually Y, U and V, so that no conversion of colour touches their
range or depth. Only an array gets RGB.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import av

from qfres_cli.core.geometry import Dimensions, Sizing
from qfres_cli.core.signals import Signal, Source
from qfres_cli.media import arrays
from qfres_cli.media.formats import video as formats
from qfres_cli.media.formats.base import Format
from qfres_cli.media.formats.video import VideoFormat
from qfres_cli.media.transfer import Transfer, decoding
from qfres_cli.media.video import tracks
from qfres_cli.media.video.pixels import Pixels
from qfres_cli.media.video.reading import Clip, FirstFrame, Pass, opened
from qfres_cli.media.video.writing import Encoder


def dimensions(path: Path, found: VideoFormat) -> Dimensions:
    """The true upright size, and the frames that the header suggests, or 1 if it gives none."""
    with opened(path) as (container, stream), decoding("video"):
        seconds = (container.duration or 0) / av.time_base
        frames = stream.frames or round(seconds * (stream.guessed_rate or 0))
        picture = FirstFrame(next(Pass().frames(container, stream)), stream)
        return Dimensions("video", (max(1, frames), *picture.size))


def default_format(path: Path, found: VideoFormat, sizing: Sizing) -> tuple[Format, str | None]:
    """The input's format, unless that cannot be written or would not stay lossless."""
    if found.writable:
        return found, None
    if not found.lossy:
        return formats.MKV, "the output is MKV, so that it stays lossless as the input is"
    return formats.MP4, "the output is MP4 because the input's format can be read but not written"


def _source(clip: Clip, pixels: Pixels) -> Source:
    shape = (*clip.lengths, pixels.channels)
    return Source(
        "video",
        shape,
        [Signal(shape, partial(clip.blocks, pixels))],
        low=0,
        high=2**pixels.bits - 1,
        eight_bit=pixels.bits == 8,
        warnings=clip.warnings,
        integer_bits=pixels.bits,
        shown=pixels.shown,
    )


def read_source(path: Path, found: VideoFormat) -> Source:
    with opened(path) as (container, stream):
        clip = Clip(path, container, stream)
    return _source(clip, clip.picture.pixels)


def open_transfer(path: Path, found: VideoFormat, target: Format, sizing: Sizing) -> Transfer:
    with opened(path) as (container, stream):
        clip = Clip(path, container, stream)
        geometry = sizing(Dimensions("video", clip.lengths))
        retimed, pixels = geometry.ratios[0] != 1, clip.picture.pixels
        if isinstance(target, VideoFormat):
            carried = tracks.Tracks(container, stream, target, clip, retimed)
        else:
            clip.lost.extend(tracks.name(each) for each in container.streams if each is not stream)
            pixels = replace(pixels, model="rgb") if pixels.model == "yuv" else pixels
    source = _source(clip, pixels)
    shape = geometry.out_shape(source.shape)
    if retimed and clip.timing.uneven:
        clip.warnings.append(
            "the frames are unevenly timed, but the circuit takes them as evenly spaced, so the "
            "output is uneven too: convert to a constant rate first, or leave time as it is"
        )
    if not isinstance(target, VideoFormat):
        return replace(arrays.to_array(source, geometry, shape), lost=clip.lost)
    encoder = Encoder(clip, target, geometry, carried)
    transfer = Transfer(source, geometry, (shape[0], *encoder.padded, shape[3]), encoder.writing)
    return replace(transfer, lossy=target.lossy, rounder=encoder.rounder, lost=clip.lost)
