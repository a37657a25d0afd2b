"""A wrong estimate of IBM's bill cannot cost much."""

from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import pytest
from oracles import halving_error
from stand_in import OPEN, PAID, PREMIUM, Interrupted

from qfres_cli.backends.devices import timing

RUN = ("down", "in.npy", "--checkpoint", "kept", "--backend", "ibm:manila", "--no-mitigate")
ASK = (*RUN, "--shots", 12_000)  # 8 patches at 256 us a shot: 24.6 s, and 2 s for each job
BUY = (*ASK, "--yes")
SHOTS = 96_000


def number_before(unit, text, *, after):
    return float(text.split(after)[1].split(unit)[0].replace(",", ""))


def quoted_seconds(text):
    if " min of device time" in text:
        return 60 * number_before(" min of", text, after="ibm_manila, about ")
    return number_before(" s of", text, after="ibm_manila, about ")


def most_seconds(text):
    return number_before(" s)", text, after="(at most ")


def test_a_first_job_adds_two_seconds_and_its_counts_are_used(qfres, service):
    report = qfres.report(*BUY)
    assert [job.shots for job in service.accepted] == [SHOTS / 8, SHOTS * 7 / 8]
    assert service.billed == pytest.approx(2 * 2 + 24.6, abs=0.2)
    assert report["shots"]["total"] == SHOTS
    assert report["device"]["billed_seconds"] == pytest.approx(service.billed)
    assert halving_error() < 0.01


def test_a_small_run_is_one_job(qfres, service):
    qfres(*RUN, "--shots", 4000, "--yes")
    assert len(service.accepted) == 1


def test_a_run_of_one_long_circuit_gets_a_first_job_with_fewer_shots(qfres, service):
    np.save("in.npy", [0, 1, 2, 4])
    qfres(*RUN, "--shots", 80_000, "--yes")
    assert [job.shots for job in service.accepted] == [10_000, 70_000]


def assert_stops_and_quotes_anew(qfres, service, words):
    stopped = qfres(*words, status=1).stderr
    assert "the same command quotes the rest" in stopped
    assert not Path("in.down1.npy").exists()
    spent = service.billed
    assert spent < quoted_seconds(stopped)

    finished = qfres(*words).stderr
    assert quoted_seconds(finished) == pytest.approx(service.billed - spent, rel=0.25)


def test_five_times_the_estimate_stops_a_run_within_its_quote(qfres, service):
    service.surcharges = repeat(5)
    assert_stops_and_quotes_anew(qfres, service, BUY)
    assert service.shots == SHOTS


def test_the_first_job_shows_what_sub_jobs_cost(qfres, service):
    np.save("in.npy", np.random.default_rng(0).random(4 * 32_000))
    service.rows_per_sub_job = 500
    assert_stops_and_quotes_anew(qfres, service, (*RUN, "--shots", 3, "--yes"))
    assert service.shots == SHOTS


def test_a_bill_a_little_above_the_estimate_does_not_stop_a_run(qfres, service):
    service.surcharges = repeat(1.3)
    assert not qfres.report(*BUY)["warnings"]


@pytest.mark.parametrize("surcharges", [[1, 99], [1.4, 99], [99]])
def test_no_run_is_billed_more_than_its_quote_gives_as_the_most(qfres, cloud, surcharges):
    service = cloud(PAID)
    service.surcharges = iter(surcharges)
    message = qfres(*BUY, status=1).stderr
    assert "ran into its cap" in message
    assert service.billed <= most_seconds(message)


def test_a_dry_run_gives_the_same_most_as_the_quote(qfres, service):
    expected = qfres.report(*ASK, "--dry-run")
    assert expected["device_seconds_at_most"] == most_seconds(qfres(*ASK, status=2).stderr)
    assert expected["quote"]["jobs"] == 2


def test_a_job_that_timed_out_is_divided_and_given_more_time(qfres, cloud):
    service = cloud(PAID)
    service.surcharges = repeat(12)
    small = (*RUN, "--shots", 3000, "--yes")
    qfres(*small, status=1)
    qfres(*small)
    timed_out, first, rest = service.accepted
    assert first.shots + rest.shots == timed_out.shots
    assert rest.cap > 2 * timed_out.cap


