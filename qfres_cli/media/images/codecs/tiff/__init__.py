"""TIFF through tifffile, which keeps every depth and layout that Pillow would cut or misread.

A *page* is one of the file's directories. It holds one frame, or a stack of them. This module finds
the pages that are images, and tells them from previews, masks and a camera's raw data.
"""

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
from qfres_cli.media.images.codecs import AT_WORK
from qfres_cli.media.images.codecs.tiff import samples, stacks, tags
from qfres_cli.media.images.codecs.tiff.writing import page_writer
from qfres_cli.media.images.frame import Frame, Picture, require_input_pixels
from qfres_cli.media.images.metadata import Metadata
from qfres_cli.media.metadata import guarded

__all__ = ["page_writer", "read_pages"]

_RAW_TAGS = {50706, 50752}  # DNG's version and Canon's slices
_OF_A_SENSOR = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_RAW_REFUSAL = (
    "this is a camera raw file, whose picture is only a preview: develop it first, for example "
    "with darktable or `dcraw -T`"
)


class _DamageLog(logging.Handler):
    """tifffile logs an error when it loses pages, and goes on."""

    def emit(self, record: logging.LogRecord) -> None:
        if picture := AT_WORK.get():
            picture.warn("the TIFF is damaged, so pages or tags may be missing")


logging.getLogger("tifffile").addHandler(_DamageLog(logging.ERROR))


def _pages(tiff: Any) -> Iterator[tuple[Any, bool]]:
    """Each page and then its children, with whether it is an image in its own right."""
    for entry in tiff.pages:
        page = entry.aspage()
        family = [page, *(child.aspage() for child in page.pages or ())]
        if any(p.photometric in _OF_A_SENSOR or _RAW_TAGS & set(p.tags.keys()) for p in family):
            raise InputError(_RAW_REFUSAL)
        for member in family:
            smaller = member.imagewidth < page.imagewidth
            extra = member.subfiletype & (FILETYPE.REDUCEDIMAGE | FILETYPE.MASK)
            yield member, not (smaller or extra)


def _stack_counts(tiff: Any, picture: Picture) -> dict[int, int]:
    """The length of each stack that lists only its first page, by that page's offset."""
    first, counts = tiff.pages.first, {}
    if first.is_shaped or (len(tiff.pages) == 1 and (first.is_imagej or first.is_stk)):
        for series in tiff.series:
            if series.is_truncated:
                counts[series.keyframe.offset] = series.size // series.keyframe.size
    stated = (tiff.imagej_metadata or {}).get("images", 1) if first.is_imagej else 1
    if len(tiff.pages) == 1 and stated > counts.get(first.offset, first.samplesperpixel):
        whole = (tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes
        counts[first.offset] = max(1, min(stated, whole)) if first.is_final else 1
        picture.warn(f"only {counts[first.offset]} of the stack's {stated} images are in the file")
    return counts


def _admit(page: Any, picture: Picture) -> None:
    size = Metadata(orientation=tags.orientation(page)).upright_size(*page.shaped[2:4])
    sample_bytes = page.dtype.itemsize if page.dtype else 1
    picture.admit(*size, 2 * page.imagedepth * page.samplesperpixel * sample_bytes)


def read_pages(path: Path, picture: Picture) -> Iterator[Frame]:
    """A page's mask becomes its alpha, and previews are named."""
    with path.open("rb") as file:
        if re.match(CAMERA_RAW, file.read(16), re.DOTALL):
            raise InputError(_RAW_REFUSAL)
    with tifffile.TiffFile(path) as tiff:
        _admit(next(page for page, is_image in _pages(tiff) if is_image), picture)
        pages = list(_pages(tiff))
        images = [page for page, is_image in pages if is_image]
        counts, stack = {}, None
        with guarded(picture.lost, "any planes that only the damaged description lists"):
            counts = _stack_counts(tiff, picture)
        frames = sum(counts.get(page.offset, 1) * page.imagedepth for page in images)
        with guarded(picture.lost, "axes and calibration"):
            stack = stacks.described(tiff, len(images), frames, picture.lost)
        masks = {page.shape: page for page, _ in pages if page.subfiletype == FILETYPE.MASK}
        mask = masks.get((images[0].imagelength, images[0].imagewidth)) if frames == 1 else None
        if len(pages) > len(images) + (mask is not None):
            picture.lost.append("the TIFF's previews, overviews or masks")
        sizes = (counts.get(page.offset, 1) * math.prod(page.shaped[1:4]) for page in images)
        require_input_pixels(sum(sizes))  # before any page is decoded
        for page in images:
            _admit(page, picture)
            found = tags.metadata_of(path, page, picture.lost)
            for frame in samples.frames_of(page, counts.get(page.offset, 1), picture):
                if mask is not None:
                    picture.warn("the TIFF's mask is written as alpha")
                    frame = samples.with_mask(frame, mask.asarray() != 0)
                yield replace(frame, metadata=replace(found, stack=stack))
                stack = None
