"""The descriptions by which ImageJ, OME and tifffile give a TIFF's pages axes and calibration.

Each is text in the first page's ImageDescription tag:

    ImageJ    lines such as "slices=3" and "unit=um", with binary entries in two tags of its own
    OME       XML, in which each "Pixels" element has the lengths and pixel sizes of an image
    tifffile  JSON with the shape and axes of the array that was saved. It calls such files "shaped"

A description belongs to the first frame, and is true only of an output that has all the frames in
their order. It is read before the output's size is known, so it is kept as a `TagMaker`.
"""

import json
import re
from functools import partial
from typing import Any, Final
from xml.dom import minidom

import tifffile

from qfres_cli.core.geometry import out_length
from qfres_cli.media.images.codecs.tiff.extra_tags import ExtraTag, text_tag
from qfres_cli.media.images.metadata import TagMaker
from qfres_cli.media.images.resizing import Resizing
from qfres_cli.media.metadata import carry, sift

BYTE_ORDER: Final = "<"
"""Of every TIFF that is written. ImageJ's binary entries and OME's description must agree."""

_DESCRIPTION_TAG = 270
_IMAGEJ_ENTRY_SIZES_TAG = 50838
_IMAGEJ_ENTRIES_TAG = 50839
IMAGEJ_TAGS = (_IMAGEJ_ENTRY_SIZES_TAG, _IMAGEJ_ENTRIES_TAG)

_IMAGEJ_RULES = {"Labels": carry, "Ranges": carry, "LUTs": carry}
"""The binary entries that stay. The others are regions, overlays and the instrument's own notes."""
_IMAGEJ_ORIGIN = re.compile(
    r"^(?P<axis>[xy])origin=(?P<pixels>-?\d+\.?\d*(?:[eE]-?\d+)?)$", re.MULTILINE
)
"""The only lines of ImageJ's description that count in pixels."""

_OME_DROPPED_ELEMENTS = ("ROI", "StructuredAnnotations", "ROIRef", "AnnotationRef", "UUID")
"""Regions and annotations, which may count the old pixels, then the pointers to those two, and
the pointers to the input's file name."""
_OME_FILE_IDENTIFIER = re.compile(r"<(?:\w+:)?UUID\b[^>]*>([^<]*)")
"""The content of a UUID element, which stands for the file that holds some of the planes."""

_SHAPED_KEYS = {"shape", "axes", "truncated"}
"""What tifffile itself puts in its description. Any other key is a note by the file's author."""


def read_description(
    tiff: Any, image_count: int, frame_count: int, lost: list[str]
) -> TagMaker | None:
    """Read the description of a stack, if it can stay true of the output.

    Args:
        tiff: The open file.
        image_count: How many of its pages are images, and not previews or masks.
        frame_count: How many frames those pages give.
        lost: Gains the name of a description, or of a part of one, that cannot be carried.

    Returns:
        What makes the description for an output of any size, or None if there is none to carry.
    """
    first_page = tiff.pages.first
    keeps_pages = image_count == len(tiff.pages)
    keeps_channels = first_page.photometric != tifffile.PHOTOMETRIC.PALETTE  # one becomes three
    keeps_layout = keeps_pages and keeps_channels

    if first_page.is_shaped and tiff.shaped_metadata[0].keys() - _SHAPED_KEYS:
        lost.append("the notes in tifffile's description")

    if first_page.is_ome and keeps_layout and _is_self_contained(first_page.description):
        return partial(_ome_tags, first_page.description)

    if first_page.is_imagej and keeps_pages:
        stated_count = tiff.imagej_metadata.get("images", frame_count)
        if stated_count == frame_count:
            return partial(_imagej_tags, first_page.imagej_description, _imagej_entries(first_page))

    if first_page.is_ome or first_page.is_imagej:
        lost.append("axes and calibration")
        return None

    if first_page.is_shaped and keeps_layout and len(tiff.series) == 1:
        return _read_shaped(tiff.series[0], first_page)
    return None


def _description_tag(text: str) -> ExtraTag:
    return text_tag(_DESCRIPTION_TAG, text.encode())


