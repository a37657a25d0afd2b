"""HEIF (HEIC) through pillow-heif, which applies the container's crop and rotation itself."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pillow_heif

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import boxes, pillow
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import SRGB_CODES, colour_codes

_FULL_RANGE_BT601 = {"matrix_coefficients": 6, "full_range_flag": 1}


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """The primary image at its full depth, and then any others."""
    picture.lost += boxes.beside_the_picture(content)
    if boxes.find(content, b"moov"):
        picture.lost.append("image sequence")
    file = pillow_heif.open_heif(io.BytesIO(content), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    images: list[Any] = sorted(file, key=lambda image: not image.info["primary"])
    while images:
        image = images.pop(0)  # an image keeps its samples once it is decoded
        picture.lost += [f"auxiliary image {kind}" for kind in image.info.get("aux", ())]
        (width, height), bits = image.size, image.info["bit_depth"]
        picture.admit(height, width, 8 if bits == 8 else 16)  # up to 4 channels, and a copy
        found = pillow.metadata_of(image.info).upright()  # EXIF only repeats the applied rotation
        if colour := image.info.get("nclx_profile"):
            codes = colour_codes(colour["color_primaries"], colour["transfer_characteristics"])
            found = replace(found, colour_codes=codes)
        samples, levels = np.asarray(image)[:, : image.size[0]], Levels.up_to(2**bits - 1)
        yield plain_frame(samples, levels, premultiplied=image.premultiplied_alpha, metadata=found)


def encode(frames: list[Frame], picture: Picture, target: ImageFormat) -> bytes:
    """At 8, 10 or 12 bits, with colour at full resolution."""
    file = pillow_heif.HeifFile()
    for frame in frames:
        height, width, channels = frame.samples.shape
        found, bits = frame.metadata, frame.levels.bits
        mode, samples = ("L", "LA", "RGB", "RGBA")[channels - 1], frame.samples
        if bits > 8:  # the encoder takes deep samples in the top bits of 16
            mode, samples = f"{mode};16", samples.astype("<u2") << 16 - bits
        primaries, transfer = found.colour_codes or SRGB_CODES
        details = {"icc_profile": found.icc, "exif": found.exif, "xmp": found.xmp}
        image = file.add_frombytes(mode, (width, height), samples.tobytes())
        image.info |= {key: value for key, value in details.items() if value}
        image.info |= {"bit_depth": bits, **_FULL_RANGE_BT601}
        if found.colour_codes or not found.icc:
            image.info |= {"color_primaries": primaries, "transfer_characteristics": transfer}
    content = io.BytesIO()
    file.save(content, quality=target.quality, chroma=444)
    return content.getvalue()
