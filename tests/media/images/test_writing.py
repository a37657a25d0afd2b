"""What each output keeps of the samples and frames."""

from inspect import signature
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from media.images.pictures import RAMP, X, area_means, assert_halved, deep, halve, resize
from oracles import block_mean, read_png, repeated
from PIL import Image, ImageSequence

from qfres_cli.media.formats.images import FORMATS
from qfres_cli.media.images.codecs import Codec, codec_for

STRIPES = X % 3 == 0


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "ppm", "jp2", "jxl"])
def test_one_axis_may_shrink_while_the_other_grows(suffix):
    Image.fromarray(RAMP).save("in.png")
    resize("in.png", f"out.{suffix}", 7, 55)
    found = imagecodecs.imread(f"out.{suffix}") if suffix == "jxl" else Image.open(f"out.{suffix}")
    assert np.abs(found - area_means(RAMP, (7, 55))).max() <= 0.5 + 1e-9


def test_an_encoders_own_words_are_not_shown(qfres, monkeypatch):
    def refuse(*arguments, **settings):
        raise ValueError("invalid shape <object at 0x7f>")

    Image.fromarray(RAMP).save("in.png")
    monkeypatch.setattr(imagecodecs, "png_encode", refuse)
    assert qfres.refusal("down", "in.png").endswith("size or metadata: write .tif with -o")


@pytest.mark.parametrize("mode", ["L", "RGB"])
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "gif", "bmp", "avif", "pnm"])
def test_each_format_goes_through_itself(qfres, suffix, mode):
    Image.fromarray(RAMP).convert(mode).save(f"in.{suffix}")
    report = qfres.report("down", f"in.{suffix}", "--exact")
    before, after = (Image.open(f"in{tag}.{suffix}") for tag in ("", ".down1"))
    lossy = suffix in ("jpg", "webp", "gif", "avif")
    assert (after.format, report["output"]["lossy"]) == (before.format, lossy)
    errors = after.convert("RGB") - block_mean(before.convert("RGB"), 1, 1)
    assert np.abs(errors).mean() <= (4 if lossy else 0.5)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "gif", "bmp", "avif", "pnm"])
def test_the_summary_mentions_the_codec_only_if_it_is_lossy(qfres, suffix):
    Image.fromarray(RAMP).save(f"in.{suffix}")
    lossy = suffix in ("jpg", "webp", "gif", "avif")
    assert ("codec" in qfres("down", f"in.{suffix}").stdout) == lossy


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
def test_one_bit_stays_so_while_it_is_black_and_white(qfres, suffix):
    Image.fromarray(STRIPES).save(f"in.{suffix}")
    qfres("up", f"in.{suffix}", "--exact")
    assert Image.open(f"in.up1.{suffix}").mode == "1"
    np.testing.assert_array_equal(Image.open(f"in.up1.{suffix}"), repeated(STRIPES, 1, 1))


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
def test_one_bit_becomes_grey_to_hold_its_means(qfres, suffix):
    Image.fromarray(STRIPES).save(f"in.{suffix}")
    assert "8-bit grey" in halve(qfres, f"in.{suffix}", f"out.{suffix}")["warnings"][0]
    assert_halved(Image.open(f"out.{suffix}"), STRIPES * 255)


@pytest.mark.parametrize("output", ["gif", "png", "webp", "avif"])
@pytest.mark.parametrize("source", ["gif", "png", "webp"])
def test_animations_keep_frames_timing_and_loops(qfres, source, output):
    colours = [(90, 90, 90), (250, 10, 10), (10, 10, 250)]
    first, *rest = (Image.new("RGB", (10, 8), colour) for colour in colours)
    timing = {"duration": [50, 120, 300], "loop": 3, "lossless": True}
    first.save(f"in.{source}", save_all=True, append_images=rest, **timing)
    report = halve(qfres, f"in.{source}", f"out.{output}")
    found = Image.open(f"out.{output}")
    if output == "avif":
        assert "loop count" in report["warnings"][0]
    else:
        assert found.info["loop"] == 3
    frames = [
        (np.asarray(f.convert("RGB")), f.info["duration"]) for f in ImageSequence.Iterator(found)
    ]
    assert [milliseconds for _, milliseconds in frames] == [50, 120, 300]
    np.testing.assert_allclose([frame[3, 4] for frame, _ in frames], colours, atol=3)


