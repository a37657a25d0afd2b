"""Encode with FFmpeg what libsndfile cannot: AAC, ALAC, and Opus with discrete channels."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import av

from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError
from qfres_cli.media.audio.decoders import PCM_BITS, Coding
from qfres_cli.media.audio.ffmpeg_decoders import audio_frame

_BITS_PER_SAMPLE = 3
"""For the lossy codecs. It gives 132 kbit/s a channel at 44.1 kHz, which is a high quality."""
_MOST_OPUS_BITS = 192_000
"""A second, for each channel."""


@contextlib.contextmanager
def encoding(file: Any, coding: Coding) -> Iterator[Callable[[Array], None]]:
    """Yields a function that takes samples of shape (frames, channels)."""
    rate, channels, written = coding.rate, coding.channels, 0
    bit_rate = channels * min(_BITS_PER_SAMPLE * rate, _MOST_OPUS_BITS)
    settings: dict[str, Any]
    if coding.subtype == "OPUS":
        muxer, muxer_options, layout = "ogg", {}, f"{channels} channels"
        codec, settings = "libopus", {"bit_rate": bit_rate, "options": {"mapping_family": "255"}}
    else:
        # With the rate as its clock, the edit list gives the length to the frame.
        muxer, muxer_options = "ipod", {"movie_timescale": str(rate)}
        layout = "mono" if channels == 1 else "stereo" if channels == 2 else f"{channels}c"
        layout = {3: "3.0", 5: "5.0", 6: "5.1"}.get(channels, layout)
        codec, settings = "aac", {"bit_rate": bit_rate}
        if bits := PCM_BITS.get(coding.subtype):
            codec, settings = "alac", {"format": "s16p" if bits == 16 else "s32p"}
    try:
        with av.open(file, "w", muxer, container_options=muxer_options) as container:
            stream: Any = container.add_stream(codec, rate, layout=layout, **settings)

            def write(samples: Array) -> None:
                nonlocal written
                frame = audio_frame(samples, rate, layout)
                frame.pts, written = written, written + len(samples)
                container.mux(stream.encode(frame))

            yield write
            container.mux(stream.encode(None))
    except av.FFmpegError as error:
        raise InputError(
            f"{channels} channels at {rate} Hz cannot be encoded in this format: write .wav with -o"
        ) from error
