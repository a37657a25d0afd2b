"""EXIF keeps what describes the shot, and names what is tied to the old pixels."""

from pathlib import Path

import pytest
from media.images.pictures import RAMP, Tag, warnings_of
from PIL import ExifTags, Image


def camera_photo():
    exif = Image.Exif()
    exif.update({Tag.Copyright: "© Søren".encode(), Tag.Orientation: 8, 50341: b"PrintIM"})
    exif[ExifTags.IFD.GPSInfo] = {1: "N"}
    exif[ExifTags.IFD.Exif] = {
        Tag.MakerNote: b"Panasonic\0\0\0 with offsets",
        0x9214: (20, 12, 4, 4),
        Tag.LensModel: "12-34mm",
        Tag.FocalPlaneXResolution: 4000.0,
        Tag.FocalPlaneYResolution: 3000.0,
        ExifTags.IFD.Interop: {1: "R03"},
    }
    Image.fromarray(RAMP).save("in.jpg", exif=exif)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_offsets_and_positions_are_dropped_and_named(qfres, suffix):
    camera_photo()
    warnings = warnings_of(qfres, "in.jpg", f"out.{suffix}")
    assert all(name in warnings for name in ("MakerNote", "SubjectArea", "PrintImageMatching"))
    content = Path(f"out.{suffix}").read_bytes()
    assert b"Panasonic" not in content
    assert "© Søren".encode() in content
    with Image.open(f"out.{suffix}") as found:
        exif = found.getexif()
        camera = dict(exif.get_ifd(ExifTags.IFD.Exif))
        assert exif.get_ifd(ExifTags.IFD.GPSInfo) == {1: "N"}
        if suffix == "tif":
            assert "Adobe RGB" in warnings
        else:
            assert exif.get_ifd(ExifTags.IFD.Interop) == {1: "R03"}
            del camera[ExifTags.IFD.Interop]
    assert camera == {
        Tag.LensModel: "12-34mm",
        Tag.FocalPlaneXResolution: 1500,
        Tag.FocalPlaneYResolution: 2000,
    }


def test_damaged_exif_costs_only_itself(qfres):
    Image.fromarray(RAMP).save("in.jpg", exif=b"Exif\0\0no directory")
    assert warnings_of(qfres, "in.jpg", "out.jpg") == "not carried into the output: EXIF"
