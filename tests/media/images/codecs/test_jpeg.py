"""JPEG: its segments, its depths and its damage."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import imagecodecs
import numpy as np
import pytest
from media.images.pictures import RAMP, assert_halved, halve, warnings_of
from PIL import Image, PngImagePlugin

IPTC_CAPTION = b"\x1c\x02\x78\x00\x04cape"


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def write_deep_grey(bits, lossless):
    samples = RAMP[..., 0].astype("u2") << (bits - 8)
    content = imagecodecs.jpeg8_encode(samples, 100, bitspersample=bits, lossless=lossless)
    Path("in.jpg").write_bytes(content)
    return samples


def write_with_iptc_and_other_segments(**settings):
    """One of Photoshop's two resources is IPTC's, and a thermal camera adds a segment."""
    resolution_resource = b"8BIM\x03\xed\3dpi\0\0\0\2\1\x2c"
    iptc_resource = b"8BIM\4\4\0\0\0\0\0\x09" + IPTC_CAPTION + b"\0"
    photoshop = segment(0xED, b"Photoshop 3.0\0" + resolution_resource + iptc_resource)
    thermal = segment(0xE1, b"FLIR\0 raw heat")
    Image.fromarray(RAMP).save("in.jpg", extra=photoshop + thermal, **settings)


def noisy_jpeg(random, **settings):
    Image.fromarray(random.integers(256, size=(96, 32, 3), dtype="u1")).save("in.jpg", **settings)
    return Path("in.jpg").read_bytes(), np.asarray(Image.open("in.jpg"))


@pytest.mark.parametrize("settings", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_only_the_end_marker_is_missing(qfres, random, settings):
    content, whole = noisy_jpeg(random, **settings)
    assert warnings_of(qfres, "in.jpg", "out.png") == ""
    Path("in.jpg").write_bytes(content[:-2])
    assert "every row was read" in warnings_of(qfres, "in.jpg", "out.png")
    assert_halved(Image.open("out.png"), whole)


@pytest.mark.parametrize("end", [b"", b"\xff\xd9"])
def test_lost_rows_are_counted(qfres, random, end):
    content, whole = noisy_jpeg(random, subsampling=0)
    Path("in.jpg").write_bytes(content[:-100] + end)
    assert "last 8 of 96 rows" in warnings_of(qfres, "in.jpg", "out.png")
    assert_halved(np.asarray(Image.open("out.png"))[:44], whole[:88])


def test_a_grey_picture_is_not_taken_for_a_cut_one(qfres):
    Image.new("L", (16, 16), 128).save("in.jpg")
    assert warnings_of(qfres, "in.jpg", "out.jpg") == ""


@pytest.mark.parametrize(("bits", "lossless"), [(12, False), (16, True)])
def test_deep_samples_are_read_whole(qfres, bits, lossless):
    samples = write_deep_grey(bits, lossless)
    halve(qfres, "in.jpg", "out.npy")
    assert_halved(np.load("out.npy"), samples, within=2)


@pytest.mark.parametrize(("bits", "lossless"), [(12, False), (16, True)])
def test_deep_samples_are_written_at_8_bits_with_a_warning(qfres, bits, lossless):
    write_deep_grey(bits, lossless)
    assert f"{bits}-bit samples: scaled to 8-bit" in warnings_of(qfres, "in.jpg", "out.jpg")
    assert_halved(Image.open("out.jpg"), RAMP[..., 0], within=2)


def test_ffmpegs_own_lossless_kind_is_refused(qfres):
    codec = av.CodecContext.create("ljpeg", "w")
    codec.width = 40
    codec.height = 24
    codec.pix_fmt = "bgr24"
    codec.time_base = Fraction(1)
    (packet,) = codec.encode(av.VideoFrame.from_ndarray(RAMP, "bgr24"))
    Path("in.jpg").write_bytes(bytes(packet))
    assert "ffmpeg -i" in qfres.refusal("down", "in.jpg")


def test_iptc_is_carried_without_photoshops_other_resources(qfres):
    write_with_iptc_and_other_segments()
    halve(qfres, "in.jpg", "out.jpg")
    assert Image.open("out.jpg").info["photoshop"] == {0x404: IPTC_CAPTION}


def test_a_profile_longer_than_a_segment_is_carried(qfres, random):
    profile = random.bytes(70_000)
    write_with_iptc_and_other_segments(icc_profile=profile)
    halve(qfres, "in.jpg", "out.jpg")
    assert Image.open("out.jpg").info["icc_profile"] == profile


def test_unknown_segments_and_resources_are_named(qfres):
    write_with_iptc_and_other_segments()
    warnings = warnings_of(qfres, "in.jpg", "out.jpg")
    assert "APP1 segment (FLIR)" in warnings
    assert "Photoshop's resources" in warnings


def test_metadata_too_long_for_a_segment_is_named(qfres):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Comment", "long " * 20_000)
    chunks.add_text("Title", "known to be lost before the encoder starts")
    Image.fromarray(RAMP).save("in.png", pnginfo=chunks)
    warnings = warnings_of(qfres, "in.png", "out.jpg")
    assert warnings == "not carried into the output: text, comment (JPEG has room for 64 kB)"
    assert Image.open("out.jpg").size == (20, 12)


def test_a_cameras_mpo_is_one_jpeg(qfres):
    second = Image.new("RGB", (8, 8))
    Image.fromarray(RAMP).save("in.jpg", "MPO", save_all=True, append_images=[second])
    assert "bytes after the picture" in qfres.warnings("down", "in.jpg")
    output = Image.open("in.down1.jpg")
    assert output.format == "JPEG"
    assert output.size == (20, 12)
