"""Run jobs on IBM's hardware, through the runtime's Sampler in batches."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import qiskit_ibm_runtime as runtime
from qiskit.exceptions import QiskitError
from qiskit.primitives import BitArray
from qiskit.providers import BackendV2
from requests.adapters import HTTPAdapter

from qfres_cli.backends.devices import ibm, timing
from qfres_cli.backends.devices.jobs import IDLE, Job, pack
from qfres_cli.backends.devices.queues import (
    RETRY_SECONDS,
    Found,
    JobFailed,
    Order,
    Work,
    job_seconds,
)
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.backends.protocol import Quote
from qfres_cli.core.signals import Array
from qfres_cli.core.wording import count_text, duration_text
from qfres_cli.errors import QfresError

_SHORT_BATCH_SECONDS = 600
"""A batch's life on the Open plan. Jobs that have not started by its end fail."""
_LONG_BATCH_SECONDS = 8 * 3600
"""A batch's life on the other plans."""
_SECONDS_BETWEEN_JOBS = ibm.RATE_WINDOW_SECONDS / 5
"""IBM takes five jobs a minute, so even the shortest uses this much of a batch's life."""
_RATE_WAITS = 30
"""After this many minutes, a rate limit is not going to lift."""
_LOOK_UP_SECONDS = (0, 2, 5, 15, 30, 60, 120)
"""The pauses before each look for a job's tag. IBM's list of jobs may lag behind."""
_POSTS = 3
"""How often a job is posted while it is neither confirmed nor listed."""
_LONGEST_POLL_SECONDS = 60
"""Polls start a second apart and slow down to this. The runtime would make ten a second."""
_MAX_INSTRUCTIONS = 26_800_000
"""IBM's limit on a job's low-level instructions for one qubit. qfres counts them for every row."""
_GATE_INSTRUCTIONS, _ROW_INSTRUCTIONS = 5, 60
"""The most for one gate, and those to initialise and to measure a qubit."""
_CAP_FACTOR, _CAP_SECONDS = 2, 60
"""IBM is told to end a job after this many times its estimate, plus these seconds."""
_ENDED_BADLY = (
    runtime.RuntimeJobFailureError,
    runtime.RuntimeJobMaxTimeoutError,
    runtime.RuntimeInvalidStateError,
)


