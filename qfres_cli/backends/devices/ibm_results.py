"""Ask IBM how a job has ended, and turn its bits into counts.

Each question has its own retries, so that scattered errors in a long wait do not add up.
"""

import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from qfres_cli.backends.devices import ibm
from qfres_cli.backends.devices.hardware import RETRY_SECONDS, JobFailed, JobTimedOut
from qfres_cli.backends.devices.jobs import IDLE, Job
from qfres_cli.core.arrays import Counts
from qfres_cli.errors import QfresError


def has_ended(service_job: Any) -> bool:
    """Whether the runtime's job is over, with counts or without. Raises `JobFailed` if gone."""
    return _ask_about(service_job, service_job.in_final_state)


def read_counts(service_job: Any, job: Job) -> Counts:
    """The counts of a job that has ended.

    Args:
        service_job: The runtime's object for it.
        job: What was sent.

    Returns:
        A column for each of the job's `distinct_patches`.

    Raises:
        JobFailed: If it has failed, is gone, or lacks the shots of any parameter set.
    """
    for pause in (0, *RETRY_SECONDS):  # a result may come a little after the status
        time.sleep(pause)
        result = _ask_about(service_job, service_job.result)
        bits = _measured_bits(result)
        if bits is not None and bits.shape == (job.n_sets,):
            return tally(bits, job)
    raise JobFailed("its result is empty")


def _measured_bits(result: Any) -> BitArray | None:
    """The bits of all parameter sets in order, or None if some circuit has no shots."""
    if not result:
        return None
    by_circuit = [getattr(part.data, "c", None) for part in result]  # "c" is the register's name
    if any(bits is None or bits.num_shots == 0 for bits in by_circuit):
        return None
    return BitArray.concatenate(by_circuit)


def _ask_about(service_job: Any, call: Callable[[], Any]) -> Any:
    """Make a call on a job, with retries. Raises `JobFailed` if the job has failed or is gone."""
    runtime = ibm.runtime()
    ended_badly = (
        runtime.RuntimeJobFailureError,
        runtime.RuntimeJobMaxTimeoutError,
        runtime.RuntimeInvalidStateError,
    )
    try:
        return ibm.with_retries(f"fetching job {service_job.job_id()}", call, final=ended_badly)
    except runtime.RuntimeJobMaxTimeoutError:
        raise JobTimedOut("it ran into its cap on device time, and is billed") from None
    except ended_badly as error:
        raise JobFailed(ibm.without_tokens(error)) from None
    except QfresError as error:
        if ibm.http_status(error) == HTTPStatus.NOT_FOUND:
            raise JobFailed("it is gone from the account") from None
        raise


def tally(bits: BitArray, job: Job) -> Counts:
    """Cut each copy's bits out of every shot, and count them for the patch that it ran.

    Args:
        bits: Of shape (sets,), each with its shots. The first copy has the lowest bits.
        job: Says which patch each copy ran in each set.

    Returns:
        A column for each of the job's `distinct_patches`.
    """
    patches = job.distinct_patches
    n_copies = job.patches_by_copy.shape[1]
    bits_per_copy = bits.num_bits // n_copies
    n_outcomes = 2**bits_per_copy
    shot_bytes = bits.array[..., ::-1]  # (sets, shots, bytes), turned to have the lowest first

    counts = np.zeros(n_outcomes * len(patches), np.int64)
    for copy, patch_of_set in enumerate(job.patches_by_copy.T):
        is_busy = patch_of_set != IDLE
        first_byte, bits_before = divmod(copy * bits_per_copy, 8)
        n_bytes = (bits_before + bits_per_copy + 7) // 8

        # These bytes may hold bits of the neighbouring copies at both ends.
        copy_bytes = shot_bytes[is_busy, :, first_byte : first_byte + n_bytes].astype(np.int64)
        byte_values = 256 ** np.arange(n_bytes)
        outcomes = ((copy_bytes @ byte_values) >> bits_before) % n_outcomes  # (sets, shots)

        columns = np.searchsorted(patches, patch_of_set[is_busy])
        cells = outcomes * len(patches) + columns[:, None]
        counts += np.bincount(cells.ravel(), minlength=len(counts))
    return counts.reshape(n_outcomes, len(patches))
