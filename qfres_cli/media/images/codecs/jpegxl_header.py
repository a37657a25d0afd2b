"""The start of a JPEG XL codestream (ISO/IEC 18181-1), of which imagecodecs tells nothing.

Without it, `jpegxl` could not size a picture before it is decoded, and its colours would pass for
sRGB. The header is a stream of bits with no fixed positions, so every field up to the last one
that matters must be read in its turn, if only to pass over it:

    the size
    a flag: all that follows has its default
    a flag, and if it is set: orientation, size on the screen, preview and animation
    the bit depth
    the extra channels, such as alpha
    the colour encoding

Each function here reads one of the standard's bundles of fields, and its docstring names that
bundle. The numbers in the calls of `_BitReader` are the standard's own for each field.
"""

from dataclasses import dataclass
from fractions import Fraction

from qfres_cli.media.images.codecs import boxes
from qfres_cli.media.images.metadata import SRGB_CODES

SIGNATURE = b"\xff\x0a"
"""How a codestream starts."""

_MAX_HEADER_BYTES = 4096
"""Ample for the fields that are read, of which the longest is a name of up to 1,071 bytes."""
_PART_NUMBER_BYTES = 4
"""A "jxlp" box holds a part of the codestream, after that part's number."""

_WIDTH_OVER_HEIGHT = {
    1: Fraction(1),
    2: Fraction(12, 10),
    3: Fraction(4, 3),
    4: Fraction(3, 2),
    5: Fraction(16, 9),
    6: Fraction(5, 4),
    7: Fraction(2),
}
"""The shapes that a size can name by a code. With the code 0, the width is stated."""

# The standard's codes for a kind of extra channel, colour spaces, white points and primaries.
_ALPHA_CHANNEL = 0
_GREY_SPACE = 1
_XYB_SPACE = 2
_D65_WHITE = 1
_DCI_WHITE = 11
_SRGB_PRIMARIES = 1
_BT2100_PRIMARIES = 9
_P3_PRIMARIES = 11

_H273_PRIMARIES = {
    (_D65_WHITE, _SRGB_PRIMARIES): 1,
    (_D65_WHITE, _BT2100_PRIMARIES): 9,
    (_D65_WHITE, _P3_PRIMARIES): 12,  # Display P3
    (_DCI_WHITE, _P3_PRIMARIES): 11,  # DCI-P3
}
"""ITU-T H.273 has one code for a white point and primaries together. Its codes for transfer curves
are the same as JPEG XL's."""
_LINEAR_SRGB_CODES = (1, 8)
"""H.273's codes for the primaries of sRGB, and for linear light."""


@dataclass
class Header:
    """What the decoded array does not show. The defaults are those of the standard."""

    height: int
    """As stored, before the orientation is applied. So is the width."""
    width: int
    orientation: int = 1
    """From 1 to 8, as in EXIF."""
    loop: int | None = None
    """How often an animation plays, where 0 is for ever. A still image has None."""
    bit_depth: int = 8
    floating: bool = False
    """Whether the samples are floats."""
    extra_channels: int = 0
    """The number of channels beside grey or RGB. Alpha is one of them."""
    multichannel: bool = False
    """Whether there are extra channels other than one of alpha."""
    premultiplied: bool = False
    """Whether the colours have been multiplied by alpha."""
    has_icc: bool = False
    """Whether an ICC profile follows. It is not known of a `multichannel` picture."""
    colour_codes: tuple[int, int] | None = SRGB_CODES
    """H.273's primaries and transfer curve of the decoded samples. None if no codes can say it."""


class _BitReader:
    """Reads numbers from a stream whose lowest bits come first. Past its end, all bits are 0."""

    def __init__(self, content: bytes) -> None:
        self._unread = int.from_bytes(content, "little")

    def bits(self, count: int) -> int:
        """A number of `count` bits."""
        value = self._unread % 2**count
        self._unread >>= count
        return value

    def flag(self) -> bool:
        """One bit."""
        return self.bits(1) == 1

    def u32(self, *options: int | tuple[int, int]) -> int:
        """The standard's U32, in which two bits choose among four options.

        An option is either the number itself, or a pair: a least value, and how many further bits
        are read and added to it.
        """
        option = options[self.bits(2)]
        if isinstance(option, int):
            return option
        least, bit_count = option
        return least + self.bits(bit_count)

    def enum(self) -> int:
        """The standard's Enum, which is the code of a choice."""
        return self.u32(0, 1, (2, 4), (18, 6))


def read(content: bytes) -> Header:
    """Read a file's header, without decoding any samples.

    Args:
        content: A whole file, bare or in boxes.

    Returns:
        The header. Nothing is checked, so a damaged one gives wrong values, and no error.
    """
    codestream = _start_of_codestream(content)
    reader = _BitReader(codestream[len(SIGNATURE) : _MAX_HEADER_BYTES])
    height, width = _read_size(reader)
    header = Header(height, width)

    all_default = reader.flag()
    if all_default:
        return header
    has_presentation = reader.flag()
    if has_presentation:
        _read_presentation(reader, header)

    header.bit_depth, header.floating = _read_bit_depth(reader)
    reader.flag()  # whether buffers of 16 bits suffice

    _read_extra_channels(reader, header)
    if header.multichannel:  # its channels are not taken for colours
        header.colour_codes = None
    else:
        _read_colour_encoding(reader, header)
    return header


