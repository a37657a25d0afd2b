"""One value qubit reads a signed amplitude by interference, as a balanced homodyne detector does.

With d a patch less its mean (its *detail*), c the RMS of d, and the other symbols as in `base`:

    state    = (|0> (c + d) + |1> (c - d)) / (2 c sqrt(N))
    gain     = r N c
    output   = mean + gain (f0 - f1)
    variance = gain^2 (f0 + f1 - (f0 - f1)^2) / M

f0 and f1 belong to one output, with the value qubit at 0 and at 1. The constant c passes every
method unchanged, and (c + y)^2 - (c - y)^2 = 4 c y is linear in the resampled detail y.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Patches, PerPatch, Shares, Shots
from qfres_cli.core.signals import Source
from qfres_cli.encodings.base import Encoded, Encoding, Frequencies, Setting, pooled_variance
from qfres_cli.methods.stages import ValueRegister

_SIGNS = np.array([[1.0], [-1.0]])
"""The weights of the two branches in f0 - f1, for `Frequencies.product`."""


class Balanced(Encoding):
    """Suits every method. It needs no headroom and never loses a sign."""

    linear = True
    reading_formula = "(p0 - p1)"

    def __init__(self, setting: Setting, source: Source) -> None:
        super().__init__(setting, source)
        self.classical_values = 1 if setting.extremes else 2  # c, and any mean that is subtracted

    @classmethod
    def value_register(cls, source: Source) -> ValueRegister:
        return ValueRegister(qubits=1)

    def encode(self, patches: Patches) -> Encoded:
        """Under a window, the mean is weighted by it, and d is faded by it."""
        n_patches = patches.shape[1]
        states = np.empty_like(patches, shape=(2 * self.inputs, n_patches))
        zero_branch = states[: self.inputs]
        one_branch = states[self.inputs :]

        # To save a copy of the chunk, d is worked out where the second branch will be.
        detail = one_branch
        mean = self._subtract_mean(patches, out=detail)
        window = self.setting.reference.window
        if window is not None:
            detail *= window

        norm = np.sqrt(np.einsum("sp,sp->p", detail, detail))  # c sqrt(N)
        has_state = norm > 0
        detail /= np.where(has_state, 2 * norm, 1)
        constant = np.where(has_state, 1 / (2 * math.sqrt(self.inputs)), 0).astype(states.dtype)
        np.add(constant, detail, out=zero_branch)
        np.subtract(constant, detail, out=one_branch)

        gain = norm * (self.outputs / math.sqrt(self.inputs))
        return Encoded(states=states, gain=gain, offset=mean, centre=mean)

    def _subtract_mean(self, patches: Patches, out: Patches) -> PerPatch:
        """Write each patch less its mean to `out`, and return the means."""
        if self.setting.extremes:  # --offset global subtracts nothing
            out[...] = patches
            return np.zeros_like(patches[0])

        # Taking the first sample off first leaves a flat patch exactly zero.
        first_sample = patches[0]
        np.subtract(patches, first_sample, out=out)

        remaining_mean = self._mean(out)
        out -= remaining_mean
        return first_sample + remaining_mean

    def _mean(self, patches: Patches) -> PerPatch:
        """Each patch's mean, weighted by the window if there is one."""
        window = self.setting.reference.window
        if window is None:
            return patches.mean(axis=0)
        return window[:, 0] @ patches / window.sum()

    def decode(self, encoded: Encoded, shares: Shares) -> Outputs:
        samples = shares[0] - shares[1]
        samples *= encoded.gain
        samples += self.baseline(encoded)
        return samples

    def baseline(self, encoded: Encoded) -> Array:
        """The mean, under the window if there is one."""
        window = self.setting.reference.out_window
        if window is None:
            return encoded.offset
        return encoded.offset * window

    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Shots) -> Outputs:
        """gain^2 (f0 + f1 - (f0 - f1)^2), and more after a correction."""
        f0, f1 = frequencies.shares

        # This runs for every output in every pass, so it works in place from the mean square on.
        variance = frequencies.product(_SIGNS, _SIGNS) if frequencies.corrected else f0 + f1
        readings = f0 - f1
        variance -= np.square(readings, out=readings)

        if frequencies.corrected:  # rounding may leave it just below zero
            np.maximum(variance, 0, out=variance)
        variance *= encoded.gain**2
        return variance

    def first_shots(self, encoded: Encoded, tolerance: float) -> Shots:
        """All that are needed, or under a filter those that are sure to be.

        Rejected shots add no noise, and a filter is only sure to accept the constant's half.
        """
        worst_case = self.sure_shots(encoded, tolerance)
        if encoded.passing is None:
            return worst_case
        return np.ceil(worst_case * encoded.passing / 2)

    def sure_shots(self, encoded: Encoded, tolerance: float) -> Shots:
        """f0 + f1 sums to at most 1 over the outputs."""
        summed_variance = np.square(encoded.gain, dtype=float)
        return np.ceil(summed_variance / (self.outputs * tolerance))

    def guess_shares(self, encoded: Encoded, patches: Patches) -> Shares:
        """(c + y)^2 and (c - y)^2, normalised, for the reference's y."""
        difference = self.reference_readings(encoded, patches)  # f0 - f1
        passing = 1 if encoded.passing is None else encoded.passing
        even_share = passing / self.outputs
        total = (even_share + difference**2 / even_share) / 2  # f0 + f1

        if not self.setting.reference.smooth:
            # A block method rejects no shot. The detail that y lacks is spread over the outputs.
            total += (1 - total.sum(axis=0)) / self.outputs
        return np.stack([total + difference, total - difference]) / 2

    def least_squared_stderr(self, encoded: Encoded, counts: Array, variance: Outputs) -> Outputs:
        """The constant c reaches every output, so only chance leaves one with hardly any shots."""
        return pooled_variance(counts, variance)
