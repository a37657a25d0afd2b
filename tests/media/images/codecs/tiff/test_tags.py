"""A TIFF's tags are read whatever their type, or they are named."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from media.images.pictures import RAMP, Tag, assert_halved, halve, warnings_of
from PIL import Image


@pytest.mark.parametrize("kind", ["B", "H", "I"])
def test_an_orientation_of_any_type_is_applied(qfres, kind):
    value = b"\x08" if kind == "B" else 8
    tifffile.imwrite("in.tif", RAMP, extratags=[(Tag.Orientation, kind, 1, value, False)])
    halve(qfres, "in.tif", "out.tif")
    assert_halved(tifffile.imread("out.tif"), np.rot90(RAMP))


@pytest.mark.parametrize(
    ("software", "warnings"), [(None, ""), ("Lab", "not carried into the output: EXIF")]
)
def test_tifffiles_signature_is_not_exif(qfres, software, warnings):
    tifffile.imwrite("in.tif", RAMP, software=software)
    assert warnings_of(qfres, "in.tif", "out.ppm") == warnings


def test_an_instruments_record_is_dropped_and_named(qfres):
    private = [(34682, "s", 0, "[Scan]\nPixelWidth=1e-9", False)]
    tifffile.imwrite(
        "in.tif", RAMP, description="40x24|MPP = 0.25", metadata=None, extratags=private
    )
    warnings = warnings_of(qfres, "in.tif", "out.tif")
    assert "TIFF tag FEI_HELIOS, the instrument's description" in warnings
    assert b"MPP" not in Path("out.tif").read_bytes()


def test_a_description_in_prose_is_kept(qfres):
    tifffile.imwrite("in.tif", RAMP, description="A ramp, 2 of 3", metadata=None)
    assert warnings_of(qfres, "in.tif", "out.tif") == ""
    assert Image.open("out.tif").tag_v2[Tag.ImageDescription] == "A ramp, 2 of 3"


@pytest.mark.parametrize(
    ("code", "kind", "value"),
    [
        (Tag.WhitePoint, "H", (7,)),
        (Tag.XMLPacket, "I", (70_000, 3)),
        (Tag.InterColorProfile, "d", (0.5, 2.5)),
        (33550, "s", "no scale"),  # GeoTIFF's pixel scale
        (34737, "d", (1.0, 2.0)),  # and its texts
    ],
)
def test_a_tag_of_the_wrong_type_costs_only_itself(qfres, code, kind, value):
    tags = [(code, kind, len(value), value, False)]
    if code == 34737:  # GeoTIFF's texts come with its keys
        tags.append((34735, "H", 3, (1, 1, 0), False))
    tifffile.imwrite("in.tif", RAMP, extratags=tags)
    assert warnings_of(qfres, "in.tif", "out.tif").startswith("not carried into the output")
    assert_halved(tifffile.imread("out.tif"), RAMP)
