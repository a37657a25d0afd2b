"""A TIFF page's tags, as metadata.

Each tag is read here, or only says how the samples are stored, or is named as lost. The tags that
other formats keep in EXIF are gathered into a block of EXIF, so that any output can take them. A
tag may have any type, whatever the standard says, so each part is read under a guard of its own.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from PIL import Image
from tifffile import RESUNIT

from qfres_cli.media.images import exif
from qfres_cli.media.images.codecs.tiff import geo, stacks
from qfres_cli.media.images.exif import Directory, Tag
from qfres_cli.media.images.metadata import Metadata, positive_pair
from qfres_cli.media.metadata import guarded

TEXT_TAGS = (
    Tag.DocumentName,
    Tag.Make,
    Tag.Model,
    Tag.Software,
    Tag.DateTime,
    Tag.Artist,
    Tag.HostComputer,
    Tag.Copyright,
)
"""The texts that have the same number and meaning in a page and in EXIF."""
DIRECTORY_TAGS = (Directory.Exif, Directory.GPSInfo)
"""The tags that point at EXIF's lists of camera settings and of GPS data."""
GRID_TAGS = {
    Tag.ImageWidth,
    Tag.ImageLength,
    Tag.XResolution,
    Tag.YResolution,
    Tag.ResolutionUnit,
    Tag.YCbCrPositioning,
}
"""A page has these itself, and takes none of them from EXIF."""

_FIELD_BY_BLOCK_TAG = {Tag.XMLPacket: "xmp", Tag.InterColorProfile: "icc"}
"""The tags whose bytes are a field of `Metadata` as they stand."""
_OTHER_READ_TAGS = {
    *TEXT_TAGS,
    *DIRECTORY_TAGS,
    *GRID_TAGS,
    *geo.TAGS,
    geo.NODATA_TAG,
    *stacks.IMAGEJ_TAGS,
    Tag.ImageDescription,
}
_TIFFFILE_SIGNATURE = "tifffile.py"
"""What tifffile writes as the software if none is named. Its loss is not worth a warning."""
_INSTRUMENT_RECORD = re.compile(r"\A\s*[<{\[]|\w\s*=\s*-?\d")
"""A description in XML or JSON, or with settings that are numbers. It may count the old pixels."""


def metadata_of(path: Path, page: Any, lost: list[str]) -> Metadata:
    """Read a page's metadata.

    Args:
        path: The page's file, from which Pillow reads EXIF's camera settings and GPS data.
        page: One that is an image in its own right.
        lost: Gains the name of each tag that is unknown, or cannot be understood.

    Returns:
        All but the description of a stack, which `stacks` reads once for the whole file.
    """
    fields: dict[str, Any] = {"orientation": orientation(page)}
    for tag in page.tags:
        name = f"TIFF tag {tag.name}"
        with guarded(lost, name):
            if tag.code in _FIELD_BY_BLOCK_TAG:
                fields[_FIELD_BY_BLOCK_TAG[tag.code]] = _as_bytes(tag.value)
            elif tag.code not in _OTHER_READ_TAGS and tag.code not in exif.OF_THE_CODING:
                lost.append(name)

    with guarded(lost, "EXIF"):
        fields["exif"] = _exif_block(path, page)
    with guarded(lost, "georeference"):
        fields["georeference"] = geo.read_georeference(page)

    metadata = Metadata(**fields)
    with guarded(lost, "DPI"):
        metadata = _with_resolution(metadata, page)

    describes_stack = page.is_shaped or page.is_ome or page.is_imagej
    if describes_stack:
        return metadata
    if _INSTRUMENT_RECORD.search(page.description):
        lost.append("the instrument's description")
        return metadata
    return replace(metadata, comment=page.description)


def orientation(page: Any) -> int:
    """Say how a page is to be turned.

    Args:
        page: Any page of a TIFF.

    Returns:
        The orientation as EXIF numbers it. It is always 1, for "as stored", in the files of maps
        and microscopes, as the programs for those pay no heed to the tag.
    """
    first_page = page.parent.pages.first
    is_map = any(code in page.tags for code in geo.TAGS)
    if is_map or first_page.is_ome or first_page.is_imagej:
        return 1

    stated = exif.whole_number(page.tags.valueof(Tag.Orientation))
    if not stated:
        return 1
    return stated


def nodata(page: Any) -> float | None:
    """Read the value that marks a cell with no measurement.

    Args:
        page: Any page of a TIFF.

    Returns:
        The number in GDAL's tag, which may be NaN. None if there is no tag, or no number in it.
    """
    text = str(page.tags.valueof(geo.NODATA_TAG))
    try:
        return float(text.replace(",", "."))  # some programs write their locale's decimal comma
    except ValueError:
        return None


def _as_bytes(value: Any) -> bytes:
    """A block that tifffile gave as text, as bytes, or as numbers from 0 to 255. Others raise."""
    if isinstance(value, str):
        return value.encode()
    # Without `iter`, one number would give that many zeros, and an array its raw memory.
    return bytes(iter(value))


def _exif_block(path: Path, page: Any) -> bytes | None:
    """The tags that other formats keep in EXIF, or None if the page has none."""
    tags = Image.Exif()
    for code in TEXT_TAGS:
        text = page.tags.valueof(code)
        if not text or (code == Tag.Software and text == _TIFFFILE_SIGNATURE):
            continue
        tags[code] = text if isinstance(text, bytes) else str(text).encode()

    if any(code in page.tags for code in DIRECTORY_TAGS):
        tags.update(_read_directories(path, page))

    if len(tags) == 0:
        return None
    return tags.tobytes()


def _read_directories(path: Path, page: Any) -> dict[int, dict[int, Any]]:
    """The lists that a page's `DIRECTORY_TAGS` point at, in the form that Pillow can write back."""
    page_tags = Image.Exif()
    page_tags.bigtiff = page.parent.is_bigtiff
    page_tags.endian = page.parent.byteorder

    directories: dict[int, dict[int, Any]] = {}
    with path.open("rb") as file:
        page_tags.load_from_fp(file, page.offset)
        for code in DIRECTORY_TAGS:
            if code in page_tags:
                directories[code] = page_tags.get_ifd(code)

        # The camera settings may point at one more list, which names the colour space.
        camera_settings = directories.get(Directory.Exif, {})
        if Directory.Interop in camera_settings:
            camera_settings[Directory.Interop] = page_tags.get_ifd(Directory.Interop)
    return directories


def _with_resolution(metadata: Metadata, page: Any) -> Metadata:
    """The metadata with the page's DPI, and its density in its own unit where that unit matters.

    It matters if the unit is of no kind, as there is then no DPI. It also matters to ImageJ, which
    takes the pixel size from the bare numbers, and names their unit in its description.
    """
    unit = page.resolutionunit
    pixels_per_unit = positive_pair(*page.get_resolution())
    if Tag.XResolution not in page.tags or not pixels_per_unit:
        return metadata

    if unit != RESUNIT.NONE:
        metadata = replace(metadata, dpi=page.get_resolution(RESUNIT.INCH))

    # Writers give 1 pixel for each unit of no kind when they have nothing to say.
    is_stated_without_unit = unit == RESUNIT.NONE and pixels_per_unit != (1, 1)
    if is_stated_without_unit or page.parent.pages.first.is_imagej:
        across, down = pixels_per_unit
        metadata = replace(metadata, density=(across, down, int(unit)))
    return metadata
