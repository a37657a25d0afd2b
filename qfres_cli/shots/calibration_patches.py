"""Make up the patches that become the calibration states of --calibrate.

A device's noise is only nearly a linear map of the outcomes, so the fit in `calibration.py` is best
for states like those that it saw. These patches therefore look like pieces of pictures and sound:
slopes, waves, edges and some texture. Of the user's file they know only the range of its samples.

Each starts as random waves whose amplitudes fall with their frequency. An S-shaped curve then
sharpens it more or less, and it is scaled to a random part of the range.

The order of the random draws decides the patches, and so the samples that a seed gives.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array, Patches

_SEED = 0
"""The patches are the same in every run, so that --exact has one answer."""

_SPECTRAL_SLOPES = (1.0, 3.0)
"""The range of b, where a patch's waves fall as frequency^-b. Photographs have about 1, and their
details more."""

_LEAST_STEEPNESS = 0.3
"""Of the S-shaped curve, for each standard deviation. This leaves a patch nearly as it is."""

_MOST_STEEPNESS = 5.0
"""This turns a slope into an edge."""


def calibration_patches(sides: tuple[int, ...], count: int, low: float, high: float) -> Patches:
    """Make up patches, which are the same for the same arguments.

    Args:
        sides: A patch's length along each axis.
        count: How many to make.
        low: The least sample of the source.
        high: Its greatest. Each patch spans a part of that range.
    """
    random = np.random.default_rng(_SEED)
    if math.prod(sides) == 1:
        # A single sample has no pattern to scale, only a value.
        return random.uniform(low, high, (1, count))

    waves = np.stack([_random_waves(sides, random) for _ in range(count)], axis=1)
    standardised = (waves - waves.mean(axis=0)) / waves.std(axis=0)

    log_steepness = random.uniform(math.log(_LEAST_STEEPNESS), math.log(_MOST_STEEPNESS), count)
    edge_at = random.uniform(-1, 1, count)  # within a standard deviation of the mean
    sharpened = np.arctan(np.exp(log_steepness) * (standardised - edge_at))

    from_0_to_1 = (sharpened - sharpened.min(axis=0)) / np.ptp(sharpened, axis=0)
    ends = random.uniform(low, high, (2, count))
    bottom, top = np.sort(ends, axis=0)
    return bottom + (top - bottom) * from_0_to_1


def _random_waves(sides: tuple[int, ...], random: np.random.Generator) -> Array:
    """One flattened patch of white noise whose high frequencies were weakened."""
    # A Fourier transform's field wraps round, so the patch is cut from one twice as large.
    shape = [2 * side for side in sides]
    white_noise = random.normal(size=shape)
    slope = random.uniform(*_SPECTRAL_SLOPES)

    cycles_by_axis = [np.fft.fftfreq(length, 1 / length) for length in shape]
    grids = np.meshgrid(*cycles_by_axis, indexing="ij", sparse=True)
    squared_cycles = sum(grid**2 for grid in grids)
    frequency = np.sqrt(1 + squared_cycles)  # the 1 keeps the constant term finite

    spectrum = np.fft.fftn(white_noise) * frequency**-slope
    field = np.fft.ifftn(spectrum).real
    corner = tuple(slice(side) for side in sides)
    return field[corner].reshape(math.prod(sides))
