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


def _is_limit(words: list[str], count: int) -> bool:
    """Whether these are so many positive numbers. No limit is written as "max" or as -1."""
    return len(words) == count and all(word.isdecimal() and int(word) > 0 for word in words)


@functools.cache
def core_limit(root: Path = _ROOT) -> float:
    """How many cores the process may keep busy, such as 1.5. With no limit it is infinite."""
    limit = math.inf
    for group in _groups(root, "cpu"):
        # The group may run for `quota` microseconds in every `period`.
        words = _words(group / "cpu.max")
        if not words:  # version 1
            words = _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if _is_limit(words, count=2):
            quota, period = map(int, words)
            limit = min(limit, quota / period)
    return limit


@functools.cache
def memory_limit(root: Path = _ROOT) -> float:
    """How many bytes the process may hold before it is killed. With no limit it is infinite."""
    limit = math.inf
    for group in _groups(root, "memory"):
        words = _words(group / "memory.max")
        if not words:  # version 1
            words = _words(group / "memory.limit_in_bytes")
        if _is_limit(words, count=1):
            limit = min(limit, int(words[0]))
    return limit
