"""The user's saved IBM account: its service, devices and instances, and calls that may fail."""

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError

from qfres_cli.backends.devices.hardware import RETRY_SECONDS
from qfres_cli.core.wording import duration_text, printable
from qfres_cli.errors import QfresError, UsageError, import_extra

T = TypeVar("T")

RATE_LIMITED = 429
RATE_WINDOW_SECONDS = 60
"""IBM counts requests by the minute."""


def runtime() -> Any:
    """IBM's package. Finished counts open without it."""
    return import_extra("qiskit_ibm_runtime", "ibm", "an ibm: backend")


def saved_accounts() -> dict[str, Any]:
    """The accounts on this machine, by name. Reading them needs no network."""
    # Asked for a file that is missing, the runtime would create it.
    if os.path.exists(os.path.expanduser("~/.qiskit/qiskit-ibm.json")):
        with contextlib.suppress(QiskitError, OSError, ValueError):
            return runtime().QiskitRuntimeService.saved_accounts()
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
            f"qiskit-ibm-runtime {runtime().__version__} has no {name}, which qfres needs not "
            'to pay twice: in your clone of qfres, run pip install ".[ibm]" for a version that has'
        )
    return getattr(owner, name)


def service_failure(doing: str, error: Exception) -> QfresError:
    """The message for a service that keeps failing."""
    return QfresError(
        f"IBM's service failed while {doing} ({without_tokens(error)}): check the connection and "
        "the account, then run the same command, which keeps every job that was sent"
    )


def _is_news(note: logging.LogRecord) -> bool:
    """The runtime keeps noting which instance it chose. The quote names that."""
    return not note.getMessage().startswith(("Instance was not set", "Using instance"))


def with_retries(doing: str, call: Callable[[], T], *answers: type[Exception]) -> T:
    """Make a call that is safe to repeat, and try it again after any error but these `answers`."""
    pauses, logger = iter(RETRY_SECONDS), runtime().qiskit_runtime_service.logger
    while True:
        logger.addFilter(_is_news)
        try:
            return call()
        except Exception as error:  # signing in goes through libraries with errors of their own
            if isinstance(error, (QfresError, *answers)):
                raise
            if (pause := next(pauses, None)) is None:
                raise service_failure(doing, error) from None
            time.sleep(RATE_WINDOW_SECONDS if http_status(error) == RATE_LIMITED else pause)
        finally:
            logger.removeFilter(_is_news)


def sign_in() -> Any:
    """The service of the saved account."""
    no_account = runtime().accounts.AccountNotFoundError
    try:
        return with_retries("signing in", runtime().QiskitRuntimeService, no_account)
    except no_account:
        raise UsageError(
            "no IBM Quantum account is saved: save yours once in Python with "
            "qiskit_ibm_runtime.QiskitRuntimeService.save_account(token=...)"
        ) from None


def find_backend(service: Any, name: str | None, qubits: int) -> BackendV2:
    """The device of this name, or else the least busy one that has enough qubits."""
    find = partial(service.backend, name) if name else partial(service.least_busy, qubits)
    try:
        return with_retries("looking for the device", find, QiskitBackendNotFoundError)
    except QiskitBackendNotFoundError:
        raise UsageError(
            f"your account has no device {name or 'that is online and large enough'}: check the "
            "name on IBM's platform. If it was retired, choose another device and --checkpoint"
        ) from None


class Instance:
    """The part of an account that pays for jobs on a `device`, by its id, and what it has left."""

    def __init__(self, service: Any, device: str, crn: str) -> None:
        listed = {found["crn"]: found for found in service.instances()}.get(crn, {})
        service.backend(device, instance=crn)  # `usage` is that of the instance last used
        usage = service.usage()

        def left(bound: str, unit: str) -> float | None:
            most = usage.get(f"usage_{bound}_{unit}")
            used = usage.get(f"usage_consumed_{unit}") or 0
            return None if most is None else max(most - used, 0)

        self.name, self.plan = listed.get("name", crn), listed.get("plan", "unknown")
        self.free = listed.get("pricing_type") in ("free", "trial")
        # IBM may report a limit in device time, one in resource units, both or neither.
        self.seconds_left = 0 if usage.get("usage_limit_reached") else left("limit", "seconds")
        self.units_left = left("limit", "ru")
        self.past_allocation = 0 in (left("allocation", "seconds"), left("allocation", "ru"))

    def __str__(self) -> str:
        limits = [] if self.seconds_left is None else [f"{duration_text(self.seconds_left)} left"]
        if self.units_left is not None:
            limits.append(f"{self.units_left:,.4g} resource units left")
        facts = [f"{self.plan} plan", "free" if self.free else "PAID"]
        facts += limits or ["IBM reports no limit"]
        return printable(f"the instance {self.name} ({', '.join(facts)})")
