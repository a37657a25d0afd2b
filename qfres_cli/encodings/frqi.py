"""The flexible representation of quantum images (Le, Dong and Hirota): a sample is an angle.

With t running from 0 at the bottom of the scale to pi/2 at its top:

    state = sum_j (cos t_j |0> + sin t_j |1>) |j> / sqrt(N),    gain = full scale / (pi/2)
    output = low + gain atan2(sqrt(f1), sqrt(f0)),    variance = gain^2 / 4n

n is the shots that reached the output. A block is averaged in sin^2 t, which is a circuit error.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import Source
from qfres_cli.encodings import root_counts
from qfres_cli.encodings.base import PLENTY, Encoded, Frequencies, Setting
from qfres_cli.encodings.positional import Positional
from qfres_cli.methods.stages import ValueRegister

_ZERO, _ONE = np.eye(2)[..., None]
_LEAST_SHOTS = 16
"""For each output in a first round, so that about one position in ten million is not reached."""


def _angle(squared_sine: Array) -> Array:
    return np.arcsin(np.sqrt(squared_sine))


class Frqi(Positional):
    """One value qubit. Samples outside the nominal range are clipped to it."""

    level_formula = "atan2(sqrt(p1), sqrt(p0))"

    def __init__(self, setting: Setting, source: Source) -> None:
        super().__init__(setting, source)
        # The sample at the angle 0, and the distance to that at pi/2.
        self.scale = [float(self.low), float(self.full_scale)]
        self.reliable_shots = PLENTY * self.outputs

    @classmethod
    def value_register(cls, source: Source) -> ValueRegister:
        return ValueRegister(1, uniform=True)

    def encode(self, patches: Array) -> Encoded:
        gain, low = self.full_scale / (math.pi / 2), self.low
        angles = ((patches - low) / gain).clip(0, math.pi / 2)
        states = np.stack([np.cos(angles), np.sin(angles)]) / math.sqrt(self.inputs)
        return self.encoded(states, gain, low)

    def read(self, encoded: Encoded, shares: Array) -> Array:
        cosine, sine = np.sqrt(np.maximum(shares, 0))
        return encoded.offset + encoded.gain * np.arctan2(sine, cosine)

    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Array) -> Array:
        """Near black or white, t is the root of the rarer count over sqrt(n)."""
        shares, missing = frequencies.shares, self.unreached(frequencies.shares)
        reach = np.where(missing, 1, shares.sum(axis=0))
        if frequencies.corrected:
            zeros, ones = frequencies.product(_ZERO, _ZERO), frequencies.product(_ONE, _ONE)
            # A share that is lost in its own noise counts as being of that size.
            noise = np.sqrt(np.maximum(np.stack([zeros, ones]), 0) / np.maximum(shots, 1))
            sizes = np.maximum(shares, noise) + missing
            # An outcome that never came has neither a share nor noise, and adds no variance.
            f0, f1 = np.where(sizes > 0, sizes, 1)
            spread = f1 / f0 * zeros + f0 / f1 * ones - 2 * frequencies.product(_ZERO, _ONE)
            spread = np.where((sizes > 0).all(axis=0), np.maximum(spread, 0), 0)
            spread /= 4 * reach**2
        else:
            spread = root_counts.error_by_count(shares.min(axis=0) * shots) / reach
        spread *= encoded.gain**2
        if missing.any():
            return np.where(missing, shots * self.guessing_variance(encoded, shares), spread)
        return spread

    def corrected_stderr(self, encoded: Encoded, frequencies: Frequencies, shots: Array) -> Array:
        """The noise of the ratio sin^2 t = f1 / (f0 + f1), taken through to the angle t."""
        f0, f1 = np.maximum(frequencies.shares, 0)
        reach = np.maximum(f0 + f1, 1 / shots)
        ratio = f1 / reach
        # A change in the shares moves the ratio by ((1 - ratio) df1 - ratio df0) / reach.
        at_one_shot = (
            (1 - ratio) ** 2 * frequencies.product(_ONE, _ONE)
            + ratio**2 * frequencies.product(_ZERO, _ZERO)
            - 2 * ratio * (1 - ratio) * frequencies.product(_ZERO, _ONE)
        )
        deviation = np.sqrt(np.maximum(at_one_shot, 0) / shots) / reach
        return encoded.gain * root_counts.stderr_near_ends(_angle, ratio, deviation)

    def first_shots(self, encoded: Encoded, tolerance: float) -> Array:
        """All that large counts need, and 1% more."""
        each = np.maximum(encoded.gain**2 / (4 * tolerance), _LEAST_SHOTS)
        return np.ceil(each * self.outputs * 1.01)
