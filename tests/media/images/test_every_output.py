"""Every format, in every layout and depth that its row claims, read by another decoder."""

import re
from pathlib import Path

import av
import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from media.images.pictures import X, Y, resize
from oracles import block_mean, read_png

from qfres_cli.media.formats import images as formats

CHANNELS = {"grey": 1, "rgb": 3, "cmyk": 4, "lab": 3, "multichannel": 5}
PHOTOMETRIC = {"grey": 1, "rgb": 2, "cmyk": 5, "lab": 8, "multichannel": 1}
USUAL_PEAKS = (255, 1023, 4095, 16383, 65535, 2**32 - 1)
PLANES = [X / 48, Y / 32, 1 - X / 80 - Y / 60, 0.2 + Y / 90, 0.7 - X / 99]


def layouts():
    for output_format in formats.FORMATS:
        peaks = [peak for peak in USUAL_PEAKS if peak in output_format.peaks] or list(
            output_format.peaks
        )
        peaks += output_format.deep_peaks
        peaks += [None] if output_format.any_samples or not output_format.peaks else []
        for colour in output_format.colours:
            for alpha in (
                (False, True) if output_format.alpha and colour != "multichannel" else (False,)
            ):
                for peak in filter(None, peaks) if colour == "lab" else peaks:
                    suffix = output_format.suffixes[0]
                    name = f"{suffix}-{colour}{'-alpha' * alpha}-{peak or 'float'}"
                    yield pytest.param(output_format, colour, alpha, peak, id=name)


def write_input(output_format, colour, alpha, peak):
    """A TIFF of smooth channels that all differ, with a constant alpha. Returns its samples."""
    cover = 1 if output_format is formats.GIF else 0.8
    samples = np.dstack(PLANES[: CHANNELS[colour]] + [np.full(X.shape, cover)] * alpha)
    if peak == 1:
        samples = (X[..., None] // 6 + Y[..., None] // 4) % 2
        peak = 255
    samples = np.rint(samples * peak).astype(np.min_scalar_type(peak)) if peak else samples
    samples = samples if peak else samples.astype("f4")
    if colour == "lab":  # a and b are signed, and these stay positive
        samples[..., 1:3] = samples[..., 1:3] / 2.1
    tifffile.imwrite(
        "in.tif",
        samples if samples.shape[2] > 1 else samples[..., 0],
        photometric=PHOTOMETRIC[colour],
        planarconfig="contig" if samples.shape[2] > 1 else None,
        extrasamples=[0] * 4 if colour == "multichannel" else [2] * alpha,
        bitspersample=peak.bit_length() if peak else None,
    )
    return samples


def by_hand(path):
    """Netpbm, as its manual describes it."""
    content = path.read_bytes()
    pfm_header = re.match(rb"P([fF])\n(\d+) (\d+)\n-1.0\n", content)
    if pfm_header:
        kind, width, height = pfm_header.groups()
        channels = 3 if kind == b"F" else 1
        samples = np.frombuffer(content[pfm_header.end() :], "<f4")
        return samples.reshape(int(height), int(width), channels)[::-1], 1

    pnm_header = re.match(rb"P([56])\s(\d+)\s(\d+)\s(\d+)\s", content)
    if pnm_header:
        kind, width, height, peak = map(int, pnm_header.groups())
        channels = 1 if kind == 5 else 3
        body = content[pnm_header.end() :]
    else:
        header, body = content.split(b"ENDHDR\n")
        fields = dict(line.decode().split() for line in header.splitlines()[1:])
        names = ("WIDTH", "HEIGHT", "DEPTH", "MAXVAL")
        width, height, channels, peak = (int(fields[name]) for name in names)
    samples = np.frombuffer(body, ">u2" if peak > 255 else "u1")
    return samples.reshape(height, width, channels), peak


def ffmpeg_frames(path):
    """The frame of each stream. An AVIF's or a HEIF's alpha is a second stream."""
    with av.open(path) as file:
        return list(file.decode(*file.streams.video))


def by_ffmpeg_unconverted(path, peak):
    """FFmpeg's conversions round. Its decoder fills the top bits, but for grey with alpha."""
    (frame,) = ffmpeg_frames(path)
    (plane,) = frame.planes
    components = frame.format.components
    rows = np.frombuffer(plane, np.min_scalar_type(peak)).reshape(frame.height, -1)
    samples = rows[:, : frame.width * len(components)].reshape(frame.height, frame.width, -1)
    spare_bits = 0 if len(components) == 2 else components[0].bits - peak.bit_length()
    return samples >> spare_bits, peak


def by_ffmpeg(path, colour, alpha):
    first, *others = (frame.to_ndarray(format="rgba") for frame in ffmpeg_frames(path))
    cover = others[0][..., 0] if others else first[..., 3]
    assert alpha or (cover == 255).all()
    return np.dstack([first[..., : CHANNELS[colour]]] + [cover] * alpha), 255


def decoded(path, output_format, colour, alpha, peak):
    """The samples, and their value for white."""
    if output_format is formats.PNG:
        samples, depth = read_png(path)
        return samples, 2**depth - 1
    if (
        output_format is formats.TIFF and colour == "cmyk"
    ):  # imagecodecs has libtiff convert these to RGB
        with tifffile.TiffFile(path) as file:
            assert file.pages[0].photometric == PHOTOMETRIC[colour]
            return file.asarray(), peak or 1
    if output_format is formats.HEIF:  # FFmpeg leaves the padding to 64 pixels a side
        width, height = pillow_heif.open_heif(path).size
        return by_ffmpeg(path, colour, alpha)[0][:height, :width], 255
    if output_format is formats.TIFF:  # libtiff, where tifffile wrote it
        return imagecodecs.tiff_decode(path.read_bytes()), peak or 1
    if output_format is formats.JPEG_XL:  # no other decoder is installed with qfres
        return imagecodecs.jpegxl_decode(path.read_bytes()), 255
    if colour == "cmyk":  # Pillow wrote it, with Adobe's inverted inks
        return 255 - imagecodecs.jpeg8_decode(path.read_bytes()), 255
    if output_format.codec == "netpbm" and output_format is not formats.PBM:
        return by_hand(path)
    if output_format.codec == "jpeg2000":
        return by_ffmpeg_unconverted(path, peak)
    return by_ffmpeg(path, colour, alpha)


@pytest.mark.parametrize(("output_format", "colour", "alpha", "peak"), list(layouts()))
def test_shape_and_samples(output_format, colour, alpha, peak):
    samples = write_input(output_format, colour, alpha, peak)
    output = Path(f"out{output_format.suffixes[0]}")
    warnings = resize("in.tif", output, 12, 20)
    assert warnings == "" or peak == 1
    white = 255 if peak == 1 else peak or 1
    found, found_white = decoded(output, output_format, colour, alpha, peak)
    found = np.atleast_3d(found) / found_white
    expected = block_mean(samples, 1, 1) / white
    assert found.shape == expected.shape
    errors = np.abs(found - expected)
    if output_format.lossy:
        assert errors.mean() < 0.025
        assert errors.max() < 0.1
    else:
        assert errors.max() <= (0.5 / white + 1e-7 if peak else 1e-6)
