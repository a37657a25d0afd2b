"""Nothing that a device was paid for is lost or bought twice."""

import os
import pty
import signal
import sys
from dataclasses import replace
from itertools import cycle, repeat
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
import stand_in
from oracles import halving_error
from qiskit_ibm_runtime.fake_provider.local_service import QiskitRuntimeLocalService
from stand_in import OPEN, PAID, Interrupted

from qfres_cli import QfresError, downsample
from qfres_cli.backends.devices import ibm_hardware, timing
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.cli import app

DOWN = ("down", "in.npy", "--checkpoint", "kept", "--backend")
RUN = (*DOWN, "ibm:manila", "--no-mitigate")
ASK = (*RUN, "--shots", 3000)  # 8 patches, so 24,000 shots
BUY = (*ASK, "--yes")


@pytest.fixture
def three_jobs(service, monkeypatch):
    """The service, with `BUY` split into jobs of 9,000, 9,000 and 6,000 shots."""
    monkeypatch.setattr(timing, "MAX_EXECUTIONS", 10_000)
    return service


def assert_finishes(qfres, service, wasted=0):
    """Run `BUY` to its end. The service may have taken just `wasted` shots beyond those used."""
    report = qfres.report(*BUY)
    assert report["shots"]["total"] == service.shots - wasted == 24_000
    assert halving_error() < 0.02
    return report


def interrupt(qfres, service, words=BUY, **faults):
    service.faults = faults or {"polling": ["interrupt"]}
    with pytest.raises(Interrupted):
        qfres(*words)


def kept():
    (folder,) = Path("kept").iterdir()
    return Checkpoint(folder)


def as_first_released():
    """Strip the device's record down to what format 1 has always held."""
    stored = kept().load("device")
    stored["summary"].pop("seconds")
    kept().save("device", {name: stored[name] for name in ("summary", "readout", "circuit")})


def slow_down(service):
    """Give the small device a Nighthawk's 4 ms between shots."""
    service.served("ibm_manila", "conf")["default_rep_delay"] = 4000


def misread(service, zero_as_one, one_as_zero):
    chances = {"prob_meas1_prep0": zero_as_one, "prob_meas0_prep1": one_as_zero}
    for qubit in service.served("ibm_manila", "props")["qubits"]:
        for entry in qubit:
            entry["value"] = chances.get(entry["name"], entry["value"])


def set_cx_error(service, value):
    for gate in service.served("ibm_manila", "props")["gates"]:
        if gate["gate"] == "cx":
            gate["parameters"][0]["value"] = value


# The quote.


def test_a_device_needs_a_limit_and_consent(qfres, service):
    assert "--shots or --budget" in qfres.refusal(*RUN, "--yes", status=2)
    assert "and drop --exact" in qfres.refusal(*RUN, "--yes", "--exact", status=2)
    refusal = qfres(*RUN, "--shots", 1000, status=2).stderr
    # A job takes 2 s, and a shot 250 us.
    assert "1 job with 8 circuits and 8,000 shots to ibm_manila, about 4.0" in refusal
    assert "on the instance lab (open plan, free, 10 min left)" in refusal
    assert "--yes" in refusal
    with pytest.raises(QfresError, match="yes=True"):
        downsample(np.load("in.npy"), backend="ibm:least-busy", shots=10)
    service.requests.clear()
    qfres(*BUY, "--dry-run")
    assert not service.requests
    assert not service.accepted


def test_consent_is_asked_for_on_a_terminal(service, monkeypatch):
    for answer, submitted in ((b"\n", 0), (b"y\n", 1)):
        ours, theirs = pty.openpty()
        os.write(ours, answer)
        with open(theirs, closefd=False) as keys, open(theirs, "w") as screen:
            with monkeypatch.context() as patched:
                patched.setattr(sys, "stdin", keys)
                patched.setattr(sys, "stderr", screen)
                with pytest.raises(SystemExit) as ended:
                    app([*RUN, "--shots", "10"])
            assert ended.value.code == 1 - submitted
            assert b"Submit 1 job with 8 circuits and 80 shots" in os.read(ours, 4096)
        os.close(ours)
        assert len(service.accepted) == submitted


