"""Opening images: their sizes, their limits, and damage."""

import struct
import subprocess
import sys
import tracemalloc
import zlib
from fractions import Fraction
from pathlib import Path

import numpy as np
import png
import pytest
import tifffile
from media.images.pictures import RAMP, Tag, assert_halved, deep, resize
from oracles import read_png
from PIL import Image

from qfres_cli import media
from qfres_cli.core.geometry import Geometry
from qfres_cli.errors import UsageError


@pytest.mark.parametrize(
    "suffix", ["png", "jpg", "tif", "webp", "avif", "gif", "bmp", "ppm", "jp2"]
)
def test_dimensions_are_upright_and_need_no_samples(monkeypatch, suffix):
    exif = Image.Exif()
    exif[Tag.Orientation] = 6
    path = Path(f"in.{suffix}")
    Image.fromarray(RAMP).save(path, exif=exif)
    upright = (24, 40) if suffix in ("gif", "bmp", "ppm", "jp2") else (40, 24)
    assert media.read_source(path).dimensions.lengths == upright
    monkeypatch.setattr("qfres_cli.media.images.open_frames", None)
    assert media.InputFile(path).dimensions.lengths == upright


def test_sizing_sees_the_upright_first_page_and_its_error_passes_unchanged():
    tifffile.imwrite("in.tif", RAMP, extratags=[(Tag.Orientation, "H", 1, 6, False)])
    tifffile.imwrite("in.tif", RAMP[:5], append=True)
    sizes = []
    refusal = UsageError("--size needs a width")

    def sizing(dimensions):
        sizes.append(dimensions.lengths)
        raise refusal

    with pytest.raises(UsageError) as raised:
        media.InputFile(Path("in.tif")).open_transfer(
            media.formats.by_suffix(Path("out.tif")), sizing
        )
    assert sizes == [(40, 24)]
    assert raised.value is refusal


@pytest.mark.parametrize("suffix", ["png", "gif", "tif"])
def test_each_frame_counts_once_against_the_limit(qfres, monkeypatch, suffix):
    first, second = (Image.new("RGB", (10, 8), colour) for colour in ("red", "blue"))
    first.save(f"in.{suffix}", save_all=True, append_images=[second])
    monkeypatch.setattr("qfres_cli.core.limits.MAX_PIXELS", 160)
    qfres("down", f"in.{suffix}")
    assert "the output has" in qfres.refusal("up", f"in.{suffix}")
    monkeypatch.setattr("qfres_cli.core.limits.MAX_PIXELS", 159)
    assert "the image has" in qfres.refusal("down", f"in.{suffix}", "-o", "other.tif")


@pytest.mark.parametrize(("suffix", "output"), [("tif", "tif"), ("png", "tif"), ("tif", "webp")])
def test_frames_that_are_not_kept_are_decoded_again(qfres, random, monkeypatch, suffix, output):
    first, *rest = map(Image.fromarray, random.integers(256, size=(4, 8, 8), dtype=np.uint8))
    first.save(f"in.{suffix}", save_all=True, append_images=rest)
    words = ("down", f"in.{suffix}", "--seed", 1, "--offset", "global", "--budget", 9999, "-o")
    qfres(*words, f"kept.{output}")
    monkeypatch.setattr("qfres_cli.media.images.reading.KEPT_BYTES", 0)
    qfres(*words, f"again.{output}")
    assert Path(f"again.{output}").read_bytes() == Path(f"kept.{output}").read_bytes()


def test_a_stack_is_never_held_whole(monkeypatch):
    monkeypatch.setattr("qfres_cli.media.images.reading.KEPT_BYTES", 0)
    stack = np.zeros((40, 256, 256), np.uint16)
    tifffile.imwrite("in.tif", stack, imagej=True)
    resize("in.tif", "warm.npy", 2, 2)  # loads the modules
    same = Geometry((Fraction(1), Fraction(1)))
    tracemalloc.start()
    transfer = media.InputFile(Path("in.tif")).open_transfer(
        media.formats.by_suffix(Path("out.tif")), lambda dimensions: same
    )
    with transfer.writing(Path("out.tif")) as store:
        for part, signal in enumerate(transfer.source.signals):
            store(part, next(signal.strips()).astype(float))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < stack.nbytes / 2
    assert tifffile.imread("out.tif").shape == stack.shape


def test_only_plain_integer_samples_have_integer_bits(random):
    images = {8: RAMP, 16: deep(random, 3), None: deep(random, 4)}  # the last is premultiplied
    for bits, samples in [*images.items(), (None, RAMP / 255)]:
        tifffile.imwrite("in.tif", samples, photometric="rgb")
        assert media.read_source(Path("in.tif")).integer_bits == bits
    Path("in.pgm").write_bytes(b"P5 1 1 100 \5")
    assert media.read_source(Path("in.pgm")).integer_bits is None


def test_sweep_and_circuit_take_pages_of_several_sizes(qfres):
    tifffile.imwrite("in.tif", RAMP[:16, :16, 0], metadata=None)
    tifffile.imwrite("in.tif", RAMP[:8, :4], append=True, metadata=None)
    assert qfres("sweep", "down", "in.tif", "--budget", 100).stdout
    assert qfres("circuit", "down", "in.tif").stdout


@pytest.mark.parametrize("suffix", ["jpg", "png"])
def test_a_plain_file_loads_no_other_formats_library(suffix):
    Image.fromarray(RAMP).save(f"in.{suffix}")
    script = f"""
import sys
from qfres_cli.cli import app
app(["down", "in.{suffix}"], standalone_mode=False)
print(sorted({{"PIL", "tifffile", "pillow_heif", "av", "netpbmfile"}} & sys.modules.keys()))"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.splitlines()[-1] == "[]"


@pytest.mark.parametrize("name", ["in.jpg", "in"])
def test_a_file_is_known_by_its_content(qfres, name):
    Image.fromarray(RAMP).save(name, "PNG")
    qfres("down", name, "--exact")
    assert_halved(read_png("in.down1.png")[0], RAMP)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "gif", "bmp", "avif", "ppm"])
def test_a_file_that_is_cut_short_is_refused(qfres, random, suffix):
    Image.fromarray(random.integers(256, size=(64, 64, 3), dtype=np.uint8)).save(f"in.{suffix}")
    content = Path(f"in.{suffix}").read_bytes()
    for length in (20, len(content) // 2):
        Path(f"in.{suffix}").write_bytes(content[:length])
        assert "export it" in qfres.refusal("down", f"in.{suffix}")


def test_a_page_with_no_pixels_is_refused(qfres):
    tifffile.imwrite("in.tif", RAMP[..., 0], metadata=None)
    with tifffile.TiffFile("in.tif", mode="r+b") as file:
        file.pages[0].tags["ImageWidth"].overwrite(0)
    assert "export it" in qfres.refusal("down", "in.tif")


@pytest.mark.parametrize(("side", "limit"), [(100_000, "1,100"), (30_000, "of memory")])
def test_a_huge_header_is_refused_before_the_memory_is_taken(qfres, side, limit):
    with open("in.png", "wb") as file:
        header = struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0)
        png.write_chunks(file, [(b"IHDR", header), (b"IDAT", zlib.compress(b"")), (b"IEND", b"")])
    process = qfres.process("down", "in.png", shell_setup="ulimit -v 1000000")
    assert limit in process.communicate()[1]
    assert process.returncode == 1
