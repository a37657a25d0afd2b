"""The providers' real cloud classes, with no socket open. `make test-vendors` runs these."""

import shlex
import shutil
import socket
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("qiskit_aqt_provider")
pytestmark = pytest.mark.filterwarnings("ignore")

from manual import pages  # noqa: E402
from qiskit_aqt_provider import AQTProvider  # noqa: E402
from qiskit_braket_provider import BraketLocalBackend, BraketProvider  # noqa: E402
from vendors.services import Aqt, Braket, Ionq, Killed  # noqa: E402

from qfres_cli import QfresError, downsample  # noqa: E402

SIGNAL = np.random.default_rng(0).random(32)
MEANS = SIGNAL.reshape(-1, 2).mean(axis=1)
RUN = ("down", "in.npy", "--backend", "lab:backend", "--checkpoint", "kept", "--method", "haar")
BUY = (*RUN, "--shots", 1500, "--max-circuits", 3, "--yes")  # 8 patches, so 3 jobs


@pytest.fixture(autouse=True)
def _no_network(monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("something tried to open a socket or to look up a name")

    monkeypatch.setattr(socket.socket, "__init__", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture(params=[Aqt, Braket, Ionq])
def service(request, monkeypatch):
    np.save("in.npy", SIGNAL)
    made = request.param(monkeypatch)
    monkeypatch.setitem(sys.modules, "lab", SimpleNamespace(backend=made.backend))
    no_pauses = SimpleNamespace(sleep=lambda seconds: None)
    monkeypatch.setattr("qfres_cli.backends.devices.vendor_hardware.time", no_pauses)
    return made


def only(kind):
    return pytest.mark.parametrize("service", [kind], indirect=True)


def assert_finishes(qfres, service):
    assert qfres.report(*BUY)["shots"]["total"] == service.shots == 12_000
    np.testing.assert_allclose(np.load("in.down1.npy"), MEANS, 0, 0.04)


def test_it_quotes_and_sends_nothing_unasked(qfres, service):
    assert "3 jobs with 8 circuits and 12,000 shots" in qfres(*BUY[:-1], status=2).stderr
    assert not service.posted
    assert_finishes(qfres, service)
    assert service.posted == [(3, 1500), (3, 1500), (2, 1500)]


def test_a_run_killed_while_it_waits_buys_nothing_twice(qfres, service):
    service.after_jobs, service.fault = 1, "kill"
    with pytest.raises(Killed):
        qfres(*BUY)
    shutil.rmtree("kept")
    Path("at_kill").rename("kept")
    service.fault = None
    assert_finishes(qfres, service)


def test_failing_polls_post_nothing_more_and_buy_nothing_twice(qfres, service):
    service.after_jobs, service.fault = 1, "outage"
    for _ in range(3):
        assert "may have been paid for, but cannot be fetched" in qfres(*BUY, status=1).stderr
        assert len(service.posted) == 2
    service.fault = None
    assert_finishes(qfres, service)


def test_the_limits_on_shots_and_circuits_are_found(service):
    downsample(SIGNAL[:4], backend=service.backend(), shots=22_000)
    assert service.shots == 22_000
    assert max(shots for _, shots in service.posted) == service.most_shots
    many = downsample(np.tile(SIGNAL, 25), backend=service.backend(), shots=10, dry_run=True)
    assert many.report["quote"]["jobs"] == max(1, 200 // service.most_circuits)


def test_a_budget_takes_one_circuit_for_each_patch(service):
    fading = SIGNAL * np.linspace(1, 0.1, 32)
    result = downsample(fading, backend=service.backend(), budget=4000)
    assert 3900 < result.report["shots"]["total"] == service.shots <= 4000
    assert sum(circuits for circuits, _ in service.posted) == 8
    assert np.all(np.abs(result.samples - fading.reshape(-1, 2).mean(1)) < 4 * result.stderr)


@only(Aqt)
@pytest.mark.parametrize("method", ["haar", "qft"])
def test_copies_of_a_pictures_circuit_have_their_measurements_last(service, method):
    picture = SIGNAL.reshape(4, 8)
    result = downsample(picture, backend=service.backend(), method=method, shots=2000, copies=2)
    assert service.posted == [(1, 2000)]
    np.testing.assert_allclose(result.samples, picture.reshape(2, 2, 4, 2).mean((1, 3)), 0, 0.06)


@only(Braket)
def test_readout_is_corrected_only_where_the_qubits_stay(qfres, service):
    assert "verbatim=true" in qfres.warnings(*BUY)
    assert_finishes(qfres, service)  # the stub reads every bit right, so nothing was corrected
    shutil.rmtree("kept")
    assert not qfres.warnings(*BUY, "--run-options", "verbatim=true")
    assert np.abs(np.load("in.down1.npy") - MEANS).max() > 0.1


@only(Braket)
def test_without_program_sets_each_circuit_is_a_job(qfres, service):
    service.program_sets = False
    assert "8 jobs with 8 circuits" in qfres(*BUY).stderr
    assert_finishes(qfres, service)


def test_auto_copies_stay_few_on_brakets_simulator():
    report = downsample(SIGNAL, backend=BraketLocalBackend(), shots=10, copies="auto").report
    assert report["device"]["copies"] == 5


@pytest.mark.parametrize("make", [BraketLocalBackend, lambda: AQTProvider().offline.ideal()])
def test_a_providers_local_simulator_runs_unasked(qfres, monkeypatch, make):
    np.save("in.npy", SIGNAL)
    monkeypatch.setitem(sys.modules, "lab", SimpleNamespace(backend=make()))
    assert qfres.report(*RUN, "--shots", 10)["shots"]["total"] == 80


@only(Braket)
def test_a_program_set_keeps_the_circuits_beside_a_failed_one(service):
    picture = SIGNAL.reshape(4, 8)  # two bits are measured, so their order shows
    options = {"method": "haar", "shots": 2000, "checkpoint": "kept"}
    service.failing_circuits = {"task1": [0]}
    with pytest.raises(QfresError, match=r"lost some of its circuits \(a qubit was lost\)"):
        downsample(picture, backend=service.backend(), **options)
    result = downsample(picture, backend=service.backend(), **options)
    assert service.posted == [(2, 2000), (1, 2000)]
    np.testing.assert_allclose(result.samples, picture.reshape(2, 2, 4, 2).mean((1, 3)), 0, 0.06)


def leave_second_job_running(qfres, service):
    service.after_jobs = 1
    service.fault = "outage"
    qfres(*BUY, status=1)
    service.fault = None


@only(Braket)
def test_a_program_set_that_is_found_again_keeps_its_good_circuits(qfres, service):
    leave_second_job_running(qfres, service)
    service.failing_circuits = {"task2": [1]}
    assert "a qubit was lost" in qfres(*BUY).stderr
    assert service.shots == 12_000 + 1500


@only(Braket)
def test_a_provider_that_reverses_bits_neither_fetches_nor_sends(qfres, service, monkeypatch):
    leave_second_job_running(qfres, service)
    monkeypatch.setattr("qiskit_braket_provider.__version__", "0.18.1")
    assert "0.18.1 reverses the bits" in qfres(*BUY, status=2).stderr
    assert len(service.posted) == 2


@only(Ionq)
def test_a_job_that_failed_while_qfres_was_away_is_named_and_bought_again(qfres, service):
    leave_second_job_running(qfres, service)
    service.failed_jobs = {"job2"}
    assert "an ion left" in qfres(*BUY).stderr
    assert service.shots == 12_000 + 3 * 1500
    np.testing.assert_allclose(np.load("in.down1.npy"), MEANS, 0, 0.04)


AMPLIFIED = {"method": "haar", "amplify": 1, "budget": 10**5}


@only(Ionq)
@pytest.mark.parametrize(
    ("options", "effect"),
    [(AMPLIFIED, "may merge"), ({"shots": 10, "run_options": {"verbatim": True}}, "ignores")],
)
def test_ionqs_optimiser_gets_a_warning_that_names_the_native_gates(service, options, effect):
    warnings = downsample(SIGNAL[:4], backend=service.backend(), **options).report["warnings"]
    assert any(effect in text and 'gateset="native"' in text for text in warnings)


@only(Ionq)
def test_ionqs_native_gates_run_the_rounds_with_no_such_warning(service):
    result = downsample(SIGNAL[:4], backend=service.backend("native"), **AMPLIFIED)
    assert not any("optimiser" in text for text in result.report["warnings"])
    assert result.report["shots"]["circuit_runs"] > result.report["shots"]["total"]
    np.testing.assert_allclose(result.samples, MEANS[:2], 0, 0.01)


def test_auto_rounds_ask_for_a_number(qfres, service):
    refusal = qfres(*RUN, "--amplify", "auto", "--budget", 10**6, "--yes", status=2).stderr
    assert "use --amplify 2" in refusal
    assert not service.posted


@only(Aqt)
def test_too_long_a_circuit_is_refused_before_the_quote(qfres, service):
    np.save("in.npy", np.random.default_rng(0).random(1024))
    refusal = qfres(*RUN, "--patch", 1024, "--shots", 10, status=1).stderr
    assert "takes at most 2,000: use a smaller --patch" in refusal
    assert "would submit" not in refusal


@only(Aqt)
def test_a_circuit_that_the_provider_refuses_is_not_said_to_be_paid_for(service, monkeypatch):
    monkeypatch.setattr("qfres_cli.backends.devices.providers.most_operations", lambda _: None)
    signal = np.random.default_rng(0).random(1024)
    with pytest.raises(QfresError, match="at most 2000 items") as refusal:
        downsample(signal, backend=service.backend(), method="haar", patch=1024, shots=10)
    assert "paid" not in str(refusal.value)
    assert not service.posted


@only(Braket)
def test_the_page_on_other_vendors(qfres, service, monkeypatch):
    monkeypatch.delitem(sys.modules, "lab")
    monkeypatch.setattr(BraketProvider, "get_backend", lambda provider, name: service.backend())
    pages.enter_samples()
    (_, lab), (_, commands) = pages.blocks(pages.VENDORS_PAGE)
    Path("lab.py").write_text(lab)
    *local_commands, paid_command = [shlex.split(line)[1:] for line in commands.splitlines()]

    for words in local_commands:
        qfres(*words)
    assert not service.posted
    assert qfres.report(*paid_command, "--yes")["shots"]["total"] == service.shots > 0


def test_the_page_on_pennylane():
    pages.enter_samples()
    variables = pages.run(pages.PENNYLANE_PAGE)
    samples = np.load("sinc.npy").astype(float)
    overlap = np.vdot(variables["state"](), samples / np.linalg.norm(samples))
    assert abs(overlap) ** 2 >= 0.9999
