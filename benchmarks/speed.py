"""Time qfres and each baseline in turn, and print medians, ratios and peak memory.

`python -m benchmarks.speed WORD` runs only the cases whose name has that word.
"""

import compileall
import contextlib
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

import qfres_cli
from benchmarks import inputs, plain_qiskit
from qfres_cli import downsample

RUNS = 5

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


def process(command: str) -> Measure | None:
    """A whole process, if its program is installed."""
    words = shlex.split(command)
    program = shutil.which(words[0], path=Path(sys.executable).parent) or shutil.which(words[0])
    if program is None:
        return None

    def measure() -> tuple[float, float]:
        for word in words:
            inputs.make(word)
        launch = [sys.executable, "-S", "-c", _LAUNCHER, program, *words[1:]]
        seconds, peak = subprocess.run(launch, check=True, capture_output=True).stdout.split()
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


@dataclass(frozen=True)
class Case:
    """qfres against its baselines. Audio is also timed against its own length."""

    name: str
    ours: Measure | None
    baselines: dict[str, Measure | None]
    audio_seconds: int = 0


def cases() -> list[Case]:
    """Everything that docs/performance.md lists."""
    reduce = "Image.open(sys.argv[1]).reduce(4).save('p.png')"
    enlarge = "Image.open(sys.argv[1]).resize((2000, 2000), 0)"
    # Repeated pixels are quick to compress, so Pillow also saves the image that qfres just made.
    noisy = (
        f"{enlarge}; Image.frombytes('RGB', (2000, 2000), open('noisy', 'rb').read()).save('p.png')"
    )
    imports = {"imports": process('python -c "import numpy, PIL.Image, typer"')}
    sox = {"SoX": process("sox 10min.wav -r 22050 s.wav")}
    loop = call(
        lambda a: plain_qiskit.loop(np.stack(np.hsplit(a[512:528, :320], 20)), 2, 4096),
        "4096.png",
        20,
    )
    large, ten = process("qfres down 12mp.png --discard 2"), process("qfres down 10min.wav")

    def patches(backend: str, side: int) -> Measure:
        def work(image: np.ndarray) -> object:
            return downsample(image[:side, :side], 2, patch=16, shots=4096, backend=backend)

        return call(work, "4096.png", (side // 16) ** 2)

    def pillow_noisy() -> tuple[float, float]:
        Path("noisy").write_bytes(Image.open("1mp.up1.png").tobytes())
        return (pillow(noisy, "1mp.png") or sys.exit("python is not on the path"))()

    return [
        Case(
            "12 MP, down 2",
            large,
            {
                "Pillow": pillow(reduce, "12mp.png"),
                "vips": process("vips shrink 12mp.png v.png 4 4"),
                "1.2 MP": process("qfres down 1.2mp.png --discard 2"),
            },
        ),
        Case(
            "1 MP, up 1",
            process("qfres up 1mp.png"),
            {
                "Pillow, equally noisy": pillow_noisy,
                "Pillow, clean": pillow(f"{enlarge}.save('p.png')", "1mp.png"),
                "vips": process("vips zoom 1mp.png v.png 2 2"),
            },
        ),
        Case("10 min, down 1", ten, sox, 600),
        Case("10 min, fourier", process("qfres down 10min.wav --method fourier"), sox, 600),
        Case("100 min, down 1", process("qfres down 100min.wav"), {"10 min": ten}, 6000),
        Case("start: --version", process("qfres --version"), imports),
        Case("start: 64x64", process("qfres down tiny.png"), imports),
        Case("one patch, numpy", patches("numpy", 4096), {"plain loop": loop}),
        Case("one patch, aer", patches("aer", 1024), {"plain loop": loop}),
        Case(
            "1e12 shots",
            process("qfres down 12mp.png --discard 2 --shots 1e12"),
            {"1e3 shots": process("qfres down 12mp.png --discard 2 --shots 1e3")},
        ),
        Case(
            "fake:fez, 256 patches",
            process("qfres down grey64.png --backend fake:fez"),
            {"4,096 patches": process("qfres down grey256.png --backend fake:fez")},
        ),
        Case(
            "24 qubits",
            process("qfres down 4096.png --patch full"),
            {"Aer's statevector": call(lambda a: plain_qiskit.statevector(a, 1), "4096.png")},
        ),
    ]


def run(case: Case) -> None:
    """Print a table row for a case, after one round that is not counted."""
    measures = {name: m for name, m in {"qfres": case.ours, **case.baselines}.items() if m}
    rounds = [{name: measure() for name, measure in measures.items()} for _ in range(RUNS + 1)][1:]
    seconds = {name: statistics.median(found[name][0] for found in rounds) for name in measures}
    peak = max(found["qfres"][1] for found in rounds)
    against = [f"{case.audio_seconds / seconds['qfres']:.0f}x real time"] * bool(case.audio_seconds)
    for name in list(measures)[1:]:
        ratio = statistics.median(found["qfres"][0] / found[name][0] for found in rounds)
        shown = f"{ratio:.2f}x" if ratio > 0.01 else f"1/{1 / ratio:,.0f} of"
        against.append(f"{shown} {name} ({seconds[name]:.3g} s)")
    memory = f"{peak / 1e6:.0f} MB" if peak else ""
    print(
        f"| {case.name} | {seconds['qfres']:.3g} s | {memory} | {'; '.join(against)} |", flush=True
    )


if __name__ == "__main__":
    compileall.compile_dir(Path(qfres_cli.__file__).parent, quiet=1)  # as installing a wheel does
    print("| case | qfres | peak memory | time against |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for wanted in cases():
            if all(word in wanted.name for word in sys.argv[1:]):
                run(wanted)
