"""Made-up patches, whose ideal outcomes are known, for a device's noise to be learned from.

Noise is only nearly a linear map of the outcomes, so the fit is best for states like those that it
saw. These look like pieces of pictures and sound: slopes, waves, edges and some texture.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array

_SEED = 0
"""The patches are the same in every run, so that --exact has one answer."""
_SLOPES = (1.0, 3.0)
"""A patch's amplitudes fall as frequency^-slope. Photographs have about 1, their details more."""
_STEEPNESS = (0.3, 5.0)
"""Of the curve that a patch goes through: the least leaves it as it is, the most makes an edge."""


def calibration_patches(sides: tuple[int, ...], count: int, low: float, high: float) -> Array:
    """Patches of these sides as (samples, count), each over its own part of `low` to `high`."""
    random = np.random.default_rng(_SEED)
    if math.prod(sides) == 1:
        # A single sample has no pattern to scale, only a value.
        return random.uniform(low, high, (1, count))

    patches = np.stack([_field(sides, random) for _ in range(count)], axis=1)
    patches = (patches - patches.mean(axis=0)) / patches.std(axis=0)
    steepness = np.exp(random.uniform(math.log(_STEEPNESS[0]), math.log(_STEEPNESS[1]), count))
    patches = np.arctan(steepness * (patches - random.uniform(-1, 1, count)))
    patches = (patches - patches.min(axis=0)) / np.ptp(patches, axis=0)
    bottom, top = np.sort(random.uniform(low, high, (2, count)), axis=0)
    return bottom + (top - bottom) * patches


def _field(sides: tuple[int, ...], random: np.random.Generator) -> Array:
    """A flattened sum of waves, cut from a field twice as large so that it does not wrap round."""
    shape = [2 * side for side in sides]
    cycles = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij", sparse=True)
    frequency = np.sqrt(1 + sum(along**2 for along in cycles))
    spectrum = np.fft.fftn(random.normal(size=shape)) * frequency ** -random.uniform(*_SLOPES)
    return np.fft.ifftn(spectrum).real[tuple(map(slice, sides))].reshape(math.prod(sides))
