"""JPEG 2000, bare and in its boxes."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from media.images.pictures import RAMP, SRGB, X, assert_halved, deep, halve
from PIL import Image


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
@pytest.mark.parametrize("suffix", ["jp2", "j2k"])
def test_the_output_keeps_the_container_and_the_channels(qfres, suffix, mode):
    image = Image.fromarray(np.dstack([RAMP, 0 * X + 99]).astype("u1")).convert(mode)
    image.save(f"in.{suffix}")
    assert qfres.warnings("down", f"in.{suffix}", "--exact") == ""
    found = Image.open(f"in.down1.{suffix}")
    assert (found.codec, found.mode) == (suffix, mode)
    assert_halved(found, image)


def test_12_bits_stay_12(qfres, random):
    samples = deep(random, 3) >> 4
    Path("in.jp2").write_bytes(imagecodecs.jpeg2k_encode(samples, bitspersample=12))
    assert halve(qfres, "in.jp2", "out.jp2")["error"]["full_scale"] == 4095
    assert_halved(imagecodecs.imread("out.jp2"), samples)


def test_signed_samples_become_tiff(qfres):
    samples = (X * 9 - 99).astype("i2")
    Path("in.jp2").write_bytes(imagecodecs.jpeg2k_encode(samples))
    assert "so this is TIFF" in qfres.warnings("down", "in.jp2", "--exact")
    assert_halved(tifffile.imread("in.down1.tif"), samples)


def box(name, body):
    return struct.pack(">I4s", 8 + len(body), name) + body


def write_with_profile_and_xml():
    """Pillow's colour box, which has 15 bytes and ends the header, is replaced."""
    Image.fromarray(RAMP).save("in.jp2")
    content = Path("in.jp2").read_bytes()
    header_start = content.index(b"jp2h") - 4
    colour_start = content.index(b"colr") - 4
    header_stop = colour_start + 15

    size_box = content[header_start + 8 : colour_start]
    header = box(b"jp2h", size_box + box(b"colr", b"\2\0\0" + SRGB))
    xml = box(b"xml ", b"<a/>")
    Path("in.jp2").write_bytes(content[:header_start] + header + xml + content[header_stop:])


def test_a_profile_is_carried_into_png(qfres):
    write_with_profile_and_xml()
    assert "so this is PNG" in qfres.warnings("down", "in.jp2", "--exact")
    assert Image.open("in.down1.png").info["icc_profile"] == SRGB
    assert_halved(Image.open("in.down1.png"), RAMP)


def test_an_unknown_box_is_named(qfres):
    write_with_profile_and_xml()
    assert "box 'xml '" in qfres.warnings("down", "in.jp2", "--exact")


def test_a_cut_file_is_refused(qfres):
    Image.fromarray(RAMP).save("in.jp2")
    Path("in.jp2").write_bytes(Path("in.jp2").read_bytes()[:-100])
    assert "export it" in qfres.refusal("down", "in.jp2")


def test_three_channels_that_claim_to_be_cmyk_are_rgb(qfres):
    content = bytearray(imagecodecs.jpeg2k_encode(RAMP.astype("u1"), codecformat="jp2"))
    content[content.index(b"colr") + 10] = 12
    Path("in.jp2").write_bytes(content)
    halve(qfres, "in.jp2", "out.png")
    assert_halved(Image.open("out.png"), RAMP)
