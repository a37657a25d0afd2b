import itertools

import numpy as np
import pytest

from qfres_cli.report import sweep_plot
from qfres_cli.report.sweep_table import Point

METHODS = ("qft", "qft-bare", "haar", "fourier", "cosine")


def coinciding(patches):
    """The same three points for every method and patch, with an error of 30 without shots."""
    return [
        Point(method, patch, "numpy", n, 1e3 / n**0.5, 1, 1, 0, 1e4 / n**0.5, 0, "balanced", 30, n)
        for method, patch, n in itertools.product(METHODS, patches, (10**4, 10**6, 10**8))
    ]


def test_five_coinciding_curves_all_leave_their_colour_on_the_same_point():
    figure = sweep_plot.plot(coinciding(["4x4"]), "title")
    figure.set_dpi(200)
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3]
    (axes,) = figure.axes
    x, y = axes.transData.transform((1e6, 1)).astype(int)
    around = pixels[y - 25 : y + 25, x - 25 : x + 25]
    colours = {line.get_color() for line in axes.get_legend_handles_labels()[0]}
    assert len(colours) == 5
    for colour in colours:
        assert (around == list(bytes.fromhex(colour[1:]))).all(axis=-1).sum() > 10


def test_each_curve_has_a_line_at_its_error_without_shots():
    (axes,) = sweep_plot.plot(coinciding(["4x4"]), "title").axes
    assert sum(list(line.get_ydata()) == [30, 30] for line in axes.lines) == 5


@pytest.mark.parametrize("patches", [["4x4"], ["4x4", "16x16", "128x128"]])
def test_legends_name_every_curve_and_cover_nothing(patches):
    figure = sweep_plot.plot(coinciding(patches), "title")
    figure.draw_without_rendering()
    legends = [axes.get_legend() for axes in figure.axes]
    assert sum(len(legend.texts) for legend in legends) == 5 * len(patches)
    boxes = [part.get_window_extent() for part in (*figure.axes, *legends, *figure.legends)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def at_one_budget(*backends):
    """The n-th backend's error is n."""
    return [
        Point("haar", "4", backend, 999, n, 1, 1, n / 2, 5, 0, "probability", 30, 1000)
        for n, backend in enumerate(backends, 1)
    ]


@pytest.mark.parametrize(
    ("backends", "label", "curves"),
    [
        ("noise:0.1 noise:0 noise:0.01", "each CNOT", [[(0, 2), (0.01, 3), (0.1, 1)]]),
        (
            "noise:readout=0.1 noise:readout=0.2 _$^$.py:model",
            "misreading",
            [[(0.1, 1), (0.2, 2)], [(0.1, 3), (0.2, 3)]],
        ),
        ("noise:cx=0.1:single=0.01 noise:cx=0.2:single=0.02", "CNOT", [[(0.1, 1), (0.2, 2)]]),
        (
            "noise:0.1 noise:0.2 noise:cx=0.1:readout=0.3 noise:cx=0.2:readout=0.3",
            "CNOT",
            [[(0.1, 1), (0.2, 2)], [(0.1, 3), (0.2, 4)]],
        ),
        ("noise:0.1 numpy", "total shots", [[(999, 1)], [(999, 2)]]),
    ],
)
def test_strengths_at_one_budget_are_the_x_axis(backends, label, curves):
    figure = sweep_plot.plot(at_one_budget(*backends.split()), "title")
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert label in axes.get_xlabel()
    lines, _ = axes.get_legend_handles_labels()
    assert [list(map(tuple, line.get_xydata())) for line in lines] == curves
    assert axes.get_xlim()[0] <= curves[0][0][0]
