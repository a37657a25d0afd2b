"""The pictures that the README and the guides show, made by their own examples."""

import contextlib
import json
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import soundfile
from manual import pages
from PIL import Image

from benchmarks.publishing import DOCS, FIGURES


def rmse(name: str) -> float:
    """The total error in an output's report."""
    return json.loads(Path(f"{name}.report.json").read_text())["error"]["total"]["rmse"]


def budgets() -> None:
    """One picture at three budgets."""
    figure, panels = plt.subplots(1, 3, figsize=(11.8, 2.95), layout="constrained")
    for panel, name, shots in zip(
        panels, ("few", "more", "many"), ("1e5", "1e6", "1e7"), strict=True
    ):
        panel.imshow(Image.open(f"{name}.png"), interpolation="nearest")
        panel.set_title(f"--budget {shots}: RMSE {rmse(f'{name}.png'):.1f}", family="monospace")
        panel.set_axis_off()
    figure.savefig(FIGURES / "budgets.png", dpi=100)


def calibration() -> None:
    """Where a device's error lies, before and after."""
    means = np.asarray(Image.open("image.png"), float).reshape(64, 4, 96, 4, 3).mean(axis=(1, 3))
    figure, panels = plt.subplots(1, 3, figsize=(11.8, 2.85), layout="constrained")
    panels[0].imshow(Image.open("fixed.png"), interpolation="nearest")
    panels[0].set_title("fixed.png")
    for panel, name in zip(panels[1:], ("noisy.png", "fixed.png"), strict=True):
        errors = np.sqrt(np.mean((np.asarray(Image.open(name)) - means) ** 2, axis=2))
        shown = panel.imshow(errors, "inferno", vmin=0, vmax=10, interpolation="nearest")
        panel.set_title(f"error of {name}: RMSE {rmse(name):.1f}")
    for panel in panels:
        panel.set_axis_off()
    figure.colorbar(shown, label="levels")
    figure.savefig(FIGURES / "calibration.png", dpi=100)


def grain() -> None:
    """Shot noise in a picture, and in 30 ms of sound."""
    layout: list[Any] = [["grain", name] for name in ("audio", "hiss", "crackle")]
    figure, panels = plt.subplot_mosaic(layout, figsize=(10, 3.4), layout="constrained")
    panels["grain"].imshow(Image.open("grain.png"), interpolation="nearest")
    panels["grain"].set_title("grain.png")
    panels["grain"].set_axis_off()
    for _, name in layout:
        samples, rate = soundfile.read(f"{name}.wav", 1323, 22_050)
        panels[name].plot(np.arange(len(samples)) * 1000 / rate, samples, lw=0.7)
        panels[name].set(ylabel=f"{name}.wav", ylim=(-1.05, 1.05))
        panels[name].tick_params(labelbottom=name == "crackle")
    panels["crackle"].set_xlabel("milliseconds")
    figure.savefig(FIGURES / "grain.png", dpi=100)


def sweeps() -> None:
    """The figures that sweeps have written, at a size for the screen."""
    for written, name in (("noise", "extending"), ("dots", "dots"), ("sweep", "sweep")):
        Image.open(f"{written}.png").reduce(2).save(FIGURES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        pages.enter_samples()
        pages.run(DOCS.parent / "README.md")
        for page in ("tutorial", "how-to/shot-noise", "how-to/sweep", "how-to/own-method"):
            pages.run(DOCS / f"{page}.md")
        budgets()
        calibration()
        grain()
        sweeps()
