"""The pictures and plots of pages and notebooks, each as a self-contained HTML <figure>.

A panel is such a figure with its caption. Its picture is embedded as a data URL, so a page needs no
second file. Titles and notes are plain text, and are escaped here. `panels.css` styles the classes,
and `sound_panels.py` adds players and spectrograms.
"""

import base64
import io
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
"""A picture whose PNG is larger becomes a lossy WebP, so that a page stays light for any input."""

_WEBP_QUALITY = 88
"""Out of 100. A lower one gives a smaller page, but smooths away the noise that is to be seen."""

_WEBP_ALPHA_QUALITY = 50
"""Out of 100. The default keeps transparency without loss, which is large where it is noisy."""

_NARROWEST = 0.4
"""Width over height. A narrower picture is stretched, or nothing of it could be seen."""

_WIDEST = 8
"""Width over height. A wider picture is stretched too."""

_SHARP_PIXELS = 256
"""A picture with both sides below this is enlarged as squares, and any other is smoothed."""

_SCREEN_DPI = 130
"""The resolution of plots. A higher one is sharper on dense screens, and makes the page larger."""

_WAVEFORM_COLUMNS = 500
"""A longer waveform is drawn as the range of its samples in about so many columns."""


def data_url(content: bytes, media_type: str) -> str:
    """A URL that holds the content itself. `media_type` is one such as "image/png"."""
    encoded = base64.b64encode(content).decode()
    return f"data:{media_type};base64,{encoded}"


def grid(panels: list[str], *, wide: bool = False) -> str:
    """Panels side by side, as far as the screen allows. `wide` ones get a phone's whole width."""
    classes = "grid wide" if wide else "grid"
    return f'<div class="{classes}">{"".join(panels)}</div>'


def panel(content: str, title: str, note: str = "") -> str:
    """A panel of the HTML `content`, whose caption is the title in bold and then the note."""
    caption = f"<figcaption><b>{escape(title)}</b> {escape(note)}</figcaption>"
    return f"<figure>{content}{caption}</figure>"


def plot(figure: Figure, title: str, note: str = "", *, below: str = "") -> str:
    """A panel of a matplotlib figure. Any HTML `below` it comes before the caption."""
    png = figures.as_file(figure, ".png", _SCREEN_DPI)
    url = data_url(png, "image/png")
    return panel(f'<img src="{url}" alt="{escape(title)}">{below}', title, note)


def image(pixels: Array, box: list[range], title: str) -> str:
    """An <img> element, with no caption.

    Args:
        pixels: 8-bit samples, as (rows, columns, channels) with one to four channels.
        box: The part of the signal that they show. Its last two axes give the proportions, as the
            pixels may have been averaged down more along one axis than along the other.
        title: The text for readers who cannot see the picture.
    """
    if pixels.shape[2] == 1:
        pixels = pixels[..., 0]  # Pillow takes grey only without an axis of channels
    bitmap = Image.fromarray(pixels)
    url = _bitmap_url(bitmap)

    css_class = "pixels" if max(bitmap.size) < _SHARP_PIXELS else "photo"
    rows, columns = box[-2:]
    aspect_ratio = np.clip(len(columns) / len(rows), _NARROWEST, _WIDEST)
    style = f"aspect-ratio:{aspect_ratio:.4f}"
    return f'<img class="{css_class}" style="{style}" src="{url}" alt="{escape(title)}">'


def _bitmap_url(bitmap: Image.Image) -> str:
    """The picture as a PNG if that is small, and otherwise as a WebP."""
    png = io.BytesIO()
    bitmap.save(png, "png")
    if png.tell() <= _LOSSLESS_BYTES:
        return data_url(png.getvalue(), "image/png")

    webp = io.BytesIO()
    bitmap.save(webp, "webp", quality=_WEBP_QUALITY, alpha_quality=_WEBP_ALPHA_QUALITY)
    return data_url(webp.getvalue(), "image/webp")


