"""The pictures, plots and players of the HTML page, each as a self-contained <figure>."""

import base64
import io
import wave
from collections.abc import Callable
from html import escape

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from qfres_cli.core.signals import Array
from qfres_cli.core.wording import shape_text
from qfres_cli.report import figures
from qfres_cli.report.excerpts import View
from qfres_cli.report.schema import Report

_TITLES = {"input": "Input", "output": "Output", "reference": "Classical reference"}
_PICTURE_BYTES = 300_000
_HEAT = "inferno"
_PLAYABLE = (8000, 192_000)


def data_url(content: bytes, media_type: str) -> str:
    """Content that needs no second file."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _figure(content: str, title: str, note: str = "") -> str:
    caption = f"<figcaption><b>{escape(title)}</b> {escape(note)}</figcaption>"
    return f"<figure>{content}{caption}</figure>"


def _plot(figure: Figure, title: str, note: str = "") -> str:
    url = data_url(figures.as_file(figure, ".png"), "image/png")
    return _figure(f'<img src="{url}" alt="{escape(title)}">', title, note)


def _picture(pixels: Array, proportions: float, title: str) -> str:
    """Lossless while that is small, so that the page stays light for any input."""
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    content, kind = io.BytesIO(), "png"
    image.save(content, kind)
    if content.tell() > _PICTURE_BYTES:
        content, kind = io.BytesIO(), "webp"
        image.save(content, kind, quality=88, alpha_quality=50)
    url = data_url(content.getvalue(), f"image/{kind}")
    look = "pixels" if max(image.size) < 256 else "photo"
    style = f"aspect-ratio:{min(8, max(0.4, proportions)):.4f}"
    return f'<img class="{look}" style="{style}" src="{url}" alt="{escape(title)}">'


def _coloured(values: Array, low: float, high: float, colours: str) -> Array:
    shares = (values - low) / (high - low or 1)
    return matplotlib.colormaps[colours](shares, bytes=True)[..., :3]


def pictures(view: View, shown: Callable[[Array], Array] | None) -> str:
    """Input, output, reference and the error's heat map. Arrays get a colour scale."""
    planes = {name: e.samples.reshape(e.samples.shape[-3:]) for name, e in view.items()}
    low, high = planes["input"].min(), planes["input"].max()
    sizes = {name: [len(span) for span in excerpt.box[-2:]] for name, excerpt in view.items()}
    proportions = sizes["input"][1] / sizes["input"][0]
    parts = []
    for name, title in _TITLES.items():
        plane = planes[name]
        pixels = shown(plane) if shown else _coloured(plane[..., 0], low, high, "viridis")
        note = shape_text(sizes[name][::-1] if shown else sizes[name])
        if max(view[name].bins[-2:]) > 1:
            note += ", reduced for this page"
        if not shown:
            note += f", from {low:.3g} (dark) to {high:.3g} (yellow)"
        parts.append(_figure(_picture(pixels, proportions, title), title, note))
    error = np.sqrt(planes["error"].mean(axis=-1))
    heat = _picture(_coloured(error, 0, error.max(), _HEAT), proportions, "Error heat map")
    stops = ",".join(map(matplotlib.colors.to_hex, matplotlib.colormaps[_HEAT](np.arange(9) / 8)))
    scale = f'<div class="scale" style="background:linear-gradient(90deg,{stops})"></div>'
    parts.append(_figure(heat + scale, "Error", f"0 to {error.max():.3g}, RMS"))
    return f'<div class="grid">{"".join(parts)}</div>'


def _positions(view: View, name: str, report: Report) -> Array:
    """Where an excerpt's samples lie, counted in input samples."""
    excerpt = view[name]
    width = float(1 / excerpt.ratio)
    (span,), (size,) = excerpt.box, excerpt.bins
    middles = span.start + np.arange(len(excerpt.samples)) * size + (size - 1) / 2
    return middles * width + (0 if report["method"] == "fourier" else (width - 1) / 2)


