"""Any Qiskit backend runs every shot, within its own rules."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from oracles import block_mean, rmse
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.providers import BackendV2, JobStatus, Options
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qfres_cli import QfresError, downsample, upsample
from qfres_cli.backends.devices import compiling, vendor_hardware, vendor_refusals
from qfres_cli.options import read_options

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
    signal = np.eye(1, 256, 201)[0]
    options = {"method": "haar", "patch": "full"}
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


def test_good_parts_are_kept_and_nothing_is_sent_after_an_error():
    backend = Strict(max_circuits=3, failing_call=2)
    options = {"shots": 100, "checkpoint": "kept"}
    with pytest.raises(QfresError, match=r"the laser is off.* may have been paid for"):
        downsample(SIGNAL, backend=backend, **options)
    assert downsample(SIGNAL, backend=backend, **options).report["shots"]["reused"] == 300
    assert backend.calls == [(3, 100), (3, 100), (3, 100), (2, 100)]


@pytest.mark.parametrize("most_circuits", [None, 1])
def test_no_patch_gets_the_same_seed_twice(most_circuits):
    seeds = []

    class Seeded(GenericBackendV2):
        max_circuits = most_circuits
        max_shots = 100

        def run(self, circuits, **options):
            seeds.append(options["seed_simulator"])
            return super().run(circuits, **options)

    backend = Seeded(2, noise_info=False, seed=0)
    for shots in (250, 450):
        downsample(SIGNAL[:4], backend=backend, shots=shots, seed=1, checkpoint="kept")
    assert len(set(seeds)) == len(seeds) >= 3
    assert np.diff(sorted(seeds)).min() > 1000  # Aer gives close seeds the same shots


class Cloud(Strict):
    """Its second job meets a `fault` while it is awaited, and no job can be found again."""

    fault = None
    status = JobStatus.RUNNING

    def run(self, circuits, shots, **options):
        job = super().run(circuits, shots)
        number = len(self.calls)
        self.run_options = options

        def result():
            if number == 2 and self.fault:
                raise self.fault
            return job.result()

        return SimpleNamespace(
            job_id=lambda: f"j{number}", result=result, status=lambda: self.status
        )


RUN = ("down", "in.npy", "--backend", "lab:backend")
ASK = (*RUN, "--shots", 100, "--max-circuits", 3)
BUY = (*ASK, "--yes")


@pytest.fixture
def lab(monkeypatch):
    """The backend that `BUY` names."""
    np.save("in.npy", SIGNAL)
    monkeypatch.setitem(sys.modules, "lab", SimpleNamespace(backend=Cloud(name="cloud")))
    monkeypatch.setattr(vendor_hardware, "time", SimpleNamespace(sleep=lambda seconds: None))
    return sys.modules["lab"].backend


def test_a_named_backend_is_quoted_and_keeps_a_checkpoint(qfres, lab):
    assert "3 jobs with 8 circuits and 800 shots to cloud" in qfres(*ASK, status=2).stderr
    with pytest.raises(QfresError, match="yes=True"):
        downsample(SIGNAL, backend="lab:backend", shots=100)
    assert not lab.calls
    report = qfres.report(*BUY, "--max-shots", 50, "--run-options=a=True", "--run-options", "b = x")
    assert (lab.run_options, {shots for _, shots in lab.calls}) == ({"a": True, "b": "x"}, {50})
    assert (report["backend"], report["options"]["backend"]) == ("cloud", "lab:backend")
    assert "run_options" not in report["options"]
    assert qfres.repeat(report)["shots"]["reused"] == lab.shots_run == 800


def test_a_named_simulator_needs_no_yes(qfres):
    np.save("in.npy", SIGNAL)
    words = ("down", "in.npy", "--backend", "qiskit_aer:AerSimulator", "--shots", 100)
    assert [qfres.report(*words)["shots"]["reused"] for _ in range(2)] == [0, 0]


class Rented(BackendV2):
    """A service with an option for a seed, which keeps a local simulator for its target."""

    max_circuits = None

    def __init__(self, seed_choices=None):
        super().__init__(name="rented")
        self.simulator = GenericBackendV2(2, noise_info=False, seed=0)
        self.calls = []
        if seed_choices:
            self.options.set_validator("seed_simulator", seed_choices)

    @property
    def target(self):
        return self.simulator.target

    @classmethod
    def _default_options(cls):
        return Options(shots=100, seed_simulator=None)

    def run(self, circuits, **options):
        self.set_options(**options)
        self.calls.append(options)
        return self.simulator.run(circuits, **options)


class Forwarding:
    """Hands out every attribute of another backend."""

    def __init__(self, inner):
        self._inner = inner

    def __getattr__(self, name):
        return getattr(self._inner, name)


def name_as_lab(backend):
    """Let `BUY` name this backend. The `lab` fixture undoes it."""
    sys.modules["lab"].backend = backend
    return backend


@pytest.mark.parametrize("seed_choices", [None, [None]])
@pytest.mark.parametrize("wrap", [lambda backend: backend, Forwarding])
def test_an_option_for_a_seed_does_not_spare_the_quote(qfres, lab, seed_choices, wrap):
    backend = name_as_lab(wrap(Rented(seed_choices)))
    assert "800 shots to rented" in qfres(*ASK, status=2).stderr
    assert not backend.calls


def test_a_backend_that_refuses_every_seed_gets_none():
    backend = Rented(seed_choices=[None])
    downsample(SIGNAL, backend=backend, shots=100, seed=1)
    assert backend.calls == [{"shots": 100}]


@pytest.mark.parametrize(
    "make",
    [BasicSimulator, FakeManilaV2, lambda: Counting(2), lambda: Forwarding(Counting(2))],
    ids=["basic", "fake", "subclass", "wrapper"],
)
def test_what_is_known_to_be_local_runs_unasked(qfres, lab, make):
    name_as_lab(make())
    assert qfres.report(*RUN, "--shots", 10)["shots"]["total"] == 80


def test_a_paid_simulator_gives_a_seed_the_samples_of_a_local_one():
    options = {"budget": 4000, "seed": 3}
    local = downsample(SIGNAL, backend=Rented().simulator, **options)
    paid = downsample(SIGNAL, backend=Rented(), **options)
    np.testing.assert_array_equal(paid.samples, local.samples)


def test_a_paid_simulators_lost_job_is_named_before_it_is_bought_anew(qfres, lab):
    paid = name_as_lab(Rented())
    paid.simulator = lab
    lab.fault = ConnectionError("no route")
    assert "job j2 may have been paid for" in qfres(*BUY, status=1).stderr
    assert "job j2 unfinished" in qfres(*BUY, status=1).stderr


def test_a_job_that_cannot_be_found_again_is_named_before_it_is_bought_anew(qfres, lab):
    lab.fault = ConnectionError("no route")
    assert "job j2 may have been paid for" in qfres(*BUY, status=1).stderr
    assert "job j2 unfinished, and it cannot be found again" in qfres(*BUY, status=1).stderr
    assert len(lab.calls) == 2
    shots = qfres.report(*BUY)["shots"]
    assert (shots["total"], shots["reused"]) == (800, 300)
    assert lab.shots_run == 1100


def test_a_job_that_the_vendor_has_lost_is_bought_only_once_its_record_is_deleted(qfres, lab):
    lab.fault = ConnectionError("no route")
    lab.retrieve_job = {}.__getitem__
    for _ in range(3):
        message = qfres(*BUY, status=1).stderr
    assert len(lab.calls) == 2
    Path(message.partition("delete ")[2].partition(" to buy")[0]).unlink()
    assert qfres.report(*BUY)["shots"]["reused"] == 300


def test_a_batch_sends_nothing_for_later_inputs_after_an_error(qfres, lab):
    np.save("other.npy", SIGNAL[::-1])
    lab.fault = ConnectionError("no route")
    assert "other.npy: nothing was sent" in qfres(*BUY, "other.npy", status=1).stderr
    assert len(lab.calls) == 2


def test_a_job_that_has_failed_is_bought_again_by_a_rerun(qfres, lab):
    lab.fault = RuntimeError("an ion left")
    lab.status = JobStatus.ERROR
    assert "job j2 failed (an ion left)" in qfres(*BUY, status=1).stderr
    assert len(lab.calls) == 2
    assert qfres.report(*BUY)["shots"]["reused"] == 300


@pytest.mark.parametrize("more", [{}, {"calibrate": True}, {"max_shots": 70}])
def test_a_dry_run_quotes_what_is_then_sent(more):
    backend = Strict(max_circuits=5)
    options = {"budget": 4000, **more}
    result = downsample(SIGNAL, backend=backend, dry_run=True, **options)
    assert (backend.calls, result.samples.size, result.report["device_seconds"]) == ([], 0, None)
    downsample(SIGNAL, backend=backend, **options)
    circuits = sum(circuits for circuits, _ in backend.calls)
    sent = {"jobs": len(backend.calls), "circuits": circuits, "shots": backend.shots_run}
    assert result.report["quote"] == sent
    assert f"a dry run, {len(backend.calls)} jobs with" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_shots": 5}, "other vendors' backends"),
        ({"backend": Strict(), "rep_delay": 20}, "for IBM's devices"),
        ({"backend": Strict(), "run_options": {"shots": 1}}, "sets shots itself"),
        ({"backend": Strict(), "run_options": "verbatim"}, "is not KEY=VALUE"),
    ],
)
def test_an_option_for_another_backend_is_refused(options, message):
    with pytest.raises(QfresError, match=message):
        downsample(SIGNAL, shots=10, **options)


def test_a_gate_that_the_target_does_not_list_leaves_the_fidelity_unknown():
    backend = GenericBackendV2(2, seed=0)
    circuit = QuantumCircuit(2, 1)
    circuit.append(Gate("move", 2, []), [0, 1])
    circuit.measure(0, 0)
    options = read_options("down", 1, backend=backend, shots=1)
    device = compiling.describe(backend, circuit, options, 1)
    assert (device.fidelity, device.warnings) == (None, [])
    assert compiling.recheck(backend, circuit, device, options) == []


@pytest.mark.parametrize(
    "table",
    [
        "_custom_noise_passes",
        "_default_quantum_errors",
        "_default_readout_error",
        "_local_quantum_errors",
        "_local_readout_errors",
    ],
)
def test_a_private_table_that_aer_has_dropped_is_named(table):
    model = NoiseModel()
    delattr(model, table)
    with pytest.raises(QfresError, match=f"has no {table}: install qiskit-aer"):
        downsample(SIGNAL, backend=model, shots=10)


class Patchy(Strict):
    """The second circuit of its first job fails, and the others give counts."""

    def run(self, circuits, shots):
        result = super().run(circuits, shots).result()
        if len(self.calls) == 1:
            result.results[1].success = False
            result.results[1].status = "a qubit was lost"
        return SimpleNamespace(job_id=lambda: "j", result=lambda: result)


def test_a_rerun_buys_only_the_circuit_that_failed():
    backend = Patchy()
    options = {"backend": backend, "shots": 4000, "checkpoint": "kept"}
    with pytest.raises(QfresError, match=r"lost some of its circuits .*a qubit was lost"):
        downsample(SIGNAL, **options)
    result = downsample(SIGNAL, **options)
    assert backend.calls == [(8, 4000), (1, 4000)]
    assert rmse(result.samples, block_mean(SIGNAL, 1)) < 0.02


@pytest.mark.parametrize("more", [{}, {"calibrate": True}])
def test_a_rerun_under_a_budget_makes_up_for_the_circuit_that_failed(more):
    backend = Patchy()
    options = {"backend": backend, "budget": 30_000, "checkpoint": "kept", **more}
    with pytest.raises(QfresError, match="lost some of its circuits"):
        downsample(SIGNAL, **options)
    _, lost_shots = backend.calls[0]
    result = downsample(SIGNAL, **options)
    assert 29_000 < result.report["shots"]["total"] == backend.shots_run - lost_shots <= 30_000
    assert rmse(result.samples, block_mean(SIGNAL, 1)) < 0.02


def test_counts_that_were_rounded_down_are_no_failure():
    class Rounding(Strict):
        def run(self, circuits, shots):
            return super().run(circuits, shots - 1)

    assert downsample(SIGNAL, backend=Rounding(), shots=100).report["shots"]["total"] == 8 * 99


@pytest.mark.parametrize("make", [Strict, Rented], ids=["keyword", "option"])
def test_a_job_that_was_never_posted_is_not_said_to_be_paid_for(make):
    with pytest.raises(QfresError, match=r"refused .*unknown") as refusal:
        downsample(SIGNAL, backend=make(), shots=10, run_options={"unknown": 1})
    assert "paid" not in str(refusal.value)


def braket_of_version(monkeypatch, version):
    """A backend that passes for one of this version of Braket's provider."""
    package = "qiskit_braket_provider"
    monkeypatch.setitem(sys.modules, package, SimpleNamespace(__version__=version))
    return type("BraketAwsBackend", (Strict,), {"__module__": f"{package}.providers"})()


