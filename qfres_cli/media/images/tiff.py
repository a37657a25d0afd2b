"""TIFF through tifffile, which keeps every depth and layout that Pillow would cut or misread."""

import logging
import logging.handlers
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import ExifTags, Image

from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError
from qfres_cli.media.formats import images as formats
from qfres_cli.media.images import metadata, pillow
from qfres_cli.media.images.page import EIGHT_BIT, Admit, Levels, Page, Picture

Tag, Photometric, Extra = ExifTags.Base, tifffile.PHOTOMETRIC, tifffile.EXTRASAMPLE

_COLOURS = {
    "grey": (Photometric.MINISBLACK, 1),
    "rgb": (Photometric.RGB, 3),
    "cmyk": (Photometric.SEPARATED, 4),
    "lab": (Photometric.CIELAB, 3),
    "multichannel": (Photometric.MINISBLACK, 1),
}
_READ_AS = {
    Photometric.MINISWHITE: "grey",
    Photometric.PALETTE: "rgb",
    Photometric.YCBCR: "rgb",
    **{photometric: colour for colour, (photometric, _) in reversed(_COLOURS.items())},
}
_TEXT_TAGS = (Tag.Make, Tag.Model, Tag.Software, Tag.DateTime, Tag.Artist, Tag.Copyright)
_DIRECTORIES = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)


def _offset_ab(page: Page) -> Array:
    """Lab's a and b are signed in the file. Flipping their top bit converts in both directions."""
    if page.colour != "lab":
        return page.samples
    flips = np.zeros(page.samples.shape[2], page.samples.dtype)
    flips[1:3] = (page.levels.high + 1) // 2
    return page.samples ^ flips


def _exif(content: bytes | None) -> Image.Exif:
    exif = Image.Exif()
    exif.load(content or b"")
    return exif


def _metadata(path: Path, tiff: Any, page: Any) -> dict[str, Any]:
    exif, value = Image.Exif(), page.tags.valueof
    exif.update({tag: str(value(tag)).encode() for tag in _TEXT_TAGS if value(tag)})
    if value(Tag.Orientation, 1) != 1:
        exif[Tag.Orientation] = int(value(Tag.Orientation))
    if any(tag in page.tags for tag in _DIRECTORIES):
        with path.open("rb") as file:
            whole = Image.Exif()
            whole.bigtiff, whole.endian = tiff.is_bigtiff, tiff.byteorder
            whole.load_from_fp(file, page.offset)
            exif.update({tag: whole.get_ifd(tag) for tag in _DIRECTORIES if tag in whole})
    exif = _exif(exif.tobytes())  # only a loaded one can be asked for its directories
    measured = Tag.XResolution in page.tags and page.resolutionunit != tifffile.RESUNIT.NONE
    dpi = page.get_resolution(tifffile.RESUNIT.INCH) if measured else (0, 0)
    described = page.is_shaped or page.is_ome or page.is_imagej  # their sizes would be stale
    xmp = value(Tag.XMLPacket)
    return metadata.present(
        {
            "ICC profile": page.iccprofile,
            "EXIF": exif,
            "XMP": xmp.encode() if isinstance(xmp, str) else xmp and bytes(xmp),
            "DPI": dpi if all(dpi) else None,
            "comment": None if described else page.description,
            "microscope description": page.is_ome or page.is_imagej,
            "georeference": page.is_geotiff,
            "IPTC record": Tag.IPTCNAA in page.tags,
        }
    )


def _page(path: Path, page: Any) -> Page:
    photometric, jpeg = page.photometric, page.compression == tifffile.COMPRESSION.JPEG
    if photometric not in _READ_AS or page.imagedepth > 1 or page.dtype.kind == "c":
        raise InputError(
            "this TIFF holds raw sensor data, a volume or a rare colour space: export it as an "
            "RGB or grey TIFF, or as .npy"
        )
    if photometric == Photometric.YCBCR and not jpeg:  # tifffile would leave it unconverted
        with path.open("rb") as file, Image.open(file) as image:
            image.seek(page.index)
            image.getexif().pop(Tag.Orientation, None)  # or Pillow would apply it too
            return pillow.to_page(image)
    samples = page.asarray()
    samples = np.moveaxis(samples, 0, -1) if page.axes[0] == "S" else np.atleast_3d(samples)
    bits = page.bitspersample
    if photometric == Photometric.PALETTE:
        table = page.colormap.T
        table = table >> 8 if table.max() > 255 else table
        samples = np.dstack([table.astype(np.uint8)[samples[..., 0] * 1], samples[..., 1:]])
        levels = EIGHT_BIT
    elif samples.dtype.kind in "bu" and bits < 8:
        samples, levels = np.rint(samples * (255 / (2**bits - 1))).astype(np.uint8), EIGHT_BIT
    else:
        levels = Levels.up_to(2**bits - 1) if samples.dtype.kind == "u" else Levels.of(samples)
    if photometric == Photometric.MINISWHITE:
        samples[..., 0] = levels.low + levels.high - samples[..., 0]
    colour = _READ_AS[photometric]
    extra = samples.shape[2] - _COLOURS[colour][1]
    kinds = tuple(page.extrasamples) or (Extra.UNASSALPHA,)
    alpha = extra == 1 and kinds[0] != Extra.UNSPECIFIED
    colour = "multichannel" if extra and not alpha else colour
    premultiplied = alpha and kinds[0] == Extra.ASSOCALPHA
    found = Page(samples, levels, colour, alpha, premultiplied, bits == 1 and colour == "grey")
    return replace(found, samples=_offset_ab(found))


