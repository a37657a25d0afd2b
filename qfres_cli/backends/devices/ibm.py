"""The user's saved IBM account: its service, devices and instances, and calls that may fail.

An instance is the part of an account that pays for jobs. IBM's id for one is called a CRN. "The
runtime" is the package qiskit-ibm-runtime. `ibm_jobs.py` sends the jobs.

Some plans are billed in device time, and others in IBM's "resource units".
"""

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from http import HTTPStatus
from typing import Any, TypeVar

from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError

from qfres_cli.backends.devices.hardware import RETRY_SECONDS
from qfres_cli.core.wording import duration_text, printable
from qfres_cli.errors import QfresError, UsageError, import_extra
from qfres_cli.messages import Option

T = TypeVar("T")

RATE_WINDOW_SECONDS = 60
"""IBM counts requests by the minute."""


def runtime() -> Any:
    """IBM's package. It is imported late, because finished counts open without it."""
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
    tokens.append(os.environ.get("QISKIT_IBM_TOKEN"))
    for token in tokens:
        if token:
            text = text.replace(token, "***")
    return text


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error, the one that led to it, and so on."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def http_status(error: BaseException) -> int | None:
    """The status of the reply behind an error. The runtime keeps it only in the error's causes."""
    for cause in _causes(error):
        reply = getattr(cause, "response", None)
        if reply is not None:
            return reply.status_code
    return None


def arose_here(error: BaseException) -> bool:
    """Whether an error arose on this machine, with no request or connection behind it."""
    # Every error of the `requests` library is an OSError.
    return not any(isinstance(cause, OSError) for cause in _causes(error))


def private_attribute(owner: object, name: str) -> Any:
    """An attribute for which the runtime has no public name. Raises `QfresError` if it has gone."""
    if not hasattr(owner, name):
        raise QfresError(
            f"qiskit-ibm-runtime {runtime().__version__} has no {name}, which qfres needs not "
            'to pay twice: in your clone of qfres, run pip install ".[ibm]" for a version that has'
        )
    return getattr(owner, name)


def service_failure(doing: str, error: Exception) -> QfresError:
    """The error for a service that keeps failing while qfres is `doing` something."""
    return QfresError(
        f"IBM's service failed while {doing} ({without_tokens(error)}): check the connection and "
        "the account, then run the same command, which keeps every job that was sent"
    )


def _is_news(entry: logging.LogRecord) -> bool:
    """The runtime keeps logging which instance it chose. That is no news, as the quote names it."""
    return not entry.getMessage().startswith(("Instance was not set", "Using instance"))


def with_retries(
    doing: str, call: Callable[[], T], *, final: tuple[type[Exception], ...] = ()
) -> T:
    """Make a call, and try it again after an error.

    Args:
        doing: What the call does, for a message, such as "signing in".
        call: It must be safe to repeat, so it must not post a job.
        final: Errors that are the service's answer. They pass at once, as does a `QfresError`.

    Returns:
        What the call returns.

    Raises:
        QfresError: If the last try fails too.
    """
    pauses = iter(RETRY_SECONDS)
    logger = runtime().qiskit_runtime_service.logger
    while True:
        logger.addFilter(_is_news)
        try:
            return call()
        except Exception as error:  # signing in goes through libraries with errors of their own
            if isinstance(error, (QfresError, *final)):
                raise
            pause = next(pauses, None)
            if pause is None:
                raise service_failure(doing, error) from None
            if http_status(error) == HTTPStatus.TOO_MANY_REQUESTS:
                pause = RATE_WINDOW_SECONDS
            time.sleep(pause)
        finally:
            logger.removeFilter(_is_news)


def sign_in() -> Any:
    """The `QiskitRuntimeService` of the saved account. Raises `UsageError` if there is none."""
    no_account = runtime().accounts.AccountNotFoundError
    try:
        return with_retries("signing in", runtime().QiskitRuntimeService, final=(no_account,))
    except no_account:
        raise UsageError(
            "no IBM Quantum account is saved: save yours once in Python with "
            "qiskit_ibm_runtime.QiskitRuntimeService.save_account(token=...)"
        ) from None


def find_backend(service: Any, name: str | None, qubits: int) -> BackendV2:
    """One of the account's devices.

    Args:
        service: What `sign_in` gave.
        name: IBM's name for it, or None for the least busy one.
        qubits: How many the least busy one must have.

    Raises:
        UsageError: If the account has no such device.
    """
    if name:
        find = partial(service.backend, name)
        described = name
    else:
        find = partial(service.least_busy, qubits)
        described = "that is online and large enough"
    try:
        return with_retries("looking for the device", find, final=(QiskitBackendNotFoundError,))
    except QiskitBackendNotFoundError:
        raise UsageError(
            f"your account has no device {described}: check the name on IBM's platform. If it was "
            "retired, choose another device and ",
            Option("checkpoint"),
        ) from None


class Instance:
    """The part of an account that pays for jobs, and what it has left. Making one asks IBM.

    IBM may report a limit in device time, one in resource units, both or neither.

    Args:
        service: What `sign_in` gave.
        device: The name of a device that the instance may use.
        crn: The instance's id.

    Attributes:
        name: The user's name for it.
        plan: Such as "open", or else "unknown".
        free: Whether its jobs cost no money.
        seconds_left: The device time until its limit, if it has one.
        units_left: The same in resource units, which have no fixed rate to time.
        past_allocation: Whether it has used its allocation, which only lowers its priority.
    """

    def __init__(self, service: Any, device: str, crn: str) -> None:
        listings = {listing["crn"]: listing for listing in service.instances()}
        listing = listings.get(crn, {})
        self.name = listing.get("name", crn)
        self.plan = listing.get("plan", "unknown")
        self.free = listing.get("pricing_type") in ("free", "trial")

        service.backend(device, instance=crn)  # `usage` is that of the instance last used
        usage = service.usage()
        self.seconds_left = _left_of(usage, "limit", "seconds")
        if usage.get("usage_limit_reached"):
            self.seconds_left = 0
        self.units_left = _left_of(usage, "limit", "ru")
        allocations_left = [_left_of(usage, "allocation", unit) for unit in ("seconds", "ru")]
        self.past_allocation = 0 in allocations_left

    def __str__(self) -> str:
        details = [f"{self.plan} plan", "free" if self.free else "PAID"]
        if self.seconds_left is not None:
            details.append(f"{duration_text(self.seconds_left)} left")
        if self.units_left is not None:
            details.append(f"{self.units_left:,.4g} resource units left")
        if self.seconds_left is None and self.units_left is None:
            details.append("IBM reports no limit")
        return printable(f"the instance {self.name} ({', '.join(details)})")


def _left_of(usage: Mapping[str, Any], bound: str, unit: str) -> float | None:
    """What is left of the "limit" or "allocation", in "seconds" or "ru", if IBM reports it."""
    most = usage.get(f"usage_{bound}_{unit}")
    if most is None:
        return None
    consumed = usage.get(f"usage_consumed_{unit}") or 0
    return max(most - consumed, 0)
