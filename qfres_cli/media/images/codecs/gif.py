"""GIF through Pillow, with palettes from `palette` and transparency as browsers show it.

A GIF's frame is drawn over what is already there. Each pixel is an index into a palette of up to
256 colours, and one index may be *clear*, which draws nothing. A frame's *disposal* says what
becomes of its area before the next frame is drawn. The layout is that of the GIF89a specification:

    header (13 bytes) | global palette, if any | for each frame: control block, image | trailer

Pillow composes the frames, but keeps alpha only if the first frame has some. For a file whose
transparency begins later, this module puts a clear frame first.
"""

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image

from qfres_cli.core.arrays import Array
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import Frame, Picture
from qfres_cli.media.images.metadata import Metadata
from qfres_cli.media.images.palette import quantise

_HEADER_BYTES = 13

_HEADER_FLAGS = 10
"""The place of the header's flags. Bit 7 is set if a global palette follows, and bits 0 to 2 are a
number n, for 2^(n + 1) colours of 3 bytes each."""

_CONTROL_BLOCK = re.compile(rb"\x21\xf9\x04(?P<flags>.)...\0[\x21\x2c]", re.DOTALL)
"""What comes before a frame. In its flags, bit 0 is set if the frame has a clear index, and bits 2
to 4 are its disposal."""

_LEAVE = 1
"""The disposal that leaves the frame in place. Those above it take the frame away again."""

_TO_BACKGROUND = 2
"""The disposal that empties the frame's area."""

_UNREAD_METADATA = {b"\x0bXMP DataXMP": "XMP", b"\x0bICCRGBG1012": "ICC profile"}
"""The extension blocks that Pillow passes over, by the label that each starts with."""

_CLEAR_FRAME = bytes.fromhex(
    "21f904 01 0000 00 00"  # a control block with no delay, in which index 0 is clear
    "2c 0000 0000 0100 0100 80"  # an image of one pixel at the top left, with its own palette
    "010203 000000"  # that palette
    "02 02 4401 00"  # index 0, compressed
)
"""A frame that draws nothing."""

_PALETTE_COLOURS = 256
"""The most that a palette can hold."""

_CLEAR_INDEX = 255
"""The index that an output's frame keeps for the pixels that it does not draw."""

_OPAQUE = 255
"""The alpha of a pixel that hides all behind it."""

_HALF_OPAQUE = 128
"""The least alpha of a pixel that is drawn."""


def _first_block(content: bytes) -> int:
    """Where the blocks start, after the header and any global palette."""
    flags = content[_HEADER_FLAGS]
    has_palette = flags & 0b1000_0000
    if not has_palette:
        return _HEADER_BYTES
    n_colours = 2 ** (1 + (flags & 0b111))
    return _HEADER_BYTES + 3 * n_colours


def _frames_on_clear_ground(
    content: bytes, picture: Picture, metadata: Metadata
) -> Iterator[Frame]:
    """The frames with alpha, as browsers compose them."""
    start = _first_block(content)
    with_clear_frame = content[:start] + _CLEAR_FRAME + content[start:]
    image: Any = Image.open(io.BytesIO(with_clear_frame))

    # Pillow looks for the loop count only before the first frame, so it now finds none. Another
    # picture takes that answer, and shares the warnings.
    stand_in = Picture(warnings=picture.warnings)
    frames = pillow.frames_of(image, stand_in, metadata)
    for frame in itertools.islice(frames, 1, None):
        if image.disposal_method == _TO_BACKGROUND:
            # Pillow may paint the area in the background colour, where browsers clear it.
            left, top, right, bottom = image.dispose_extent
            clear_area = Image.new("RGBA", (right - left, bottom - top))
            image.dispose = clear_area.im
        yield frame


