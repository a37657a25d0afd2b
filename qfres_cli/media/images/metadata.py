"""An image's metadata, kept true as the image is turned upright and resized.

`Metadata` has a field for each thing that can be carried from one format to another. A codec fills
it as it reads, and names all else in `Picture.lost`. `Metadata.resized` then applies the one rule
of `media.metadata`, with the output format's fields as the allow-list.

EXIF and XMP have sizes inside them, which `exif` and `xmp` rewrite. Those modules are imported only
for a file that needs them, as their libraries take a while to load.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.resizing import Resizing
from qfres_cli.media.metadata import Rule, carry, sift

SRGB_CODES = (1, 13)
"""The numbers that ITU-T H.273 gives to sRGB's primaries and to its transfer curve."""

_UNSPECIFIED_CODE = 2
"""H.273's number for primaries, or a transfer curve, that the file does not state."""

EXIF_HEADER = b"Exif\0\0"
"""What comes before the EXIF block in a JPEG segment. Other formats store the block without it."""

METRES_PER_INCH = 0.0254
"""PNG and BMP store pixels for each metre, where `Metadata.dpi` has them for each inch."""

TIFF_NO_UNIT = 1
"""TIFF's code for no unit. With it, `Metadata.density` gives only the shape of a pixel."""

_TRANSPOSING_ORIENTATIONS = (5, 6, 7, 8)
"""The values of EXIF's Orientation tag under which stored rows are shown as columns."""

_NAMES_IN_WARNINGS = {
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "DPI",
    "iptc": "IPTC",
    "icc": "ICC profile",
    "density": "pixel size",
    "colour_codes": "colour codes (wide gamut or HDR)",
    "stack": "axes and calibration",
}
"""What a warning calls the fields of `Metadata` whose own names would not do."""

TagMaker = Callable[[Resizing, list[str]], list[Any]]
"""Gives tifffile's `extratags` for a resizing, and adds what could not follow it to a list."""


