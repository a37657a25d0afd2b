"""Run jobs on IBM's hardware, through the runtime's Sampler in batches.

`hardware.py` has the life of a job, and this file IBM's part in each step. All jobs are sent before
the first is awaited, so that they queue together. The limits here are those that IBM documents.

A request that fails may still have made a job. So each job carries a tag of its own, and is posted
again only once a search for that tag has found nothing.
"""

import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from http import HTTPStatus
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import ibm, ibm_results, snapshots, timing
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.devices.folders import LEAST_BUSY, ibm_name, stored_device
from qfres_cli.backends.devices.hardware import Hardware, JobFailed, Offer, Whereabouts
from qfres_cli.backends.devices.jobs import Job, Limits
from qfres_cli.backends.devices.packing import pack_in_few_jobs
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.backends.protocol import Confirm, Copies, Demand
from qfres_cli.core.arrays import Counts
from qfres_cli.core.wording import count_text, duration_text
from qfres_cli.errors import QfresError
from qfres_cli.messages import Message, Option
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options

_SHORT_BATCH_SECONDS = 600
"""A batch's life on the Open plan. Jobs that have not started by its end fail."""

_LONG_BATCH_SECONDS = 8 * 3600
"""A batch's life on the other plans."""

_SECONDS_BETWEEN_JOBS = ibm.RATE_WINDOW_SECONDS / 5
"""IBM takes five jobs a minute, so even the shortest uses this much of a batch's life."""

_MOST_RATE_WAITS = 30
"""After this many minutes, a rate limit is not going to lift."""

_LOOK_UP_SECONDS = (0, 2, 5, 15, 30, 60, 120)
"""The pauses before each look for a job's tag. IBM's list of jobs may lag behind."""

_MOST_POSTS = 3
"""How often a job is posted while it is neither confirmed nor listed. Each post risks a twin."""

_POLL_SLOWING = 1.5
"""Polls start a second apart, and each pause is this many times the last."""

_LONGEST_POLL_SECONDS = 60
"""A job may queue for hours, in which the runtime by itself would poll ten times a second."""

_MAX_INSTRUCTIONS = 26_800_000
"""IBM's limit on a job's low-level instructions for one qubit. It does not say whether every
parameter set counts, so qfres counts them all."""

_INSTRUCTIONS_PER_GATE = 5
"""The most that one gate takes."""

_INSTRUCTIONS_PER_SET = 60
"""Those to initialise and to measure a qubit."""

_CAP_FACTOR = 2
"""IBM is told to end a job after this many times its estimate, which bounds its bill."""

_CAP_EXTRA_SECONDS = 60
"""Added to that cap, so that a slow start does not end a short job."""


