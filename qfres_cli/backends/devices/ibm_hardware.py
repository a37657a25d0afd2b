"""Decide which jobs go to IBM and when, so that a wrong estimate cannot cost much.

    before the quote   `_offer`           pack the jobs, and price them by the bills so far
    the first job      `_run_first_job`   wait for its counts and bill, and stop if either is bad
    the other jobs     `_send_all`        send them at once, so that they queue together
    as each one ends   `_fetch_all`       cancel those still queued, if they would cost too much

An approval covers the quoted time, and what `timing.is_clearly_more` tolerates. Beyond that a run
stops and keeps its counts, and the next one quotes anew. Whatever happens, the caps of the jobs
keep their bills within `Quote.most_seconds`. `billing.py` has the arithmetic, and `ibm_jobs.py`
talks to the service.

IBM has a dry run of its own, in which it checks and prices a job for free. It is always called
IBM's here, as a dry run of qfres asks no service.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qfres_cli.backends.devices import billing, ibm, ibm_usage, timing
from qfres_cli.backends.devices.billing import Tariff
from qfres_cli.backends.devices.hardware import Offer, Setup
from qfres_cli.backends.devices.ibm_jobs import IbmJobs
from qfres_cli.backends.devices.jobs import Job, Limits
from qfres_cli.backends.devices.packing import pack_in_few_jobs
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.backends.protocol import Demand, Quote, StopSending
from qfres_cli.core.arrays import Counts
from qfres_cli.core.wording import count_text, counted, duration_text
from qfres_cli.errors import QfresError, UsageError
from qfres_cli.messages import Message, Option

_MAX_INSTRUCTIONS = 26_800_000
"""IBM's limit on a job's low-level instructions for one qubit. It does not say whether every
parameter set counts, so qfres counts them all."""

_INSTRUCTIONS_PER_GATE = 5
"""The most that one gate takes."""

_INSTRUCTIONS_PER_SET = 60
"""Those to initialise and to measure a qubit."""

_INSTRUCTIONS_PER_TWIRLED_GATE = 12
"""Twirling puts three RZ gates of one instruction and two SX gates of two before each gate."""

_LEAST_REP_DELAY = {"Heron": 20}
"""In microseconds, by IBM's documentation of each family of devices. Their own data say 0."""

_Shape = tuple[int, ...]
"""A job's shots per circuit, and then its parameter sets of each circuit."""


