"""What other resizers lose, each on a small file made here."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import png
import pytest
import tifffile
from oracles import block_mean, read_png, repeated, write_png
from PIL import ExifTags, Image, ImageCms, ImageOps, ImageSequence, PngImagePlugin

Tag = ExifTags.Base
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
Y, X = np.mgrid[:24, :40]
RAMP = np.dstack([X * 6, Y * 10, 255 - X * 3 - Y * 4]).astype(np.uint8)


def halve(qfres, source, output):
    return qfres.report("down", source, "--exact", "-o", output)


def assert_halved(found, original, within=0.5):
    expected = block_mean(original, 1, 1)
    assert (
        np.abs(np.asarray(found, float).reshape(expected.shape) - expected).max() <= within + 1e-6
    )


def deep(random, channels):
    samples = random.integers(2**16, size=(6, 9, channels), dtype=np.uint16)
    if channels in (2, 4):
        samples[..., -1] = 40_000
    return samples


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
    assert ("codec" in qfres("down", f"in.{suffix}").stdout) == lossy


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_16_bit_png(qfres, random, channels):
    write_png("in.png", samples := deep(random, channels))
    assert halve(qfres, "in.png", "out.png")["error"]["full_scale"] == 65535
    found, depth = read_png("out.png")
    assert depth == 16
    assert_halved(found, samples)


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize("channels", [2, 3, 4])
def test_16_bit_tiff(qfres, random, channels, planar):
    samples = deep(random, channels)
    stored = np.moveaxis(samples, -1, 0) if planar == "separate" else samples
    colour = {"photometric": "rgb" if channels > 2 else "minisblack", "planarconfig": planar}
    tifffile.imwrite("in.tif", stored, extrasamples=["unassalpha"] * (channels != 3), **colour)
    halve(qfres, "in.tif", "out.tif")
    assert_halved(imagecodecs.tiff_decode(Path("out.tif").read_bytes()), samples)


@pytest.mark.parametrize("peak", [1023, 65535])
def test_deep_ppm(qfres, random, peak):
    samples = deep(random, 3) % peak
    Path("in.ppm").write_bytes(b"P6\n# note\n9 6\n%d\n" % peak + samples.astype(">u2").tobytes())
    halve(qfres, "in.ppm", "out.ppm")
    content = Path("out.ppm").read_bytes()
    assert content[:-90].split() == [b"P6", b"5", b"3", b"%d" % peak]
    assert_halved(np.frombuffer(content[-90:], ">u2"), samples)


def test_deep_avif(qfres, random):
    samples = deep(random, 3) >> 6
    Path("in.avif").write_bytes(imagecodecs.avif_encode(samples, level=100, bitspersample=10))
    halve(qfres, "in.avif", "out.npy")
    assert_halved(np.load("out.npy"), samples, within=0)
    halve(qfres, "in.avif", "out.avif")
    assert imagecodecs.avif_decode(Path("out.avif").read_bytes()).max() > 255


@pytest.mark.parametrize("dtype", ["i1", "i2", "u4", "i4", "f2", "f4", "f8"])
def test_tiff_keeps_its_sample_type(qfres, random, dtype):
    samples = (random.normal(size=(7, 6)) * 20 + (100 if dtype == "u4" else 0)).astype(dtype)
    tifffile.imwrite("in.tif", samples)
    assert halve(qfres, "in.tif", "out.tif")["warnings"] == []
    assert tifffile.imread("out.tif").dtype == dtype
    assert_halved(tifffile.imread("out.tif"), samples, 0.02 if dtype[0] == "f" else 0.5)


def test_float_images(qfres):
    Image.fromarray(samples := (RAMP[..., 1] / 255).astype(np.float32)).save("in.pfm")
    assert halve(qfres, "in.pfm", "out.pfm")["error"]["full_scale"] == pytest.approx(230 / 255)
    assert_halved(Image.open("out.pfm"), samples, within=0)
    assert "floats from 0 to 1" in halve(qfres, "in.pfm", "out.png")["warnings"][0]
    assert_halved(Image.open("out.png"), samples * 65535.0, within=0.51)
    tifffile.imwrite("nan.tif", samples * np.nan)
    assert "NaN" in qfres.refusal("down", "nan.tif")


@pytest.mark.parametrize("suffix", ["webp", "gif", "avif", "jpg", "bmp"])
def test_16_bit_grey_is_scaled_where_it_cannot_stay(qfres, suffix):
    tifffile.imwrite("in.tif", (RAMP[..., 0] * np.uint16(257)), byteorder=">")
    report = halve(qfres, "in.tif", f"out.{suffix}")
    assert "scaled to 8-bit" in report["warnings"][0]
    assert_halved(Image.open(f"out.{suffix}").convert("L"), RAMP[..., 0], within=4)


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
def test_one_bit_stays_so_until_it_turns_grey(qfres, suffix):
    Image.fromarray(bits := X % 3 == 0).save(f"in.{suffix}")
    qfres("up", f"in.{suffix}", "--exact")
    assert Image.open(f"in.up1.{suffix}").mode == "1"
    np.testing.assert_array_equal(Image.open(f"in.up1.{suffix}"), repeated(bits, 1, 1))
    assert "8-bit grey" in halve(qfres, f"in.{suffix}", f"out.{suffix}")["warnings"][0]
    assert_halved(Image.open(f"out.{suffix}"), bits * 255)


@pytest.mark.parametrize(("depth", "key"), [(4, 5), (16, 65535)])
def test_a_transparent_grey_level(qfres, depth, key):
    samples = np.where(X < 20, key, 3)[..., None]
    write_png("in.png", samples, bitdepth=depth, transparent=key)
    halve(qfres, "in.png", "out.png")
    found, bits = read_png("out.png")
    assert_halved(found[..., 1], (X >= 20) * (2**bits - 1))


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_hidden_colour_does_not_bleed(qfres, suffix):
    pixels = np.where((X % 2)[..., None], [0, 0, 200, 255], [255, 0, 0, 0]).astype(np.uint8)
    Image.fromarray(pixels).save(f"in.{suffix}")
    halve(qfres, f"in.{suffix}", f"out.{suffix}")
    assert np.abs(np.asarray(Image.open(f"out.{suffix}")) - [0, 0, 200, 127.5]).max() <= 0.5


def test_an_opaque_image_stays_opaque(qfres):
    Image.fromarray(RAMP).convert("RGBA").save("in.png")
    qfres("down", "in.png", "--offset", "global", "--shots", 10)
    assert Image.open("in.down1.png").getchannel("A").getextrema() == (255, 255)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "webp", "avif", "tif", "png"])
def test_the_output_is_upright_with_no_stale_tag(qfres, suffix, orientation):
    exif = Image.Exif()
    exif[Tag.Orientation], exif[Tag.Artist] = orientation, "someone"
    Image.fromarray(RAMP).save(f"in.{suffix}", exif=exif)
    upright = ImageOps.exif_transpose(Image.open(io.BytesIO(Path(f"in.{suffix}").read_bytes())))
    halve(qfres, f"in.{suffix}", "out.png")
    assert_halved(Image.open("out.png"), upright)
    halve(qfres, f"in.{suffix}", f"out.{suffix}")
    kept = Image.open(f"out.{suffix}").getexif()
    assert (kept.get(Tag.Orientation, 1), kept[Tag.Artist]) == (1, "someone")


@pytest.mark.parametrize("output", ["jpg", "png", "tif", "webp", "avif"])
@pytest.mark.parametrize("source", ["jpg", "tif"])
def test_metadata_is_carried_and_kept_true(qfres, source, output):
    exif, xmp = Image.Exif(), b'<x tiff:Orientation="3" a="b"/>'
    exif[ExifTags.IFD.Exif] = {Tag.ExifImageWidth: 40, Tag.ISOSpeedRatings: 200}
    if source == "tif":
        exif[Tag.XMLPacket] = xmp
    settings = {"icc_profile": SRGB, "exif": exif.tobytes(), "xmp": xmp, "dpi": (300, 200)}
    Image.fromarray(RAMP).save(f"in.{source}", **settings)
    warnings = halve(qfres, f"in.{source}", f"out.{output}")["warnings"]
    found = Image.open(f"out.{output}")
    assert found.info["icc_profile"] == SRGB
    assert found.info["xmp"] == xmp.replace(b"3", b"1")
    camera = found.getexif().get_ifd(ExifTags.IFD.Exif)
    assert camera == {Tag.ExifImageWidth: 20, Tag.ISOSpeedRatings: 200}
    if output in ("webp", "avif"):
        assert warnings[0].endswith(": DPI")
    else:
        assert (warnings, found.info["dpi"]) == ([], pytest.approx((150, 100), abs=0.02))


def test_png_keeps_gamma_and_text(qfres):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", (35000).to_bytes(4))
    chunks.add_text("Title", "Ærø 海")
    chunks.add_text("Comment", "née")
    Image.fromarray(RAMP).save("in.png", pnginfo=chunks)
    halve(qfres, "in.png", "out.png")
    assert Image.open("out.png").info == {"gamma": 0.35, "Title": "Ærø 海", "Comment": "née"}
    assert halve(qfres, "in.png", "out.jpg")["warnings"] == ["not carried into JPEG: text, gamma"]
    assert Image.open("out.jpg").info["comment"].decode() == "née"


@pytest.mark.parametrize(("mode", "suffix"), [("CMYK", "jpg"), ("CMYK", "tif"), ("LAB", "tif")])
def test_cmyk_and_lab_stay_or_are_converted_with_a_warning(qfres, mode, suffix):
    Image.fromarray(RAMP).convert(mode).save(f"in.{suffix}")
    assert halve(qfres, f"in.{suffix}", f"out.{suffix}")["warnings"] == []
    assert Image.open(f"out.{suffix}").mode == mode
    assert "sRGB" in halve(qfres, f"in.{suffix}", "out.png")["warnings"][0]
    for name in (f"out.{suffix}", "out.png"):
        assert np.abs(Image.open(name).convert("RGB") - block_mean(RAMP, 1, 1)).mean() < 2


@pytest.mark.parametrize("suffix", ["jpg", "bmp"])
def test_alpha_is_laid_on_white_where_it_cannot_stay(qfres, suffix):
    Image.new("RGBA", (8, 8), (0, 0, 0, 51)).save("in.png")
    assert "laid on white" in halve(qfres, "in.png", f"out.{suffix}")["warnings"][0]
    assert np.all(np.asarray(Image.open(f"out.{suffix}")) == 204)


@pytest.mark.parametrize("output", ["gif", "png", "webp", "avif"])
@pytest.mark.parametrize("source", ["gif", "png", "webp"])
def test_animations_keep_frames_timing_and_loops(qfres, source, output):
    colours = [(90, 90, 90), (250, 10, 10), (10, 10, 250)]
    first, *rest = (Image.new("RGB", (10, 8), colour) for colour in colours)
    timing = {"duration": [50, 120, 300], "loop": 3, "lossless": True}
    first.save(f"in.{source}", save_all=True, append_images=rest, **timing)
    report = halve(qfres, f"in.{source}", f"out.{output}")
    found = Image.open(f"out.{output}")
    assert "loop count" in report["warnings"][0] if output == "avif" else found.info["loop"] == 3
    frames = [
        (np.asarray(f.convert("RGB")), f.info["duration"]) for f in ImageSequence.Iterator(found)
    ]
    assert [milliseconds for _, milliseconds in frames] == [50, 120, 300]
    np.testing.assert_allclose([frame[3, 4] for frame, _ in frames], colours, atol=3)


def test_a_transparent_gif_leaves_no_trail_and_plays_once(qfres):
    frames = [Image.new("RGBA", (12, 4)) for _ in range(3)]
    for number, frame in enumerate(frames):
        frame.paste((200, 0, 0, 255), (4 * number, 0, 4 * number + 4, 4))
    frames[0].save("in.gif", save_all=True, append_images=frames[1:], disposal=2)
    assert halve(qfres, "in.gif", "out.gif")["warnings"] == []
    assert "loop" not in Image.open("out.gif").info
    for found, frame in zip(ImageSequence.Iterator(Image.open("out.gif")), frames, strict=True):
        assert_halved(found.convert("RGBA").getchannel("A"), frame.getchannel("A"))


def test_pages_may_differ_in_size_and_depth(qfres, random):
    pages = [RAMP, deep(random, 1)[..., 0], RAMP[:5, :3, 0]]
    for page in pages:
        tifffile.imwrite("in.tif", page, append=True, metadata=None)
    halve(qfres, "in.tif", "out.tif")
    for number, page in enumerate(pages):
        assert_halved(tifffile.imread("out.tif", key=number), page)
    assert "only the first of 3" in halve(qfres, "in.tif", "out.jpg")["warnings"][0]
    assert "differ in shape" in qfres.refusal("down", "in.tif", "-o", "out.gif")
    assert qfres.report("down", "in.tif", "--budget", 999)["shots"]["total"] <= 999


def test_a_cameras_mpo_is_one_jpeg(qfres):
    second = Image.new("RGB", (8, 8))
    Image.fromarray(RAMP).save("in.jpg", "MPO", save_all=True, append_images=[second])
    assert qfres.report("down", "in.jpg")["warnings"] == []
    assert (Image.open("in.down1.jpg").format, Image.open("in.down1.jpg").size) == (
        "JPEG",
        (20, 12),
    )


def test_lossless_webp_stays_lossless(qfres):
    Image.fromarray(RAMP).save("in.webp", lossless=True, icc_profile=SRGB)
    assert not halve(qfres, "in.webp", "out.webp")["output"]["lossy"]
    assert_halved(Image.open("out.webp"), RAMP)


def test_what_cannot_be_done_is_refused_before_any_work(qfres, monkeypatch):
    monkeypatch.setattr("qfres_cli.files.make_plan", None)
    Path("photo.jpg").write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")
    assert "HEIC) images cannot be read: convert it" in qfres.refusal("down", "photo.jpg")
    Image.new("RGB", (8192, 1)).save("wide.webp")
    assert "16383 pixels a side: write .png" in qfres.refusal("up", "wide.webp")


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