def test_the_quote_shows_that_the_least_busy_device_is_a_paid_one(qfres, cloud):
    service = cloud(replace(PAID, devices=["ibm_manila"]), replace(OPEN, devices=["ibm_lima"]))
    service.faults = {"accepted": [504]}  # and its tag is looked for in each instance
    quote = qfres(*DOWN, "ibm:least-busy", "--shots", 10, "--yes").stderr
    assert "on the instance company (pay-as-you-go plan, PAID, IBM reports no limit)" in quote
    assert [job.instance for job in service.accepted] == ["company"]


def test_the_quote_warns_of_a_hopeless_circuit(qfres, service):
    assert "warning" not in qfres(*RUN, "--shots", 10, status=2).stderr
    set_cx_error(service, 0.95)
    assert "the result is mostly noise" in qfres(*RUN, "--shots", 10, status=2).stderr


def test_a_missing_account_or_device_is_explained(qfres, service, monkeypatch):
    def no_account(**_):
        raise runtime.accounts.AccountNotFoundError("none")

    assert "no device ibm_atlantis" in qfres(*DOWN, "ibm:atlantis", "--shots", 1, status=2).stderr
    monkeypatch.setattr(runtime.accounts.AccountManager, "get", no_account)
    assert "save_account" in qfres(*BUY, status=2).stderr


def test_the_quote_shows_resource_units_and_an_allocation_that_is_used_up(qfres, service):
    service.usage = {"usage_consumed_ru": 9.5, "usage_limit_ru": 10}
    quote = qfres(*ASK, status=2).stderr
    assert "free, 0.5 resource units left) [warning: resource units have no fixed rate" in quote
    service.usage["usage_consumed_ru"] = 10
    assert "is used up" in qfres(*BUY, status=1).stderr
    for unit in ("ru", "seconds"):
        service.usage = {f"usage_consumed_{unit}": 12, f"usage_allocation_{unit}": 10}
        assert "has used its allocation" in qfres(*ASK, status=2).stderr
    assert_finishes(qfres, service)


def test_a_dry_run_quotes_what_is_then_sent(qfres, service):
    words = (*RUN, "--budget", 100_000, "--calibrate", "--copies", 2)
    expected = qfres.report(*words, "--dry-run")
    report = qfres.report(*words, "--yes")
    first, rest = service.accepted
    rows = first.rows + rest.rows
    assert expected["quote"] == {"jobs": 2, "circuits": rows, "shots": report["shots"]["total"]}
    assert expected["device_seconds"] == pytest.approx(service.billed, rel=0.002)
    assert f"2 jobs with {rows:,} circuits" in qfres(*words, "--dry-run").stdout


def test_a_shorter_pause_is_sent_billed_and_warned_of(qfres, service):
    assert "error in preparing each state" in qfres(*BUY, "--rep-delay", 20).stderr
    assert service.accepted[0].seconds == pytest.approx(2 + 24_000 * 26e-6, abs=0.05)
    for words in (BUY, (*DOWN, "fake:manila", "--shots", 3000)):
        seconds = qfres.report(*words, "--rep-delay", 20)["device"]["seconds"]
        assert seconds == pytest.approx(service.accepted[0].seconds, rel=0.01)
        expected = qfres.report(*words, "--rep-delay", 20, "--dry-run")["device_seconds"]
        assert expected == pytest.approx(seconds, rel=0.06)


def test_shots_with_another_pause_are_not_mixed_in(qfres, service):
    qfres(*BUY, "--rep-delay", 20)
    assert qfres.report(*BUY)["shots"]["reused"] == 0


def test_a_simulator_says_what_a_shorter_pause_does_there(qfres, service):
    assert "no effect" in qfres.warnings("down", "in.npy", "--rep-delay", 20)
    assert "less time to relax" in qfres.warnings(*DOWN, "noise:0", "--rep-delay", 20)


def test_a_pause_out_of_range_is_refused_with_the_nearest_that_works(qfres, service):
    refusal = qfres(*BUY, "--rep-delay", 501, status=2).stderr
    assert "takes 0 to 500: use --rep-delay 500, or drop --rep-delay" in refusal
    assert not service.accepted


# Sending only what can finish.


def test_each_job_is_capped_a_little_above_its_time(qfres, three_jobs):
    assert_finishes(qfres, three_jobs)
    assert all(job.seconds < job.cap < 70 for job in three_jobs.accepted)


def test_many_sets_of_a_deep_circuit_keep_to_the_limit_on_instructions(qfres, service, monkeypatch):
    monkeypatch.setattr(ibm_hardware, "_MAX_INSTRUCTIONS", 500)
    monkeypatch.setattr(stand_in.service, "MAX_INSTRUCTIONS", 500)
    assert_finishes(qfres, service)
    assert len(service.accepted) > 1


