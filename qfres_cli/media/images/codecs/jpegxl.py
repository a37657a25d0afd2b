"""JPEG XL files through imagecodecs, which turns them upright itself. They are written at 8 bits.

A file is a bare *codestream* of coded samples, whose start `jpegxl_header` reads, or a sequence of
boxes (ISO/IEC 18181-2) in which metadata lies beside the codestream:

    Exif  the number of bytes to skip, in 4 bytes, and then those bytes and the EXIF tags
    xml   XMP
    jbrd  what it takes to restore the JPEG that this file was repacked from
    jhgm  a gain map
    brob  the name of another box, and then that box's body, compressed with Brotli

More is read than can be written, so the reader may name a better format for the output.
"""

from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.media.formats import images as formats
from qfres_cli.media.images.codecs import boxes, jpeg_metadata, jpegxl_header
from qfres_cli.media.images.codecs.jpegxl_header import Header
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import EXIF_HEADER, SRGB_CODES, Metadata, colour_codes
from qfres_cli.media.metadata import Content, guarded

_METADATA_BOXES = (b"Exif", b"xml ", b"jbrd")
_CODING_BOXES = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp")
"""These go without a warning: the signature, the kind of file, what its decoder must support, an
index of frames, and the codestream whole or in parts."""
_BOX_NAME_BYTES = 4
_EXIF_SKIP_BYTES = 4
"""The size of the number that starts an "Exif" box."""

_SAMPLE_BYTES = 6
"""The memory for each sample while it is decoded: a 32-bit float in libjxl, and 2 in the array."""
_COLOUR_CHANNELS = 3
"""Grey is counted as colour, as the header is not always read far enough to tell them apart."""
_EFFORT = 3
"""From 1 to 10. The default of 7 takes many times as long for a few per cent of the size."""


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """Yield every frame, as `Codec.read` describes. All of them are decoded at once."""
    header = jpegxl_header.read(content)
    animated = header.loop is not None
    if header.floating or header.multichannel:
        picture.better_format = (formats.TIFF, "floats and extra channels")
    elif animated or header.bit_depth > 8 or header.colour_codes != SRGB_CODES:
        picture.better_format = (formats.PNG, "animations, deep samples or colours other than sRGB")

    turned = Metadata(orientation=header.orientation)
    height, width = turned.upright_size(header.height, header.width)
    channels = _COLOUR_CHANNELS + header.extra_channels
    picture.admit(height, width, _SAMPLE_BYTES * channels)
    metadata = _read_metadata(content, header, picture.lost)

    # imagecodecs gives an axis of frames only to an animation that has several.
    decoded = imagecodecs.jpegxl_decode(content)
    has_frame_axis = animated and decoded.shape[1:3] == (height, width)
    stack = decoded if has_frame_axis else decoded[np.newaxis]
    if len(stack) > 1:
        picture.loop = header.loop
        picture.warn("the timing of a JPEG XL animation cannot be read: each frame gets 100 ms")

    for samples in stack:
        if samples.shape[:2] != (height, width):  # extra channels may come as planes
            samples = np.moveaxis(samples, 0, -1)
        yield _to_frame(samples, header, metadata)


def _to_frame(samples: Array, header: Header, metadata: Metadata) -> Frame:
    levels = None  # those of floats are found from the samples
    if samples.dtype.kind != "f":
        levels = Levels.up_to(2**header.bit_depth - 1)

    frame = plain_frame(samples, levels, premultiplied=header.premultiplied, metadata=metadata)
    if header.multichannel:
        return replace(frame, colour="multichannel", alpha=False, premultiplied=False)
    return frame


def _read_metadata(content: bytes, header: Header, lost: list[str]) -> Metadata:
    """The metadata of the upright picture. The names of the rest are added to `lost`."""
    bodies = _metadata_boxes(content, lost)

    icc = None
    if header.has_icc and b"jbrd" in bodies:
        icc = _profile_of_repacked_jpeg(content)

    codes = None
    if header.colour_codes:
        codes = colour_codes(*header.colour_codes)
    elif not icc:
        lost.append(Content("the colour profile (so colours may look different)"))

    exif_box = bodies.get(b"Exif", b"")
    skipped_bytes = int.from_bytes(exif_box[:_EXIF_SKIP_BYTES])
    metadata = Metadata(
        icc=icc,
        exif=exif_box[_EXIF_SKIP_BYTES + skipped_bytes :],
        xmp=bodies.get(b"xml "),
        colour_codes=codes,
        orientation=header.orientation,
    )
    return metadata.upright()


def _metadata_boxes(content: bytes, lost: list[str]) -> dict[bytes, bytes]:
    """The uncompressed bodies of the `_METADATA_BOXES`, by name. Unknown boxes go on `lost`."""
    bodies: dict[bytes, bytes] = {}
    if content.startswith(jpegxl_header.SIGNATURE):  # a bare codestream
        return bodies

    for name, body in boxes.walk(content):
        compressed = name == b"brob"
        if compressed:
            name = bytes(body[:_BOX_NAME_BYTES])
            body = body[_BOX_NAME_BYTES:]

        if name in _METADATA_BOXES and compressed:
            with guarded(lost, boxes.describe(name)):
                bodies[name] = bytes(imagecodecs.brotli_decode(bytes(body)))
        elif name in _METADATA_BOXES:
            bodies[name] = bytes(body)
        elif name == b"jhgm":
            lost.append("gain map")
        elif name not in _CODING_BOXES:
            lost.append(boxes.describe(name))
    return bodies


def _profile_of_repacked_jpeg(content: bytes) -> bytes | None:
    """The ICC profile of the original JPEG. imagecodecs gives no other way to a file's profile."""
    try:
        original = bytes(imagecodecs.jpegxl_decode_jpeg(content, numthreads=1))
        return jpeg_metadata.read(original, lost=[]).icc
    except (RuntimeError, ValueError):
        return None


def encode(frames: list[Frame], picture: Picture, output_format: formats.ImageFormat) -> bytes:
    """The file for one 8-bit frame, as `Codec.encode` describes. It is lossless at quality 100."""
    (frame,) = frames
    metadata_boxes = []
    if frame.metadata.exif:
        skip_nothing = bytes(_EXIF_SKIP_BYTES)
        tags = frame.metadata.exif.removeprefix(EXIF_HEADER)
        metadata_boxes.append(boxes.pack(b"Exif", skip_nothing + tags))
    if frame.metadata.xmp:
        metadata_boxes.append(boxes.pack(b"xml ", frame.metadata.xmp))

    # imagecodecs takes an array with one channel for many frames of one row.
    samples = frame.samples
    if samples.shape[2] == 1:
        samples = samples[..., 0]

    content = imagecodecs.jpegxl_encode(
        samples,
        output_format.quality,
        effort=_EFFORT,
        lossless=output_format.quality == 100,
        usecontainer=bool(metadata_boxes),
    )
    return b"".join([content, *metadata_boxes])
