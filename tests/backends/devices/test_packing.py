import doctest
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qfres_cli.backends.devices import packing
from qfres_cli.backends.devices.jobs import IDLE, Limits
from qfres_cli.backends.devices.packing import (
    pack_by_similar_shares,
    pack_exactly,
    pack_in_few_jobs,
)
from qfres_cli.backends.devices.shortfalls import shortfall

SHOTS = st.lists(st.integers(0, 30_000_000) | st.integers(0, 20), min_size=1, max_size=30)


def shots_in(jobs, n_patches):
    """Each patch's shots in these jobs, which must all keep to IBM's limits."""
    shots = np.zeros(n_patches, int)
    for job in jobs:
        np.add.at(shots, job.measured, job.shots)
        assert 0 < job.n_sets * job.shots <= 10_000_000
        assert job.shots <= 100_000
    return shots


def ibm_limits(n_patches, angles=15, circuits=1, copies=1):
    """For circuits with so many angles for each copy. The patches take the sites in turn."""
    return Limits(
        max_sets=np.full(circuits, 10**6 // (angles * copies)),
        max_executions=np.full(circuits, 10**7),
        site_of=np.arange(n_patches) % (circuits * copies),
        copies=copies,
    )


def buy(wanted, ordered, tolerance=1):
    """The jobs for what a budget lacks, and each patch's shots after them."""
    needed = shortfall(wanted, ordered, tolerance)
    jobs = pack_in_few_jobs(needed, ibm_limits(len(wanted))) if needed else []
    return jobs, ordered + shots_in(jobs, len(wanted))


def executions(jobs):
    return sum(job.n_sets * job.shots for job in jobs)


def busiest_copies(wanted, limits):
    """The fewest executions that can give these shots."""
    n_sites = limits.n_circuits * limits.copies
    work = np.bincount(limits.site_of, wanted, n_sites).reshape(-1, limits.copies)
    return work.max(axis=1).sum()


def noise_ratio(weights, shots, best_shots):
    """The best shares are proportional to the weights, if a variance is weight^2 / shots."""
    return np.sqrt(np.sum(weights**2 / shots) / np.sum(weights**2 / best_shots))


def test_the_worked_examples_hold():
    failed, attempted = doctest.testmod(packing)
    assert attempted > 0
    assert failed == 0


@given(SHOTS, st.integers(1, 4000), st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_exact_jobs_give_each_patch_its_shots_at_its_site(shots, angles, circuits, copies, few):
    limits = ibm_limits(len(shots), angles, circuits, copies)
    jobs = pack_exactly(np.array(shots), limits, few_sets=few)
    assert shots_in(jobs, len(shots)).tolist() == shots
    for job in jobs:
        assert job.n_sets <= limits.max_sets[0]
        circuit_of_set = job.circuits(limits.site_of // copies)
        assert (np.diff(circuit_of_set) >= 0).all()
        sites = circuit_of_set[:, None] * copies + np.arange(copies)
        assert (limits.site_of[job.measured] == sites[job.patches_by_copy != IDLE]).all()


@given(SHOTS, st.integers(1, 4000), st.integers(1, 4), st.integers(1, 4))
def test_few_sets_run_no_circuit_more_than_its_busiest_copy_needs(shots, angles, circuits, copies):
    limits = ibm_limits(len(shots), angles, circuits, copies)
    jobs = pack_exactly(np.array(shots), limits, few_sets=True)
    assert executions(jobs) == busiest_copies(shots, limits)


def test_half_a_million_unequal_columns_take_few_jobs_and_no_idle_time(random):
    circuit_of = random.integers(45, size=500_000)
    wanted = (random.lognormal(0, 0.5, 500_000) * (15 + 3 * circuit_of)).astype(int)
    site_of = circuit_of * 40 + random.integers(40, size=500_000)
    limits = replace(ibm_limits(0, angles=3, circuits=45, copies=40), site_of=site_of)
    needed = shortfall(wanted, np.zeros_like(wanted), tolerance=None)

    jobs = pack_in_few_jobs(needed, limits)

    np.testing.assert_array_equal(shots_in(jobs, 500_000), wanted)
    assert executions(jobs) == busiest_copies(wanted, limits)
    assert max(job.patches.size for job in jobs) * 3 <= 10**6
    assert len(jobs) <= 16


@pytest.mark.parametrize("is_budget", [False, True])
def test_every_full_job_holds_its_share_of_the_calibration_states(is_budget, random):
    is_state = np.arange(2160) >= 2000
    patch_shots = random.integers(1, 60_000, 2160) if is_budget else 30_011
    wanted = np.where(is_state, 30_000, patch_shots)
    nothing = np.zeros_like(wanted)
    needed = shortfall(wanted * ~is_state, nothing, tolerance=1 if is_budget else None)
    calibration = shortfall(wanted * is_state, nothing, tolerance=1)

    jobs = pack_in_few_jobs(needed, ibm_limits(2160, copies=2), calibration)

    shots = shots_in(jobs, 2160)
    assert is_budget or (shots[~is_state] == 30_011).all()
    assert 0.99 * wanted.sum() < shots.sum() <= wanted.sum()
    assert shots.min() > 0
    shares = [is_state[job.measured].mean() for job in jobs if job.patch_shots > 10**6]
    assert len(shares) >= 3
    assert all(np.bincount(job.measured).max() <= 3 for job in jobs)  # no patch is bunched
    np.testing.assert_allclose(shares, wanted[is_state].sum() / wanted.sum(), rtol=0.1)


@given(SHOTS, st.integers(2, 5))
def test_a_budget_is_never_exceeded_nor_spent_twice_and_leaves_out_no_patch(shares, growth):
    ordered = np.zeros(len(shares), int)
    tolerance = 1
    for wanted in (np.array(shares), growth * np.array(shares)):
        jobs, ordered = buy(wanted, ordered, tolerance)
        tolerance = max([tolerance, *(job.shots for job in jobs)])
        assert 0.96 * wanted.sum() <= ordered.sum() <= wanted.sum()
        assert ((ordered > 0) == (wanted > 0)).all()
        assert shortfall(wanted, ordered, tolerance) is None


@pytest.mark.parametrize("budget", [1e5, 1e6, 1.5e7])
def test_a_pictures_budget_takes_few_jobs_and_sets_for_little_more_noise(budget, random):
    weights = random.exponential(size=18_000)
    wanted = 1 + (weights / weights.sum() * (budget - 18_000)).astype(int)
    jobs, shots = buy(wanted, np.zeros_like(wanted))
    assert len(jobs) == np.ceil(budget / 1e7)
    assert sum(job.n_sets for job in jobs) <= 3 * 18_000
    assert noise_ratio(weights, shots, wanted) < 1.06


@given(SHOTS, st.sampled_from([range(1, 2001), range(10, 100_001), [50, 250, 2000]]))
def test_similar_shares_keep_to_a_budget_and_to_the_accepted_shots(shares, accepted):
    limits = replace(ibm_limits(len(shares)), accepted_shots=accepted)
    wanted = np.array(shares) // 100
    wanted[wanted > 0] += 50
    ordered = np.zeros_like(wanted)
    tolerance = 1
    for budget in (wanted, 3 * wanted):
        needed = shortfall(budget, ordered, tolerance)
        if needed:
            jobs = pack_by_similar_shares(needed, limits)
            assert all(job.shots in accepted for job in jobs)
            ordered = ordered + shots_in(jobs, len(shares))
            tolerance = max([tolerance, *(job.shots for job in jobs)])
        assert ordered.sum() <= budget.sum()
        assert ((ordered > 0) == (wanted > 0)).all()
        assert shortfall(budget, ordered, tolerance) is None


def test_similar_shares_take_a_set_for_each_patch_and_add_little_noise(random):
    weights = random.exponential(size=255)
    wanted = 1 + (weights / weights.sum() * 255_000).astype(int)
    needed = shortfall(wanted, np.zeros_like(wanted), tolerance=1)
    jobs = pack_by_similar_shares(needed, ibm_limits(255))
    assert sum(job.n_sets for job in jobs) == 255
    assert len(jobs) <= 7
    assert noise_ratio(weights, shots_in(jobs, 255), wanted) < 1.03
