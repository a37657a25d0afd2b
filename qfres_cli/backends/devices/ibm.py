"""IBM's hardware, through the runtime's Sampler in a Batch, with the user's saved account."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BitArray
from qiskit.providers import BackendV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime.accounts import AccountNotFoundError

from qfres_cli.backends.devices.hardware import JobFailed
from qfres_cli.backends.devices.jobs import Job, device_seconds, shot_seconds
from qfres_cli.backends.protocol import Confirm, Quote
from qfres_cli.core.signals import Array
from qfres_cli.errors import QfresError, UsageError

T = TypeVar("T")

RETRY_SECONDS = (1, 4, 15)
_ENDED = (
    runtime.RuntimeJobFailureError,
    runtime.RuntimeJobMaxTimeoutError,
    runtime.RuntimeInvalidStateError,
)


def saved_accounts() -> dict[str, Any]:
    """The accounts on this machine, by name. Reading them needs no network."""
    # Asked for a file that is missing, the runtime would create it.
    if not os.path.exists(os.path.expanduser("~/.qiskit/qiskit-ibm.json")):
        return {}
    with contextlib.suppress(QiskitError, OSError, ValueError):
        return runtime.QiskitRuntimeService.saved_accounts()
    return {}


def _without_tokens(error: Exception) -> str:
    text = str(getattr(error, "message", error))
    tokens = [account.get("token") for account in saved_accounts().values()]
    for token in filter(None, [*tokens, os.environ.get("QISKIT_IBM_TOKEN")]):
        text = text.replace(token, "***")
    return text


def _patiently(doing: str, call: Callable[[], T]) -> T:
    """Make a call that is safe to repeat, again after a dropped connection."""
    for pause in (*RETRY_SECONDS, None):
        try:
            return call()
        except (QfresError, JobFailed):
            raise
        except Exception as error:  # signing in goes through libraries with errors of their own
            cause = _without_tokens(error)
        if pause is not None:
            time.sleep(pause)
    raise QfresError(
        f"IBM's service failed while {doing} ({cause}): check the connection and the "
        "account, then run the same command, which keeps every job that was sent"
    )


def connect(name: str, qubits: int) -> tuple[Any, BackendV2]:
    """The service of the saved account, and its backend of this name."""

    def attempt() -> tuple[Any, BackendV2]:
        try:
            service = runtime.QiskitRuntimeService()
            if name == "least-busy":
                return service, service.least_busy(min_num_qubits=qubits)
            return service, service.backend(name if "_" in name else f"ibm_{name}")
        except AccountNotFoundError:
            raise UsageError(
                "no IBM Quantum account is saved: save yours once in Python with "
                "qiskit_ibm_runtime.QiskitRuntimeService.save_account(token=...)"
            ) from None
        except QiskitBackendNotFoundError:
            raise UsageError(
                f"your account has no backend ibm:{name}: check the name, or use ibm:least-busy"
            ) from None

    return _patiently("signing in", attempt)


class RuntimeQueue:
    """Jobs carry a tag of their own, which finds one whose id never came back."""

    ibm = True

    def __init__(self, service: Any, backend: BackendV2, confirm: Confirm) -> None:
        self.backend = backend
        self._service, self._confirm = service, confirm
        self._jobs: dict[str, Any] = {}
        self._batch: Any = None

    def approve(self, circuit: QuantumCircuit, jobs: list[Job]) -> None:
        """Show the cost and ask."""
        shots = sum(len(job.patches) * job.shots for job in jobs)
        each = shot_seconds(self.backend, circuit.estimate_duration(self.backend.target))
        seconds = device_seconds(len(jobs), shots, each)
        self._confirm(Quote(self.backend.name, len(jobs), shots, seconds))

    @contextlib.contextmanager
    def batch(self) -> Iterator[None]:
        """Closing a batch stops new jobs only. Those in it still run."""
        self._batch = _patiently("opening a batch", lambda: runtime.Batch(self.backend))
        try:
            yield
        finally:
            with contextlib.suppress(OSError, QiskitError):  # it also closes by itself
                self._batch.close()

    def send(self, pub: tuple[QuantumCircuit, Array, int], tag: str, number: int) -> str:
        """Submit one job. After an error it may have arrived, so look before trying again."""
        tried = False

        def attempt() -> str:
            nonlocal tried
            if tried and (job_id := self._tagged(tag)):
                return job_id
            tried = True
            sampler = runtime.Sampler(mode=self._batch)
            sampler.options.environment.job_tags = ["qfres", tag]
            return self._keep(sampler.run([pub]))

        return _patiently("taking a job", attempt)

    def _keep(self, job: Any) -> str:
        self._jobs[job.job_id()] = job
        return job.job_id()

    def _tagged(self, tag: str) -> str | None:
        return next(map(self._keep, self._service.jobs(job_tags=[tag], limit=1)), None)

    def find(self, tag: str, job_id: str | None) -> str | None:
        """Look a job up by its id, or by its tag if the run ended before the id was stored."""

        def attempt() -> str | None:
            try:
                return self._keep(self._service.job(job_id)) if job_id else self._tagged(tag)
            except runtime.RuntimeJobNotFound:
                raise QfresError(
                    f"this account has no job {job_id}: use the account that sent it, or start "
                    "afresh with another --checkpoint"
                ) from None

        return _patiently("looking for an earlier job", attempt)

    def fetch(self, job_id: str) -> BitArray:
        """Wait for the job."""

        def attempt() -> BitArray:
            try:
                return self._jobs[job_id].result()[0].data.c
            except _ENDED as error:
                raise JobFailed(_without_tokens(error)) from None

        return _patiently(f"fetching job {job_id}", attempt)
