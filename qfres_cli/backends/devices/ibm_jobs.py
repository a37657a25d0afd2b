"""Send jobs to IBM through the runtime's Sampler in batches, find them again, and fetch them.

`hardware.py` has the life of a job, and this file IBM's part in each step. `ibm_hardware.py`
decides which jobs are sent, and when. The limits here are those that IBM documents.

A request that fails may still have made a job. So each job carries a tag of its own, and is posted
again only once a search for that tag has found nothing. If both posts turn out to have arrived,
the further job is called a twin.

A batch here is IBM's: a group of jobs that queue together, and which has a limited life.
"""

import contextlib
import time
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from http import HTTPStatus
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import ibm, ibm_results, ibm_usage, snapshots, timing
from qfres_cli.backends.devices.folders import LEAST_BUSY, ibm_name, stored_device
from qfres_cli.backends.devices.hardware import Hardware, JobFailed, Setup, Whereabouts
from qfres_cli.backends.devices.ibm_options import SamplerSettings
from qfres_cli.backends.devices.jobs import Job
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.backends.protocol import Demand
from qfres_cli.core.arrays import Counts
from qfres_cli.errors import QfresError
from qfres_cli.messages import Option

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


class IbmJobs(Hardware):
    """One of IBM's devices, reached through the saved account or a given backend's service."""

    def __init__(self, setup: Setup) -> None:
        self._settings = SamplerSettings(setup.options.run_options)
        super().__init__(setup)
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
        if self._is_dry_run:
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

    def _choose_payer(self) -> ibm.Instance:
        """The instance that takes new jobs. A runtime that cannot post them safely fails here."""
        crn = ibm.private_attribute(self._backend, "_instance")
        self._instance = crn
        client_for = ibm.private_attribute(self._service, "_get_api_client")
        self._http_session = ibm.private_attribute(client_for(crn), "_session")
        read_instance = partial(ibm.Instance, self._service, self._backend.name, crn)
        payer = ibm.with_retries("reading the time left", read_instance)
        if payer.plan not in ("open", "unknown"):
            self._batch_life = _LONG_BATCH_SECONDS
        return payer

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

    def _sampler(self, mode: Any, job: Job) -> Any:
        """A Sampler with the user's options. Its `mode` is a batch, or else the device."""
        sampler = ibm.runtime().Sampler(mode=mode, options=self._settings.for_job(job.shots))
        if self._options.rep_delay is not None:
            sampler.options.execution.rep_delay = self._options.rep_delay / timing.MICROSECONDS
        return sampler

    def _sampler_for(self, record: JobRecord) -> Any:
        """A Sampler with this job's batch, tag and cap on its time."""
        assert record.quoted_seconds is not None
        batch = self._batch_for(max(record.quoted_seconds, _SECONDS_BETWEEN_JOBS))
        sampler = self._sampler(batch, record.job)
        sampler.options.environment.job_tags = ["qfres", record.tag]
        sampler.options.max_execution_time = record.cap
        return sampler

    def _units_by_dry_run(self, job: Job, demand: Demand) -> float | None:
        """What IBM would bill for this job, by its own free dry run, if that succeeds."""
        work = self._circuits_and_angles(job, demand)
        sampler = self._sampler(self._backend, job)
        sampler.options.environment.job_tags = ["qfres-dry-run"]
        post = partial(sampler.run, work, shots=job.shots, dry_run=True)
        return ibm_usage.units_by_dry_run(post)

    def _cancel_if_queued(self, record: JobRecord) -> bool:
        """Take back a job that has not started, which costs nothing. Return whether that worked."""
        service_job = self._service_jobs[record.tag]
        try:
            if service_job.status() != "QUEUED":
                return False
            service_job.cancel()
        except (QiskitError, OSError):  # it may just have started
            return False
        record.state = "failed"
        record.save(self._checkpoint)
        return True

    def _send(self, record: JobRecord, demand: Demand) -> str:
        work = self._circuits_and_angles(record.job, demand)
        sampler = self._sampler_for(record)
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

    def _note_bill(self, record: JobRecord, pauses: Sequence[int]) -> None:
        """Store the bill of a job that has ended, if IBM states it after any of these pauses."""
        if record.billed_seconds is not None or self._service.is_local:
            return
        if record.tag not in self._service_jobs:
            self._find_by_id(record)
        if record.tag not in self._service_jobs:
            return

        bill = ibm_usage.bill_of(self._service_jobs[record.tag], pauses)
        if bill is not None:
            record.billed_seconds = bill.seconds
            record.billed_units = bill.units
        if record.timed_out and not record.billed_seconds:
            record.billed_seconds = record.cap
        record.save(self._checkpoint)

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
    if ibm.arose_here(error):
        raise JobFailed(f"by the runtime, here: {ibm.without_tokens(error)}") from None
    status = ibm.http_status(error)
    if not status or status == HTTPStatus.REQUEST_TIMEOUT:
        return
    if status < HTTPStatus.INTERNAL_SERVER_ERROR:
        raise JobFailed(ibm.without_tokens(error)) from None
