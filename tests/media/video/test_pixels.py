"""The samples that are resampled are those of the decoded frames."""

import numpy as np
import pytest
from films import decoded, noise, rgb, save, yuv
from oracles import block_mean
from scipy import fft

ROUNDING = 0.5 + 1e-9


@pytest.mark.parametrize("bits", [8, 10])
@pytest.mark.parametrize(("discard", "time_halvings"), [("1", 0), ("1,1", 0), ("1,1,1", 1)])
def test_lossless_output_holds_the_block_means(qfres, bits, discard, time_halvings):
    save("in.mp4", noise(bits=bits), given="yuv420p" if bits == 8 else "yuv420p10le")
    report = qfres.report("down", "in.mp4", "-o", "out.mkv", "--discard", discard, "--exact")
    assert np.abs(yuv("out.mkv") - block_mean(yuv("in.mp4"), time_halvings, 1, 1)).max() <= ROUNDING
    assert (report["error"]["full_scale"], report["warnings"]) == (2**bits - 1, [])
    output = report["output"]
    assert (output["shape"], output["lossy"]) == ([6 >> time_halvings, 8, 12, 3], False)


@pytest.mark.parametrize(("discard", "time_halvings"), [("1", 0), ("1,1,1", 1)])
def test_an_array_holds_rgb(qfres, discard, time_halvings):
    save("in.mp4", colorspace=1)
    qfres("down", "in.mp4", "-o", "out.npy", "--discard", discard, "--exact")
    assert np.load("out.npy") == pytest.approx(block_mean(rgb("in.mp4"), time_halvings, 1, 1))


def test_a_deep_array_keeps_its_levels(qfres):
    white = np.full((2, 24, 24), 512, "u2")
    white[:, :16] = 940
    save("in.mkv", white, codec="ffv1", given="yuv420p10le")
    qfres("down", "in.mkv", "-o", "out.npy", "--exact")
    assert np.load("out.npy") == pytest.approx(np.full((2, 8, 12, 3), 1023), abs=3)


@pytest.mark.parametrize(("given", "shape"), [("rgb24", (2, 8, 12, 3)), ("gray", (2, 8, 12))])
def test_lossless_rgb_and_grey_stay_so(qfres, random, given, shape):
    frames = random.integers(0, 256, shape, "u1")
    save("in.mov", frames, codec="png", given=given)
    assert "stays lossless" in qfres.warnings("up", "in.mov", "--exact")
    result = [frame.to_ndarray(format=given) for frame in decoded("in.up1.mkv")]
    assert np.array_equal(result, frames.repeat(2, 1).repeat(2, 2))


@pytest.mark.parametrize(("given", "colour"), [("rgb24", [200, 30, 90]), ("gray", 30)])
@pytest.mark.parametrize("output", ["out.mp4", "out.webm"])
def test_rgb_and_grey_look_the_same_in_a_lossy_output(qfres, given, colour, output):
    save("in.mov", np.full((2, 32, 32, *np.shape(colour)), colour, "u1"), codec="png", given=given)
    qfres("down", "in.mov", "-o", output)
    assert np.abs(rgb(output) - np.array(colour)).max() <= 3


@pytest.mark.parametrize("output", ["out.mp4", "out.mov", "out.mkv"])
def test_depth_range_and_tags_survive(qfres, output):
    tags = {"color_range": 2, "colorspace": 9, "color_primaries": 9, "color_trc": 18}
    save("in.mp4", np.full((2, 48, 32), 1001, "u2"), given="yuv420p10le", **tags)
    qfres("down", "in.mp4", "-o", output)
    assert {name: getattr(decoded(output)[0], name) for name in tags} == tags
    assert np.abs(yuv(output) - 1001.0).max() <= 2


def test_resizing_is_the_cosine_series_of_each_frame(qfres):
    save("in.mp4")
    qfres("down", "in.mp4", "-o", "out.npy", "--method", "cosine", "--patch", "full", "--exact")
    frames = np.pad(rgb("in.mp4"), [(0, 0), (0, 0), (0, 8), (0, 0)], "symmetric").astype(float)
    series = fft.dctn(frames, axes=(1, 2), norm="forward")[:, :8, :16]
    expected = fft.idctn(series, axes=(1, 2), norm="forward")[:, :, :12]
    assert np.load("out.npy") == pytest.approx(expected, abs=1e-6)


def test_neqr_gets_whole_levels(qfres):
    save("in.mp4", noise(2))
    qfres("down", "in.mp4", "-o", "out.mkv", "--encoding", "neqr", "--exact")
    assert np.abs(yuv("out.mkv") - block_mean(yuv("in.mp4"), 0, 1, 1)).max() <= ROUNDING


@pytest.mark.parametrize(
    ("words", "sides"),
    [
        ("", [1, 4, 4]),
        ("--patch 8", [1, 8, 8]),
        ("--patch 8,4", [1, 8, 4]),
        ("--patch full", [1, 16, 32]),
        ("--discard 0,1,1 --patch 2,4,4", [2, 4, 4]),
        ("--discard 1,1,1 --patch 8", [8, 8, 8]),
        ("--discard 1,1,1 --patch full", [8, 16, 32]),
    ],
)
def test_time_joins_a_patch_only_when_asked(qfres, words, sides):
    save("in.mp4")
    assert qfres.report("down", "in.mp4", "--dry-run", *words.split())["patches"]["shape"] == sides


def test_transparency_is_not_dropped_in_silence(qfres):
    save("in.mov", np.full((2, 8, 8, 4), 99, "u1"), codec="png", given="rgba")
    assert "transparency" in qfres.warnings("down", "in.mov", "-o", "out.mkv")
    assert (rgb("out.mkv") == 99).all()


@pytest.mark.parametrize(
    ("size", "words", "given", "expected"),
    [
        ((16, 1280), "down", {}, (1, 1, 1)),
        ((16, 1280), "down", {"colorspace": 6}, (6, 2, 2)),
        ((16, 640), "up", {}, (6, 2, 2)),
        ((16, 640), "down", {}, (2, 2, 2)),
    ],
)
def test_untagged_colours_look_the_same_at_another_size(qfres, size, words, given, expected):
    """The codes are those of ITU-T H.273: 1 is BT.709, 6 is BT.601 and 2 is untagged."""
    qfres(words, save("in.mp4", noise(1, *size), **given), "-o", "out.mp4", "--exact")
    (frame,) = decoded("out.mp4")
    assert (frame.colorspace, frame.color_primaries, frame.color_trc) == expected
