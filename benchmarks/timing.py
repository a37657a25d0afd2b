"""Ways to time something once."""

import compileall
import glob
import io
import os
import shlex
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks import inputs
from benchmarks.publishing import DOCS

RELEASE = "8eaf7d3"
"""The commit of the latest release."""

_LAUNCHER = """import os, sys, time
begun = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, fd, os.devnull, os.O_WRONLY, 0) for fd in (1, 2)]
child = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet)
_, status, usage = os.wait4(child, 0)
print(time.perf_counter() - begun, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status != 0)"""
"""A child's peak memory starts at its parent's, so a small process stands between."""

Measure = Callable[[], tuple[float, float]]
"""Returns seconds, and peak bytes or 0."""

Environment = dict[str, str] | None
"""That of a child process, which decides the qfres that it imports. None is this one."""


def process(command: str, environment: Environment = None) -> Measure | None:
    """A whole process, if its program is installed. A * stands for a folder's files."""
    words = shlex.split(command)
    program = shutil.which(words[0], path=Path(sys.executable).parent) or shutil.which(words[0])
    if program is None:
        return None

    def measure() -> tuple[float, float]:
        for word in words:
            inputs.make(word)
        named = [name for word in words[1:] for name in sorted(glob.glob(word)) or [word]]
        launch = [sys.executable, "-S", "-c", _LAUNCHER, program, *named]
        seconds, peak = subprocess.check_output(launch, env=environment).split()
        return float(seconds), float(peak)

    return measure


def call(work: Callable[[np.ndarray], object], name: str, patches: int = 1) -> Measure:
    """A call in this process on a decoded image, divided among its patches."""

    def measure() -> tuple[float, float]:
        inputs.make(name)
        image = np.asarray(Image.open(name))
        begun = time.perf_counter()
        work(image)
        return (time.perf_counter() - begun) / patches, 0

    return measure


def pillow(code: str, name: str) -> Measure | None:
    """Pillow's whole process on one file."""
    return process(f'python -c "import sys; from PIL import Image; {code}" {name}')


def python_call(
    statement: str, name: str, patches: int = 1, environment: Environment = None
) -> Measure:
    """One statement on the decoded `image` of this name, divided among its patches.

    It runs in a process of its own, where `q` is qfres. An earlier run of it pays for the imports.
    """
    script = (
        "import time, numpy, PIL.Image, qfres_cli as q\n"
        f"image = numpy.asarray(PIL.Image.open({name!r}))\n"
        "for _ in range(2):\n"
        "    begun = time.perf_counter()\n"
        f"    {statement}\n"
        "print(time.perf_counter() - begun)"
    )

    def measure() -> tuple[float, float]:
        inputs.make(name)
        seconds = subprocess.check_output([sys.executable, "-c", script], env=environment)
        return float(seconds) / patches, 0

    return measure


def release_environment() -> Environment:
    """The environment that runs the latest release, if this is a clone that holds it."""
    folder = Path("release").absolute()
    if not folder.exists():
        command = ["git", "-C", str(DOCS.parent), "archive", RELEASE, "qfres_cli"]
        archive = subprocess.run(command, capture_output=True)
        if archive.returncode:
            return None
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        compileall.compile_dir(folder / "qfres_cli", quiet=1)
    return os.environ | {"PYTHONPATH": str(folder)}


def per_patch(many: Measure | None, few: Measure | None, patches: int) -> Measure | None:
    """What each further patch adds, which leaves out start-up and compiling."""
    if many is None or few is None:
        return None
    return lambda: ((many()[0] - few()[0]) / patches, 0)
