"""The methods beside Lanczos and soxr: the tables and pictures of docs/methods.md."""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
import soundfile
import soxr
from numpy.typing import NDArray
from PIL import Image

from benchmarks.publishing import DOCS, FIGURES, table
from qfres_cli import downsample, upsample

Array = NDArray[Any]
SAMPLES = DOCS.parent / "sample_data"
METHODS = ("qft", "fourier", "cosine")
RATE = 48_000


def photograph(name: str) -> Array:
    """One of scikit-image's, in grey and cut to even sides."""
    grey = np.asarray(Image.fromarray(getattr(skimage.data, name)()).convert("L"))
    return grey[: len(grey) // 2 * 2, : grey.shape[1] // 2 * 2]


def there_and_back(image: Array, method: str, side: int | None = None) -> Array:
    """An image halved and doubled at infinite shots, with `side` as the coarse patch."""
    if method == "Lanczos":
        full = Image.fromarray(image).convert("F")
        half = full.resize((full.width // 2, full.height // 2), Image.Resampling.LANCZOS)
        return np.asarray(half.resize(full.size, Image.Resampling.LANCZOS))
    coarse = downsample(image, method=method, patch=side and 2 * side, exact=True).samples
    return upsample(coarse, method=method, patch=side, exact=True).samples


def psnr(image: Array, method: str, side: int | None = None) -> str:
    """Of that round trip, clipped as a file would be."""
    error = there_and_back(image, method, side).clip(0, 255) - image
    return f"{10 * np.log10(255**2 / np.mean(error**2)):.2f}"


def shots(resample: Callable[..., Any], signal: Array, **options: Any) -> str:
    """What a run spends."""
    return f"{resample(signal, seed=0, **options).report['shots']['total']:.1e}"


def images() -> None:
    """Quality and cost on photographs."""
    names = ("camera", "astronaut", "coffee", "page")
    photographs = [photograph(name) for name in names]
    camera = photographs[0]
    rows = [
        [f"`{m}`", *(psnr(image, m) for image in photographs), shots(downsample, camera, method=m)]
        for m in METHODS
    ]
    rows.append(["Pillow's Lanczos", *(psnr(image, "Lanczos") for image in photographs), "none"])
    table("methods.md", ["halved and doubled, dB", *names, "shots to halve camera"], rows)
    rows = [
        [
            str(side),
            shots(upsample, camera[::2, ::2], patch=side),
            psnr(camera, "cosine", side),
            shots(downsample, camera, method="cosine", patch=2 * side),
        ]
        for side in (2, 4, 8, 16, 32)
    ]
    table(
        "methods.md",
        ["coarse side", "`qft` up, shots", "`cosine`, dB", "`cosine` down, shots"],
        rows,
    )
    figure, panels = plt.subplots(1, 5, figsize=(11, 2.5), layout="constrained")
    for panel, name in zip(panels, ("original", *METHODS, "Lanczos"), strict=True):
        shown = camera if name == "original" else there_and_back(camera, name)
        panel.imshow(shown[100:196, 230:326], "gray", vmin=0, vmax=255, interpolation="nearest")
        panel.set(title=name, xticks=[], yticks=[])
    figure.savefig(FIGURES / "pictures.png", dpi=100)


def tone(hertz: float, rate: int) -> Array:
    """One second."""
    return np.sin(2 * np.pi * hertz * np.arange(rate) / rate)


def level(samples: Array) -> float:
    """Decibels against a full tone, away from the ends."""
    return 10 * np.log10(2 * np.mean(samples[len(samples) // 4 : -len(samples) // 4] ** 2) + 1e-30)


def convert(name: str, factor: float, samples: Array) -> Array:
    """Half or twice the rate, by a method or by one of soxr's qualities."""
    if name.startswith("soxr"):
        return soxr.resample(samples, RATE, RATE * factor, name.split()[1])
    return (downsample if factor < 1 else upsample)(samples, method=name, exact=True).samples


def sounds() -> None:
    """Aliasing and interpolation error on tones."""
    chimes = soundfile.read(SAMPLES / "audio.wav")[0]
    rows = []
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    for name in (*METHODS, "soxr HQ", "soxr VHQ"):
        halve, double = partial(convert, name, 0.5), partial(convert, name, 2)
        # All but fourier and soxr align the centres, so the true tone is a quarter sample earlier.
        delay = 0.5 * (name in ("qft", "cosine"))
        expected = np.sin(2 * np.pi * 9973 * (np.arange(2 * RATE) - delay) / (2 * RATE))
        errors = [halve(tone(hertz, RATE)) for hertz in (12_101, 15_001)]
        errors.append(double(tone(9973, RATE)) - expected)
        ours = name in METHODS
        cost = shots(downsample, chimes, method=name, full_scale=2) if ours else "none"
        rows.append([f"`{name}`" if ours else name, *(f"{level(e):.0f}" for e in errors), cost])
        pitches = range(301, 24_000, 197)
        left.plot(
            np.divide(pitches, 1000), [level(halve(tone(h, RATE))) for h in pitches], label=name
        )
        doubled = double(tone(9973, RATE))[RATE // 2 :][: RATE // 2]
        spectrum = np.abs(np.fft.rfft(doubled * np.kaiser(len(doubled), 22)))
        peaks = spectrum[:-1].reshape(-1, 25).max(axis=1) / spectrum.max()
        right.plot(np.arange(len(peaks)) / 10, 20 * np.log10(peaks), lw=1)
    header = ["48 kHz, dB", "alias of 12101 Hz", "alias of 15001 Hz", "9973 Hz doubled, error"]
    table("methods.md", [*header, "shots to halve audio.wav"], rows)
    left.axvline(12, color="0.5", ls=":")
    left.set(title="Halving 48 kHz: what is left of a tone", xlabel="tone, kHz", ylabel="dB")
    right.set(title="Doubling a 9973 Hz tone: the spectrum", xlabel="kHz")
    for panel in (left, right):
        panel.set_ylim(-200, 5)
    left.legend(loc="lower left")
    figure.savefig(FIGURES / "spectra.png", dpi=100)


def before_and_after() -> None:
    """The README's picture."""
    image = np.asarray(Image.open(SAMPLES / "image.png"))
    views = {"image.png": image}
    for method in ("qft", "cosine"):
        result = downsample(image, 2, method=method, channel_axis=-1, full_scale=255, seed=0)
        views[f"--discard 2 --method {method}"] = (
            result.samples.round().clip(0, 255).astype(np.uint8)
        )
    figure, panels = plt.subplots(1, 3, figsize=(11.8, 2.95), layout="constrained")
    for panel, (title, pixels) in zip(panels, views.items(), strict=True):
        panel.imshow(pixels, interpolation="nearest")
        panel.set_title(title, family="monospace", fontsize=11)
        panel.set_axis_off()
    figure.savefig(FIGURES / "before-after.png", dpi=100)


if __name__ == "__main__":
    images()
    sounds()
    before_and_after()
