"""Find the TIFF pages that are images, and put each frame together from samples and metadata.

Pages that are not images are told apart here. A mask becomes alpha, previews and overviews are
named as lost, and a camera's raw data makes the whole file be refused.

tifffile gives a page's shape as `page.shaped`, which always has five axes:

    (channels stored apart, planes of a volume, height, width, channels stored together)
"""

import contextlib
import logging
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import tifffile
from tifffile import FILETYPE, PHOTOMETRIC

from qfres_cli.errors import InputError
from qfres_cli.media.formats.images import CAMERA_RAW
from qfres_cli.media.images.codecs.libraries import AT_WORK
from qfres_cli.media.images.codecs.tiff import samples, stacks, tags
from qfres_cli.media.images.frame import Frame, Picture, require_input_pixels
from qfres_cli.media.images.metadata import Metadata
from qfres_cli.media.metadata import Content, guarded

_RAW_SIGNATURE_BYTES = 16
"""Enough for the longest of the signatures in `CAMERA_RAW`."""
_DNG_VERSION_TAG = 50706
_CANON_SLICES_TAG = 50752
_RAW_PHOTOMETRICS = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
"""The kinds of samples that come straight from a camera's sensor."""
_RAW_REFUSAL = (
    "this is a camera raw file, whose picture is only a preview: develop it first, for example "
    "with darktable or `dcraw -T`"
)
_MAX_MADE_UP_PIXELS = 2**24
"""A page that is mostly missing is still read, with a warning, if it lacks no more than this.
It was chosen to rescue a photograph, without letting a few bytes of damage cause a long run."""


def read_pages(path: Path, picture: Picture) -> Iterator[Frame]:
    """Decode a TIFF, one frame at a time.

    Args:
        path: The file, which stays open until the last frame has been taken.
        picture: Gains the warnings, and the names of the metadata that is not carried.

    Yields:
        Each plane of each image, as it is stored. Only the first has the description of a stack.

    Raises:
        InputError: If this is a camera's raw file, has too many pixels, or lacks most of them.

    Example:
        >>> import tempfile
        >>> import numpy as np
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "stack.tif")
        ...     _ = tifffile.imwrite(path, np.zeros((2, 5, 7), np.uint16))
        ...     [frame.samples.shape for frame in read_pages(path, Picture())]
        [(5, 7, 1), (5, 7, 1)]
    """
    with path.open("rb") as file:
        signature = file.read(_RAW_SIGNATURE_BYTES)
    if re.match(CAMERA_RAW, signature, re.DOTALL):
        raise InputError(_RAW_REFUSAL)

    with _warning_of_damage(), tifffile.TiffFile(path) as tiff:
        yield from _frames(path, tiff, picture)


class _DamageHandler(logging.Handler):
    """Turns tifffile's logged errors into a warning about the picture that this thread decodes."""

    def emit(self, record: logging.LogRecord) -> None:
        picture = AT_WORK.get()
        if picture is not None:
            picture.warn("the TIFF is damaged, so pages or tags may be missing")


