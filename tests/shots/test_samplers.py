"""The sampler is chosen from the seed's value, and the default one keeps patches apart."""

import weakref

import numpy as np
import pytest
from cases import CAMERA, CROP

from qfres_cli import downsample
from qfres_cli.shots import samplers

FIRST_INVERSE_SEED = 2**52


@pytest.mark.parametrize("sampler", [None, "inverse", "numpy"])
def test_a_drawn_seed_repeats_its_run_by_itself(sampler):
    first = downsample(CROP, sampler=sampler)
    assert first.report["options"]["sampler"] == (sampler or "inverse")
    again = downsample(CROP, seed=first.report["seed"])
    np.testing.assert_array_equal(again.samples, first.samples)


@pytest.mark.parametrize(
    ("seed", "sampler", "other"),
    [
        (FIRST_INVERSE_SEED - 1, "numpy", "inverse"),
        (FIRST_INVERSE_SEED, "inverse", "numpy"),
        (FIRST_INVERSE_SEED + 2**32 - 1, "inverse", "numpy"),
        (FIRST_INVERSE_SEED + 2**32, "numpy", "inverse"),
    ],
)
def test_a_seed_chooses_the_sampler_unless_one_is_named(seed, sampler, other):
    alone, same, different = (
        downsample(CROP, seed=seed, sampler=name, checkpoint="kept")
        for name in (None, sampler, other)
    )
    assert alone.report["options"]["sampler"] == sampler
    assert same.report["shots"]["reused"] > different.report["shots"]["reused"] == 0
    assert (alone.samples != different.samples).mean() > 0.5


@pytest.mark.parametrize("corner", [(0, 0), (200, 248)])
def test_changing_one_patch_changes_only_its_outputs(corner):
    top, left = corner
    changed = CAMERA.copy()
    changed[top : top + 4, left : left + 4] = np.arange(16).reshape(4, 4) * 15
    before, after = (
        downsample(picture, seed=FIRST_INVERSE_SEED).samples for picture in (CAMERA, changed)
    )
    expected = [[top // 2 + row, left // 2 + column] for row in (0, 1) for column in (0, 1)]
    assert np.argwhere(before != after).tolist() == expected


def test_a_chunks_probabilities_are_freed_without_the_collector():
    probabilities = np.ones((2, 4))
    alive = weakref.ref(probabilities)
    draw = samplers.draws("inverse", 0, (), probabilities)
    assert draw(slice(None), np.array([5, 0, 0, 0])).sum() == 5
    del probabilities, draw
    assert alive() is None
