"""A seed names its sampler, and the default one keeps patches apart."""

import weakref

import numpy as np
import pytest
from cases import CAMERA, CROP

from qfres_cli import downsample
from qfres_cli.shots import samplers

BAND = 2**52


@pytest.mark.parametrize("sampler", [None, "inverse", "numpy"])
def test_a_drawn_seed_repeats_its_run_by_itself(sampler):
    first = downsample(CROP, sampler=sampler)
    assert first.report["options"]["sampler"] == (sampler or "inverse")
    again = downsample(CROP, seed=first.report["seed"])
    np.testing.assert_array_equal(again.samples, first.samples)


@pytest.mark.parametrize(
    ("seed", "sampler", "other"),
    [
        (BAND - 1, "numpy", "inverse"),
        (BAND, "inverse", "numpy"),
        (BAND + 2**32 - 1, "inverse", "numpy"),
        (BAND + 2**32, "numpy", "inverse"),
    ],
)
def test_the_band_of_seeds_and_the_option_that_overrides_it(seed, sampler, other):
    alone, same, different = (
        downsample(CROP, seed=seed, sampler=name, checkpoint="kept")
        for name in (None, sampler, other)
    )
    assert alone.report["options"]["sampler"] == sampler
    assert same.report["shots"]["reused"] > different.report["shots"]["reused"] == 0
    assert (alone.samples != different.samples).mean() > 0.5


@pytest.mark.parametrize("corner", [(0, 0), (200, 248)])
def test_changing_one_patch_changes_only_its_outputs(corner):
    changed, (top, left) = CAMERA.copy(), corner
    changed[top : top + 4, left : left + 4] = np.arange(16).reshape(4, 4) * 15
    before, after = (downsample(picture, seed=BAND).samples for picture in (CAMERA, changed))
    expected = [[top // 2 + row, left // 2 + column] for row in (0, 1) for column in (0, 1)]
    assert np.argwhere(before != after).tolist() == expected


def test_a_chunks_probabilities_are_freed_without_the_collector():
    probabilities = np.ones((2, 4))
    alive, draw = weakref.ref(probabilities), samplers.draws("inverse", 0, (), probabilities)
    assert draw(slice(None), np.array([5, 0, 0, 0])).sum() == 5
    del probabilities, draw
    assert alive() is None