@contextlib.contextmanager
def _warning_of_damage() -> Iterator[None]:
    """Listen to tifffile while a file is open. When it loses pages, it only logs an error."""
    logger = logging.getLogger("tifffile")
    handler = _DamageHandler(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _frames(path: Path, tiff: Any, picture: Picture) -> Iterator[Frame]:
    """The frames of an open file."""
    # A caller that wants only the size stops at this first `admit`, before all pages are listed.
    first_image = next(page for page, is_image in _walk_pages(tiff) if is_image)
    _admit(first_image, picture)

    images = []
    other_pages = []
    for page, is_image in _walk_pages(tiff):
        if is_image:
            images.append(page)
        else:
            other_pages.append(page)

    stack_lengths = {}
    with guarded(picture.lost, Content("any planes that only the damaged description lists")):
        stack_lengths = _stack_lengths(tiff, picture)

    frame_count = 0
    pixel_count = 0
    for page in images:
        _, planes, height, width, _ = page.shaped
        page_frames = stack_lengths.get(page.offset, 1) * planes
        frame_count += page_frames
        pixel_count += page_frames * height * width

    stack_description = None
    with guarded(picture.lost, "axes and calibration"):
        stack_description = stacks.read_description(tiff, len(images), frame_count, picture.lost)

    mask = _mask_of(images[0], other_pages) if frame_count == 1 else None
    if any(page is not mask for page in other_pages):
        picture.lost.append("the TIFF's previews, overviews or masks")

    require_input_pixels(pixel_count)  # before any page is decoded
    for page in images:
        _admit(page, picture)
        metadata = tags.metadata_of(path, page, picture.lost)
        stack_length = stack_lengths.get(page.offset, 1)
        for frame in samples.frames_of(page, stack_length, picture):
            if mask is not None:
                picture.warn("the TIFF's mask is written as alpha")
                frame = samples.with_mask(frame, visible=mask.asarray() != 0)
            yield replace(frame, metadata=replace(metadata, stack=stack_description))
            stack_description = None  # it belongs to the first frame alone


def _walk_pages(tiff: Any) -> Iterator[tuple[Any, bool]]:
    """Each page and then its children (SubIFDs), with whether it is an image in its own right."""
    for entry in tiff.pages:
        parent = entry.aspage()  # tifffile may have read only a part of its tags
        family = [parent]
        if parent.pages:
            family += [child.aspage() for child in parent.pages]

        # A raw file starts with a preview, and keeps the sensor's data in a child of that.
        if any(_is_camera_raw(page) for page in family):
            raise InputError(_RAW_REFUSAL)

        for page in family:
            is_overview = page.imagewidth < parent.imagewidth
            is_marked_as_extra = page.subfiletype & (FILETYPE.REDUCEDIMAGE | FILETYPE.MASK)
            yield page, not (is_overview or is_marked_as_extra)


def _is_camera_raw(page: Any) -> bool:
    if page.photometric in _RAW_PHOTOMETRICS:
        return True
    return _DNG_VERSION_TAG in page.tags or _CANON_SLICES_TAG in page.tags


def _admit(page: Any, picture: Picture) -> None:
    """Refuse a page that is too large to decode and to copy once, or far larger than its data."""
    _, _, stored_height, stored_width, _ = page.shaped
    turned = Metadata(orientation=tags.orientation(page))
    height, width = turned.upright_size(stored_height, stored_width)

    sample_bytes = page.dtype.itemsize if page.dtype else 1
    stored_pixel_bytes = page.imagedepth * page.samplesperpixel * sample_bytes
    picture.admit(height, width, 2 * stored_pixel_bytes)

    missing_share = _missing_share(page)
    missing_pixels = missing_share * page.imagedepth * height * width
    if missing_share > 0.5 and missing_pixels > _MAX_MADE_UP_PIXELS:
        raise InputError(
            f"this TIFF is damaged: it claims {width}x{height} pixels, and most are missing: "
            "copy or export it again"
        )


def _missing_share(page: Any) -> float:
    """The share of a page's TIFF strips or tiles that it does not list, which tifffile makes up.

    A sparse file lacks none, as it lists its empty ones too, with a length of 0.
    """
    is_divided = page.is_tiled or page.rowsperstrip > 0
    if page.is_contiguous or not is_divided or page.size == 0:  # the list is then not used
        return 0
    n_needed = math.prod(page.chunked)
    n_listed = min(len(page.dataoffsets), len(page.databytecounts), n_needed)
    return float(1 - n_listed / n_needed)


def _mask_of(image: Any, other_pages: list[Any]) -> Any:
    """The last of the pages that is a mask of the image's own size, or None."""
    size = (image.imagelength, image.imagewidth)
    for page in reversed(other_pages):
        if page.subfiletype == FILETYPE.MASK and page.shape == size:
            return page
    return None


def _stack_lengths(tiff: Any, picture: Picture) -> dict[int, int]:
    """The length of each stack that lists only its first page, by that page's place in the file.

    ImageJ, MetaMorph (STK) and tifffile can write a stack as one page, with the samples of all the
    other images straight after its own. Only the description then says how many there are.
    """
    first_page = tiff.pages.first
    has_one_page = len(tiff.pages) == 1

    lengths = {}
    if first_page.is_shaped or (has_one_page and (first_page.is_imagej or first_page.is_stk)):
        for series in tiff.series:
            if series.is_truncated:  # tifffile's word for such a stack, which is not damaged
                lengths[series.keyframe.offset] = series.size // series.keyframe.size

    stated_length = 1
    if first_page.is_imagej and tiff.imagej_metadata:
        stated_length = tiff.imagej_metadata.get("images", 1)

    # tifffile gives up on a stack that is cut short. ImageJ may count channels as images.
    known_length = lengths.get(first_page.offset, first_page.samplesperpixel)
    if has_one_page and stated_length > known_length:
        length = _count_whole_images(first_page, stated_length)
        lengths[first_page.offset] = length
        picture.warn(f"only {length} of the stack's {stated_length} images are in the file")
    return lengths


def _count_whole_images(page: Any, stated_length: int) -> int:
    """How many images of a stack that is cut short can be read, the page's own included."""
    bytes_in_file = page.parent.filehandle.size - page.dataoffsets[0]
    whole_images = bytes_in_file // page.nbytes
    if not page.is_final:  # its samples need decoding, so those behind it cannot be found
        return 1
    return max(1, min(stated_length, whole_images))