class IbmHardware(Hardware):
    """One of IBM's devices, reached through the saved account or a given backend's service."""

    def __init__(
        self,
        options: Options,
        programs: Sequence[Program],
        checkpoint: Checkpoint,
        confirm: Confirm | None,
        copies: Copies,
    ) -> None:
        super().__init__(options, programs, checkpoint, confirm, copies)
        self._http_session: Any = None  # the runtime's, unless it runs locally
        self._reposted_tags: set[str] = set()  # of jobs that may have arrived twice
        self._batch: Any = None
        self._batch_life = _SHORT_BATCH_SECONDS
        self._batch_seconds_left = 0.0

    @cached_property
    def _service(self) -> Any:
        given = self._options.backend.given
        return given.service if given else ibm.sign_in()

    @cached_property
    def _backend(self) -> BackendV2:
        """A dry run contacts no service, and takes Fez for an unknown device."""
        choice = self._options.backend
        if self._confirm is None:
            return choice.given or snapshots.find(choice.device_name) or snapshots.require("fez")

        # A resumed run keeps its device, though the least busy one may be another by now.
        name = stored_device(self._checkpoint)
        if name is None and choice.name != LEAST_BUSY:
            name = ibm_name(choice.name)
        backend = choice.given
        if not backend:
            backend = ibm.find_backend(self._service, name, qubits=self._programs[0].width)
        ibm.with_retries("reading the calibration", lambda: backend.target)  # it is then cached
        return backend

    def _instance_ids(self) -> list[str]:
        listings = ibm.with_retries("listing the instances", self._service.instances)
        return [listing["crn"] for listing in listings]

    # Offering

    def _offer(self, demand: Demand) -> Offer:
        payer = None
        if self._confirm is not None and not self._service.is_local:
            payer = self._choose_payer()
            if payer.plan not in ("open", "unknown"):
                self._batch_life = _LONG_BATCH_SECONDS

        jobs = self._pack(demand)
        price = f"about {duration_text(self._seconds(jobs, demand))} of device time"
        if payer is None:
            return self._quoted(jobs, demand, price)
        warnings = self._check_what_is_left(payer, jobs, demand)
        return self._quoted(jobs, demand, f"{price} on {payer}", warnings)

    def _choose_payer(self) -> ibm.Instance:
        """The instance that takes new jobs. A runtime that cannot post them safely fails here."""
        crn = ibm.private_attribute(self._backend, "_instance")
        self._instance = crn
        client_for = ibm.private_attribute(self._service, "_get_api_client")
        self._http_session = ibm.private_attribute(client_for(crn), "_session")
        read_instance = partial(ibm.Instance, self._service, self._backend.name, crn)
        return ibm.with_retries("reading the time left", read_instance)

    def _pack(self, demand: Demand) -> list[Job]:
        """The calibration states go into the patches' jobs, to share any drift."""
        limits = self._ibm_limits(demand)
        lacking = self._shortfalls(demand)
        if lacking.patches is not None:
            return pack_in_few_jobs(lacking.patches, limits, lacking.calibration)
        assert lacking.calibration is not None
        return pack_in_few_jobs(lacking.calibration, limits)

    def _ibm_limits(self, demand: Demand) -> Limits:
        """A job must end within its batch's life, and keep to the limit on instructions."""
        max_executions = [
            timing.executions_within(self._batch_life, device.shot_seconds)
            for device in self.devices
        ]
        limits = self._limits(demand, max_executions)
        depths = np.array([device.depth for device in self.devices])
        instructions = _INSTRUCTIONS_PER_GATE * depths + _INSTRUCTIONS_PER_SET
        max_sets = np.minimum(_MAX_INSTRUCTIONS // instructions, limits.max_sets)
        return replace(limits, max_sets=max_sets)

    def _check_what_is_left(
        self, payer: ibm.Instance, jobs: list[Job], demand: Demand
    ) -> list[str]:
        """Refuse jobs that the instance cannot finish. Return warnings if it is close or unknown.

        IBM would take such jobs, and let them wait until the instance has time again.
        """
        if payer.units_left == 0:
            raise QfresError(f"no job was sent, as {payer} is used up: raise its limit, or wait")

        warnings = []
        if payer.past_allocation:
            warnings.append("the instance has used its allocation, so these jobs may wait longer")
        if payer.seconds_left is None:
            if payer.units_left is not None:
                warnings.append(
                    "resource units have no fixed rate to time, so qfres cannot tell if this fits"
                )
            return warnings

        under_way = [record.job for record in self._records_in("sent")]
        pending = self._seconds(under_way, demand)
        available = payer.seconds_left - pending
        needed = self._seconds(jobs, demand)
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

    # Sending

    def _buy(self, demand: Demand) -> None:
        try:
            super()._buy(demand)
        finally:
            self._close_batch()

    def _close_batch(self) -> None:
        """Closing a batch stops new jobs only. Those in it still run."""
        if self._batch is not None:
            with contextlib.suppress(OSError, QiskitError):  # it also closes by itself
                self._batch.close()
        self._batch = None
        self._batch_seconds_left = 0.0

    def _batch_for(self, seconds: float) -> Any:
        """A batch that will live so many seconds more, which are then reserved."""
        if seconds > self._batch_seconds_left:
            self._close_batch()
            open_batch = partial(ibm.runtime().Batch, self._backend)
            self._batch = ibm.with_retries("opening a batch", open_batch)
            self._batch_seconds_left = timing.USABLE_SHARE * self._batch_life
        self._batch_seconds_left -= seconds
        return self._batch

    def _sampler_for(self, record: JobRecord, demand: Demand) -> Any:
        """A Sampler with this job's batch, tag and cap on its time."""
        seconds = self._seconds([record.job], demand)
        batch = self._batch_for(max(seconds, _SECONDS_BETWEEN_JOBS))
        sampler = ibm.runtime().Sampler(mode=batch)
        sampler.options.environment.job_tags = ["qfres", record.tag]
        cap = math.ceil(_CAP_FACTOR * seconds + _CAP_EXTRA_SECONDS)
        sampler.options.max_execution_time = min(cap, timing.MAX_JOB_SECONDS)
        if self._options.rep_delay is not None:
            sampler.options.execution.rep_delay = self._options.rep_delay / timing.MICROSECONDS
        return sampler

    def _send(self, record: JobRecord, demand: Demand) -> str:
        work = self._circuits_and_angles(record.job, demand)
        sampler = self._sampler_for(record, demand)
        n_posts = 0
        n_waits = 0
        while record.tag not in self._service_jobs:
            try:
                with self._posting_once():
                    self._service_jobs[record.tag] = sampler.run(work, shots=record.job.shots)
            except Exception as error:  # the runtime, requests and urllib3 each have their own
                is_rate_limit = ibm.http_status(error) == HTTPStatus.TOO_MANY_REQUESTS
                if is_rate_limit and n_waits < _MOST_RATE_WAITS:
                    n_waits += 1
                    time.sleep(ibm.RATE_WINDOW_SECONDS)
                    continue
                _raise_if_refused(error)

                # The job may have arrived despite the error.
                if not self._find_by_tag(record.tag, _LOOK_UP_SECONDS):
                    n_posts += 1
                    if n_posts == _MOST_POSTS:
                        raise ibm.service_failure("taking a job", error) from None
                    self._reposted_tags.add(record.tag)
        return self._service_jobs[record.tag].job_id()

    @contextlib.contextmanager
    def _posting_once(self) -> Iterator[None]:
        """Stop the runtime from repeating a POST after a 5xx reply: each repeat can be a job.

        It has no option for that, so its HTTP session gets an adapter that never retries.
        """
        from requests.adapters import HTTPAdapter  # it comes with the runtime

        session = self._http_session
        if session is None:
            yield
            return
        prefix = f"{session.base_url}/jobs"
        session.mount(prefix, HTTPAdapter(max_retries=0))
        try:
            yield
        finally:
            session.adapters.pop(prefix).close()

    # Finding

    def _catch_up(self) -> list[JobRecord]:
        """Another account's jobs would look lost and be bought again, so that is refused."""
        is_waiting = self._instance and self._records_in("sent")
        if is_waiting and self._instance not in self._instance_ids():
            raise QfresError(
                "the checkpoint's unfinished jobs were sent from another IBM account: use that "
                "account, or start afresh with another ",
                Option("checkpoint"),
            )
        lost = super()._catch_up()

        # In a checkpoint that names no instance, a deleted job looks like another account's.
        lost_ids = [record.job_id for record in lost if record.job_id]
        if lost_ids and not self._instance:
            raise QfresError(
                f"this account has no job {', '.join(lost_ids)}: if another account sent it, use "
                "that one; if it was deleted, run the same command to buy its shots again"
            )
        return lost

    def _look_up(self, record: JobRecord) -> Whereabouts:
        """Look a job up by its id, and failing that by its tag."""
        if self._service.is_local:
            return "missing"
        if record.job_id:
            self._find_by_id(record)

        # Only a job whose post was cut short can be too new for IBM's list.
        may_be_unlisted = record.state == "sent" and not record.job_id
        pauses = _LOOK_UP_SECONDS if may_be_unlisted else (0,)
        if record.tag not in self._service_jobs and not self._find_by_tag(record.tag, pauses):
            if record.job_id:
                self._earlier_failures.append(f"job {record.job_id} is gone from the account")
            return "missing"

        service_job = self._service_jobs[record.tag]
        record.job_id = service_job.job_id()
        has_ended = ibm.with_retries("looking for a job", service_job.in_final_state)
        return "ended" if has_ended else "pending"

    def _find_by_id(self, record: JobRecord) -> None:
        """Put the job into `_service_jobs`, if IBM knows its id."""
        not_found = ibm.runtime().RuntimeJobNotFound
        retrieve = partial(self._service.job, record.job_id)
        with contextlib.suppress(not_found):
            service_job = ibm.with_retries("looking for a job", retrieve, final=(not_found,))
            self._service_jobs[record.tag] = service_job

    def _find_by_tag(self, tag: str, pauses: tuple[int, ...]) -> bool:
        """Look once after each pause. Return whether the job is now in `_service_jobs`."""
        for pause in pauses:
            time.sleep(pause)
            tagged = self._jobs_tagged(tag)
            if tagged:
                self._service_jobs[tag] = tagged[0]
                self._cancel_twins(tag, tagged)
                return True
        return False

    def _jobs_tagged(self, tag: str) -> list[Any]:
        """The jobs with this tag, oldest first, in any instance of the account."""

        def search() -> list[Any]:
            tagged = []
            for crn in self._instance_ids():
                try:
                    tagged += self._service.jobs(job_tags=[tag], instance=crn, descending=False)
                except QiskitError as error:
                    # An account may see an instance that it cannot use.
                    if ibm.http_status(error) != HTTPStatus.FORBIDDEN:
                        raise
            return tagged

        return ibm.with_retries("looking for a job", search)

    def _cancel_twins(self, tag: str, tagged: list[Any]) -> None:
        """Cancel the other jobs under this tag, which IBM took without a sign of it."""
        kept_id = self._service_jobs[tag].job_id()
        twins = [job for job in tagged if job.job_id() != kept_id]
        for twin in twins:
            with contextlib.suppress(QiskitError):  # it may have run already
                twin.cancel()
            self._reposted_tags.discard(tag)
            self._warn(
                f"IBM took job {kept_id} twice, also as {twin.job_id()}, which qfres tried to "
                "cancel: check on IBM's platform whether it was billed"
            )

    # Fetching

    def _counts(self, record: JobRecord) -> Counts:
        service_job = self._service_jobs[record.tag]
        pause = 1.0
        while True:
            has_ended = ibm_results.has_ended(service_job)
            if record.tag in self._reposted_tags:  # a twin may turn up in the list at any time
                self._cancel_twins(record.tag, self._jobs_tagged(record.tag))
            if has_ended:
                return ibm_results.read_counts(service_job, record.job)
            time.sleep(pause)
            pause = min(_POLL_SLOWING * pause, _LONGEST_POLL_SECONDS)


def _raise_if_refused(error: Exception) -> None:
    """Raise `JobFailed` if this error from posting a job proves that IBM did not take it."""
    if ibm.is_local(error):
        raise JobFailed(f"by the runtime, here: {ibm.without_tokens(error)}") from None
    status = ibm.http_status(error)
    if not status or status == HTTPStatus.REQUEST_TIMEOUT:
        return
    if status < HTTPStatus.INTERNAL_SERVER_ERROR:
        raise JobFailed(ibm.without_tokens(error)) from None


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