def test_a_refusal_by_the_runtime_itself_fails_at_once(qfres, service, monkeypatch):
    def refuse(*arguments, **options):
        raise runtime.IBMInputValueError("no such option")

    with monkeypatch.context() as patched:
        patched.setattr(runtime.Sampler, "run", refuse)
        message = qfres(*BUY, status=1).stderr
    assert "no such option" in message
    assert "connection" not in message
    assert service.state.clock == 0
    assert_finishes(qfres, service)


def test_a_runtime_without_a_private_attribute_fails_before_the_quote(qfres, service, monkeypatch):
    backend = runtime.QiskitRuntimeService().backend("ibm_manila")
    assert backend.target
    monkeypatch.delattr(runtime.QiskitRuntimeService, "_get_api_client")
    with pytest.raises(QfresError, match="has no _get_api_client"):
        downsample(np.load("in.npy"), backend=backend, shots=10)
    assert (service.state.clock, service.accepted) == (0, [])


@pytest.mark.parametrize("device", ["fez", "miami"])
def test_the_reported_seconds_are_what_is_billed(qfres, service, device):
    report = qfres.report(*DOWN, f"ibm:{device}", "--no-mitigate", "--shots", 3000, "--yes")
    assert report["device"]["seconds"] == pytest.approx(service.billed, rel=0.002)
    assert halving_error() < 0.02


def test_long_work_is_split_to_fit_a_jobs_and_a_batchs_life(qfres, cloud):
    service = cloud(PAID)
    slow_down(service)
    eleven_hours = (*RUN, "--shots", 1_250_000, "--yes")
    interrupt(qfres, service, eleven_hours, billing=[None, "interrupt"])
    assert service.shots == 10_000_000
    assert {job.reason for job in service.accepted} == {None}
    assert len({job.batch for job in service.accepted}) > 1


def test_batches_on_the_open_plan_live_ten_minutes(qfres, cloud):
    service = cloud(replace(OPEN, limit_seconds=3600))
    slow_down(service)
    assert qfres.report(*RUN, "--shots", 50_000, "--yes")["device"]["seconds"] > 1600
    assert max(job.seconds for job in service.accepted) < 600


def test_nothing_is_sent_that_the_time_left_cannot_finish(qfres, service):
    refusal = qfres(*RUN, "--shots", 3_750_000, "--yes", status=1).stderr
    assert "10 min left" in refusal
    assert "about 2,1" in refusal
    assert not service.accepted
    assert "nearly all the time left" in qfres(*RUN, "--shots", 280_000, status=2).stderr


def test_unfinished_jobs_count_against_the_time_left(qfres, service):
    seven_minutes = (*RUN, "--shots", 200_000, "--yes")
    interrupt(qfres, service, seven_minutes, accepted=[None, "interrupt"])
    assert "already sent" in qfres(*RUN, "--shots", 400_000, "--yes", status=1).stderr
    assert len(service.accepted) == 2


def test_the_rate_limit_is_waited_out(qfres, service, monkeypatch):
    monkeypatch.setattr(timing, "MAX_EXECUTIONS", 3000)
    assert_finishes(qfres, service)
    assert service.requests.count("POST /jobs") == 8 + 1


def test_a_refused_job_is_not_posted_again_until_a_rerun(qfres, three_jobs):
    three_jobs.faults = {"posting": [None, 409]}
    assert "a job was refused" in qfres(*BUY, status=1).stderr
    assert three_jobs.requests.count("POST /jobs") == 2
    assert_finishes(qfres, three_jobs)


def test_a_small_budget_is_one_job_and_more_adds_only_the_rest(qfres, service):
    first = qfres.report(*RUN, "--budget", 30_000, "--yes")["shots"]["total"]
    assert qfres.report(*RUN, "--budget", 30_000)["shots"]["reused"] == first  # nothing to ask
    shots = qfres.report(*RUN, "--budget", 60_000, "--yes")["shots"]
    assert shots["reused"] == first
    assert 59_800 <= shots["total"] == service.shots <= 60_000
    assert len(service.accepted) == 2


# Faults while sending.


