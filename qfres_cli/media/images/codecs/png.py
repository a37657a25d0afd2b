"""PNG and its animated kind, APNG.

imagecodecs handles the samples, as Pillow cuts 16-bit colour and misreads some tRNS chunks. Pillow
is loaded only for animations, for 1-bit output and as the spare decoder. This module reads and
writes the metadata itself, whichever library has the samples.

A file is a signature of 8 bytes and then PNG chunks, from IHDR to IEND. In this module "chunk"
always means one of those. Numbers are big-endian.

    length of the body (4 bytes) | name (4) | body | CRC-32 of the name and the body (4)
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import imagecodecs

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.frame import Frame, Picture, plain_frame
from qfres_cli.media.images.metadata import (
    EXIF_HEADER,
    METRES_PER_INCH,
    TIFF_NO_UNIT,
    Metadata,
    colour_codes,
    decoded_text,
    positive_pair,
)
from qfres_cli.media.metadata import guarded

_SIGNATURE_BYTES = 8

_CHUNK_START = struct.Struct(">I4s")
"""The length of a chunk's body, and its name."""

_CHECKSUM = struct.Struct(">I")

_IHDR_START = struct.Struct(">IIBB")
"""The width, height, bit depth and colour type. Three more bytes end the body of IHDR."""

_AFTER_IHDR = 33
"""Where the second chunk starts: after the signature, and IHDR with its body of 13 bytes."""

_PHYS = struct.Struct(">IIB")
"""The body of pHYs: pixels for each unit across and down, and 1 if the unit is the metre."""


_GREY = 0
"""The colour type of grey without alpha."""

_CHANNELS = {_GREY: 1, 2: 3, 3: 3, 4: 2, 6: 4}
"""The channels of each colour type: grey, RGB, a palette, grey with alpha, and RGB with alpha."""

_SAMPLE_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"acTL", b"fcTL", b"fdAT", b"IEND")
"""All that a decoder needs. A file with acTL is an animation."""

_HINT_CHUNKS = (b"bKGD", b"sBIT", b"hIST", b"sPLT", b"tIME", b"iDOT")
"""These say how and when the input was stored, so they go without a warning."""

_GAMMA_CHUNKS = (b"gAMA", b"cHRM", b"sRGB")

_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
"""Each has a keyword and a zero byte. Then comes:

    tEXt   the text
    zTXt   the compression method (1 byte), and the compressed text
    iTXt   whether it is compressed (1), the method (1), a language and a zero byte, the keyword
           in that language and a zero byte, and the text in UTF-8
"""

_PLAIN_ITXT = b"\0" * 5
"""What lies between an iTXt's keyword and its text, with no compression and no language."""

_XMP_KEYWORD = "XML:com.adobe.xmp"

_HEX_EXIF_KEYWORDS = ("Raw profile type exif", "Raw profile type APP1")
"""ImageMagick stores EXIF under these: an empty line, a name, a length, and then hexadecimal."""

_FOREIGN_KEYWORDS = ("Raw profile type", "exif:", "tiff:", "Thumb::")
"""How the keywords start under which ImageMagick keeps other facts about the old pixels."""

_MAX_UNPACKED_BYTES = 2**26
"""Editors write XMP above 1 MB, but a small chunk must not unpack to fill the memory."""

_AFTER_THE_END = b""
"""Stands for a chunk's name before the bytes that follow IEND."""


