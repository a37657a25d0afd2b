"""The BMP files that Pillow alone reads or writes wrongly, or not at all."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from qfres_cli.media.formats.images import BMP
from qfres_cli.media.images.codecs import bmp
from qfres_cli.media.images.frame import Picture, plain_frame
from qfres_cli.media.images.metadata import Metadata

HEADER_SIZES = [12, 40, 52, 56, 64, 108, 124]
BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)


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


def write_with_header(pixels, header_bytes, masks=None, top_first=False):
    """`pixels` has shape (height, width, bytes of a pixel), and rows that need no padding."""
    height, width, pixel_bytes = pixels.shape
    bits = 8 * pixel_bytes
    if header_bytes == 12:
        header = struct.pack("<IHHHH", 12, width, height, 1, bits)
    else:
        signed_height = -height if top_first else height
        compression = 3 if masks else 0
        header = struct.pack("<IiiHHI20x", header_bytes, width, signed_height, 1, bits, compression)
        if masks:
            header += struct.pack("<4I", *masks)
        header = header.ljust(header_bytes, b"\0")
    rows = pixels if top_first else pixels[::-1]
    offset = 14 + len(header)
    file_header = b"BM" + struct.pack("<I4xI", offset + pixels.size, offset)
    Path("in.bmp").write_bytes(file_header + header + rows.tobytes())


def as_read(qfres):
    """The pixels of in.bmp, which `up --exact` repeats."""
    qfres("up", "in.bmp", "--exact", "-o", "out.png")
    return np.asarray(Image.open("out.png"))[::2, ::2]


def by_ffmpeg(name):
    with av.open(name) as file:
        return next(file.decode(video=0)).to_ndarray(format="rgba")


@pytest.fixture
def bgra(random):
    """No pixel is wholly clear, as such a pixel loses its colour."""
    return random.integers(1, 256, size=(6, 8, 4), dtype=np.uint8)


@pytest.mark.parametrize("header_bytes", HEADER_SIZES)
def test_the_fourth_byte_is_alpha_under_every_header(qfres, bgra, header_bytes):
    write_with_header(bgra, header_bytes)
    np.testing.assert_array_equal(as_read(qfres), bgra[..., [2, 1, 0, 3]])


@pytest.mark.parametrize("top_first", [False, True])
@pytest.mark.parametrize(("header_bytes", "masks"), [(40, None), (124, BGRA_MASKS)])
def test_alpha_is_read_as_ffmpeg_reads_it(qfres, bgra, header_bytes, masks, top_first):
    write_with_header(bgra, header_bytes, masks, top_first)
    np.testing.assert_array_equal(as_read(qfres), by_ffmpeg("in.bmp"))


@pytest.mark.parametrize(
    ("header_bytes", "masks"), [(12, None), (40, None), (124, None), (108, BGRA_MASKS)]
)
def test_an_alpha_that_is_all_0_is_no_alpha(qfres, bgra, header_bytes, masks):
    bgra[..., 3] = 0
    write_with_header(bgra, header_bytes, masks)
    np.testing.assert_array_equal(as_read(qfres), bgra[..., [2, 1, 0]])


def test_a_fourth_byte_that_is_all_255_adds_no_channel(qfres, bgra):
    bgra[..., 3] = 255
    write_with_header(bgra, 40)
    np.testing.assert_array_equal(as_read(qfres), bgra[..., [2, 1, 0]])


def test_a_fourth_byte_that_the_masks_leave_out_is_no_alpha(qfres, bgra):
    write_with_header(bgra, 108, masks=(0xFF0000, 0xFF00, 0xFF, 0))
    np.testing.assert_array_equal(as_read(qfres), bgra[..., [2, 1, 0]])


def test_the_one_bit_of_alpha_in_a_16_bit_pixel_is_read(qfres, bgra):
    pixels = bgra[..., :2]
    write_with_header(pixels, 124, masks=(0x7C00, 0x3E0, 0x1F, 0x8000))
    expected = np.where(pixels[..., 1] >= 0x80, 255, 0)
    np.testing.assert_array_equal(as_read(qfres)[..., 3], expected)


@pytest.mark.parametrize(("channels", "as_rgba"), [(2, [0, 0, 0, 1]), (4, [0, 1, 2, 3])])
def test_pillow_and_ffmpeg_read_the_alpha_that_is_written(bgra, channels, as_rgba):
    samples = bgra[:, :7, :channels]
    Path("out.bmp").write_bytes(bmp.encode([plain_frame(samples)], Picture(), BMP))
    np.testing.assert_array_equal(Image.open("out.bmp"), samples[..., as_rgba])
    np.testing.assert_array_equal(by_ffmpeg("out.bmp"), samples[..., as_rgba])


def test_a_file_with_alpha_keeps_its_dpi(bgra):
    frame = plain_frame(bgra, metadata=Metadata(dpi=(300, 150)))
    Path("out.bmp").write_bytes(bmp.encode([frame], Picture(), BMP))
    assert Image.open("out.bmp").info["dpi"] == pytest.approx((300, 150), abs=0.02)


def test_a_bmp_with_alpha_gives_a_bmp_with_alpha(qfres):
    pixels = np.zeros((8, 8, 4), np.uint8)
    pixels[:, 4:] = (200, 100, 50, 255)
    Image.fromarray(pixels).save("in.bmp")  # Pillow writes the alpha under a 40-byte header
    qfres("down", "in.bmp", "--exact", "-o", "out.bmp")
    np.testing.assert_array_equal(Image.open("out.bmp"), pixels[::2, ::2])
