"""The descriptions by which ImageJ, OME and tifffile give a TIFF's pages axes and calibration.

Each belongs to the first frame, and is true of an output that has all the frames in their order.
"""

import json
import re
from dataclasses import replace
from typing import Any, Final
from xml.dom import minidom

import tifffile

from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import out_length
from qfres_cli.media.images.resizing import Resizing
from qfres_cli.media.metadata import carry, sift

BYTE_ORDER: Final = "<"
"""Of every TIFF that is written."""
_DESCRIPTION_TAG = 270
IMAGEJ_TAGS = (50838, 50839)
_IMAGEJ_RULES = dict.fromkeys(("Labels", "Ranges", "LUTs"), carry)
"""Of its binary entries. The others are regions, overlays and the instrument's own notes."""
_OME_DROPPED = {"ROI": "regions", "StructuredAnnotations": "annotations"}
_OME_POINTERS = ("ROIRef", "AnnotationRef", "UUID")
"""They point at those, and at the input's file name."""


def _description(text: str) -> Any:
    return (_DESCRIPTION_TAG, "s", 0, text.encode(), False)


@frozen
class ImageJ:
    """Lines such as "slices=3" and "unit=um". The size of a pixel is in the resolution tags."""

    text: str
    entries: dict[str, Any]

    def resized(self, resizing: Resizing, lost: list[str]) -> "ImageJ":
        """Only the origin is counted in pixels."""

        def scaled(line: re.Match[str]) -> str:
            return f"{line[1]}origin={float(line[2]) * getattr(resizing, line[1])}"

        text = re.sub(r"(?m)^([xy])origin=(-?\d+\.?\d*(?:[eE]-?\d+)?)$", scaled, self.text)
        entries = sift(self.entries, _IMAGEJ_RULES.get, lost, "ImageJ's {}".format)
        return ImageJ(text, entries)

    def tags(self) -> list[Any]:
        """The `extratags` for tifffile."""
        entries = dict(self.entries)
        for name in {"Labels", "LUTs"} & entries.keys():  # tifffile reads a single one bare
            entries[name] = entries[name] if isinstance(entries[name], list) else [entries[name]]
        return [_description(self.text), *tifffile.imagej_metadata_tag(entries, BYTE_ORDER)]


@frozen
class Ome:
    """OME-XML, whose images are all in this file."""

    text: str

    def resized(self, resizing: Resizing, lost: list[str]) -> "Ome":
        """With the new number and size of the pixels."""
        document: Any = minidom.parseString(self.text)
        for pixels in document.getElementsByTagNameNS("*", "Pixels"):
            _resize_pixels(pixels, resizing)
        for name in (*_OME_DROPPED, *_OME_POINTERS):
            for element in document.getElementsByTagNameNS("*", name):
                if name in _OME_DROPPED and element.getElementsByTagName("*"):
                    lost.append(f"OME's {_OME_DROPPED[name]}")
                element.parentNode.removeChild(element)
        if document.documentElement.hasAttribute("UUID"):  # it names the input
            document.documentElement.removeAttribute("UUID")
        return Ome(document.toxml("UTF-8").decode())

    def tags(self) -> list[Any]:
        """The `extratags` for tifffile."""
        return [_description(self.text)]


def _resize_pixels(pixels: Any, resizing: Resizing) -> None:
    for axis, ratio in (("X", resizing.x), ("Y", resizing.y)):
        length = int(pixels.getAttribute(f"Size{axis}"))
        pixels.setAttribute(f"Size{axis}", str(out_length(length, ratio)))
        if step := pixels.getAttribute(f"PhysicalSize{axis}"):
            pixels.setAttribute(f"PhysicalSize{axis}", str(float(step) / ratio))
    if pixels.hasAttribute("BigEndian"):
        pixels.setAttribute("BigEndian", "false")


@frozen
class Shaped:
    """tifffile's record of the array that the pages were: its leading lengths and their names."""

    leading: tuple[int, ...]
    axes: str
    channels: int
    shape: tuple[int, ...] = ()

    def resized(self, resizing: Resizing, lost: list[str]) -> "Shaped":
        """With the whole shape of the output."""
        channels = [self.channels] * (self.channels > 1)
        return replace(self, shape=(*self.leading, resizing.height, resizing.width, *channels))

    def tags(self) -> list[Any]:
        """The `extratags` for tifffile."""
        axes = self.axes + "YX" + "S" * (self.channels > 1)
        return [_description(json.dumps({"shape": self.shape, "axes": axes}))]


def _is_self_contained(ome: str) -> bool:
    """A set of several files repeats one description, or points at the file that has it."""
    files = set(re.findall(r"<(?:\w+:)?UUID\b[^>]*>([^<]*)", ome))
    return len(files) <= 1 and "BinaryOnly" not in ome and "<!DOCTYPE" not in ome


def described(tiff: Any) -> ImageJ | Ome | Shaped | None:
    """The description of a file's pages, if it has one that can follow them."""
    first = tiff.pages.first
    if first.is_ome and _is_self_contained(first.description):
        return Ome(first.description)
    if first.is_imagej:
        entries = first.tags.valueof(IMAGEJ_TAGS[1])
        return ImageJ(first.imagej_description, entries if isinstance(entries, dict) else {})
    if first.is_shaped and len(tiff.series) == 1:
        series = tiff.series[0]
        count = len(series.shape) - len(first.shape)
        if count > 0 and series.shape[count:] == first.shape and first.imagedepth == 1:
            return Shaped(series.shape[:count], series.axes[:count], first.samplesperpixel)
    return None
