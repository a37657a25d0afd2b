"""Conversions for an output that cannot hold the input as it is."""

import numpy as np
import pytest
import tifffile
from media.images.pictures import RAMP, assert_halved, halve
from oracles import block_mean
from PIL import Image


def write_floats():
    samples = (RAMP[..., 1] / 255).astype(np.float32)
    Image.fromarray(samples).save("in.pfm")
    return samples


def test_the_full_scale_of_floats_is_their_own_range(qfres):
    write_floats()
    assert halve(qfres, "in.pfm", "out.pfm")["error"]["full_scale"] == pytest.approx(230 / 255)


def test_floats_are_not_rounded_where_they_can_stay(qfres):
    samples = write_floats()
    halve(qfres, "in.pfm", "out.pfm")
    assert_halved(Image.open("out.pfm"), samples, within=0)


def test_floats_are_scaled_with_a_warning_where_they_cannot_stay(qfres):
    samples = write_floats()
    assert "floats from 0 to 1" in halve(qfres, "in.pfm", "out.png")["warnings"][0]
    assert_halved(Image.open("out.png"), samples * 65535.0, within=0.51)


def test_nan_without_a_nodata_tag_is_refused(qfres):
    tifffile.imwrite("nan.tif", np.full((24, 40), np.nan, np.float32))
    assert "NaN" in qfres.refusal("down", "nan.tif")


@pytest.mark.parametrize("suffix", ["webp", "gif", "avif", "jpg", "bmp"])
def test_16_bit_grey_is_scaled_where_it_cannot_stay(qfres, suffix):
    tifffile.imwrite("in.tif", (RAMP[..., 0] * np.uint16(257)), byteorder=">")
    report = halve(qfres, "in.tif", f"out.{suffix}")
    assert "scaled to 8-bit" in report["warnings"][0]
    assert_halved(Image.open(f"out.{suffix}").convert("L"), RAMP[..., 0], within=4)


@pytest.mark.parametrize(("mode", "suffix"), [("CMYK", "jpg"), ("CMYK", "tif"), ("LAB", "tif")])
def test_cmyk_and_lab_stay_or_are_converted_with_a_warning(qfres, mode, suffix):
    Image.fromarray(RAMP).convert(mode).save(f"in.{suffix}")
    assert halve(qfres, f"in.{suffix}", f"out.{suffix}")["warnings"] == []
    assert Image.open(f"out.{suffix}").mode == mode
    assert "sRGB" in halve(qfres, f"in.{suffix}", "out.png")["warnings"][0]
    for name in (f"out.{suffix}", "out.png"):
        assert np.abs(Image.open(name).convert("RGB") - block_mean(RAMP, 1, 1)).mean() < 2


@pytest.mark.parametrize("suffix", ["jpg", "ppm"])
def test_alpha_is_laid_on_white_where_it_cannot_stay(qfres, suffix):
    Image.new("RGBA", (8, 8), (0, 0, 0, 51)).save("in.png")
    assert "laid on white" in halve(qfres, "in.png", f"out.{suffix}")["warnings"][0]
    assert np.all(np.asarray(Image.open(f"out.{suffix}")) == 204)