@pytest.mark.parametrize("version", ["0.5.0", "0.18.1", "0.24.0"])
def test_a_provider_that_reverses_bits_is_refused(monkeypatch, version):
    backend = braket_of_version(monkeypatch, version)
    with pytest.raises(QfresError, match=f"{version} reverses the bits.* pip install"):
        downsample(SIGNAL, backend=backend, shots=10)
    assert not backend.calls


@pytest.mark.parametrize("version", ["0.4.6", "0.25.0", "0.28.0.dev0", "1.6.0"])
def test_other_versions_of_that_provider_run(monkeypatch, version):
    backend = braket_of_version(monkeypatch, version)
    downsample(SIGNAL, backend=backend, shots=10)
    assert backend.shots_run == 80


AMPLIFIED = {"method": "haar", "amplify": "auto", "budget": 10**4}


@pytest.fixture
def _few_rounds(monkeypatch):
    """Keeps the circuits of `auto` quick to compile."""
    monkeypatch.setattr("qfres_cli.pipeline.amplifying._AUTO_ROUNDS_ON_DEVICE", 1)


@pytest.mark.parametrize("readout_error", [None, 0.02])
def test_auto_rounds_on_a_paid_device_without_gate_errors_ask_for_a_number(readout_error):
    backend = Strict()
    for qubit in range(2):
        properties = InstructionProperties(error=readout_error)
        backend.target.update_instruction_properties("measure", (qubit,), properties)
    with pytest.raises(QfresError, match=r"states no errors.*: use amplify=2, or drop `amplify`"):
        downsample(SIGNAL[:4], backend=backend, **AMPLIFIED)
    assert not backend.calls