def read(path: Path, admit: Admit) -> Picture:
    """Every page but thumbnails and masks."""
    complaints = logging.handlers.BufferingHandler(100)  # tifffile logs lost pages and goes on
    complaints.setLevel(logging.ERROR)
    logging.getLogger("tifffile").addHandler(complaints)
    try:
        with tifffile.TiffFile(path) as tiff:
            wanted = [p.aspage() for p in tiff.pages if not p.aspage().subfiletype & 0b101]
            if not wanted:
                raise InputError("this TIFF holds only previews: export it as a plain TIFF")
            for page in wanted:
                size = page.samplesperpixel * (page.dtype.itemsize if page.dtype else 1)
                admit(page.imagelength, page.imagewidth, 2 * size)
            pages = [replace(_page(path, p), metadata=_metadata(path, tiff, p)) for p in wanted]
    finally:
        logging.getLogger("tifffile").removeHandler(complaints)
    damage = [
        f"the TIFF is damaged, so pages may be missing ({r.getMessage()})"
        for r in complaints.buffer
    ]
    return Picture(pages, warnings=damage[:1])


def _as_bytes(text: str | bytes) -> bytes:
    """Pillow reads a tag's bytes as Latin-1, whatever they are."""
    return text if isinstance(text, bytes) else str(text).encode("latin-1", "replace")


def _write_page(tiff: Any, page: Page) -> None:
    photometric, inks = _COLOURS[page.colour]
    extra = [Extra.UNSPECIFIED] * (page.samples.shape[2] - inks)
    if page.alpha:
        extra = [Extra.ASSOCALPHA if page.premultiplied else Extra.UNASSALPHA]
    samples, exif = _offset_ab(page), _exif(page.metadata.get("EXIF"))
    texts = {tag: _as_bytes(exif[tag]) for tag in _TEXT_TAGS if tag in exif}
    software = texts.pop(Tag.Software, False)
    tags: list[Any] = [(tag, "s", 0, text, False) for tag, text in texts.items()]
    if xmp := page.metadata.get("XMP"):
        tags.append((Tag.XMLPacket, "B", len(xmp), xmp, False))
    bits = int(page.levels.high).bit_length()
    packed = samples.dtype.kind == "u" and bits % 8 != 0
    if samples.shape[2] == 1:
        samples = samples[..., 0] > 0 if page.bilevel else samples[..., 0]
    tiff.write(
        samples,
        photometric=photometric,
        planarconfig="contig" if samples.ndim == 3 else None,
        extrasamples=extra or None,
        bitspersample=bits if packed else None,
        compression=None if packed else "zlib",
        iccprofile=page.metadata.get("ICC profile"),
        resolution=page.metadata.get("DPI"),
        resolutionunit="inch" if "DPI" in page.metadata else None,
        description=page.metadata.get("comment", "").encode() or None,
        software=software,
        extratags=tags,
        metadata=None,
    )


def write(path: Path, picture: Picture, target: formats.ImageFormat) -> None:
    """Save all pages. Only Pillow writes EXIF's camera and GPS directories, at 8 bits."""
    first, *rest = picture.pages
    if any(
        tag in _exif(page.metadata.get("EXIF")) for page in picture.pages for tag in _DIRECTORIES
    ):
        plain = first.colour in ("grey", "rgb") or (first.colour == "cmyk" and not first.alpha)
        if plain and first.levels == EIGHT_BIT and not (rest or first.premultiplied):
            exif = _exif(first.metadata["EXIF"])
            for tag in {Tag.YCbCrPositioning, Tag.Compression, Tag.BitsPerSample} & exif.keys():
                del exif[tag]  # they describe the input's coding
            described = {Tag.XMLPacket: "XMP", Tag.ImageDescription: "comment"}
            exif.update({t: first.metadata[n] for t, n in described.items() if n in first.metadata})
            pillow.write(path, picture, target, exif=exif)
            return
        picture.warnings.append("the camera and GPS parts of EXIF are kept only in 8-bit TIFF")
    big = sum(page.samples.nbytes for page in picture.pages) > 2**32 - 2**26
    with tifffile.TiffWriter(path, bigtiff=big) as tiff:
        for page in picture.pages:
            _write_page(tiff, page)
