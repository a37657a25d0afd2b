"""XMP for a resized image: properties that describe the work stay, and sizes are updated.

Schemas are told by their usual prefixes, as many writers forget to declare them.
"""

import math
import re
from fractions import Fraction
from xml.etree.ElementTree import Element, TreeBuilder, tostring
from xml.parsers import expat

from qfres_cli.core.geometry import out_length
from qfres_cli.media.images.metadata import Resizing
from qfres_cli.media.metadata import Rule, carry, sift

# fmt: off
_DESCRIPTIVE = {
    "dc", "dcterms", "xmp", "xap", "xmpRights", "xapRights", "xmpMM", "xapMM", "photoshop", "cc",
    "Iptc4xmpCore", "Iptc4xmpExt", "plus", "pdf", "tiff", "exif", "exifEX", "aux", "lr", "digiKam",
    "MicrosoftPhoto", "GPano",
}
"""The schemas for titles, rights, keywords, history, camera settings and panoramas."""
# fmt: on
_SYNTAX = {"", "x", "rdf", "xml", "xmlns"}
_POSITIONAL = re.compile("Region|Area|SubjectLocation|Thumbnail|MakerNote|Pantry|Digest")
"""Properties of those schemas that hold positions in the input, or copies of it."""
_OF_THE_CODING = re.compile(
    "dc:format|photoshop:(ColorMode|ICCProfile)|tiff:(Bits|Compression|Photometric|Samples|Planar)"
)
"""These say how the input was stored, so they go without a warning."""
_DENSITY = re.compile("(tiff:|exif:FocalPlane)([XY])Resolution")
_PANORAMA_PIXELS = re.compile("GPano:.*(Width|Height|Left|Top)(Pixels)?")
_ORIENTATION = re.compile(r"""(tiff:Orientation(?:=["']|>))(\d)""")
_WRAPPER = '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>{}<?xpacket end="w"?>'


def orientation(packet: str) -> int:
    """The orientation that the packet states, or 1."""
    found = _ORIENTATION.search(packet)
    return int(found[2]) if found else 1


def _prefix(name: str) -> str:
    return name.rpartition(":")[0]


def _shown_name(name: str) -> str:
    return f"XMP {name if _prefix(name) in _DESCRIPTIVE else _prefix(name)}"


def _parsed(packet: str) -> Element:
    """The root element, with all names as they are written."""
    if "<!DOCTYPE" in packet:
        raise ValueError("XMP allows no DOCTYPE, whose entities could fill the memory")
    tree, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = tree.start, tree.end
    parser.CharacterDataHandler = tree.data
    parser.Parse(packet.strip("\0 \r\n"), True)
    return tree.close()


def _values(root: Element) -> dict[str, str]:
    """The text of every element and attribute. A simple property may be written as either."""
    attributes = {name: text for element in root.iter() for name, text in element.items()}
    return attributes | {element.tag: element.text or "" for element in root.iter()}


def _rule(name: str, values: dict[str, str], resizing: Resizing) -> Rule | None:
    """The allow-list: what becomes of a property's text."""
    if name in ("tiff:ImageWidth", "exif:PixelXDimension"):
        return lambda _: str(resizing.width)
    if name in ("tiff:ImageLength", "exif:PixelYDimension"):
        return lambda _: str(resizing.height)
    if found := _DENSITY.fullmatch(name):
        pair = [f"{found[1]}{axis}Resolution" for axis in "XY"]
        rationals = (values[each].partition("/") for each in pair if each in values)
        stored = [float(above) / float(below or 1) for above, _, below in rationals]
        scaled = Fraction(resizing.density(stored)[pair.index(name)]).limit_denominator()
        return lambda _: f"{scaled.numerator}/{scaled.denominator}"
    if found := _PANORAMA_PIXELS.fullmatch(name):
        ratio = resizing.x if found[1] in ("Width", "Left") else resizing.y
        if found[1] in ("Left", "Top"):  # rounded down, so that the picture stays inside the whole
            return lambda text: str(math.floor(float(text) * ratio))
        return lambda text: str(out_length(round(float(text)), ratio))
    descriptive = _prefix(name) in _DESCRIPTIVE and not _POSITIONAL.search(name)
    return carry if descriptive or _prefix(name) in _SYNTAX else None


def _resize(element: Element, values: dict[str, str], resizing: Resizing, lost: list[str]) -> None:
    """Apply the allow-list to the outermost properties inside an element, in place."""

    def kept(properties: dict[str, str]) -> dict[str, str]:
        found = {name: text for name, text in properties.items() if not _OF_THE_CODING.match(name)}
        return sift(found, lambda name: _rule(name, values, resizing), lost, _shown_name)

    element.attrib = kept(element.attrib)
    for child in list(element):
        if _prefix(child.tag) in _SYNTAX:
            _resize(child, values, resizing, lost)
        elif new := kept({child.tag: child.text or ""}):
            child.text = new[child.tag]
        else:
            element.remove(child)


def resized(packet: str, resizing: Resizing, lost: list[str]) -> str:
    """XMP that is true of the upright output, which may be empty. Damaged XMP raises."""
    packet = _ORIENTATION.sub(r"\g<1>1", packet)
    root = _parsed(packet)
    before = tostring(root)
    _resize(root, _values(root), resizing, lost)
    if tostring(root) == before:
        return packet
    used = set(map(_prefix, _values(root)))
    # Some readers take the mere name of a schema for a claim, such as that of a gain map.
    for element in root.iter():
        for name in list(element.attrib):
            if _prefix(name) == "xmlns" and name.removeprefix("xmlns:") not in used:
                del element.attrib[name]
    return _WRAPPER.format(tostring(root, "unicode")) if used - _SYNTAX else ""
