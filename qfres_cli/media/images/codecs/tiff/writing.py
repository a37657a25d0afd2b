"""Write a TIFF page by page, as its frames are finished.

tifffile writes nearly every file, as it takes any samples and needs only one page in memory. It
cannot write EXIF's camera settings and GPS data. Pillow can, so it writes a plain 8-bit photograph
that has them.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import tifffile
from tifffile import EXTRASAMPLE

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import exif
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.codecs.tiff import geo, stacks
from qfres_cli.media.images.codecs.tiff.extra_tags import BYTE, ExtraTag, text_tag
from qfres_cli.media.images.codecs.tiff.samples import COLOUR_CHANNELS, with_ab_flipped
from qfres_cli.media.images.codecs.tiff.tags import DIRECTORY_TAGS, GRID_TAGS, TEXT_TAGS
from qfres_cli.media.images.exif import Directory, Tag
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Picture
from qfres_cli.media.images.metadata import Metadata

_ROOM_FOR_TAGS = 2**26
"""A generous guess at the bytes of a file that are not samples."""
_MAX_CLASSIC_BYTES = 2**32 - _ROOM_FOR_TAGS
"""The bytes of samples that fit a classic TIFF, whose positions have 32 bits. More need a BigTIFF,
which fewer programs read."""
_PHOTOMETRIC_BY_COLOUR = {
    "grey": "minisblack",
    "multichannel": "minisblack",
    "rgb": "rgb",
    "cmyk": "separated",
    "lab": "cielab",
}


@contextlib.contextmanager
def page_writer(
    path: Path, blanks: list[Frame], picture: Picture, output_format: ImageFormat
) -> Iterator[Callable[[Frame], None]]:
    """Open a TIFF for writing. It is complete when the `with` block ends.

    Args:
        path: The file to make.
        blanks: All the frames to come, with their shapes, types and metadata, but no real samples.
        picture: Gains the names of the metadata that the file has no room for.
        output_format: TIFF's row in the table of formats.

    Yields:
        A function that writes one finished frame as the next page.

    Example:
        >>> import tempfile
        >>> import numpy as np
        >>> from qfres_cli.media.formats.images import TIFF
        >>> from qfres_cli.media.images.frame import plain_frame
        >>> frame = plain_frame(np.array([[1, 2, 3]], np.uint8))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "row.tif")
        ...     with page_writer(path, [frame], Picture(), TIFF) as write:
        ...         write(frame)
        ...     tifffile.imread(path).tolist()
        [[1, 2, 3]]
    """
    if _is_plain_photograph(blanks):
        yield partial(_write_photograph, path, picture, output_format)
        return

    sample_bytes = sum(blank.samples.nbytes for blank in blanks)
    needs_bigtiff = sample_bytes > _MAX_CLASSIC_BYTES
    with tifffile.TiffWriter(path, bigtiff=needs_bigtiff, byteorder=stacks.BYTE_ORDER) as writer:
        yield partial(_write_page, writer, picture)


def _write_page(writer: Any, picture: Picture, frame: Frame) -> None:
    """Append a frame to an open `tifffile.TiffWriter`."""
    samples = with_ab_flipped(frame)

    # Bit depths such as 12 are packed with no gaps, and tifffile cannot compress them then.
    is_packed = samples.dtype.kind == "u" and frame.levels.bits % 8 != 0

    if samples.shape[2] == 1:
        samples = samples[..., 0]
        if frame.bilevel:
            samples = samples > 0

    resolution, resolution_unit = _resolution(frame.metadata)
    writer.write(
        samples,
        photometric=_PHOTOMETRIC_BY_COLOUR[frame.colour],
        planarconfig="contig" if samples.ndim == 3 else None,
        extrasamples=_extra_sample_kinds(frame) or None,
        bitspersample=frame.levels.bits if is_packed else None,
        compression=None if is_packed else "zlib",
        metadata=None,  # or tifffile would add a description of its own
        software=False,
        iccprofile=frame.metadata.icc or None,
        resolution=resolution,
        resolutionunit=resolution_unit,
        extratags=_extra_tags(frame, picture),
    )


def _extra_sample_kinds(frame: Frame) -> list[EXTRASAMPLE]:
    """What each channel is that the photometric tag does not account for."""
    colour, _ = frame.colour_and_alpha
    unspecified_count = colour.shape[2] - COLOUR_CHANNELS[frame.colour]
    kinds = [EXTRASAMPLE.UNSPECIFIED] * unspecified_count
    if frame.alpha:
        kinds.append(EXTRASAMPLE.ASSOCALPHA if frame.premultiplied else EXTRASAMPLE.UNASSALPHA)
    return kinds


def _resolution(metadata: Metadata) -> tuple[tuple[float, float] | None, int | None]:
    """The pixels for each unit across and down, and TIFF's code for that unit."""
    if metadata.density:
        across, down, unit = metadata.density
        return (across, down), unit
    if metadata.dpi:
        return metadata.dpi, tifffile.RESUNIT.INCH
    return None, None


