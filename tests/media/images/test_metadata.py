"""Metadata is true of the output, or it is dropped and named."""

import io
from pathlib import Path

import pytest
import tifffile
from media.images.pictures import (
    RAMP,
    SRGB,
    Tag,
    assert_halved,
    halve,
    resize,
    warnings_of,
)
from PIL import ExifTags, Image, ImageOps


@pytest.mark.parametrize("orientation", [1, 6])
@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_each_axis_keeps_its_printed_length(suffix, orientation):
    exif = Image.Exif()
    exif.update({Tag.XResolution: 400, Tag.YResolution: 120, Tag.Orientation: orientation})
    Image.fromarray(RAMP).save(f"in.{suffix}", dpi=(400, 120), exif=exif)  # 0.1 by 0.2 inches
    resize(f"in.{suffix}", f"out.{suffix}", 10, 60)
    expected = pytest.approx((600, 50) if orientation == 1 else (300, 100), abs=0.1)
    found = Image.open(f"out.{suffix}")
    assert found.info["dpi"] == expected
    assert tuple(float(found.getexif()[t]) for t in (Tag.XResolution, Tag.YResolution)) == expected


def test_the_command_scales_each_axis_by_its_own_ratio(qfres):
    Image.fromarray(RAMP).save("in.jpg", dpi=(400, 120))
    qfres("down", "in.jpg", "--discard", "1,2", "-o", "out.jpg")
    assert (Image.open("out.jpg").size, Image.open("out.jpg").info["dpi"]) == ((10, 12), (100, 60))


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
def test_bytes_after_the_picture_are_named_unless_they_are_padding(qfres, suffix):
    path = Path(f"in.{suffix}")
    Image.fromarray(RAMP).save(path)
    content = path.read_bytes()
    path.write_bytes(content + bytes(100))
    assert warnings_of(qfres, path, "out.png") == ""
    path.write_bytes(content + b"\0\0\0\x18ftypmp42 a motion photo \xff\xd9")
    assert "30 bytes after the picture" in warnings_of(qfres, path, "out.png")


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "webp", "avif", "tif", "png"])
def test_the_output_is_upright_with_no_stale_tag(qfres, suffix, orientation):
    exif = Image.Exif()
    exif[Tag.Orientation] = orientation
    exif[Tag.Artist] = "someone"
    Image.fromarray(RAMP).save(f"in.{suffix}", exif=exif)
    upright = ImageOps.exif_transpose(Image.open(io.BytesIO(Path(f"in.{suffix}").read_bytes())))
    halve(qfres, f"in.{suffix}", "out.png")
    assert_halved(Image.open("out.png"), upright)
    halve(qfres, f"in.{suffix}", f"out.{suffix}")
    kept = Image.open(f"out.{suffix}").getexif()
    assert (kept.get(Tag.Orientation, 1), kept[Tag.Artist]) == (1, "someone")


@pytest.mark.parametrize("output", ["jpg", "png", "tif", "webp", "avif"])
@pytest.mark.parametrize("source", ["jpg", "tif"])
def test_metadata_is_carried_and_kept_true(qfres, source, output):
    exif = Image.Exif()
    xmp = b'<x tiff:Orientation="3" a="b"/>'
    exif[ExifTags.IFD.Exif] = {Tag.ExifImageWidth: 40, Tag.ISOSpeedRatings: 200}
    if source == "tif":
        exif[Tag.XMLPacket] = xmp
    settings = {"icc_profile": SRGB, "exif": exif.tobytes(), "xmp": xmp, "dpi": (300, 200)}
    Image.fromarray(RAMP).save(f"in.{source}", **settings)
    warnings = halve(qfres, f"in.{source}", f"out.{output}")["warnings"]
    found = Image.open(f"out.{output}")
    assert found.info["icc_profile"] == SRGB
    assert found.info["xmp"] == xmp.replace(b"3", b"1")
    camera = found.getexif().get_ifd(ExifTags.IFD.Exif)
    assert camera == {Tag.ExifImageWidth: 20, Tag.ISOSpeedRatings: 200}
    if output in ("webp", "avif"):
        assert warnings[0].endswith(": DPI")
    else:
        assert (warnings, found.info["dpi"]) == ([], pytest.approx((150, 100), abs=0.02))


@pytest.mark.parametrize("suffix", ["jpg", "png", "bmp", "tif"])
def test_a_dpi_that_the_format_cannot_hold_is_named(qfres, suffix):
    tifffile.imwrite("in.tif", RAMP, resolution=(4e9, 4e9), resolutionunit="centimeter")
    assert warnings_of(qfres, "in.tif", f"out.{suffix}") == "not carried into the output: DPI"
    assert Image.open(f"out.{suffix}").size == (20, 12)
