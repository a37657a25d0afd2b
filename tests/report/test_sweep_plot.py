import io
import itertools
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot, rcParams
from PIL import Image

from qfres_cli import sweep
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
def test_every_curve_and_its_name_find_room_on_a_page(patches):
    figure = sweep_plot.plot(coinciding(patches), "title")
    figure.draw_without_rendering()
    assert np.all(figure.get_size_inches().round(6) <= (7, 9))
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


def curves_in(axes):
    """Each curve's x values by its name."""
    lines, names = axes.get_legend_handles_labels()
    return {name: list(line.get_xdata()) for line, name in zip(lines, names, strict=True)}


def amplified(n_patches):
    """Curves whose shots take 1, 9 and 50 circuit runs, for so many patches."""
    return [
        replace(point, amplify=amplify, circuit_runs=runs * point.shots)
        for amplify, runs in (("off", 1), ("4", 9), ("auto", 50))
        for point in coinciding([str(4 << step) for step in range(n_patches)])
        if point.method == "qft"
    ]


@pytest.mark.parametrize(("n_patches", "n_panels"), [(1, 2), (3, 6), (4, 4)])
def test_amplified_curves_share_a_panel_with_their_plain_one(n_patches, n_panels):
    figure = sweep_plot.plot(amplified(n_patches), "title")
    names = [list(curves_in(axes)) for axes in figure.axes]
    assert names == [["plain shots", "amplify 4", "amplify auto"]] * n_panels


def test_amplified_curves_are_drawn_against_shots_and_against_circuit_runs():
    by_shots, by_runs = sweep_plot.plot(amplified(1), "title").axes
    assert (by_shots.get_xlabel(), by_runs.get_xlabel()) == ("total shots", "total circuit runs")
    assert curves_in(by_shots)["amplify 4"] == [1e4, 1e6, 1e8]
    assert curves_in(by_runs)["amplify 4"] == [9e4, 9e6, 9e8]


def labelled(labels, budget=1000):
    backends = dict.fromkeys(labels, "numpy")
    return sweep(np.arange(16), backend=backends, method="haar", patch=4, budget=budget).figure()


@pytest.mark.parametrize(
    ("labels", "scale"),
    [
        ([0.1, 0.001], "log"),
        ([0, 0.001, 0.1], "symlog"),
        ([200, 50, 100], "linear"),
        ([np.float64(-1), np.int64(0)], "linear"),
    ],
)
def test_numbers_as_labels_are_the_x_axis(labels, scale):
    (axes,) = labelled(labels).axes
    assert list(curves_in(axes).values()) == [sorted(labels)]
    assert axes.get_xscale() == scale


def test_against_numbers_each_budget_and_each_text_label_has_a_curve():
    (axes,) = labelled([1, 2, "ideal"], budget=[100, 1000]).axes
    names = ["100 shots", "1e3 shots", "ideal, 100 shots", "ideal, 1e3 shots"]
    assert curves_in(axes) == {name: [1, 2] for name in names}


def test_any_text_label_is_shown_as_it_is():
    figure = labelled(["$x^$", "_hidden", "haar", "very long " * 50])
    figure.draw_without_rendering()
    shown = [text.get_text().strip() for text in figure.axes[0].get_legend().texts]
    assert shown[:3] == [r"\$x^\$", "_hidden", "haar"]
    assert figure.axes[0].get_position().width > 0.5


def test_a_figure_leaves_pyplot_alone():
    before = (pyplot.get_fignums(), dict(rcParams.copy()))
    labelled(["a", "b"]).savefig("s.pdf")
    assert (pyplot.get_fignums(), dict(rcParams.copy())) == before


def test_a_notebook_shows_a_figure_as_it_was_restyled():
    figure = labelled(["a", "b"])
    figure.set_facecolor("red")
    assert Image.open(io.BytesIO(figure._repr_png_())).getpixel((0, 0))[:3] == (255, 0, 0)
