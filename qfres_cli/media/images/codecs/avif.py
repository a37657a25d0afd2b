"""AVIF files. Pillow knows their metadata and animations, and imagecodecs their 10 and 12 bits.

Neither library tells the crop or the colour codes, so these are read from the file's boxes. An
AVIF is a HEIF container (ISO/IEC 23008-12) of *items*, such as a picture and its alpha. Each item
has *properties*, which are boxes too:

    meta
        pitm      the number of the primary item, which is the picture
        iprp
            ipco  the properties of all items, numbered from 1
            ipma  a table that gives each item the numbers of its properties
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
from qfres_cli.media.images.codecs import boxes, pillow
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import Metadata, colour_codes
from qfres_cli.media.metadata import Content

_Properties = dict[bytes, memoryview]
"""The bodies of an item's properties, by their names."""

_IMAGE_SIZE = struct.Struct(">4xII")
"""The property "ispe": the stored width and height, after a version and flags."""
_CLEAN_APERTURE = struct.Struct(">8i")
"""The property "clap": the crop's width and height, and how far right of the picture's centre
and below it the crop's centre lies. Each is a numerator and a denominator."""
_CODES_KIND = b"nclx"
"""How a "colr" property starts if it holds colour codes, and not an ICC profile."""
_COLOUR_CODES = struct.Struct(">HH")
"""The primaries and the transfer curve, which follow that word."""

_FIRST_ENTRY = boxes.VERSION_AND_FLAGS_BYTES + 4
"""Where the entries of "ipma" start, after its count of them."""

_DEPTH_FLAGS_OFFSET = 6
"""From the name "av1C" to the third byte of its body, the AV1 configuration record."""
_HIGH_BITDEPTH = 0x40
"""The flag in that byte for more than 8 bits."""
_TWELVE_BIT = 0x20
"""The flag in that byte for 12 bits in place of 10."""

_SPEED = 6
"""From 0 to 10. This is Pillow's choice for 8 bits. imagecodecs's is 0, which takes minutes."""


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """Yield the cropped frames, as `Codec.read` describes. The spare decoder is imagecodecs."""
    properties = _primary_properties(content)
    if picture.spare:
        picture.lost.append(Content("any metadata, rotation and later frames"))
        frames = _first_frame_at_full_depth(content, properties, picture, Metadata())
    else:
        frames = _frames_with_metadata(content, properties, picture)

    codes = None
    colour_property = properties.get(b"colr")
    if colour_property:
        primaries, transfer = _COLOUR_CODES.unpack_from(colour_property, len(_CODES_KIND))
        codes = colour_codes(primaries, transfer)
    picture.lost += boxes.describe_heif_extras(content)

    for frame in frames:
        height, width, _ = frame.samples.shape
        rows, columns = _crop(properties, height, width)
        metadata = replace(frame.metadata, colour_codes=codes)
        yield replace(frame, samples=frame.samples[rows, columns], metadata=metadata)


def _frames_with_metadata(
    content: bytes, properties: _Properties, picture: Picture
) -> Iterator[Frame]:
    """The uncropped frames of a file that Pillow can open."""
    image = Image.open(io.BytesIO(content))
    metadata = pillow.metadata_of(image.info)

    # The first call of `admit` must give the size that is shown, which is that of the crop.
    rows, columns = _crop(properties, image.height, image.width)
    height, width = metadata.upright_size(rows.stop - rows.start, columns.stop - columns.start)
    picture.admit(height, width, pillow.PIXEL_BYTES)

    bit_depth = _bit_depth(content)
    if bit_depth > 8 and getattr(image, "n_frames", 1) == 1:
        return _first_frame_at_full_depth(content, properties, picture, metadata)
    return pillow.read(content, picture, metadata, bit_depth)


def _first_frame_at_full_depth(
    content: bytes, properties: _Properties, picture: Picture, metadata: Metadata
) -> Iterator[Frame]:
    """One uncropped frame, from imagecodecs."""
    width, height = _IMAGE_SIZE.unpack_from(properties[b"ispe"])
    picture.admit(height, width, pillow.PIXEL_BYTES)

    levels = Levels.up_to(2 ** _bit_depth(content) - 1)
    samples = imagecodecs.avif_decode(content, index=0)
    yield plain_frame(samples, levels, metadata=metadata)


def _bit_depth(content: bytes) -> int:
    """8, 10 or 12, as the file's first AV1 configuration record says."""
    flags = content[content.index(b"av1C") + _DEPTH_FLAGS_OFFSET]
    if not flags & _HIGH_BITDEPTH:
        return 8
    return 12 if flags & _TWELVE_BIT else 10


