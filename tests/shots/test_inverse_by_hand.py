"""The `inverse` sampler against a plain twin, which follows its docstrings one number at a time.

The twin shares no code or constant with the sampler, and takes its quantiles from SciPy.
"""

import math

import numpy as np
import pytest
from scipy import special, stats

from qfres_cli.shots import inverse, inverse_numpy

WRAP = 2**64
AREA = 0.00122697


def step_of(prime):
    """The first 64 bits of the fraction of its square root, made odd."""
    return math.isqrt(prime * WRAP**2) % WRAP | 1


PATCH, PASS, NODE, HEIGHT, RADIUS, ANGLE = map(step_of, [2, 3, 5, 7, 11, 13])


def hashed(number):
    number %= WRAP
    number = (number ^ number >> 30) * 0xBF58476D1CE4E5B9 % WRAP
    number = (number ^ number >> 27) * 0x94D049BB133111EB % WRAP
    return number ^ number >> 31


def ziggurat():
    widths = [9.0]
    floors = [0.0]
    for box in range(1024):
        floors.append(floors[box] + AREA / widths[box])
        widths.append(math.sqrt(-2 * math.log(min(floors[box + 1], 1))))
    return widths, floors


WIDTHS, FLOORS = ziggurat()


def normal(place):
    bits = hashed(place)
    signed = bits if bits < 2**63 else bits - WRAP
    box = bits % 1024
    w = signed * (WIDTHS[box] / 2**63)
    if abs(w) < WIDTHS[box + 1]:
        return w

    def uniform(step):
        return (hashed(bits + step) + 0.5) / WRAP

    if FLOORS[box] + uniform(HEIGHT) * (AREA / WIDTHS[box]) < math.exp(-w * w / 2):
        return w
    radius = min(math.sqrt(-2 * math.log(uniform(RADIUS))), 9)
    return radius * math.cos(2 * math.pi * uniform(ANGLE))


def patch_counts(probabilities, shots, place):
    weights = [probability + 1e-300 for probability in probabilities]
    parents = {}
    chances = {}
    n_outcomes = len(weights)
    while n_outcomes > 1:
        n_kept = math.ceil(n_outcomes / 2)
        for outcome in range(n_kept, n_outcomes):
            parent = outcome - n_kept
            weights[parent] += weights[outcome]
            parents[outcome] = parent
            chances[outcome] = weights[outcome] / weights[parent]
        n_outcomes = n_kept

    counts = [shots]
    for outcome in range(1, len(weights)):
        parent = parents[outcome]
        u = special.ndtr(normal(place + outcome * NODE))
        counts.append(int(stats.binom.ppf(u, counts[parent], chances[outcome])))
        counts[parent] -= counts[outcome]
    return counts


def test_the_normal_numbers_are_the_twins():
    expected = [normal(place) for place in range(5000)]  # about 24 lie at the edge of a box
    actual = inverse_numpy.normals(np.arange(5000, dtype=np.uint64))
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("n_outcomes", [2, 5, 12])
def test_the_counts_of_two_passes_are_the_twins(random, n_outcomes):
    probabilities = random.random((n_outcomes, 30)) ** 3
    shots = np.geomspace(1, 10**6, 30).astype(np.int64)
    key = sum(hashed(byte * PASS + index * NODE) for index, byte in enumerate(b"42 0 17"))

    draw = inverse.draws(42, (0, 17), probabilities)
    for pass_number in (1, 2):
        counts = draw(slice(None), shots)
        for patch in range(30):
            place = key + patch * PATCH + pass_number * PASS
            expected = patch_counts(probabilities[:, patch], int(shots[patch]), place)
            assert counts[:, patch].tolist() == expected
