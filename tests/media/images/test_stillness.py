"""Still areas of a lossless animation stay still, and the report counts what that changes."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageSequence

SUFFIXES = ["png", "webp"]
WHITE = (255, 255, 255)


def write_screencast(suffix, mode="RGB", n_frames=6):
    """A page of text, with a square that moves down its right edge."""
    page = Image.new("RGB", (180, 96), WHITE)
    for top in range(0, 96, 12):
        ImageDraw.Draw(page).text((2, top), "The quick brown fox jumps", fill=(0, 0, 60))
    frames = []
    for number in range(n_frames):
        frame = page.copy()
        frame.paste((140, 30, 30), (162, 12 * number, 174, 12 * number + 12))
        frames.append(frame.convert(mode))
    frames[0].save(f"in.{suffix}", save_all=True, append_images=frames[1:], lossless=True)


def frames_in(path):
    frames = ImageSequence.Iterator(Image.open(path))
    return np.array([np.asarray(frame.convert("RGB")) for frame in frames], float)


def resize(qfres, suffix, output, *flags):
    return qfres.report("resize", f"in.{suffix}", "--scale", "2/3", *flags, "-o", output)


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_pixel_far_from_the_motion_changes(qfres, suffix, mode):
    write_screencast(suffix, mode)
    resize(qfres, suffix, f"out.{suffix}", "--seed", 1)
    text = frames_in(f"out.{suffix}")[:, :, :85]
    assert len(text) == 6
    assert (text == text[0]).all()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_more_frames_of_the_same_page_add_little_to_the_file(qfres, suffix):
    write_screencast(suffix, n_frames=1)
    resize(qfres, suffix, f"one.{suffix}", "--seed", 1)
    write_screencast(suffix, n_frames=8)
    resize(qfres, suffix, f"eight.{suffix}", "--seed", 1)
    assert Path(f"eight.{suffix}").stat().st_size < 2 * Path(f"one.{suffix}").stat().st_size


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_moves_leaves_no_trail(qfres, suffix):
    write_screencast(suffix)
    resize(qfres, suffix, f"out.{suffix}", "--seed", 1)
    inputs = ImageSequence.Iterator(Image.open(f"in.{suffix}"))
    expected = [frame.convert("RGB").resize((120, 64), Image.LANCZOS) for frame in inputs]
    errors = frames_in(f"out.{suffix}") - np.array(expected)
    assert np.abs(errors[:, 3:-3, 100:117]).max() < 25


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_reported_errors_are_those_of_the_written_frames(qfres, suffix):
    write_screencast(suffix)
    report = resize(qfres, suffix, f"out.{suffix}", "--seed", 1)
    resize(qfres, suffix, "estimate.npy", "--seed", 1)
    resize(qfres, suffix, "reference.npy", "--exact")
    written = frames_in(f"out.{suffix}")
    for error, other in (("total", "reference.npy"), ("rounding", "estimate.npy")):
        rmse = np.sqrt(np.mean((written - np.load(other)) ** 2))
        assert report["error"][error]["rmse"] == pytest.approx(rmse, rel=1e-5)


@pytest.mark.parametrize("method", ["lanczos", "cosine"])
def test_an_exact_run_holds_no_pixel(qfres, method):
    write_screencast("png")
    resize(qfres, "png", "out.png", "--exact", "--method", method)
    resize(qfres, "png", "out.npy", "--exact", "--method", method)
    expected = np.rint(np.load("out.npy")).clip(0, 255)
    np.testing.assert_array_equal(frames_in("out.png"), expected)


@pytest.mark.parametrize(
    "words",
    [("down",), ("down", "--method", "cosine"), ("resize", "--scale", "1/2", "--budget", 10**9)],
)
def test_any_run_with_shots_keeps_still_areas_still(qfres, words):
    write_screencast("png")
    qfres(words[0], "in.png", *words[1:], "--seed", 1, "-o", "out.png")
    text = frames_in("out.png")[:, :, :55]
    assert (text == text[0]).all()
