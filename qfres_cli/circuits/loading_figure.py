"""What a notebook shows of a `LoadingCircuit`: its samples, and fidelity against CNOTs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qfres_cli.core import figures
from qfres_cli.core.arrays import Array
from qfres_cli.core.geometry import divide_up
from qfres_cli.core.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES = (figures.PAGE_WIDTH, 3.2)
_SCREEN_DPI = 100

_LONGEST_SIDE = 1024
"""In pixels. A larger picture is thinned out first, as its panel is far smaller than this."""

_MOST_CURVES = 4
"""Further channels of a sound are not drawn."""

_RGB_CHANNELS = 3


def as_png(
    samples: Array,
    channel_axis: int | None,
    curve: Sequence[tuple[int, float]],
    chosen: tuple[int, float],
) -> bytes:
    """Draw both panels.

    Args:
        samples: The loaded samples, in any shape.
        channel_axis: Their axis of channels, if they have one.
        curve: The CNOTs and the fidelity of each choice, from the cheapest.
        chosen: The one to mark.
    """
    figure = figures.new(*_INCHES)
    left, right = figure.subplots(1, 2)
    if channel_axis is None:
        _draw_samples(left, samples[..., None])
    else:
        _draw_samples(left, np.moveaxis(samples, channel_axis, -1))
    _draw_curve(right, curve, chosen)
    return figures.as_file(figure, ".png", dpi=_SCREEN_DPI)


def _draw_samples(axes: "Axes", samples: Array) -> None:
    """Samples of the shape (*axes, channels) as curves, or as a picture of their last two axes."""
    lengths = [length for length in samples.shape[:-1] if length > 1]
    n_channels = samples.shape[-1]
    axes.set_title("The loaded state")
    if len(lengths) < 2:
        axes.plot(samples.reshape(-1, n_channels)[:, :_MOST_CURVES])
        axes.set_xlabel("sample")
        return

    centre = tuple(length // 2 for length in lengths[:-2])
    if centre:
        axes.set_title("The loaded state's central slice")
    plane = samples.reshape(*lengths, n_channels)[centre]
    step = divide_up(max(lengths[-2:]), _LONGEST_SIDE)
    plane = plane[::step, ::step]

    if n_channels >= _RGB_CHANNELS and plane.max() > 0:
        colours = plane[..., :_RGB_CHANNELS] / plane.max()
        axes.imshow(colours.clip(0, 1))
    else:
        axes.imshow(plane[..., 0], cmap="gray")
    axes.set_axis_off()


def _draw_curve(
    axes: "Axes", curve: Sequence[tuple[int, float]], chosen: tuple[int, float]
) -> None:
    cnots, fidelities = zip(*curve, strict=True)
    chosen_cnots, chosen_fidelity = chosen
    title = f"{counted(chosen_cnots, 'CNOT')}, fidelity {chosen_fidelity:.6g}"

    axes.set_xscale("symlog", linthresh=1)  # a logarithmic scale that has room for 0
    axes.plot(cnots, fidelities, ".-", drawstyle="steps-post")
    axes.plot(chosen_cnots, chosen_fidelity, "o", color="C3")
    axes.set(title=title, xlabel="CNOTs", ylabel="fidelity")
