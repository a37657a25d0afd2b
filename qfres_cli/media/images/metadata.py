"""An image's metadata, kept true as the image is turned upright and resized.

`Metadata` has a field for each thing that can be carried. Codecs name the rest in `Picture.lost`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.metadata import Rule, carry, sift

SRGB_CODES = (1, 13)
EXIF_HEADER = b"Exif\0\0"
_UNSPECIFIED = 2


@frozen
class Resizing:
    """The output's size, and its pixels for each input pixel, across (x) and down (y)."""

    width: int
    height: int
    x: Fraction
    y: Fraction
    transposed: bool
    """Whether across and down changed places as the input was turned upright."""

    def density(self, stored: Sequence[float]) -> tuple[float, float]:
        """Pixels for each unit of length, such that the image keeps its physical size.

        `stored` is the input's density across and down, or one number for both.
        """
        across, down = (stored[-1], stored[0]) if self.transposed else (stored[0], stored[-1])
        return float(across) * self.x, float(down) * self.y


TagMaker = Callable[[Resizing, list[str]], list[Any]]
"""Gives tifffile's `extratags` for a resizing, and adds what could not follow it to a list."""


@frozen
class Metadata:
    """All that is known of a frame beside its samples. An empty or None field is absent."""

    icc: bytes | None = None
    exif: bytes | None = None
    """Pillow reads it with or without `EXIF_HEADER`. An output's has that header."""
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    """Across and down."""
    density: tuple[float, float, int] | None = None
    """Pixels across and down for each unit that is not an inch, and TIFF's code for the unit."""
    comment: str | None = None
    text: dict[str, str] | None = None
    iptc: bytes | None = None
    gamma: dict[bytes, bytes] | None = None
    """PNG's gAMA, cHRM and sRGB chunks."""
    colour_codes: tuple[int, int] | None = None
    """The primaries and the transfer curve, as ITU-T H.273 numbers them, if they are not sRGB."""
    georeference: TagMaker | None = None
    stack: TagMaker | None = None
    """The axes and calibration of a microscope's pages."""
    tiff_tags: tuple[Any, ...] = ()
    """What those two have made for an output."""
    orientation: int = 1
    transposed: bool = False
    """Whether across and down have changed places since the file was written."""

    def upright_size(self, height: int, width: int) -> tuple[int, int]:
        """The height and width shown, for those that are stored."""
        return (width, height) if self.upright().transposed else (height, width)

    def upright(self) -> "Metadata":
        """The same once the orientation is applied. From 5 to 8, it turns rows into columns."""
        return replace(self, orientation=1, transposed=self.orientation in (5, 6, 7, 8))

    def with_orientation(self) -> "Metadata":
        """The same, with the orientation that EXIF gives, or else XMP."""
        if not (self.exif or self.xmp):
            return self
        from qfres_cli.media.images import exif, xmp

        stated = exif.whole_number(exif.loaded(self.exif).get(exif.Tag.Orientation))
        return replace(self, orientation=stated or xmp.orientation(decoded_text(self.xmp or b"")))

    def resized(self, resizing: Resizing, target: ImageFormat, lost: list[str]) -> "Metadata":
        """The metadata of the output. What `target` has no room for is added to `lost`."""
        if self.exif or self.xmp:  # their libraries take a while to load
            from qfres_cli.media.images import exif, xmp

        def density(stored: tuple[float, ...]) -> tuple[float, ...] | None:
            pair = resizing.density(stored[:2])
            return (*pair, *stored[2:]) if max(pair) <= target.max_dpi else None

        scaled: dict[str, Rule] = {
            **dict.fromkeys(("dpi", "density"), density),
            "exif": lambda block: exif.resized(block, resizing, lost),
            "xmp": lambda packet: xmp.resized(decoded_text(packet), resizing, lost).encode(),
            "georeference": lambda make_tags: make_tags(resizing, lost),
            "stack": lambda make_tags: make_tags(resizing, lost),
        }
        rules = {name: scaled.get(name, carry) for name in target.metadata}
        fields = vars(self) | {"orientation": None, "transposed": None}  # both have been applied
        found = {name: value for name, value in fields.items() if value}
        kept = sift(found, rules.get, lost, lambda name: _NAMES.get(name, name))
        return Metadata(tiff_tags=(*kept.pop("georeference", ()), *kept.pop("stack", ())), **kept)


_NAMES = {
    **{name: name.upper() for name in ("exif", "xmp", "dpi", "iptc")},
    "icc": "ICC profile",
    "density": "pixel size",
    "colour_codes": "colour codes (wide gamut or HDR)",
    "stack": "axes and calibration",
}
"""What a warning calls the fields whose own names would not do."""


def colour_codes(primaries: int, transfer: int) -> tuple[int, int] | None:
    """A file's colour codes, or None if they say nothing that sRGB would not."""
    plain = primaries in (SRGB_CODES[0], _UNSPECIFIED) and transfer in (SRGB_CODES[1], _UNSPECIFIED)
    return None if plain else (primaries, transfer)


def positive_pair(x: float, y: float) -> tuple[float, float] | None:
    """A density across and down, or None if the file left it at zero or undefined."""
    return (float(x), float(y)) if x > 0 and y > 0 else None


def decoded_text(text: bytes) -> str:
    """Text whose encoding the file does not state: UTF-8 if it can be, and otherwise Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
