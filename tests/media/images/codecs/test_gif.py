"""GIF: its palettes, and transparency and damage in an animation."""

import struct
from pathlib import Path

import numpy as np
import pytest
from media.images.pictures import X, Y, assert_halved, halve, warnings_of
from oracles import repeated
from PIL import Image, ImageDraw, ImageSequence


def write_gif(*frames):
    """Each frame is 8 by 4 indices into red and blue, with its disposal and transparent index."""
    content = b"GIF89a\x08\0\4\0\x80\0\0\xff\0\0\0\0\xff"
    for indices, disposal, clear in frames:
        flags = disposal << 2 | (clear is not None)
        codes = bytes(code for index in indices.ravel() for code in (128, index)) + b"\x81"
        content += struct.pack("<3sBHBx", b"\x21\xf9\4", flags, 20, clear or 0)
        content += b"\x2c\0\0\0\0\x08\0\4\0\0\7" + bytes([len(codes)]) + codes + b"\0"
    Path("in.gif").write_bytes(content + b";")


RED = np.zeros((4, 8), int)
HALVES = np.where(X[:4, :8] < 4, 1, 0)


@pytest.mark.parametrize("output", ["gif", "png"])
@pytest.mark.parametrize("disposal", [2, 3])
def test_transparency_may_begin_after_an_opaque_frame(qfres, disposal, output):
    write_gif((RED, disposal, None), (HALVES, 2, 0), (1 - HALVES, 2, 0))
    halve(qfres, "in.gif", "out.npy")
    expected = [RED + 255, 255 * HALVES, 255 - 255 * HALVES]
    for found, alpha in zip(np.load("out.npy"), expected, strict=True):
        assert_halved(found[..., 3], alpha)
    halve(qfres, "in.gif", f"out.{output}")
    halve(qfres, f"out.{output}", "again.npy")
    assert np.load("again.npy")[:, 0, :, 3].round().tolist() == [[255, 255], [255, 0], [0, 255]]
    shown = [frame.convert("RGBA") for frame in ImageSequence.Iterator(Image.open(f"out.{output}"))]
    corners = [[frame.getpixel((x, 0))[3] for x in (0, 3)] for frame in shown]
    assert corners == [[255, 255], [255, 0], [0, 255]]


def test_transparency_that_only_spares_pixels_adds_no_alpha(qfres):
    write_gif((RED, 1, None), (HALVES, 3, 0), (1 - HALVES, 1, 0))
    halve(qfres, "in.gif", "out.npy")
    assert np.load("out.npy")[2, 0, ::3].round().tolist() == [[255, 0, 0], [0, 0, 255]]


def test_the_whole_frames_of_a_cut_animation_are_read(qfres):
    write_gif((RED, 1, None), (HALVES, 1, None), (1 - HALVES, 1, None))
    Path("in.gif").write_bytes(Path("in.gif").read_bytes()[:-30])
    assert "only its first 2 frames" in warnings_of(qfres, "in.gif", "out.gif")


def test_a_transparent_gif_leaves_no_trail_and_plays_once(qfres):
    frames = [Image.new("RGBA", (12, 4)) for _ in range(3)]
    for number, frame in enumerate(frames):
        frame.paste((200, 0, 0, 255), (4 * number, 0, 4 * number + 4, 4))
    frames[0].save("in.gif", save_all=True, append_images=frames[1:], disposal=2)
    warnings = halve(qfres, "in.gif", "out.gif")["warnings"]
    assert [text for text in warnings if "the file is larger" not in text] == []
    assert "loop" not in Image.open("out.gif").info
    for found, frame in zip(ImageSequence.Iterator(Image.open("out.gif")), frames, strict=True):
        assert_halved(found.convert("RGBA").getchannel("A"), frame.getchannel("A"))


def test_a_profile_is_named(qfres):
    write_gif((RED, 0, None))
    Path("in.gif").write_bytes(Path("in.gif").read_bytes()[:-1] + b"\x21\xff\x0bICCRGBG1012\1a\0;")
    assert warnings_of(qfres, "in.gif", "out.gif").endswith(": ICC profile")


def page_of_text(background):
    page = Image.new("RGBA", (150, 90), background)
    page.paste((235, 235, 240, 255), (0, 0, 100, 90))
    page.paste((30, 40, 70, 255), (0, 0, 100, 10))
    for top in range(12, 80, 12):
        ImageDraw.Draw(page).text((2, top), "words that stay", (0, 0, 0, 255))
    return page


def frames_in(name):
    return np.stack([frame.convert("RGBA") for frame in ImageSequence.Iterator(Image.open(name))])


def test_a_small_area_keeps_its_colour(qfres, random):
    samples = (random.random((90, 150, 3)) * [60, 250, 250]).astype("u1")
    samples[40:44, 40:44] = 220, 30, 30
    Image.fromarray(samples).save("in.png")
    halve(qfres, "in.png", "out.gif")
    assert np.abs(frames_in("out.gif")[0, 20, 20, :3] - [220.0, 30, 30]).max() <= 2


@pytest.mark.parametrize("method", [(), ("--method", "cosine")])
@pytest.mark.parametrize("background", [(235, 235, 240, 255), (0, 0, 0, 0)])
def test_still_areas_stay_still_under_shot_noise(qfres, background, method):
    frames = [page_of_text(background) for _ in range(6)]
    for number, frame in enumerate(frames):
        frame.paste((140, 30, 30, 255), (130, 12 * number, 142, 12 * number + 12))
    frames[0].save("in.png", save_all=True, append_images=frames[1:])
    qfres("resize", "in.png", "--scale", "5/6", *method, "--seed", 1, "-o", "out.gif")
    found = frames_in("out.gif").astype(int)
    assert (found[1:, :, :70] != found[:-1, :, :70]).any(axis=3).mean() < 0.001
    for number, frame in enumerate(found):
        column = frame[5:60:10, 113]
        assert np.abs(column[number] - [140, 30, 30, 255]).max() < 15
        others = np.delete(column, number, axis=0)
        assert np.abs(others - background)[:, 0 if background[3] else 3].max() < 15


def test_an_animation_with_a_full_palette_or_a_slow_fade_stays_exact(qfres, random):
    palette = random.integers(250, size=(256, 3), dtype="u1")
    indices = (X + 40 * Y) % 256
    frames = [palette[indices], palette[np.where(Y < 12, indices, 255 - indices)]]
    frames += [frames[1] + step for step in (1, 2)]
    first, *rest = map(Image.fromarray, frames)
    first.save("in.png", save_all=True, append_images=rest)
    qfres("up", "in.png", "--exact", "-o", "out.gif")
    np.testing.assert_array_equal(frames_in("out.gif")[..., :3], repeated(frames, 0, 1, 1))
