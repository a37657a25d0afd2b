"""The methods beside soxr."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
import soundfile
import soxr
from numpy.typing import NDArray
from PIL import Image

from benchmarks.publishing import FIGURES, SAMPLES, table
from qfres_cli import downsample, resize, upsample

Array = NDArray[Any]
METHODS = ("qft", "fourier", "cosine")
PHOTOGRAPHS = ("camera", "astronaut", "coffee", "page")
RATE = 48_000
NOISE = np.random.default_rng(0).normal(0, 0.1, 4 * RATE)


def photograph(name: str) -> Array:
    """One of scikit-image's, in grey and cut to even sides."""
    grey = np.asarray(Image.fromarray(getattr(skimage.data, name)()).convert("L"))
    return grey[: len(grey) // 2 * 2, : grey.shape[1] // 2 * 2]


def decibels(found: Array, image: Array) -> str:
    """The PSNR of a result, clipped as a file would be."""
    return f"{10 * np.log10(255**2 / np.mean((found.clip(0, 255) - image) ** 2)):.2f}"


def there_and_back(image: Array, method: str, side: int | None = None) -> Array:
    """An image halved and doubled at infinite shots, with `side` as the coarse patch."""
    coarse = downsample(image, method=method, patch=side and 2 * side, exact=True).samples
    return upsample(coarse, method=method, patch=side, exact=True).samples


def psnr(image: Array, method: str, side: int | None = None) -> str:
    """Of that round trip."""
    return decibels(there_and_back(image, method, side), image)


def shots(resample: Callable[..., Any], signal: Array, **options: Any) -> str:
    """What a run spends."""
    return f"{resample(signal, seed=0, **options).report['shots']['total']:.1e}"


def images() -> None:
    """Quality and cost on photographs."""
    photographs = [photograph(name) for name in PHOTOGRAPHS]
    camera = photographs[0]
    rows = [
        [f"`{m}`", *(psnr(image, m) for image in photographs), shots(downsample, camera, method=m)]
        for m in (*METHODS, "lanczos")
    ]
    table(["halved and doubled, dB", *PHOTOGRAPHS, "shots to halve camera"], rows)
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
        ["coarse side", "`qft` up, shots", "`cosine`, dB", "`cosine` down, shots"],
        rows,
    )
    figure, panels = plt.subplots(1, 5, figsize=(11, 2.5), layout="constrained")
    for panel, name in zip(panels, ("original", *METHODS, "lanczos"), strict=True):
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
    table([*header, "shots to halve audio.wav"], rows)
    left.axvline(12, color="0.5", ls=":")
    left.set(title="Halving 48 kHz: what is left of a tone", xlabel="tone, kHz", ylabel="dB")
    right.set(title="Doubling a 9973 Hz tone: the spectrum", xlabel="kHz")
    for panel in (left, right):
        panel.set_ylim(-200, 5)
    left.legend(loc="lower left")
    figure.savefig(FIGURES / "spectra.png", dpi=100)


def patch_lengths() -> None:
    """What the length of a patch does to sound."""
    chimes, rows = soundfile.read(SAMPLES / "audio.wav")[0], []
    for side in (128, 512, 2048, 8192):
        options: dict[str, Any] = {"method": "fourier", "patch": 2 * side}
        tones = (np.tile(tone(hertz, RATE), 4) for hertz in (12_101, 15_001))  # far from the ends
        aliases = (downsample(samples, exact=True, **options) for samples in tones)
        cost = shots(downsample, chimes, full_scale=2, **options)
        rows.append([side, *(f"{level(alias.samples):.0f}" for alias in aliases), cost])
    header = ["coarse side", "alias of 12101 Hz, dB", "alias of 15001 Hz, dB", "`fourier` shots"]
    table(header, rows)


def nyquist_error() -> None:
    """fourier's circuit error, where a signal has much at the new Nyquist frequency."""
    signals = {"`camera`": (photograph("camera"), 255), "white noise": (NOISE, 2)}
    signals["audio.wav"] = soundfile.read(SAMPLES / "audio.wav")[0], 2
    rows = []
    for name, (signal, scale) in signals.items():
        error = downsample(signal, method="fourier", exact=True, full_scale=scale).report["error"]
        rows.append([name, f"{error['circuit']['rmse']:.2g}", f"{-error['circuit']['psnr']:.0f}"])
    table(["halved by `fourier`", "circuit RMSE", "dB of full scale"], rows)


def any_size() -> None:
    """Photographs taken to two thirds of their size and back, and what each method costs."""
    photographs, rows = [photograph(name) for name in PHOTOGRAPHS], []
    for method in ("area", "linear", "cubic", "lanczos", "cosine"):
        exactly, cells = partial(resize, method=method, exact=True), []
        for image in photographs:
            small = exactly(image, scale="2/3").samples
            cells.append(decibels(exactly(small, image.shape).samples, image))
        cost = shots(resize, photographs[0], scale="2/3", method=method)
        rows.append([f"`{method}`", *cells, cost])
    table(["to 2/3 and back, dB", *PHOTOGRAPHS, "shots for camera"], rows)


def filter_patches() -> None:
    """What the outputs of a filter's patch do to its shots."""
    camera, chimes = photograph("camera"), soundfile.read(SAMPLES / "audio.wav")[0]
    shapes = ((256, 256), (139, 293), (700, 700))
    rows = [
        [
            f"{side}; {16 * side}",
            *(shots(resize, camera, shape=shape, method="lanczos", patch=side) for shape in shapes),
            shots(downsample, chimes, method="sinc", patch=16 * side, full_scale=2),
        ]
        for side in (4, 8, 16, 32)
    ]
    header = ["T for `lanczos`; `sinc`", "256x256", "293x139", "700x700", "audio.wav halved"]
    table(header, rows)


def any_rate() -> None:
    """The worst tone and the worst alias of each conversion, beside soxr."""
    rows = []
    for before, after in ((48_000, 44_100), (44_100, 48_000), (44_100, 16_000)):
        nyquist, cells = min(before, after) / 2, []
        passed = np.linspace(20, 0.9 * nyquist, 40)
        stopped = np.linspace(1.04 * nyquist, before / 2 - 20, 40 if after < before else 0)
        for convert in (
            partial(_resized, "fourier", Fraction(after, before)),
            partial(_resized, "sinc", Fraction(after, before)),
            partial(soxr.resample, in_rate=before, out_rate=after, quality="HQ"),
        ):
            errors = [level(convert(tone(h, before)) - tone(h, after)) for h in passed]
            aliases = [level(convert(tone(h, before))) for h in stopped]
            cells.append(f"{max(errors):.0f}; " + (f"{max(aliases):.0f}" if aliases else "none"))
        rows.append([f"{before} to {after} Hz", *cells])
    table(["error; alias, dB", "`fourier`", "`sinc`", "soxr HQ"], rows)


def _resized(method: str, scale: Fraction, samples: Array) -> Array:
    return resize(samples, scale=scale, method=method, exact=True).samples


def before_and_after() -> None:
    """The sample picture, shrunk with aliasing and without."""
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
    patch_lengths()
    nyquist_error()
    any_size()
    filter_patches()
    any_rate()
    before_and_after()