def _extra_tags(frame: Frame, picture: Picture) -> list[Any]:
    """The metadata for which `TiffWriter.write` has no argument, or one that takes only ASCII."""
    metadata = frame.metadata
    texts = _texts_from_exif(metadata, picture)
    if metadata.comment:
        texts[Tag.ImageDescription] = metadata.comment.encode()
    if frame.nodata is not None:
        texts[geo.NODATA_TAG] = f"{frame.nodata:.17g}".encode()  # 17 digits restore any double

    tags = {code: text_tag(code, text) for code, text in texts.items()}
    if metadata.xmp:
        tags[Tag.XMLPacket] = ExtraTag(Tag.XMLPacket, BYTE, len(metadata.xmp), metadata.xmp)

    # These come last, so that the description of a stack replaces any other.
    for tag in metadata.tiff_tags:
        code = tag[0]
        tags[code] = tag
    return list(tags.values())


def _texts_from_exif(metadata: Metadata, picture: Picture) -> dict[int, bytes]:
    """The texts in EXIF that a page can hold itself, by tag. The rest of EXIF is named as lost."""
    wanted_codes = list(TEXT_TAGS)
    if not metadata.comment:  # which would need the same tag
        wanted_codes.append(Tag.ImageDescription)

    exif_tags = exif.loaded(metadata.exif)
    texts: dict[int, bytes] = {}
    for code in wanted_codes:
        if code in exif_tags:
            # Pillow reads a tag's bytes as Latin-1, whatever they are, so this restores them.
            texts[code] = str(exif_tags[code]).encode("latin-1", "replace")

    unwritten_codes = exif_tags.keys() - texts.keys() - GRID_TAGS
    if unwritten_codes:
        picture.lost.append("EXIF's camera and GPS parts (only a plain 8-bit TIFF gets them)")
    return texts


def _is_plain_photograph(blanks: list[Frame]) -> bool:
    """Whether the output has camera settings or GPS data, and nothing that Pillow would lose."""
    if len(blanks) > 1:
        return False
    frame = blanks[0]

    exif_tags = exif.loaded(frame.metadata.exif)
    if not any(code in exif_tags for code in DIRECTORY_TAGS):
        return False

    if frame.metadata.tiff_tags or frame.premultiplied or frame.nodata is not None:
        return False
    if frame.levels != EIGHT_BIT:
        return False
    if frame.colour == "cmyk":
        return not frame.alpha
    return frame.colour in ("grey", "rgb")


def _write_photograph(
    path: Path, picture: Picture, output_format: ImageFormat, frame: Frame
) -> None:
    """Write a whole file through Pillow, which makes the page's tags from a block of EXIF."""
    metadata = frame.metadata
    tags = exif.loaded(metadata.exif)
    tags.pop(Tag.YCbCrPositioning, None)  # it describes JPEG's coding
    for code, value in list(tags.items()):
        tags[code] = exif.writable(value)

    # Pillow would misplace the list that names the colour space.
    camera_settings = tags.get_ifd(Directory.Exif)
    colour_space_list = camera_settings.pop(Directory.Interop, None)
    if colour_space_list:
        picture.lost.append("EXIF's mark for sRGB or Adobe RGB")

    if metadata.xmp:
        tags[Tag.XMLPacket] = metadata.xmp
    if metadata.comment:
        tags[Tag.ImageDescription] = metadata.comment.encode()
    path.write_bytes(pillow.encode([frame], picture, output_format, exif=tags))
