"""The image libraries change their habits inside qfres's own calls, and nowhere else."""

import logging
import struct
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from media.images.pictures import RAMP, Tag
from PIL import Image

from qfres_cli import resample_file
from qfres_cli.media.images.codecs import at_work
from qfres_cli.media.images.frame import Picture

# One directory, whose only tag is an Artist of 500 bytes that lie beyond the block's end.
DAMAGED_EXIF = b"Exif\0\0II*\0" + struct.pack("<IHHHIII", 8, 1, Tag.Artist, 2, 500, 26, 0)


def write_animation(name):
    second = Image.fromarray(RAMP[::-1])
    Image.fromarray(RAMP).save(name, save_all=True, append_images=[second])


def run_python(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


def test_importing_the_modules_changes_nothing():
    script = """
import logging, warnings
import imagecodecs, numpy
from PIL import Image, TiffImagePlugin

def state():
    handlers = [list(logging.getLogger(name).handlers) for name in ("PIL", "imagecodecs")]
    return list(warnings.filters), handlers, Image.MAX_IMAGE_PIXELS, Image._decompression_bomb_check

before = state()
from qfres_cli.media.images import exif, xmp
from qfres_cli.media.images.codecs import gif, pillow, png, webp
print(state() == before)"""
    assert run_python(script).stdout == "True\n"


@pytest.mark.parametrize("output", ["jpg", "tif"])
@pytest.mark.parametrize("source", ["jpg", "png", "webp"])
def test_damaged_exif_gives_no_python_warning(source, output):
    Image.fromarray(RAMP).save(f"in.{source}", exif=DAMAGED_EXIF)
    with warnings.catch_warnings(record=True, action="always") as caught:
        resample_file(f"in.{source}", f"out.{output}", discard=1, exact=True)
    assert [str(warning.message) for warning in caught] == []


def test_another_thread_still_gets_pillows_warnings():
    with warnings.catch_warnings(action="error"), at_work(Picture()), ThreadPoolExecutor() as pool:
        Image.Exif().load(DAMAGED_EXIF)
        elsewhere = pool.submit(Image.Exif().load, DAMAGED_EXIF)
        assert isinstance(elsewhere.exception(), UserWarning)


def test_a_run_leaves_no_filter_or_log_handler_behind():
    Image.fromarray(RAMP).save("in.jpg", exif=DAMAGED_EXIF)
    resample_file("in.jpg", "first.png", discard=1, exact=True)  # libraries add filters on import
    filters = list(warnings.filters)
    resample_file("in.jpg", "second.png", discard=1, exact=True)
    assert warnings.filters == filters
    assert logging.getLogger("PIL").handlers == []


def test_a_librarys_log_reaches_stderr_only_outside_a_codec():
    script = """
import logging
from qfres_cli.media.images.codecs import at_work
from qfres_cli.media.images.frame import Picture

with at_work(Picture()):
    logging.getLogger("imagecodecs").warning("inside")
logging.getLogger("imagecodecs").warning("outside")"""
    assert run_python(script).stderr == "outside\n"


@pytest.mark.parametrize("suffix", ["gif", "png", "webp", "avif"])
def test_pillows_bomb_guard_spares_qfres_and_stays_on_for_everyone_else(monkeypatch, suffix):
    name = f"in.{suffix}"
    write_animation(name)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    convert = Image.Image.tobytes
    elsewhere = []

    def watched(*arguments):
        with ThreadPoolExecutor() as pool:
            elsewhere.append(type(pool.submit(Image.open, name).exception()))
        return convert(*arguments)

    monkeypatch.setattr(Image.Image, "tobytes", watched)
    resample_file(name, f"out.{suffix}", discard=1, exact=True)
    assert set(elsewhere) == {Image.DecompressionBombError}
    with pytest.raises(Image.DecompressionBombError):
        Image.open(name)


def test_the_guard_is_lifted_when_a_codec_is_the_first_to_load_pillow():
    write_animation("in.png")
    script = """
from pathlib import Path
from qfres_cli.media.images.codecs import at_work, png
from qfres_cli.media.images.frame import Picture

picture = Picture()
with at_work(picture):
    from PIL import Image
    Image.MAX_IMAGE_PIXELS = 10
    print(len(list(png.read(Path("in.png").read_bytes(), picture))))"""
    assert run_python(script).stdout == "2\n"