class IbmHardware(IbmJobs):
    """One of IBM's devices, with the rules on what may be spent there."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._approved: Quote | None = None
        self._first_new_number = self._next_number()  # that of this run's first record
        self._units_by_shape: dict[_Shape, float] = {}  # from IBM's dry runs
        if self._settings.twirls_readout:
            self._even_out_readout()

    def _even_out_readout(self) -> None:
        """A twirled bit is read flipped half of the time, so 0 and 1 are misread equally often."""
        for device in (self.device, *self.devices):
            if device.readout is not None:
                flipped = device.readout[:, ::-1, ::-1]
                device.readout = (device.readout + flipped) / 2

    def measure(self, demand: Demand) -> tuple[Counts, int]:
        """Also note for the report what the jobs were billed."""
        measured = super().measure(demand)
        have_run = [
            record for record in self._records if record.timed_out or record.state == "done"
        ]
        if have_run and all(record.billed_seconds is not None for record in have_run):
            self.device.billed_seconds = sum(record.billed_seconds or 0 for record in self._records)

        quote = self._approved
        if quote and timing.is_clearly_more(sum(quote.bills), quote.seconds):
            self._warn(
                f"IBM billed {duration_text(sum(quote.bills))} for jobs that were quoted at "
                f"{duration_text(quote.seconds)}"
            )
        return measured

    # What jobs cost

    def _tariff(self, demand: Demand) -> Tariff:
        return billing.tariff_from(self._records, self._shot_seconds(demand))

    def _expected_seconds(self, jobs: Sequence[Job], demand: Demand) -> list[float]:
        """What each job should be billed, by the bills so far and by IBM's dry run of it."""
        tariff = self._tariff(demand)
        expected = []
        for job in jobs:
            seconds = tariff.seconds([job])
            units = self._units_by_shape.get(_shape(job, demand))
            if units and tariff.units_per_second:
                seconds = max(seconds, units / tariff.units_per_second)
            expected.append(seconds)
        return expected

    def _expected_units(self, jobs: Sequence[Job], demand: Demand) -> float | None:
        """The resource units of these jobs together, if IBM's dry runs or bills tell."""
        shapes = [_shape(job, demand) for job in jobs]
        if all(shape in self._units_by_shape for shape in shapes):
            return sum(self._units_by_shape[shape] for shape in shapes)
        units_per_second = self._tariff(demand).units_per_second
        if units_per_second is None:
            return None
        return units_per_second * sum(self._expected_seconds(jobs, demand))

    # Offering

    def _buy(self, demand: Demand) -> None:
        """Before the quote, learn what can be learned from an earlier run's jobs."""
        if not self._records_in("done"):  # a first job may be under way
            self._earlier_failures += self._fetch_all(demand)
            self._check_bit_order(demand)
        finished = self._records_in("done")
        if finished:
            self._note_bill(finished[-1], ibm_usage.BRIEF_WAIT)
        if self._lacks_shots(demand):
            super()._buy(demand)

    def _offer(self, demand: Demand) -> Offer:
        is_free = not self._is_dry_run and self._service.is_local
        payer = None
        if not self._is_dry_run and not is_free:
            self._require_documented_pause()
            payer = self._choose_payer()

        tariff = self._tariff(demand)
        packed = self._pack(demand, tariff)
        divided = None if is_free else billing.with_first_job(packed, self._records, tariff)
        jobs = divided or packed

        warnings = []
        if payer is not None:
            warnings += self._ask_for_dry_runs(payer, jobs, demand)
            warnings += self._check_what_is_left(payer, jobs, demand)
            warnings += self._warnings_about_bills(tariff)

        expected = self._expected_seconds(jobs, demand)
        most_seconds = sum(billing.cap(seconds) for seconds in expected)
        price = f"about {duration_text(sum(expected))} of device time"
        units = self._expected_units(jobs, demand)
        if units is not None:
            price += f" or {units:,.4g} resource units"
        price += f" (at most {most_seconds:,} s)"
        if payer is not None:
            price += f" on {payer}"
        if divided:
            price += "; the first job is small, and its bill decides whether the rest is sent"

        quote = self._quoted(jobs, demand, price, warnings).quote
        quote = replace(quote, seconds=sum(expected), most_seconds=most_seconds)
        return Offer(jobs, quote, has_first_job=divided is not None)

    def _require_documented_pause(self) -> None:
        rep_delay = self._options.rep_delay
        processor = getattr(self._backend, "processor_type", None) or {}
        family = processor.get("family", "")
        least = _LEAST_REP_DELAY.get(family, 0)
        if rep_delay is not None and rep_delay < least:
            raise UsageError(
                Option("rep_delay", rep_delay),
                f" is below the {least} microseconds that IBM documents for a {family}",
                ways_out=[{"rep_delay": least}, {"rep_delay": None}],
            )

    def _pack(self, demand: Demand, tariff: Tariff) -> list[Job]:
        """The calibration states go into the patches' jobs, to share any drift."""
        limits = self._ibm_limits(demand, tariff)
        lacking = self._shortfalls(demand)
        if lacking.patches is not None:
            return pack_in_few_jobs(lacking.patches, limits, lacking.calibration)
        assert lacking.calibration is not None
        return pack_in_few_jobs(lacking.calibration, limits)

    def _ibm_limits(self, demand: Demand, tariff: Tariff) -> Limits:
        """A job must end within its batch's life, and keep to the limit on instructions."""
        longest: float = min(self._batch_life, timing.MAX_JOB_SECONDS)
        if tariff.seconds_per_set:
            longest /= 2  # one half is for the shots, and the other for loading the sets
        max_executions = []
        for device in self.devices:
            executions = timing.executions_within(longest / tariff.factor, device.shot_seconds)
            max_executions.append(max(executions, 1))
        limits = self._limits(demand, max_executions)

        per_gate = _INSTRUCTIONS_PER_GATE
        if self._settings.twirls:
            per_gate = _INSTRUCTIONS_PER_TWIRLED_GATE
        depths = np.array([device.depth for device in self.devices])
        instructions = per_gate * depths + _INSTRUCTIONS_PER_SET
        max_sets = np.minimum(_MAX_INSTRUCTIONS // instructions, limits.max_sets)
        if tariff.seconds_per_set:
            loaded_in_time = int(timing.USABLE_SHARE * longest / tariff.seconds_per_set)
            max_sets = np.minimum(max_sets, loaded_in_time)

        most_shots = self._settings.most_shots_per_circuit(demand.wanted)
        return replace(limits, max_sets=max_sets, accepted_shots=range(1, most_shots + 1))

    def _ask_for_dry_runs(self, payer: ibm.Instance, jobs: list[Job], demand: Demand) -> list[str]:
        """Have IBM check and price one job of each shape, if the plan allows. Warn if it fails."""
        if payer.plan.lower() not in ibm_usage.PLANS_WITH_DRY_RUNS:
            return []
        by_shape = {_shape(job, demand): job for job in jobs}
        for shape, job in by_shape.items():
            units = self._units_by_dry_run(job, demand)
            if units is None:
                return ["IBM's free dry run of these jobs did not succeed, so they may fail too"]
            self._units_by_shape[shape] = units
        return []

    def _warnings_about_bills(self, tariff: Tariff) -> list[str]:
        """What a quote should say about the bills of earlier runs."""
        if tariff.is_corrected:
            return [
                "earlier jobs were billed more than IBM's formula gives, and this allows for it"
            ]
        finished = self._records_in("done")
        if finished and all(record.billed_seconds is None for record in finished):
            return ["IBM has not said what earlier jobs were billed, so the time is unchecked"]
        return []

    def _check_what_is_left(
        self, payer: ibm.Instance, jobs: list[Job], demand: Demand
    ) -> list[str]:
        """Refuse jobs that the instance cannot finish. Return warnings if it is close or unknown.

        IBM would take such jobs, and let them wait until the instance has time again.
        """
        if payer.units_left == 0:
            raise QfresError(f"no job was sent, as {payer} is used up: raise its limit, or wait")

        under_way = [record.job for record in self._records_in("sent")]
        units = self._expected_units([*under_way, *jobs], demand)
        if units is not None and payer.units_left is not None and units > payer.units_left:
            raise QfresError(
                f"this needs about {units:,.4g} resource units, which is more than {payer} has, so "
                "no new job was sent: raise its limit, or lower ",
                Option("shots"),
                " or ",
                Option("budget"),
            )

        warnings = []
        if payer.past_allocation:
            warnings.append("the instance has used its allocation, so these jobs may wait longer")
        if payer.seconds_left is None:
            if payer.units_left is not None and units is None:
                warnings.append(
                    "resource units have no fixed rate to time, so qfres cannot tell if this fits"
                )
            return warnings

        pending = sum(self._expected_seconds(under_way, demand))
        available = payer.seconds_left - pending
        needed = sum(self._expected_seconds(jobs, demand))
        if needed > available:
            earlier = f", after {duration_text(pending)} for jobs already sent" if pending else ""
            raise QfresError(
                f"this needs about {duration_text(needed)} on {self.device.name}{earlier}, which "
                f"is more than {payer} has, so no new job was sent: ",
                _advice_on_time(jobs, needed, available),
            )
        if needed > timing.USABLE_SHARE * available:
            warnings.append(
                "that is nearly all the time left, so a low estimate would leave a job waiting"
            )
        return warnings

    # Spending

    def _send_all(self, offer: Offer, demand: Demand) -> None:
        self._approved = offer.quote
        jobs = list(offer.jobs)
        quoted = self._expected_seconds(jobs, demand)
        allowance: float = offer.quote.most_seconds or 0  # what all caps together may come to

        if offer.has_first_job:
            first = self._new_record(jobs.pop(0))
            first.quoted_seconds = quoted.pop(0)
            first.cap = billing.first_cap(first.quoted_seconds, offer.quote.seconds)
            allowance -= self._run_first_job(first, demand)

            overrun = self._overrun(jobs, sum(quoted), demand)
            if overrun:
                raise _stopped(overrun, "so they were not sent")
            self._check_what_is_left(self._choose_payer(), jobs, demand)

        # The caps follow the latest bills, but stay within what the quote gave as the most.
        caps = [billing.cap(seconds) for seconds in self._expected_seconds(jobs, demand)]
        allowed_share = min(allowance / sum(caps), 1)
        for job, seconds, cap in zip(jobs, quoted, caps, strict=True):
            record = self._new_record(job)
            record.quoted_seconds = seconds
            record.cap = int(allowed_share * cap)
            self._submit(record, demand)

    def _run_first_job(self, record: JobRecord, demand: Demand) -> float:
        """Send a job and wait for it. Return its billed seconds, or raise if anything is amiss."""
        self._submit(record, demand)
        self._close_batch()  # the others get a new one, as this one's life passes while they wait
        failure = self._fetch(record)
        if failure:
            raise self._error_for([failure])
        self._check_bit_order(demand)

        if record.billed_seconds is None:
            self._note_bill(record, ibm_usage.LONG_WAIT)
        if record.billed_seconds is None:
            raise StopSending(
                f"IBM has not said what the first job, {record.job_id}, was billed, so the others "
                "were not sent: its counts are kept, and the same command asks again and quotes "
                "the rest"
            )
        return record.billed_seconds

    def _overrun(self, jobs: list[Job], quoted_seconds: float, demand: Demand) -> str | None:
        """Words for what these jobs would now cost, if that is clearly more than their quote."""
        expected = sum(self._expected_seconds(jobs, demand))
        if not timing.is_clearly_more(expected, quoted_seconds):
            return None
        shots = sum(job.patch_shots for job in jobs)
        return (
            f"by what IBM has billed so far, the other {counted(shots, 'shot')} would take about "
            f"{duration_text(expected)} and not the quoted {duration_text(quoted_seconds)}"
        )

    def _fetch_all(self, demand: Demand) -> list[str]:
        """Wait for each job in turn. After each bill, cancel the others if they cost too much."""
        failures = []
        overrun = None
        while self._records_in("sent"):
            overrun = overrun or self._cancel_if_overrun(demand)
            under_way = self._records_in("sent")
            if not under_way:  # all were cancelled
                break
            failure = self._fetch(under_way[0])
            if failure:
                failures.append(failure)
        if overrun:
            causes = "; ".join([*failures[:1], overrun])
            raise _stopped(causes, "so the jobs that had not started were cancelled")
        return failures

    def _cancel_if_overrun(self, demand: Demand) -> str | None:
        """Return the `_overrun` of the jobs under way, if any of them was cancelled for it."""
        # A job of an older release has no quoted time, and is left to run.
        under_way = [record for record in self._records_in("sent") if record.quoted_seconds]
        quoted_seconds = sum(record.quoted_seconds or 0 for record in under_way)
        overrun = self._overrun([record.job for record in under_way], quoted_seconds, demand)
        if overrun is None:
            return None
        cancelled = [self._cancel_if_queued(record) for record in under_way]
        return overrun if any(cancelled) else None

    def _error_for(self, failures: list[str]) -> QfresError:
        """If a job of this run has timed out, those of other inputs would too."""
        error = super()._error_for(failures)
        new_records = [record for record in self._records if self._is_new(record)]
        if any(record.timed_out for record in new_records):
            return StopSending(error.message, ", in smaller jobs and after a higher quote")
        return error

    def _is_new(self, record: JobRecord) -> bool:
        """Whether this run sent the job, and not an earlier one."""
        return record.number >= self._first_new_number

    def _fetch(self, record: JobRecord) -> str | None:
        """Also store the job's bill. A job that has failed may have one too."""
        failure = super()._fetch(record)
        self._note_bill(record, ibm_usage.BRIEF_WAIT)
        if self._approved and self._is_new(record) and record.billed_seconds is not None:
            self._approved.bills.append(record.billed_seconds)
        return failure


def _shape(job: Job, demand: Demand) -> _Shape:
    """Jobs of one shape differ only in their angles, and so cost the same."""
    sets_of_circuit = np.bincount(job.circuits(demand.circuit_of))
    return (job.shots, *sets_of_circuit.tolist())


def _stopped(overrun: str, consequence: str) -> StopSending:
    return StopSending(
        f"{overrun}, {consequence}: all counts are kept, and the same command quotes the rest at "
        "that price"
    )


def _advice_on_time(jobs: list[Job], needed: float, available: float) -> str:
    """What to do about jobs that need more seconds than are available."""
    waiting = "wait until it has more time"
    loading = len(jobs) * timing.JOB_SECONDS
    shots = sum(job.patch_shots for job in jobs)
    fitting = shots * (available - loading) / (needed - loading)
    if fitting < 1:
        return waiting
    return Message(
        f"about {count_text(fitting)} more shots fit, so lower ",
        Option("shots"),
        " or ",
        Option("budget"),
        f", or {waiting}",
    )
