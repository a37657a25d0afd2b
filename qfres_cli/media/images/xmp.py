"""XMP for a resized image: properties that describe the work stay, and sizes are updated."""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any
from xml.dom import expatbuilder
from xml.parsers.expat import ExpatError

from qfres_cli.media.images.metadata import Resizing, decoded_text

# fmt: off
_DESCRIPTIVE = {
    "dc", "dcterms", "xmp", "xap", "xmpRights", "xapRights", "xmpMM", "xapMM", "photoshop", "cc",
    "Iptc4xmpCore", "Iptc4xmpExt", "plus", "pdf", "tiff", "exif", "exifEX", "aux", "lr", "digiKam",
    "MicrosoftPhoto",
}
"""The prefixes of the schemas for titles, rights, keywords, history and camera settings."""
# fmt: on
_SYNTAX = {"", "x", "rdf", "xml", "xmlns"}
_TIED_TO_THE_INPUT = re.compile("Region|Area|SubjectLocation|Thumbnail|MakerNote|Pantry|Digest")
"""Properties of those schemas that hold positions in the input, or copies of it."""
_DENSITIES = (
    ("tiff:XResolution", "tiff:YResolution"),
    ("exif:FocalPlaneXResolution", "exif:FocalPlaneYResolution"),
)
_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))(\d)""")


def orientation(packet: bytes) -> int | None:
    """The orientation that the packet states."""
    found = _ORIENTATION.search(packet)
    return int(found[2]) if found else None


def _prefix(name: str) -> str:
    return name.rpartition(":")[0]


def _properties(element: Any) -> Iterator[Any]:
    """The outermost attributes and elements that are not the syntax of RDF itself."""
    children = [child for child in element.childNodes if child.nodeType == child.ELEMENT_NODE]
    for node in [*element.attributes.values(), *children]:
        if _prefix(node.nodeName) not in _SYNTAX:
            yield node
        elif node in children:
            yield from _properties(node)


def _text_node(node: Any) -> Any:
    """Where a simple property, written either way, keeps its value."""
    return node if node.nodeType == node.ATTRIBUTE_NODE else node.firstChild


def _fresh_values(nodes: list[Any], resizing: Resizing, transposed: bool) -> dict[str, str]:
    fresh = dict.fromkeys(("tiff:ImageWidth", "exif:PixelXDimension"), str(resizing.width))
    fresh |= dict.fromkeys(("tiff:ImageLength", "exif:PixelYDimension"), str(resizing.height))
    texts = {node.nodeName: _text_node(node).nodeValue for node in nodes if _text_node(node)}
    for pair in _DENSITIES:
        if stored := [_number(texts[name]) for name in pair if name in texts]:
            for name, value in zip(pair, resizing.tagged_density(stored, transposed), strict=True):
                ratio = Fraction(value).limit_denominator()
                fresh[name] = f"{ratio.numerator}/{ratio.denominator}"
    return fresh


def _number(text: str | None) -> float:
    """A rational such as "300/1". Zero stands for unknown."""
    above, _, below = (text or "").partition("/")
    try:
        return float(above) / float(below or 1)
    except (ValueError, ZeroDivisionError):
        return 0


def _remove_unused_prefixes(document: Any) -> None:
    """Some readers take the mere name of a schema for a claim, such as that of a gain map."""
    elements = document.getElementsByTagName("*")
    names = [name for one in elements for name in (one.nodeName, *one.attributes.keys())]
    used = set(map(_prefix, names))
    for element in elements:
        for name in list(element.attributes.keys()):
            if name.startswith("xmlns:") and name.removeprefix("xmlns:") not in used:
                element.removeAttribute(name)


def resized(
    packet: bytes, resizing: Resizing, transposed: bool, dropped: list[str]
) -> bytes | None:
    """XMP that is true of the upright output. What is left out is named in `dropped`."""
    packet = _ORIENTATION.sub(rb"\g<1>1", packet)
    try:
        if b"<!DOCTYPE" in packet:  # XMP allows none, and its entities could fill the memory
            raise ValueError
        document: Any = expatbuilder.parseString(decoded_text(packet).strip("\0 \r\n"), False)
        nodes = list(_properties(document.documentElement))
        fresh = _fresh_values(nodes, resizing, transposed)
    except (ExpatError, ValueError, OverflowError, RecursionError):
        dropped.append("damaged XMP")
        return None
    lost = []
    for node in nodes:
        name, known = node.nodeName, _prefix(node.nodeName) in _DESCRIPTIVE
        if name in fresh and _text_node(node):
            _text_node(node).nodeValue = fresh[name]
        elif not known or _TIED_TO_THE_INPUT.search(name):
            lost.append(name if known else _prefix(name))
            if node.nodeType == node.ATTRIBUTE_NODE:
                node.ownerElement.removeAttribute(name)
            else:
                node.parentNode.removeChild(node)
    if lost:
        dropped.append(f"part of XMP ({', '.join(dict.fromkeys(lost))})")
        if len(lost) == len(nodes):
            return None
        _remove_unused_prefixes(document)
    elif not any(node.nodeName in fresh for node in nodes):
        return packet
    return "".join(node.toxml() for node in document.childNodes).encode()