def test_queued_jobs_are_cancelled_when_a_later_bill_is_far_higher(qfres, cloud, monkeypatch):
    monkeypatch.setattr(timing, "MAX_EXECUTIONS", 24_000)
    service = cloud(PAID)
    service.surcharges = chain([1], repeat(6))
    assert "were cancelled" in qfres(*BUY, status=1).stderr
    assert [job.cancelled for job in service.accepted] == [False, False, False, True, True]

    qfres(*BUY)
    assert sum(job.shots for job in service.accepted if not job.cancelled) == SHOTS


@pytest.mark.parametrize("moment", ["accepted", "polling", "billing"])
def test_a_kill_during_the_first_job_does_not_skip_its_bill(qfres, service, moment):
    service.surcharges = repeat(5)
    service.faults = {moment: ["interrupt"]}
    with pytest.raises(Interrupted):
        qfres(*BUY)
    assert quoted_seconds(qfres(*ASK, status=2).stderr) > 100
    assert len(service.accepted) == 1


def test_a_bill_that_comes_late_is_waited_for(qfres, service):
    service.faults = {"billing": ["nothing"] * 9}
    assert qfres.report(*BUY)["shots"]["total"] == SHOTS


def test_a_bill_that_never_comes_stops_a_run_once(qfres, service):
    service.faults = {"billing": repeat("nothing")}
    assert "has not said what the first job" in qfres(*BUY, status=1).stderr
    assert len(service.accepted) == 1
    assert "the time is unchecked" in qfres(*BUY).stderr
    assert service.shots == SHOTS


def test_jobs_are_sized_by_the_bills_to_fit_the_open_plans_batches(qfres, cloud):
    service = cloud(replace(OPEN, limit_seconds=3600))
    service.served("ibm_manila", "conf")["default_rep_delay"] = 4000
    service.surcharges = repeat(4)
    qfres(*BUY, status=1)
    qfres(*BUY)
    assert service.billed > 1500
    assert max(job.seconds for job in service.accepted) < 600
    assert service.shots == SHOTS


def test_the_rest_is_not_sent_if_the_first_bill_shows_that_units_are_short(qfres, service):
    service.usage = {"usage_consumed_ru": 0, "usage_limit_ru": 10}  # 20 s of the stand-in's
    assert "needs about 11.7" in qfres(*BUY, status=1).stderr
    assert len(service.accepted) == 1


@pytest.mark.parametrize(
    ("shots", "surcharge", "n_jobs"),
    [(12_000, 5, 1), (100_000, 30, 1), (10, 5, 2)],
    ids=["a first job", "a first job that times out", "inputs too small for one"],
)
def test_a_batch_sends_nothing_more_after_an_overrun(qfres, service, shots, surcharge, n_jobs):
    service.surcharges = repeat(surcharge)
    for number in range(3):
        np.save(f"more{number}.npy", np.load("in.npy") + number + 1)
    words = (*RUN, "more0.npy", "more1.npy", "more2.npy", "--shots", shots, "--yes")
    assert "nothing was sent" in qfres(*words, status=1).stderr
    assert len(service.accepted) == n_jobs


def test_the_free_dry_run_puts_resource_units_into_the_quote(qfres, cloud):
    service = cloud(PREMIUM)
    service.surcharges = repeat(5)
    quote = qfres(*ASK, status=2).stderr
    assert not service.accepted
    units = number_before(" resource units", quote, after="device time or ")
    assert units == pytest.approx(0.5 * 5 * 28.6, rel=0.01)


def test_the_free_dry_run_shows_that_a_later_job_costs_more_than_the_first(qfres, cloud):
    service = cloud(PREMIUM)
    service.surcharges = iter([1, 5, 1])  # the two dry runs, and then the first job
    assert "were not sent" in qfres(*BUY, status=1).stderr


def test_a_dry_run_that_fails_is_a_warning(qfres, cloud):
    service = cloud(PREMIUM)
    service.faults = {"posting": [400]}
    assert "dry run of these jobs did not succeed" in qfres(*BUY).stderr
    assert service.shots == SHOTS


def test_a_pause_below_the_documented_one_is_refused_only_where_it_costs(qfres, service):
    service.served("ibm_manila", "conf")["processor_type"] = {"family": "Heron"}
    refusal = qfres(*BUY, "--rep-delay", 5, status=2).stderr
    assert "use --rep-delay 20, or drop --rep-delay" in refusal
    assert not service.accepted
    qfres(*BUY, "--rep-delay", 20)
    on_fez = ("down", "in.npy", "--backend", "ibm:fez", "--shots", 9, "--rep-delay", 5)
    assert qfres.report(*on_fez, "--dry-run")["quote"]
