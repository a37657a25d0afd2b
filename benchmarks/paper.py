"""The paper's results, from qfres's public interface alone."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

from benchmarks.publishing import FIGURES, SAMPLES, table
from qfres_cli import downsample, upsample

CAMERA = skimage.data.camera()


def sinc_example() -> None:
    """512 samples at 8 bits go from 9 qubits down to 6, then up to 10."""
    signal = np.load(SAMPLES / "sinc.npy").astype(float)
    down = downsample(signal, 3, patch="full", offset="global", shots=256**2 * 2**6, seed=0)
    up = upsample(down.samples, 4, patch="full", offset="global", shots=256**2 * 2**10, seed=1)
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.2), sharey=True, layout="constrained")
    for panel, samples in zip(panels, (signal, down.samples, up.samples), strict=True):
        times = (np.arange(len(samples)) + 0.5) * 2 / len(samples)
        title = f"{len(samples).bit_length() - 1} qubits, {len(samples) // 2} Hz"
        panel.plot(times, samples, ".", ms=3)
        panel.set(title=title, xlabel="seconds")
        inset = panel.inset_axes((0.66, 0.56, 0.31, 0.38), xlim=(0.5, 0.66), ylim=(105, 150))
        inset.plot(times, samples, ".", ms=3)
        inset.tick_params(labelsize=7)
    panels[0].set_ylabel("level")
    figure.savefig(FIGURES / "sinc.png", dpi=100)
    rows = [
        [
            name,
            f"{report['shots']['total']:,}",
            *(f"{report['error'][source]['rmse']:.3f}" for source in ("circuit", "shot")),
        ]
        for name, report in (("9 to 6 qubits", down.report), ("6 to 10 qubits", up.report))
    ]
    table(["step", "shots", "circuit RMSE", "shot RMSE"], rows)


def shot_noise() -> None:
    """The measured error beside the paper's two bounds."""
    budgets, outputs = 10 ** np.arange(5, 13), CAMERA.size / 16
    figure, panel = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    for label, patch, offset in (
        ("the paper's way", "full", "global"),
        ("qfres's defaults", None, "patch"),
    ):
        runs = (
            downsample(CAMERA, 2, budget=n, patch=patch, offset=offset, seed=n)
            for n in budgets.tolist()
        )
        errors = [run.report["error"]["shot"]["rmse"] for run in runs]
        panel.loglog(budgets, errors, "o", label=f"measured, {label}")
    panel.loglog(
        budgets, CAMERA.mean() * np.sqrt(outputs / budgets), "k", label="bound for this signal"
    )
    panel.loglog(budgets, 255 * np.sqrt(outputs / budgets), "k--", label="bound for any signal")
    panel.set(xlabel="total shots", ylabel="shot RMSE, levels", title="camera, discard 2")
    panel.legend()
    figure.savefig(FIGURES / "shot-noise.png", dpi=100)


def deviation() -> None:
    """Algorithm 1 against the block mean, by patch size."""
    sides, rows = [2**n for n in range(3, 10)], []
    figure, panel = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    for offset in ("global", "patch"):
        runs = (downsample(CAMERA, 2, patch=side, offset=offset, exact=True) for side in sides)
        errors = [run.report["error"]["circuit"]["rmse"] for run in runs]
        panel.semilogx(sides, errors, "o-", label=f"--offset {offset}")
        rows.append([f"`--offset {offset}`", *(f"{error:.3f}" for error in errors)])
    panel.set_xticks(sides, list(map(str, sides)))
    panel.minorticks_off()
    panel.set(
        xlabel="patch side", ylabel="RMSE against the block mean, levels", title="camera, discard 2"
    )
    panel.legend()
    figure.savefig(FIGURES / "deviation.png", dpi=100)
    table(["patch side", *map(str, sides)], rows)


if __name__ == "__main__":
    sinc_example()
    shot_noise()
    deviation()
    for dims, bits in (("1", "1"), ("2", "8")):
        flags = ["--dims", dims, "--bits", bits, "-o", str(FIGURES / f"advantage-{dims}d.png")]
        subprocess.run([sys.executable, "-m", "qfres_cli", "advantage", *flags], check=True)
