"""Move samples between NumPy's arrays and FFmpeg's. Importing this loads PyAV.

An *FFmpeg frame* (`av_frame` in the code) is many audio frames, usually those of one packet. It is
*planar* if each channel has its own buffer, and otherwise its channels are interleaved in one.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import av
import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.media.audio.codecs.coding import DecodedStrip

_DTYPES: dict[str, np.dtype[Any]] = {
    "u8": np.dtype(np.uint8),
    "s16": np.dtype(np.int16),
    "s32": np.dtype(np.int32),
    "s64": np.dtype(np.int64),
    "flt": np.dtype(np.float32),
    "dbl": np.dtype(np.float64),
}
"""NumPy's type for each of FFmpeg's sample formats. A planar one has a "p" after its name."""

_SAMPLE_FORMATS = {dtype: name for name, dtype in _DTYPES.items()}


def to_samples(av_frame: Any) -> Array:
    """Copy the samples out of an FFmpeg frame. PyAV's `to_ndarray` is slower, and lacks int64.

    Args:
        av_frame: An `av.AudioFrame` of any sample format.

    Returns:
        float64 of shape (audio frames, channels). Integers are scaled to span -1 to 1.
    """
    sample_format = av_frame.format
    dtype = _DTYPES[sample_format.name.removesuffix("p")]
    n_frames = av_frame.samples

    # The buffers are padded, so the number of samples in each must be given.
    if sample_format.is_planar:
        channels = [np.frombuffer(plane, dtype, n_frames) for plane in av_frame.planes]
        stored = np.array(channels).T
    else:
        n_samples = n_frames * av_frame.layout.nb_channels
        interleaved = np.frombuffer(av_frame.planes[0], dtype, n_samples)
        stored = interleaved.reshape(n_frames, -1)

    if dtype.kind == "f":
        return stored.astype(float, order="C")

    samples = stored / 2.0 ** (sample_format.bits - 1)
    if dtype.kind == "u":
        samples -= 1  # unsigned samples have silence in the middle of their range
    return samples


def to_av_frame(samples: Array, rate: int, layout: str) -> Any:
    """Copy samples into an FFmpeg frame.

    Args:
        samples: Of shape (audio frames, channels), and of a type that FFmpeg has.
        rate: In Hz.
        layout: FFmpeg's name for the speakers, such as "5.1", or a result of `discrete_layout`.

    Returns:
        An interleaved `av.AudioFrame` with no time stamp.
    """
    interleaved = np.ascontiguousarray(samples).reshape(1, -1)
    av_frame = av.AudioFrame.from_ndarray(interleaved, _SAMPLE_FORMATS[samples.dtype], layout)
    av_frame.sample_rate = rate
    return av_frame


def discrete_layout(n_channels: int) -> str:
    """Name a layout that FFmpeg will neither reorder nor mix.

    Args:
        n_channels: Any positive number.

    Returns:
        FFmpeg's name for so many channels that feed no particular speakers.
    """
    return f"{n_channels} channels"


def change_rate(strips: Iterable[DecodedStrip], new_rate: int) -> Iterator[Array]:
    """Resample classically, with FFmpeg. This serves only files whose rate changes midway.

    Args:
        strips: Consecutive strips, all with one rate and one number of channels.
        new_rate: In Hz.

    Yields:
        float64 of shape (audio frames, channels), at the new rate.
    """
    resampler = av.AudioResampler("dbl", rate=new_rate)
    for strip in strips:
        layout = discrete_layout(strip.samples.shape[1])
        av_frame = to_av_frame(strip.samples, strip.rate, layout)
        for resampled in resampler.resample(av_frame):
            yield to_samples(resampled)

    for resampled in resampler.resample(None):  # None asks for what it still holds
        yield to_samples(resampled)
