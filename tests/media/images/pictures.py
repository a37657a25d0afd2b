"""Small pictures, and the checks that the image tests share."""

from fractions import Fraction
from pathlib import Path

import numpy as np
from oracles import block_mean
from PIL import ExifTags, ImageCms

from qfres_cli import media
from qfres_cli.core.geometry import Geometry
from qfres_cli.media.metadata import loss_warnings

Tag = ExifTags.Base
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
Y, X = np.mgrid[:24, :40]
RAMP = np.dstack([X * 6, Y * 10, 255 - X * 3 - Y * 4]).astype(np.uint8)


def halve(qfres, source, output):
    return qfres.report("down", source, "--exact", "-o", output)


def warnings_of(qfres, source, output):
    return " | ".join(halve(qfres, source, output)["warnings"])


def assert_halved(found, original, within=0.5):
    expected = block_mean(original, 1, 1)
    errors = np.asarray(found, float).reshape(expected.shape) - expected
    assert np.abs(errors).max() <= within + 1e-6


def deep(random, channels):
    samples = random.integers(2**16, size=(6, 9, channels), dtype=np.uint16)
    if channels in (2, 4):
        samples[..., -1] = 40_000
    return samples


def area_means(samples, shape):
    """By repeating each axis up to a common multiple, and taking the means of blocks."""
    for axis, length in enumerate(shape):
        spread = np.moveaxis(np.asarray(samples, float).repeat(length, axis), axis, 0)
        samples = np.moveaxis(spread.reshape(length, -1, *spread.shape[1:]).mean(1), 0, axis)
    return samples


def resize(source, output, height, width):
    """Drive `media` alone to any size, with `area_means` for a circuit. Returns the warnings."""

    def sizing(dimensions):
        return Geometry(tuple(map(Fraction, (height, width), dimensions.lengths)))

    transfer = media.InputFile(Path(source)).open_transfer(
        media.formats.by_suffix(Path(output)), sizing
    )
    with transfer.writing(Path(output)) as store:
        for part, signal in enumerate(transfer.source.signals):
            estimate = area_means(np.concatenate(list(signal.strips())), (height, width))
            for band in np.array_split(estimate, 2):
                assert store(part, band).shape == band.shape
    return " | ".join(transfer.source.warnings + loss_warnings(transfer.lost))