def write_unlike_pages(random):
    pages = [RAMP, deep(random, 1)[..., 0], RAMP[:5, :3, 0]]
    for page in pages:
        tifffile.imwrite("in.tif", page, append=True, metadata=None)
    return pages


def test_pages_may_differ_in_size_and_depth(qfres, random):
    pages = write_unlike_pages(random)
    halve(qfres, "in.tif", "out.tif")
    for number, page in enumerate(pages):
        assert_halved(tifffile.imread("out.tif", key=number), page)


def test_a_format_for_one_image_warns_of_the_other_pages(qfres, random):
    write_unlike_pages(random)
    assert "only the first of 3" in halve(qfres, "in.tif", "out.jpg")["warnings"][0]


def test_pages_that_differ_are_refused_as_an_animation(qfres, random):
    write_unlike_pages(random)
    assert "differ in shape" in qfres.refusal("down", "in.tif", "-o", "out.gif")


def test_a_budget_covers_all_pages(qfres, random):
    write_unlike_pages(random)
    assert qfres.report("down", "in.tif", "--budget", 999)["shots"]["total"] <= 999


def test_a_side_too_long_for_the_format_is_refused(qfres):
    Image.new("RGB", (8192, 1)).save("wide.webp")
    assert "16383 pixels a side: write .png" in qfres.refusal("up", "wide.webp", "--dry-run")


@pytest.mark.parametrize("row", FORMATS, ids=lambda row: row.name)
def test_a_codec_has_the_functions_that_its_row_promises(row):
    codec = codec_for(row)
    names = ["read_pages", "page_writer"] if row.page_by_page else ["read", "encode"]
    for name in names:
        _, *promised = signature(getattr(Codec, name)).parameters
        assert list(signature(getattr(codec, name)).parameters)[: len(promised)] == promised


@pytest.mark.parametrize(
    ("source", "suffix"),
    [("png", suffix) for suffix in ("jpg", "webp", "gif", "avif", "heic", "jxl")]
    + [("webp", "webp"), ("tif", "jpg"), ("ppm", "avif")],
)
def test_quality_trades_size_for_error(qfres, random, source, suffix):
    samples = (RAMP * 0.7 + random.integers(70, size=RAMP.shape)).astype("u1")
    image = Image.fromarray(samples).convert("CMYK" if source == "tif" else "RGB")
    image.save(f"in.{source}", lossless=True)
    if source == "ppm":
        ten_bit = (samples * np.uint16(4)).astype(">u2")
        Path("in.ppm").write_bytes(b"P6 40 24 1023 " + ten_bit.tobytes())
    sizes = []
    errors = []
    for quality in (1, 50, 100):
        output = Path(f"{quality}.{suffix}")
        report = qfres.report("up", f"in.{source}", "--exact", "--quality", quality, "-o", output)
        assert (report["warnings"], report["output"]["lossy"]) == ([], True)
        qfres("down", output, "--exact", "-o", f"{quality}.png")
        found = read_png(f"{quality}.png")[0] / (2**16 / 256 if source == "ppm" else 1)
        sizes.append(output.stat().st_size)
        errors.append(np.abs(found[..., :3] - samples).mean())
    assert sizes[0] < sizes[1] < sizes[2]
    assert errors[0] > errors[1] > errors[2]


def test_quality_is_said_not_to_apply_to_a_lossless_format(qfres):
    Image.fromarray(RAMP).save("in.png")
    assert "--quality" in qfres.warnings("down", "in.png", "--quality", 50)
