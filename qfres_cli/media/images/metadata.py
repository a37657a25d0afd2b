"""An image's metadata, kept true as the image is turned upright and resized.

One rule holds for every format. What is known to be independent of the pixel grid is carried, and
the sizes and scales that users depend on are updated. All else is dropped and named, since it may
hold offsets, pixel positions or pointers to data that is gone.
"""

from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from typing import Any, Protocol, Self

from qfres_cli.core.frozen import frozen

SRGB_CODES = (1, 13)
EXIF_HEADER = b"Exif\0\0"
_UNSPECIFIED_CODE = 2


@frozen
class Resizing:
    """The output's size, and its pixels for each input pixel, across (x) and down (y)."""

    width: int
    height: int
    x: Fraction
    y: Fraction

    def density(self, x: float, y: float) -> tuple[float, float]:
        """Pixels for each unit of length, such that the image keeps its physical size."""
        return float(x * self.x), float(y * self.y)

    def tagged_density(self, tagged: list[float], transposed: bool) -> tuple[float, float]:
        """The same for a pair of tags, which may lack one or date from before a quarter turn."""
        across, down = tagged[0], tagged[-1]
        return self.density(down, across) if transposed else self.density(across, down)


class TiffTags(Protocol):
    """Metadata that only TIFF can hold, and that has its own way to follow a resizing."""

    def resized(self, resizing: Resizing, dropped: list[str]) -> Self | None:
        """The same for the output. The names of what could not follow are added to `dropped`."""

    def tags(self) -> list[Any]:
        """The `extratags` for tifffile."""


@frozen
class Metadata:
    """All that is known of a frame beside its samples. An empty or None field is absent."""

    icc: bytes | None = None
    exif: bytes | None = None
    """With the `EXIF_HEADER` that JPEG puts before it."""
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
    georeference: TiffTags | None = None
    stack: TiffTags | None = None
    """The axes and calibration of a microscope's pages."""
    orientation: int = 1
    transposed: bool = False
    """Whether across and down have changed places since the EXIF was written."""
    dropped: tuple[str, ...] = ()
    """The names of what the file holds and no output will."""

    @property
    def sideways(self) -> bool:
        """Whether the stored rows are shown as columns."""
        return self.orientation in (5, 6, 7, 8)

    def upright_size(self, height: int, width: int) -> tuple[int, int]:
        """The height and width shown, for those that are stored."""
        return (width, height) if self.sideways else (height, width)

    def upright(self) -> "Metadata":
        """The same for the frame once its orientation is applied."""
        if not self.sideways:
            return replace(self, orientation=1)
        dpi, density = self.dpi, self.density
        return replace(
            self,
            orientation=1,
            transposed=True,
            dpi=dpi and (dpi[1], dpi[0]),
            density=density and (density[1], density[0], density[2]),
        )

    def dropping(self, *names: str) -> "Metadata":
        """The same, with more names of what is lost."""
        return replace(self, dropped=(*self.dropped, *names)) if names else self

    def with_orientation(self) -> "Metadata":
        """The same, with the orientation that EXIF gives, or else XMP."""
        found = None
        if self.exif:
            from qfres_cli.media.images import exif

            found = exif.orientation(self.exif)
        if self.xmp and not found:
            from qfres_cli.media.images import xmp

            found = xmp.orientation(self.xmp)
        return replace(self, orientation=found or 1)

    def held_by(self, fields: Collection[str]) -> tuple["Metadata", list[str]]:
        """Only these fields, and the names of the others that had a value."""
        lost = [name for name in _NAMES if getattr(self, name) and name not in fields]
        emptied: dict[str, Any] = dict.fromkeys(lost)
        return replace(self, **emptied), [_NAMES[name] for name in lost]

    def resized(self, resizing: Resizing) -> "Metadata":
        """The same for the output of an upright frame."""
        changes: dict[str, Any] = {}
        dropped = list(self.dropped)
        if self.dpi:
            changes["dpi"] = resizing.density(*self.dpi)
        if self.density:
            changes["density"] = (*resizing.density(*self.density[:2]), self.density[2])
        if self.exif:
            from qfres_cli.media.images import exif

            changes["exif"] = exif.resized(self.exif, resizing, self.transposed, dropped)
        if self.xmp:
            from qfres_cli.media.images import xmp

            changes["xmp"] = xmp.resized(self.xmp, resizing, self.transposed, dropped)
        for name in ("georeference", "stack"):
            if tags := getattr(self, name):
                changes[name] = tags.resized(resizing, dropped)
        return replace(self, **changes, dropped=tuple(dropped))


_NAMES = {
    "icc": "ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "DPI",
    "density": "pixel size",
    "comment": "comment",
    "text": "text",
    "iptc": "IPTC",
    "gamma": "gamma",
    "colour_codes": "colour codes (wide gamut or HDR)",
    "georeference": "georeference",
    "stack": "axes and calibration",
}
"""What a warning calls each field that a format may be unable to hold."""


def colour_codes(primaries: int, transfer: int) -> tuple[int, int] | None:
    """A file's colour codes, or None if they say nothing that sRGB would not."""
    plain = all(
        code in (usual, _UNSPECIFIED_CODE)
        for code, usual in zip((primaries, transfer), SRGB_CODES, strict=True)
    )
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


def with_exif_header(exif: bytes | None) -> bytes | None:
    """EXIF as `Metadata` holds it. Some formats store it without the header."""
    return EXIF_HEADER + exif.removeprefix(EXIF_HEADER) if exif else None


def trailing(rest: bytes | memoryview) -> tuple[str, ...]:
    """A name for the bytes after the end of a picture, unless they are only padding."""
    if not bytes(rest).strip(b"\0\xff\r\n "):
        return ()
    return (f"{len(rest):,} bytes after the picture (such as a gain map, a second view or video)",)