@pytest.mark.parametrize(
    "faults",
    [
        {"accepted": [504, 504]},
        {"accepted": repeat(504)},
        {"accepted": [503, 500, "drop"], "listing": cycle(["nothing", "nothing", None])},
        {"posting": [504, None, "drop"]},
        {"accepted": [408], "posting": [None, 408]},
    ],
)
def test_errors_while_posting_make_no_second_job(qfres, three_jobs, faults):
    three_jobs.faults = faults
    assert not assert_finishes(qfres, three_jobs)["warnings"]
    assert len(three_jobs.accepted) == 3


def test_a_twin_that_was_listed_too_late_is_cancelled_and_named(qfres, service):
    service.faults = {"accepted": [504], "listing": ["nothing"] * 7}
    service.queue_seconds = 3600
    (warning,) = assert_finishes(qfres, service, wasted=24_000)["warnings"]
    assert "job1 twice, also as job0" in warning
    assert [job.seconds > 0 for job in service.accepted] == [False, True]


def test_a_lasting_outage_loses_nothing_and_shows_no_token(qfres, three_jobs):
    three_jobs.faults = {"accepted": [None, "drop"], "listing": repeat("drop")}
    message = qfres(*BUY, status=1).stderr
    assert "token ***" in message
    assert "run the same command" in message
    three_jobs.faults = {}
    assert_finishes(qfres, three_jobs)
    assert not any(b"SECRET" in path.read_bytes() for path in Path().rglob("*") if path.is_file())


def test_posting_gives_up_after_three_tries(qfres, service):
    service.faults = {"posting": [504] * 3}
    assert "failed while taking a job" in qfres(*BUY, status=1).stderr
    assert_finishes(qfres, service)


def test_a_killed_process_leaves_its_job_to_the_rerun(qfres, service):
    killed = stand_in.process("cloud", BUY, {"accepted": ["kill"]}, capture_output=True)
    assert killed.returncode == -signal.SIGKILL
    assert assert_finishes(qfres, service)["shots"]["reused"] == 24_000


@pytest.mark.parametrize("moment", ["posting", "accepted", "results"])
def test_an_interrupted_run_submits_no_job_twice(qfres, three_jobs, moment):
    interrupt(qfres, three_jobs, **{moment: [None, "interrupt"]})
    before = three_jobs.shots
    three_jobs.faults = {"listing": ["nothing"]}
    assert assert_finishes(qfres, three_jobs)["shots"]["reused"] == before > 0


def test_a_job_that_was_given_up_as_missing_is_found_later(qfres, service):
    interrupt(qfres, service, accepted=["interrupt"])
    service.faults = {"listing": repeat("nothing")}
    qfres(*ASK, status=2)
    assert kept().load("job-000000")["state"] == "failed"
    service.faults = {}
    assert_finishes(qfres, service)


# Faults while fetching.


def test_a_failed_job_is_named_and_only_it_is_repeated(qfres, three_jobs):
    three_jobs.faults = {"running": [None, "nothing"]}
    message = qfres(*BUY, status=1).stderr
    assert "job job1 failed" in message
    assert "a qubit caught fire" in message
    assert not Path("in.down1.npy").exists()
    assert_finishes(qfres, three_jobs, wasted=9000)


def test_polling_is_gentle_and_outlasts_scattered_errors(qfres, service):
    service.queue_seconds = 1800
    service.faults = {"polling": cycle([None] * 4 + [429] + [None] * 4 + ["drop"] * 7)}
    assert_finishes(qfres, service)
    assert 30 < service.requests.count("GET /jobs/job0") < 100


def test_a_deleted_job_does_not_block_a_rerun(qfres, three_jobs):
    interrupt(qfres, three_jobs)
    three_jobs.delete(1)
    assert "job job1 is gone" in qfres(*ASK, status=2).stderr
    assert_finishes(qfres, three_jobs, wasted=9000)


def test_a_job_deleted_while_it_is_awaited_has_failed(qfres, service):
    service.faults = {"polling": repeat(404)}
    assert "job job0 failed (it is gone" in qfres(*BUY, status=1).stderr


@pytest.mark.parametrize(("empty_replies", "wasted"), [(4, 0), (8, 24_000)])
def test_an_empty_result_is_asked_for_again_and_then_replaced(
    qfres, service, empty_replies, wasted
):
    service.faults = {"results": ["nothing"] * empty_replies}
    assert "its result is empty" in qfres(*BUY, status=1).stderr
    assert_finishes(qfres, service, wasted)


