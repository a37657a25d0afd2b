"""JPEG XL."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from media.images.pictures import RAMP, SRGB, Tag, assert_halved, deep, halve
from oracles import read_png
from PIL import Image, ImageSequence

from qfres_cli import media


def write_jxl(samples, **settings):
    Path("in.jxl").write_bytes(imagecodecs.jpegxl_encode(samples, lossless=True, **settings))


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_8_bits_stay_jpeg_xl(qfres, random, channels):
    samples = (deep(random, channels) >> 8).astype("u1")
    write_jxl(samples, planar=False)
    assert qfres.warnings("down", "in.jxl", "--exact") == ""
    assert_halved(imagecodecs.imread("in.down1.jxl"), samples)


@pytest.mark.parametrize("shape", [(8, 8), (16, 32), (9, 12), (300, 7), (10, 600), (90, 160)])
def test_the_size_is_in_the_header(monkeypatch, shape):
    write_jxl(np.zeros(shape, "u1"), usecontainer=shape[0] > 9)
    monkeypatch.setattr(imagecodecs, "jpegxl_decode", None)
    assert media.InputFile(Path("in.jxl")).dimensions.lengths == shape


def test_deep_samples_become_png_with_their_colour_codes(qfres, random):
    samples = deep(random, 3)
    write_jxl(samples)  # which imagecodecs labels as linear light
    assert "as JPEG XL, so this is PNG" in qfres.warnings("down", "in.jxl", "--exact")
    assert_halved(read_png("in.down1.png")[0], samples)
    assert b"cICP\1\x08" in Path("in.down1.png").read_bytes()


def test_extra_channels_and_floats_become_tiff(qfres, random):
    samples = random.random((8, 10, 4), np.float32)
    write_jxl(np.moveaxis(samples, -1, 0).copy(), photometric="gray", planar=True)
    assert "so this is TIFF" in qfres.warnings("down", "in.jxl", "--exact")
    assert_halved(tifffile.imread("in.down1.tif"), samples, within=0)


def test_every_frame_of_an_animation_is_read(qfres):
    frames = np.stack([RAMP, RAMP[::-1], 255 - RAMP])
    write_jxl(frames)
    assert "timing" in qfres.warnings("down", "in.jxl", "--exact")
    output_frames = ImageSequence.Iterator(Image.open("in.down1.png"))
    for output_frame, frame in zip(output_frames, frames, strict=True):
        assert_halved(output_frame, frame)


def write_repacked_jpeg():
    """Returns its profile, which has an odd gamma so that no colour codes can stand for it."""
    exif = Image.Exif()
    exif[Tag.Orientation] = 6
    exif[Tag.Make] = "Phone"
    profile = SRGB.replace(b"para\0\0\0\0\0\3\0\0\0\2\x66", b"para\0\0\0\0\0\3\0\0\0\2\x11")
    Image.fromarray(RAMP).save("in.jpg", exif=exif, icc_profile=profile, subsampling=0)
    Path("in.jxl").write_bytes(imagecodecs.jpegxl_encode_jpeg(Path("in.jpg").read_bytes()))
    return profile


def test_a_repacked_jpeg_is_turned_once(qfres):
    write_repacked_jpeg()
    assert media.InputFile(Path("in.jxl")).dimensions.lengths == (40, 24)
    halve(qfres, "in.jxl", "out.png")
    assert_halved(Image.open("out.png"), np.rot90(Image.open("in.jpg"), -1), within=6)


def test_a_repacked_jpeg_keeps_its_profile_and_exif(qfres):
    profile = write_repacked_jpeg()
    halve(qfres, "in.jxl", "out.png")
    output = Image.open("out.png")
    assert dict(output.getexif()) == {Tag.Make: "Phone"}
    assert output.info["icc_profile"] == profile


def test_exif_is_written_and_read_again(qfres):
    write_repacked_jpeg()
    halve(qfres, "in.jpg", "out.jxl")
    halve(qfres, "out.jxl", "again.png")
    assert Image.open("again.png").getexif()[Tag.Make] == "Phone"


def test_a_cut_file_is_refused(qfres, random):
    write_jxl(deep(random, 3))
    Path("in.jxl").write_bytes(Path("in.jxl").read_bytes()[:-100])
    assert "export it" in qfres.refusal("down", "in.jxl")
