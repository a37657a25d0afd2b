"""EXIF for a resized image: standard tags that describe the shot stay, and sizes are updated."""

import warnings
from typing import Any

from PIL import ExifTags, Image
from PIL.TiffImagePlugin import IFDRational

from qfres_cli.media.images.metadata import Resizing
from qfres_cli.media.metadata import Rule, sift

Tag, Directory = ExifTags.Base, ExifTags.IFD
_SUBJECT_AREA, _WINDOWS_PADDING = 0x9214, 0xEA1C

# fmt: off
_DESCRIPTIVE = {
    Tag.DocumentName, Tag.ImageDescription, Tag.Make, Tag.Model, Tag.Software, Tag.DateTime,
    Tag.Artist, Tag.HostComputer, Tag.Copyright, Tag.ProcessingSoftware, Tag.Rating,
    Tag.RatingPercent, Tag.ResolutionUnit, Tag.WhitePoint, Tag.PrimaryChromaticities,
    Tag.TransferFunction, Tag.YCbCrPositioning, Tag.XPTitle, Tag.XPComment, Tag.XPAuthor,
    Tag.XPKeywords, Tag.XPSubject, Directory.Exif, Directory.GPSInfo,
}
OF_THE_CODING = {
    254, 255, *range(258, 267), Tag.Orientation,  # the kind of page, depth, compression and colour
    273, *range(277, 282), 284, 292, 293, 297, 317, *range(320, 329), 330, 332, *range(338, 342),
    347, *range(512, 531), 532, 32995, 32996, 32997, 32998, 50674,  # strips, tiles, tables, ranges
    Tag.CompressedBitsPerPixel, Tag.RelatedImageWidth, Tag.RelatedImageLength, _WINDOWS_PADDING,
}
"""These say how a TIFF or another input was stored, so they go without a warning."""
# fmt: on
_OF_THE_CAMERA = range(Tag.ExposureTime, Tag.Gamma + 1)
"""The numbers that the EXIF standard uses for a camera's settings."""
_NAMES = ExifTags.TAGS | {_SUBJECT_AREA: "SubjectArea"}
_POSITIONAL = {Tag.MakerNote, Tag.SubjectLocation, _SUBJECT_AREA, Tag.ImageResources, Tag.IPTCNAA}
"""Those of them that hold offsets or pixel positions."""
_DENSITIES = (
    (Tag.XResolution, Tag.YResolution),
    (Tag.FocalPlaneXResolution, Tag.FocalPlaneYResolution),
)
_PER_INCH = {2: 1, 3: 2.54}
"""By EXIF's codes for inch and centimetre."""

# Pillow warns of each damaged tag, and skips it.
warnings.filterwarnings("ignore", module="PIL.TiffImagePlugin")


def loaded(content: bytes | None) -> Image.Exif:
    """The tags in a block of EXIF. A block that is no EXIF at all has none."""
    tags = Image.Exif()
    try:
        tags.load(content or b"")
    except Exception:  # Pillow fails in many ways
        return Image.Exif()
    return tags


def whole_number(value: Any) -> int | None:
    """A tag's number, whichever type it was written in."""
    if isinstance(value, bytes | tuple) and value:
        value = value[0]
    try:
        return int(value)
    except (TypeError, ValueError, ZeroDivisionError):
        return None


def writable(value: Any) -> Any:
    """Pillow reads a tag's text as Latin-1, and would write all but ASCII as question marks."""
    accented = isinstance(value, str) and not value.isascii()
    return value.encode("latin-1", "replace") if accented else value


def dpi(content: bytes) -> tuple[float, float]:
    """The pixels for each inch, across and down. They are 0 if the tags do not say."""
    tags = loaded(content)
    try:
        units = _PER_INCH[tags.get(Tag.ResolutionUnit, 2)]
        across = float(tags[Tag.XResolution])
        return across * units, float(tags.get(Tag.YResolution, across)) * units
    except (KeyError, TypeError, ValueError):
        return 0, 0


def _resized_directory(tags: dict[int, Any], resizing: Resizing, lost: list[str]) -> dict[int, Any]:
    def density(pair: tuple[int, int], axis: int) -> IFDRational:
        scaled = resizing.density([tags[tag] for tag in pair if tag in tags])[axis]
        return IFDRational(scaled if scaled > 0 else 0)  # cameras write 0/0 for "unknown"

    def rule_for(tag: int) -> Rule | None:
        if tag in (Tag.ImageWidth, Tag.ExifImageWidth):
            return lambda _: resizing.width
        if tag in (Tag.ImageLength, Tag.ExifImageHeight):
            return lambda _: resizing.height
        if pair := next((pair for pair in _DENSITIES if tag in pair), None):
            return lambda _: density(pair, pair.index(tag))
        allowed = tag in _DESCRIPTIVE or (tag in _OF_THE_CAMERA and tag not in _POSITIONAL)
        return writable if allowed else None

    found = {tag: value for tag, value in tags.items() if tag not in OF_THE_CODING}
    return sift(found, rule_for, lost, lambda tag: f"EXIF {_NAMES.get(tag, tag)}")


def resized(content: bytes, resizing: Resizing, lost: list[str]) -> bytes:
    """EXIF that is true of the upright output, which may be empty. Damaged EXIF raises."""
    old, new = Image.Exif(), Image.Exif()
    old.load(content)
    new.endian = old.endian  # UserComment is UTF-16 in the block's byte order
    new.update(_resized_directory(dict(old), resizing, lost))
    if Directory.GPSInfo in new:
        new[Directory.GPSInfo] = old.get_ifd(Directory.GPSInfo)
    if Directory.Exif in new:
        camera = _resized_directory(old.get_ifd(Directory.Exif), resizing, lost)
        if Directory.Interop in camera:
            inner = old.get_ifd(Directory.Interop)  # its first two tags name the colour space
            camera[Directory.Interop] = {tag: inner[tag] for tag in (1, 2) if tag in inner}
        new[Directory.Exif] = camera
    if old.get_ifd(Directory.IFD1):
        lost.append("EXIF thumbnail")
    return new.tobytes() if len(new) else b""
