"""The ways in which a simulator draws shots, and the seeds that stand for them.

Version 0.1.0 drew its seeds below 2^32, and its shots with NumPy's sampler. So a seed names its
sampler: that way every report's seed repeats its run by itself.
"""

import os

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.shots.counts import multinomial
from qfres_cli.shots.policies import Draw

SAMPLERS = ("inverse", "numpy")
_INVERSE_SEEDS = range(2**52, 2**52 + 2**32)
"""JSON's readers still hold these exactly, as doubles."""


def fresh_seed(sampler: str | None) -> int:
    """A seed for a run that was given none. It names `sampler`, or else `inverse`."""
    return int.from_bytes(os.urandom(4)) + (0 if sampler == "numpy" else _INVERSE_SEEDS.start)


def sampler_of(seed: int) -> str:
    """The sampler that a seed names."""
    return "inverse" if seed in _INVERSE_SEEDS else "numpy"


def draws(sampler: str, seed: int, stream: tuple[int, ...], probabilities: Array) -> Draw:
    """Shots from (outcomes, patches) probabilities, with a random stream of their own."""
    if sampler == "inverse":
        from qfres_cli.shots import inverse

        return inverse.draws(seed, stream, probabilities)
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
    return lambda which, shots: multinomial(random, shots, probabilities[:, which])