@frozen
class Metadata:
    """All that is known of a frame beside its samples. An empty or None field is absent."""

    icc: bytes | None = None
    """An ICC colour profile."""
    exif: bytes | None = None
    """An EXIF block. An input's may start with `EXIF_HEADER`, and an output's always does."""
    xmp: bytes | None = None
    """An XMP packet."""
    dpi: tuple[float, float] | None = None
    """Pixels for each inch, across and down."""
    density: tuple[float, float, int] | None = None
    """Pixels across and down for each unit that is not an inch, and TIFF's code for the unit."""
    comment: str | None = None
    """The one free text that most formats have room for."""
    text: dict[str, str] | None = None
    """PNG's other texts, by their keywords."""
    iptc: bytes | None = None
    """IPTC's captions and keywords."""
    gamma: dict[bytes, bytes] | None = None
    """The bodies of the PNG chunks gAMA, cHRM and sRGB, by those names."""
    colour_codes: tuple[int, int] | None = None
    """The primaries and the transfer curve, as ITU-T H.273 numbers them, if they are not sRGB."""
    georeference: TagMaker | None = None
    """Where a map's cells lie on the ground."""
    stack: TagMaker | None = None
    """The axes and calibration of a microscope's pages."""
    tiff_tags: tuple[Any, ...] = ()
    """The tags that `georeference` and `stack` have made for an output."""
    orientation: int = 1
    """How a viewer must turn the stored samples, in EXIF's numbers from 1 (not at all) to 8."""
    transposed: bool = False
    """Whether across and down have changed places since the file was written."""

    def upright_size(self, height: int, width: int) -> tuple[int, int]:
        """Find the size at which a viewer shows the frame.

        Args:
            height: The rows that the file stores.
            width: The columns that the file stores.

        Returns:
            The height and width once the orientation is applied.
        """
        if self.orientation in _TRANSPOSING_ORIENTATIONS:
            return width, height
        return height, width

    def upright(self) -> "Metadata":
        """Return the metadata of the frame once its orientation has been applied to its samples."""
        transposed = self.orientation in _TRANSPOSING_ORIENTATIONS
        return replace(self, orientation=1, transposed=transposed)

    def with_orientation(self) -> "Metadata":
        """Return the same metadata, with the orientation that EXIF gives, or else XMP."""
        if not (self.exif or self.xmp):
            return self
        from qfres_cli.media.images import exif, xmp

        orientation = exif.orientation(self.exif)
        if not orientation:
            packet = decoded_text(self.xmp or b"")
            orientation = xmp.orientation(packet)
        return replace(self, orientation=orientation)

    def resized(
        self, resizing: Resizing, output_format: ImageFormat, lost: list[str]
    ) -> "Metadata":
        """Make the metadata of the output.

        Args:
            resizing: How the frame changes its size.
            output_format: The format to be written, which lists the fields that it can hold.
            lost: Gains the name of whatever has no room, or cannot be made true of the output.

        Returns:
            The fields that are carried, with their sizes and resolutions updated.
        """
        present = {name: value for name, value in vars(self).items() if value}
        # These two say how the samples were turned, and are nothing that a file could lose.
        present.pop("orientation", None)
        present.pop("transposed", None)

        rules = self._rules(resizing, output_format, lost)
        kept = sift(present, rules.get, lost, _name_in_warnings)

        map_tags = kept.pop("georeference", ())
        stack_tags = kept.pop("stack", ())
        return Metadata(tiff_tags=(*map_tags, *stack_tags), **kept)

    def _rules(
        self, resizing: Resizing, output_format: ImageFormat, lost: list[str]
    ) -> dict[str, Rule]:
        """The allow-list: what becomes of each field that the output's format can hold."""

        def scale_density(stored: tuple[float, ...]) -> tuple[float, ...] | None:
            scaled = resizing.density(stored[:2])
            unit = stored[2:]  # `dpi` has none
            fits = max(scaled) <= output_format.max_dpi
            return scaled + unit if fits else None

        def make_tiff_tags(maker: TagMaker) -> list[Any]:
            return maker(resizing, lost)

        updates: dict[str, Rule] = {
            "dpi": scale_density,
            "density": scale_density,
            "georeference": make_tiff_tags,
            "stack": make_tiff_tags,
        }
        if self.exif or self.xmp:
            from qfres_cli.media.images import exif, xmp

            def resize_xmp(packet: bytes) -> bytes:
                return xmp.resized(decoded_text(packet), resizing, lost).encode()

            updates["exif"] = partial(exif.resized, resizing=resizing, lost=lost)
            updates["xmp"] = resize_xmp
        return {name: updates.get(name, carry) for name in output_format.metadata}


def _name_in_warnings(field_name: str) -> str:
    return _NAMES_IN_WARNINGS.get(field_name, field_name)


def colour_codes(primaries: int, transfer: int) -> tuple[int, int] | None:
    """Make the value of `Metadata.colour_codes` from what a file states.

    Args:
        primaries: The number of the colour primaries in ITU-T H.273.
        transfer: The number of the transfer curve there.

    Returns:
        Both numbers, or None if they say nothing that sRGB would not.
    """
    srgb_primaries, srgb_transfer = SRGB_CODES
    has_plain_primaries = primaries in (srgb_primaries, _UNSPECIFIED_CODE)
    has_plain_transfer = transfer in (srgb_transfer, _UNSPECIFIED_CODE)
    if has_plain_primaries and has_plain_transfer:
        return None
    return primaries, transfer


def positive_pair(x: float, y: float) -> tuple[float, float] | None:
    """Make the value of `Metadata.dpi` from what a file states.

    Args:
        x: The resolution across.
        y: The resolution down.

    Returns:
        Both as floats, or None if the file left either at zero or undefined.
    """
    if x > 0 and y > 0:
        return float(x), float(y)
    return None


def decoded_text(text: bytes) -> str:
    """Decode text whose character set the file does not state.

    Args:
        text: The bytes as they are stored.

    Returns:
        Their reading as UTF-8 if they have one, and otherwise as Latin-1, which never fails.
    """
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
