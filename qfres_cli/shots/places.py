"""The places of the `inverse` sampler's random numbers: step 2 in `inverse.py`.

A place is a 64-bit number that stands for one binomial of one pass of one patch. Scrambling it
gives that binomial's random bits, so no generator has to be stepped through in order.
"""

import numpy as np

from qfres_cli.core.arrays import Array, PerPatch

# Each step is the first 64 bits of the fraction of a prime's square root, with the last bit set.
# They are unrelated, so that different places hardly ever meet, and odd, so that their multiples
# do not repeat. The last three are for `inverse_numpy._settle_edges`.
PATCH_STEP = np.uint64(0x6A09E667F3BCC909)  # the root of 2
PASS_STEP = np.uint64(0xBB67AE8584CAA73B)  # of 3
NODE_STEP = np.uint64(0x3C6EF372FE94F82B)  # of 5
HEIGHT_STEP = 0xA54FF53A5F1D36F1  # of 7
RADIUS_STEP = 0x510E527FADE682D1  # of 11
ANGLE_STEP = 0x9B05688C2B3E6C1F  # of 13


def first_places(seed: int, stream: tuple[int, ...], n_patches: int) -> PerPatch:
    """Each patch's place before its first pass, for j = 0. The seed may have any size."""
    text = " ".join(str(number) for number in (seed, *stream))
    letters = np.array(list(text.encode()), np.uint64)
    indices = np.arange(len(letters), dtype=np.uint64)
    key = scramble(letters * PASS_STEP + indices * NODE_STEP).sum()

    places = np.arange(n_patches, dtype=np.uint64)
    places *= PATCH_STEP
    places += key
    return places


def scramble(numbers: Array) -> Array:
    """Turn each unsigned 64-bit number into 64 random bits, in place.

    This is the mixing function of SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom
    number generators", 2014), with the shifts and factors of Stafford's variant 13. For speed, one
    buffer serves all three shifts.
    """
    shifted = numbers >> 30
    numbers ^= shifted
    numbers *= 0xBF58476D1CE4E5B9
    numbers ^= np.right_shift(numbers, 27, out=shifted)
    numbers *= 0x94D049BB133111EB
    numbers ^= np.right_shift(numbers, 31, out=shifted)
    return numbers
