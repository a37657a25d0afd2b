"""The states that each upsampler can reach, worked out classically.

Along one axis, an upsampler is an isometry V from 2^m amplitudes to 2^n. Of all states that it can
give, the nearest to an original x is V V^T x. So the best coarse state is V^T x, and its fidelity
is |V^T x|^2 / |x|^2.

Each method has an orthonormal transform whose first terms span just those states, for every m:

    haar      the Haar wavelets, from the widest
    cosine    the DCT-II
    fourier   the constant, the cosine and the sine of each frequency, and the Nyquist term

V^T and V both transform, keep the first terms, and transform back at the other length. The fidelity
is the share of the squares that lies in those terms, so one transform judges every m at once.

All functions work along the last axis, whose length is a power of two.
"""

import math
from collections.abc import Callable

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen

_ROOT_2 = math.sqrt(2)


@frozen
class Transform:
    """The orthonormal transform of one method. Neither direction changes its argument."""

    forward: Callable[[Array], Array]
    """From amplitudes to as many terms."""

    inverse: Callable[[Array], Array]
    """From terms to as many amplitudes."""

    drops_last: bool = False
    """Whether a coarse state must leave its last term empty."""

    def n_terms(self, coarse_length: int, length: int) -> int:
        """How many terms a coarse state carries to the full length."""
        if self.drops_last and 1 < coarse_length < length:
            return coarse_length - 1
        return coarse_length

    def resized(self, amplitudes: Array, out_length: int) -> Array:
        """V^T x if `out_length` is shorter than the last axis, and V x if it is longer."""
        length = amplitudes.shape[-1]
        if out_length == length:
            return amplitudes
        n_terms = self.n_terms(min(length, out_length), max(length, out_length))
        terms = self.forward(amplitudes)[..., :n_terms]
        return self.inverse(padded(terms, out_length))


def padded(values: Array, length: int) -> Array:
    """A copy in float64 and C order, with zeros that bring the last axis to this length."""
    copy = np.zeros((*values.shape[:-1], length))
    copy[..., : values.shape[-1]] = values
    return copy


def _haar(amplitudes: Array) -> Array:
    """The differences of pairs fill the upper half, and their sums are treated likewise."""
    terms = np.empty_like(amplitudes)
    sums = amplitudes
    while sums.shape[-1] > 1:
        even = sums[..., 0::2]
        odd = sums[..., 1::2]
        n_pairs = even.shape[-1]
        terms[..., n_pairs : 2 * n_pairs] = (even - odd) / _ROOT_2
        sums = (even + odd) / _ROOT_2
    terms[..., :1] = sums
    return terms


def _inverse_haar(terms: Array) -> Array:
    sums = terms[..., :1]
    while sums.shape[-1] < terms.shape[-1]:
        n_pairs = sums.shape[-1]
        differences = terms[..., n_pairs : 2 * n_pairs]
        pairs = np.stack([sums + differences, sums - differences], axis=-1)
        sums = pairs.reshape(*terms.shape[:-1], 2 * n_pairs) / _ROOT_2
    return sums


def _cosine(amplitudes: Array) -> Array:
    from scipy import fft  # slow to load, and most users of this package never get here

    return fft.dct(amplitudes, norm="ortho")


def _inverse_cosine(terms: Array) -> Array:
    from scipy import fft

    return fft.idct(terms, norm="ortho")


def _fourier(amplitudes: Array) -> Array:
    """The real and imaginary parts of the spectrum in turn, without the two that are always 0."""
    parts = np.fft.rfft(amplitudes, norm="ortho").view(float)
    parts[..., 1] = parts[..., 0]  # the constant takes the place of its imaginary part
    terms = parts[..., 1:-1]
    terms[..., 1:-1] *= _ROOT_2  # these also stand for their negative frequencies
    return terms


def _inverse_fourier(terms: Array) -> Array:
    parts = np.zeros((*terms.shape[:-1], terms.shape[-1] + 2))
    parts[..., 0] = terms[..., 0]
    parts[..., 2:-2] = terms[..., 1:-1] / _ROOT_2
    parts[..., -2] = terms[..., -1]
    return np.fft.irfft(parts.view(complex), norm="ortho")


TRANSFORMS = {
    "haar": Transform(_haar, _inverse_haar),
    "cosine": Transform(_cosine, _inverse_cosine),
    # The circuit takes the Nyquist term for a negative frequency, which would make it complex.
    "fourier": Transform(_fourier, _inverse_fourier, drops_last=True),
}
"""By the name of the method."""