def _start_of_codestream(content: bytes) -> bytes:
    """Enough of the codestream, which is bare, or in one box, or split over several."""
    if content.startswith(SIGNATURE):
        return content[:_MAX_HEADER_BYTES]

    whole = boxes.find(content, b"jxlc")
    if whole:
        return bytes(whole[:_MAX_HEADER_BYTES])

    parts = []
    for name, body in boxes.walk(content):
        if name == b"jxlp":
            parts.append(body[_PART_NUMBER_BYTES:_MAX_HEADER_BYTES])
    return b"".join(parts)


def _read_size(reader: _BitReader, *, of_preview: bool = False) -> tuple[int, int]:
    """A SizeHeader or a PreviewHeader: a height and a width."""
    read_side = _read_preview_side if of_preview else _read_picture_side
    in_eights = reader.flag()
    height = read_side(reader, in_eights=in_eights)

    shape_code = reader.bits(3)
    if shape_code in _WIDTH_OVER_HEIGHT:
        width = int(height * _WIDTH_OVER_HEIGHT[shape_code])
    else:
        width = read_side(reader, in_eights=in_eights)
    return height, width


def _read_picture_side(reader: _BitReader, *, in_eights: bool) -> int:
    if in_eights:
        return 8 * (1 + reader.bits(5))
    return reader.u32((1, 9), (1, 13), (1, 18), (1, 30))


def _read_preview_side(reader: _BitReader, *, in_eights: bool) -> int:
    if in_eights:
        return 8 * reader.u32(16, 32, (1, 5), (33, 9))
    return reader.u32((1, 6), (65, 8), (321, 10), (1345, 12))


def _read_presentation(reader: _BitReader, header: Header) -> None:
    """The extra fields of ImageMetadata, which give `header` its orientation and loop count."""
    header.orientation = 1 + reader.bits(3)

    has_size_on_screen = reader.flag()
    if has_size_on_screen:
        _read_size(reader)

    has_preview = reader.flag()
    if has_preview:
        _read_size(reader, of_preview=True)

    has_animation = reader.flag()
    if has_animation:
        reader.u32(100, 1000, (1, 10), (1, 30))  # the numerator of the ticks in a second
        reader.u32(1, 1001, (1, 8), (1, 10))  # and their denominator
        header.loop = reader.u32(0, (0, 3), (0, 16), (0, 32))
        reader.flag()  # whether frames have time codes


def _read_bit_depth(reader: _BitReader) -> tuple[int, bool]:
    """A BitDepth: the bits of a sample, and whether it is a float."""
    floating = reader.flag()
    if floating:
        bit_depth = reader.u32(32, 16, 24, (1, 6))
        reader.bits(4)  # the bits of the exponent
    else:
        bit_depth = reader.u32(8, 10, 12, (1, 6))
    return bit_depth, floating


def _read_extra_channels(reader: _BitReader, header: Header) -> None:
    """The count of extra channels, and the ExtraChannelInfo of a single one that is alpha.

    Any others make `header` multichannel, and leave `reader` in the middle of their fields.
    """
    header.extra_channels = reader.u32(0, 1, (2, 4), (1, 12))
    if header.extra_channels == 0:
        return
    if header.extra_channels > 1:
        header.multichannel = True
        return

    is_plain_alpha = reader.flag()
    if is_plain_alpha:
        return
    kind = reader.enum()
    if kind != _ALPHA_CHANNEL:
        header.multichannel = True
        return

    _read_bit_depth(reader)
    reader.u32(0, 3, 4, (1, 3))  # its subsampling
    name_bytes = reader.u32(0, (0, 4), (16, 5), (48, 10))
    reader.bits(8 * name_bytes)
    header.premultiplied = reader.flag()


def _read_colour_encoding(reader: _BitReader, header: Header) -> None:
    """A ColourEncoding and the flag before it, which give `header` its colour codes."""
    stored_as_xyb = reader.flag()  # the colour space of lossy files
    is_srgb = reader.flag()
    if is_srgb:
        return

    header.has_icc = reader.flag()
    colour_space = reader.enum()
    if header.has_icc or colour_space == _XYB_SPACE:
        # libjxl can turn XYB into any named space, and falls back on linear sRGB for a profile.
        header.colour_codes = _LINEAR_SRGB_CODES if stored_as_xyb else None
        return

    # A custom white point is followed by coordinates, which are misread here as the next fields.
    # That does no harm, as H.273 has no code for it.
    white_point = reader.enum()
    primaries = _SRGB_PRIMARIES if colour_space == _GREY_SPACE else reader.enum()
    primaries_code = _H273_PRIMARIES.get((white_point, primaries))
    has_plain_gamma = reader.flag()
    if primaries_code is None or has_plain_gamma:
        header.colour_codes = None
    else:
        transfer_code = reader.enum()
        header.colour_codes = (primaries_code, transfer_code)
