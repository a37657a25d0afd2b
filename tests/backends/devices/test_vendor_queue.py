"""Any Qiskit backend runs every shot, within its own rules."""

import numpy as np
import pytest
from oracles import block_mean, rmse
from qiskit.providers import Options
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

from qfres_cli import QfresError, downsample, upsample

SIGNAL = np.random.default_rng(0).random(32)


class Counting(GenericBackendV2):
    """Another vendor's backend."""

    shots_run = 0

    def run(self, circuits, **options):
        self.shots_run += len(circuits) * options["shots"]
        return super().run(circuits, **options)


@pytest.mark.parametrize("method", ["qft", "haar", "fourier", "cosine"])
def test_any_backend_really_runs_every_shot(method):
    line = [[i, i + 1] for i in range(4)]
    backend = Counting(
        5, coupling_map=line + [pair[::-1] for pair in line], noise_info=False, seed=0
    )
    options = {"method": method, "patch": 8, "overlap": False}
    result = downsample(SIGNAL, backend=backend, shots=5000, seed=0, **options)
    assert backend.shots_run == result.report["shots"]["total"] == 20_000
    errors = result.samples - downsample(SIGNAL, exact=True, **options).samples
    assert np.all(np.abs(errors) < 4 * result.stderr)


def test_any_backend_keeps_a_checkpoint():
    backend = Counting(2, seed=0)
    for shots in (300, 1000):
        report = downsample(SIGNAL, backend=backend, shots=shots, checkpoint="kept").report
    assert (backend.shots_run, report["shots"]["reused"]) == (8000, 2400)


def test_outcomes_wider_than_a_byte_keep_their_order():
    signal, options = np.eye(1, 256, 201)[0], {"method": "haar", "patch": "full"}
    result = upsample(signal, backend=BasicSimulator(), shots=200, seed=0, **options)
    assert np.flatnonzero(result.samples).tolist() == [402, 403]


class Strict(GenericBackendV2):
    """Takes only `shots`, returns counts without memory, and notes each call's size."""

    max_circuits = None

    def __init__(self, shots_rule=None, failing_call=None, **attributes):
        super().__init__(2, noise_info=False, seed=0)
        vars(self).update(attributes, calls=[], failing_call=failing_call)
        if shots_rule:
            self.options.set_validator("shots", shots_rule)

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, circuits, shots):
        self.options.shots = shots  # which applies the validator
        self.calls.append((len(circuits), shots))
        if len(self.calls) == self.failing_call:
            raise RuntimeError("the laser is off")
        return AerSimulator().run(circuits, shots=shots, seed_simulator=10**6 * len(self.calls))

    @property
    def shots_run(self):
        return sum(circuits * shots for circuits, shots in self.calls)


def test_counts_without_memory_are_used_and_no_unknown_option_is_sent():
    result = downsample(SIGNAL, backend=Strict(), shots=4000, seed=0)
    assert rmse(result.samples, block_mean(SIGNAL, 1)) < 0.02


def test_a_result_without_counts_is_a_failure(monkeypatch):
    monkeypatch.setattr("qiskit.result.Result.get_counts", lambda result, row: {})
    with pytest.raises(QfresError, match="no counts"):
        downsample(SIGNAL, backend=Strict(), shots=10)


@pytest.mark.parametrize(
    ("rules", "allowed"),
    [
        ({"shots_rule": (1, 300)}, range(1, 301)),
        ({"shots_rule": (100, 300)}, range(100, 301)),
        ({"shots_rule": [50, 250, 2000]}, [50, 250, 2000]),
        ({"max_shots": 300}, range(1, 301)),
        ({"max_shots": lambda: 300}, range(1, 301)),
    ],
)
def test_shot_limits_are_respected(rules, allowed):
    for amount, least in (({"shots": 1250}, 2500), ({"budget": 2500}, 2400)):
        backend = Strict(**rules)
        report = downsample(SIGNAL[:8], backend=backend, **amount).report
        assert all(shots in allowed for _, shots in backend.calls)
        assert least <= report["shots"]["total"] == backend.shots_run <= 2500


@pytest.mark.parametrize("amount", [{"shots": 10}, {"budget": 500}])
def test_too_few_shots_for_the_backend_are_refused_and_never_rounded_up(amount):
    backend = Strict((100, 300))
    with pytest.raises(QfresError, match="from 100 to 300"):
        downsample(SIGNAL, backend=backend, **amount)
    assert not backend.calls


def test_good_parts_are_kept_under_max_circuits():
    backend, options = Strict(max_circuits=3, failing_call=2), {"shots": 100, "checkpoint": "kept"}
    with pytest.raises(QfresError, match="the laser is off"):
        downsample(SIGNAL, backend=backend, **options)
    assert downsample(SIGNAL, backend=backend, **options).report["shots"]["reused"] == 500
    assert backend.calls == [(3, 100), (3, 100), (2, 100), (3, 100)]


@pytest.mark.parametrize("most_circuits", [None, 1])
def test_no_patch_gets_the_same_seed_twice(most_circuits):
    seeds = []

    class Seeded(GenericBackendV2):
        max_circuits, max_shots = most_circuits, 100

        def run(self, circuits, **options):
            seeds.append(options["seed_simulator"])
            return super().run(circuits, **options)

    backend = Seeded(2, noise_info=False, seed=0)
    for shots in (250, 450):
        downsample(SIGNAL[:4], backend=backend, shots=shots, seed=1, checkpoint="kept")
    assert len(set(seeds)) == len(seeds) >= 3
    assert np.diff(sorted(seeds)).min() > 1000  # Aer gives close seeds the same shots
