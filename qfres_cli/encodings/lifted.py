"""What the probability and amplitude encodings share: samples are lifted to be non-negative.

A measurement cannot tell a sign, so an offset is subtracted first. An output is then

    offset + gain * reading

where the reading is f or sqrt(f), and the gain is the one number that restores the patch's size.

The offset is the patch's least sample, or with --offset global one number for the whole signal. A
smooth method can undershoot that, so the offset is lowered further by the encoding's headroom.
"""

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Patches, PerPatch, Shares, Shots, States
from qfres_cli.core.signals import Source
from qfres_cli.encodings.base import Encoded, Encoding, Frequencies, Setting

ONE_BRANCH = np.ones((1, 1))
"""The weights for `Frequencies.product` where there is no value register."""


class Lifted(Encoding):
    """An encoding with no value register."""

    power: ClassVar[Literal[1, 2]]
    """A frequency is its reading to this power."""

    def __init__(self, setting: Setting, source: Source) -> None:
        super().__init__(setting, source)
        if setting.extremes:
            self.classical_values = 1  # the gain, as all patches share the rest
        elif setting.reference.window is None:
            self.classical_values = 2  # the gain and the offset
        else:
            self.classical_values = 3  # and the centre that the window fades to

    @abstractmethod
    def normalise(self, lifted: Patches) -> tuple[States, PerPatch]:
        """The states and gains of non-negative patches, which are overwritten to save a copy."""

    @abstractmethod
    def reading_variance(self, frequencies: Frequencies, shots: Shots) -> Outputs:
        """M times the mean squared error of each reading, as a new array."""

    def readings(self, shares: Array) -> Array:
        """What the gain multiplies, from frequencies of any shape."""
        if self.power == 1:
            return shares
        return np.sqrt(np.maximum(shares, 0))

    def encode(self, patches: Patches) -> Encoded:
        """Subtract each patch's offset, fade its ends towards its centre, and normalise it."""
        window = self.setting.reference.window
        offset, centre = self._offset_and_centre(patches)

        if window is None:
            lifted = patches - offset
        else:
            lifted = (patches - centre) * window + (centre - offset)
        if window is not None or self.setting.extremes is not None:
            np.maximum(lifted, 0, out=lifted)  # rounding may have left a sample just below

        states, gain = self.normalise(lifted)
        return Encoded(states=states, gain=gain, offset=offset, centre=centre)

    def _offset_and_centre(self, patches: Patches) -> tuple[PerPatch, PerPatch]:
        """What is subtracted from each patch, and what a window fades it to."""
        extremes = self.setting.extremes
        if extremes is None:
            low = patches.min(axis=0)
            if self.headroom <= 1 and self.setting.reference.window is None:
                return low, low  # nothing needs the maxima, which would take another pass
            high = patches.max(axis=0)
        else:
            n_patches = patches.shape[1]
            low = np.full(n_patches, extremes[0], patches.dtype)
            high = np.full(n_patches, extremes[1], patches.dtype)

        centre = (low + high) / 2
        undershoot = (self.headroom - 1) * (high - low) / 2
        offset = low - undershoot
        if extremes is not None:
            offset = np.minimum(offset, 0)  # the paper subtracts nothing from non-negative data
        return offset, centre

    def decode(self, encoded: Encoded, shares: Shares) -> Outputs:
        samples = self.readings(shares[0]) * encoded.gain
        samples += self.baseline(encoded)
        return samples

    def without_shots(self, encoded: Encoded) -> Array:
        """As if all outcomes were equally likely."""
        even_share = np.array(1 / self.outputs)
        reading = float(self.readings(even_share))
        return reading * encoded.gain + self.baseline(encoded)

    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Shots) -> Outputs:
        variance = self.reading_variance(frequencies, shots)
        variance *= encoded.gain**2
        return variance

    def guess_shares(self, encoded: Encoded, patches: Patches) -> Shares:
        shares = self.reference_readings(encoded, patches) ** self.power
        return shares.clip(0, 1)[None]
