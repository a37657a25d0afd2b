import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qfres_cli.backends.devices import jobs

SHOTS = st.lists(st.integers(0, 30_000_000) | st.integers(0, 20), min_size=1, max_size=30)


def given_by(packed, patches):
    shots = np.zeros(patches, int)
    for job in packed:
        np.add.at(shots, job.patches, job.shots)
        assert 0 < len(job.patches) * job.shots <= 10_000_000
        assert job.shots <= 100_000
    return shots


def buy(wanted, bought, unit=1):
    needed = jobs.shortfall(wanted, bought, unit)
    packed = jobs.pack(needed, jobs.Limits(parameters=15)) if needed else []
    return packed, bought + given_by(packed, len(wanted))


@given(SHOTS, st.integers(1, 4000))
def test_exact_jobs_give_each_patch_its_shots_within_the_limits(shots, parameters):
    packed = jobs.pack_exactly(np.array(shots), jobs.Limits(parameters))
    assert given_by(packed, len(shots)).tolist() == shots


@given(SHOTS, st.integers(2, 5))
def test_a_budget_is_never_exceeded_nor_spent_twice_and_leaves_out_no_patch(shares, growth):
    bought, unit = np.zeros(len(shares), int), 1
    for wanted in (np.array(shares), growth * np.array(shares)):
        packed, bought = buy(wanted, bought, unit)
        unit = max([unit, *(job.shots for job in packed)])
        assert 0.96 * wanted.sum() <= bought.sum() <= wanted.sum()
        assert ((bought > 0) == (wanted > 0)).all()
        assert jobs.shortfall(wanted, bought, unit) is None


@pytest.mark.parametrize("budget", [1e5, 1e6, 1.5e7])
def test_a_pictures_budget_takes_few_jobs_and_rows_for_little_more_noise(budget, random):
    weights = random.exponential(size=18_000)
    wanted = 1 + (weights / weights.sum() * (budget - 18_000)).astype(int)
    packed, bought = buy(wanted, np.zeros_like(wanted))
    assert len(packed) == np.ceil(budget / 1e7)
    assert sum(len(job.patches) for job in packed) <= 3 * 18_000
    # The best shares are proportional to the weights when a patch's variance is weight^2 / shots.
    assert np.sqrt(np.sum(weights**2 / bought) / np.sum(weights**2 / wanted)) < 1.06


def test_a_dry_run_says_when_it_guesses_the_device(qfres):
    np.save("in.npy", [0, 1, 2, 4])
    for name, pause in (("miami", 4e-3), ("least-busy", 250e-6), ("unheard_of", 250e-6)):
        report = qfres.report("down", "in.npy", "--dry-run", "--shots=1e5", f"--backend=ibm:{name}")
        assert report["device_seconds"] == pytest.approx(2 + 100_000 * pause, rel=0.01)
        guesses = [text for text in report["warnings"] if "guess" in text and name in text]
        assert len(guesses) == (name != "miami")
