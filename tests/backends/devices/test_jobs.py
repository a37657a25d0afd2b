from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qfres_cli.backends.devices import jobs

SHOTS = st.lists(st.integers(0, 30_000_000) | st.integers(0, 20), min_size=1, max_size=30)


def given_by(packed, patches):
    shots = np.zeros(patches, int)
    for job in packed:
        np.add.at(shots, job.measured, job.shots)
        assert 0 < len(job.patches) * job.shots <= 10_000_000
        assert job.shots <= 100_000
    return shots


def limits(patches, angles=15, circuits=1, copies=1, site_of=None):
    """Those of IBM, for circuits with so many angles for each copy."""
    rows = np.full(circuits, 10**6 // (angles * copies))
    site_of = np.arange(patches) % (circuits * copies) if site_of is None else site_of
    return jobs.Limits(rows, np.full(circuits, 10**7), site_of, copies)


def buy(wanted, bought, unit=1):
    needed = jobs.shortfall(wanted, bought, unit)
    packed = jobs.pack(needed, limits(len(wanted))) if needed else []
    return packed, bought + given_by(packed, len(wanted))


def executions(packed):
    return sum(len(job.patches) * job.shots for job in packed)


@given(SHOTS, st.integers(1, 4000), st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_exact_jobs_give_each_patch_its_shots_at_its_site(shots, angles, circuits, copies, few):
    allowed = limits(len(shots), angles, circuits, copies)
    packed = jobs.pack_exactly(np.array(shots), allowed, few_rows=few)
    assert given_by(packed, len(shots)).tolist() == shots
    for job in packed:
        assert len(job.patches) <= allowed.rows[0]
        circuit_of_row = job.circuits(allowed.site_of // copies)
        assert (np.diff(circuit_of_row) >= 0).all()
        seated = circuit_of_row[:, None] * copies + np.arange(copies)
        assert (allowed.site_of[job.measured] == seated[job.seats != jobs.IDLE]).all()
    if few:
        work = np.bincount(allowed.site_of, shots, circuits * copies).reshape(-1, copies)
        assert executions(packed) == work.max(axis=1).sum()


def test_half_a_million_unequal_columns_take_few_jobs_and_no_idle_time(random):
    circuit_of = random.integers(45, size=500_000)
    wanted = (random.lognormal(0, 0.5, 500_000) * (15 + 3 * circuit_of)).astype(int)
    site_of = circuit_of * 40 + random.integers(40, size=500_000)
    needed = jobs.shortfall(wanted, 0 * wanted, None)
    packed = jobs.pack(needed, limits(0, 3, 45, 40, site_of))
    np.testing.assert_array_equal(given_by(packed, 500_000), wanted)
    assert executions(packed) == np.bincount(site_of, wanted).reshape(45, 40).max(axis=1).sum()
    assert max(job.patches.size for job in packed) * 3 <= 10**6
    assert len(packed) <= 16


@pytest.mark.parametrize("budget", [False, True])
def test_every_full_job_holds_its_share_of_the_known_states(budget, random):
    known = np.arange(2160) >= 2000
    wanted = np.where(known, 30_000, random.integers(1, 60_000, 2160) if budget else 30_011)
    needed = jobs.shortfall(wanted * ~known, 0 * wanted, 1 if budget else None)
    packed = jobs.pack(needed, limits(2160, copies=2), jobs.shortfall(wanted * known, 0 * known, 1))
    bought = given_by(packed, 2160)
    assert budget or (bought[~known] == 30_011).all()
    assert 0.99 * wanted.sum() < bought.sum() <= wanted.sum()
    assert bought.min() > 0
    shares = [known[job.measured].mean() for job in packed if job.patch_shots > 10**6]
    assert len(shares) >= 3
    assert all(np.bincount(job.measured).max() <= 3 for job in packed)  # no patch is bunched
    np.testing.assert_allclose(shares, wanted[known].sum() / wanted.sum(), rtol=0.1)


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


@given(SHOTS, st.sampled_from([range(1, 2001), range(10, 100_001), [50, 250, 2000]]))
def test_levels_keep_to_a_budget_and_to_the_accepted_shots(shares, accepted):
    wanted = np.array(shares) // 100
    wanted, bought, unit = wanted + 50 * (wanted > 0), 0 * wanted, 1
    for budget in (wanted, 3 * wanted):
        if needed := jobs.shortfall(budget, bought, unit):
            packed = jobs.pack_in_levels(needed, replace(limits(len(shares)), row_shots=accepted))
            assert all(job.shots in accepted for job in packed)
            bought = bought + given_by(packed, len(shares))
            unit = max([unit, *(job.shots for job in packed)])
        assert bought.sum() <= budget.sum()
        assert ((bought > 0) == (wanted > 0)).all()
        assert jobs.shortfall(budget, bought, unit) is None


def test_levels_take_a_row_for_each_patch_and_add_little_noise(random):
    weights = random.exponential(size=255)
    wanted = 1 + (weights / weights.sum() * 255_000).astype(int)
    packed = jobs.pack_in_levels(jobs.shortfall(wanted, 0 * wanted, 1), limits(255))
    assert sum(len(job.patches) for job in packed) == 255
    assert len(packed) <= 7
    bought = given_by(packed, 255)
    assert np.sqrt(np.sum(weights**2 / bought) / np.sum(weights**2 / wanted)) < 1.03


def test_a_dry_run_says_when_it_guesses_the_device(qfres):
    np.save("in.npy", [0, 1, 2, 4])
    for name, pause in (("miami", 4e-3), ("least-busy", 250e-6), ("unheard_of", 250e-6)):
        report = qfres.report("down", "in.npy", "--dry-run", "--shots=1e5", f"--backend=ibm:{name}")
        assert report["device_seconds"] == pytest.approx(2 + 100_000 * pause, rel=0.01)
        guesses = [text for text in report["warnings"] if "guess" in text and name in text]
        assert len(guesses) == (name != "miami")
