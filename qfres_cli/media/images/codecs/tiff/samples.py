"""A TIFF page's samples, as frames of grey, RGB, CMYK, Lab or plain channels.

A page's *photometric* tag says what its first channels mean. Any further channels are *extra
samples*, each of which is alpha, premultiplied alpha, or unspecified.

tifffile gives the samples as they are stored, and they are converted here. libtiff, through
imagecodecs, reads the pages that tifffile cannot, but only at 8 bits.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG

from qfres_cli.core.arrays import Array
from qfres_cli.media.images import exif, nodata
from qfres_cli.media.images.codecs.tiff import tags
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Levels, Picture, flipped, plain_frame
from qfres_cli.media.transfer import mapped

COLOUR_CHANNELS = {"grey": 1, "rgb": 3, "cmyk": 4, "lab": 3, "multichannel": 1}
"""How many channels the photometric tag accounts for. The others are extra samples."""
_COLOUR_BY_PHOTOMETRIC = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.PALETTE: "rgb",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
    PHOTOMETRIC.CIELAB: "lab",
}
"""The colours of the frame, once the samples are converted. Other pages cannot be read."""


def frames_of(page: Any, stack_length: int, picture: Picture) -> Iterator[Frame]:
    """Decode a page.

    Args:
        page: One that is an image in its own right.
        stack_length: The number of images that the page stands for: 1, unless the samples of
            others follow its own with no page for them.
        picture: Gains the warnings.

    Yields:
        A frame for each plane of each of those images, without metadata.
    """
    # tifffile leaves YCbCr unconverted, unless its JPEG decoder gets the channels together.
    is_plain_jpeg = (
        page.compression == COMPRESSION.JPEG and page.planarconfig == PLANARCONFIG.CONTIG
    )
    if page.photometric == PHOTOMETRIC.YCBCR and not is_plain_jpeg:
        yield _decode_by_libtiff(page)
        return

    planes = _stored_planes(page, stack_length)
    try:
        first_plane = next(planes)
    except (ValueError, RuntimeError, KeyError, IndexError):
        if stack_length > 1 or page.dtype.itemsize > 1:  # libtiff would lose images or bits
            raise
        yield _decode_by_libtiff(page)
        picture.warn("the TIFF is damaged or unusual: libtiff read it, so look at the result")
        return

    yield _to_frame(first_plane, page, picture)
    for plane in planes:
        yield _to_frame(plane, page, picture)


def _stored_planes(page: Any, stack_length: int) -> Iterator[Array]:
    """Arrays of (height, width, channels): the page's own, and then those that lie behind it."""
    for index in range(stack_length):
        if index == 0:
            image = page.asarray()
        else:
            file = page.parent.filehandle
            file.seek(page.dataoffsets[0] + index * page.nbytes)
            image = file.read_array(page.parent.byteorder + page.dtype.char, page.size)

        # A page stores its channels either apart or together, so one of the two counts is 1.
        channels_apart, planes, height, width, channels_together = page.shaped
        channels_last = np.moveaxis(image.reshape(page.shaped), 0, -1)
        yield from channels_last.reshape(planes, height, width, channels_apart * channels_together)


def _decode_by_libtiff(page: Any) -> Frame:
    """A page as libtiff shows it, at 8 bits, with any alpha premultiplied."""
    file = page.parent.filehandle
    end_of_samples = np.add(page.dataoffsets, page.databytecounts).max()
    if end_of_samples > file.size:
        raise EOFError  # libtiff would fill in the rest without a word

    with mapped(file.path) as content:
        rgba = imagecodecs.tiff_decode(content, page.index, asrgb=True)

    # libtiff applies an orientation's flips, but not its turn. They are undone, as the whole
    # orientation is applied later.
    orientation = exif.whole_number(page.tags.valueof(exif.Tag.Orientation))
    if orientation:
        rgba = flipped(rgba, orientation)

    is_grey = _COLOUR_BY_PHOTOMETRIC[page.photometric] == "grey"
    channels = [0] if is_grey else [0, 1, 2]
    has_alpha = bool(page.extrasamples)
    if has_alpha:
        channels.append(3)
    return plain_frame(rgba[..., channels], premultiplied=has_alpha)


