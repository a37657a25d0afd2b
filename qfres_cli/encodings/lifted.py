"""What the probability and amplitude encodings share: samples lifted above a floor.

Neither can read a sign, so the floor is subtracted first. An output is then

    floor + gain * level(f)

where the level is f or sqrt(f), and the gain is the one number that restores the patch's size.
"""

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import Source
from qfres_cli.encodings.base import Encoded, Encoding, Frequencies, Setting

ONE_BRANCH = np.ones((1, 1))


class Lifted(Encoding):
    """An encoding with no value register."""

    power: ClassVar[Literal[1, 2]]
    """A frequency is its level to this power."""

    def __init__(self, setting: Setting, source: Source) -> None:
        super().__init__(setting, source)
        # The gain, and unless all patches share them, the floor and a window's centre.
        own = 2 if setting.reference.window is None else 3
        self.classical_values = 1 if setting.extremes else own

    @abstractmethod
    def normalise(self, lifted: Array) -> tuple[Array, Array]:
        """The states and gains of non-negative patches, which may be overwritten."""

    def levels(self, shares: Array) -> Array:
        """What the gain multiplies, from frequencies."""
        return shares if self.power == 1 else np.sqrt(np.maximum(shares, 0))

    @abstractmethod
    def level_variance(self, frequencies: Frequencies, shots: Array) -> Array:
        """M times the mean squared error of each level."""

    def encode(self, patches: Array) -> Encoded:
        """Subtract each patch's floor, fade its ends towards its centre, and normalise it."""
        extremes, window = self.setting.extremes, self.setting.reference.window
        if extremes is None:
            low, high = patches.min(axis=0), None
            if self.headroom > 1 or window is not None:
                high = patches.max(axis=0)
        else:
            low, high = (np.full(patches.shape[1], end, patches.dtype) for end in extremes)
        floor = centre = low
        if high is not None:
            centre = (low + high) / 2
            floor = low - (self.headroom - 1) * (high - low) / 2
        if extremes is not None:
            floor = np.minimum(floor, 0)  # the paper subtracts nothing from non-negative data
        if window is None:
            lifted = patches - floor
        else:
            lifted = (patches - centre) * window + (centre - floor)
        if window is not None or extremes is not None:
            np.maximum(lifted, 0, out=lifted)  # rounding may have left a sample just below
        return Encoded(*self.normalise(lifted), floor, centre)

    def decode(self, encoded: Encoded, shares: Array) -> Array:
        samples = self.levels(shares[0]) * encoded.gain
        samples += self.baseline(encoded)
        return samples

    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Array) -> Array:
        spread = self.level_variance(frequencies, shots)
        spread *= encoded.gain**2
        return spread

    def guess_shares(self, encoded: Encoded, patches: Array) -> Array:
        return (self.reference_levels(encoded, patches) ** self.power).clip(0, 1)[None]

    def without_shots(self, encoded: Encoded) -> Array:
        """As if all outcomes were equally likely."""
        level = float(self.levels(np.array(1 / self.outputs)))
        return level * encoded.gain + self.baseline(encoded)
