"""The ways in which a simulator draws shots, and the seeds that stand for them.

The `numpy` sampler is `counts.multinomial`, and the `inverse` sampler is the module of that name.
They give different counts for one seed. Reports of version 0.1.0 name no sampler: their seeds are
below 2^32, and their shots are NumPy's. So the sampler is chosen from the seed's value, and the
seed in any report is enough to repeat its run.
"""

import os

import numpy as np

from qfres_cli.core.arrays import Array, Counts, Probabilities, Shots
from qfres_cli.shots import inverse
from qfres_cli.shots.counts import multinomial
from qfres_cli.shots.policies import Draw

SAMPLERS = ("inverse", "numpy")
"""The values of --sampler."""

_INVERSE_SEEDS = range(2**52, 2**52 + 2**32)
"""Far above any seed that people type, but below 2^53, so that JSON's readers hold them exactly."""


def fresh_seed(sampler: str | None) -> int:
    """A random seed that stands for `sampler`, or for `inverse` if that is None."""
    random_bits = int.from_bytes(os.urandom(4))
    if sampler == "numpy":
        return random_bits
    return _INVERSE_SEEDS.start + random_bits


def sampler_of(seed: int) -> str:
    """The sampler that a seed stands for."""
    return "inverse" if seed in _INVERSE_SEEDS else "numpy"


def draws(sampler: str, seed: int, stream: tuple[int, ...], probabilities: Probabilities) -> Draw:
    """A function that takes shots from these probabilities, and gives new counts at each call.

    Args:
        sampler: One of `SAMPLERS`.
        seed: The run's seed.
        stream: Numbers that tell this draw from the run's others, such as its chunk's number.
            Different streams have independent random numbers.
        probabilities: A column need not add up to 1.
    """
    if sampler == "inverse":
        return inverse.draws(seed, stream, probabilities)

    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))

    def draw(patches: Array | slice, shots: Shots) -> Counts:
        return multinomial(generator, shots, probabilities[:, patches])

    return draw
