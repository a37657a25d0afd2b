"""Alpha on its way through the circuit."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from media.images.pictures import RAMP, X, halve, warnings_of
from oracles import read_png
from PIL import Image

from qfres_cli import media


@pytest.mark.parametrize("alpha", [1, 255])
def test_a_bright_float_image_can_be_opaque(qfres, alpha):
    samples = np.dstack([RAMP / 10, np.full(X.shape, alpha)]).astype(np.float32)
    tifffile.imwrite("in.tif", samples, photometric="rgb", extrasamples=["unassalpha"])
    assert media.read_source(Path("in.tif")).signals[0].shape == (24, 40, 3)
    assert "laid on white" not in warnings_of(qfres, "in.tif", "out.pfm")


def test_a_smooth_method_leaves_float_alpha_within_its_range(qfres):
    samples = np.dstack([np.full(X.shape, 0.5), X > 17]).astype(np.float32)
    tifffile.imwrite("in.tif", samples, photometric="minisblack", extrasamples=["unassalpha"])
    qfres("up", "in.tif", "--method", "cosine", "--exact", "-o", "out.tif")
    grey, alpha = np.moveaxis(tifffile.imread("out.tif"), -1, 0)
    assert (alpha.min(), alpha.max()) == (0, 1)
    np.testing.assert_allclose(grey[alpha > 1e-3], 0.5, atol=1e-5)


def test_signed_colour_under_alpha_keeps_its_place_on_a_new_scale(qfres):
    samples = np.full((4, 4, 2), (16384, 0), np.int16)  # three quarters white, half covered
    tifffile.imwrite("in.tif", samples, photometric="minisblack", extrasamples=["unassalpha"])
    halve(qfres, "in.tif", "out.png")
    assert read_png("out.png")[0][0, 0].tolist() == [49152, 32768]


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_hidden_colour_does_not_bleed(qfres, suffix):
    pixels = np.where((X % 2)[..., None], [0, 0, 200, 255], [255, 0, 0, 0]).astype(np.uint8)
    Image.fromarray(pixels).save(f"in.{suffix}")
    halve(qfres, f"in.{suffix}", f"out.{suffix}")
    assert np.abs(np.asarray(Image.open(f"out.{suffix}")) - [0, 0, 200, 127.5]).max() <= 0.5


def test_an_opaque_image_stays_opaque(qfres):
    Image.fromarray(RAMP).convert("RGBA").save("in.png")
    qfres("down", "in.png", "--offset", "global", "--shots", 10)
    assert Image.open("in.down1.png").getchannel("A").getextrema() == (255, 255)
