"""One value qubit reads a signed amplitude by interference, as a balanced homodyne detector does.

With d a patch less its mean, and c the RMS of d:

    state = (|0> (c + d) + |1> (c - d)) / (2 c sqrt(N)),    gain = r N c
    output = mean + gain (f0 - f1),    variance = gain^2 (f0 + f1 - (f0 - f1)^2) / M

f0 and f1 belong to one output, with the value qubit at 0 and at 1. The constant c passes every
method unchanged, and (c + y)^2 - (c - y)^2 = 4 c y is linear in the resampled patch y.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import Source
from qfres_cli.encodings.base import Encoded, Encoding, Frequencies, Setting, pooled_variance
from qfres_cli.methods.stages import ValueRegister

_SIGNS = np.array([[1.0], [-1.0]])


class Balanced(Encoding):
    """Suits every method. It needs no headroom and never loses a sign."""

    linear = True
    level_formula = "(p0 - p1)"

    def __init__(self, setting: Setting, source: Source) -> None:
        super().__init__(setting, source)
        self.classical_values = 1 if setting.extremes else 2  # c, and any mean that is subtracted

    @classmethod
    def value_register(cls, source: Source) -> ValueRegister:
        return ValueRegister(1)

    def encode(self, patches: Array) -> Encoded:
        """Under a window, the mean is weighted by it, and d is faded by it."""
        window = self.setting.reference.window
        states = np.empty_like(patches, shape=(2 * self.inputs, patches.shape[1]))
        mean = np.zeros_like(patches[0]) if self.setting.extremes else patches[0]
        # Taking the first sample off first leaves a flat patch exactly zero.
        detail = np.subtract(patches, mean, out=states[self.inputs :])
        if not self.setting.extremes:
            rest = detail.mean(axis=0) if window is None else window[:, 0] @ detail / window.sum()
            detail -= rest
            mean = mean + rest
        if window is not None:
            detail *= window
        norm = np.sqrt(np.einsum("sp,sp->p", detail, detail))  # c sqrt(N)
        detail /= np.where(norm > 0, 2 * norm, 1)
        constant = ((norm > 0) / (2 * math.sqrt(self.inputs))).astype(states.dtype)
        np.add(constant, detail, out=states[: self.inputs])
        np.subtract(constant, detail, out=detail)
        gain = norm * (self.outputs / math.sqrt(self.inputs))
        return Encoded(states, gain, mean, mean)

    def decode(self, encoded: Encoded, shares: Array) -> Array:
        samples = shares[0] - shares[1]
        samples *= encoded.gain
        samples += self.baseline(encoded)
        return samples

    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Array) -> Array:
        """gain^2 (f0 + f1 - (f0 - f1)^2), and more after a correction."""
        f0, f1 = frequencies.shares
        spread = frequencies.product(_SIGNS, _SIGNS) if frequencies.corrected else f0 + f1
        difference = f0 - f1
        spread -= np.square(difference, out=difference)
        if frequencies.corrected:  # rounding may leave it just below zero
            np.maximum(spread, 0, out=spread)
        spread *= encoded.gain**2
        return spread

    def least_squared_stderr(self, encoded: Encoded, counts: Array, variance: Array) -> Array:
        """The constant c reaches every output, so only chance leaves one with hardly any shots."""
        return pooled_variance(counts, variance)

    def sure_shots(self, encoded: Encoded, tolerance: float) -> Array:
        """f0 + f1 sums to at most 1 over the outputs."""
        return np.ceil(np.square(encoded.gain, dtype=float) / (self.outputs * tolerance))

    def first_shots(self, encoded: Encoded, tolerance: float) -> Array:
        """All that are needed, or under a filter those that are sure to be.

        Rejected shots add no noise, and a filter is only sure to accept the constant's half.
        """
        sure = self.sure_shots(encoded, tolerance)
        return sure if encoded.passing is None else np.ceil(sure * encoded.passing / 2)

    def guess_shares(self, encoded: Encoded, patches: Array) -> Array:
        """(c + y)^2 and (c - y)^2 for the reference y. Block methods also keep what y lacks."""
        difference = self.reference_levels(encoded, patches)
        even = (1 if encoded.passing is None else encoded.passing) / self.outputs
        both = (even + difference**2 / even) / 2
        if not self.setting.reference.smooth:
            both += (1 - both.sum(axis=0)) / self.outputs
        return np.stack([both + difference, both - difference]) / 2

    def baseline(self, encoded: Encoded) -> Array:
        """The mean, under the window if there is one."""
        window = self.setting.reference.out_window
        return encoded.offset if window is None else encoded.offset * window
