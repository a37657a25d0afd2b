"""Encode with FFmpeg what libsndfile cannot. Importing this loads PyAV.

That is AAC and ALAC in M4A files, and Opus whose channels are discrete.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import av

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.media.audio.codecs.coding import PCM_BITS, Coding, Encode
from qfres_cli.media.audio.codecs.ffmpeg_frames import discrete_layout, to_av_frame
from qfres_cli.media.audio.containers import opus
from qfres_cli.media.transfer import encoding

_LOSSY_BITS_PER_SAMPLE = 3
"""This gives 132 kbit/s a channel at 44.1 kHz, which favours quality over size."""

_MAX_CHANNEL_BIT_RATE = 192_000
"""In bits a second. It limits the size of files above 64 kHz, at some cost in quality."""

_M4A_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 5: "5.0", 6: "5.1"}
"""FFmpeg's layout for each number of channels for which M4A has the same speakers as WAV."""


@frozen
class _Settings:
    """What FFmpeg is told about an output. All names are FFmpeg's."""

    muxer: str
    muxer_options: dict[str, str]
    codec: str
    codec_settings: dict[str, Any]
    """Keywords for PyAV's `add_stream`."""
    layout: str


@contextlib.contextmanager
def encoder(file: Any, coding: Coding) -> Iterator[Encode]:
    """Encode samples into a file. They are all in it when the `with` statement ends.

    Args:
        file: An empty binary file, open for writing and seeking.
        coding: The output's. The subtype "OPUS" gives Opus, one of integers gives ALAC, and any
            other gives AAC.

    Yields:
        The function that takes the samples.

    Raises:
        InputError: If FFmpeg refuses the coding or the samples.
    """
    settings = _opus_settings(coding) if coding.subtype == "OPUS" else _m4a_settings(coding)
    with (
        encoding(settings.codec, ".wav", av.FFmpegError),
        av.open(file, "w", settings.muxer, container_options=settings.muxer_options) as container,
    ):
        track: Any = container.add_stream(
            settings.codec, coding.rate, layout=settings.layout, **settings.codec_settings
        )
        n_frames_written = 0

        def encode(samples: Array) -> None:
            nonlocal n_frames_written
            av_frame = to_av_frame(samples, coding.rate, settings.layout)
            av_frame.pts = n_frames_written
            n_frames_written += len(samples)
            container.mux(track.encode(av_frame))

        yield encode
        container.mux(track.encode(None))  # None asks for what the codec still holds


def _opus_settings(coding: Coding) -> _Settings:
    """The settings for Opus in Ogg, with discrete channels."""
    return _Settings(
        muxer="ogg",
        muxer_options={},
        codec="libopus",
        codec_settings={
            "bit_rate": _lossy_bit_rate(coding),
            "options": {"mapping_family": str(opus.DISCRETE_FAMILY)},
        },
        layout=discrete_layout(coding.n_channels),
    )


def _m4a_settings(coding: Coding) -> _Settings:
    """The settings for ALAC if the subtype is one of integers, and otherwise for AAC."""
    codec_settings: dict[str, Any]
    if coding.subtype in PCM_BITS:
        codec = "alac"
        codec_settings = {"format": "s16p" if coding.subtype == "PCM_16" else "s32p"}
    else:
        codec = "aac"
        codec_settings = {"bit_rate": _lossy_bit_rate(coding)}

    return _Settings(
        muxer="ipod",
        # With one tick for each audio frame, the file can state its exact length.
        muxer_options={"movie_timescale": str(coding.rate)},
        codec=codec,
        codec_settings=codec_settings,
        layout=_M4A_LAYOUTS[coding.n_channels],
    )


def _lossy_bit_rate(coding: Coding) -> int:
    """The bits a second for all channels together."""
    channel_bit_rate = min(_LOSSY_BITS_PER_SAMPLE * coding.rate, _MAX_CHANNEL_BIT_RATE)
    return coding.n_channels * channel_bit_rate
