"""A result from Python as HTML for a notebook, made of the page's panels."""

import math
from html import escape

import numpy as np

from qfres_cli.core import figures
from qfres_cli.core.arrays import Array
from qfres_cli.core.wording import shape_text
from qfres_cli.options.spelling import with_keywords
from qfres_cli.report import explain, page, panels
from qfres_cli.report.excerpts import PICTURE_SIDE, Excerpt, as_pixels
from qfres_cli.report.schema import Report

_MOST_CHANNELS = 4
_SHORTEST_SOUND = 2000
"""In samples. An array with no `sample_rate` is played if it is as long and swings about zero."""
_USUAL_RATE = 44_100


def _pictures(samples: Array, stderr: Array, report: Report) -> list[str]:
    """The central slice through the two longest axes, and its shot noise."""
    longest = sorted(np.argsort(samples.shape[:-1], kind="stable")[-2:].tolist())
    samples, stderr = (np.moveaxis(values, longest, (-3, -2)) for values in (samples, stderr))
    *sliced, rows, columns, channels = samples.shape
    centre = tuple(length // 2 for length in sliced)
    box = [range(rows), range(columns)]
    picture, variance = (Excerpt(box, range(channels), PICTURE_SIDE) for _ in range(2))
    picture.add(samples[centre])
    variance.add(stderr[centre] ** 2)
    low, high = float(samples[centre].min()), float(samples[centre].max())
    full_scale = report["options"].get("full_scale")
    if full_scale and low > -full_scale / 4:  # a filter's undershoot does not make it signed
        low, high = 0, full_scale
    note = f"{shape_text((rows, columns))}, from {low:.3g} (dark) to {high:.3g}"
    note += ", the central slice" if sliced else ""
    shown = [panels.picture(as_pixels(picture.samples, low, high), picture, "Samples", note)]
    return [*shown, panels.heat_map(variance, "Standard error")] if stderr.any() else shown


def _curves(values: Array, title: str) -> str:
    """`values` has shape (samples, channels)."""
    figure = figures.new(5, 3.2)
    axes = figure.add_subplot(xlabel="output sample")
    for channel, curve in enumerate(values.T[:_MOST_CHANNELS]):
        panels.waveform(axes, np.arange(len(curve)), curve, f"C{channel}")
    note = "of channels 0, 1, ... in blue, orange, green and red" if values.shape[1] > 1 else ""
    return panels.plot(figure, title, note)


def _player(samples: Array, report: Report) -> str:
    """The loudest channel of what is or looks like a sound, never above full scale."""
    rate, note, options = report["output"]["sample_rate"], "", report["options"]
    if not rate:
        inputs = math.prod(report["input"]["shape"]) // samples.shape[1]
        if inputs < _SHORTEST_SOUND or abs(samples.mean()) > samples.std() / 2:
            return ""
        rate = max(1, round(_USUAL_RATE * len(samples) / inputs))
        note = f", if the input was at {_USUAL_RATE} Hz: give sample_rate= otherwise"
    channel = int(samples.std(axis=0).argmax())
    sound = samples[:, channel] / max(options.get("full_scale", 2) / 2, np.abs(samples).max())
    title = "Sound" if samples.shape[1] == 1 else f"Channel {channel}"
    return panels.panel(panels.player(sound, rate), title, f"from its start, at {rate} Hz{note}")


def render(samples: Array, stderr: Array, report: Report) -> str:
    """The picture or the waveform, its shot noise, any player, and the table of errors."""
    axis = report["options"].get("channel_axis")
    samples, stderr = (
        values[..., None] if axis is None else np.moveaxis(values, axis, -1)
        for values in (samples, stderr)
    )
    player = _player(samples, report) if samples.ndim == 2 else ""
    if samples.ndim > 2:
        shown = _pictures(samples, stderr, report)
    else:
        shown = [_curves(samples, "Samples")]
        shown += [_curves(stderr, "Standard error")] if stderr.any() else []
    verdict = escape(with_keywords(explain.verdict(report)))
    return (
        '<div class="qfres" style="max-width:48rem;padding:.75rem">'
        f"{page.style('panels.css')}{page.warning_list(report['warnings'])}"
        f"{panels.grid(shown, wide=True)}{player}<p>{verdict}</p>{page.error_table(report)}</div>"
    )
