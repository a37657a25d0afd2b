"""EXIF for a resized image: standard tags that describe the shot stay, and sizes are updated.

An EXIF block is laid out as a small TIFF file with no pixels. It is a tree of *directories*, each
of which maps tag numbers to values:

    main directory      the camera's make, the artist, the resolution, the orientation
        Exif            the camera's settings
            Interop     the colour space
        GPSInfo         the place
    IFD1                a thumbnail

Pillow parses and writes the block. It skips each damaged tag with a Python warning, which
`codecs.at_work` hides, so call these functions inside that.
"""

from typing import Any

from PIL import ExifTags, Image
from PIL.TiffImagePlugin import IFDRational

from qfres_cli.media.images.resizing import Resizing
from qfres_cli.media.metadata import Rule, sift

Tag = ExifTags.Base
"""The numbers of tags, by their names in the TIFF and EXIF standards."""

Directory = ExifTags.IFD
"""The numbers of the tags that point to another directory."""

_SUBJECT_AREA = 0x9214
"""EXIF's SubjectArea, for which Pillow has no name of its own."""

_WINDOWS_PADDING = 0xEA1C
"""Empty room that Windows leaves for later edits."""

# fmt: off
_DESCRIPTIVE = {
    Tag.DocumentName, Tag.ImageDescription, Tag.Make, Tag.Model, Tag.Software, Tag.DateTime,
    Tag.Artist, Tag.HostComputer, Tag.Copyright, Tag.ProcessingSoftware, Tag.Rating,
    Tag.RatingPercent, Tag.ResolutionUnit, Tag.WhitePoint, Tag.PrimaryChromaticities,
    Tag.TransferFunction, Tag.YCbCrPositioning, Tag.XPTitle, Tag.XPComment, Tag.XPAuthor,
    Tag.XPKeywords, Tag.XPSubject, Directory.Exif, Directory.GPSInfo,
}
"""The tags of the main directory that resampling leaves true."""

OF_THE_CODING = {
    # The kind of page, and the bit depth, compression and colour of its samples.
    Tag.NewSubfileType, Tag.SubfileType, *range(Tag.BitsPerSample, Tag.FillOrder + 1),
    Tag.Orientation, Tag.PlanarConfiguration, Tag.T4Options, Tag.T6Options, Tag.PageNumber,
    Tag.Predictor, Tag.InkSet, Tag.CompressedBitsPerPixel,
    # Strips, palettes, tiles and smaller copies.
    Tag.StripOffsets, *range(Tag.SamplesPerPixel, Tag.MaxSampleValue + 1),
    *range(Tag.ColorMap, Tag.TileByteCounts + 1), Tag.SubIFDs,
    # BadFaxLines, CleanFaxData and ConsecutiveBadFaxLines.
    326, 327, 328,
    # The samples' types and ranges.
    *range(Tag.ExtraSamples, Tag.SMaxSampleValue + 1),
    # The tables of JPEG inside a TIFF, and YCbCr.
    Tag.JPEGTables, *range(Tag.JPEGProc, Tag.YCbCrSubSampling + 1), Tag.ReferenceBlackWhite,
    # SGI's Matteing, DataType, ImageDepth and TileDepth, and the parameters of LERC compression.
    32995, 32996, 32997, 32998, 50674,
    Tag.RelatedImageWidth, Tag.RelatedImageLength, _WINDOWS_PADDING,
}
"""These say how a TIFF or another input was stored, so they go without a warning."""
# fmt: on

_OF_THE_CAMERA = range(Tag.ExposureTime, Tag.Gamma + 1)
"""The numbers that the EXIF standard uses for a camera's settings."""

_POSITIONAL = {Tag.MakerNote, Tag.SubjectLocation, _SUBJECT_AREA, Tag.ImageResources, Tag.IPTCNAA}
"""The tags in that range that may hold offsets in the file or positions in the input."""

_RESOLUTION = (Tag.XResolution, Tag.YResolution)
"""The tags that count pixels for each unit of length in print, across and down."""

_SENSOR_RESOLUTION = (Tag.FocalPlaneXResolution, Tag.FocalPlaneYResolution)
"""The same for a length on the camera's sensor."""

_INTEROP_COLOUR_TAGS = (1, 2)
"""InteropIndex and InteropVersion, which name the colour space."""

_INCH = 2
"""The value of ResolutionUnit for inches, which is also its default."""

_CENTIMETRE = 3
"""The value of ResolutionUnit for centimetres."""

_UNITS_PER_INCH = {_INCH: 1, _CENTIMETRE: 2.54}

_TAG_NAMES = ExifTags.TAGS | {_SUBJECT_AREA: "SubjectArea"}


def loaded(content: bytes | None) -> Image.Exif:
    """Parse an EXIF block, and never fail.

    Args:
        content: The block, with or without the header that JPEG gives it.

    Returns:
        Its main directory, which is empty if the block is missing or is no EXIF at all.
    """
    tags = Image.Exif()
    try:
        tags.load(content or b"")
    except Exception:  # Pillow fails in many ways
        return Image.Exif()
    return tags


