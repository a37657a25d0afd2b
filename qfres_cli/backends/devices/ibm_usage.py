"""Ask IBM what a job was billed, or what it would be billed.

Neither question is needed to get counts, so no error here ends a run. The answer is then None.
"""

import contextlib
import time
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any

from qiskit.exceptions import QiskitError

from qfres_cli.backends.devices import ibm
from qfres_cli.core.frozen import frozen

PLANS_WITH_DRY_RUNS = ("flex", "premium", "on-prem")
"""By IBM's guide "Dry-run jobs"."""

BRIEF_WAIT = (0, 2, 5, 15)
"""The pauses before each request for a bill, which IBM works out only after the job has ended."""

LONG_WAIT = (*BRIEF_WAIT, 30, 60, 60, 120, 300)
"""The same, about ten minutes in all, where a run cannot go on without the answer."""


@frozen
class Bill:
    """What one job has used. IBM may state either part, or both."""

    seconds: float | None
    units: float | None
    """Resource units."""


def bill_of(service_job: Any, pauses: Sequence[int]) -> Bill | None:
    """The bill of one of the runtime's jobs, if IBM has it after any of these pauses."""
    for pause in pauses:
        time.sleep(pause)
        with contextlib.suppress(QiskitError, OSError):
            usage = service_job.metrics().get("usage") or {}
            if usage.get("status", "pending") != "pending":
                return Bill(usage.get("qpu_charge_time_seconds"), usage.get("value"))
    return None


def units_by_dry_run(post: Callable[[], Any]) -> float | None:
    """A job's resource units by IBM's dry run, which is free. None if IBM finds fault with it.

    Args:
        post: Sends the job as a dry run, and gives the runtime's object for it.
    """
    for pause in (0, ibm.RATE_WINDOW_SECONDS):
        time.sleep(pause)
        try:
            service_job = post()
            bill = bill_of(service_job, LONG_WAIT)
            if bill is None or service_job.errored():
                return None
            return bill.units
        except Exception as error:  # the runtime, requests and urllib3 each have their own
            if ibm.http_status(error) != HTTPStatus.TOO_MANY_REQUESTS:
                return None
    return None
