"""XMP for a resized image: properties that describe the work stay, and sizes are updated.

An XMP *packet* is XML. Inside a few elements of pure syntax it lists *properties*, each named
`prefix:name` after its *schema*. A simple property may be an attribute or an element:

    <x:xmpmeta><rdf:RDF>
      <rdf:Description tiff:ImageWidth="640">
        <dc:title>...</dc:title>
      </rdf:Description>
    </rdf:RDF></x:xmpmeta>

Schemas are told by their usual prefixes, and not by their namespaces, as many writers forget to
declare those.
"""

import math
import re
from fractions import Fraction
from xml.etree.ElementTree import Element, TreeBuilder, tostring
from xml.parsers import expat

from qfres_cli.core.geometry import out_length
from qfres_cli.media.images.resizing import Resizing
from qfres_cli.media.metadata import Rule, carry, sift

# fmt: off
_DESCRIPTIVE = {
    "dc", "dcterms", "xmp", "xap", "xmpRights", "xapRights", "xmpMM", "xapMM", "photoshop", "cc",
    "Iptc4xmpCore", "Iptc4xmpExt", "plus", "pdf", "tiff", "exif", "exifEX", "aux", "lr", "digiKam",
    "MicrosoftPhoto", "GPano",
}
"""The schemas for titles, rights, keywords, history, camera settings and panoramas."""
# fmt: on

_POSITIONAL = re.compile("Region|Area|SubjectLocation|Thumbnail|MakerNote|Pantry|Digest")
"""Properties of those schemas that hold positions in the input, or copies of it."""

_SYNTAX = {"", "x", "rdf", "xml", "xmlns"}
"""The prefixes of the packet's own structure, which says nothing of the image."""

_OF_THE_CODING = re.compile(
    "dc:format|photoshop:(ColorMode|ICCProfile)|tiff:(Bits|Compression|Photometric|Samples|Planar)"
)
"""These say how the input was stored, so they go without a warning."""

_RESOLUTION = re.compile("(?P<stem>tiff:|exif:FocalPlane)[XY]Resolution")
"""The properties that count pixels for each unit of length."""

_PANORAMA_PIXELS = re.compile("GPano:.*(?P<measure>Width|Height|Left|Top)(Pixels)?")
"""The size of a whole panorama, and the size and place of this image in it."""

_ORIENTATION = re.compile(r"""(?P<opening>tiff:Orientation(?:=["']|>))(?P<digit>\d)""")
"""The orientation as an attribute or an element. A pattern finds it even in a damaged packet."""

_WRAPPER = '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>{}<?xpacket end="w"?>'
"""What the XMP standard puts around a packet. The id is the same in every file."""


def orientation(packet: str) -> int:
    """Find how a viewer must turn the image.

    Args:
        packet: The XMP, which may be empty or damaged.

    Returns:
        The orientation in EXIF's numbers, or 1 (upright) if the packet states none.
    """
    match = _ORIENTATION.search(packet)
    if match is None:
        return 1
    return int(match["digit"])


def _prefix(name: str) -> str:
    prefix, _, _ = name.rpartition(":")
    return prefix


def _name_in_warnings(name: str) -> str:
    """A schema that is dropped whole is named once, and not by each of its properties."""
    schema = _prefix(name)
    if schema in _DESCRIPTIVE:
        return f"XMP {name}"
    return f"XMP {schema}"


def _parse(packet: str) -> Element:
    """The root element, with all names as they are written.

    ElementTree's own parser would resolve the prefixes, and refuse any that is not declared.
    """
    if "<!DOCTYPE" in packet:
        raise ValueError("XMP allows no DOCTYPE, whose entities could fill the memory")
    tree = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = tree.start
    parser.EndElementHandler = tree.end
    parser.CharacterDataHandler = tree.data

    is_final = True
    parser.Parse(packet.strip("\0 \r\n"), is_final)
    return tree.close()


def _texts_by_name(root: Element) -> dict[str, str]:
    """The text of every attribute and element. Where both have one name, the element counts."""
    texts: dict[str, str] = {}
    for element in root.iter():
        texts.update(element.attrib)
    for element in root.iter():
        texts[element.tag] = element.text or ""
    return texts


