"""The pictures, plots and players of pages and notebooks, each as a self-contained <figure>."""

import base64
import io
import wave
from html import escape

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from qfres_cli.core import figures
from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import Source
from qfres_cli.report.excerpts import Excerpt, View

_LOSSLESS_BYTES = 300_000
"""A larger picture is compressed with loss, so that the page stays light for any input."""
_PROPORTIONS = (0.4, 8)
"""Width over height. A picture beyond these is stretched, or nothing of it could be seen."""
_SHARP_PIXELS = 256
"""A smaller picture is enlarged as squares, and a larger one is smoothed."""
_SCREEN_DPI = 130
_COLUMNS = 500
"""A long waveform is drawn as the range of its samples in so many columns."""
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
    return f'<div class="grid{" wide" if wide else ""}">{"".join(panels)}</div>'


def panel(content: str, title: str, note: str = "") -> str:
    """Some HTML above its caption."""
    caption = f"<figcaption><b>{escape(title)}</b> {escape(note)}</figcaption>"
    return f"<figure>{content}{caption}</figure>"


def plot(figure: Figure, title: str, note: str = "", below: str = "") -> str:
    """A panel of a matplotlib figure, with any HTML `below` it."""
    url = data_url(figures.as_file(figure, ".png", _SCREEN_DPI), "image/png")
    return panel(f'<img src="{url}" alt="{escape(title)}">{below}', title, note)


def image(pixels: Array, box: list[range], title: str) -> str:
    """8-bit pixels, in the proportions of the `box` that they show."""
    drawn = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    content, kind = io.BytesIO(), "png"
    drawn.save(content, kind)
    if content.tell() > _LOSSLESS_BYTES:
        content, kind = io.BytesIO(), "webp"
        drawn.save(content, kind, quality=88, alpha_quality=50)
    url = data_url(content.getvalue(), f"image/{kind}")
    look = "pixels" if max(drawn.size) < _SHARP_PIXELS else "photo"
    style = f"aspect-ratio:{np.clip(len(box[-1]) / len(box[-2]), *_PROPORTIONS):.4f}"
    return f'<img class="{look}" style="{style}" src="{url}" alt="{escape(title)}">'


def picture(pixels: Array, excerpt: Excerpt, title: str, note: str) -> str:
    """A panel of 8-bit pixels that show `excerpt`."""
    reduced = ", reduced for display" if max(excerpt.bins) > 1 else ""
    return panel(image(pixels, excerpt.box, title), title, note + reduced)


def heat_map(squares: Excerpt, title: str) -> str:
    """A panel of the root of `squares`, after their mean over the channels."""
    roots = np.sqrt(squares.samples.mean(axis=-1))
    colours = matplotlib.colormaps["inferno"](roots / (roots.max() or 1), bytes=True)[..., :3]
    return picture(colours, squares, title, f"RMS, from 0 (black) to {roots.max():.3g} (yellow)")


def _versions(view: View) -> dict[str, Excerpt]:
    return {"Input": view.input, "Output": view.output, "Classical reference": view.reference}


def pictures(view: View, source: Source) -> str:
    """Input, output, reference and the error's heat map."""
    panels = []
    for title, excerpt in _versions(view).items():
        rows, columns = map(len, excerpt.box[-2:])
        note = f"{columns}x{rows}"
        if not source.shown:  # an array
            note = f"{rows}x{columns}, from {source.low:.3g} (black) to {source.high:.3g}"
        panels.append(picture(excerpt.pixels(source), excerpt, title, note))
    return grid([*panels, heat_map(view.squared_error, "Error")])


def _places(excerpt: Excerpt) -> Array:
    """The middle of each bin of a curve, counted in samples."""
    (span,), (size,) = excerpt.box, excerpt.bins
    return np.arange(span.start, span.stop, size) + (size - 1) / 2


def curves(view: View, rate: int | None, ratio: float, method: str) -> str:
    """Single samples above their errors. `rate` is the input's, if it is a sound."""
    # `fourier` puts its first output on the first input. The others align the two edges.
    shift = 0 if method == "fourier" else (1 / ratio - 1) / 2
    x = (_places(view.output) / ratio + shift) / (rate or 1)
    output, reference = view.output.samples[:, 0], view.reference.samples[:, 0]
    band = 2 * np.sqrt(view.squared_stderr.samples[:, 0])
    figure = figures.new(7, 4.6)
    samples, errors = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    samples.plot(_places(view.input) / (rate or 1), view.input.samples, "0.7", label="input")
    samples.plot(x, reference, "C1", lw=1, label="reference")
    samples.plot(x, output, "C0.", ms=4, label="output")
    errors.fill_between(x, -band, band, alpha=0.3, lw=0, label="two standard errors")
    errors.plot(x, output - reference, "C3.", ms=4, label="output - reference")
    errors.set_xlabel("seconds" if rate else "input sample")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return plot(figure, "Samples and errors", "The band holds 95% of any shot noise.")


def waveform(axes: Axes, places: Array, values: Array, colour: str) -> None:
    """Draw a curve of any length."""
    if len(values) <= _COLUMNS:
        axes.plot(places, values, ".-", color=colour, lw=1, ms=3)
        return
    edges = np.arange(0, len(values), len(values) // _COLUMNS)
    lows, highs = np.minimum.reduceat(values, edges), np.maximum.reduceat(values, edges)
    axes.fill_between(places[edges], lows, highs, color=colour, alpha=0.7, lw=1.2)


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
    waveform(outline, start + np.arange(len(samples)) / rate, samples, "C0")
    decibels = 20 * np.log10(level.T + 1e-9)
    extent = (start, start + len(samples) / rate, 0, rate / 2000)
    shown = axes.imshow(
        decibels, "magma", origin="lower", aspect="auto", extent=extent, vmin=-110, vmax=0
    )
    axes.set(ylim=(0, top_rate / 2000), xlabel="seconds", ylabel="kHz", facecolor="0.92")
    figure.colorbar(shown, ax=axes, label="dB", pad=0.02)
    return figure


def sounds(view: View, before: float, after: float) -> str:
    """A waveform, a spectrogram and a player for each version, given the two sample rates."""
    rates = [before / view.input.bins[0], *[after / view.output.bins[0]] * 2]
    start = view.input.box[0].start / before
    panels = []
    for (title, excerpt), rate in zip(_versions(view).items(), rates, strict=True):
        samples = excerpt.samples[:, 0]
        figure = _spectrogram(samples, rate, start, max(rates))
        panels.append(plot(figure, title, f"{rate:g} Hz", below=player(samples, rate)))
    return grid(panels, wide=True)
