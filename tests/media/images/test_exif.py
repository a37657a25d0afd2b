"""EXIF keeps what describes the shot, and names what is tied to the old pixels."""

from pathlib import Path

import pytest
from media.images.pictures import RAMP, Tag, halve, warnings_of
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


def directory_in(path, pointer):
    with Image.open(path) as image:
        return dict(image.getexif().get_ifd(pointer))


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_offsets_and_positions_are_dropped_and_named(qfres, suffix):
    camera_photo()
    warnings = warnings_of(qfres, "in.jpg", f"out.{suffix}")
    assert all(name in warnings for name in ("MakerNote", "SubjectArea", "PrintImageMatching"))
    assert b"Panasonic" not in Path(f"out.{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_rights_and_place_are_carried(qfres, suffix):
    camera_photo()
    halve(qfres, "in.jpg", f"out.{suffix}")
    assert "© Søren".encode() in Path(f"out.{suffix}").read_bytes()
    assert directory_in(f"out.{suffix}", ExifTags.IFD.GPSInfo) == {1: "N"}


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_the_sensors_resolution_is_turned_and_scaled(qfres, suffix):
    camera_photo()
    halve(qfres, "in.jpg", f"out.{suffix}")
    camera = directory_in(f"out.{suffix}", ExifTags.IFD.Exif)
    if suffix != "tif":
        del camera[ExifTags.IFD.Interop]
    assert camera == {
        Tag.LensModel: "12-34mm",
        Tag.FocalPlaneXResolution: 1500,
        Tag.FocalPlaneYResolution: 2000,
    }


@pytest.mark.parametrize("suffix", ["jpg", "png"])
def test_the_colour_space_is_carried(qfres, suffix):
    camera_photo()
    halve(qfres, "in.jpg", f"out.{suffix}")
    assert directory_in(f"out.{suffix}", ExifTags.IFD.Interop) == {1: "R03"}


def test_a_tiff_names_the_colour_space_as_lost(qfres):
    camera_photo()
    assert "Adobe RGB" in warnings_of(qfres, "in.jpg", "out.tif")


def test_damaged_exif_costs_only_itself(qfres):
    Image.fromarray(RAMP).save("in.jpg", exif=b"Exif\0\0no directory")
    assert warnings_of(qfres, "in.jpg", "out.jpg") == "not carried into the output: EXIF"