def _rational(text: str) -> float:
    """The value of a number such as "300/1" or "300"."""
    numerator, _, denominator = text.partition("/")
    if not denominator:
        return float(numerator)
    return float(numerator) / float(denominator)


def _scaled_resolution(name: str, stem: str, texts: dict[str, str], resizing: Resizing) -> str:
    """The new text of a resolution. If the image is turned, it comes from the other axis's."""
    pair = [f"{stem}XResolution", f"{stem}YResolution"]
    stored = [_rational(texts[member]) for member in pair if member in texts]
    axis = pair.index(name)
    scaled = resizing.density(stored)[axis]
    fraction = Fraction(scaled).limit_denominator()
    return f"{fraction.numerator}/{fraction.denominator}"


def _scaled_panorama_pixels(text: str, measure: str, resizing: Resizing) -> str:
    """The new text of a panorama's "Width", "Height", "Left" or "Top"."""
    pixels = float(text)
    ratio = resizing.x if measure in ("Width", "Left") else resizing.y
    if measure in ("Left", "Top"):
        # A place is rounded down, so that the image stays inside the whole panorama.
        return str(math.floor(pixels * ratio))
    return str(out_length(round(pixels), ratio))


def _rule(name: str, texts: dict[str, str], resizing: Resizing) -> Rule | None:
    """The allow-list: what becomes of a property's text. `texts` are those of the whole packet."""
    if name in ("tiff:ImageWidth", "exif:PixelXDimension"):
        return lambda _: str(resizing.width)
    if name in ("tiff:ImageLength", "exif:PixelYDimension"):
        return lambda _: str(resizing.height)

    resolution = _RESOLUTION.fullmatch(name)
    if resolution:
        return lambda _: _scaled_resolution(name, resolution["stem"], texts, resizing)
    panorama = _PANORAMA_PIXELS.fullmatch(name)
    if panorama:
        return lambda text: _scaled_panorama_pixels(text, panorama["measure"], resizing)

    prefix = _prefix(name)
    is_descriptive = prefix in _DESCRIPTIVE and not _POSITIONAL.search(name)
    if is_descriptive or prefix in _SYNTAX:
        return carry
    return None


def _resize(element: Element, texts: dict[str, str], resizing: Resizing, lost: list[str]) -> None:
    """Apply the allow-list to the outermost properties inside an element, in place.

    A property with a structure of its own stays or goes whole.
    """

    def sifted(properties: dict[str, str]) -> dict[str, str]:
        candidates = {
            name: text for name, text in properties.items() if not _OF_THE_CODING.match(name)
        }
        return sift(candidates, lambda name: _rule(name, texts, resizing), lost, _name_in_warnings)

    element.attrib = sifted(element.attrib)
    for child in list(element):
        if _prefix(child.tag) in _SYNTAX:
            _resize(child, texts, resizing, lost)
            continue
        kept = sifted({child.tag: child.text or ""})
        if kept:
            child.text = kept[child.tag]
        else:
            element.remove(child)


def _drop_unused_declarations(root: Element, used_prefixes: set[str]) -> None:
    """Some readers take the mere name of a schema for a claim, such as that of a gain map."""
    for element in root.iter():
        declarations = [name for name in element.attrib if _prefix(name) == "xmlns"]
        for name in declarations:
            if name.removeprefix("xmlns:") not in used_prefixes:
                del element.attrib[name]


def resized(packet: str, resizing: Resizing, lost: list[str]) -> str:
    """Make XMP that is true of the upright output.

    Args:
        packet: The input's XMP.
        resizing: How the frame changes its size.
        lost: Gains the name of each property or schema that is dropped.

    Returns:
        The new packet, or "" if no property is left. A packet that stays true is not rewritten.

    Raises:
        ValueError: If the packet has a DOCTYPE.
        ExpatError: If it is damaged. For either, `sift` names all of it as lost.
    """
    upright_packet = _ORIENTATION.sub(r"\g<opening>1", packet)
    root = _parse(upright_packet)
    before = tostring(root)
    _resize(root, _texts_by_name(root), resizing, lost)
    if tostring(root) == before:
        return upright_packet

    used_prefixes = {_prefix(name) for name in _texts_by_name(root)}
    if used_prefixes <= _SYNTAX:
        return ""
    _drop_unused_declarations(root, used_prefixes)
    return _WRAPPER.format(tostring(root, encoding="unicode"))
