"""PGM, PPM, PAM and PFM files at any bit depth, through netpbmfile. Pillow would cut 16-bit colour.

Each is a header of text and then the samples. The header starts with a *magic number*:

    P2, P5  PGM: grey, as text and as bytes
    P3, P6  PPM: RGB, as text and as bytes
    P7      PAM: any channels, which its "tuple type" names
    Pf, PF  PFM: grey and RGB in 32-bit floats, with the bottom row first

The header of the integer formats states the value of white, which may be anything up to 65535.
PBM, the black-and-white member of the family, is left to the codec `pillow`.
"""

import io
from collections.abc import Iterator
from typing import Any

import netpbmfile

from qfres_cli.core.arrays import Array
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame

_TEXT_MAGIC_NUMBERS = ("P2", "P3")
_PFM_LITTLE_ENDIAN = "-1.0"
"""The last line of a PFM's header is a scale, whose sign gives the byte order."""


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """Yield the images under the file's first header, as `Codec.read` describes."""
    if picture.spare:  # Pillow allows comments in more places
        yield from pillow.read(content, picture)
        return

    with netpbmfile.NetpbmFile(io.BytesIO(content)) as file:
        channels = file.depth
        stored_pixel_bytes = file.frames * channels * file.dtype.itemsize
        picture.admit(file.height, file.width, 2 * stored_pixel_bytes)  # as stored, and a copy
        stack = file.asarray().reshape(-1, file.height, file.width, channels)
    stack = stack.astype(stack.dtype.newbyteorder("="), copy=False)

    if file.magicnumber not in _TEXT_MAGIC_NUMBERS:  # text has no fixed length
        samples_end = file.dataoffset + stack.nbytes
        picture.note_trailing(content[samples_end:])

    for samples in stack:
        if samples.dtype.kind == "f":
            yield plain_frame(samples[::-1])
        else:
            frame = plain_frame(samples, Levels.up_to(file.maxval))
            yield frame.as_cmyk() if "CMYK" in file.tupltype else frame


def encode(frames: list[Frame], picture: Picture, output_format: ImageFormat) -> bytes:
    """The file for one frame, with its samples as bytes, as `Codec.encode` describes."""
    frame = frames[0]
    samples = frame.samples
    if frame.levels.floating:
        return _encode_pfm(samples)

    magic_number: Any
    if output_format.alpha:  # only PAM can hold it
        magic_number = "P7"
    elif samples.shape[2] == 1:
        magic_number = "P5"
        samples = samples[..., 0]
    else:
        magic_number = "P6"

    content = io.BytesIO()
    netpbmfile.imwrite(content, samples, magicnumber=magic_number, maxval=int(frame.levels.high))
    return content.getvalue()


def _encode_pfm(samples: Array) -> bytes:
    height, width, channels = samples.shape
    magic_number = "Pf" if channels == 1 else "PF"
    header = f"{magic_number}\n{width} {height}\n{_PFM_LITTLE_ENDIAN}\n"
    return header.encode() + samples[::-1].astype("<f4").tobytes()