def _chunks(content: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Each chunk's name and body, and last whatever follows IEND. Checksums are not checked."""
    view = memoryview(content)
    start = _SIGNATURE_BYTES
    while start + _CHUNK_START.size + _CHECKSUM.size <= len(content):
        length, name = _CHUNK_START.unpack_from(content, start)
        body_start = start + _CHUNK_START.size
        body_stop = body_start + length
        yield name, view[body_start:body_stop]

        start = body_stop + _CHECKSUM.size
        if name == b"IEND":
            yield _AFTER_THE_END, view[start:]
            return


def _make_chunk(name: bytes, body: bytes | memoryview) -> bytes:
    checksum = zlib.crc32(body, zlib.crc32(name))
    return _CHUNK_START.pack(len(body), name) + body + _CHECKSUM.pack(checksum)


def _decompress(compressed: bytes) -> bytes:
    stream = zlib.decompressobj()
    body = stream.decompress(compressed, _MAX_UNPACKED_BYTES)
    if not stream.eof:
        raise ValueError("the compressed data is cut short or too large")
    return body


def _keyword_and_text(name: bytes, body: bytes) -> tuple[str, str]:
    """The two parts of any of the `_TEXT_CHUNKS`."""
    keyword, rest = body.split(b"\0", 1)
    if name == b"tEXt":
        text = rest
    elif name == b"zTXt":
        text = _decompress(rest[1:])
    else:
        is_compressed = rest[0] != 0
        _language, _local_keyword, text = rest[2:].split(b"\0", 2)
        if is_compressed:
            text = _decompress(text)
    return keyword.decode("latin-1"), decoded_text(text)


def _add_text(fields: dict[str, Any], keyword: str, text: str, lost: list[str]) -> None:
    """Put a text into the field of `Metadata` that it is for."""
    if keyword == _XMP_KEYWORD:
        fields["xmp"] = text.encode()
    elif keyword.lower() == "comment":
        fields["comment"] = text
    elif keyword in _HEX_EXIF_KEYWORDS:
        _, _name, _length, digits = text.split("\n", 3)
        fields.setdefault("exif", bytes.fromhex(digits))  # a real eXIf chunk wins
    elif keyword.startswith(_FOREIGN_KEYWORDS):
        family, _, _ = keyword.partition(":")
        lost.append(f"PNG text {family!a}")
    else:
        texts = fields.setdefault("text", {})
        texts[keyword] = text


def _add_resolution(fields: dict[str, Any], body: bytes) -> None:
    """Put the body of pHYs into the field of `Metadata` that it is for."""
    across, down, in_metres = _PHYS.unpack(body)
    if in_metres:
        fields["dpi"] = positive_pair(across * METRES_PER_INCH, down * METRES_PER_INCH)
        return
    # Without a unit, the numbers give only a pixel's shape. FFmpeg writes 0:1 for "unknown".
    if across != down and across > 0 and down > 0:
        fields["density"] = (across, down, TIFF_NO_UNIT)


def _name_in_warnings(name: bytes) -> str:
    return f"PNG chunk {name.decode('latin-1')!a}"


def _add_chunk(fields: dict[str, Any], name: bytes, body: bytes, picture: Picture) -> None:
    """Put a chunk into the field of `Metadata` that it is for, or else name it as lost."""
    if name in _TEXT_CHUNKS:
        keyword, text = _keyword_and_text(name, body)
        _add_text(fields, keyword, text, picture.lost)
    elif name in _GAMMA_CHUNKS:
        gamma = fields.setdefault("gamma", {})
        gamma[name] = body
    elif name == b"cICP":
        fields["colour_codes"] = colour_codes(primaries=body[0], transfer=body[1])
    elif name == b"iCCP":
        _profile_name, rest = body.split(b"\0", 1)
        fields["icc"] = _decompress(rest[1:])  # after the byte for the compression method
    elif name == b"eXIf":
        fields["exif"] = body
    elif name == b"pHYs":
        _add_resolution(fields, body)
    elif name == _AFTER_THE_END:
        picture.note_trailing(body)
    elif body:
        picture.lost.append(_name_in_warnings(name))


def _read_metadata(content: bytes, picture: Picture) -> Metadata:
    """The file's metadata. A chunk that cannot be understood is named as lost, and skipped."""
    fields: dict[str, Any] = {}
    for name, body in _chunks(content):
        if name in _SAMPLE_CHUNKS or name in _HINT_CHUNKS:
            continue
        with guarded(picture.lost, _name_in_warnings(name)):
            _add_chunk(fields, name, bytes(body), picture)
    return Metadata(**fields).with_orientation()


def _only_samples(content: bytes) -> bytes:
    """The file without its metadata and with new checksums, as Pillow refuses damage to either."""
    parts = [content[:_SIGNATURE_BYTES]]
    for name, body in _chunks(content):
        if name in _SAMPLE_CHUNKS:
            parts.append(_make_chunk(name, body))
    return b"".join(parts)


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """Decode a PNG or an APNG, as `Codec.read` describes."""
    ihdr_body_start = _SIGNATURE_BYTES + _CHUNK_START.size
    width, height, bit_depth, colour_type = _IHDR_START.unpack_from(content, ihdr_body_start)
    metadata = _read_metadata(content, picture)

    upright_height, upright_width = metadata.upright_size(height, width)
    sample_bytes = max(1, bit_depth // 8)
    picture.admit(upright_height, upright_width, _CHANNELS[colour_type] * sample_bytes)

    is_animated = any(name == b"acTL" for name, _ in _chunks(content))
    if is_animated or picture.spare:
        from qfres_cli.media.images.codecs import pillow

        yield from pillow.read(_only_samples(content), picture, metadata, bit_depth)
    else:
        bilevel = bit_depth == 1 and colour_type == _GREY
        yield plain_frame(imagecodecs.png_decode(content), bilevel=bilevel, metadata=metadata)


def _text_chunk(keyword: str, text: str) -> bytes:
    """The simplest chunk that can hold the text."""
    stored_keyword = keyword.encode("latin-1")
    if text.isascii():
        return _make_chunk(b"tEXt", stored_keyword + b"\0" + text.encode())
    return _make_chunk(b"iTXt", stored_keyword + _PLAIN_ITXT + text.encode())


def _metadata_chunks(metadata: Metadata) -> Iterator[bytes]:
    """The chunks for all of an output's metadata."""
    if metadata.colour_codes:
        primaries, transfer = metadata.colour_codes
        rgb_matrix = 0
        full_range = 1
        yield _make_chunk(b"cICP", bytes([primaries, transfer, rgb_matrix, full_range]))
    if metadata.icc:
        yield _make_chunk(b"iCCP", b"ICC Profile\0\0" + zlib.compress(metadata.icc))
    if metadata.gamma:
        for name, body in metadata.gamma.items():
            yield _make_chunk(name, body)

    if metadata.dpi:
        across, down = (round(dpi / METRES_PER_INCH) for dpi in metadata.dpi)
        in_metres = 1
        yield _make_chunk(b"pHYs", _PHYS.pack(across, down, in_metres))
    if metadata.exif:
        yield _make_chunk(b"eXIf", metadata.exif.removeprefix(EXIF_HEADER))

    if metadata.comment:
        yield _text_chunk("Comment", metadata.comment)
    if metadata.text:
        for keyword, text in metadata.text.items():
            yield _text_chunk(keyword, text)
    if metadata.xmp:
        yield _make_chunk(b"iTXt", _XMP_KEYWORD.encode() + _PLAIN_ITXT + metadata.xmp)


def _encode_samples(
    frames: list[Frame], picture: Picture, output_format: ImageFormat
) -> bytes | bytearray:
    """A whole file that has no metadata yet."""
    first = frames[0]
    if len(frames) == 1 and not first.bilevel:
        # On filtered rows of noisy samples, run lengths alone pack as well as zlib's slow search.
        strategy = imagecodecs.PNG.STRATEGY.RLE
        encoded = imagecodecs.png_encode(first.samples, level=1, strategy=strategy)
        return bytes(encoded)  # this copies nothing: without `out`, it is bytes already

    from qfres_cli.media.images.codecs import pillow

    bare_frames = [replace(frame, metadata=Metadata()) for frame in frames]
    # APNG stores each time as a fraction, so it need not be rounded to milliseconds.
    durations = pillow.durations(frames, picture)
    return pillow.encode(bare_frames, picture, output_format, duration=durations)


def encode(frames: list[Frame], picture: Picture, output_format: ImageFormat) -> bytes:
    """Encode a PNG, or an APNG for several frames, as `Codec.encode` describes."""
    content = memoryview(_encode_samples(frames, picture, output_format))
    metadata_chunks = _metadata_chunks(frames[0].metadata)
    return b"".join([content[:_AFTER_IHDR], *metadata_chunks, content[_AFTER_IHDR:]])
