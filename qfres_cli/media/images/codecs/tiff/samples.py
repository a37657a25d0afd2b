"""A page's samples as frames of grey, RGB, CMYK, Lab or plain bands."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from qfres_cli.core.signals import Array
from qfres_cli.media.images import exif, nodata
from qfres_cli.media.images.codecs.tiff import tags
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Levels, Picture, flipped, plain_frame
from qfres_cli.media.transfer import mapped

COLOUR_CHANNELS = {"grey": 1, "rgb": 3, "cmyk": 4, "lab": 3, "multichannel": 1}
"""How many channels the photometric code accounts for. The others are extra samples."""
_READ_AS = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.PALETTE: "rgb",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
    PHOTOMETRIC.CIELAB: "lab",
}


def with_ab_flipped(frame: Frame) -> Array:
    """Lab's a and b are signed in the file. Flipping their top bit converts in both directions."""
    if frame.colour != "lab":
        return frame.samples
    samples = frame.samples.copy()
    samples[..., 1:3] ^= int(frame.levels.high + 1) // 2
    return samples


def _by_libtiff(page: Any) -> Frame:
    """A page as libtiff shows it, at 8 bits. The flips that it applies are undone."""
    if np.add(page.dataoffsets, page.databytecounts).max() > page.parent.filehandle.size:
        raise EOFError  # libtiff would fill in the rest without a word
    with mapped(page.parent.filehandle.path) as content:
        rgba = imagecodecs.tiff_decode(content, page.index, asrgb=True)
    rgba = flipped(rgba, exif.whole_number(page.tags.valueof(exif.Tag.Orientation)) or 1)
    channels = [0] if _READ_AS[page.photometric] == "grey" else [0, 1, 2]
    alpha = bool(page.extrasamples)
    return plain_frame(rgba[..., [*channels, 3] if alpha else channels], premultiplied=alpha)


def with_mask(frame: Frame, shown: Array) -> Frame:
    """A frame with alpha that hides the pixels which are not `shown`."""
    levels = frame.levels.of_alpha
    alpha = np.where(shown, frame.samples[..., -1] if frame.alpha else levels.high, levels.low)
    colour = np.where(shown[..., None], frame.colour_and_alpha[0], 0)
    samples = np.dstack([colour, alpha]).astype(frame.samples.dtype)
    return replace(frame, samples=samples, alpha=True, bilevel=False, nodata=None)


def _frame(stored: Array, page: Any, picture: Picture) -> Frame:
    """`stored` has the shape (height, width, samples)."""
    photometric, bits, marker = page.photometric, page.bitspersample, tags.nodata(page)
    samples = stored
    if photometric == PHOTOMETRIC.PALETTE:
        table = page.colormap.T
        table = table >> 8 if table.max() > 255 else table  # some programs store 8 bits
        samples = np.dstack([table.astype(np.uint8)[stored[..., 0].astype(int)], stored[..., 1:]])
        levels = EIGHT_BIT
    elif isinstance(bits, tuple):  # such as 5, 6 and 5, which tifffile scales to fill a byte
        levels = Levels.of(stored)
    elif stored.dtype.kind in "bu" and bits < 8:
        samples, levels = np.rint(stored * (255 / (2**bits - 1))).astype(np.uint8), EIGHT_BIT
    elif stored.dtype.kind == "u":
        levels = Levels.up_to(2**bits - 1)
    else:
        levels = Levels.of(stored if marker is None else stored[nodata.measured(stored, marker)])
    if photometric == PHOTOMETRIC.MINISWHITE:
        samples = samples.copy()
        samples[..., 0] = levels.low + levels.high - samples[..., 0]
    colour = _READ_AS[photometric]
    extra = samples.shape[2] - COLOUR_CHANNELS[colour]
    kind = (*page.extrasamples, EXTRASAMPLE.UNASSALPHA)[0]
    alpha = extra == 1 and kind != EXTRASAMPLE.UNSPECIFIED
    colour = "multichannel" if extra and not alpha else colour
    premultiplied = alpha and kind == EXTRASAMPLE.ASSOCALPHA
    bilevel = bits == 1 and colour == "grey"
    frame = Frame(samples, levels, colour, alpha, premultiplied, bilevel, marker)
    if marker is not None and samples is not stored:  # the marker is not on the new scale
        picture.warn("the nodata value of this kind of TIFF is written as transparency")
        return with_mask(frame, nodata.measured(stored[..., 0], marker))
    return replace(frame, samples=with_ab_flipped(frame))


def _planes(page: Any, count: int) -> Iterator[Array]:
    """Arrays of (height, width, samples): the page's own, then the rest of `count` behind it."""
    for number in range(count):
        if number == 0:
            block = page.asarray()
        else:
            file = page.parent.filehandle
            file.seek(page.dataoffsets[0] + number * page.nbytes)
            block = file.read_array(page.parent.byteorder + page.dtype.char, page.size)
        separate, depth, height, width, together = page.shaped
        block = np.moveaxis(block.reshape(page.shaped), 0, -1)
        yield from block.reshape(depth, height, width, separate * together)


def frames_of(page: Any, count: int, picture: Picture) -> Iterator[Frame]:
    """The frames of a page that stands for `count` pages, without their metadata."""
    jpeg = page.compression == COMPRESSION.JPEG and page.planarconfig == 1
    if page.photometric == PHOTOMETRIC.YCBCR and not jpeg:  # tifffile would leave it unconverted
        yield _by_libtiff(page)
        return
    planes = _planes(page, count)
    try:
        first = next(planes)
    except (ValueError, RuntimeError, KeyError, IndexError):
        if count > 1 or page.dtype.itemsize > 1:
            raise
        yield _by_libtiff(page)
        picture.warn("the TIFF is damaged or unusual: libtiff read it, so look at the result")
        return
    for plane in itertools.chain([first], planes):
        yield _frame(plane, page, picture)
