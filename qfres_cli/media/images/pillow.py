"""The 8-bit formats and all animations, through Pillow."""

import io
import itertools
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from qfres_cli.media.formats import images as formats
from qfres_cli.media.images import metadata
from qfres_cli.media.images.page import EIGHT_BIT, Admit, Page, Picture, plain_page

Image.MAX_IMAGE_PIXELS = None  # qfres has its own limits, above Pillow's

_SETTINGS: dict[formats.ImageFormat, dict[str, Any]] = {
    formats.JPEG: {"quality": 95, "subsampling": 0},
    formats.WEBP: {"quality": 95, "alpha_quality": 100},
    formats.AVIF: {"quality": 90, "subsampling": "4:4:4"},
}
_KEYWORDS = {"ICC profile": "icc_profile", "EXIF": "exif", "XMP": "xmp", "DPI": "dpi"}


def to_page(image: Image.Image) -> Page:
    """The samples of an image's current frame."""
    if image.mode == "CMYK":
        return Page(np.asarray(image), EIGHT_BIT, "cmyk")
    grey = image.mode in ("1", "L", "LA")
    mode = ("L" if grey else "RGB") + "A" * image.has_transparency_data
    samples = np.asarray(image if image.mode == mode else image.convert(mode))
    return plain_page(samples, bilevel=image.mode == "1")


def to_image(page: Page) -> Image.Image:
    """An 8-bit page for Pillow."""
    height, width, channels = page.samples.shape
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK", "lab": "LAB"}[page.colour]
    samples = page.samples ^ np.array([0, 128, 128], np.uint8) if mode == "LAB" else page.samples
    mode += "A" * page.alpha
    image = Image.frombytes(mode, (width, height), np.ascontiguousarray(samples).data)
    return image.convert("1", dither=Image.Dither.NONE) if page.bilevel and channels == 1 else image


def read(path: Path, admit: Admit) -> Picture:
    """Every frame, composed as it is shown."""
    with path.open("rb") as file, Image.open(file) as image:
        loop, poster = image.info.get("loop"), bool(image.info.get("default_image"))
        pages: list[Page] = []
        # The other frames of a camera's MPO file are previews or a second view.
        for frame in range(1) if image.format == "MPO" else itertools.count():
            try:
                image.seek(frame)
            except EOFError:
                break
            admit(image.height, image.width, 12)  # Pillow's copy, its bytes and the array
            page = to_page(image)
            found = metadata.from_pillow(image) if frame == 0 else pages[0].metadata
            pages.append(replace(page, metadata=found, milliseconds=image.info.get("duration")))
    return Picture(pages, loop, poster, image.format == "WEBP" and _has_lossless_frame(path))


def _has_lossless_frame(path: Path) -> bool:
    content, place = path.read_bytes(), 12
    while place + 8 <= len(content):
        name, size = struct.unpack_from("<4sI", content, place)
        if name in (b"VP8L", b"VP8 "):
            return name == b"VP8L"
        place += 24 if name == b"ANMF" else 8 + size + size % 2  # step into a frame
    return False


def _with_palette(page: Page) -> Image.Image:
    """A GIF frame. Pillow's own choice for RGBA uses a coarser method."""
    if page.colour == "grey" and not page.alpha:
        return to_image(replace(page, bilevel=False))
    image = to_image(page).convert("RGB").quantize(256 - page.alpha, Image.Quantize.MEDIANCUT)
    if page.alpha:
        image.putpalette([*(image.getpalette() or []), *[0] * 768][:768])
        image.paste(255, mask=Image.fromarray(page.samples[..., -1] < 128))
        image.info["transparency"] = 255
    return image


def keywords(page: Page) -> dict[str, Any]:
    """A page's metadata as arguments of `Image.save`."""
    found = {word: page.metadata.get(name) for name, word in _KEYWORDS.items()}
    if "comment" in page.metadata:
        found["comment"] = page.metadata["comment"].encode()
    segments = page.metadata.get("IPTC", ())
    found["extra"] = b"".join(b"\xff\xed" + (len(s) + 2).to_bytes(2) + s for s in segments)
    return metadata.present(found)


def write(path: Path, picture: Picture, target: formats.ImageFormat, **settings: Any) -> None:
    """Save 8-bit pages that already suit the format."""
    settings = _SETTINGS.get(target, {}) | keywords(picture.pages[0]) | settings
    if target is formats.WEBP and picture.lossless:
        settings |= {"lossless": True, "quality": 50}
    first, *rest = map(_with_palette if target is formats.GIF else to_image, picture.pages)
    if rest:
        timed = picture.pages[picture.poster :]
        lengths = [100 if page.milliseconds is None else page.milliseconds for page in timed]
        settings |= {
            "save_all": True,
            "append_images": rest,
            "duration": lengths if target is formats.PNG else [round(ms) for ms in lengths],
            "default_image": picture.poster,
        }
        if target is not formats.GIF or picture.loop is not None:
            settings["loop"] = 1 if picture.loop is None else picture.loop
        if target is formats.GIF and picture.pages[0].alpha:
            settings["disposal"] = 2  # or earlier frames would show through
    content = io.BytesIO()  # given a real file, Pillow does not notice a short write
    first.save(content, "PPM" if target is formats.PBM else target.name, **settings)
    path.write_bytes(content.getbuffer())
