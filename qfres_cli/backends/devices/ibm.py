"""The user's saved IBM account: its service, devices and instances, and calls that may fail."""

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import qiskit_ibm_runtime as runtime
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime.accounts import AccountNotFoundError

from qfres_cli.backends.devices.queues import RETRY_SECONDS, JobFailed
from qfres_cli.backends.protocol import Instance
from qfres_cli.errors import QfresError, UsageError

T = TypeVar("T")

RATE_LIMITED = 429
RATE_WINDOW_SECONDS = 60
"""IBM counts requests by the minute."""


def saved_accounts() -> dict[str, Any]:
    """The accounts on this machine, by name. Reading them needs no network."""
    # Asked for a file that is missing, the runtime would create it.
    if not os.path.exists(os.path.expanduser("~/.qiskit/qiskit-ibm.json")):
        return {}
    with contextlib.suppress(QiskitError, OSError, ValueError):
        return runtime.QiskitRuntimeService.saved_accounts()
    return {}


def without_tokens(error: BaseException) -> str:
    """An error's text, with any saved token hidden."""
    text = str(getattr(error, "message", error))
    tokens = [account.get("token") for account in saved_accounts().values()]
    for token in filter(None, [*tokens, os.environ.get("QISKIT_IBM_TOKEN")]):
        text = text.replace(token, "***")
    return text


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def http_status(error: BaseException) -> int | None:
    """The status of the reply behind an error. The runtime keeps it only in the error's causes."""
    replies = (getattr(cause, "response", None) for cause in _causes(error))
    return next((reply.status_code for reply in replies if reply is not None), None)


def is_local(error: BaseException) -> bool:
    """Whether an error arose on this machine, with no request or connection behind it."""
    return not any(isinstance(cause, OSError) for cause in _causes(error))


def private(owner: object, name: str) -> Any:
    """An attribute for which the runtime has no public name, and which may therefore go."""
    if not hasattr(owner, name):
        raise QfresError(
            f"qiskit-ibm-runtime {runtime.__version__} has no {name}, which qfres needs so as not "
            'to pay twice: in your clone of qfres, run pip install ".[ibm]" for a version that has'
        )
    return getattr(owner, name)


def service_failure(doing: str, error: Exception) -> QfresError:
    """The message for a service that keeps failing."""
    return QfresError(
        f"IBM's service failed while {doing} ({without_tokens(error)}): check the connection and "
        "the account, then run the same command, which keeps every job that was sent"
    )


@contextlib.contextmanager
def _without_instance_notes() -> Iterator[None]:
    """Hide the runtime's repeated notes on which instance it chose. The quote names that."""
    logger = logging.getLogger(runtime.qiskit_runtime_service.__name__)

    def is_news(note: logging.LogRecord) -> bool:
        return not note.getMessage().startswith(("Instance was not set", "Using instance"))

    logger.addFilter(is_news)
    try:
        yield
    finally:
        logger.removeFilter(is_news)


def with_retries(doing: str, call: Callable[[], T]) -> T:
    """Make a call that is safe to repeat, and try it again if the service fails."""
    pauses = iter(RETRY_SECONDS)
    while True:
        try:
            with _without_instance_notes():
                return call()
        except (QfresError, JobFailed):
            raise
        except Exception as error:  # signing in goes through libraries with errors of their own
            if (pause := next(pauses, None)) is None:
                raise service_failure(doing, error) from None
            time.sleep(RATE_WINDOW_SECONDS if http_status(error) == RATE_LIMITED else pause)


def sign_in() -> Any:
    """The service of the saved account."""

    def attempt() -> Any:
        try:
            return runtime.QiskitRuntimeService()
        except AccountNotFoundError:
            raise UsageError(
                "no IBM Quantum account is saved: save yours once in Python with "
                "qiskit_ibm_runtime.QiskitRuntimeService.save_account(token=...)"
            ) from None

    return with_retries("signing in", attempt)


def find_backend(service: Any, name: str | None, qubits: int) -> BackendV2:
    """The device of this name, or else the least busy one that has enough qubits."""

    def attempt() -> BackendV2:
        try:
            return service.backend(name) if name else service.least_busy(min_num_qubits=qubits)
        except QiskitBackendNotFoundError:
            raise UsageError(
                f"your account has no device {name or 'that is online and large enough'}: check "
                "the name on IBM's platform. If it was retired, choose another device and another "
                "--checkpoint"
            ) from None

    return with_retries("looking for the device", attempt)


def read_instance(service: Any, device: str, crn: str) -> Instance:
    """The plan of the instance with this id, and what it has left."""

    def attempt() -> Instance:
        listed = {found["crn"]: found for found in service.instances()}.get(crn, {})
        service.backend(device, instance=crn)  # `usage` is that of the instance last used
        usage = service.usage()

        def left(bound: str, unit: str) -> float | None:
            most = usage.get(f"usage_{bound}_{unit}")
            used = usage.get(f"usage_consumed_{unit}") or 0
            return None if most is None else max(most - used, 0)

        return Instance(
            name=listed.get("name", crn),
            plan=listed.get("plan", "unknown"),
            free=listed.get("pricing_type") in ("free", "trial"),
            seconds_left=0 if usage.get("usage_limit_reached") else left("limit", "seconds"),
            units_left=left("limit", "ru"),
            past_allocation=0 in (left("allocation", "seconds"), left("allocation", "ru")),
        )

    return with_retries("reading the time left", attempt)
