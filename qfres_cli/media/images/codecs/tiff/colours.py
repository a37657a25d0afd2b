"""TIFF's colour spaces, under the names that frames use."""

from tifffile import PHOTOMETRIC

from qfres_cli.core.signals import Array
from qfres_cli.media.images.frame import Frame

WRITTEN_AS = {
    "grey": (PHOTOMETRIC.MINISBLACK, 1),
    "rgb": (PHOTOMETRIC.RGB, 3),
    "cmyk": (PHOTOMETRIC.SEPARATED, 4),
    "lab": (PHOTOMETRIC.CIELAB, 3),
    "multichannel": (PHOTOMETRIC.MINISBLACK, 1),
}
"""The photometric code of each, and how many channels that accounts for."""

READ_AS = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.PALETTE: "rgb",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
    PHOTOMETRIC.CIELAB: "lab",
}


def with_ab_flipped(frame: Frame) -> Array:
    """Lab's a and b are signed in the file. Flipping their top bit converts in both directions."""
    if frame.colour != "lab":
        return frame.samples
    samples = frame.samples.copy()
    samples[..., 1:3] ^= int(frame.levels.high + 1) // 2
    return samples
