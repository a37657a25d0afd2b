"""The limits that Linux's control groups put on this process, as in a container or a cluster's job.

The machine's own cores and memory do not show them. A group is a folder under /sys/fs/cgroup, and
the limits of all its parents apply too. Version 1 has one such tree for each resource.
"""

import functools
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
"""The folder that holds proc/ and sys/. Tests give one of their own."""


def _words(file: Path) -> list[str]:
    """The words of a file, or none if it cannot be read."""
    try:
        return file.read_text(errors="surrogateescape").split()
    except OSError:
        return []


def _groups(root: Path, resource: str) -> Iterator[Path]:
    """The folders of this process's groups for a resource, and of all their parents.

    Some may be missing, as a container can see its own group as the top of the tree.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
    except OSError:
        return

    for line in lines:  # such as "0::/jobs/7", or in version 1 "4:cpu,cpuacct:/jobs/7"
        _, resources, name = line.split(":", 2)
        tree = root / "sys/fs/cgroup"
        is_version_1 = resources != ""
        if is_version_1:
            if resource not in resources.split(","):
                continue
            tree /= resource

        group = PurePosixPath(name.lstrip("/"))
        yield tree / group
        for parent in group.parents:
            yield tree / parent


def _limits(root: Path, resource: str, file: str, version_1_files: list[str]) -> list[list[int]]:
    """The numbers of each group that limits a resource.

    They stand together in `file`, or in version 1 each in a file of its own.
    """
    limits = []
    for group in _groups(root, resource):
        words = _words(group / file)
        if not words:
            for name in version_1_files:
                words += _words(group / name)

        # No limit is written as "max" or as -1.
        are_positive = all(word.isdecimal() and int(word) > 0 for word in words)
        if are_positive and len(words) == len(version_1_files):
            limits.append([int(word) for word in words])
    return limits


@functools.cache
def core_limit(root: Path = _ROOT) -> float:
    """How many cores the process may keep busy, such as 1.5. With no limit it is infinite."""
    limits = _limits(root, "cpu", "cpu.max", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    # A group may run for `quota` microseconds in every `period`.
    return min((quota / period for quota, period in limits), default=math.inf)


@functools.cache
def memory_limit(root: Path = _ROOT) -> float:
    """How many bytes the process may hold before it is killed. With no limit it is infinite."""
    limits = _limits(root, "memory", "memory.max", ["memory.limit_in_bytes"])
    return min((n_bytes for (n_bytes,) in limits), default=math.inf)
