"""GIF through Pillow, with transparency that begins after an opaque first frame."""

import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import Frame, Picture

_CONTROL_BLOCK = re.compile(rb"\x21\xf9\x04(.)...\0[\x21\x2c]", re.DOTALL)
"""What comes before a frame. In its flags, bit 0 is transparency and bits 2 to 4 are disposal."""
_EXTENSIONS = {b"\x0bXMP DataXMP": "XMP", b"\x0bICCRGBG1012": "ICC profile"}
"""The metadata that Pillow passes over, by its label."""
_TO_BACKGROUND = 2
"""The disposal that clears a frame's area before the next frame is drawn."""
_CLEAR_FRAME = bytes.fromhex(
    "21f904 01 0000 00 00  2c 0000 0000 0100 0100 80 010203 000000 02024401 00"
)
"""A control block, and a frame of one transparent pixel with a palette of its own."""


def _on_clear_ground(content: bytes, picture: Picture) -> Iterator[Frame]:
    """The frames as browsers compose them.

    Pillow keeps alpha only if the first frame has some, so a clear frame is put first.
    """
    with Image.open(io.BytesIO(content)) as original:
        found, loop = pillow.metadata_of(original), original.info.get("loop")
    palette = 3 * 2 ** (1 + (content[10] & 7)) if content[10] & 0x80 else 0
    start = 13 + palette
    image: Any = Image.open(io.BytesIO(content[:start] + _CLEAR_FRAME + content[start:]))
    frames = pillow.frames_of(image, Picture(warnings=picture.warnings))
    picture.loop = loop
    for frame in itertools.islice(frames, 1, None):
        if image.disposal_method == _TO_BACKGROUND:  # Pillow may paint it in a colour
            left, top, right, bottom = image.dispose_extent
            image.dispose = Image.new("RGBA", (right - left, bottom - top)).im
        yield replace(frame, metadata=found)


def read(path: Path, picture: Picture) -> Iterator[Frame]:
    """Every frame. A GIF in which nothing ever shows through gets no alpha."""
    content = path.read_bytes()
    picture.lost += [name for label, name in _EXTENSIONS.items() if label in content]
    on_clear_ground = partial(_on_clear_ground, content, picture)
    flags = [ord(flag) for flag in _CONTROL_BLOCK.findall(content)]
    with Image.open(io.BytesIO(content)) as image:
        picture.admit(image.height, image.width, pillow.PIXEL_BYTES)
        extent: Any = image.tile[0].extents
        uncovers = extent != (0, 0, *image.size) or any(flag >> 2 & 7 > 1 for flag in flags[:-1])
        late_alpha = any(flag & 1 for flag in flags) and "transparency" not in image.info
        if uncovers and late_alpha and not all(frame.opaque for frame in on_clear_ground()):
            yield from on_clear_ground()
        else:
            yield from pillow.frames_of(image, picture)


def _with_palette(frame: Frame) -> Image.Image:
    """A frame in 256 colours, of which the last may be clear. Pillow's way for RGBA is coarser."""
    image = pillow.to_image(frame)
    if frame.colour == "grey" and not frame.alpha:
        return image
    image = image.convert("RGB").quantize(256 - frame.alpha, Image.Quantize.MEDIANCUT)
    if frame.alpha:
        image.putpalette([*(image.getpalette() or []), *[0] * 768][:768])
        image.paste(255, mask=Image.fromarray(frame.samples[..., -1] < 128))
        image.info["transparency"] = 255
    return image


def write(path: Path, frames: list[Frame], picture: Picture, target: ImageFormat) -> None:
    """Save with a palette for each frame. Frames with alpha are cleared, to leave no trail."""
    settings: dict[str, Any] = {"loop": picture.loop}  # a GIF with no count plays once
    if any(frame.alpha and not np.isin(frame.samples[..., -1], (0, 255)).all() for frame in frames):
        picture.warn("GIF has no partial transparency: alpha is cut at one half")
    if frames[0].alpha and len(frames) > 1:
        # Optimising drops an opaque first frame's clear colour, and then Pillow reads no alpha.
        settings |= {"disposal": _TO_BACKGROUND, "optimize": False}
    images = map(_with_palette, frames)
    path.write_bytes(pillow.encoded(frames, picture, target, images=images, **settings))
