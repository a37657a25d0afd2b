"""Time qfres and each baseline in turn, and print medians, ratios and peak memory.

`python -m benchmarks.speed WORD` runs only the cases whose name has that word. With --release, the
latest release is a further baseline of every case, and with --release-only it is the only one.
"""

import compileall
import contextlib
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import qfres_cli
from benchmarks import draws, inputs, plain_qiskit
from benchmarks.timing import (
    RELEASE,
    Environment,
    Measure,
    call,
    per_patch,
    pillow,
    process,
    python_call,
    release_environment,
)

RUNS = 7
_LONG_ROUND = 3
"""A case whose round takes more seconds than this is run only three times."""


@dataclass(frozen=True)
class Case:
    """qfres against its baselines."""

    name: str
    ours: str | Callable[[Environment], Measure | None]
    """A command, or how to time the qfres of an environment."""
    baselines: dict[str, Measure | None]
    audio_seconds: int = 0
    frames: int = 0
    is_long: bool = False
    """Whether it takes so long that one round must do, with none before it."""

    def measure_in(self, environment: Environment) -> Measure | None:
        """The timing of this qfres, or of the release."""
        if isinstance(self.ours, str):
            return process(self.ours, environment)
        return self.ours(environment)


def power_of_two_cases() -> list[Case]:
    """down and up, on pictures, sound and single patches."""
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
    ten = "qfres down 10min.wav"

    def patches(backend: str, side: int) -> Callable[[Environment], Measure]:
        options = f"patch=16, shots=4096, backend={backend!r}"
        statement = f"q.downsample(image[:{side}, :{side}], 2, {options})"
        return partial(python_call, statement, "4096.png", (side // 16) ** 2)

    def pillow_noisy() -> tuple[float, float]:
        Path("noisy").write_bytes(Image.open("1mp.up1.png").tobytes())
        return (pillow(noisy, "1mp.png") or sys.exit("python is not on the path"))()

    return [
        Case(
            "12 MP, down 2",
            "qfres down 12mp.png --discard 2",
            {
                "Pillow": pillow(reduce, "12mp.png"),
                "vips": process("vips shrink 12mp.png v.png 4 4"),
                "1.2 MP": process("qfres down 1.2mp.png --discard 2"),
            },
        ),
        Case(
            "1 MP, up 1",
            "qfres up 1mp.png",
            {
                "Pillow, equally noisy": pillow_noisy,
                "Pillow, clean": pillow(f"{enlarge}.save('p.png')", "1mp.png"),
                "vips": process("vips zoom 1mp.png v.png 2 2"),
            },
        ),
        Case(
            "12 MP JPEG, down 1",
            "qfres down 12mp.jpg",
            {
                "vips": process("vips shrink 12mp.jpg v.jpg 2 2"),
                "--exact": process("qfres down 12mp.jpg --exact"),
            },
        ),
        Case(
            "12 MP JPEG, up 1",
            "qfres up 12mp.jpg",
            {"vips": process("vips zoom 12mp.jpg v.jpg 2 2")},
        ),
        *(
            Case(
                f"300 PNGs of {side}x{side}",
                f"qfres down {folder} -o small/",
                {"mogrify": process(f"mogrify -path . -scale 50% {folder}/*")},
            )
            for folder, side in inputs.CROPS.items()
        ),
        Case("10 min, down 1", ten, sox, 600),
        Case(
            "10 min, fourier",
            f"{ten} --method fourier",
            sox | {"amplitude": process(f"{ten} --method fourier --encoding amplitude")},
            600,
        ),
        Case("1 min, down 1", "qfres down 1min.wav", {}, 60),  # to show that memory stays flat
        Case(
            "3 MP array, upsample from Python",
            partial(python_call, "q.upsample(image, channel_axis=-1)", "3mp.png", 1),
            {},
        ),
        Case("start: --version", "qfres --version", imports),
        Case("start: 64x64", "qfres down tiny.png", imports),
        Case("one patch, numpy", patches("numpy", 4096), {"plain loop": loop}),
        Case("one patch, aer", patches("aer", 1024), {"plain loop": loop}),
        Case(
            "1e12 shots",
            "qfres down 12mp.png --discard 2 --shots 1e12",
            {"1e3 shots": process("qfres down 12mp.png --discard 2 --shots 1e3")},
        ),
        Case(
            "24 qubits",
            "qfres down 4096.png --patch full",
            {"Aer's statevector": call(lambda a: plain_qiskit.statevector(a, 1), "4096.png")},
        ),
    ]


def encoding_cases() -> Iterator[Case]:
    """balanced against amplitude, and neqr with its pilot."""
    for name, command in (
        ("1 min, fourier up", "qfres up 1min.wav --method fourier"),
        ("12 MP, cosine down", "qfres down 12mp.jpg --method cosine"),
        ("1 MP, cosine up", "qfres up 1mp.png --method cosine"),
    ):
        yield Case(name, command, {"amplitude": process(f"{command} --encoding amplitude")})
    neqr = "qfres down camera.png --discard 2 --encoding neqr --budget 1.6e6"
    yield Case("camera, neqr", neqr, {})


def _one_more_patch(side: int, width: int, environment: Environment) -> Measure | None:
    """What a further patch adds on fake:fez, from a picture of this width and a tiny one."""
    flags = f"--backend fake:fez --patch {side}"
    many = process(f"qfres down grey{width}.png {flags}", environment)
    few = process(f"qfres down grey8.png {flags}", environment)
    return per_patch(many, few, (width**2 - 64) // side**2)


def noise_cases() -> Iterator[Case]:
    """Models of a device."""
    for qubits, side, width in ((4, 4, 2048), (6, 8, 1024)):
        name = f"fake:fez, one patch of {qubits} qubits"
        yield Case(name, partial(_one_more_patch, side, width), {})

    down = "qfres down image.png --backend fake:fez"
    calibrated = "--method haar --calibrate --copies auto"
    yield Case("fake:fez, calibrated copies", f"{down} {calibrated} --budget 1.5e7", {})
    yield Case("fake:fez, down 2", f"{down} --discard 2", {})
    amplified = f"qfres down audio.wav --backend fake:fez {calibrated} --budget 5e7 --amplify auto"
    yield Case("fake:fez, amplified sound", amplified, {}, is_long=True)


def resize_cases() -> Iterator[Case]:
    """Other ratios, and video."""
    sox = {"SoX": process("sox 10min48k.wav -r 44100 s.wav")}
    sound = "qfres resize 10min48k.wav --rate 44100"
    yield Case("resize 10 min, 48 to 44.1 kHz", sound, sox, 600)
    yield Case("resize 10 min, with sinc", f"{sound} --method sinc", sox, 600)
    for name, width in (("4032x3024", 1000), ("4032x3024", 1920), ("6001x4201", 800)):
        baselines = {
            "convert": process(f"convert {name}.jpg -resize {width}x c.jpg"),
            "vips": process(f"vips thumbnail {name}.jpg v.jpg {width}"),
        }
        ours = f"qfres resize {name}.jpg --size {width}x"
        yield Case(f"resize {name} to {width} wide", ours, baselines)
    scaler = "ffmpeg -y -i 5s.mp4 -vf scale=854:480:flags=lanczos -crf 16 -preset veryfast f.mp4"
    ours = "qfres resize 5s.mp4 --size x480"
    yield Case("resize video, 720p to 480p", ours, {"ffmpeg": process(scaler)}, frames=150)
    for seconds in (2, 20):
        name = f"{seconds}s.mp4"
        scaler = f"ffmpeg -y -i {name} -vf scale=640:360:flags=area -crf 16 -preset veryfast f.mp4"
        baselines = {"ffmpeg": process(scaler)}
        yield Case(
            f"video, 720p, {seconds} s", f"qfres down {name}", baselines, frames=30 * seconds
        )


def _rounds(measures: dict[str, Measure], *, is_long: bool) -> list[dict[str, tuple[float, float]]]:
    """Take all measures in turn, several times. A first round warms the caches, and is left out."""

    def one_round() -> dict[str, tuple[float, float]]:
        return {name: measure() for name, measure in measures.items()}

    first = one_round()
    if is_long:
        return [first]
    first_seconds = sum(seconds for seconds, _ in first.values())
    n_rounds = RUNS if first_seconds < _LONG_ROUND else 3
    return [one_round() for _ in range(n_rounds)]


def run(case: Case, *, with_release: bool, with_baselines: bool) -> None:
    """Print a table row for a case, from the medians of its rounds."""
    given = {"qfres": case.measure_in(None)}
    if with_baselines:
        given |= case.baselines
    release = release_environment() if with_release else None
    if release:
        given[RELEASE] = case.measure_in(release)
    measures = {name: measure for name, measure in given.items() if measure}
    rounds = _rounds(measures, is_long=case.is_long)
    seconds = {name: statistics.median(taken[name][0] for taken in rounds) for name in measures}
    peak = max(taken["qfres"][1] for taken in rounds)

    against = []
    if case.audio_seconds:
        against.append(f"{case.audio_seconds / seconds['qfres']:.0f}x real time")
    if case.frames:
        against.append(f"{case.frames / seconds['qfres']:.1f} frames a second")
    for name in list(measures)[1:]:
        ratio = statistics.median(taken["qfres"][0] / taken[name][0] for taken in rounds)
        shown = f"{ratio:.2f}x" if ratio > 0.1 else f"1/{1 / ratio:,.0f} of"
        against.append(f"{shown} {name} ({seconds[name]:.3g} s)")
    memory = f"{peak / 1e6:.0f} MB" if peak else ""
    print(
        f"| {case.name} | {seconds['qfres']:.3g} s | {memory} | {'; '.join(against)} |", flush=True
    )


if __name__ == "__main__":
    compileall.compile_dir(Path(qfres_cli.__file__).parent, quiet=1)  # as installing a wheel does
    words = [word for word in sys.argv[1:] if not word.startswith("--")]
    only_release = "--release-only" in sys.argv
    with_release = only_release or "--release" in sys.argv
    print("| case | qfres | peak memory | time against |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for case in (*power_of_two_cases(), *encoding_cases(), *noise_cases(), *resize_cases()):
            if all(word in case.name for word in words):
                run(case, with_release=with_release, with_baselines=not only_release)
        if all(word in "draws" for word in words):
            print(f"\n{draws.table(release_environment() if with_release else None)}")
