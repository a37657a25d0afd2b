"""Nothing that a device was paid for is lost or bought twice."""

import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
import stand_in
from hypothesis import given
from hypothesis import strategies as st
from oracles import block_mean, rmse
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime.fake_provider.local_service import QiskitRuntimeLocalService

from qfres_cli import QfresError, downsample, upsample
from qfres_cli.backends.devices import jobs

SIGNAL = np.random.default_rng(0).random(32)
RUN = ("down", "in.npy", "--backend", "ibm:manila", "--no-mitigate", "--checkpoint", "kept")
THREE_JOBS = (*RUN, "--shots", 3_000_000, "--yes")  # 8 patches, and 10 million shots in a job


@pytest.fixture
def service(monkeypatch):
    np.save("in.npy", SIGNAL)
    return stand_in.Service("cloud", monkeypatch)


def assert_finished(report, service, wasted=0):
    assert report["shots"]["total"] == service.shots - wasted == 24_000_000
    assert rmse(np.load("in.down1.npy"), block_mean(SIGNAL, 1)) < 1e-3


@given(st.lists(st.integers(0, 30_000_000), min_size=1, max_size=30), st.integers(1, 4000))
def test_jobs_give_each_patch_exactly_its_shots_within_the_limits(shots, parameters):
    packed = jobs.pack(np.array(shots), parameters)
    given_shots = np.zeros(len(shots), int)
    for job in packed:
        np.add.at(given_shots, job.patches, job.shots)
        assert 0 < len(job.patches) * job.shots <= 10_000_000
        assert job.shots <= 100_000
    assert given_shots.tolist() == shots


def test_the_runtimes_local_mode(qfres, monkeypatch):
    np.save("in.npy", SIGNAL)
    monkeypatch.setattr(runtime, "QiskitRuntimeService", QiskitRuntimeLocalService)
    report = qfres.report(
        "down", "in.npy", "--backend", "ibm:fake_manila", "--shots", 4000, "--yes"
    )
    assert report["device"]["name"] == "fake_manila"
    assert report["shots"]["total"] == 32_000
    assert report["error"]["shot"]["rmse"] is report["error"]["device"] is None
    assert rmse(np.load("in.down1.npy"), block_mean(SIGNAL, 1)) < 0.05
    assert list(Path(os.environ["XDG_STATE_HOME"]).glob("qfres/checkpoints/*/job-000000.npz"))


def test_it_needs_a_limit_and_consent(qfres, service):
    assert "--shots or --budget" in qfres.refusal(*RUN, "--yes", status=2)
    assert "in place of --exact" in qfres.refusal(*RUN, "--yes", "--exact", status=2)
    refusal = qfres(*RUN, "--shots", 1000, status=2).stderr
    assert "1 job with 8,000 shots to fake_manila, about 4.0" in refusal  # 2 s, and 250 us a shot
    assert "--yes" in refusal
    with pytest.raises(QfresError, match="yes=True"):
        downsample(SIGNAL, backend="ibm:least-busy", shots=10)
    qfres(*THREE_JOBS, "--dry-run")
    assert not service.accepted


def test_it_asks_on_a_terminal(service):
    for answer, submitted in ((b"\n", 0), (b"y\n", 1)):
        ours, theirs = pty.openpty()
        os.write(ours, answer)
        command = [sys.executable, stand_in.__file__, "cloud", "never", *RUN, "--shots", "10"]
        subprocess.run(command, stdin=theirs, stderr=theirs, stdout=subprocess.DEVNULL)
        assert b"Submit 1 job with 80 shots" in os.read(ours, 4096)
        assert len(service.accepted) == submitted


@pytest.mark.parametrize("moment", ["posting 1", "accepted 1", "fetching 1"])
def test_a_killed_run_submits_no_job_twice(qfres, service, moment):
    command = [sys.executable, stand_in.__file__, "cloud", moment, *map(str, THREE_JOBS)]
    assert subprocess.run(command, capture_output=True).returncode == -signal.SIGKILL
    before = service.shots
    report = qfres.report(*THREE_JOBS)
    assert_finished(report, service)
    assert len(service.accepted) == 3
    assert report["shots"]["reused"] == before > 0


def test_dropped_connections_submit_no_job_twice(qfres, service):
    service.faults = dict.fromkeys(["posting 0", "accepted 1", "fetching 2"], "drop")
    assert_finished(qfres.report(*THREE_JOBS), service)
    assert not service.faults


def test_a_lasting_outage_loses_nothing_and_shows_no_token(qfres, service, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("qfres_cli.backends.devices.ibm.RETRY_SECONDS", ())
        service.faults = {"accepted 1": "drop"}
        message = qfres(*THREE_JOBS, status=1).stderr
    assert "token ***" in message
    assert "run the same command" in message
    assert_finished(qfres.report(*THREE_JOBS), service)
    assert not any(b"SECRET" in path.read_bytes() for path in Path().rglob("*") if path.is_file())


def test_a_failed_job_is_named_and_only_it_is_repeated(qfres, service):
    service.faults = {"running 1": "fail"}
    assert "job job1 failed (a qubit caught fire)" in qfres(*THREE_JOBS, status=1).stderr
    assert not Path("in.down1.npy").exists()
    assert_finished(qfres.report(*THREE_JOBS), service, wasted=10_000_000)
    assert len(service.accepted) == 4


def test_more_shots_add_only_the_missing_ones(qfres, service):
    first = qfres.report(*RUN, "--budget", 50_000, "--yes")["shots"]["total"]
    assert qfres.report(*RUN, "--budget", 50_000)["shots"]["reused"] == first  # nothing to ask
    shots = qfres.report(*RUN, "--budget", 80_000, "--yes")["shots"]
    assert shots["reused"] == first
    assert 79_990 <= shots["total"] == service.shots <= 80_000


def test_another_input_is_never_mixed_in(qfres, service):
    qfres(*RUN, "--shots", 100, "--yes")
    np.save("in.npy", SIGNAL[::-1])
    assert qfres.report(*RUN, "--shots", 100, "--yes")["shots"]["reused"] == 0
    assert service.shots == 1600


def test_a_job_of_another_account_is_not_bought_again(qfres, service, monkeypatch):
    monkeypatch.setattr("qfres_cli.backends.devices.ibm.RETRY_SECONDS", ())
    service.faults = {"fetching 0": "drop"}
    qfres(*RUN, "--shots", 100, "--yes", status=1)
    other = stand_in.Service("other cloud", monkeypatch)
    assert "has no job job0" in qfres(*RUN, "--shots", 100, "--yes", status=1).stderr
    assert not other.accepted


def test_a_missing_account_is_explained(qfres, monkeypatch):
    def no_account():
        raise runtime.accounts.AccountNotFoundError("none")

    np.save("in.npy", SIGNAL)
    monkeypatch.setattr(runtime, "QiskitRuntimeService", no_account)
    assert "save_account" in qfres(*RUN, "--shots", 1, status=2).stderr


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
