import itertools

import numpy as np
import pytest
import soundfile
from oracles import block_mean
from PIL import Image

from qfres_cli import downsample, sweep
from qfres_cli.core import figures


@pytest.fixture
def drawn(monkeypatch):
    """The figures that would be saved."""
    found = []
    monkeypatch.setattr(figures, "as_file", lambda figure, suffix: found.append(figure) or b"")
    return found


def test_the_sheet_shows_each_output_by_method_and_budget(qfres, random, drawn):
    rgb = random.integers(256, size=(16, 24, 3), dtype=np.uint8)
    Image.fromarray(rgb).save("a.png")
    words = ("a.png", "--seed", 4, "--budget")
    qfres("sweep", "down", *words, "1e3,1e12", "--method", "haar,cosine", "--sheet", "s.pdf")
    qfres("down", *words, "1e3", "--method", "haar", "-o", "noisy.png")
    haar = drawn[0].axes[:4]
    headings = [text.get_text() for text in drawn[0].texts[1:]]  # after the title
    assert [a.get_title() for a in haar] == ["no shots", "1e3 shots", "1e12 shots", "reference"]
    assert [name.split(",")[0] for name in headings] == ["haar", "cosine"]
    flat, noisy, clean, reference = (axes.images[0].get_array() for axes in haar)
    np.testing.assert_array_equal(noisy, Image.open("noisy.png"))
    np.testing.assert_allclose(flat[::2, ::2], block_mean(rgb, 2, 2), atol=0.51)
    for picture in (clean, reference):
        np.testing.assert_allclose(picture, block_mean(rgb, 1, 1), atol=0.55)


def test_a_large_picture_is_cropped_and_not_averaged(qfres, random, drawn):
    grey = random.integers(256, size=(4, 300), dtype=np.uint8)
    Image.fromarray(grey).save("a.png")
    qfres("sweep", "up", "a.png", "--patch", 4, "--budget", "1e5", "--sheet", "s.png")
    reference = drawn[0].axes[-1].images[0].get_array()[::2, ::2, 0]
    np.testing.assert_array_equal(reference, grey[:, 86:214])
    assert "central 256x8 pixels" in drawn[0].get_suptitle()


def test_a_sound_is_shown_where_it_is_loud(qfres, drawn):
    soundfile.write("a.wav", np.pad(np.hanning(100) / 2, (3000, 200)), 8000)
    qfres("sweep", "down", "a.wav", "--patch", 4, "--sheet", "s.svg")
    assert drawn[0].axes[-1].lines[0].get_ydata().max() == pytest.approx(0.5, abs=0.01)


def test_a_curves_error_is_drawn_as_large_as_its_note_says(drawn):
    signal = np.sin(np.arange(128) / 9)
    sweep(signal, patch=4, budget=1000, seed=1, sheet="s.png")
    _, output, reference = drawn[0].axes
    error = downsample(signal, patch=4, budget=1000, seed=1).samples - block_mean(signal, 1)
    factor = int(reference.get_xlabel().rpartition("x")[2])
    line = output.lines[-1].get_ydata() - reference.lines[-1].get_ydata()
    assert factor > 1
    np.testing.assert_allclose(line, factor * error, atol=1e-9)


def test_a_budget_that_a_row_lacks_leaves_a_gap(drawn, random):
    with pytest.warns(UserWarning, match="passed over a point"):
        sweep(random.random(256), patch=[4, 64], budget=[10, 1000], sheet="s.png")
    lefts = {axes.get_position().x0 for axes in drawn[0].axes if axes.get_title() == "1e3 shots"}
    assert len(lefts) == 1


@pytest.mark.parametrize(
    ("shape", "methods", "n_budgets"),
    [((16, 24), "qft", 12), ((64, 8), "qft,haar,cosine,fourier", 2), ((64,), "qft,haar", 6)],
)
def test_a_sheet_fits_a_page_and_no_cell_covers_another(drawn, random, shape, methods, n_budgets):
    budgets = [10**power for power in range(3, 3 + n_budgets)]
    sweep(random.random(shape), method=methods, patch=8, budget=budgets, sheet="s.pdf")
    (figure,) = drawn
    assert np.all(figure.get_size_inches().round(6) <= (7, 9))
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.texts)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
