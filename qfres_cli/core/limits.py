"""How large a run may be. Every check here runs before the memory or disk space is taken.

Each `require_` function raises an `InputError`. Its `what` begins the message, such as "the
output", and its `remedy` ends it. A remedy that names an option must be a `Message`.
"""

import math
import os
import shutil
import sys
from pathlib import Path

from qfres_cli.core import cgroups
from qfres_cli.core.wording import size_text
from qfres_cli.errors import InputError
from qfres_cli.messages import Option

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
"""The largest sample's size lies between 1 / this and this, so that it can be squared."""

CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and the system libraries of macOS do not survive one."""


def cores() -> int:
    """The number of cores that this process may use. A container's share is rounded up."""
    if hasattr(os, "sched_getaffinity"):
        n_allowed = len(os.sched_getaffinity(0))
        return math.ceil(min(n_allowed, cgroups.core_limit()))
    return os.cpu_count() or 1


def usable_memory() -> float:
    """The bytes that the machine, a container and `ulimit -v` all allow."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    page_size = os.sysconf("SC_PAGE_SIZE")
    installed = page_size * os.sysconf("SC_PHYS_PAGES")
    usable = min(installed, cgroups.memory_limit())

    # `ulimit -v` limits the address space, of which the loaded libraries have taken much already.
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        left = address_space - page_size * _mapped_pages()
        usable = min(usable, max(0, left))
    return usable


def _mapped_pages() -> int:
    """The pages in this process's address space, or 0 where the system does not tell."""
    statistics = Path("/proc/self/statm")
    if not statistics.exists():
        return 0
    return int(statistics.read_text().split()[0])


def require_memory(size: int, what: str, remedy: str) -> None:
    """Refuse work that needs `size` bytes, if that is more than `usable_memory`."""
    usable = usable_memory()
    if size > usable:
        raise InputError(
            what,
            f" needs about {size_text(size)} of memory and {size_text(usable)} can be had: ",
            remedy,
        )


def require_disk(size: int, output: Path) -> None:
    """Refuse an output of `size` bytes that cannot fit on its disk. Its folder need not exist."""
    folder = next(parent for parent in output.absolute().parents if os.path.exists(parent))
    free = shutil.disk_usage(folder).free
    if size > free:
        raise InputError(
            f"the output needs {size_text(size)} and its disk has {size_text(free)} free: ",
            "make room, write elsewhere with ",
            Option("output"),
            ", or ask for a smaller size",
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
            what,
            f" has {pixels / 1e6:,.0f} megapixels and the limit is {MAX_PIXELS // 10**6:,}: ",
            remedy,
        )
