"""The descriptions by which ImageJ, OME and tifffile give a TIFF's pages axes and calibration.

Each belongs to the first frame, and is true of an output that has all the frames in their order.
"""

import json
import re
from functools import partial
from typing import Any, Final
from xml.dom import minidom

import tifffile

from qfres_cli.core.geometry import out_length
from qfres_cli.media.images.metadata import Resizing, TagMaker
from qfres_cli.media.metadata import carry, sift

BYTE_ORDER: Final = "<"
"""Of every TIFF that is written."""
_DESCRIPTION_TAG = 270
IMAGEJ_TAGS = (50838, 50839)
_IMAGEJ_RULES = dict.fromkeys(("Labels", "Ranges", "LUTs"), carry)
"""Of its binary entries. The others are regions, overlays and the instrument's own notes."""
_OME_POINTERS = ("ROIRef", "AnnotationRef", "UUID")
"""They point at regions and annotations, which are dropped, and at the input's file name."""


def _description(text: str) -> Any:
    return (_DESCRIPTION_TAG, "s", 0, text.encode(), False)


def _imagej(text: str, entries: Any, resizing: Resizing, lost: list[str]) -> list[Any]:
    """`text` has lines such as "slices=3" and "unit=um". Only its origin is counted in pixels."""

    def scaled(line: re.Match[str]) -> str:
        return f"{line[1]}origin={float(line[2]) * getattr(resizing, line[1])}"

    text = re.sub(r"(?m)^([xy])origin=(-?\d+\.?\d*(?:[eE]-?\d+)?)$", scaled, text)
    kept = sift(entries, _IMAGEJ_RULES.get, lost, "ImageJ's {}".format)
    for name in {"Labels", "LUTs"} & kept.keys():  # tifffile reads a single one bare
        kept[name] = kept[name] if isinstance(kept[name], list) else [kept[name]]
    return [_description(text), *tifffile.imagej_metadata_tag(kept, BYTE_ORDER)]


def _ome(text: str, resizing: Resizing, lost: list[str]) -> list[Any]:
    """OME-XML with the new number and size of the pixels."""
    document: Any = minidom.parseString(text)
    for pixels in document.getElementsByTagNameNS("*", "Pixels"):
        for axis, ratio in (("X", resizing.x), ("Y", resizing.y)):
            length = int(pixels.getAttribute(f"Size{axis}"))
            pixels.setAttribute(f"Size{axis}", str(out_length(length, ratio)))
            if step := pixels.getAttribute(f"PhysicalSize{axis}"):
                pixels.setAttribute(f"PhysicalSize{axis}", str(float(step) / ratio))
        if pixels.hasAttribute("BigEndian"):
            pixels.setAttribute("BigEndian", "false")
    for name in ("ROI", "StructuredAnnotations", *_OME_POINTERS):
        for element in document.getElementsByTagNameNS("*", name):
            if element.getElementsByTagName("*"):
                lost.append(f"OME's {'regions' if name == 'ROI' else 'annotations'}")
            element.parentNode.removeChild(element)
    if document.documentElement.hasAttribute("UUID"):  # it names the input
        document.documentElement.removeAttribute("UUID")
    return [_description(document.toxml("UTF-8").decode())]


def _shaped(series: Any, leading: int, resizing: Resizing, lost: list[str]) -> list[Any]:
    """tifffile's record of the array that the pages were, which span its first `leading` axes."""
    shape = [*series.shape[:leading], resizing.height, resizing.width]
    axes, channels = series.axes[:leading] + "YX", series.keyframe.samplesperpixel
    if channels > 1:
        shape, axes = [*shape, channels], axes + "S"
    return [_description(json.dumps({"shape": shape, "axes": axes}))]


def described(tiff: Any, images: int, frames: int, lost: list[str]) -> TagMaker | None:
    """The description of a file with so many `images` and `frames`, if it can follow them."""
    first, all_pages = tiff.pages.first, images == len(tiff.pages)
    same_channels = first.photometric != tifffile.PHOTOMETRIC.PALETTE  # a palette triples them
    if first.is_shaped and tiff.shaped_metadata[0].keys() - {"shape", "axes", "truncated"}:
        lost.append("the notes in tifffile's description")
    if all_pages and same_channels and first.is_ome:
        # A set of several files repeats one description, or points at the file that has it.
        files = set(re.findall(r"<(?:\w+:)?UUID\b[^>]*>([^<]*)", first.description))
        if len(files) <= 1 and not re.search("BinaryOnly|<!DOCTYPE", first.description):
            return partial(_ome, first.description)
    if all_pages and first.is_imagej and tiff.imagej_metadata.get("images", frames) == frames:
        entries = first.tags.valueof(IMAGEJ_TAGS[1])
        entries = entries if isinstance(entries, dict) else {}
        return partial(_imagej, first.imagej_description, entries)
    if first.is_ome or first.is_imagej:
        lost.append("axes and calibration")
    elif all_pages and same_channels and first.is_shaped and len(tiff.series) == 1:
        leading = len(tiff.series[0].shape) - len(first.shape)
        if leading > 0 and tiff.series[0].shape[leading:] == first.shape and first.imagedepth == 1:
            return partial(_shaped, tiff.series[0], leading)
    return None