def _primary_properties(content: bytes) -> _Properties:
    """The primary item's properties. Of two "colr", only that with the colour codes is kept."""
    meta = boxes.find(content, b"meta")
    primary_item = int.from_bytes(boxes.find(meta, b"pitm")[boxes.VERSION_AND_FLAGS_BYTES :])
    all_properties = list(boxes.walk(boxes.find(meta, b"iprp", b"ipco")))
    table = boxes.find(meta, b"iprp", b"ipma")

    properties = {}
    for number in _property_numbers(table, primary_item):
        if number == 0:  # it stands for no property
            continue
        name, body = all_properties[number - 1]
        if name != b"colr" or body[: len(_CODES_KIND)] == _CODES_KIND:
            properties[name] = body
    return properties


def _property_numbers(table: memoryview, wanted_item: int) -> list[int]:
    """The numbers of an item's properties, from the body of "ipma".

    Each entry of that table is an item's number, a count in one byte, and that many numbers of
    properties. The table's version and its lowest flag choose the sizes of the two kinds of number.
    """
    if len(table) <= _FIRST_ENTRY:
        return []
    version = table[0]
    has_long_numbers = table[3] & 1
    item_bytes = 2 if version == 0 else 4
    number_bytes = 2 if has_long_numbers else 1
    number_mask = 2 ** (8 * number_bytes - 1) - 1  # the top bit marks a property as essential

    entry_start = _FIRST_ENTRY
    while entry_start < len(table):
        count_position = entry_start + item_bytes
        item = int.from_bytes(table[entry_start:count_position])
        numbers_start = count_position + 1
        entry_stop = numbers_start + table[count_position] * number_bytes

        if item == wanted_item:
            numbers = []
            for start in range(numbers_start, entry_stop, number_bytes):
                stored = int.from_bytes(table[start : start + number_bytes])
                numbers.append(stored & number_mask)
            return numbers
        entry_start = entry_stop
    return []


def _crop(properties: _Properties, height: int, width: int) -> tuple[slice, slice]:
    """The rows and columns that are shown. Viewers show all if the crop makes no sense."""
    uncropped = (slice(0, height), slice(0, width))
    aperture = properties.get(b"clap")
    if not aperture:
        return uncropped

    numbers = _CLEAN_APERTURE.unpack(aperture)
    numerators = numbers[0::2]
    denominators = numbers[1::2]
    if 0 in denominators:
        return uncropped
    crop_width, crop_height, shift_right, shift_down = map(Fraction, numerators, denominators)

    top = int((height - crop_height) / 2 + shift_down)
    left = int((width - crop_width) / 2 + shift_right)
    bottom = top + int(crop_height)
    right = left + int(crop_width)
    if 0 <= top < bottom <= height and 0 <= left < right <= width:
        return slice(top, bottom), slice(left, right)
    return uncropped


def encode(frames: list[Frame], picture: Picture, output_format: ImageFormat) -> bytes:
    """The file at 8, 10 or 12 bits, as `Codec.encode` describes.

    Colour codes go into both the container and the AV1 stream, as a reader may look at either.
    """
    if picture.loop:
        picture.lost.append("the loop count (this AVIF repeats for ever)")
    if frames[0].levels.bits > 8:
        return _encode_deep(frames[0], output_format)

    settings: dict[str, Any] = {"quality": output_format.quality, "subsampling": "4:4:4"}
    codes = frames[0].metadata.colour_codes
    if not codes:
        return pillow.encode(frames, picture, output_format, **settings)

    primaries, transfer = codes
    settings["advanced"] = {
        "color-primaries": str(primaries),
        "transfer-characteristics": str(transfer),
    }
    content = pillow.encode(frames, picture, output_format, **settings)
    return _with_container_codes(content, codes)


def _encode_deep(frame: Frame, output_format: ImageFormat) -> bytes:
    """A still picture of 10 or 12 bits. imagecodecs takes no metadata but the colour codes."""
    settings: dict[str, Any] = {
        "level": output_format.quality,
        "speed": _SPEED,
        "bitspersample": frame.levels.bits,
    }
    if frame.metadata.colour_codes:
        primaries, transfer = frame.metadata.colour_codes
        settings["primaries"] = primaries
        settings["transfer"] = transfer
    return bytes(imagecodecs.avif_encode(frame.samples, **settings))


def _with_container_codes(content: bytes, codes: tuple[int, int]) -> bytes:
    """A file with new colour codes in every "colr" box, for which Pillow has no setting."""
    # The coded samples are left alone, as they could hold the box's name by chance.
    header, data_box_name, coded_samples = content.partition(b"mdat")

    label = b"colr" + _CODES_KIND
    before_first_label, *after_labels = header.split(label)
    pieces = [before_first_label]
    for after_label in after_labels:
        pieces += [label, _COLOUR_CODES.pack(*codes), after_label[_COLOUR_CODES.size :]]
    return b"".join([*pieces, data_box_name, coded_samples])
