"""--amplify beside plain shots, and the constant c of `studies/advantage.py`."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import skimage.data
import soundfile
import stand_in

from benchmarks.publishing import SAMPLES, table
from qfres_cli import downsample, resample_file

AUDIO = SAMPLES / "audio.wav"
CAMERA = skimage.data.camera()
SOUND = soundfile.read(AUDIO, dtype="int16")[0]
COSTS = ["shots", "runs of the circuit"]
ON_FEZ: dict[str, Any] = {"method": "haar", "calibrate": True, "copies": "auto", "budget": 5e7}


def _costs(report: Any) -> list[str]:
    """The cells under `COSTS`."""
    return [f"{report['shots'][name]:.2e}" for name in ("total", "circuit_runs")]


def _halved(path: Path, seed: int = 1, **options: Any) -> Any:
    """The report of halving a file. The output is thrown away."""
    with tempfile.TemporaryDirectory() as folder:
        return resample_file(path, folder, discard=1, seed=seed, **options)


def savings() -> None:
    """Sound at the default target, in the worst of ten seeds, and a picture on a budget."""
    rows = []
    for amplify in (None, "auto"):
        reports = [_halved(AUDIO, amplify=amplify, seed=seed) for seed in range(10)]
        worst = min(reports, key=lambda report: report["error"]["shot"]["psnr"])
        noise = f"{worst['error']['shot']['psnr']:.1f} dB"
        rows.append(["`audio.wav`, default target", amplify or "off", *_costs(worst), noise])
    for name, options in (("`--budget 1e6`", {"budget": 1e6}), ("`--patch 32`", {"patch": 32})):
        for amplify in (None, "auto"):
            report: Any = downsample(CAMERA, 2, amplify=amplify, seed=1, **options).report
            noise = f"RMSE {report['error']['shot']['rmse']:.2f}"
            rows.append([f"`camera`, {name}", amplify or "off", *_costs(report), noise])
    table(["input", "`--amplify`", *COSTS, "shot noise"], rows)


def error_bars() -> None:
    """Against the ideal circuit, so that on a device its bias counts too."""
    fez = {"backend": "fake:fez", "method": "haar"}
    cases: dict[str, tuple[Any, int, dict[str, Any]]] = {
        "`audio.wav`": (SOUND, 1, {}),
        "`camera`, `--budget 1e6`": (CAMERA, 2, {"budget": 1e6}),
        "`coins`": (skimage.data.coins(), 2, {}),
        "uniform noise, `--patch 16`": (np.random.default_rng(0).random(2**15), 1, {"patch": 16}),
        "`audio.wav` on `fake:fez`, `--budget 5e7`": (SOUND, 1, fez | {"budget": 5e7}),
        "`camera` on `fake:fez`, `--budget 1e8`": (CAMERA, 1, fez | {"budget": 1e8}),
    }
    rows = []
    for name, (samples, discard, options) in cases.items():
        result = downsample(samples, discard, amplify="auto", seed=1, **options)
        circuit = {key: options[key] for key in ("method", "patch") if key in options}
        exact = downsample(samples, discard, exact=True, **circuit)
        error = result.samples - exact.samples

        rounding = 1e-4 * error.std()  # a flat patch has a standard error of 0
        covered = np.mean(np.abs(error) <= 2 * result.stderr + rounding)
        rmse = np.sqrt(np.mean(error**2))
        ratio = result.report["error"]["shot"]["predicted_rmse"] / rmse
        rows.append([name, f"{covered:.1%}", f"{ratio:.2f}"])
    table(["input", "within two standard errors", "predicted / true RMSE"], rows)


def _on_fez(path: Path, errors: tuple[str, ...], amplify: str | None) -> Any:
    """The report of a run on the stand-in with these errors, or on Fez's model if none is named."""
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patched:
        stand_in.Service(Path(folder) / "cloud", patched, [stand_in.PAID], errors)
        backend: dict[str, Any] = {"backend": "fake:fez"}
        if errors:
            backend = {"backend": "ibm:fez", "checkpoint": folder, "yes": True}
        return _halved(path, amplify=amplify, **ON_FEZ, **backend)


def on_devices() -> None:
    """Fez's model, and the tests' stand-in for IBM's service with and without coherent errors."""
    rows = []
    for name, path, errors in (
        ("`audio.wav` on `fake:fez`", AUDIO, ()),
        ("on the stand-in", AUDIO, ("gates", "readout")),
        ("with coherent errors too", AUDIO, ("gates", "readout", "coherent")),
        ("`image.png` on `fake:fez`", SAMPLES / "image.png", ()),
    ):
        for amplify in (None, "auto"):
            report = _on_fez(path, errors, amplify)
            seconds = report["device"]["seconds"]
            psnr = report["error"]["total"]["psnr"]
            runs = _costs(report)[1]
            rows.append([name, amplify or "off", runs, f"{seconds:.0f} s", f"{psnr:.1f} dB"])
            print(rows[-1], f"{report['seconds']:.0f} s", report["warnings"])
    table(["input", "`--amplify`", COSTS[1], "device time", "total error"], rows)


def twirling() -> None:
    """A short piece of the sound on the stand-in, whose twirled circuits are slow to simulate."""
    piece = SOUND[len(SOUND) // 2 :][:128]
    options: dict[str, Any] = {"method": "haar", "calibrate": True, "budget": 1e6, "yes": True}
    twirled = {"twirling.enable_gates": True}
    rows = []
    for name, errors in (
        ("gate and readout errors", ("gates", "readout")),
        ("those and coherent errors", ("gates", "readout", "coherent")),
    ):
        row = [name]
        for amplify, run_options in ((None, None), (18, None), (18, twirled)):
            with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patched:
                stand_in.Service(Path(folder) / "cloud", patched, [stand_in.PAID], errors)
                options |= {"amplify": amplify, "run_options": run_options, "checkpoint": folder}
                report: Any = downsample(piece, backend="ibm:fez", **options).report
            psnr = report["error"]["total"]["psnr"]
            row.append(f"{psnr:.1f} dB in {report['device']['billed_seconds']:.0f} s")
            print(row, flush=True)
        rows.append(row)
    table(["the chip has", "plain shots", "`--amplify 18`", "and twirling"], rows)


def constant() -> None:
    """The runs for one parity times its error, where that is largest: at a mean parity near 0."""
    sawtooth = np.tile([0.0, 1.0], 2**13) * np.random.default_rng(0).uniform(0.8, 1, 2**14)
    targets = [50, 60, 70, 80]
    row = []
    for target in targets:
        result = downsample(sawtooth, method="haar", amplify="auto", target_psnr=target, seed=1)
        report: Any = result.report
        parity_error = report["error"]["shot"]["rmse"] / sawtooth.mean()
        runs_per_patch = report["shots"]["circuit_runs"] / report["patches"]["count"]
        row.append(f"{runs_per_patch * parity_error:.1f}")
    table(["`--target-psnr`", *map(str, targets)], [["c", *row]])


if __name__ == "__main__":
    asked_for = sys.argv[1:]
    for part in (savings, error_bars, on_devices, twirling, constant):
        if not asked_for or part.__name__ in asked_for:
            part()