def picture(pixels: Array, excerpt: Excerpt, title: str, note: str) -> str:
    """A panel of 8-bit (rows, columns, channels) `pixels` that were made from `excerpt`."""
    if max(excerpt.bin_sizes) > 1:
        note += ", reduced for display"
    return panel(image(pixels, excerpt.box, title), title, note)


def heat_map(squares: Excerpt, title: str) -> str:
    """A panel of each pixel's RMS over its channels, from an excerpt of squared errors."""
    rms = np.sqrt(squares.samples.mean(axis=-1))
    largest = rms.max()
    if largest:
        rms = rms / largest
    rgba = matplotlib.colormaps["inferno"](rms, bytes=True)
    note = f"RMS, from 0 (black) to {largest:.3g} (yellow)"
    return picture(rgba[..., :3], squares, title, note)


def pictures(view: View, source: Source) -> str:
    """A grid of a picture's input, output and reference, and the heat map of its error."""
    panels = []
    for title, excerpt in view.by_title().items():
        rows, columns = excerpt.box[-2:]
        if source.shown:
            note = f"{len(columns)}x{len(rows)}"
        else:  # an array, whose shape has the rows first and whose grey scale needs a key
            note = f"{len(rows)}x{len(columns)}, from {source.low:.3g} (black) to {source.high:.3g}"
        panels.append(picture(excerpt.pixels(source), excerpt, title, note))
    panels.append(heat_map(view.squared_error, "Error"))
    return grid(panels)


def curves(view: View, rate: int | None, ratio: float, *, centred: bool) -> str:
    """A panel of single samples above their errors.

    Args:
        view: Of a signal with one axis.
        rate: The input's sample rate in hertz, or None if it is no sound.
        ratio: The outputs for each input.
        centred: Whether the centres of input and output are aligned. If not, their first samples
            are.
    """
    first_output = (1 / ratio - 1) / 2 if centred else 0
    input_x = _bin_centres(view.input)
    output_x = _bin_centres(view.output) / ratio + first_output
    if rate:
        input_x = input_x / rate
        output_x = output_x / rate

    output = view.output.samples[:, 0]
    reference = view.reference.samples[:, 0]
    two_stderr = 2 * np.sqrt(view.squared_stderr.samples[:, 0])

    figure = figures.new(7, 4.6)
    sample_axes, error_axes = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    sample_axes.plot(input_x, view.input.samples, "0.7", label="input")
    sample_axes.plot(output_x, reference, "C1", linewidth=1, label="reference")
    sample_axes.plot(output_x, output, "C0.", markersize=4, label="output")

    error_axes.fill_between(
        output_x, -two_stderr, two_stderr, alpha=0.3, linewidth=0, label="two standard errors"
    )
    error_axes.plot(output_x, output - reference, "C3.", markersize=4, label="output - reference")
    error_axes.set_xlabel("seconds" if rate else "input sample")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return plot(figure, "Samples and errors", "The shading holds 95% of any shot noise.")


def _bin_centres(excerpt: Excerpt) -> Array:
    """The middle of each bin of a curve, counted in the signal's samples."""
    (span,) = excerpt.box
    (bin_size,) = excerpt.bin_sizes
    bin_starts = np.arange(span.start, span.stop, bin_size)
    return bin_starts + (bin_size - 1) / 2


def waveform(axes: Axes, positions: Array, values: Array, colour: str) -> None:
    """Draw a curve of any length: a short one sample by sample, and a long one as its outline.

    Args:
        axes: Where to draw.
        positions: Each sample's place on the x axis, as (samples,).
        values: The samples, in the same shape.
        colour: As matplotlib names it.
    """
    if len(values) <= _WAVEFORM_COLUMNS:
        axes.plot(positions, values, ".-", color=colour, linewidth=1, markersize=3)
        return

    samples_per_column = len(values) // _WAVEFORM_COLUMNS
    starts = np.arange(0, len(values), samples_per_column)
    lows = np.minimum.reduceat(values, starts)
    highs = np.maximum.reduceat(values, starts)
    axes.fill_between(positions[starts], lows, highs, color=colour, alpha=0.7, linewidth=1.2)