def _imagej_entries(page: Any) -> dict[str, Any]:
    """ImageJ's binary entries by name. There are none if tifffile could not parse them."""
    entries = page.tags.valueof(_IMAGEJ_ENTRIES_TAG)
    return entries if isinstance(entries, dict) else {}


def _imagej_tags(
    description: str, entries: dict[str, Any], resizing: Resizing, lost: list[str]
) -> list[Any]:
    """ImageJ's description and entries for an output. The pixel size is in the resolution tags."""

    def scale_origin(line: re.Match[str]) -> str:
        axis = line["axis"]
        ratio = resizing.x if axis == "x" else resizing.y
        origin = float(line["pixels"]) * ratio
        return f"{axis}origin={origin}"

    resized_description = _IMAGEJ_ORIGIN.sub(scale_origin, description)

    kept = sift(entries, _IMAGEJ_RULES.get, lost, lambda name: f"ImageJ's {name}")
    for name in ("Labels", "LUTs"):
        # tifffile reads a single one bare, but writes only lists.
        if name in kept and not isinstance(kept[name], list):
            kept[name] = [kept[name]]

    entry_tags = tifffile.imagej_metadata_tag(kept, BYTE_ORDER)
    return [_description_tag(resized_description), *entry_tags]


def _is_self_contained(ome_xml: str) -> bool:
    """Whether an OME description is about this file alone, and needs nothing outside itself.

    A set of several files repeats one description, which names them all, or marks all but one of
    them as "BinaryOnly". A DOCTYPE can define entities, which the parser would expand.
    """
    files = set(_OME_FILE_IDENTIFIER.findall(ome_xml))
    return len(files) <= 1 and "BinaryOnly" not in ome_xml and "<!DOCTYPE" not in ome_xml


def _ome_tags(ome_xml: str, resizing: Resizing, lost: list[str]) -> list[ExtraTag]:
    """OME's description for an output."""
    document: Any = minidom.parseString(ome_xml)
    for pixels in document.getElementsByTagNameNS("*", "Pixels"):
        _resize_ome_pixels(pixels, resizing)

    for name in _OME_DROPPED_ELEMENTS:
        for element in document.getElementsByTagNameNS("*", name):
            has_content = bool(element.getElementsByTagName("*"))  # a pointer has none
            if has_content:
                lost.append("OME's regions" if name == "ROI" else "OME's annotations")
            element.parentNode.removeChild(element)

    root = document.documentElement
    if root.hasAttribute("UUID"):  # it identifies the input
        root.removeAttribute("UUID")
    return [_description_tag(document.toxml("UTF-8").decode())]


def _resize_ome_pixels(pixels: Any, resizing: Resizing) -> None:
    """Give a "Pixels" element the output's number of pixels, their size and their byte order."""
    for axis, ratio in (("X", resizing.x), ("Y", resizing.y)):
        length = int(pixels.getAttribute(f"Size{axis}"))
        pixels.setAttribute(f"Size{axis}", str(out_length(length, ratio)))

        pixel_size = pixels.getAttribute(f"PhysicalSize{axis}")
        if pixel_size:
            pixels.setAttribute(f"PhysicalSize{axis}", str(float(pixel_size) / ratio))

    if pixels.hasAttribute("BigEndian"):
        pixels.setAttribute("BigEndian", "false")


def _read_shaped(series: Any, first_page: Any) -> TagMaker | None:
    """tifffile's description, if the array has leading axes along which whole frames lie."""
    leading_axes = len(series.shape) - len(first_page.shape)
    if leading_axes <= 0 or first_page.imagedepth != 1:
        return None
    if series.shape[leading_axes:] != first_page.shape:
        return None
    return partial(_shaped_tags, series, leading_axes)


def _shaped_tags(
    series: Any, leading_axes: int, resizing: Resizing, lost: list[str]
) -> list[ExtraTag]:
    """tifffile's description for an output, whose channels always come last."""
    shape = [*series.shape[:leading_axes], resizing.height, resizing.width]
    axes = series.axes[:leading_axes] + "YX"

    channels = series.keyframe.samplesperpixel
    if channels > 1:
        shape.append(channels)
        axes += "S"
    return [_description_tag(json.dumps({"shape": shape, "axes": axes}))]
