"""PNG. imagecodecs handles the samples, as Pillow cuts 16-bit colour and misreads some tRNS chunks.

Pillow handles the metadata, which travels between the two in a PNG of one pixel.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
from PIL import Image, PngImagePlugin

from qfres_cli.media.formats import images as formats
from qfres_cli.media.images import metadata, pillow
from qfres_cli.media.images.page import Admit, Page, Picture, plain_page

PngImagePlugin.MAX_TEXT_CHUNK = PngImagePlugin.MAX_TEXT_MEMORY  # editors write XMP above 1 MB

_HEADER = 33
"""The bytes of the signature and of IHDR."""
_GAMMA = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_METADATA = (*_GAMMA, b"iCCP", b"eXIf", b"pHYs", b"tEXt", b"zTXt", b"iTXt")


def _chunks(content: bytes, names: tuple[bytes, ...]) -> Iterator[tuple[bytes, bytes]]:
    """The chunks with these names, whole."""
    place = 8
    while place + 12 <= len(content):
        size, name = struct.unpack_from(">I4s", content, place)
        if name in names:
            yield name, content[place : place + size + 12]
        place += size + 12


def _one_pixel(**settings: Any) -> bytes:
    content = io.BytesIO()
    Image.new("L", (1, 1)).save(content, "PNG", **settings)
    return content.getvalue()


def _with_metadata_of(source: bytes, target: bytes) -> bytes:
    carried = (chunk for _, chunk in _chunks(source, _METADATA))
    return b"".join([target[:_HEADER], *carried, memoryview(target)[_HEADER:]])


def read(path: Path, admit: Admit) -> Picture:
    """A still image at its full depth, or an animation."""
    with path.open("rb") as file:
        width, height, depth, colour_type = struct.unpack_from(">IIBB", file.read(_HEADER), 16)
    admit(height, width, (1, 0, 3, 3, 2, 0, 4)[colour_type] * max(1, depth // 8))
    content = path.read_bytes()
    with Image.open(io.BytesIO(_with_metadata_of(content, _one_pixel()))) as carrier:
        found = metadata.from_pillow(carrier)
    if gamma := {name: chunk[8:-4] for name, chunk in _chunks(content, _GAMMA)}:
        found["gamma"] = gamma
    if any(_chunks(content, (b"acTL",))):
        picture = pillow.read(path, admit)
        if depth == 16:
            picture.warnings.append("a 16-bit animation is read at 8 bits")
        return replace(picture, pages=[replace(page, metadata=found) for page in picture.pages])
    bilevel = (depth, colour_type) == (1, 0)
    return Picture([plain_page(imagecodecs.png_decode(content), bilevel=bilevel, metadata=found)])


def _chunk_list(page: Page) -> PngImagePlugin.PngInfo:
    chunks = PngImagePlugin.PngInfo()
    for name, body in page.metadata.get("gamma", {}).items():
        chunks.add(name, body)
    comment = metadata.present({"Comment": page.metadata.get("comment")})
    for key, text in (comment | page.metadata.get("text", {})).items():
        chunks.add_text(key, text)
    if "XMP" in page.metadata:
        chunks.add(b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + page.metadata["XMP"])
    return chunks


def write(path: Path, picture: Picture, target: formats.ImageFormat) -> None:
    """Save at 1, 8 or 16 bits."""
    page = picture.pages[0]
    if len(picture.pages) > 1 or page.bilevel:
        pillow.write(path, picture, target, pnginfo=_chunk_list(page))
        return
    # On filtered rows of noisy samples, run lengths alone pack as well as zlib's slow search.
    content = imagecodecs.png_encode(page.samples, level=1, strategy=imagecodecs.PNG.STRATEGY.RLE)
    carrier = _one_pixel(pnginfo=_chunk_list(page), **pillow.keywords(page))
    path.write_bytes(_with_metadata_of(carrier, bytes(content)))
