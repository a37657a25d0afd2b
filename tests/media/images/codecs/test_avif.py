"""AVIF: its depths, its crop and its colour codes."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from media.images.pictures import RAMP, assert_halved, deep, halve, warnings_of

from qfres_cli import media


def with_aperture(content, *aperture):
    """Adds a property to a file of one item, and corrects the lengths and the offset it moves."""
    content = bytearray(content)
    added = struct.pack(">I4s8i", 40, b"clap", *(n for value in aperture for n in (value, 1)))

    def grow(place, amount):
        content[place : place + 4] = (int.from_bytes(content[place : place + 4]) + amount).to_bytes(
            4
        )

    table = content.index(b"ipma") - 4
    count = content[table + 18]
    for name, amount in ((b"meta", 41), (b"iprp", 41), (b"ipco", 40), (b"ipma", 1)):
        grow(content.index(name) - 4, amount)
    grow(content.index(b"iloc") + 18, 41)
    content[table + 18] += 1
    content.insert(table + 19 + count, 0x80 | count + 1)
    return bytes(content[:table] + added + content[table:])


def codes_in(name):
    content = Path(name).read_bytes()
    return struct.unpack_from(">HH", content, content.index(b"colrnclx") + 8)


@pytest.mark.parametrize("bits", [8, 10])
def test_only_the_clean_aperture_is_read(qfres, bits):
    samples = RAMP if bits == 8 else RAMP.astype("u2") * 4
    content = imagecodecs.avif_encode(samples, level=100, bitspersample=bits)
    Path("in.avif").write_bytes(with_aperture(content, 16, 8, 4, -2))
    halve(qfres, "in.avif", "out.npy")
    assert_halved(np.load("out.npy"), samples[6:14, 16:32], within=0)
    assert media.InputFile(Path("in.avif")).dimensions.lengths == (8, 16)


@pytest.mark.parametrize(("bits", "codes"), [(8, (12, 13)), (10, (9, 16))])
def test_colour_codes_are_carried_or_named(qfres, bits, codes):
    samples = RAMP if bits == 8 else RAMP.astype("u2") * 4
    named = {"primaries": codes[0], "transfer": codes[1]}
    Path("in.avif").write_bytes(imagecodecs.avif_encode(samples, 90, bitspersample=bits, **named))
    for source, output in (("in.avif", "a.avif"), ("a.avif", "b.heic"), ("b.heic", "c.png")):
        assert warnings_of(qfres, source, output) == ""
    assert codes_in("a.avif") == codes_in("b.heic") == codes
    assert b"cICP" + bytes([*codes, 0, 1]) in Path("c.png").read_bytes()
    halve(qfres, "c.png", "d.avif")
    assert codes_in("d.avif") == codes
    assert "not carried into the output: colour codes" in warnings_of(qfres, "in.avif", "out.jpg")


def test_deep_avif(qfres, random):
    samples = deep(random, 3) >> 6
    Path("in.avif").write_bytes(imagecodecs.avif_encode(samples, level=100, bitspersample=10))
    halve(qfres, "in.avif", "out.npy")
    assert_halved(np.load("out.npy"), samples, within=0)
    halve(qfres, "in.avif", "out.avif")
    assert imagecodecs.avif_decode(Path("out.avif").read_bytes()).max() > 255


def test_deep_samples_are_not_encoded_at_the_slowest_speed(qfres, monkeypatch):
    encode, speeds = imagecodecs.avif_encode, []
    Path("in.avif").write_bytes(encode(RAMP.astype("u2") * 4, speed=10, bitspersample=10))

    def watched(*arguments, **settings):
        speeds.append(settings.get("speed", 0))
        return encode(*arguments, **settings)

    monkeypatch.setattr(imagecodecs, "avif_encode", watched)
    halve(qfres, "in.avif", "out.avif")
    assert min(speeds) >= 6