def whole_number(value: Any) -> int | None:
    """Read a tag that should hold one whole number, whichever type it was written in.

    Args:
        value: The tag's value. Of bytes or a tuple, the first item counts.

    Returns:
        The number, or None if the value is not a number.
    """
    if isinstance(value, bytes | tuple) and value:
        value = value[0]
    try:
        return int(value)
    except (TypeError, ValueError, ZeroDivisionError):
        return None


def writable(value: Any) -> Any:
    """Keep a tag's text whole on its way back through Pillow.

    Pillow reads text as Latin-1, and would write all but ASCII as question marks.

    Args:
        value: Any tag's value, as Pillow read it.

    Returns:
        The bytes that were stored if it is text beyond ASCII, and otherwise the value itself.
    """
    if isinstance(value, str) and not value.isascii():
        return value.encode("latin-1", "replace")
    return value


def orientation(content: bytes | None) -> int | None:
    """Find how a viewer must turn the image.

    Args:
        content: An EXIF block, if the file has one.

    Returns:
        The Orientation tag, which should be from 1 to 8, or None if there is none.
    """
    tags = loaded(content)
    return whole_number(tags.get(Tag.Orientation))


def dpi(content: bytes) -> tuple[float, float]:
    """Find the resolution at which the image is to be printed.

    Args:
        content: An EXIF block.

    Returns:
        The pixels for each inch, across and down. Both are 0 if the tags do not say.
    """
    tags = loaded(content)
    try:
        unit = tags.get(Tag.ResolutionUnit, _INCH)
        units_per_inch = _UNITS_PER_INCH[unit]
        across = float(tags[Tag.XResolution])
        down = float(tags.get(Tag.YResolution, across))
    except (KeyError, TypeError, ValueError):
        return 0, 0
    return across * units_per_inch, down * units_per_inch


def _scaled_resolution(tag: int, tags: dict[int, Any], resizing: Resizing) -> IFDRational:
    """The new value of a resolution. If the image is turned, it comes from the other axis's tag."""
    pair = _RESOLUTION if tag in _RESOLUTION else _SENSOR_RESOLUTION
    stored = [tags[member] for member in pair if member in tags]
    axis = pair.index(tag)
    scaled = resizing.density(stored)[axis]
    if scaled > 0:
        return IFDRational(scaled)
    return IFDRational(0)  # cameras write 0/0 for "unknown", which is NaN by now


def _rule(tag: int, tags: dict[int, Any], resizing: Resizing) -> Rule | None:
    """The allow-list: what becomes of one of a directory's `tags`."""
    if tag in (Tag.ImageWidth, Tag.ExifImageWidth):
        return lambda _: resizing.width
    if tag in (Tag.ImageLength, Tag.ExifImageHeight):
        return lambda _: resizing.height
    if tag in _RESOLUTION or tag in _SENSOR_RESOLUTION:
        return lambda _: _scaled_resolution(tag, tags, resizing)

    is_setting = tag in _OF_THE_CAMERA and tag not in _POSITIONAL
    if is_setting or tag in _DESCRIPTIVE:
        return writable
    return None


def _name_in_warnings(tag: int) -> str:
    return f"EXIF {_TAG_NAMES.get(tag, tag)}"


def _resized_directory(tags: dict[int, Any], resizing: Resizing, lost: list[str]) -> dict[int, Any]:
    """The tags of one directory that the output gets."""
    candidates = {tag: value for tag, value in tags.items() if tag not in OF_THE_CODING}
    return sift(candidates, lambda tag: _rule(tag, tags, resizing), lost, _name_in_warnings)


def _resized_settings(old: Image.Exif, resizing: Resizing, lost: list[str]) -> dict[int, Any]:
    """The output's directory of camera settings, with the Interop directory inside it."""
    settings = _resized_directory(old.get_ifd(Directory.Exif), resizing, lost)
    if Directory.Interop in settings:
        interop = old.get_ifd(Directory.Interop)
        colour_space = {tag: interop[tag] for tag in _INTEROP_COLOUR_TAGS if tag in interop}
        settings[Directory.Interop] = colour_space
    return settings


def resized(content: bytes, resizing: Resizing, lost: list[str]) -> bytes:
    """Make EXIF that is true of the upright output.

    Args:
        content: The input's EXIF block.
        resizing: How the frame changes its size.
        lost: Gains the name of each tag that is dropped.

    Returns:
        The new block with JPEG's header, or no bytes if no tag is left.

    Raises:
        Exception: Whatever Pillow raises for a damaged block. `sift` then names all of it as lost.
    """
    old = Image.Exif()
    old.load(content)

    new = Image.Exif()
    new.endian = old.endian  # UserComment is UTF-16 in the block's byte order
    new.update(_resized_directory(dict(old), resizing, lost))

    # So far the pointers hold offsets in the old block. Pillow takes a directory in their place.
    if Directory.GPSInfo in new:
        new[Directory.GPSInfo] = old.get_ifd(Directory.GPSInfo)
    if Directory.Exif in new:
        new[Directory.Exif] = _resized_settings(old, resizing, lost)
    if old.get_ifd(Directory.IFD1):
        lost.append("EXIF thumbnail")

    if len(new) == 0:
        return b""
    return new.tobytes()
