"""A result from Python as HTML for a notebook, made of the page's panels.

A notebook has the output array and its report, but neither the input nor the reference. So it shows
the samples beside their standard errors: as a picture, or as curves with a player for any sound.
"""

import math
from html import escape

import numpy as np

from qfres_cli.core import figures
from qfres_cli.core.arrays import Array, Rows
from qfres_cli.core.wording import shape_text
from qfres_cli.messages import for_python
from qfres_cli.report import explain, page, panels, sound_panels
from qfres_cli.report.excerpts import PICTURE_SIDE, Excerpt, as_pixels
from qfres_cli.report.schema import Report

_MOST_CURVES = 4
"""Further channels are not drawn. The caption names a colour for each of these."""

_SHORTEST_SOUND = 2000
"""In samples. An array with no `sample_rate` is played if it is this long and swings about 0."""

_USUAL_RATE = 44_100
"""In hertz. A sound with no `sample_rate` is taken to have had that of a CD."""

_AUDIO_FULL_SCALE = 2
"""Sound lies between -1 and 1, unless `full_scale` says otherwise."""

_UNDERSHOOT = 1 / 4
"""As a share of full scale. A filter may take an unsigned picture this far below zero."""


def render(samples: Array, stderr: Array, report: Report) -> str:
    """The picture or the waveform, its shot noise, any player, and the table of errors.

    Args:
        samples: The output, with its channels wherever the report's `channel_axis` says.
        stderr: The standard error of each sample, in the same shape.
        report: That of the run, with its warnings already spelled for Python.

    Returns:
        A <div> that brings its own style.
    """
    channel_axis = report["options"].get("channel_axis")
    samples = _channels_last(samples, channel_axis)
    stderr = _channels_last(stderr, channel_axis)

    if samples.ndim > 2:
        drawings = _pictures(samples, stderr, report)
        player = ""
    else:
        drawings = [_curves(samples, "Samples")]
        if stderr.any():
            drawings.append(_curves(stderr, "Standard error"))
        player = _player(samples, report)

    verdict = for_python(explain.verdict(report))
    parts = [
        page.style("panels.css"),
        page.warning_list(report["warnings"]),
        panels.grid(drawings, wide=True),
        player,
        f"<p>{page.as_text(_backend_sentence(report))} {escape(verdict)}</p>",
        page.error_table(report),
    ]
    return f'<div class="qfres" style="max-width:48rem;padding:.75rem">{"".join(parts)}</div>'


def _backend_sentence(report: Report) -> str:
    """Whether the run was simulated, as far as its report tells."""
    if explain.ran_on_hardware(report):
        return f"Every shot ran on the backend {report['backend']}."
    return f"This run was simulated ({report['backend']})."


def _channels_last(values: Array, channel_axis: int | None) -> Rows:
    if channel_axis is None:
        return values[..., None]
    return np.moveaxis(values, channel_axis, -1)


def _central_slice(values: Rows) -> Array:
    """The middle slice along the two longest axes, as (rows, columns, channels)."""
    axes_by_length = np.argsort(values.shape[:-1], kind="stable")
    longest_axes = sorted(axes_by_length[-2:].tolist())
    slices = np.moveaxis(values, longest_axes, (-3, -2))
    centre = tuple(length // 2 for length in slices.shape[:-3])
    return slices[centre]


def _reduced(plane: Array) -> Excerpt:
    """All of a (rows, columns, channels) array, averaged down to the size of a panel."""
    n_rows, n_columns, n_channels = plane.shape
    excerpt = Excerpt([range(n_rows), range(n_columns)], range(n_channels), PICTURE_SIDE)
    excerpt.add(plane)
    return excerpt


def _pictures(samples: Rows, stderr: Rows, report: Report) -> list[str]:
    """Panels of the central slice, and of any shot noise in it."""
    plane = _central_slice(samples)
    low = float(plane.min())
    high = float(plane.max())
    full_scale = report["options"].get("full_scale")
    if full_scale and low > -full_scale * _UNDERSHOOT:
        low = 0
        high = full_scale

    note = f"{shape_text(plane.shape[:2])}, from {low:.3g} (dark) to {high:.3g}"
    if samples.ndim > plane.ndim:
        note += ", the central slice"
    excerpt = _reduced(plane)
    pixels = as_pixels(excerpt.samples, low, high)
    pictures = [panels.picture(pixels, excerpt, "Samples", note)]

    if stderr.any():
        variance = _reduced(_central_slice(stderr) ** 2)
        pictures.append(panels.heat_map(variance, "Standard error"))
    return pictures


def _curves(values: Array, title: str) -> str:
    """A panel with a curve for each of the first channels of a (samples, channels) array."""
    figure = figures.new(5, 3.2)
    axes = figure.add_subplot(xlabel="output sample")
    for channel, curve in enumerate(values.T[:_MOST_CURVES]):
        panels.waveform(axes, np.arange(len(curve)), curve, f"C{channel}")

    note = ""
    if values.shape[1] > 1:
        note = "of channels 0, 1, ... in blue, orange, green and red"
    return panels.plot(figure, title, note)


def _player(samples: Array, report: Report) -> str:
    """A panel that plays the loudest channel of (samples, channels), or "" if that is no sound."""
    n_outputs, n_channels = samples.shape
    rate = report["output"]["sample_rate"]
    assumption = ""
    if not rate:
        n_inputs = math.prod(report["input"]["shape"]) // n_channels
        is_off_centre = abs(samples.mean()) > samples.std() / 2
        if n_inputs < _SHORTEST_SOUND or is_off_centre:
            return ""
        rate = max(1, round(_USUAL_RATE * n_outputs / n_inputs))
        assumption = f", if the input was at {_USUAL_RATE} Hz: give sample_rate= otherwise"

    # Samples beyond full scale are turned down, as the player would clip them.
    full_scale = report["options"].get("full_scale", _AUDIO_FULL_SCALE)
    peak = max(full_scale / 2, np.abs(samples).max())
    channel = int(samples.std(axis=0).argmax())
    player = sound_panels.player(samples[:, channel] / peak, rate)

    title = "Sound" if n_channels == 1 else f"Channel {channel}"
    return panels.panel(player, title, f"from its start, at {rate} Hz{assumption}")
