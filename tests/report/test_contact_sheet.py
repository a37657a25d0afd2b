import numpy as np
import pytest
import soundfile
from oracles import block_mean
from PIL import Image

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
    haar, cosine = np.reshape(drawn[0].axes, (2, 4))
    assert [a.get_title() for a in haar] == ["no shots", "1e3 shots", "1e12 shots", "reference"]
    assert [row[0].get_ylabel().split()[0] for row in (haar, cosine)] == ["haar", "cosine"]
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
    assert len(drawn[0].axes) == 7
    assert drawn[0].axes[-1].lines[0].get_ydata().max() == pytest.approx(0.5, abs=0.01)
