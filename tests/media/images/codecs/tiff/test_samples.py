"""TIFF's sample types and colour spaces."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from media.images.pictures import RAMP, Tag, assert_halved, deep, halve, warnings_of
from oracles import block_mean
from PIL import Image, ImageOps


@pytest.mark.parametrize("colours", [2, 16, 256])
def test_a_palette_becomes_true_colour(qfres, colours):
    Image.fromarray(RAMP).quantize(colours).save("in.tif")
    halve(qfres, "in.tif", "out.tif")
    assert_halved(tifffile.imread("out.tif"), Image.open("in.tif").convert("RGB"))


@pytest.mark.parametrize("orientation", [1, 2, 3, 6, 8])
@pytest.mark.parametrize(("planar", "compression"), [(False, None), (True, None), (False, "lzw")])
def test_ycbcr_becomes_rgb(qfres, planar, compression, orientation):
    stored = np.asarray(Image.fromarray(RAMP).convert("YCbCr"))
    tifffile.imwrite(
        "in.tif",
        np.moveaxis(stored, -1, 0) if planar else stored,
        photometric="ycbcr",
        subsampling=(1, 1),
        planarconfig="separate" if planar else "contig",
        compression=compression,
        extratags=[(Tag.Orientation, "H", 1, orientation, False)],
    )
    expected = Image.fromarray(RAMP)
    expected.getexif()[Tag.Orientation] = orientation
    halve(qfres, "in.tif", "out.tif")
    assert_halved(tifffile.imread("out.tif"), ImageOps.exif_transpose(expected), within=3.5)


def test_ycbcr_in_jpeg_becomes_rgb(qfres):
    tifffile.imwrite("in.tif", RAMP, compression="jpeg", compressionargs={"level": 100})
    halve(qfres, "in.tif", "out.tif")
    assert np.abs(tifffile.imread("out.tif") - block_mean(RAMP, 1, 1)).mean() < 2


def test_libtiff_reads_what_tifffile_refuses(qfres, monkeypatch):
    def refuse(page):
        raise NotImplementedError

    tifffile.imwrite("in.tif", RAMP)
    monkeypatch.setattr(tifffile.TiffPage, "asarray", refuse)
    assert "libtiff read it" in warnings_of(qfres, "in.tif", "out.png")
    assert_halved(Image.open("out.png"), RAMP)


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize("channels", [2, 3, 4])
def test_16_bits_are_kept_in_every_layout(qfres, random, channels, planar):
    samples = deep(random, channels)
    tifffile.imwrite(
        "in.tif",
        np.moveaxis(samples, -1, 0) if planar == "separate" else samples,
        photometric="rgb" if channels > 2 else "minisblack",
        planarconfig=planar,
        extrasamples=[] if channels == 3 else ["unassalpha"],
    )
    halve(qfres, "in.tif", "out.tif")
    assert_halved(imagecodecs.tiff_decode(Path("out.tif").read_bytes()), samples)


@pytest.mark.parametrize("dtype", ["i1", "i2", "u4", "i4", "f2", "f4", "f8"])
def test_tiff_keeps_its_sample_type(qfres, random, dtype):
    samples = (random.normal(size=(7, 6)) * 20 + (100 if dtype == "u4" else 0)).astype(dtype)
    tifffile.imwrite("in.tif", samples)
    assert halve(qfres, "in.tif", "out.tif")["warnings"] == []
    assert tifffile.imread("out.tif").dtype == dtype
    assert_halved(tifffile.imread("out.tif"), samples, 0.02 if dtype[0] == "f" else 0.5)