class IbmQueue:
    """Each job carries a tag of its own, which finds it if its id never comes back.

    Args:
        service: The runtime's. A dry run has None, and can only `offer`.
        find_backend: Gives the device, once it is needed.
        rep_delay: The microseconds between shots, if not the device's own.
    """

    ibm, one_at_a_time = True, False

    def __init__(
        self, service: Any, find_backend: Callable[[], BackendV2], rep_delay: float | None
    ) -> None:
        self.warnings: list[str] = []
        self._service, self._find_backend, self._rep_delay = service, find_backend, rep_delay
        self._session: Any = None  # the runtime's HTTP session, unless it runs locally
        self._jobs: dict[str, Any] = {}  # the runtime's job objects, by tag
        self._reposted: set[str] = set()  # the tags of jobs that may have arrived twice
        self._batch: Any = None
        self._batch_life = self._batch_room = 0.0
        self._seconds: Callable[[Job], float] = lambda job: 0.0  # set by the order

    @cached_property
    def backend(self) -> BackendV2:
        """The device, with today's calibration."""
        backend = self._find_backend()
        ibm.with_retries("reading the calibration", lambda: backend.target)
        return backend

    def instance(self) -> str | None:
        """The runtime's local mode has no instance."""
        offline = self._service is None or self._service.is_local
        return None if offline else ibm.private(self.backend, "_instance")

    def has_instance(self, instance: str) -> bool:
        """Whether the account lists this instance."""
        return instance in self._instances()

    def _instances(self) -> list[str]:
        listed = ibm.with_retries("listing the instances", self._service.instances)
        return [instance["crn"] for instance in listed]

    def offer(self, order: Order) -> tuple[list[Job], Quote]:
        """Size the jobs to fit a batch, and check them against what the instance has left."""
        payer = None
        if crn := self.instance():
            client = ibm.private(self._service, "_get_api_client")(crn)
            self._session = ibm.private(client, "_session")
            payer = ibm.read_instance(self._service, self.backend.name, crn)
        long_lived = payer is not None and payer.plan not in ("open", "unknown")
        self._batch_life = _LONG_BATCH_SECONDS if long_lived else _SHORT_BATCH_SECONDS
        self._seconds = lambda job: job_seconds(job, order.demand, order.devices)
        jobs = _packed(order, self._batch_life)
        quote = replace(order.quote(jobs), seconds=sum(map(self._seconds, jobs)), instance=payer)
        warnings = (*quote.warnings, *_check_what_is_left(quote, order.pending_seconds))
        return jobs, replace(quote, warnings=warnings)

    @contextlib.contextmanager
    def sending(self) -> Iterator[None]:
        """Batches are opened as they are needed, and the last is closed at the end."""
        try:
            yield
        finally:
            self._close_batch()

    def _close_batch(self) -> None:
        """Closing a batch stops new jobs only. Those in it still run."""
        if self._batch is not None:
            with contextlib.suppress(OSError, QiskitError):  # it also closes by itself
                self._batch.close()
        self._batch, self._batch_room = None, 0.0

    def _batch_for(self, job: Job) -> Any:
        """A batch that will live until this job has run."""
        seconds = max(self._seconds(job), _SECONDS_BETWEEN_JOBS)
        if seconds > self._batch_room:
            self._close_batch()
            self._batch = ibm.with_retries("opening a batch", lambda: runtime.Batch(self.backend))
            self._batch_room = timing.USABLE_SHARE * self._batch_life
        self._batch_room -= seconds
        return self._batch

    def send(self, record: JobRecord, work: Work) -> str:
        """Submit one job. Unless IBM clearly refused it, it may have arrived despite an error."""
        sampler = runtime.Sampler(mode=self._batch_for(record.job))
        sampler.options.environment.job_tags = ["qfres", record.tag]
        cap = _CAP_FACTOR * self._seconds(record.job) + _CAP_SECONDS
        sampler.options.max_execution_time = min(math.ceil(cap), timing.MAX_JOB_SECONDS)
        if self._rep_delay is not None:
            sampler.options.execution.rep_delay = self._rep_delay / 1e6
        posts = waits = 0
        while record.tag not in self._jobs:
            try:
                with self._posting_once():
                    self._jobs[record.tag] = sampler.run(work, shots=record.job.shots)
            except Exception as error:  # the runtime, requests and urllib3 each have their own
                status = ibm.http_status(error)
                if status == ibm.RATE_LIMITED and (waits := waits + 1) <= _RATE_WAITS:
                    time.sleep(ibm.RATE_WINDOW_SECONDS)
                elif ibm.is_local(error):
                    raise JobFailed(
                        f"by IBM's runtime, here: {ibm.without_tokens(error)}"
                    ) from None
                elif status and status < 500 and status != 408:  # 408 is a timeout
                    raise JobFailed(ibm.without_tokens(error)) from None
                elif not self._find_by_tag(record.tag, _LOOK_UP_SECONDS):
                    if (posts := posts + 1) == _POSTS:
                        raise ibm.service_failure("taking a job", error) from None
                    self._reposted.add(record.tag)
        return self._jobs[record.tag].job_id()

    @contextlib.contextmanager
    def _posting_once(self) -> Iterator[None]:
        """Stop the runtime from repeating a POST after a 5xx reply: each repeat can be a job.

        It has no option for that, so its HTTP session gets an adapter that never retries.
        """
        if (session := self._session) is None:
            yield
            return
        prefix = f"{session.base_url}/jobs"
        session.mount(prefix, HTTPAdapter(max_retries=0))
        try:
            yield
        finally:
            session.adapters.pop(prefix).close()

    def _tagged(self, tag: str) -> list[Any]:
        """The jobs with this tag, oldest first, in any instance of the account."""

        def listed(crn: str) -> list[Any]:
            try:
                return self._service.jobs(job_tags=[tag], instance=crn, descending=False)
            except QiskitError as error:
                if ibm.http_status(error) == 403:  # the account may see this instance, not use it
                    return []
                raise

        return ibm.with_retries(
            "looking for a job", lambda: [job for crn in self._instances() for job in listed(crn)]
        )

    def _find_by_tag(self, tag: str, pauses: tuple[int, ...]) -> bool:
        for pause in pauses:
            time.sleep(pause)
            if found := self._tagged(tag):
                self._jobs[tag] = found[0]
                self._cancel_twins(tag, found)
                return True
        return False

    def _cancel_twins(self, tag: str, found: list[Any]) -> None:
        """Cancel the other jobs under this tag, which IBM took without a sign of it."""
        kept = self._jobs[tag].job_id()
        for twin in (job for job in found if job.job_id() != kept):
            with contextlib.suppress(QiskitError):  # it may have run already
                twin.cancel()
            self._reposted.discard(tag)
            self.warnings.append(
                f"IBM took job {kept} twice, also as {twin.job_id()}, which qfres tried to cancel: "
                "check on IBM's platform whether it was billed"
            )

    def find(self, record: JobRecord) -> Found:
        """Look a job up by its id, and failing that by its tag."""
        if self._service.is_local:
            return "missing"

        def by_id() -> bool:
            with contextlib.suppress(runtime.RuntimeJobNotFound):
                self._jobs[record.tag] = self._service.job(record.job_id)
            return record.tag in self._jobs

        unconfirmed = record.state == "sent" and record.job_id is None
        if not (
            (record.job_id and ibm.with_retries("looking for a job", by_id))
            or self._find_by_tag(record.tag, _LOOK_UP_SECONDS if unconfirmed else (0,))
        ):
            return "missing"
        job = self._jobs[record.tag]
        record.job_id = job.job_id()
        return "ended" if ibm.with_retries("looking for a job", job.in_final_state) else "pending"

    def fetch(self, record: JobRecord, bits: int) -> Array:
        """Wait for the job. Each poll has its own retries, so scattered errors do not add up."""
        job, pause = self._jobs[record.tag], 1.0
        while True:
            ended = _ask_about(job, job.in_final_state)
            if record.tag in self._reposted:
                self._cancel_twins(record.tag, self._tagged(record.tag))
            if ended:
                break
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_POLL_SECONDS)
        for pause in (0, *RETRY_SECONDS):  # a result may come a little after the status
            time.sleep(pause)
            parts = [getattr(part.data, "c", None) for part in _ask_about(job, job.result) or ()]
            if parts and all(part is not None and part.num_shots for part in parts):
                rows = BitArray.concatenate(parts)
                if rows.shape == record.job.patches.shape[:1]:
                    return _tally(rows, record.job)
        raise JobFailed("its result is empty")


