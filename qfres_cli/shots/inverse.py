"""The `inverse` sampler: multinomial counts whose random numbers depend only on their place.

NumPy draws by rejection from one stream, so one rounding difference shifts the random numbers of
every later patch. Here each count is a quantile at a random number of its own. A patch's counts
then depend on no other patch, and on no order of the work. Seeds in users' reports rely on every
detail of the four steps below. All integers in steps 2 and 3 have 64 bits, and wrap around.

1. The tree. A patch's m outcomes have the weights probability + 1e-300, as doubles. While m > 1,
   let kept = ceil(m / 2), and fold each outcome j from kept to m - 1 onto its parent i = j - kept:

       sum = weight_i + weight_j,    p_j = weight_j / sum,    q_j = weight_i / sum,
       weight_i = sum

   Then go on with m = kept. Five outcomes fold as 3 -> 0 and 4 -> 1, then 2 -> 0, then 1 -> 0.

2. The places. Write the seed and the stream's numbers in decimal, with a space between them. With
   byte_i the ASCII code at index i of that text, and all indices counted from 0:

       key = sum over i of scramble(byte_i PASS + i NODE)
       place_j = key + patch PATCH + pass PASS + j NODE

   `patch` is the column of the probabilities. `pass` is 1 the first time that this patch gets any
   shots, 2 the second time, and so on. j is an outcome, and so a node of the tree. `places.py` has
   `scramble`, and the constants `PATCH_STEP`, `PASS_STEP` and `NODE_STEP`.

3. The normal numbers. `inverse_numpy.normals` turns place_j into a standard normal number w_j.

4. The counts. Outcome 0 starts with all shots. For j = 1, 2, ... in turn, outcome j takes from its
   parent the binomial quantile at w_j, for the parent's present count as n and for p_j and q_j.
   The module `binomial` defines that quantile.

A chain of such conditional binomials has exactly the multinomial distribution. For speed,
patches are drawn in blocks, and those that get no shots may be left out. Neither changes a count.

Steps 1, 3 and 4 have two implementations, or *twins*. `_inverse.c` is several times quicker, and
releases Python's lock so that threads can draw side by side. `inverse_numpy.py` takes its place
where it could not be built.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from qfres_cli.core.arrays import Array, Counts, PerPatch, Probabilities, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.shots.counts import TOO_MANY_TO_PICK
from qfres_cli.shots.places import PASS_STEP, first_places

INSTRUCTION_SETS = ("AVX-512", "AVX2", "baseline")
"""Those for which the C is compiled, from the quickest down. Any processor runs the last."""


@frozen
class Implementation:
    """The twin in NumPy, or the one in C with one set of instructions."""

    name: str
    """What `qfres backends` calls it."""

    share_out: Callable[[Probabilities, Shots, PerPatch, Counts], None]
    """Steps 1, 3 and 4. `_inverse.pyi` describes the arguments."""


def in_numpy() -> Implementation:
    """The twin that needs no compiler."""
    from qfres_cli.shots import inverse_numpy  # its tables take milliseconds to build

    return Implementation("NumPy", inverse_numpy.share_out)


def compiled() -> list[Implementation]:
    """The versions of the C that this processor runs, the quickest first, if it was built."""
    try:
        from qfres_cli.shots import _inverse
    except ImportError:
        return []

    def version(instructions: str) -> Implementation:
        def share_out(
            probabilities: Probabilities, shots: Shots, places: PerPatch, counts: Counts
        ) -> None:
            _inverse.share_out(probabilities, shots, places, counts, instructions)

        return Implementation(f"compiled C, with {instructions} instructions", share_out)

    return [version(name) for name in INSTRUCTION_SETS if _inverse.can_run(name)]


@cache
def quickest() -> Implementation:
    """The twin that runs use."""
    versions = compiled()
    return versions[0] if versions else in_numpy()


def draws(
    seed: int, stream: tuple[int, ...], probabilities: Probabilities
) -> Callable[[Array | slice, Shots], Counts]:
    """A `policies.Draw` for the patches of one chunk.

    Args:
        seed: The run's seed, of any size.
        stream: Numbers that tell this draw from the run's others.
        probabilities: A column need not add up to 1.

    Returns:
        A function that takes some patches and their shots. Each call gives new counts.
    """
    return _Draw(probabilities, first_places(seed, stream, probabilities.shape[1]))


class _Draw:
    """A chunk's probabilities, and how far each of its patches has come in its passes."""

    def __init__(self, probabilities: Probabilities, places: PerPatch) -> None:
        self._probabilities = probabilities
        self._places = places

    def __call__(self, patches: Array | slice, shots: Shots) -> Counts:
        if np.count_nonzero(shots) >= TOO_MANY_TO_PICK * len(shots):
            return self._draw_all(patches, shots)

        busy = np.flatnonzero(shots)
        patch_numbers = np.arange(len(self._places))[patches]
        counts = np.zeros((len(self._probabilities), len(shots)), np.int64)
        counts[:, busy] = self._draw_all(patch_numbers[busy], shots[busy])
        return counts

    def _draw_all(self, patches: Array | slice, shots: Shots) -> Counts:
        """The counts of these patches, even of those that get no shots."""
        shots = np.ascontiguousarray(shots, np.int64)

        # Only a patch that gets shots moves on to its next pass. The first case is just quicker.
        if shots.all():
            self._places[patches] += PASS_STEP
        else:
            self._places[patches] += (shots > 0) * PASS_STEP
        places = np.ascontiguousarray(self._places[patches])

        if isinstance(patches, slice):
            probabilities = self._probabilities[:, patches]
        else:
            probabilities = self._probabilities.take(patches, axis=1)  # quicker than indexing

        counts = np.empty((len(probabilities), len(shots)), np.int64)
        quickest().share_out(probabilities, shots, places, counts)
        return counts
