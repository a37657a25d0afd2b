"""XMP keeps what describes the work, with its sizes updated."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
from media.images.pictures import RAMP, resize, warnings_of
from PIL import Image


def packet(attributes="", elements=""):
    prefixes = ("rdf", "dc", "exif", "tiff", "mwg-rs", "hdrgm", "Container", "Iptc4xmpExt")
    prefixes += ("crs", "drone-dji", "GPano", "photoshop")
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
    assert "XMP mwg-rs, XMP Iptc4xmpExt:ImageRegion" in warnings


def test_no_claim_of_a_gain_map_is_left(qfres):
    directory = '<Container:Directory><rdf:li Container:Semantic="GainMap"/></Container:Directory>'
    xmp = packet('hdrgm:Version="1.0"', directory)
    gain_map = Image.new("L", (8, 8))
    Image.fromarray(RAMP).save("in.jpg", "MPO", save_all=True, append_images=[gain_map], xmp=xmp)
    warnings = warnings_of(qfres, "in.jpg", "out.jpg")
    assert "gain map" in warnings
    assert "XMP hdrgm, XMP Container" in warnings
    content = Path("out.jpg").read_bytes()
    assert not any(claim in content for claim in (b"hdrgm", b"GainMap", b"Container", b"MPF"))
    assert b"dc:title" in content


def test_a_packet_that_stays_true_is_not_rewritten(qfres):
    assert carried(qfres, packet()) == (packet().decode(), "")


@pytest.mark.parametrize("xmp", [packet()[:-40], b'<!DOCTYPE x [<!ENTITY a "b">]><x>&a;</x>'])
def test_a_packet_that_cannot_be_checked_is_named(qfres, xmp):
    kept, warnings = carried(qfres, xmp)
    assert kept == ""
    assert warnings == "not carried into the output: XMP"


@pytest.mark.parametrize(
    ("attributes", "named"),
    [
        ('tiff:NativeDigest="1" exif:NativeDigest="2"', "tiff:NativeDigest, XMP exif:NativeDigest"),
        ('crs:Version="7.0" drone-dji:Version="1.5"', "crs, XMP drone-dji"),
        ('crs:crs="named as its prefix"', "crs"),
        ('tiff:XResolution="many" GPano:FullPanoWidthPixels=""', "GPano:FullPanoWidthPixels"),
    ],
)
def test_properties_that_share_a_name_or_make_no_sense_cost_only_themselves(
    qfres, attributes, named
):
    xmp, warnings = carried(qfres, packet(attributes))
    assert warnings.endswith(f"XMP {named}")
    (description,) = ElementTree.fromstring(xmp).iter("{urn:rdf}Description")
    assert (description.attrib, description[0].text) == ({}, "Café & sea")


@pytest.mark.parametrize("as_elements", [False, True])
def test_a_panorama_stays_one(as_elements):
    fields = {  # before and after 40x24 pixels become 10x12
        "CroppedAreaImageWidthPixels": ("40", "10"),
        "CroppedAreaImageHeightPixels": ("24", "12"),
        "CroppedAreaLeftPixels": ("8", "2"),
        "CroppedAreaTopPixels": ("6", "3"),
        "FullPanoWidthPixels": ("72", "18"),
        "FullPanoHeightPixels": ("36", "18"),
        "PoseHeadingDegrees": ("90", "90"),
        "ProjectionType": ("equirectangular", "equirectangular"),
    }
    form = "<GPano:{0}>{1}</GPano:{0}>" if as_elements else 'GPano:{0}="{1}"'
    before, after = (
        " ".join(form.format(name, texts[when]) for name, texts in fields.items())
        for when in (0, 1)
    )
    Image.fromarray(RAMP).save("in.jpg", xmp=packet("", before) if as_elements else packet(before))
    assert resize("in.jpg", "out.jpg", 12, 10) == ""
    assert after in Image.open("out.jpg").info["xmp"].decode()


def test_nothing_is_said_of_how_the_input_was_stored(qfres):
    claims = 'photoshop:ColorMode="4" photoshop:ICCProfile="SWOP" tiff:SamplesPerPixel="4"'
    xmp = packet(f'{claims} photoshop:City="Oslo"', "<dc:format>image/jpeg</dc:format>")
    Image.fromarray(RAMP).convert("CMYK").save("in.jpg", xmp=xmp)
    warnings_of(qfres, "in.jpg", "out.png")
    (description,) = ElementTree.fromstring(Image.open("out.png").info["xmp"])[0]
    assert description.attrib == {"{urn:photoshop}City": "Oslo"}
    assert [child.tag for child in description] == ["{urn:dc}title"]