def _packed(order: Order, batch_life: float) -> list[Job]:
    """Jobs within IBM's limits. The known states go into the patches' jobs, to share any drift."""
    depths = np.array([device.depth for device in order.devices])
    rows = _MAX_INSTRUCTIONS // (_GATE_INSTRUCTIONS * depths + _ROW_INSTRUCTIONS)
    executions = [timing.executions_within(batch_life, d.shot_seconds) for d in order.devices]
    rows = np.minimum(rows, order.limits.rows)
    limits = replace(order.limits, rows=rows, executions=np.array(executions))
    needed, *known = filter(None, (order.needed, order.calibration))
    return pack(needed, limits, *known)


def _check_what_is_left(quote: Quote, pending_seconds: float) -> Iterator[str]:
    """Refuse jobs that the instance cannot finish, and warn if that is close or unknown."""
    payer, seconds = quote.instance, quote.seconds or 0
    if payer is None:
        return
    if payer.units_left == 0:
        raise QfresError(f"no new job was sent, as {payer} is used up: raise its limit, or wait")
    if payer.past_allocation:
        yield "the instance has used its allocation, so these jobs may wait longer"
    if payer.seconds_left is None:
        if payer.units_left is not None:
            yield "resource units have no fixed rate to time, so qfres cannot tell if this fits"
        return
    left = payer.seconds_left - pending_seconds
    if seconds > left:
        loading = quote.jobs * timing.JOB_SECONDS
        fitting = quote.shots * (left - loading) / (seconds - loading)
        remedy = f"about {count_text(fitting)} more shots fit, so lower --shots or --budget, or "
        earlier = f", after {duration_text(pending_seconds)} for jobs already sent"
        raise QfresError(
            f"this needs about {duration_text(seconds)} on {quote.device}"
            f"{earlier if pending_seconds else ''}, which is more than {payer} has, so no "
            f"new job was sent: {remedy if fitting >= 1 else ''}wait until it has more time"
        )
    if seconds > timing.USABLE_SHARE * left:
        yield "that is nearly all the time left, so a low estimate would leave a job waiting"


def _ask_about(job: Any, call: Callable[[], Any]) -> Any:
    """Make a call on a job, with retries. Raises `JobFailed` if the job has failed or is gone."""

    def attempt() -> Any:
        try:
            return call()
        except _ENDED_BADLY as error:
            raise JobFailed(ibm.without_tokens(error)) from None

    try:
        return ibm.with_retries(f"fetching job {job.job_id()}", attempt)
    except QfresError as error:
        if ibm.http_status(error) == 404:
            raise JobFailed("it is gone from the account") from None
        raise


def _tally(bits: BitArray, job: Job) -> Array:
    """Bits of shape (rows, shots) as counts of shape (outcomes, distinct patches)."""
    distinct, width = np.unique(job.measured), bits.num_bits // job.seats.shape[1]
    counts = np.zeros(len(distinct) << width, np.int64)
    lowest_first = bits.array[..., ::-1]  # each shot is a big-endian row of bytes
    for copy, patches in enumerate(job.seats.T):
        start, busy = copy * width, patches != IDLE
        own = lowest_first[busy, :, start // 8 : (start + width + 7) // 8].astype(np.int64)
        outcomes = (own @ 256 ** np.arange(own.shape[-1]) >> start % 8) % 2**width
        cells = outcomes * len(distinct) + np.searchsorted(distinct, patches[busy])[:, None]
        counts += np.bincount(cells.ravel(), minlength=len(counts))
    return counts.reshape(-1, len(distinct))
