"""The pictures, plots and players of pages and notebooks, each as a self-contained <figure>."""

import base64
import io
import wave
from html import escape

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array, Shown
from qfres_cli.core.wording import shape_text
from qfres_cli.report import figures
from qfres_cli.report.excerpts import Excerpt, Moment, View
from qfres_cli.report.schema import Report

_LOSSLESS_BYTES = 300_000
"""A larger picture is compressed with loss, so that the page stays light for any input."""
_PROPORTIONS = (0.4, 8)
"""Width over height. A picture beyond these is stretched, or nothing of it could be seen."""
_SHARP_PIXELS = 256
"""A smaller picture is enlarged as squares, and a larger one is smoothed."""
_SCREEN_DPI = 130
_HEAT = "inferno"
_CLOSE_UP = 24
"""Samples at the lower rate on each side of the loudest moment."""
_PLAYABLE_HZ = (8000, 192_000)
"""The rates that every browser plays."""
_PLAYED_SAMPLES = 250_000
_SPECTRUM_STEP_HZ = 45
"""About the height of a spectrogram's rows, which makes its columns some 20 ms long."""


def data_url(content: bytes, media_type: str) -> str:
    """Content that needs no second file."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def grid(panels: list[str], wide: bool = False) -> str:
    """Panels side by side, as far as the screen allows. `wide` ones get a phone's whole width."""
    return f'<div class="grid{" wide" * wide}">{"".join(panels)}</div>'


def panel(content: str, title: str, note: str = "") -> str:
    """Some HTML above its caption."""
    caption = f"<figcaption><b>{escape(title)}</b> {escape(note)}</figcaption>"
    return f"<figure>{content}{caption}</figure>"


def _plotted(figure: Figure, description: str) -> str:
    url = data_url(figures.as_file(figure, ".png", _SCREEN_DPI), "image/png")
    return f'<img src="{url}" alt="{escape(description)}">'


def plot(figure: Figure, title: str, note: str = "") -> str:
    """A panel of a matplotlib figure."""
    return panel(_plotted(figure, title), title, note)


def image(pixels: Array, excerpt: Excerpt | None, title: str) -> str:
    """8-bit pixels, in their own proportions or in those of the excerpt that they show."""
    drawn = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    content, kind = io.BytesIO(), "png"
    drawn.save(content, kind)
    if content.tell() > _LOSSLESS_BYTES:
        content, kind = io.BytesIO(), "webp"
        drawn.save(content, kind, quality=88, alpha_quality=50)
    url = data_url(content.getvalue(), f"image/{kind}")
    look = "pixels" if max(drawn.size) < _SHARP_PIXELS else "photo"
    rows, columns = map(len, excerpt.box[-2:]) if excerpt else pixels.shape[:2]
    style = f"aspect-ratio:{np.clip(columns / rows, *_PROPORTIONS):.4f}"
    return f'<img class="{look}" style="{style}" src="{url}" alt="{escape(title)}">'


def _coloured(values: Array, low: float, high: float, colours: str) -> Array:
    shares = (values - low) / (high - low or 1)
    return matplotlib.colormaps[colours](shares, bytes=True)[..., :3]


def picture(pixels: Array, excerpt: Excerpt, title: str, note: str) -> str:
    """A panel of 8-bit pixels that show `excerpt`, in its proportions."""
    reduced = ", reduced for display" * (max(excerpt.bins[-2:]) > 1)
    return panel(image(pixels, excerpt, title), title, note + reduced)


def heat_map(squares: Excerpt, title: str) -> str:
    """A panel of the root of `squares`, after their mean over the channels."""
    roots = np.sqrt(squares.plane.mean(axis=-1))
    colours = image(_coloured(roots, 0, roots.max(), _HEAT), squares, f"{title} as a heat map")
    stops = ",".join(map(matplotlib.colors.to_hex, matplotlib.colormaps[_HEAT](np.arange(9) / 8)))
    scale = f'<div class="scale" style="background:linear-gradient(90deg,{stops})"></div>'
    return panel(colours + scale, title, f"0 to {roots.max():.3g}, RMS")


def _versions(view: View) -> dict[str, Excerpt]:
    return {"Input": view.input, "Output": view.output, "Classical reference": view.reference}


def pictures(view: View, shown: Shown | None) -> str:
    """Input, output, reference and the error's heat map. Arrays get a colour scale."""
    low, high = view.input.samples.min(), view.input.samples.max()
    panels = []
    for title, excerpt in _versions(view).items():
        rows, columns = map(len, excerpt.box[-2:])
        if shown:
            pixels, note = shown(excerpt.plane), shape_text((columns, rows))
        else:
            pixels = _coloured(excerpt.plane[..., 0], low, high, "viridis")
            note = f"{shape_text((rows, columns))}, from {low:.3g} (dark) to {high:.3g} (yellow)"
        panels.append(picture(pixels, excerpt, title, note))
    return grid([*panels, heat_map(view.squared_error, "Error")])


