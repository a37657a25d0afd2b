"""AVIF: its bit depths, its crop and its colour codes."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from media.images.pictures import RAMP, assert_halved, deep, halve, warnings_of

from qfres_cli import media

DISPLAY_P3 = (12, 13)
HDR = (9, 16)


def ramp_at(bits):
    return RAMP if bits == 8 else RAMP.astype("u2") << (bits - 8)


def add_to_number(content, position, amount):
    number = int.from_bytes(content[position : position + 4])
    content[position : position + 4] = (number + amount).to_bytes(4)


def with_aperture(content, width, height, right, down):
    """Adds a property to a file of one item, and corrects the lengths and the offset it moves."""
    content = bytearray(content)
    aperture_box = struct.pack(">I4s8i", 40, b"clap", width, 1, height, 1, right, 1, down, 1)

    # The box joins "ipco", and one byte that points at it joins "ipma".
    growth = {b"meta": 41, b"iprp": 41, b"ipco": 40, b"ipma": 1}
    for name, amount in growth.items():
        add_to_number(content, content.index(name) - 4, amount)
    data_offset_position = content.index(b"iloc") + 18
    add_to_number(content, data_offset_position, 41)

    table = content.index(b"ipma") - 4
    count_position = table + 18
    new_count = content[count_position] + 1
    essential = 0x80
    content[count_position] = new_count
    content.insert(count_position + new_count, essential | new_count)
    return bytes(content[:table] + aperture_box + content[table:])


def write_cropped(bits):
    """The crop is rows 6 to 14 and columns 16 to 32."""
    content = imagecodecs.avif_encode(ramp_at(bits), level=100, bitspersample=bits)
    Path("in.avif").write_bytes(with_aperture(content, width=16, height=8, right=4, down=-2))


def write_with_codes(bits, codes):
    primaries, transfer = codes
    content = imagecodecs.avif_encode(
        ramp_at(bits), level=90, bitspersample=bits, primaries=primaries, transfer=transfer
    )
    Path("in.avif").write_bytes(content)


def write_10_bits(samples):
    Path("in.avif").write_bytes(imagecodecs.avif_encode(samples, level=100, bitspersample=10))


def codes_in(name):
    content = Path(name).read_bytes()
    return struct.unpack_from(">HH", content, content.index(b"colrnclx") + 8)


@pytest.mark.parametrize("bits", [8, 10])
def test_only_the_clean_aperture_is_read(qfres, bits):
    write_cropped(bits)
    halve(qfres, "in.avif", "out.npy")
    assert_halved(np.load("out.npy"), ramp_at(bits)[6:14, 16:32], within=0)


@pytest.mark.parametrize("bits", [8, 10])
def test_the_size_is_that_of_the_clean_aperture(bits):
    write_cropped(bits)
    assert media.InputFile(Path("in.avif")).dimensions.lengths == (8, 16)


@pytest.mark.parametrize(("bits", "codes"), [(8, DISPLAY_P3), (10, HDR)])
def test_colour_codes_pass_through_avif_heif_and_png(qfres, bits, codes):
    write_with_codes(bits, codes)
    for source, output in (("in.avif", "a.avif"), ("a.avif", "b.heic"), ("b.heic", "c.png")):
        assert warnings_of(qfres, source, output) == ""
    assert codes_in("a.avif") == codes_in("b.heic") == codes
    assert b"cICP" + bytes([*codes, 0, 1]) in Path("c.png").read_bytes()

    halve(qfres, "c.png", "d.avif")
    assert codes_in("d.avif") == codes


@pytest.mark.parametrize(("bits", "codes"), [(8, DISPLAY_P3), (10, HDR)])
def test_colour_codes_are_named_where_they_cannot_stay(qfres, bits, codes):
    write_with_codes(bits, codes)
    assert "not carried into the output: colour codes" in warnings_of(qfres, "in.avif", "out.jpg")


def test_10_bits_are_read_whole(qfres, random):
    samples = deep(random, 3) >> 6
    write_10_bits(samples)
    halve(qfres, "in.avif", "out.npy")
    assert_halved(np.load("out.npy"), samples, within=0)


def test_10_bits_are_not_cut_to_8_in_the_output(qfres, random):
    write_10_bits(deep(random, 3) >> 6)
    halve(qfres, "in.avif", "out.avif")
    assert imagecodecs.avif_decode(Path("out.avif").read_bytes()).max() > 255


def test_deep_samples_are_not_encoded_at_the_slowest_speed(qfres, monkeypatch):
    encode = imagecodecs.avif_encode
    Path("in.avif").write_bytes(encode(ramp_at(10), speed=10, bitspersample=10))
    speeds = []

    def watched(*arguments, **settings):
        speeds.append(settings.get("speed", 0))
        return encode(*arguments, **settings)

    monkeypatch.setattr(imagecodecs, "avif_encode", watched)
    halve(qfres, "in.avif", "out.avif")
    assert min(speeds) >= 6
