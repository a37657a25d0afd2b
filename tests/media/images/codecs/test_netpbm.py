"""The Netpbm formats."""

from pathlib import Path

import numpy as np
import pytest
from media.images.pictures import X, assert_halved, deep, halve, warnings_of
from oracles import write_png
from PIL import Image


def test_pbm_is_written_with_one_for_black(qfres):
    Image.fromarray(np.where(X[:4, :20] < 6, 200, 40).astype("u1")).save("in.png")
    assert "scaled to 1-bit" in warnings_of(qfres, "in.png", "out.pbm")
    assert Path("out.pbm").read_bytes() == b"P4\n10 2\n" + bytes([0b00011111, 0b11000000]) * 2


def test_pbm_becomes_pgm(qfres):
    Path("in.pbm").write_bytes(b"P4\n10 2\n" + bytes([0b00011111, 0b11000000]) * 2)
    qfres("down", "in.pbm", "--exact")
    assert_halved(Image.open("in.down1.pgm"), 255 * (X[:2, :10] < 3))


@pytest.mark.parametrize(("channels", "kind"), [(2, b"GRAYSCALE_ALPHA"), (4, b"RGB_ALPHA")])
def test_pam_is_written_with_alpha_at_16_bits(qfres, random, channels, kind):
    samples = deep(random, channels)
    write_png("in.png", samples)
    halve(qfres, "in.png", "out.pam")
    header, body = Path("out.pam").read_bytes().split(b"ENDHDR\n")
    fields = dict(line.split() for line in header.splitlines()[1:])
    sizes = {b"WIDTH": b"5", b"HEIGHT": b"3", b"DEPTH": b"%d" % channels}
    assert fields == sizes | {b"MAXVAL": b"65535", b"TUPLTYPE": kind}
    assert_halved(np.frombuffer(body, ">u2"), samples)


def test_a_second_image_in_the_file_is_named(qfres):
    Path("in.pgm").write_bytes(b"P5 20 2 255 " + b"a" * 40 + b"P5 2 2 255 bbbb")
    assert "15 bytes after the picture" in warnings_of(qfres, "in.pgm", "out.pgm")


@pytest.mark.parametrize("peak", [1023, 65535])
def test_a_deep_ppm_keeps_its_maximum(qfres, random, peak):
    samples = deep(random, 3) % peak
    Path("in.ppm").write_bytes(b"P6\n# note\n9 6\n%d\n" % peak + samples.astype(">u2").tobytes())
    halve(qfres, "in.ppm", "out.ppm")
    content = Path("out.ppm").read_bytes()
    assert content[:-90].split() == [b"P6", b"5", b"3", b"%d" % peak]
    assert_halved(np.frombuffer(content[-90:], ">u2"), samples)
