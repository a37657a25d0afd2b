"""A container's limits, read from folders that stand for /proc and /sys."""

import math
import os
from pathlib import Path

import numpy as np
import pytest

from qfres_cli import QfresError, downsample
from qfres_cli.core import cgroups, limits


def system(membership, files):
    """A root folder, in which the process is in these groups, and their tree has these files."""
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    contents["proc/self/cgroup"] = membership
    for name, text in contents.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    return Path.cwd()


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/", {"cpu.max": "1 0"}, math.inf),
        ("0::/a/b", {"a/cpu.max": "2000 1000", "a/b/cpu.max": "max 1000"}, 2),
        ("0::/a/b", {"a/cpu.max": "8000 1000", "a/b/cpu.max": "3000 1000"}, 3),
        ("0::/a/b", {"a/c/cpu.max": "1000 1000"}, math.inf),
        ("0::/my job:7", {"my job:7/cpu.max": "1000 1000"}, 1),
        (
            "5:cpuset:/other\n4:cpu,cpuacct:/docker/id",
            {"cpu/cpu.cfs_quota_us": 4000, "cpu/cpu.cfs_period_us": 1000},
            4,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 1000}, math.inf),
    ],
)
def test_the_least_quota_along_the_path_limits_the_cores(membership, files, cores):
    assert cgroups.core_limit(system(membership, files)) == cores


@pytest.mark.parametrize(
    ("membership", "files", "size"),
    [
        ("0::/", {"memory.max": "max"}, math.inf),
        ("0::/a/b", {"memory.max": 900, "a/memory.max": 500, "a/b/memory.max": 700}, 500),
        ("7:memory:/a\n0::/", {"memory/a/memory.limit_in_bytes": 300}, 300),
    ],
)
def test_the_least_size_along_the_path_limits_the_memory(membership, files, size):
    assert cgroups.memory_limit(system(membership, files)) == size


def test_a_system_without_control_groups_has_no_limit(tmp_path):
    assert cgroups.core_limit(tmp_path) == cgroups.memory_limit(tmp_path) == math.inf


@pytest.fixture
def container(monkeypatch):
    """Puts the process in a container with these files, on a machine of 64 cores."""
    core_limit = cgroups.core_limit
    memory_limit = cgroups.memory_limit

    def enter(files):
        root = system("0::/", files)
        monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
        monkeypatch.setattr(cgroups, "core_limit", lambda: core_limit(root))
        monkeypatch.setattr(cgroups, "memory_limit", lambda: memory_limit(root))

    return enter


@pytest.mark.parametrize(("quota", "jobs"), [(10, 1), (200, 2), (250, 3), (9900, 64), ("max", 64)])
def test_the_default_jobs_are_the_quota_rounded_up(container, quota, jobs):
    container({"cpu.max": f"{quota} 100"})
    assert limits.cores() == jobs


def test_a_patch_beyond_the_containers_memory_is_refused(container):
    container({"memory.max": 100_000_000})
    with pytest.raises(QfresError, match="and 100 MB can be had"):
        downsample(np.arange(8), patch=2**22)


def test_a_small_container_gets_fewer_workers_and_the_same_samples(container, random):
    signal = random.random(2**20)
    expected = downsample(signal, shots=9, seed=1, jobs=1).samples
    container({"memory.max": 100_000_000})
    with pytest.raises(QfresError, match="running 64 workers"):
        downsample(signal, shots=9, seed=1, jobs=64)
    np.testing.assert_array_equal(downsample(signal, shots=9, seed=1).samples, expected)
