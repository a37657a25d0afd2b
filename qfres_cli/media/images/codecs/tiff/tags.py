"""A page's tags as metadata. Each tag is read, or says how samples are stored, or is named."""

import re
from pathlib import Path
from typing import Any

import tifffile
from PIL import Image

from qfres_cli.media.images import exif
from qfres_cli.media.images.codecs.tiff import geo, stacks
from qfres_cli.media.images.exif import Directory, Tag
from qfres_cli.media.images.metadata import Metadata, positive_pair
from qfres_cli.media.metadata import guarded

# fmt: off
TEXT_TAGS = (
    Tag.DocumentName, Tag.Make, Tag.Model, Tag.Software, Tag.DateTime, Tag.Artist,
    Tag.HostComputer, Tag.Copyright)
DIRECTORIES = (Directory.Exif, Directory.GPSInfo)
GRID_TAGS = {
    Tag.ImageWidth, Tag.ImageLength, Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit,
    Tag.YCbCrPositioning}
"""A page has these itself, and takes none of them from EXIF."""
_READ = {*TEXT_TAGS, *DIRECTORIES, *GRID_TAGS, *geo.TAGS, *stacks.IMAGEJ_TAGS}
_READ |= {geo.NODATA_TAG, Tag.ImageDescription}
# fmt: on
_BYTE_FIELDS = {Tag.XMLPacket: "xmp", Tag.InterColorProfile: "icc"}
_STRUCTURED = re.compile(r"\A\s*[<{\[]|\w\s*=\s*-?\d")
"""XML, JSON or settings with numbers: an instrument's record, which may count the old pixels."""


def orientation(page: Any) -> int:
    """How a page is turned. Programs for maps and microscopes take the rows as they are stored."""
    first = page.parent.pages.first
    if first.is_ome or first.is_imagej or any(code in page.tags for code in geo.TAGS):
        return 1
    return exif.whole_number(page.tags.valueof(Tag.Orientation)) or 1


def nodata(page: Any) -> float | None:
    """The value that GDAL's tag says is no measurement."""
    try:
        return float(str(page.tags.valueof(geo.NODATA_TAG)).replace(",", "."))
    except ValueError:
        return None


def _exif(path: Path, page: Any) -> bytes | None:
    """The tags that other formats keep in EXIF. tifffile signs files that name no software."""
    tags = Image.Exif()
    for code in TEXT_TAGS:
        if (text := page.tags.valueof(code)) and (code, text) != (Tag.Software, "tifffile.py"):
            tags[code] = text if isinstance(text, bytes) else str(text).encode()
    if any(code in page.tags for code in DIRECTORIES):
        with path.open("rb") as file:
            whole = Image.Exif()
            whole.bigtiff, whole.endian = page.parent.is_bigtiff, page.parent.byteorder
            whole.load_from_fp(file, page.offset)
            tags.update({code: whole.get_ifd(code) for code in DIRECTORIES if code in whole})
            if Directory.Interop in tags.get(Directory.Exif, ()):
                tags[Directory.Exif][Directory.Interop] = whole.get_ifd(Directory.Interop)
    return tags.tobytes() if len(tags) else None


def _resolution(page: Any) -> dict[str, Any]:
    """The DPI, or the density in the page's own unit where a program depends on that unit."""
    unit, stored = page.resolutionunit, positive_pair(*page.get_resolution())
    if Tag.XResolution not in page.tags or not stored:
        return {}
    calibrated = page.parent.pages.first.is_imagej
    if unit == tifffile.RESUNIT.NONE:
        return {"density": (*stored, int(unit))} if calibrated or stored != (1, 1) else {}
    dpi = page.get_resolution(tifffile.RESUNIT.INCH)
    return {"dpi": dpi, "density": (*stored, int(unit)) if calibrated else None}


def metadata_of(path: Path, page: Any, lost: list[str]) -> Metadata:
    """A page's metadata, but for a description of the whole stack."""
    fields: dict[str, Any] = {"orientation": orientation(page)}
    for tag in page.tags:
        with guarded(lost, name := f"TIFF tag {tag.name}"):
            if tag.code in _BYTE_FIELDS:
                value = tag.value.encode() if isinstance(tag.value, str) else tag.value
                fields[_BYTE_FIELDS[tag.code]] = bytes(iter(value))
            elif tag.code not in _READ and tag.code not in exif.OF_THE_CODING:
                lost.append(name)
    with guarded(lost, "EXIF"):
        fields["exif"] = _exif(path, page)
    with guarded(lost, "georeference"):
        fields["georeference"] = geo.georeference(page)
    with guarded(lost, "DPI"):
        fields |= _resolution(page)
    if not (page.is_shaped or page.is_ome or page.is_imagej):
        if _STRUCTURED.search(page.description):
            lost.append("the instrument's description")
        else:
            fields["comment"] = page.description
    return Metadata(**fields)
