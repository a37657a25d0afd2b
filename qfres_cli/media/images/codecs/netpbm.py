"""PGM, PPM, PAM and PFM at any depth. Pillow would cut 16-bit colour."""

from collections.abc import Iterator
from pathlib import Path

import netpbmfile

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame


def read(path: Path, picture: Picture) -> Iterator[Frame]:
    """The images under a file's first header, with their own maximum value."""
    with netpbmfile.NetpbmFile(path) as file:
        picture.admit(file.height, file.width, 2 * file.frames * file.depth * file.dtype.itemsize)
        stack = file.asarray().reshape(-1, file.height, file.width, file.depth)
    stack = stack.astype(stack.dtype.newbyteorder("="), copy=False)
    if file.magicnumber not in ("P2", "P3"):  # those are text, of no fixed length
        with path.open("rb") as whole:
            whole.seek(file.dataoffset + stack.nbytes)
            picture.note_trailing(whole.read())
    for samples in stack:
        if samples.dtype.kind == "f":  # PFM runs from the bottom up
            yield plain_frame(samples[::-1])
        else:
            frame = plain_frame(samples, Levels.up_to(file.maxval))
            yield frame.as_cmyk() if "CMYK" in file.tupltype else frame


read_spare = pillow.read
"""Pillow allows comments in more places."""


def write(path: Path, frames: list[Frame], picture: Picture, target: ImageFormat) -> None:
    """Save one frame in the binary variant."""
    samples, peak = frames[0].samples, int(frames[0].levels.high)
    height, width, channels = samples.shape
    if frames[0].levels.floating:
        header = f"P{'f' if channels == 1 else 'F'}\n{width} {height}\n-1.0\n"
        path.write_bytes(header.encode() + samples[::-1].astype("<f4").tobytes())
    elif target.alpha:  # only PAM has room for it, and PAM takes any channels
        netpbmfile.imwrite(path, samples, magicnumber="P7", maxval=peak)
    elif channels == 1:
        netpbmfile.imwrite(path, samples[..., 0], magicnumber="P5", maxval=peak)
    else:
        netpbmfile.imwrite(path, samples, magicnumber="P6", maxval=peak)
