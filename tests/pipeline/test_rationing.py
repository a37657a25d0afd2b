"""A budget limits a run's shots together with those that its checkpoint holds."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from qfres_cli import QfresError, downsample

UNEVEN = (np.random.default_rng(0).random(600) * np.geomspace(2, 255, 600)).astype(np.uint8)
"""Its 150 patches have very unequal gains."""

SETTINGS = [
    {},
    {"encoding": "neqr"},
    {"method": "linear"},
    {"method": "haar", "backend": "noise:1e-3", "calibrate": True, "copies": 2},
]
EARLIER = [{"shots": 60}, {"shots": 3}, {"target_psnr": 45}, {"budget": 4000}, {"exact": True}]


def shots_of(samples=UNEVEN, checkpoint="kept", **options):
    return downsample(samples, checkpoint=checkpoint, seed=1, **options).report["shots"]


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(SETTINGS), st.sampled_from(EARLIER), st.integers(3000, 40_000))
def test_a_run_adds_at_most_its_budget_less_what_is_stored(options, earlier, budget):
    with tempfile.TemporaryDirectory() as folder:
        shots_of(checkpoint=folder, **options, **earlier)
        shots = shots_of(checkpoint=folder, **options, budget=budget)
        again = shots_of(checkpoint=folder, **options, budget=budget)
    assert shots["total"] <= max(budget, shots["reused"])
    assert again["total"] == again["reused"] == shots["total"]


def test_the_rest_of_a_budget_is_spent():
    stored = shots_of(shots=60)["total"]
    assert stored + 800 < shots_of(budget=stored + 1000)["total"] <= stored + 1000


def test_a_budget_below_what_is_stored_adds_nothing():
    stored = shots_of(shots=60)["total"]
    assert shots_of(budget=5000)["total"] == stored


def test_amplified_shots_keep_to_the_budget():
    stored = shots_of(amplify=5, target_psnr=60)["total"]
    for budget in (stored // 2, stored + 500, 2 * stored):
        assert shots_of(amplify=5, budget=budget)["total"] <= max(budget, stored)


@pytest.fixture
def two_chunks(random):
    """Samples whose checkpoint holds 60 shots for each patch."""
    samples = random.random(2**19) * np.geomspace(0.01, 1, 2**19)
    shots_of(samples, shots=60)
    return samples


def test_a_killed_run_resumes_to_the_samples_of_an_unbroken_one(two_chunks):
    _, last = sorted(Path("kept").rglob("chunk*"))
    before = last.read_bytes()
    options = {"checkpoint": "kept", "seed": 1, "budget": 10**7}
    unbroken = downsample(two_chunks, **options)
    assert last.read_bytes() != before

    last.write_bytes(before)
    np.testing.assert_array_equal(downsample(two_chunks, **options).samples, unbroken.samples)


def test_patches_with_no_shot_and_no_budget_left_are_refused_with_enough(two_chunks):
    max(Path("kept").rglob("chunk*")).unlink()
    with pytest.raises(QfresError, match="too few for the patches that have none") as refusal:
        shots_of(two_chunks, budget=10**6)
    enough = refusal.value.ways_out[0]["budget"]
    assert enough == 60 * 2**16 + 2**16
    assert shots_of(two_chunks, budget=enough)["total"] == enough
