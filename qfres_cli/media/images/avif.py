"""AVIF. Pillow knows its metadata and animations, and imagecodecs its 10 and 12 bits."""

from dataclasses import replace
from pathlib import Path

import imagecodecs

from qfres_cli.media.formats import images as formats
from qfres_cli.media.images import pillow
from qfres_cli.media.images.page import EIGHT_BIT, Admit, Levels, Picture, plain_page


def read(path: Path, admit: Admit) -> Picture:
    """A still image at its full depth, or an animation."""
    picture, content = pillow.read(path, admit), path.read_bytes()
    flags = content[content.index(b"av1C") + 6]  # the AV1 configuration record's third byte
    if not flags & 0x40:
        return picture
    if len(picture.pages) > 1:
        picture.warnings.append("an animation of 10 or 12 bits is read at 8 bits")
        return picture
    levels = Levels.up_to(4095 if flags & 0x20 else 1023)
    page = plain_page(imagecodecs.avif_decode(content), levels, metadata=picture.pages[0].metadata)
    place = content.find(b"colrnclx")
    if place > 0 and int.from_bytes(content[place + 10 : place + 12]) in (16, 18):  # PQ or HLG
        page.metadata["HDR transfer curve"] = True
    return replace(picture, pages=[page])


def write(path: Path, picture: Picture, target: formats.ImageFormat) -> None:
    """Save at 8, 10 or 12 bits."""
    page = picture.pages[0]
    if page.levels == EIGHT_BIT:
        pillow.write(path, picture, target)
    else:
        bits = int(page.levels.high).bit_length()
        path.write_bytes(imagecodecs.avif_encode(page.samples, level=90, bitspersample=bits))
