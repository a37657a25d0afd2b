"""Each method's classical equivalent. Results are compared with these and never made from them.

A filter takes samples of shape (before, n, after) and returns `size` samples on the middle axis.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from qfres_cli.core.signals import Array

Filter = Callable[[Array, int], Array]


def boxes(samples: Array, size: int) -> Array:
    """Block means going down, repetition going up."""
    before, n, after = samples.shape
    if size > n:
        return samples.repeat(size // n, axis=1)
    return samples.reshape(before, size, n // size, after).mean(axis=2)


def band_limited(samples: Array, size: int) -> Array:
    """Periodic FFT resampling with the first samples aligned, as `scipy.signal.resample` does."""
    n = samples.shape[1]
    nyquist = min(n, size) // 2
    spectrum = np.fft.rfft(samples, axis=1, norm="forward")[:, : nyquist + 1]
    spectrum[:, nyquist] *= 2 if size < n else 0.5  # two bins merge, or one splits
    return np.fft.irfft(spectrum, size, axis=1, norm="forward")


def cosine_series(samples: Array, size: int) -> Array:
    """DCT-II resampling with the centres aligned: the series is cut or padded with zeros."""
    n = samples.shape[1]
    terms = min(n, size)
    mirrored = np.concatenate([samples, samples[:, ::-1]], axis=1)
    spectrum = np.fft.rfft(mirrored, axis=1, norm="forward")[:, :terms]
    spectrum *= np.exp(0.5j * np.pi * np.arange(terms) * (1 / size - 1 / n))[:, None]
    return np.fft.irfft(spectrum, 2 * size, axis=1, norm="forward")[:, :size]


@lru_cache(maxsize=32)
def _matrix(resample: Filter, n: int, size: int) -> Array:
    return resample(np.eye(n)[None], size)[0]


def apply(
    resample: Filter, patches: Array, sides: tuple[int, ...], sizes: tuple[int, ...]
) -> Array:
    """Filter every axis of `patches`, which has a flattened patch in each column."""
    samples, before = patches, 1
    for n, size in zip(sides, sizes, strict=True):
        samples = samples.reshape(before, n, -1)
        if n != size:
            small = n * size <= 2**12
            if small:
                samples = _matrix(resample, n, size).astype(patches.dtype) @ samples
            else:
                samples = resample(samples, size)
        before *= size
    return samples.reshape(before, -1)


@lru_cache(maxsize=32)
def peak_gain(coarse: int, shift: int, mirrored: bool) -> float:
    """A bound on how far a smooth filter can stretch a patch's range: its Lebesgue constant.

    That is the largest sum of absolute weights behind one output. The weights are samples of the
    kernel sin(pi B t / L) / (L sin(pi t / L)), for a period of L coarse samples and B kept bins.
    """
    period = coarse * (1 + mirrored)
    summed = min(period, 4096)  # beyond this the sum grows by less than (2 / pi) ln L
    ratio = 2 ** min(abs(shift), 6)  # finer phases add less than the last line's allowance
    t = np.arange(summed)[:, None] + (np.arange(ratio) + 0.5 * mirrored) / ratio + 0.5 * mirrored
    bins = summed - mirrored
    t = np.minimum(t, np.abs(summed - t))
    weights = np.abs(np.sinc(bins * t / summed) / np.sinc(t / summed)) * bins / summed
    by_phase = weights.sum(axis=0)
    gain = by_phase.max() if shift > 0 else by_phase.mean()
    return 1.001 * float(gain + 2 / np.pi * np.log(period / summed))