@frozen
class Curve:
    """The samples of an excerpt with one axis, and their places, counted in input samples."""

    places: Array
    values: Array

    @classmethod
    def of(cls, excerpt: Excerpt, method: str) -> "Curve":
        """`fourier` puts its first output on the first input. The others align the two edges."""
        (span,), (size,) = excerpt.box, excerpt.bins
        middles = span.start + np.arange(len(excerpt.samples)) * size + (size - 1) / 2
        width = float(1 / excerpt.ratio)
        shift = 0 if method == "fourier" else (width - 1) / 2
        return cls(middles * width + shift, excerpt.samples[:, 0])

    def near(self, place: float, reach: float) -> "Curve":
        """The part that is at most `reach` from `place`."""
        kept = np.abs(self.places - place) <= reach
        return Curve(self.places[kept], self.values[kept])


def close_reach(view: View) -> float:
    """How many input samples a close-up shows on each side of its centre."""
    return _CLOSE_UP * max(view.input.bins[0], float(view.output.bins[0] / view.output.ratio))


def curves(view: View, report: Report, moment: Moment | None = None) -> str:
    """The samples and their errors: all of the view, or a close-up of a sound's `moment`."""
    centre, reach = (moment.sample, close_reach(view)) if moment else (0, np.inf)
    given, output, reference, variance = (
        Curve.of(excerpt, report["method"]).near(centre, reach)
        for excerpt in (view.input, view.output, view.reference, view.variance)
    )
    rate = report["input"]["sample_rate"]
    unit = 1000 / rate if rate else 1
    x, band = (output.places - centre) * unit, 2 * np.sqrt(variance.values)
    left, right = figures.new(5, 3.2), figures.new(5, 3.2)
    samples, errors = left.subplots(), right.subplots()
    samples.plot((given.places - centre) * unit, given.values, color="0.7", label="input")
    samples.fill_between(x, output.values - band, output.values + band, alpha=0.3, lw=0)
    samples.plot(x, reference.values, color="C1", lw=1, label="reference")
    samples.plot(x, output.values, ".", color="C0", ms=4, label="output")
    errors.fill_between(x, -band, band, alpha=0.3, lw=0, label="two standard errors")
    errors.plot(x, output.values - reference.values, "C3.", ms=4, label="output - reference")
    for figure, axes in ((left, samples), (right, errors)):
        axes.set_xlabel(f"milliseconds from {centre / rate:.3f} s" if rate else "input sample")
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
    note = "The band holds 95% of shot noise." if band.any() else ""
    return grid([plot(left, "Samples"), plot(right, "Error", note)], wide=True)


def player(samples: Array, rate: float) -> str:
    """The start of one channel as 16-bit WAV, at a rate that browsers play."""
    playable = int(np.clip(rate, *_PLAYABLE_HZ))
    count = min(max(1, round(len(samples) * playable / rate)), _PLAYED_SAMPLES)
    samples = np.interp(np.arange(count) * rate / playable, np.arange(len(samples)), samples)
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1, 2, playable, 0, "NONE", ""))
        file.writeframes(np.rint(samples * 32768).clip(-32768, 32767).astype("<i2").tobytes())
    return f'<audio controls src="{data_url(content.getvalue(), "audio/wav")}"></audio>'


def _spectrogram(samples: Array, rate: float, start: float, top_rate: float) -> Figure:
    """A waveform that begins at `start` seconds, over its spectrum up to half of `top_rate`."""
    size = int(np.clip(2 ** round(np.log2(rate / _SPECTRUM_STEP_HZ)), 8, 4096))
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
    axes.set(ylim=(0, top_rate / 2000), xlabel="seconds", ylabel="kHz", facecolor="0.92")
    figure.colorbar(shown, ax=axes, label="dB", pad=0.02)
    return figure


def sounds(view: View, report: Report) -> str:
    """A waveform, a spectrogram and a player for the input, the output and the reference."""
    before, after = report["input"]["sample_rate"] or 1, report["output"]["sample_rate"] or 1
    rates = [before / view.input.bins[0], *[after / view.output.bins[0]] * 2]
    start = view.input.box[0].start / before
    panels = []
    for (title, excerpt), rate in zip(_versions(view).items(), rates, strict=True):
        samples = excerpt.samples[:, 0]
        figure = _spectrogram(samples, rate, start, max(rates))
        content = _plotted(figure, f"Waveform and spectrogram: {title}") + player(samples, rate)
        panels.append(panel(content, title, f"{rate:g} Hz"))
    return grid(panels, wide=True)
