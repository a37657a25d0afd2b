"""Cells without a measurement take no part in a mean."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import tifffile
from media.images.pictures import X, Y, area_means, halve, resize, warnings_of
from oracles import block_mean, repeated
from PIL import Image

from qfres_cli import media
from qfres_cli.core.geometry import Geometry
from qfres_cli.media.images.nodata import Gaps


def write_raster(samples, marker, **settings):
    tifffile.imwrite("in.tif", samples, extratags=[(42113, "s", 0, marker, False)], **settings)


def means_of_known(samples, known, shape):
    with np.errstate(invalid="ignore"):
        return area_means(np.where(known, samples, 0), shape) / area_means(known, shape)


@pytest.mark.parametrize(
    ("dtype", "marker", "stored"),
    [
        ("i2", "-9999", -9999),
        ("u1", "0", 0),
        ("u2", "65535", 65535),
        ("f4", "nan", np.nan),
        ("f4", "-9999.9", -9999.9),
        ("f4", "-3.40282e+38", np.finfo("f4").min),
        ("f4", "-3.39999999999999996e+38", -3.4e38),
        ("f4", "3.4e38", np.finfo("f4").max),
        ("f8", "-3.4e38", np.float32(-3.4e38)),
        ("f8", "1e20", np.float32(1e20)),
        ("f8", "-1.7976931348623157e+308", np.finfo("f8").min),
    ],
)
def test_means_are_of_the_measured_cells(qfres, random, dtype, marker, stored):
    values = random.integers(50, 200, (9, 12))
    known = random.random((9, 12)) > 0.4
    known[:2, :4] = False
    write_raster(np.where(known, values, stored).astype(dtype), marker)
    assert halve(qfres, "in.tif", "out.tif")["warnings"] == []
    with np.errstate(invalid="ignore"):
        expected = block_mean(values * known, 1, 1) / block_mean(known, 1, 1)
    found = tifffile.imread("out.tif")
    empty = np.isnan(expected)
    np.testing.assert_allclose(found[~empty], expected[~empty], atol=0.5 + 1e-4)
    with tifffile.TiffFile("out.tif") as file:
        written = float(file.pages[0].tags[42113].value)
    np.testing.assert_equal(written, float(marker))
    np.testing.assert_array_equal(found[empty], np.array(written).astype(dtype))


@pytest.mark.parametrize("words", [(), ("--method", "cosine"), ("--method", "fourier")])
@pytest.mark.parametrize(("operation", "resample"), [("down", block_mean), ("up", repeated)])
def test_noise_and_ringing_invent_no_data(qfres, operation, resample, words):
    known = (X < 18) & (Y >= 6)
    write_raster(np.where(known, 100, -9999).astype("i2"), "-9999")
    qfres(operation, "in.tif", "--seed", 1, *words, "-o", "out.tif")
    found = tifffile.imread("out.tif")
    covered = resample(known, 1, 1) > 0
    assert set(np.unique(found)) == {100, -9999}
    assert (found[~covered] == -9999).all()
    assert (found[covered] == 100).mean() > 0.98


@pytest.mark.parametrize("shape", [(5, 7), (30, 9), (7, 31)])
def test_each_channel_has_its_own_gaps_at_any_ratio(random, shape):
    values = random.normal(size=(12, 14, 3))
    known = random.random((12, 14, 3)) > 0.3
    known[:6, :6, 0] = False
    write_raster(np.where(known, values, np.nan), "nan", photometric="rgb")
    resize("in.tif", "out.tif", *shape)
    found = tifffile.imread("out.tif")
    expected = means_of_known(values, known, shape)
    assert np.isnan(found[np.isnan(expected)]).all()
    assert not np.isnan(found[area_means(known, shape) > 0.51]).any()
    np.testing.assert_allclose(found[~np.isnan(found)], expected[~np.isnan(found)], atol=1e-9)


def test_a_huge_marker_is_no_part_of_the_full_scale(qfres):
    write_raster(np.where(X < 32, 100 + Y, -3.4e38).astype("f4"), "-3.4e+38")
    report = qfres.report("resize", "in.tif", "--size", "10x", "--exact", "-o", "out.tif")
    assert report["error"]["full_scale"] == pytest.approx(23)
    found = tifffile.imread("out.tif")
    assert np.abs(found[:, :8] - 111.5).max() < 12
    assert (found[:, 8:] == np.float32(-3.4e38)).all()


def test_a_real_mean_is_never_taken_for_the_marker(qfres):
    write_raster(np.array([[-1, 1], [1, -1]], "i2"), "0")
    halve(qfres, "in.tif", "out.tif")
    assert tifffile.imread("out.tif").item() == 1


def test_a_tile_with_no_data_stays_so(qfres):
    write_raster(np.full((4, 4), np.nan, "f4"), "nan")
    qfres("down", "in.tif", "-o", "out.tif")
    assert np.isnan(tifffile.imread("out.tif")).all()


def test_other_outputs_say_what_stands_for_no_data(qfres):
    write_raster(np.array([[90, 255, 255, 255]] * 2, "u1"), "255")
    assert "are NaN" in warnings_of(qfres, "in.tif", "out.npy")
    np.testing.assert_allclose(np.load("out.npy"), [[90, np.nan]])
    assert "are black" in warnings_of(qfres, "in.tif", "out.png")
    assert np.asarray(Image.open("out.png")).tolist() == [[90, 0]]


def test_a_report_shows_gaps_as_black():
    write_raster(np.array([[90, 255]], "u1"), "255")
    same = Geometry((Fraction(1), Fraction(1)))
    transfer = media.InputFile(Path("in.tif")).open_transfer(
        media.formats.by_suffix(Path("out.tif")), lambda dimensions: same
    )
    assert transfer.source.shown(next(transfer.source.signals[0].strips())).tolist() == [
        [[90], [0]]
    ]


def test_a_palettes_marker_and_a_mask_become_alpha(qfres):
    palette = np.full((3, 256), 200 * 257, "u2")
    palette[:, 0] = 0
    write_raster((X % 2).astype("u1"), "0", photometric="palette", colormap=palette)
    with tifffile.TiffWriter("masked.tif") as file:
        file.write(np.dstack([X % 2 * 200] * 3).astype("u1"), metadata=None)
        file.write(X % 2 == 1, subfiletype=4, photometric="mask", metadata=None)
    for name in ("in.tif", "masked.tif"):
        assert "written as" in warnings_of(qfres, name, "out.tif")
        assert np.abs(tifffile.imread("out.tif") - [200, 200, 200, 127.5]).max() <= 0.5


@pytest.mark.parametrize(
    ("weights", "usable"), [((0.39, 0.21), [False, True]), ((0.41, 0.19), [True, False])]
)
def test_a_weight_that_ringing_has_cancelled_gives_no_value(weights, usable):
    """Each output covers 2.5 cells: 0.8 of the first is measured, and 0.4 of the second."""
    gaps = Gaps.find(np.array([[[1.0], [2], [-1], [-1], [3]]]), -1)
    signal = gaps.joined(np.full((1, 2, 1), 2.0), np.reshape(weights, (1, 2, 1)))
    found = gaps.usable(signal, 0, Geometry((Fraction(1), Fraction(2, 5))))
    assert found.ravel().tolist() == usable


@pytest.mark.parametrize(("gap", "warns"), [(-9999, True), (100, False)])
def test_a_smooth_filter_warns_of_its_error_beside_gaps(qfres, gap, warns):
    write_raster(np.where(X < 18, Y, gap).astype("i2"), "-9999")
    assert ("less exact beside" in qfres.warnings("resize", "in.tif", "--scale", "2/3")) == warns
