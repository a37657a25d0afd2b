"""PNG. imagecodecs handles the samples, as Pillow cuts 16-bit colour and misreads some tRNS chunks.

Pillow is loaded only for animations and 1-bit output.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import metadata
from qfres_cli.media.images.frame import Frame, Picture, plain_frame
from qfres_cli.media.images.metadata import Metadata
from qfres_cli.media.metadata import guarded

_SIGNATURE_BYTES, _HEADER_BYTES = 8, 33
"""The second includes IHDR."""
_CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
"""By colour type."""
_GAMMA = (b"gAMA", b"cHRM", b"sRGB")
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_SAMPLES = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"acTL", b"fcTL", b"fdAT", b"IEND")
_OF_THE_CODING = (b"bKGD", b"sBIT", b"hIST", b"sPLT", b"tIME", b"iDOT")
"""Hints on how the input was stored, which go without a warning."""
_XMP_KEY = "XML:com.adobe.xmp"
_INCHES_IN_A_METRE = 1 / 0.0254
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
    return b"".join(
        [len(body).to_bytes(4), name, body, zlib.crc32(body, zlib.crc32(name)).to_bytes(4)]
    )


def _unpacked(packed: bytes) -> bytes:
    stream = zlib.decompressobj()
    body = stream.decompress(packed, _MAX_TEXT_BYTES)
    if not stream.eof:
        raise ValueError
    return body


def _text(name: bytes, body: bytes) -> tuple[str, str]:
    """The key and the text in a chunk of any of the three kinds."""
    key, text = body.split(b"\0", 1)
    if name == b"zTXt":
        text = _unpacked(text[1:])
    elif name == b"iTXt":
        packed, text = text[0], text[2:].split(b"\0", 2)[2]  # after the language and the local key
        text = _unpacked(text) if packed else text
    return key.decode("latin-1"), metadata.decoded_text(text)


def _fields_of_text(key: str, text: str, found: Metadata, lost: list[str]) -> dict[str, Any]:
    if key == _XMP_KEY:
        return {"xmp": text.encode()}
    if key.lower() == "comment":
        return {"comment": text}
    # ImageMagick stores other formats' metadata as text: in hexadecimal, or one tag to a key.
    if key in ("Raw profile type exif", "Raw profile type APP1"):
        exif = bytes.fromhex(text.split("\n", 3)[3])
        return {"exif": found.exif or metadata.with_exif_header(exif)}
    if key.startswith(("Raw profile type", "exif:", "tiff:", "Thumb::")):
        lost.append(f"PNG text {key.partition(':')[0]!a}")
        return {}
    return {"text": (found.text or {}) | {key: text}}


def _fields(name: bytes, body: bytes, found: Metadata, lost: list[str]) -> dict[str, Any]:
    """What one chunk adds to the metadata found so far. One that is not understood raises."""
    if name in _TEXT:
        return _fields_of_text(*_text(name, body), found, lost)
    if name in _GAMMA:
        return {"gamma": (found.gamma or {}) | {name: body}}
    if name == b"cICP":
        return {"colour_codes": metadata.colour_codes(body[0], body[1])}
    if name == b"iCCP":
        return {"icc": _unpacked(body.split(b"\0", 1)[1][1:])}
    if name == b"eXIf":
        return {"exif": metadata.with_exif_header(body)}
    if name == b"pHYs":
        across, down, metric = struct.unpack(">IIB", body)
        if metric:
            pair = across / _INCHES_IN_A_METRE, down / _INCHES_IN_A_METRE
            return {"dpi": metadata.positive_pair(*pair)}
        stretched = across != down and across and down  # FFmpeg writes 0:1 for "unknown"
        return {"density": (across, down, 1)} if stretched else {}
    raise KeyError(name)


def _metadata(content: bytes, picture: Picture) -> Metadata:
    found = Metadata()
    for name, body in _chunks(content):
        if not name:
            picture.note_trailing(bytes(body))
        elif body and name not in _SAMPLES + _OF_THE_CODING:
            with guarded(picture.lost, f"PNG chunk {name.decode('latin-1')!a}"):
                found = replace(found, **_fields(name, bytes(body), found, picture.lost))
    return found.with_orientation()


def _header(content: bytes) -> tuple[int, int, int, int]:
    """The width, the height, the bits of a sample and the colour type."""
    return struct.unpack_from(">IIBB", content, _SIGNATURE_BYTES + 8)


def _read_by_pillow(path: Path, picture: Picture) -> Iterator[Frame]:
    """Every frame from Pillow, which is given only the samples, with their checksums made anew."""
    from PIL import Image

    from qfres_cli.media.images.codecs import pillow

    content = path.read_bytes()
    found, depth = _metadata(content, picture), _header(content)[2]
    chunks = (_chunk(name, body) for name, body in _chunks(content) if name in _SAMPLES)
    with Image.open(io.BytesIO(b"".join([content[:_SIGNATURE_BYTES], *chunks]))) as image:
        for frame in pillow.frames_of(image, picture):
            if frame.levels.bits < depth:
                picture.warn("these 16-bit samples can only be read at 8 bits")
            yield replace(frame, metadata=found)


def read(path: Path, picture: Picture) -> Iterator[Frame]:
    """A still image at its full depth, or an animation."""
    content = path.read_bytes()
    found, (width, height, depth, colour_type) = _metadata(content, picture), _header(content)
    picture.admit(*found.upright_size(height, width), _CHANNELS[colour_type] * max(1, depth // 8))
    if any(name == b"acTL" for name, _ in _chunks(content)):
        yield from _read_by_pillow(path, picture)
    else:
        bilevel = (depth, colour_type) == (1, 0)
        yield plain_frame(imagecodecs.png_decode(content), bilevel=bilevel, metadata=found)


read_spare = _read_by_pillow


def _metadata_chunks(found: Metadata) -> Iterator[bytes]:
    if found.colour_codes:
        yield _chunk(b"cICP", bytes([*found.colour_codes, 0, 1]))  # RGB, at full range
    if found.icc:
        yield _chunk(b"iCCP", b"ICC Profile\0\0" + zlib.compress(found.icc))
    for name, body in (found.gamma or {}).items():
        yield _chunk(name, body)
    if found.dpi:
        per_metre = (min(round(dpi * _INCHES_IN_A_METRE), 2**31 - 1) for dpi in found.dpi)
        yield _chunk(b"pHYs", struct.pack(">IIB", *per_metre, 1))
    if found.exif:
        yield _chunk(b"eXIf", found.exif.removeprefix(metadata.EXIF_HEADER))
    texts = ({"Comment": found.comment} if found.comment else {}) | (found.text or {})
    for key, text in texts.items():
        name, separator = (b"tEXt", b"\0") if text.isascii() else (b"iTXt", b"\0" * 5)
        yield _chunk(name, key.encode("latin-1") + separator + text.encode())
    if found.xmp:
        yield _chunk(b"iTXt", _XMP_KEY.encode() + b"\0" * 5 + found.xmp)


def write(path: Path, frames: list[Frame], picture: Picture, target: ImageFormat) -> None:
    """Save at 1, 8 or 16 bits."""
    first = frames[0]
    if len(frames) > 1 or first.bilevel:
        from qfres_cli.media.images.codecs import pillow

        bare = [replace(frame, metadata=Metadata()) for frame in frames]
        unrounded = pillow.durations(frames, picture)
        content = memoryview(pillow.encoded(bare, picture, target, duration=unrounded))
    else:
        # On filtered rows of noisy samples, run lengths alone pack as well as zlib's slow search.
        strategy = imagecodecs.PNG.STRATEGY.RLE
        content = memoryview(imagecodecs.png_encode(first.samples, level=1, strategy=strategy))
    with path.open("wb") as file:
        file.writelines(
            [content[:_HEADER_BYTES], *_metadata_chunks(first.metadata), content[_HEADER_BYTES:]]
        )
