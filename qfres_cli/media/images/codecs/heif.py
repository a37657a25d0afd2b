"""HEIF (HEIC) files through pillow-heif, which applies the container's crop and rotation itself.

A file holds one or more images of any size, of which one is the *primary*: the one that a viewer
shows. Each image becomes a frame. There is no spare decoder.
"""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pillow_heif

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import boxes, pillow
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import SRGB_CODES, Metadata, colour_codes
from qfres_cli.media.metadata import Content

_SAMPLES_HELD_PER_PIXEL = 8
"""While an image is decoded: up to 4 channels, and a copy of them."""
_MODE_BY_CHANNELS = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_BT601_MATRIX = 6
"""ITU-T H.273's code for the matrix by which the encoder turns RGB into YCbCr, as JPEG does."""


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """Yield the primary image and then any others, at full bit depth, as `Codec.read` describes."""
    picture.lost += boxes.describe_heif_extras(content)
    if boxes.find(content, b"moov"):
        picture.lost.append(Content("image sequence"))

    file = pillow_heif.open_heif(io.BytesIO(content), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    images: list[Any] = sorted(file, key=lambda image: not image.info["primary"])

    # An image keeps its samples once it is decoded, so the list lets go of each in turn.
    while images:
        yield _decode(images.pop(0), picture)


def _decode(image: Any, picture: Picture) -> Frame:
    """The frame for one of pillow-heif's images."""
    for kind in image.info.get("aux", ()):
        picture.lost.append(f"auxiliary image {kind}")

    width, height = image.size
    bit_depth = image.info["bit_depth"]
    sample_bytes = 1 if bit_depth == 8 else 2
    picture.admit(height, width, _SAMPLES_HELD_PER_PIXEL * sample_bytes)
    metadata = _metadata_of(image)

    padded_rows = np.asarray(image)
    decoded_width, _ = image.size  # decoding may correct the size that the header gave
    return plain_frame(
        padded_rows[:, :decoded_width],
        Levels.up_to(2**bit_depth - 1),
        premultiplied=image.premultiplied_alpha,
        metadata=metadata,
    )


def _metadata_of(image: Any) -> Metadata:
    """An image's metadata. Its EXIF orientation only repeats a rotation that has been applied."""
    metadata = pillow.metadata_of(image.info).upright()
    colour_box = image.info.get("nclx_profile")
    if not colour_box:
        return metadata
    codes = colour_codes(colour_box["color_primaries"], colour_box["transfer_characteristics"])
    return replace(metadata, colour_codes=codes)


def encode(frames: list[Frame], picture: Picture, output_format: ImageFormat) -> bytes:
    """The file at 8, 10 or 12 bits, with colour at full resolution, as `Codec.encode` describes."""
    file = pillow_heif.HeifFile()
    for frame in frames:
        _add_image(file, frame)

    content = io.BytesIO()
    file.save(content, quality=output_format.quality, chroma=444)
    return content.getvalue()


def _add_image(file: Any, frame: Frame) -> None:
    """Append a frame and its metadata to a `HeifFile`."""
    samples = frame.samples
    height, width, channels = samples.shape
    bit_depth = frame.levels.bits
    mode = _MODE_BY_CHANNELS[channels]
    if bit_depth > 8:  # the encoder takes deep samples in the top bits of 16
        mode += ";16"
        samples = samples.astype("<u2") << (16 - bit_depth)

    image = file.add_frombytes(mode, (width, height), samples.tobytes())
    image.info["bit_depth"] = bit_depth
    image.info["matrix_coefficients"] = _BT601_MATRIX
    image.info["full_range_flag"] = 1

    metadata = frame.metadata
    blocks = {"icc_profile": metadata.icc, "exif": metadata.exif, "xmp": metadata.xmp}
    for key, block in blocks.items():
        if block:
            image.info[key] = block

    # A picture that says nothing of its colours is marked as sRGB.
    codes = metadata.colour_codes
    if not codes and not metadata.icc:
        codes = SRGB_CODES
    if codes:
        primaries, transfer = codes
        image.info["color_primaries"] = primaries
        image.info["transfer_characteristics"] = transfer