@pytest.mark.usefixtures("_few_rounds")
def test_auto_rounds_run_on_a_paid_device_that_states_its_errors():
    backend = Strict()
    for pair in backend.target["cx"]:
        backend.target.update_instruction_properties("cx", pair, InstructionProperties(error=0.01))
    downsample(SIGNAL[:4], backend=backend, **AMPLIFIED)
    assert backend.calls


@pytest.mark.usefixtures("_few_rounds")
def test_auto_rounds_need_no_errors_where_nothing_is_paid():
    local = GenericBackendV2(2, noise_info=False, seed=0)
    assert downsample(SIGNAL[:4], backend=local, **AMPLIFIED).report["shots"]["total"]
    assert downsample(SIGNAL[:4], backend=Strict(), dry_run=True, **AMPLIFIED).report["quote"]


@pytest.mark.usefixtures("_few_rounds")
def test_auto_rounds_that_were_bought_earlier_still_open(monkeypatch):
    options = {**AMPLIFIED, "checkpoint": "kept"}
    with monkeypatch.context() as earlier:
        earlier.setattr(vendor_refusals, "require_known_rounds", lambda backend, options: None)
        bought = downsample(SIGNAL[:4], backend=Strict(), **options)
    backend = Strict()
    resumed = downsample(SIGNAL[:4], backend=backend, **options)
    np.testing.assert_array_equal(resumed.samples, bought.samples)
    assert not backend.calls
