"""PGM, PPM, PAM and PFM at any depth. Pillow would cut 16-bit colour."""

import io
from collections.abc import Iterator
from typing import Any

import netpbmfile

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """The images under a file's first header, with their own maximum value."""
    if picture.spare:  # Pillow allows comments in more places
        yield from pillow.read(content, picture)
        return
    with netpbmfile.NetpbmFile(io.BytesIO(content)) as file:
        picture.admit(file.height, file.width, 2 * file.frames * file.depth * file.dtype.itemsize)
        stack = file.asarray().reshape(-1, file.height, file.width, file.depth)
    stack = stack.astype(stack.dtype.newbyteorder("="), copy=False)
    if file.magicnumber not in ("P2", "P3"):  # those are text, of no fixed length
        picture.note_trailing(content[file.dataoffset + stack.nbytes :])
    for samples in stack:
        if samples.dtype.kind == "f":  # PFM runs from the bottom up
            yield plain_frame(samples[::-1])
        else:
            frame = plain_frame(samples, Levels.up_to(file.maxval))
            yield frame.as_cmyk() if "CMYK" in file.tupltype else frame


def encode(frames: list[Frame], picture: Picture, target: ImageFormat) -> bytes:
    samples, peak = frames[0].samples, int(frames[0].levels.high)
    height, width, channels = samples.shape
    if frames[0].levels.floating:
        header = f"P{'f' if channels == 1 else 'F'}\n{width} {height}\n-1.0\n"
        return header.encode() + samples[::-1].astype("<f4").tobytes()
    kind: Any = "P7" if target.alpha else "P5" if channels == 1 else "P6"  # PAM takes alpha
    content, samples = io.BytesIO(), samples[..., 0] if kind == "P5" else samples
    netpbmfile.imwrite(content, samples, magicnumber=kind, maxval=peak)
    return content.getvalue()
