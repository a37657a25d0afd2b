"""A TIFF's tags are read whatever their type, or they are named."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from media.images.pictures import RAMP, Tag, assert_halved, halve, warnings_of
from PIL import Image


@pytest.mark.parametrize("kind", ["B", "H", "I"])
def test_an_orientation_of_any_type(qfres, kind):
    value = b"\x08" if kind == "B" else 8
    tifffile.imwrite("in.tif", RAMP, extratags=[(Tag.Orientation, kind, 1, value, False)])
    halve(qfres, "in.tif", "out.tif")
    assert_halved(tifffile.imread("out.tif"), np.rot90(RAMP))


@pytest.mark.parametrize(
    ("software", "warnings"), [(None, ""), ("Lab", "not carried into PPM: EXIF")]
)
def test_tifffiles_signature_is_not_exif(qfres, software, warnings):
    tifffile.imwrite("in.tif", RAMP, software=software)
    assert warnings_of(qfres, "in.tif", "out.ppm") == warnings


def test_an_instruments_record_is_named_and_prose_is_kept(qfres):
    private = [(34682, "s", 0, "[Scan]\nPixelWidth=1e-9", False)]
    tifffile.imwrite(
        "in.tif", RAMP, description="40x24|MPP = 0.25", metadata=None, extratags=private
    )
    warnings = warnings_of(qfres, "in.tif", "out.tif")
    assert "TIFF tags (FEI_HELIOS); the instrument's description" in warnings
    assert b"MPP" not in Path("out.tif").read_bytes()
    tifffile.imwrite("in.tif", RAMP, description="A ramp, 2 of 3", metadata=None)
    assert warnings_of(qfres, "in.tif", "out.tif") == ""
    assert Image.open("out.tif").tag_v2[Tag.ImageDescription] == "A ramp, 2 of 3"
