"""XMP keeps what describes the work, with its sizes updated."""

from pathlib import Path

import pytest
from media.images.pictures import RAMP, warnings_of
from PIL import Image


def packet(attributes="", elements=""):
    prefixes = ("rdf", "dc", "exif", "tiff", "mwg-rs", "hdrgm", "Container", "Iptc4xmpExt")
    spaces = " ".join(f'xmlns:{prefix}="urn:{prefix}"' for prefix in prefixes)
    return (
        f'<?xpacket begin=""?><x:xmpmeta xmlns:x="urn:x" {spaces}><rdf:RDF>'
        f"<rdf:Description {attributes}><dc:title>Café &amp; sea</dc:title>{elements}"
        '</rdf:Description></rdf:RDF></x:xmpmeta><?xpacket end="w"?>'
    ).encode()


def carried(qfres, xmp):
    Image.fromarray(RAMP).save("in.jpg", xmp=xmp)
    warnings = warnings_of(qfres, "in.jpg", "out.jpg")
    return Image.open("out.jpg").info.get("xmp", b"").decode(), warnings


def test_sizes_follow_the_turn_and_regions_are_named(qfres):
    sizes = 'tiff:Orientation="6" exif:PixelXDimension="40" tiff:XResolution="300/1"'
    elements = (
        "<exif:PixelYDimension>24</exif:PixelYDimension><tiff:YResolution>101</tiff:YResolution>"
        '<mwg-rs:Regions><mwg-rs:Area x="0.125"/></mwg-rs:Regions><Iptc4xmpExt:ImageRegion/>'
    )
    xmp, warnings = carried(qfres, packet(sizes, elements))
    assert Image.open("out.jpg").size == (12, 20)
    assert 'tiff:Orientation="1" exif:PixelXDimension="12" tiff:XResolution="101/2"' in xmp
    assert "Dimension>20</" in xmp
    assert "YResolution>150/1</" in xmp
    assert "<dc:title>Café &amp; sea</dc:title>" in xmp
    assert "Region" not in xmp
    assert "XMP (mwg-rs, Iptc4xmpExt:ImageRegion)" in warnings


def test_no_claim_of_a_gain_map_is_left(qfres):
    directory = '<Container:Directory><rdf:li Container:Semantic="GainMap"/></Container:Directory>'
    xmp = packet('hdrgm:Version="1.0"', directory)
    gain_map = Image.new("L", (8, 8))
    Image.fromarray(RAMP).save("in.jpg", "MPO", save_all=True, append_images=[gain_map], xmp=xmp)
    warnings = warnings_of(qfres, "in.jpg", "out.jpg")
    assert "gain map" in warnings
    assert "XMP (hdrgm, Container)" in warnings
    content = Path("out.jpg").read_bytes()
    assert not any(claim in content for claim in (b"hdrgm", b"GainMap", b"Container", b"MPF"))
    assert b"dc:title" in content


def test_a_packet_that_stays_true_is_not_rewritten(qfres):
    assert carried(qfres, packet()) == (packet().decode(), "")


@pytest.mark.parametrize("xmp", [packet()[:-40], b'<!DOCTYPE x [<!ENTITY a "b">]><x>&a;</x>'])
def test_a_packet_that_cannot_be_checked_is_named(qfres, xmp):
    kept, warnings = carried(qfres, xmp)
    assert kept == ""
    assert "damaged XMP" in warnings
