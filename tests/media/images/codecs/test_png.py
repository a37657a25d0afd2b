"""PNG: its depths, its chunks and its damage."""

from pathlib import Path

import numpy as np
import png
import pytest
from media.images.pictures import RAMP, Tag, X, assert_halved, deep, halve, warnings_of
from oracles import read_png, write_png
from PIL import Image, PngImagePlugin


def ramp_with(*extra):
    write_png("in.png", RAMP)
    header, *rest = png.Reader(bytes=Path("in.png").read_bytes()).chunks()
    with open("in.png", "wb") as file:
        png.write_chunks(file, [header, *extra, *rest])


def test_a_wrong_checksum_is_read_by_the_spare_decoder(qfres):
    ramp_with()
    content = bytearray(Path("in.png").read_bytes())
    content[29] ^= 1  # in the header's checksum
    Path("in.png").write_bytes(content)
    assert "damaged or of a rare kind: another one read it" in warnings_of(qfres, "in.png", "o.png")
    assert_halved(read_png("o.png")[0], RAMP)


def test_unknown_and_damaged_chunks_are_named_without_chatter(qfres):
    ramp_with((b"oFFs", bytes(9)), (b"iCCP", b"name\0\0junk"), (b"tEXt", b"exif:Width\x0040"))
    process = qfres.process("down", "in.png", "-o", "out.png")
    (line,) = process.communicate()[1].splitlines()
    assert line.endswith("PNG chunk 'oFFs', PNG chunk 'iCCP', PNG text 'exif'")
    assert Image.open("out.png").info == {}


def test_packed_text_and_imagemagicks_exif_are_read(qfres):
    exif = Image.Exif()
    exif[Tag.Orientation] = 6
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Raw profile type exif", f"\nexif\n 32\n{exif.tobytes().hex()}\n", zip=True)
    chunks.add_itxt("Title", "海", "ja", "題", zip=True)
    Image.fromarray(RAMP).save("in.png", pnginfo=chunks)
    assert warnings_of(qfres, "in.png", "out.png") == ""
    assert (Image.open("out.png").size, Image.open("out.png").info) == ((12, 20), {"Title": "海"})


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_16_bit_png(qfres, random, channels):
    samples = deep(random, channels)
    write_png("in.png", samples)
    assert halve(qfres, "in.png", "out.png")["error"]["full_scale"] == 65535
    found, depth = read_png("out.png")
    assert depth == 16
    assert_halved(found, samples)


@pytest.mark.parametrize(("depth", "key"), [(4, 5), (16, 65535)])
def test_a_transparent_grey_level(qfres, depth, key):
    samples = np.where(X < 20, key, 3)[..., None]
    write_png("in.png", samples, bitdepth=depth, transparent=key)
    halve(qfres, "in.png", "out.png")
    found, bits = read_png("out.png")
    assert_halved(found[..., 1], (X >= 20) * (2**bits - 1))


def write_gamma_and_text():
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", (35000).to_bytes(4))
    chunks.add_text("Title", "Ærø 海")
    chunks.add_text("Comment", "née")
    Image.fromarray(RAMP).save("in.png", pnginfo=chunks)


def test_png_keeps_gamma_and_text(qfres):
    write_gamma_and_text()
    halve(qfres, "in.png", "out.png")
    assert Image.open("out.png").info == {"gamma": 0.35, "Title": "Ærø 海", "Comment": "née"}


def test_a_jpeg_keeps_the_comment_and_names_the_rest(qfres):
    write_gamma_and_text()
    assert warnings_of(qfres, "in.png", "out.jpg") == "not carried into the output: text, gamma"
    assert Image.open("out.jpg").info["comment"].decode() == "née"


@pytest.mark.parametrize(("across", "down", "lost"), [(0, 1, False), (1, 1, False), (2, 1, True)])
def test_only_a_stated_pixel_aspect_is_named_as_lost(qfres, across, down, lost):
    ramp_with((b"pHYs", across.to_bytes(4) + down.to_bytes(4) + b"\0"))
    assert ("pixel size" in warnings_of(qfres, "in.png", "o.png")) == lost