def _may_have_late_alpha(content: bytes, image: Any) -> bool:
    """Whether the ground may show through although the first frame has no clear index."""
    if "transparency" in image.info:
        return False
    frame_flags = [ord(flags) for flags in _CONTROL_BLOCK.findall(content)]
    has_clear_index = any(flags & 1 for flags in frame_flags)

    disposals = [(flags >> 2) & 0b111 for flags in frame_flags]
    takes_a_frame_away = any(disposal > _LEAVE for disposal in disposals[:-1])
    first_covers_all = image.tile[0].extents == (0, 0, image.width, image.height)
    return has_clear_index and (takes_a_frame_away or not first_covers_all)


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """Decode a GIF, as `Codec.read` describes. If nothing ever shows through, it gets no alpha."""
    image = Image.open(io.BytesIO(content))
    picture.admit(image.height, image.width, pillow.PIXEL_BYTES)
    picture.loop = image.info.get("loop")
    for label, name in _UNREAD_METADATA.items():
        if label in content:
            picture.lost.append(name)
    metadata = pillow.metadata_of(image.info)

    # Many files have a clear index only to spare pixels that do not change. A trial pass tells.
    if _may_have_late_alpha(content, image):
        trial = _frames_on_clear_ground(content, picture, metadata)
        if not all(frame.opaque for frame in trial):
            return _frames_on_clear_ground(content, picture, metadata)
    return pillow.frames_of(image, picture, metadata)


def _with_one_palette(
    frames: list[Frame], masks: list[Array], max_colours: int
) -> Iterator[Image.Image]:
    """Images that share a palette. Each is clear outside its mask, of shape (height, width)."""
    drawn_pixels = [frame.samples[mask] for frame, mask in zip(frames, masks, strict=True)]
    rgb_channels = [0, 1, 2] if frames[0].colour == "rgb" else [0, 0, 0]
    all_pixels = np.concatenate(drawn_pixels)[:, rgb_channels]

    needs_clear_index = not np.all(masks)
    if needs_clear_index:
        max_colours = min(max_colours, _PALETTE_COLOURS - 1)
    palette, indices = quantise(all_pixels, max_colours)
    palette_bytes = palette.tobytes().ljust(3 * _PALETTE_COLOURS, b"\0")

    start = 0
    for mask, pixels in zip(masks, drawn_pixels, strict=True):
        stop = start + len(pixels)
        plane = np.full(mask.shape, _CLEAR_INDEX, np.uint8)
        plane[mask] = indices[start:stop]
        start = stop

        image = Image.fromarray(plane)
        image.putpalette(palette_bytes)
        if needs_clear_index:
            image.info["transparency"] = _CLEAR_INDEX
        yield image


def _with_a_palette_each(
    frames: list[Frame], masks: list[Array], max_colours: int
) -> Iterator[Image.Image]:
    """Images that draw only what has changed, so that a new palette leaves the rest alone."""
    yield from _with_one_palette(frames[:1], masks[:1], max_colours)
    for number in range(1, len(frames)):
        frame = frames[number]
        mask = masks[number]
        # A frame whose colours all fit is drawn whole, as its palette alters none of them.
        colours_fit = pillow.to_image(frame).getcolors(max_colours) is not None
        if not colours_fit:
            differs = frame.samples != frames[number - 1].samples
            mask = mask & differs.any(axis=2)
        yield from _with_one_palette([frame], [mask], max_colours)


def _visible_pixels(frame: Frame, picture: Picture) -> Array:
    """Which pixels are opaque enough to be drawn, of shape (height, width)."""
    if not frame.alpha:
        return np.ones(frame.samples.shape[:2], bool)
    alpha = frame.samples[..., -1]
    if not np.isin(alpha, (0, _OPAQUE)).all():
        picture.warn("GIF has no partial transparency: alpha is cut at one half")
    return alpha >= _HALF_OPAQUE


def _any_pixel_turns_clear(masks: list[Array]) -> bool:
    return any((before & ~after).any() for before, after in itertools.pairwise(masks))


def encode(frames: list[Frame], picture: Picture, output_format: ImageFormat) -> bytes:
    """Encode a GIF, as `Codec.encode` describes. The quality is a percentage of its 256 colours."""
    max_colours = max(2, _PALETTE_COLOURS * output_format.quality // 100)
    masks = [_visible_pixels(frame, picture) for frame in frames]

    settings: dict[str, Any] = {"loop": picture.loop}  # with None, the file plays once
    if _any_pixel_turns_clear(masks):
        # Drawing cannot make a pixel clear, so each frame is taken away and the next drawn whole.
        # They share a palette, or still areas would change their colours.
        images = _with_one_palette(frames, masks, max_colours)
        settings["disposal"] = _TO_BACKGROUND
        # Optimising drops an opaque first frame's clear index, and then Pillow reads no alpha.
        settings["optimize"] = False
    else:
        images = _with_a_palette_each(frames, masks, max_colours)
        settings["disposal"] = _LEAVE
    return pillow.encode(frames, picture, output_format, images=images, **settings)
