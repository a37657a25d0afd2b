"""Run jobs on IBM's hardware, through the runtime's Sampler in batches."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.primitives import BitArray
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import ibm, snapshots, timing
from qfres_cli.backends.devices.folders import LEAST_BUSY, ibm_name, stored_device
from qfres_cli.backends.devices.hardware import RETRY_SECONDS, Found, Hardware, JobFailed
from qfres_cli.backends.devices.jobs import IDLE, Job, pack
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.backends.protocol import Demand, Quote
from qfres_cli.core.arrays import Array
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


class IbmHardware(Hardware):
    """Each job carries a tag of its own, which finds it if its id never comes back."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._session: Any = None  # the runtime's HTTP session, unless it runs locally
        self._reposted: set[str] = set()  # the tags of jobs that may have arrived twice
        self._batch: Any = None
        self._batch_life, self._batch_room = _SHORT_BATCH_SECONDS, 0.0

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
        backend = choice.given or ibm.find_backend(self._service, name, self._programs[0].width)
        ibm.with_retries("reading the calibration", lambda: backend.target)
        return backend

    def _instances(self) -> list[str]:
        listed = ibm.with_retries("listing the instances", self._service.instances)
        return [instance["crn"] for instance in listed]

    def _offer(self, demand: Demand) -> tuple[list[Job], Quote]:
        """The calibration states go into the patches' jobs, to share any drift."""
        payer = None if self._confirm is None or self._service.is_local else self._payer()
        if payer and payer.plan not in ("open", "unknown"):
            self._batch_life = _LONG_BATCH_SECONDS
        most = [timing.executions_within(self._batch_life, d.shot_seconds) for d in self.devices]
        limits, depths = self._limits(demand, most), np.array([d.depth for d in self.devices])
        rows = _MAX_INSTRUCTIONS // (_GATE_INSTRUCTIONS * depths + _ROW_INSTRUCTIONS)
        needed, *known = filter(None, self._shortfalls(demand))
        jobs = pack(needed, replace(limits, rows=np.minimum(rows, limits.rows)), *known)
        price = f"about {duration_text(self._seconds(jobs, demand))} of device time"
        if payer is None:
            return jobs, self._quote(jobs, demand, price)
        warnings = self._check_what_is_left(payer, jobs, demand)
        return jobs, self._quote(jobs, demand, f"{price} on {payer}", warnings)

    def _payer(self) -> ibm.Instance:
        """The instance that takes new jobs. A runtime that cannot post them safely fails here."""
        crn = self._instance = ibm.private(self._backend, "_instance")
        self._session = ibm.private(ibm.private(self._service, "_get_api_client")(crn), "_session")
        read = partial(ibm.Instance, self._service, self._backend.name, crn)
        return ibm.with_retries("reading the time left", read)

    def _check_what_is_left(
        self, payer: ibm.Instance, jobs: list[Job], demand: Demand
    ) -> Iterator[str]:
        """Refuse jobs that the instance cannot finish, and warn if that is close or unknown."""
        if payer.units_left == 0:
            raise QfresError(f"no job was sent, as {payer} is used up: raise its limit, or wait")
        if payer.past_allocation:
            yield "the instance has used its allocation, so these jobs may wait longer"
        if payer.seconds_left is None:
            if payer.units_left is not None:
                yield "resource units have no fixed rate to time, so qfres cannot tell if this fits"
            return
        pending = self._seconds((record.job for record in self._in_state("sent")), demand)
        seconds, left = self._seconds(jobs, demand), payer.seconds_left - pending
        if seconds > left:
            loading = len(jobs) * timing.JOB_SECONDS
            fitting = sum(job.patch_shots for job in jobs) * (left - loading) / (seconds - loading)
            fewer = f"about {count_text(fitting)} more shots fit, so lower --shots or --budget, or "
            earlier = f", after {duration_text(pending)} for jobs already sent" if pending else ""
            raise QfresError(
                f"this needs about {duration_text(seconds)} on {self.device.name}{earlier}, which "
                f"is more than {payer} has, so no new job was sent: "
                f"{fewer if fitting >= 1 else ''}wait until it has more time"
            )
        if seconds > timing.USABLE_SHARE * left:
            yield "that is nearly all the time left, so a low estimate would leave a job waiting"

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
        self._batch, self._batch_room = None, 0.0

    def _batch_for(self, seconds: float) -> Any:
        """A batch that will live so many seconds more."""
        if seconds > self._batch_room:
            self._close_batch()
            opening = partial(ibm.runtime().Batch, self._backend)
            self._batch = ibm.with_retries("opening a batch", opening)
            self._batch_room = timing.USABLE_SHARE * self._batch_life
        self._batch_room -= seconds
        return self._batch

    def _send(self, record: JobRecord, demand: Demand) -> str:
        """Unless IBM clearly refused the job, it may have arrived despite an error."""
        work, seconds = self._work(record.job, demand), self._seconds([record.job], demand)
        sampler = ibm.runtime().Sampler(mode=self._batch_for(max(seconds, _SECONDS_BETWEEN_JOBS)))
        sampler.options.environment.job_tags = ["qfres", record.tag]
        cap = math.ceil(_CAP_FACTOR * seconds + _CAP_SECONDS)
        sampler.options.max_execution_time = min(cap, timing.MAX_JOB_SECONDS)
        if self._options.rep_delay is not None:
            sampler.options.execution.rep_delay = self._options.rep_delay / 1e6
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
                    raise JobFailed(f"by the runtime, here: {ibm.without_tokens(error)}") from None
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
        from requests.adapters import HTTPAdapter  # it comes with the runtime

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
            self._warn(
                f"IBM took job {kept} twice, also as {twin.job_id()}, which qfres tried to cancel: "
                "check on IBM's platform whether it was billed"
            )

    def _catch_up(self) -> list[JobRecord]:
        if self._instance and self._in_state("sent") and self._instance not in self._instances():
            raise QfresError(
                "the checkpoint's unfinished jobs were sent from another IBM account: use that "
                "account, or start afresh with another --checkpoint"
            )
        lost = super()._catch_up()
        # Without the instance, a deleted job looks like another account's.
        if not self._instance and (ids := [record.job_id for record in lost if record.job_id]):
            raise QfresError(
                f"this account has no job {', '.join(ids)}: if another account sent it, use that "
                "one; if it was deleted, run the same command to buy its shots again"
            )
        return lost

    def _find(self, record: JobRecord) -> Found:
        """Look a job up by its id, and failing that by its tag."""
        if self._service.is_local:
            return "missing"
        unknown, by_id = ibm.runtime().RuntimeJobNotFound, partial(self._service.job, record.job_id)
        if record.job_id:
            with contextlib.suppress(unknown):
                self._jobs[record.tag] = ibm.with_retries("looking for a job", by_id, unknown)
        pauses = _LOOK_UP_SECONDS if record.state == "sent" and not record.job_id else (0,)
        if record.tag not in self._jobs and not self._find_by_tag(record.tag, pauses):
            if record.job_id:
                self._notes.append(f"job {record.job_id} is gone from the account")
            return "missing"
        job = self._jobs[record.tag]
        record.job_id = job.job_id()
        return "ended" if ibm.with_retries("looking for a job", job.in_final_state) else "pending"

    def _counts(self, record: JobRecord) -> Array:
        """Each poll has its own retries, so scattered errors do not add up."""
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


def _ask_about(job: Any, call: Callable[[], Any]) -> Any:
    """Make a call on a job, with retries. Raises `JobFailed` if the job has failed or is gone."""
    runtime = ibm.runtime()
    failures = runtime.RuntimeJobFailureError, runtime.RuntimeJobMaxTimeoutError
    ended_badly = (*failures, runtime.RuntimeInvalidStateError)
    try:
        return ibm.with_retries(f"fetching job {job.job_id()}", call, *ended_badly)
    except ended_badly as error:
        raise JobFailed(ibm.without_tokens(error)) from None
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
