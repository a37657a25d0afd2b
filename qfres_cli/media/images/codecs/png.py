"""PNG. imagecodecs handles the samples, as Pillow cuts 16-bit colour and misreads some tRNS chunks.

Pillow is loaded only for animations, for 1-bit output and as the spare decoder.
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
    Metadata,
    colour_codes,
    decoded_text,
    positive_pair,
)
from qfres_cli.media.metadata import guarded

_SIGNATURE_BYTES, _HEADER_BYTES = 8, 33
"""The second includes IHDR."""
_CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
"""By colour type."""
_GAMMA = (b"gAMA", b"cHRM", b"sRGB")
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_SAMPLES = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"acTL", b"fcTL", b"fdAT", b"IEND")
_OF_THE_CODING = (*_SAMPLES, b"bKGD", b"sBIT", b"hIST", b"sPLT", b"tIME", b"iDOT")
"""With hints on how the input was stored, which go without a warning."""
_XMP_KEY = "XML:com.adobe.xmp"
_INCH = 0.0254  # metres
_MAX_TEXT_BYTES = 2**26
"""Unpacked. Editors write XMP above 1 MB, and a small chunk could unpack to fill the memory."""


def _chunks(content: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Each chunk's name and body. Bytes after the last chunk come with an empty name."""
    place, name = _SIGNATURE_BYTES, b""
    while place + 12 <= len(content) and name != b"IEND":
        length, name = struct.unpack_from(">I4s", content, place)
        yield name, memoryview(content)[place + 8 : place + 8 + length]
        place += length + 12
    if name == b"IEND":
        yield b"", memoryview(content)[place:]


def _chunk(name: bytes, body: bytes | memoryview) -> bytes:
    checksum = zlib.crc32(body, zlib.crc32(name))
    return len(body).to_bytes(4) + name + body + checksum.to_bytes(4)


def _unpacked(packed: bytes) -> bytes:
    stream = zlib.decompressobj()
    body = stream.decompress(packed, _MAX_TEXT_BYTES)
    if not stream.eof:
        raise ValueError
    return body


def _add_text(fields: dict[str, Any], name: bytes, body: bytes, lost: list[str]) -> None:
    """Put a text chunk of any of the three kinds into the field of `Metadata` that it is for."""
    label, stored = body.split(b"\0", 1)
    if name == b"zTXt":
        stored = _unpacked(stored[1:])
    elif name == b"iTXt":
        packed, stored = stored[0], stored[2:].split(b"\0", 2)[2]  # after a language and local key
        stored = _unpacked(stored) if packed else stored
    key, text = label.decode("latin-1"), decoded_text(stored)
    if key == _XMP_KEY:
        fields["xmp"] = text.encode()
    elif key.lower() == "comment":
        fields["comment"] = text
    # ImageMagick stores other formats' metadata as text: in hexadecimal, or one tag to a key.
    elif key in ("Raw profile type exif", "Raw profile type APP1"):
        fields.setdefault("exif", bytes.fromhex(text.split("\n", 3)[3]))
    elif key.startswith(("Raw profile type", "exif:", "tiff:", "Thumb::")):
        lost.append(f"PNG text {key.partition(':')[0]!a}")
    else:
        fields.setdefault("text", {})[key] = text


def _metadata(content: bytes, picture: Picture) -> Metadata:
    fields: dict[str, Any] = {}
    chunks = [(name, bytes(body)) for name, body in _chunks(content) if name not in _OF_THE_CODING]
    for name, body in chunks:
        with guarded(picture.lost, shown := f"PNG chunk {name.decode('latin-1')!a}"):
            if name in _TEXT:
                _add_text(fields, name, body, picture.lost)
            elif name in _GAMMA:
                fields.setdefault("gamma", {})[name] = body
            elif name == b"cICP":
                fields["colour_codes"] = colour_codes(body[0], body[1])
            elif name == b"iCCP":
                fields["icc"] = _unpacked(body.split(b"\0", 1)[1][1:])
            elif name == b"eXIf":
                fields["exif"] = body
            elif name == b"pHYs":
                across, down, metric = struct.unpack(">IIB", body)
                if metric:
                    fields["dpi"] = positive_pair(across * _INCH, down * _INCH)
                elif across != down and across and down:  # FFmpeg writes 0:1 for "unknown"
                    fields["density"] = across, down, 1
            elif not name:
                picture.note_trailing(body)
            elif body:
                picture.lost.append(shown)
    return Metadata(**fields).with_orientation()


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    width, height, depth, colour_type = struct.unpack_from(">IIBB", content, _SIGNATURE_BYTES + 8)
    found = _metadata(content, picture)
    picture.admit(*found.upright_size(height, width), _CHANNELS[colour_type] * max(1, depth // 8))
    if picture.spare or any(name == b"acTL" for name, _ in _chunks(content)):
        from qfres_cli.media.images.codecs import pillow

        # Pillow is given only the samples, with their checksums made anew.
        chunks = (_chunk(name, body) for name, body in _chunks(content) if name in _SAMPLES)
        yield from pillow.read(content[:_SIGNATURE_BYTES] + b"".join(chunks), picture, found, depth)
    else:
        bilevel = (depth, colour_type) == (1, 0)
        yield plain_frame(imagecodecs.png_decode(content), bilevel=bilevel, metadata=found)


def _metadata_chunks(found: Metadata) -> Iterator[bytes]:
    if found.colour_codes:
        yield _chunk(b"cICP", bytes([*found.colour_codes, 0, 1]))  # RGB, at full range
    if found.icc:
        yield _chunk(b"iCCP", b"ICC Profile\0\0" + zlib.compress(found.icc))
    for name, body in (found.gamma or {}).items():
        yield _chunk(name, body)
    if found.dpi:
        yield _chunk(b"pHYs", struct.pack(">IIB", *(round(dpi / _INCH) for dpi in found.dpi), 1))
    if found.exif:
        yield _chunk(b"eXIf", found.exif.removeprefix(EXIF_HEADER))
    texts = ({"Comment": found.comment} if found.comment else {}) | (found.text or {})
    for key, text in texts.items():
        name, separator = (b"tEXt", b"\0") if text.isascii() else (b"iTXt", b"\0" * 5)
        yield _chunk(name, key.encode("latin-1") + separator + text.encode())
    if found.xmp:
        yield _chunk(b"iTXt", _XMP_KEY.encode() + b"\0" * 5 + found.xmp)


def encode(frames: list[Frame], picture: Picture, target: ImageFormat) -> bytes:
    first = frames[0]
    if len(frames) > 1 or first.bilevel:
        from qfres_cli.media.images.codecs import pillow

        bare = [replace(frame, metadata=Metadata()) for frame in frames]
        unrounded = pillow.durations(frames, picture)
        content = memoryview(pillow.encode(bare, picture, target, duration=unrounded))
    else:
        # On filtered rows of noisy samples, run lengths alone pack as well as zlib's slow search.
        strategy = imagecodecs.PNG.STRATEGY.RLE
        content = memoryview(imagecodecs.png_encode(first.samples, level=1, strategy=strategy))
    chunks = _metadata_chunks(first.metadata)
    return b"".join([content[:_HEADER_BYTES], *chunks, content[_HEADER_BYTES:]])
