"""Which of the pages in a TIFF are its images."""

import logging
from pathlib import Path

import numpy as np
import pytest
import tifffile
from media.images.pictures import RAMP, X, assert_halved, halve, warnings_of
from oracles import block_mean

STACK = np.arange(6 * 16 * 16, dtype="u2").reshape(3, 2, 16, 16)


@pytest.mark.parametrize("settings", [{"imagej": True}, {"imagej": True, "byteorder": ">"}, {}])
def test_a_stack_in_one_directory_is_read_whole(qfres, settings):
    tifffile.imwrite("in.tif", STACK, truncate=True, photometric="minisblack", **settings)
    assert warnings_of(qfres, "in.tif", "out.tif") == ""
    found = tifffile.imread("out.tif")
    assert found.shape == (3, 2, 8, 8)
    assert np.abs(found - block_mean(STACK, 0, 0, 1, 1)).max() <= 0.5


def test_a_cut_stack_says_what_is_missing(qfres):
    tifffile.imwrite("in.tif", STACK, truncate=True, imagej=True)
    Path("in.tif").write_bytes(Path("in.tif").read_bytes()[:-700])
    warnings = warnings_of(qfres, "in.tif", "out.tif")
    assert "only 4 of the stack's 6 images" in warnings
    assert "axes and calibration" in warnings
    assert "<" not in warnings
    assert tifffile.imread("out.tif").shape == (4, 8, 8)


def test_a_volume_is_read_plane_by_plane(qfres):
    volume = STACK.reshape(6, 16, 16)
    tifffile.imwrite("in.tif", volume, volumetric=True, tile=(2, 16, 16), photometric="minisblack")
    halve(qfres, "in.tif", "out.tif")
    assert np.abs(tifffile.imread("out.tif") - block_mean(volume, 0, 1, 1)).max() <= 0.5


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("sensor", ["cfa", "linear_raw"])
def test_a_raw_files_preview_is_not_taken_for_the_picture(qfres, sensor, flag):
    with tifffile.TiffWriter("in.nef") as file:
        file.write(RAMP[:6, :8], subifds=1, subfiletype=flag, metadata=None)
        file.write((X if sensor == "cfa" else RAMP).astype("u2"), photometric=sensor, metadata=None)
    assert "camera raw file" in qfres.refusal("down", "in.nef")


@pytest.mark.parametrize("start", [b"IIRO", b"IIU\0", b"FUJIFILMCCD-RAW ", b"\0\0\0\x18ftypcrx "])
def test_raw_files_of_other_shapes_are_refused_by_name(qfres, start):
    Path("photo").write_bytes(start + bytes(99))
    assert "camera raw file" in qfres.refusal("down", "photo")


def test_an_image_under_its_preview_is_found_and_overviews_are_named(qfres):
    with tifffile.TiffWriter("in.tif") as file:
        file.write(RAMP[::4, ::4], subifds=1, subfiletype=1, metadata=None)
        file.write(RAMP, metadata=None)
    assert "previews, overviews" in warnings_of(qfres, "in.tif", "out.tif")
    assert_halved(tifffile.imread("out.tif"), RAMP)


def write_with_a_broken_chain():
    """The second page points at a third that lies beyond the end of the file."""
    with tifffile.TiffWriter("in.tif") as file:
        for _ in range(3):
            file.write(RAMP, metadata=None)
    with tifffile.TiffFile("in.tif") as file:
        third_page = file.pages[2].offset
    Path("in.tif").write_bytes(Path("in.tif").read_bytes()[:third_page])


def test_pages_that_tifffile_loses_give_a_warning(qfres):
    write_with_a_broken_chain()
    assert "pages or tags may be missing" in warnings_of(qfres, "in.tif", "out.tif")
    assert tifffile.imread("out.tif").shape == (2, 12, 20, 3)


def test_nothing_listens_to_tifffiles_log_once_the_file_is_read(qfres):
    write_with_a_broken_chain()
    halve(qfres, "in.tif", "out.tif")
    handlers = logging.getLogger("tifffile").handlers
    assert all(isinstance(handler, logging.NullHandler) for handler in handlers)


def write_with_false_tags(tags, **layout):
    """16 by 16 samples in one compressed strip or tile, under tags that say otherwise."""
    tifffile.imwrite("in.tif", STACK[0, 0], compression="zlib", metadata=None, **layout)
    with tifffile.TiffFile("in.tif", mode="r+b") as file:
        for name, value in tags.items():
            file.pages[0].tags[name].overwrite(value, dtype="I")


@pytest.mark.parametrize(
    ("tags", "layout"),
    [
        ({"ImageLength": 2**21}, {"rowsperstrip": 16}),
        ({"ImageLength": 2**21}, {"tile": (16, 16)}),
        ({"ImageWidth": 2**21}, {"tile": (16, 16)}),
    ],
)
def test_a_huge_page_that_lists_few_of_its_strips_or_tiles_is_refused(qfres, tags, layout):
    write_with_false_tags(tags, **layout)
    assert "most are missing" in qfres.refusal("down", "in.tif")


def test_a_small_page_that_lacks_strips_is_read_with_a_warning(qfres):
    write_with_false_tags({"ImageLength": 64}, rowsperstrip=16)
    assert "damaged" in warnings_of(qfres, "in.tif", "out.tif")
    assert_halved(tifffile.imread("out.tif"), np.pad(STACK[0, 0], [(0, 48), (0, 0)]))


def test_the_empty_tiles_of_a_sparse_page_are_not_missing(qfres, monkeypatch):
    monkeypatch.setattr("qfres_cli.media.images.codecs.tiff.reading._MAX_MADE_UP_PIXELS", 0)
    tiles = iter([STACK[0, 0], None, None, None])
    tifffile.imwrite("in.tif", tiles, shape=(64, 16), dtype="u2", tile=(16, 16))
    assert warnings_of(qfres, "in.tif", "out.tif") == ""
    assert_halved(tifffile.imread("out.tif"), np.pad(STACK[0, 0], [(0, 48), (0, 0)]))