@pytest.mark.parametrize("released", [False, True])
def test_a_job_of_another_account_is_not_bought_again(qfres, cloud, released):
    first = cloud()
    interrupt(qfres, first)
    if released:
        as_first_released()
    other = cloud(replace(OPEN, name="other"), folder="other cloud")
    assert "another" in qfres(*BUY, status=1).stderr
    assert not other.accepted
    assert_finishes(qfres, cloud())
    assert len(first.accepted) == 1


# Resuming.


@pytest.mark.parametrize("first", ["ibm:manila", "ibm:ibm_manila", "ibm:least-busy"])
def test_a_released_checkpoint_resumes_under_any_name(qfres, service, first):
    interrupt(qfres, service, (*DOWN, first, "--shots", 100, "--yes"))
    as_first_released()
    for name in ("ibm:least-busy", "ibm:ibm_manila", "ibm:manila"):
        report = qfres.report(*DOWN, name, "--shots", 100)
        assert report["shots"]["reused"] == service.shots == 800
        assert report["device"]["seconds"] == pytest.approx(2.2, abs=0.01)


def test_a_backend_object_shares_the_checkpoint_and_posts_once(service):
    backend = runtime.QiskitRuntimeService().backend("ibm_manila")
    service.faults = {"accepted": [504]}
    downsample(np.load("in.npy"), backend=backend, shots=100, yes=True)
    report = downsample(np.load("in.npy"), backend="ibm:manila", shots=100).report
    assert report["shots"]["reused"] == service.shots == 800


def test_another_input_is_never_mixed_in(qfres, service):
    qfres(*BUY)
    np.save("in.npy", np.load("in.npy")[::-1])
    assert qfres.report(*BUY)["shots"]["reused"] == 0
    assert service.shots == 48_000


def test_finished_counts_need_no_service_and_no_readable_circuit(qfres, service, monkeypatch):
    qfres(*BUY)
    stored = kept().load("device")
    stored["circuit"][6] = 200  # the QPY version
    kept().save("device", stored)
    service.requests.clear()
    with monkeypatch.context() as patched:
        patched.setitem(sys.modules, "qiskit_ibm_runtime", None)
        assert_finishes(qfres, service)
    assert not service.requests
    assert "upgrade Qiskit" in qfres(*RUN, "--shots", 4000, "--yes", status=1).stderr


def test_jobs_of_a_retired_device_are_still_fetched(qfres, service):
    interrupt(qfres, service)
    service.retire("ibm_manila")
    assert_finishes(qfres, service)
    assert "retired" in qfres(*RUN, "--shots", 4000, "--yes", status=2).stderr


def test_a_resumed_run_corrects_readout_by_the_calibration_of_its_shots(qfres, cloud):
    service = cloud(errors=["readout"])
    misread(service, 0.02, 0.25)
    qfres(*BUY)
    assert halving_error() > 0.08
    misread(service, 0.01, 0.01)
    qfres(*DOWN, "ibm:manila", "--shots", 3000)
    assert halving_error() < 0.02


def test_stored_qubits_are_checked_before_shots_are_added(qfres, service):
    more = (*RUN, "--shots", 4000)
    qfres(*BUY)
    assert "warning" not in qfres(*more, status=2).stderr
    misread(service, 0.2, 0.2)
    set_cx_error(service, 0.1)
    quote = qfres(*more, status=2).stderr
    assert "a readout error has moved" in quote
    assert "the fidelity has fallen" in quote
    set_cx_error(service, 1)
    assert "do not all work" in qfres(*more, "--yes", status=1).stderr
    assert_finishes(qfres, service)


@pytest.mark.filterwarnings("ignore:Properties of fake_nighthawk")
def test_a_run_works_in_the_runtimes_local_mode(qfres, service, monkeypatch):
    monkeypatch.setattr(runtime, "QiskitRuntimeService", QiskitRuntimeLocalService)
    report = qfres.report(
        "down", "in.npy", "--backend", "ibm:fake_manila", "--shots", 4000, "--yes"
    )
    assert report["device"]["name"] == "fake_manila"
    assert report["shots"]["total"] == 32_000
    assert report["error"]["shot"]["rmse"] is report["error"]["device"] is None
    assert halving_error() < 0.05
    assert list(Path(os.environ["XDG_STATE_HOME"]).glob("qfres/checkpoints/*/job-000000.npz"))
