"""Read an image's metadata, and keep it true as the image is turned upright and resized."""

import re
from dataclasses import replace
from typing import Any

from PIL import ExifTags, Image

from qfres_cli.core.geometry import Geometry
from qfres_cli.media.images.page import Page

Tag = ExifTags.Base
_XMP_ORIENTATION = rb'tiff:Orientation(?:="(\d)"|>(\d)</)'
_IN_OTHER_ENTRIES = {"xml:com.adobe.xmp", "raw profile type exif", "comment"}


def present(entries: dict[str, Any]) -> dict[str, Any]:
    """The entries that have a value."""
    return {name: value for name, value in entries.items() if value}


def from_pillow(image: Image.Image) -> dict[str, Any]:
    """The metadata that Pillow found."""
    info = image.info
    text = getattr(image, "text", {})
    comment = info.get("comment") or text.get("Comment")
    if isinstance(comment, bytes):
        comment = comment.decode("utf-8" if _is_utf8(comment) else "latin-1")
    segments = getattr(image, "applist", ())
    dpi = tuple(map(float, info.get("dpi", ())))
    return present(
        {
            "ICC profile": info.get("icc_profile"),
            "EXIF": image.getexif(),
            "XMP": info.get("xmp"),
            "DPI": dpi if all(value > 0 for value in dpi) else None,
            "comment": comment,
            "text": {key: v for key, v in text.items() if key.lower() not in _IN_OTHER_ENTRIES},
            "IPTC": [body for marker, body in segments if marker == "APP13"],
        }
    )


def _is_utf8(text: bytes) -> bool:
    return text.decode(errors="replace").encode() == text


def upright(page: Page) -> Page:
    """The page as a viewer shows it, with no orientation tag left to turn it again."""
    samples, metadata = page.samples, dict(page.metadata)
    orientation = metadata.get("EXIF", {}).get(Tag.Orientation)
    if "XMP" in metadata:
        metadata["XMP"] = re.sub(
            _XMP_ORIENTATION, lambda tag: re.sub(rb"\d", b"1", tag[0]), metadata["XMP"]
        )
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
        if "DPI" in metadata:
            metadata["DPI"] = metadata["DPI"][::-1]
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    return replace(page, samples=samples, metadata=metadata)


def resized(metadata: dict[str, Any], geometry: Geometry, size: tuple[int, int]) -> Any:
    """Metadata for the output of `size` (height, width), with EXIF as bytes.

    The DPI is scaled, so that the picture prints at the same size.
    """
    metadata = dict(metadata)
    if dpi := metadata.get("DPI"):
        dpi = metadata["DPI"] = dpi[0] * geometry.ratios[1], dpi[1] * geometry.ratios[0]
    if exif := metadata.get("EXIF"):
        exif.pop(Tag.Orientation, None)
        height, width = size
        fresh: dict[int, Any] = {Tag.ImageWidth: width, Tag.ImageLength: height}
        fresh |= {Tag.ExifImageWidth: width, Tag.ExifImageHeight: height}
        if dpi:
            fresh |= {Tag.XResolution: dpi[0], Tag.YResolution: dpi[1], Tag.ResolutionUnit: 2}
        try:
            camera = exif.get_ifd(ExifTags.IFD.Exif) if ExifTags.IFD.Exif in exif else {}
            for tags in (exif, camera):
                tags.update({tag: value for tag, value in fresh.items() if tag in tags})
            metadata["EXIF"] = exif.tobytes() if len(exif) else None
        except Exception:  # cameras write tags of the wrong type, and Pillow fails in many ways
            metadata["damaged EXIF"] = metadata.pop("EXIF")
    return present(metadata)
