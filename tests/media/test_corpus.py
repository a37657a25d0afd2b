"""Real files, against decoders that qfres does not use for them. QFRES_CORPUS names the folder."""

import os
import warnings
from pathlib import Path

import av
import imagecodecs
import miniaudio
import numpy as np
import pytest
import scipy.io.wavfile
from oracles import block_mean, read_png, repeated
from PIL import Image, ImageOps, ImageSequence

FOLDER = os.environ.get("QFRES_CORPUS")
FILES = sorted(Path(FOLDER).resolve().glob("*/*")) if FOLDER else []
LOSSLESS = {
    ".ogg": ".wav",
    ".jpg": ".tif",
    ".mpo": ".tif",
    ".webp": ".tif",
    ".avif": ".tif",
    ".gif": ".tif",
    ".heif": ".tif",
}


def decode_audio(path):
    """Samples at full scale 1, and the size of one level."""
    if path.suffix == ".ogg":
        sound = miniaudio.vorbis_read_file(str(path))  # at 16 bits
        return np.reshape(sound.samples, (-1, sound.nchannels)) / 2**15, 2**-15
    if "ulaw" in path.name:
        sound = miniaudio.wav_read_file_f32(str(path))
        return np.reshape(sound.samples, (-1, sound.nchannels)), 2**-4
    with warnings.catch_warnings(action="ignore"):
        samples = scipy.io.wavfile.read(path)[1]
    samples = samples.reshape(len(samples), -1)
    if samples.dtype.kind == "f":
        return samples, 2**-23
    scale = 2.0 ** (8 * samples.itemsize - 1)
    level = 2**-23 if "24bit" in path.name else 1 / scale
    silence = scale if samples.dtype.kind == "u" else 0.0
    return (samples - silence) / scale, level


def decode_pages(path):
    """Each page as (height, width, channels), with the value of white, and whether it has alpha."""
    content = path.read_bytes()
    if path.suffix == ".png":
        samples, depth = read_png(path)
        return [(samples, 2**depth - 1, samples.shape[2] % 2 == 0)]
    if "16bit_RGB" in path.name:  # libtiff. The one with alpha is stored premultiplied
        samples = imagecodecs.tiff_decode(content)
        return [(np.moveaxis(samples, 0, -1) if len(samples) == 3 else samples, 65535, False)]
    if path.suffix == ".heif":  # FFmpeg converts YCbCr in its own way, so this one is close
        with av.open(path) as file:
            return [(next(file.decode(video=0)).to_ndarray(format="rgb24"), 255, False)]
    pages = []
    with path.open("rb") as file, Image.open(file) as image:
        for frame in [image] if image.format == "MPO" else ImageSequence.Iterator(image):
            frame = ImageOps.exif_transpose(frame)
            if frame.mode in ("1", "P", "L", "LA", "RGB", "RGBA"):
                frame = frame.convert("RGBA")
            samples = np.atleast_3d(frame)
            samples = samples ^ [0, 128, 128] if frame.mode == "LAB" else samples
            pages.append((samples, 255, frame.mode == "RGBA"))
    return pages


def comparable(samples, white, alpha, scale):
    """Premultiplied, on the given scale, with grey and opaque pages spelled out as RGBA."""
    samples = samples * (scale / white)
    if alpha:
        samples[..., :-1] *= samples[..., -1:] / scale
    elif samples.shape[2] in (1, 3):
        samples = np.dstack([samples, np.full(samples.shape[:2], scale)])
    return samples[..., [0, 0, 0, 1]] if samples.shape[2] == 2 else samples


@pytest.mark.skipif(not FOLDER, reason="QFRES_CORPUS is not set")
@pytest.mark.parametrize(("operation", "resample"), [("down", block_mean), ("up", repeated)])
@pytest.mark.parametrize("path", FILES or [None], ids=lambda path: path and path.name)
def test_a_real_file(qfres, path, operation, resample):
    output = Path(f"{path.stem}{LOSSLESS.get(path.suffix, path.suffix)}")
    qfres(operation, path, "--exact", "-o", output)
    if path.parent.name == "audio":
        before, level = decode_audio(path)
        after, _ = decode_audio(output)
        allowed = level if path.suffix == ".ogg" else level / 2  # that decoder rounds too
        assert np.abs(after.clip(-1, 1) - resample(before, 1)).max() <= allowed + 1e-7
        return
    for before, after in zip(decode_pages(path), decode_pages(output), strict=True):
        _, white, has_alpha = after
        expected = resample(comparable(*before, scale=white), 1, 1)
        actual = comparable(*after, scale=white)
        allowed = 0.5
        if path.suffix == ".heif":
            allowed = 3
        elif has_alpha and actual[..., -1].min() < white:  # alpha's rounding counts too
            allowed = 1
        assert np.abs(actual - expected).max() <= allowed + 1e-6