def _to_frame(stored: Array, page: Any, picture: Picture) -> Frame:
    """The frame for one of a page's planes, of shape (height, width, channels)."""
    nodata_value = tags.nodata(page)
    samples, levels = _samples_and_levels(stored, page, nodata_value)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        samples = samples.copy()
        samples[..., 0] = levels.low + levels.high - samples[..., 0]

    # A single extra sample is alpha, unless the page says that it is unspecified.
    colour = _COLOUR_BY_PHOTOMETRIC[page.photometric]
    extra_count = samples.shape[2] - COLOUR_CHANNELS[colour]
    extra_kind = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNASSALPHA
    has_alpha = extra_count == 1 and extra_kind != EXTRASAMPLE.UNSPECIFIED
    if extra_count != 0 and not has_alpha:
        colour = "multichannel"

    frame = Frame(
        samples,
        levels,
        colour,
        alpha=has_alpha,
        premultiplied=has_alpha and extra_kind == EXTRASAMPLE.ASSOCALPHA,
        bilevel=page.bitspersample == 1 and colour == "grey",
        nodata=nodata_value,
    )

    # The nodata value is on the scale of the stored samples, and means nothing on another.
    was_converted = samples is not stored
    if nodata_value is not None and was_converted:
        picture.warn("the nodata value of this kind of TIFF is written as transparency")
        return with_mask(frame, visible=nodata.measured(stored[..., 0], nodata_value))
    return replace(frame, samples=with_ab_flipped(frame))


def _samples_and_levels(
    stored: Array, page: Any, nodata_value: float | None
) -> tuple[Array, Levels]:
    """A palette and fewer than 8 bits become 8-bit samples. Any others are `stored` itself."""
    if page.photometric == PHOTOMETRIC.PALETTE:
        return _apply_palette(stored, page), EIGHT_BIT

    bit_depth = page.bitspersample
    if isinstance(bit_depth, tuple):  # such as 5, 6 and 5, which tifffile scales to fill a byte
        return stored, Levels.of(stored)

    if stored.dtype.kind in "bu" and bit_depth < 8:
        white = 2**bit_depth - 1
        scaled = np.rint(stored * (255 / white))
        return scaled.astype(np.uint8), EIGHT_BIT

    if stored.dtype.kind == "u":
        return stored, Levels.up_to(2**bit_depth - 1)

    # The levels of floats come from their values, among which a nodata value must not count.
    if nodata_value is None:
        return stored, Levels.of(stored)
    is_measured = nodata.measured(stored, nodata_value)
    return stored, Levels.of(stored[is_measured])


def _apply_palette(stored: Array, page: Any) -> Array:
    """8-bit RGB in place of the first channel, which holds indices into the page's palette."""
    palette = page.colormap.T  # (entries, 3)
    if palette.max() > 255:  # it should have 16 bits, but some programs store 8
        palette = palette >> 8

    indices = stored[..., 0].astype(int)
    rgb = palette.astype(np.uint8)[indices]
    return np.dstack([rgb, stored[..., 1:]])


def with_mask(frame: Frame, visible: Array) -> Frame:
    """Hide some pixels of a frame by its alpha.

    Args:
        frame: With or without alpha.
        visible: Booleans of shape (height, width).

    Returns:
        A frame with alpha and no nodata value. Hidden pixels are clear, and their colour is 0.
    """
    alpha_levels = frame.levels.of_alpha
    visible_alpha = frame.samples[..., -1] if frame.alpha else alpha_levels.high
    alpha = np.where(visible, visible_alpha, alpha_levels.low)

    unmasked_colour, _ = frame.colour_and_alpha
    colour = np.where(visible[..., np.newaxis], unmasked_colour, 0)

    samples = np.dstack([colour, alpha]).astype(frame.samples.dtype)
    return replace(frame, samples=samples, alpha=True, bilevel=False, nodata=None)


def with_ab_flipped(frame: Frame) -> Array:
    """Convert Lab samples from the file's form to a frame's, or back.

    Lab's a and b are signed in the file, and have their 0 in the middle of the levels in a frame.
    Flipping their top bit converts in both directions.

    Args:
        frame: Of any colours.

    Returns:
        A converted copy of the samples if they are Lab, and otherwise the samples themselves.
    """
    if frame.colour != "lab":
        return frame.samples

    top_bit = int(frame.levels.high + 1) // 2
    samples = frame.samples.copy()
    samples[..., 1:3] ^= top_bit
    return samples
