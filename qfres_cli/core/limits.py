"""How large a run may be. Every check here runs before the memory or disk space is taken."""

import math
import os
import shutil
import sys
from pathlib import Path

from qfres_cli.core import cgroups
from qfres_cli.core.wording import size_text
from qfres_cli.errors import InputError

MAX_QUBITS = 28
"""In one patch, before or after resampling."""

MAX_NOISY_QUBITS = 10
"""In a circuit on a `fake:` backend, where each further qubit takes eight times as long."""

MAX_DEVICE_QUBITS = 16
"""In a circuit on hardware, whose preparation then has 65,519 CNOTs."""

MAX_DIGIT_QUBITS = 8
"""In the one general unitary of a ratio that is no power of two. It then takes 30,000 CNOTs, and
four times as many for each further qubit."""

MAX_WEIGHTS = 2**24
"""In a filter's matrix for one axis of a patch. Its unitary takes about as many CNOTs."""

MAX_CIRCUITS = 64
"""Distinct ones in a run on a device, real or modelled. Each is compiled by itself."""

MAX_PIXELS = 1_100_000_000
"""In all frames of one image, before or after resampling."""

MAX_SHOTS = 10**18
"""For one patch. Counts are 64-bit, and NumPy's binomial loses its variance from about 4e18."""

MAX_MAGNITUDE = 1e100
"""Of a sample, and its inverse of a signal's range, so that squared errors stay finite."""

CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and the system libraries of macOS do not survive one."""


def cores() -> int:
    """The number of cores that this process may use. A container's share is rounded up."""
    if hasattr(os, "sched_getaffinity"):
        return math.ceil(min(len(os.sched_getaffinity(0)), cgroups.core_limit()))
    return os.cpu_count() or 1


def usable_memory() -> float:
    """The bytes that the machine, a container and `ulimit -v` all allow."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    usable = min(page * os.sysconf("SC_PHYS_PAGES"), cgroups.memory_limit())
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY:
        statm = Path("/proc/self/statm")
        taken = int(statm.read_text().split()[0]) * page if statm.exists() else 0
        usable = min(usable, max(0, limit - taken))
    return usable


def require_memory(size: int, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than can be had."""
    usable = usable_memory()
    if size > usable:
        raise InputError(
            f"{what} needs about {size_text(size)} of memory and {size_text(usable)} can be had: ",
            remedy,
        )


def require_disk(size: int, output: Path) -> None:
    """Refuse an output that cannot fit on its disk."""
    folder = next(parent for parent in output.absolute().parents if os.path.exists(parent))
    free = shutil.disk_usage(folder).free
    if size > free:
        raise InputError(
            f"the output needs {size_text(size)} and its disk has {size_text(free)} free: "
            "make room, write elsewhere with -o, or use a smaller --pad"
        )


def require_weights(inputs: int, outputs: int, remedy: str) -> None:
    """Refuse a filter's matrix beyond `MAX_WEIGHTS`."""
    if inputs * outputs > MAX_WEIGHTS:
        raise InputError(
            f"a filter from {inputs:,} to {outputs:,} samples has more than {MAX_WEIGHTS:,} "
            "weights: ",
            remedy,
        )


def require_pixels(pixels: int, what: str, remedy: str) -> None:
    """Refuse an image beyond `MAX_PIXELS`."""
    if pixels > MAX_PIXELS:
        raise InputError(
            f"{what} has {pixels / 1e6:,.0f} megapixels and the limit is "
            f"{MAX_PIXELS // 10**6:,}: {remedy}"
        )
