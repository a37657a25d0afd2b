"""BMP files that only the spare decoder takes."""

import struct
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


def write(pixels, claimed_height, masks=(0xF00, 0xF0, 0xF)):
    """16 bits a pixel. A negative height means that the top row comes first."""
    header = struct.pack("<IiiHHI20x", 40, pixels.shape[1], claimed_height, 1, 16, 3)
    padded = np.pad(pixels, [(0, 0), (0, pixels.shape[1] % 2)])
    body = header + struct.pack("<3I", *masks) + padded.astype("<u2").tobytes()
    Path("in.bmp").write_bytes(b"BM" + struct.pack("<I4xI", 14 + len(body), 66) + body)


@pytest.mark.parametrize("direction", [1, -1])
def test_rare_bit_masks_are_read(qfres, random, direction):
    colours = random.integers(16, size=(6, 7, 3))
    write(colours[::-direction] @ [256, 16, 1], 6 * direction)
    qfres("up", "in.bmp", "--exact", "-o", "out.png")
    np.testing.assert_array_equal(np.asarray(Image.open("out.png"))[::2, ::2], colours * 17)


@pytest.mark.parametrize("damage", [(262_144,), (6, (0xF00, 0, 0xF))])
def test_a_damaged_header_is_refused(qfres, damage):
    write(np.zeros((6, 128)), *damage)
    assert "cannot be decoded" in qfres.refusal("down", "in.bmp")
