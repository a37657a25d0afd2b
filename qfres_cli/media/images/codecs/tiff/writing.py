"""Write a TIFF page by page, as its frames are finished."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import tifffile
from tifffile import EXTRASAMPLE

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import exif
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.codecs.tiff import geo, stacks
from qfres_cli.media.images.codecs.tiff.samples import COLOUR_CHANNELS, with_ab_flipped
from qfres_cli.media.images.codecs.tiff.tags import DIRECTORIES, GRID_TAGS, TEXT_TAGS
from qfres_cli.media.images.exif import Directory, Tag
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Picture

_CLASSIC_BYTES = 2**32 - 2**26
"""What fits under 32-bit offsets, with room for the tags. More needs BigTIFF."""
_PHOTOMETRIC = {"rgb": "rgb", "cmyk": "separated", "lab": "cielab"}


def _extra_tags(frame: Frame, picture: Picture) -> list[Any]:
    """The metadata for which `TiffWriter.write` has no argument, or one that takes only ASCII."""
    found, block = frame.metadata, exif.loaded(frame.metadata.exif)
    codes = TEXT_TAGS if found.comment else (*TEXT_TAGS, Tag.ImageDescription)
    # Pillow reads a tag's bytes as Latin-1, whatever they are.
    texts = {code: str(block[code]).encode("latin-1", "replace") for code in block.keys() & codes}
    if block.keys() - texts.keys() - GRID_TAGS:
        picture.lost.append("EXIF's camera and GPS parts (only a plain 8-bit TIFF gets them)")
    if found.comment:
        texts[Tag.ImageDescription] = found.comment.encode()
    if frame.nodata is not None:
        texts[geo.NODATA_TAG] = f"{frame.nodata:.17g}".encode()
    tags = {code: (code, "s", 0, text, False) for code, text in texts.items()}
    if found.xmp:
        tags[Tag.XMLPacket] = (Tag.XMLPacket, "B", len(found.xmp), found.xmp, False)
    return list((tags | {tag[0]: tag for tag in found.tiff_tags}).values())


def _write_page(tiff: Any, picture: Picture, frame: Frame) -> None:
    inks = COLOUR_CHANNELS[frame.colour]
    extra = [EXTRASAMPLE.UNSPECIFIED] * (frame.samples.shape[2] - inks - frame.alpha)
    if frame.alpha:
        extra.append(EXTRASAMPLE.ASSOCALPHA if frame.premultiplied else EXTRASAMPLE.UNASSALPHA)
    samples = with_ab_flipped(frame)
    packed = samples.dtype.kind == "u" and frame.levels.bits % 8 != 0
    if samples.shape[2] == 1:
        samples = samples[..., 0] > 0 if frame.bilevel else samples[..., 0]
    found = frame.metadata
    *resolution, unit = found.density or (*(found.dpi or ()), "inch" if found.dpi else None)
    tiff.write(
        samples,
        photometric=_PHOTOMETRIC.get(frame.colour, "minisblack"),
        planarconfig="contig" if samples.ndim == 3 else None,
        extrasamples=extra or None,
        bitspersample=frame.levels.bits if packed else None,
        compression=None if packed else "zlib",
        metadata=None,
        software=False,
        iccprofile=found.icc or None,
        resolution=resolution or None,
        resolutionunit=unit,
        extratags=_extra_tags(frame, picture),
    )


def _suits_pillow(blanks: list[Frame]) -> bool:
    """Only Pillow writes EXIF's camera and GPS directories, and only for a plain photograph."""
    frame, found = blanks[0], blanks[0].metadata
    if len(blanks) > 1 or not any(code in exif.loaded(found.exif) for code in DIRECTORIES):
        return False
    special = found.tiff_tags or frame.premultiplied or frame.nodata is not None
    plain = frame.colour in ("grey", "rgb") or (frame.colour == "cmyk" and not frame.alpha)
    return plain and frame.levels == EIGHT_BIT and not special


def _write_photograph(path: Path, picture: Picture, target: ImageFormat, frame: Frame) -> None:
    block = exif.loaded(frame.metadata.exif)
    block.pop(Tag.YCbCrPositioning, None)  # it describes JPEG's coding
    block.update({code: exif.writable(value) for code, value in block.items()})
    if block.get_ifd(Directory.Exif).pop(Directory.Interop, None):  # Pillow would misplace it
        picture.lost.append("EXIF's mark for sRGB or Adobe RGB")
    comment = (frame.metadata.comment or "").encode()
    described = {Tag.XMLPacket: frame.metadata.xmp, Tag.ImageDescription: comment}
    block.update({code: value for code, value in described.items() if value})
    path.write_bytes(pillow.encode([frame], picture, target, exif=block))


@contextlib.contextmanager
def page_writer(
    path: Path, blanks: list[Frame], picture: Picture, target: ImageFormat
) -> Iterator[Callable[[Frame], None]]:
    if _suits_pillow(blanks):
        yield partial(_write_photograph, path, picture, target)
        return
    big = sum(blank.samples.nbytes for blank in blanks) > _CLASSIC_BYTES
    with tifffile.TiffWriter(path, bigtiff=big, byteorder=stacks.BYTE_ORDER) as tiff:
        yield partial(_write_page, tiff, picture)
