"""GIF through Pillow, with transparency that begins after an opaque first frame."""

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image

from qfres_cli.core.signals import Array
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Picture
from qfres_cli.media.images.metadata import Metadata

_CONTROL_BLOCK = re.compile(rb"\x21\xf9\x04(.)...\0[\x21\x2c]", re.DOTALL)
"""What comes before a frame. In its flags, bit 0 is transparency and bits 2 to 4 are disposal."""
_EXTENSIONS = {b"\x0bXMP DataXMP": "XMP", b"\x0bICCRGBG1012": "ICC profile"}
"""The metadata that Pillow passes over, by its label."""
_LEAVE, _TO_BACKGROUND = 1, 2
"""Disposals: what becomes of a frame's area before the next frame is drawn."""
_PACKING = np.array([2**16, 2**8, 1], np.uint32)
_CLEAR_FRAME = bytes.fromhex(
    "21f904 01 0000 00 00  2c 0000 0000 0100 0100 80 010203 000000 02024401 00"
)
"""A control block, and a frame of one transparent pixel with a palette of its own."""


def _on_clear_ground(content: bytes, picture: Picture, found: Metadata) -> Iterator[Frame]:
    """The frames as browsers compose them.

    Pillow keeps alpha only if the first frame has some, so a clear frame is put first.
    """
    start = 13 + (3 * 2 ** (1 + (content[10] & 7)) if content[10] & 0x80 else 0)  # after a palette
    image: Any = Image.open(io.BytesIO(content[:start] + _CLEAR_FRAME + content[start:]))
    frames = pillow.frames_of(image, Picture(warnings=picture.warnings), found)
    for frame in itertools.islice(frames, 1, None):
        if image.disposal_method == _TO_BACKGROUND:  # Pillow may paint it in a colour
            left, top, right, bottom = image.dispose_extent
            image.dispose = Image.new("RGBA", (right - left, bottom - top)).im
        yield frame


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """A GIF in which nothing ever shows through gets no alpha."""
    image: Any = Image.open(io.BytesIO(content))
    picture.admit(image.height, image.width, pillow.PIXEL_BYTES)
    picture.lost += [name for label, name in _EXTENSIONS.items() if label in content]
    picture.loop, found = image.info.get("loop"), pillow.metadata_of(image.info)
    flags = [ord(flag) for flag in _CONTROL_BLOCK.findall(content)]
    clears = any(flag >> 2 & 7 > _LEAVE for flag in flags[:-1])
    uncovers = clears or image.tile[0].extents != (0, 0, *image.size)
    late_alpha = uncovers and any(flag & 1 for flag in flags) and "transparency" not in image.info
    if late_alpha and not all(frame.opaque for frame in _on_clear_ground(content, picture, found)):
        return _on_clear_ground(content, picture, found)
    return pillow.frames_of(image, picture, found)


def _palette(pixels: Array, size: int) -> tuple[Array, Array]:
    """At most `size` colours for pixels of shape (count, 3), and each pixel's index among them.

    The widest group of colours is split again and again. Pillow's median cut splits the most
    frequent, which leaves a small area no colour of its own.
    """
    packed, inverse, counts = np.unique(pixels @ _PACKING, return_inverse=True, return_counts=True)
    colours, indices = packed[:, None] // _PACKING % 256, np.zeros(len(packed), np.uint8)
    means, spreads = np.zeros((size, 3)), np.zeros((size, 3))

    def assign(members: Array, index: int) -> None:
        indices[members], own, weights = index, colours[members], counts[members]
        means[index] = weights @ own / max(1, int(weights.sum()))
        spreads[index] = np.sqrt(weights) @ np.square(np.square(own - means[index]))

    assign(np.arange(len(packed)), 0)
    for new in range(1, min(size, len(packed))):
        widest, channel = divmod(int(spreads.argmax()), 3)
        members = np.flatnonzero(indices == widest)
        above = colours[members, channel] > means[widest, channel]
        assign(members[above], new)
        assign(members[~above], widest)
    return EIGHT_BIT.cast(means), indices[inverse]


def _drawn(frames: list[Frame], masks: list[Array], size: int) -> Iterator[Image.Image]:
    """Frames that share a palette. Each is clear outside its mask, which takes the last colour."""
    pixels = [frame.samples[mask] for frame, mask in zip(frames, masks, strict=True)]
    rgb, partly_clear = [0, 1, 2] if frames[0].colour == "rgb" else [0, 0, 0], not np.all(masks)
    palette, indices = _palette(np.concatenate(pixels)[:, rgb], min(size, 256 - partly_clear))
    for mask, own in zip(masks, np.split(indices, np.cumsum(list(map(len, pixels)))), strict=False):
        plane = np.full(mask.shape, 255, np.uint8)
        plane[mask] = own
        image = Image.fromarray(plane)
        image.putpalette(palette.tobytes().ljust(3 * 256, b"\0"))
        image.info = {"transparency": 255} if partly_clear else {}
        yield image


def _with_palettes(frames: list[Frame], shown: list[Array], size: int) -> Iterator[Image.Image]:
    """Frames that draw only what has changed, so that a new palette leaves the rest alone."""
    yield from _drawn(frames[:1], shown[:1], size)
    for (before, frame), mask in zip(itertools.pairwise(frames), shown[1:], strict=True):
        if not pillow.to_image(frame).getcolors(size):  # with fewer colours, none is altered
            mask = mask & (frame.samples != before.samples).any(axis=2)
        yield from _drawn([frame], [mask], size)


def encode(frames: list[Frame], picture: Picture, target: ImageFormat) -> bytes:
    """With a palette for each frame, or with one for all if they are cleared in between."""
    size = max(2, 256 * target.quality // 100)
    alphas = [np.where(frame.alpha, frame.samples[..., -1], 255) for frame in frames]
    if not all(np.isin(alpha, (0, 255)).all() for alpha in alphas):
        picture.warn("GIF has no partial transparency: alpha is cut at one half")
    shown = [alpha >= 128 for alpha in alphas]
    settings: dict[str, Any] = {"loop": picture.loop, "disposal": _LEAVE}  # no count: play once
    if any((before & ~after).any() for before, after in itertools.pairwise(shown)):
        # Optimising drops an opaque first frame's clear colour, and then Pillow reads no alpha.
        settings |= {"disposal": _TO_BACKGROUND, "optimize": False}
        images = _drawn(frames, shown, size)
    else:
        images = _with_palettes(frames, shown, size)
    return pillow.encode(frames, picture, target, images=images, **settings)
