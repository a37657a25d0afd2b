"""JPEG XL through imagecodecs, which turns it upright itself. It is written at 8 bits."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from qfres_cli.media.formats import images as formats
from qfres_cli.media.images.codecs import boxes, jpeg, jpegxl_header
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import EXIF_HEADER, SRGB_CODES, Metadata, colour_codes
from qfres_cli.media.metadata import guarded

_OF_THE_CODING = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp")
_EFFORT = 3
"""Of 10. The default of 7 takes many times as long for a few per cent of the size."""


def _metadata(content: bytes, header: jpegxl_header.Header, lost: list[str]) -> Metadata:
    found, icc = {}, None
    for name, body in () if content.startswith(jpegxl_header.SIGNATURE) else boxes.boxes(content):
        packed = name == b"brob"  # another box, packed with Brotli
        name = bytes(body[:4]) if packed else name
        if name in (b"Exif", b"xml ", b"jbrd"):
            with guarded(lost, f"box {name.decode()!a}"):
                found[name] = bytes(imagecodecs.brotli_decode(bytes(body[4:])) if packed else body)
        elif name not in _OF_THE_CODING:
            lost.append("gain map" if name == b"jhgm" else f"box {name.decode('latin-1')!a}")
    if header.has_icc and b"jbrd" in found:  # a repacked JPEG, which can give up its profile
        with contextlib.suppress(RuntimeError, ValueError):
            original = bytes(imagecodecs.jpegxl_decode_jpeg(content, numthreads=1))
            icc = jpeg.metadata_in(original, []).icc
    if not header.colour_codes and not icc:
        lost.append("the colour profile (so colours may look different)")
    exif = found.get(b"Exif", b"")
    return Metadata(
        icc=icc,
        exif=exif[4 + int.from_bytes(exif[:4]) :],
        xmp=found.get(b"xml "),
        colour_codes=header.colour_codes and colour_codes(*header.colour_codes),
        orientation=header.orientation,
    ).upright()


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    header = jpegxl_header.Header(content)
    height, width = Metadata(orientation=header.orientation).upright_size(*header.stored_size)
    if header.floating or header.multichannel:
        picture.better_format = formats.TIFF, "floats and extra channels"
    elif header.loop is not None or header.bits > 8 or header.colour_codes != SRGB_CODES:
        picture.better_format = formats.PNG, "animations, deep samples or colours other than sRGB"
    picture.admit(height, width, 6 * (3 + header.extra_channels))  # libjxl works in 32-bit floats
    found = _metadata(content, header, picture.lost)
    stack = imagecodecs.jpegxl_decode(content)
    if header.loop is None or stack.shape[1:3] != (height, width):
        stack = stack[None]
    if len(stack) > 1:
        picture.loop = header.loop
        picture.warn("the timing of a JPEG XL animation cannot be read: each frame gets 100 ms")
    for samples in stack:
        if samples.shape[:2] != (height, width):  # extra channels may come as planes
            samples = np.moveaxis(samples, 0, -1)
        levels = None if samples.dtype.kind == "f" else Levels.up_to(2**header.bits - 1)
        frame = plain_frame(samples, levels, premultiplied=header.premultiplied, metadata=found)
        if header.multichannel:
            frame = replace(frame, colour="multichannel", alpha=False, premultiplied=False)
        yield frame


def encode(frames: list[Frame], picture: Picture, target: formats.ImageFormat) -> bytes:
    (frame,) = frames
    exif = frame.metadata.exif and bytes(4) + frame.metadata.exif.removeprefix(EXIF_HEADER)
    bodies = {b"Exif": exif, b"xml ": frame.metadata.xmp}
    extras = [(8 + len(body)).to_bytes(4) + name + body for name, body in bodies.items() if body]
    # imagecodecs takes an array with one channel for many frames of one row.
    samples = frame.samples[..., 0] if frame.samples.shape[2] == 1 else frame.samples
    settings: dict[str, Any] = {"lossless": target.quality == 100, "usecontainer": bool(extras)}
    content = imagecodecs.jpegxl_encode(samples, target.quality, effort=_EFFORT, **settings)
    return b"".join([content, *extras])