def curves(view: View, report: Report, around: float | None = None) -> str:
    """The samples and their errors within two standard errors, all or close `around` a place."""
    rate = report["input"]["sample_rate"]
    places = {name: _positions(view, name, report) for name in _TITLES}
    values = {name: excerpt.samples[:, 0] for name, excerpt in view.items()}
    reach = 24 * max(np.diff(places[name]).max(initial=1) for name in places)
    near = {
        name: slice(None) if around is None else np.abs(at - around) <= reach
        for name, at in places.items()
    }
    origin = 0 if around is None else around
    x = {n: (at[near[n]] - origin) * (1000 / rate if rate else 1) for n, at in places.items()}
    output, reference = (values[name][near["output"]] for name in ("output", "reference"))
    band = 2 * np.sqrt(values["variance"][near["output"]])
    left, right = figures.new(5, 3.2), figures.new(5, 3.2)
    top, bottom = left.subplots(), right.subplots()
    top.plot(x["input"], values["input"][near["input"]], color="0.7", label="input")
    top.fill_between(x["output"], output - band, output + band, color="C0", alpha=0.3, lw=0)
    top.plot(x["output"], reference, color="C1", lw=1, label="reference")
    top.plot(x["output"], output, ".", color="C0", ms=4, label="output")
    bottom.fill_between(x["output"], -band, band, alpha=0.3, lw=0, label="two standard errors")
    bottom.plot(x["output"], output - reference, ".", color="C3", ms=4, label="output - reference")
    for figure, axes in ((left, top), (right, bottom)):
        axes.set_xlabel(f"milliseconds from {origin / rate:.3f} s" if rate else "input sample")
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
    panels = _plot(left, "Samples") + _plot(right, "Error", "The band holds 95% of shot noise.")
    return f'<div class="grid wide">{panels}</div>'


def _player(samples: Array, rate: float) -> str:
    """16-bit WAV, at a rate that browsers play."""
    playable = int(np.clip(rate, *_PLAYABLE))
    count = min(max(1, round(len(samples) * playable / rate)), 250_000)
    samples = np.interp(np.arange(count) * rate / playable, np.arange(len(samples)), samples)
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1, 2, playable, 0, "NONE", ""))
        file.writeframes(np.rint(samples * 32768).clip(-32768, 32767).astype("<i2").tobytes())
    return f'<audio controls src="{data_url(content.getvalue(), "audio/wav")}"></audio>'


def _spectrogram(samples: Array, rate: float, start: float, top: float, title: str) -> str:
    size = int(np.clip(2 ** round(np.log2(rate / 45)), 8, 4096))
    padded = np.pad(samples, (size // 2, size))
    hop = max(size // 4, len(samples) // 300, 1)
    window = np.hanning(size)
    segments = np.lib.stride_tricks.sliding_window_view(padded, size)[: len(samples) : hop]
    level = np.abs(np.fft.rfft(segments * window)) * 2 / window.sum()
    figure = figures.new(4.2, 3.6)
    outline, axes = figure.subplots(2, sharex=True, height_ratios=(1, 3))
    end = start + len(samples) / rate
    edges = np.arange(0, len(samples), max(1, len(samples) // 400))
    lows, highs = np.minimum.reduceat(samples, edges), np.maximum.reduceat(samples, edges)
    outline.fill_between(start + edges / rate, lows, highs, color="C0", lw=0.5)
    decibels = 20 * np.log10(level.T + 1e-9)
    extent = (start, end, 0, rate / 2000)
    shown = axes.imshow(
        decibels, "magma", origin="lower", aspect="auto", extent=extent, vmin=-110, vmax=0
    )
    axes.set(ylim=(0, top / 2000), xlabel="seconds", ylabel="kHz", facecolor="0.92")
    figure.colorbar(shown, ax=axes, label="dB", pad=0.02)
    url = data_url(figures.as_file(figure, ".png", dpi=115), "image/png")
    return f'<img src="{url}" alt="Waveform and spectrogram: {escape(title)}">'


def sounds(view: View, report: Report) -> str:
    """A waveform, spectrogram and player for each version, then the loudest moment close up."""
    before, after = report["input"]["sample_rate"] or 1, report["output"]["sample_rate"] or 1
    rates = {name: (before if name == "input" else after) / view[name].bins[0] for name in _TITLES}
    start = view["input"].box[0].start / before
    parts = []
    for name, title in _TITLES.items():
        samples, rate = view[name].samples[:, 0], rates[name]
        picture = _spectrogram(samples, rate, start, max(rates.values()), title)
        parts.append(_figure(picture + _player(samples, rate), title, f"{rate:g} Hz"))
    loudest = _positions(view, "output", report)[np.abs(view["output"].samples).argmax()]
    close = curves(view, report, loudest)
    return f'<div class="grid wide">{"".join(parts)}</div><h3>The loudest moment</h3>{close}'
