"""The flexible representation of quantum images (Le, Dong and Hirota): a sample is an angle.

The angle t runs from 0 at the bottom of the scale to pi/2 at its top. With j a position, n the
shots that reached an output, and the other symbols as in `base`:

    state    = sum_j (cos t_j |0> + sin t_j |1>) |j> / sqrt(N)
    gain     = full scale / (pi/2)
    output   = low + gain atan2(sqrt(f1), sqrt(f0))
    variance = gain^2 / 4n

f0 and f1 belong to one output, with the value qubit at 0 and at 1. A block is averaged in sin^2 t
and not in t, which is a circuit error.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Patches, Shares, Shots
from qfres_cli.core.signals import Source
from qfres_cli.encodings import root_counts
from qfres_cli.encodings.base import PLENTY, SPARE_SHOTS, Encoded, Frequencies, Setting
from qfres_cli.encodings.positional import Positional
from qfres_cli.methods.stages import ValueRegister

_ONLY_F0 = np.array([[1.0], [0.0]])
"""The weights for `Frequencies.product` that pick f0."""

_ONLY_F1 = np.array([[0.0], [1.0]])
"""Those that pick f1."""

_LEAST_SHOTS = 16
"""A first pass has so many for each output. It misses one with the chance exp(-16), about 1e-7."""


class Frqi(Positional):
    """One value qubit. Samples outside the nominal range are clipped to it."""

    reading_formula = "atan2(sqrt(p1), sqrt(p0))"

    def __init__(self, setting: Setting, source: Source) -> None:
        super().__init__(setting, source)
        # The sample at the angle 0, and the distance to that at pi/2.
        self.scale = [float(self.low), float(self.full_scale)]
        self.reliable_shots = PLENTY * self.outputs

    @classmethod
    def value_register(cls, source: Source) -> ValueRegister:
        return ValueRegister(qubits=1, uniform=True)

    def encode(self, patches: Patches) -> Encoded:
        gain = self.full_scale / (math.pi / 2)
        angles = ((patches - self.low) / gain).clip(0, math.pi / 2)
        states = np.stack([np.cos(angles), np.sin(angles)]) / math.sqrt(self.inputs)
        return self.on_one_scale(states, gain=gain, offset=self.low)

    def read(self, encoded: Encoded, shares: Shares) -> Outputs:
        cosine, sine = np.sqrt(np.maximum(shares, 0))
        return encoded.offset + encoded.gain * np.arctan2(sine, cosine)

    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Shots) -> Outputs:
        shares = frequencies.shares
        unreached = self.unreached(shares)
        position_share = np.where(unreached, 1, shares.sum(axis=0))  # n / M

        if frequencies.corrected:
            variance = _corrected_spread(frequencies, shots, unreached)
            variance /= 4 * position_share**2
        else:
            # Near black or white, t is the root of the rarer count over sqrt(n).
            rarer_count = shares.min(axis=0) * shots
            variance = root_counts.error_by_count(rarer_count) / position_share
        variance *= encoded.gain**2

        if unreached.any():
            guessed = shots * self.guessing_variance(encoded, shares)
            return np.where(unreached, guessed, variance)
        return variance

    def first_shots(self, encoded: Encoded, tolerance: float) -> Shots:
        """All that large counts need, as the variance does not depend on the samples."""
        needed = encoded.gain**2 / (4 * tolerance)
        for_each_output = np.maximum(needed, _LEAST_SHOTS)
        return np.ceil(for_each_output * self.outputs * SPARE_SHOTS)

    def corrected_stderr(self, encoded: Encoded, frequencies: Frequencies, shots: Shots) -> Outputs:
        """The noise of s = sin^2 t = f1 / (f0 + f1), taken through to the angle t."""
        f0, f1 = np.maximum(frequencies.shares, 0)
        position_share = np.maximum(f0 + f1, 1 / shots)
        s = f1 / position_share

        # A change in the shares moves s by ((1 - s) df1 - s df0) / (f0 + f1).
        variance_at_one_shot = (
            (1 - s) ** 2 * frequencies.product(_ONLY_F1, _ONLY_F1)
            + s**2 * frequencies.product(_ONLY_F0, _ONLY_F0)
            - 2 * s * (1 - s) * frequencies.product(_ONLY_F0, _ONLY_F1)
        )
        deviation = np.sqrt(np.maximum(variance_at_one_shot, 0) / shots) / position_share
        return encoded.gain * root_counts.stderr_near_ends(_angle, s, deviation)


def _corrected_spread(frequencies: Frequencies, shots: Shots, unreached: Outputs) -> Outputs:
    """M times the variance of 2 (f0 + f1) t, for corrected shares.

    To first order, 2 (f0 + f1) dt = sqrt(f0 / f1) df1 - sqrt(f1 / f0) df0.
    """
    f0_square = frequencies.product(_ONLY_F0, _ONLY_F0)
    f1_square = frequencies.product(_ONLY_F1, _ONLY_F1)
    cross_term = frequencies.product(_ONLY_F0, _ONLY_F1)

    # A share that is lost in its own noise counts as being of that size.
    mean_squares = np.maximum(np.stack([f0_square, f1_square]), 0)
    noise = np.sqrt(mean_squares / np.maximum(shots, 1))
    sizes = np.maximum(frequencies.shares, noise)

    # An outcome that never came has neither a share nor noise, and adds no variance.
    both_came = (sizes > 0).all(axis=0) & ~unreached
    f0, f1 = np.where(both_came, sizes, 1)
    spread = f1 / f0 * f0_square + f0 / f1 * f1_square - 2 * cross_term
    return np.where(both_came, np.maximum(spread, 0), 0)


def _angle(squared_sine: Array) -> Array:
    return np.arcsin(np.sqrt(squared_sine))
