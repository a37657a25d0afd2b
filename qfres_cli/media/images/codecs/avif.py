"""AVIF. Pillow knows its metadata and animations, and imagecodecs its 10 and 12 bits.

Neither tells the crop or the colour codes, which are read from the primary item's properties.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import imagecodecs
from PIL import Image

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import metadata
from qfres_cli.media.images.codecs import boxes, pillow
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame

_SPEED = 6
"""Of 10, as Pillow has it for 8 bits. imagecodecs would choose 0, which takes minutes."""
_CODES = b"colrnclx"


def _properties(content: bytes) -> dict[bytes, memoryview]:
    """The primary item's properties by name. Of "colr", only that with the codes is kept."""
    meta = boxes.find(content, b"meta")
    primary = int.from_bytes(boxes.find(meta, b"pitm")[4:])
    listed = list(boxes.boxes(boxes.find(meta, b"iprp", b"ipco")))
    table = boxes.find(meta, b"iprp", b"ipma")
    place = 8
    while place < len(table):  # each row is an item, a count, and that many numbers from 1 up
        id_bytes, number_bytes = 4 if table[0] else 2, 2 if table[3] & 1 else 1
        item, start = int.from_bytes(table[place : place + id_bytes]), place + id_bytes + 1
        place = start + table[start - 1] * number_bytes
        if item == primary:
            numbers = (
                int.from_bytes(table[at : at + number_bytes]) % 2 ** (8 * number_bytes - 1)
                for at in range(start, place, number_bytes)
            )  # the top bit marks a property as essential
            chosen = (listed[number - 1] for number in numbers if number)
            return {name: body for name, body in chosen if name != b"colr" or body[:4] == b"nclx"}
    return {}


def _crop(content: bytes, height: int, width: int) -> tuple[slice, slice]:
    """The rows and columns in the clean aperture: a size, and its offset from the centre."""
    whole = slice(0, height), slice(0, width)
    aperture = _properties(content).get(b"clap")
    numbers = struct.unpack(">8i", aperture) if aperture else (0,) * 8
    if not all(numbers[1::2]):
        return whole
    new_width, new_height, right, down = map(Fraction, numbers[::2], numbers[1::2])
    top, left = int((height - new_height) / 2 + down), int((width - new_width) / 2 + right)
    bottom, end = top + int(new_height), left + int(new_width)
    if not (0 <= top < bottom <= height and 0 <= left < end <= width):
        return whole  # as viewers do
    return slice(top, bottom), slice(left, end)


def _bits(content: bytes) -> int:
    flags = content[content.index(b"av1C") + 6]  # the AV1 configuration record's third byte
    return 8 if not flags & 0x40 else 12 if flags & 0x20 else 10


def _at_full_depth(content: bytes, picture: Picture, found: metadata.Metadata) -> Iterator[Frame]:
    width, height = struct.unpack_from(">II", _properties(content)[b"ispe"], 4)
    picture.admit(height, width, pillow.PIXEL_BYTES)
    levels = Levels.up_to(2 ** _bits(content) - 1)
    yield plain_frame(imagecodecs.avif_decode(content, index=0), levels, metadata=found)


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    if picture.spare:
        picture.lost.append("any metadata, rotation and later frames")
        frames = _at_full_depth(content, picture, metadata.Metadata())
    else:
        image = Image.open(io.BytesIO(content))
        found = pillow.metadata_of(image.info)
        rows, columns = _crop(content, image.height, image.width)
        size = found.upright_size(rows.stop - rows.start, columns.stop - columns.start)
        picture.admit(*size, pillow.PIXEL_BYTES)
        frames = pillow.read(content, picture, found, _bits(content))
        if _bits(content) > 8 and getattr(image, "n_frames", 1) == 1:
            frames = _at_full_depth(content, picture, found)
    colour = _properties(content).get(b"colr")
    codes = metadata.colour_codes(*struct.unpack_from(">HH", colour, 4)) if colour else None
    picture.lost += boxes.beside_the_picture(content)
    for frame in frames:
        samples = frame.samples[_crop(content, *frame.samples.shape[:2])]
        yield replace(frame, samples=samples, metadata=replace(frame.metadata, colour_codes=codes))


def encode(frames: list[Frame], picture: Picture, target: ImageFormat) -> bytes:
    """At 8, 10 or 12 bits, with the colour codes in both the container and the AV1 stream."""
    samples, bits, codes = frames[0].samples, frames[0].levels.bits, frames[0].metadata.colour_codes
    primaries, transfer = codes or (None, None)
    if picture.loop:
        picture.lost.append("the loop count (this AVIF repeats for ever)")
    if bits > 8:
        settings: dict[str, Any] = {"level": target.quality, "speed": _SPEED, "bitspersample": bits}
        settings |= {"primaries": primaries, "transfer": transfer}
        return bytes(imagecodecs.avif_encode(samples, **settings))
    stream = {"color-primaries": str(primaries), "transfer-characteristics": str(transfer)}
    settings = {"quality": target.quality, "subsampling": "4:4:4", "advanced": codes and stream}
    content = pillow.encode(frames, picture, target, **settings)
    if not codes:
        return content
    header, *rest = content.partition(b"mdat")  # Pillow has no setting for the container's codes
    before, *parts = header.split(_CODES)
    fresh = (struct.pack(">HH", *codes) + part[4:] for part in parts)
    return b"".join([_CODES.join([before, *fresh]), *rest])
