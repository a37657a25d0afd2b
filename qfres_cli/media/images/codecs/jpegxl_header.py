"""The start of a JPEG XL codestream (ISO/IEC 18181-1), of which imagecodecs tells nothing.

Without it, a picture could not be sized before it is decoded, and its colours would pass for sRGB.
"""

from dataclasses import dataclass
from fractions import Fraction

from qfres_cli.media.images.codecs import boxes
from qfres_cli.media.images.metadata import SRGB_CODES

SIGNATURE = b"\xff\x0a"
_ASPECTS = tuple(map(Fraction, ("1", "12/10", "4/3", "3/2", "16/9", "5/4", "2")))
_GREY, _XYB = 1, 2
"""Colour spaces."""
_D65, _DCI_WHITE = 1, 11
_PRIMARIES = {(_D65, 1): 1, (_D65, 9): 9, (_D65, 11): 12, (_DCI_WHITE, 11): 11}
"""H.273's codes by white point and primaries: sRGB, BT.2100, Display P3 and DCI-P3."""
_LINEAR_SRGB = (1, 8)


@dataclass
class Header:
    """What the decoded array does not show."""

    size: tuple[int, int]
    """The stored height and width."""
    orientation: int = 1
    bits: int = 8
    floating: bool = False
    loop: int | None = None
    """How often an animation plays. A still image has None."""
    extra_channels: int = 0
    alpha: bool = False
    """Whether the only extra channel is alpha."""
    premultiplied: bool = False
    has_icc: bool = False
    colour_codes: tuple[int, int] | None = SRGB_CODES
    """Of the decoded samples. None if no codes can say it."""


class _Bits:
    """Numbers from a stream whose lowest bits come first."""

    def __init__(self, content: bytes) -> None:
        self._rest = int.from_bytes(content, "little")

    def take(self, count: int = 1) -> int:
        self._rest, value = divmod(self._rest, 1 << count)
        return value

    def choice(self, *options: int | tuple[int, int]) -> int:
        """Two bits choose a constant, or an offset and how many bits are added to it."""
        option = options[self.take(2)]
        return option if isinstance(option, int) else option[0] + self.take(option[1])

    def enum(self) -> int:
        return self.choice(0, 1, (2, 4), (18, 6))

    def size(self, preview: bool = False) -> tuple[int, int]:
        """A height and a width."""
        eighths = self.take()

        def length() -> int:
            if preview and eighths:
                return 8 * self.choice(16, 32, (1, 5), (33, 9))
            if preview:
                return self.choice((1, 6), (65, 8), (321, 10), (1345, 12))
            if eighths:
                return 8 + 8 * self.take(5)
            return self.choice((1, 9), (1, 13), (1, 18), (1, 30))

        height, aspect = length(), self.take(3)
        return height, int(height * _ASPECTS[aspect - 1]) if aspect else length()

    def depth(self) -> tuple[int, bool]:
        """The bits of a sample, and whether it is a float."""
        if not self.take():
            return self.choice(8, 10, 12, (1, 6)), False
        bits = self.choice(32, 16, 24, (1, 6))
        self.take(4)  # the bits of the exponent
        return bits, True


def _read_presentation(bits: _Bits, header: Header) -> None:
    header.orientation = 1 + bits.take(3)
    if bits.take():
        bits.size()  # the size to show it at
    if bits.take():
        bits.size(preview=True)
    if bits.take():  # an animation
        bits.choice(100, 1000, (1, 10), (1, 30))  # ticks a second, as a fraction
        bits.choice(1, 1001, (1, 8), (1, 10))
        header.loop = bits.choice(0, (0, 3), (0, 16), (0, 32))
        bits.take()  # whether frames have time codes


def _read_alpha(bits: _Bits, header: Header) -> bool:
    """Whether an extra channel is alpha. Any other kind is not read to its end."""
    if not bits.take():  # not the default, which is plain alpha
        if bits.enum():  # the kind, where 0 is alpha
            return False
        bits.depth()
        bits.choice(0, 3, 4, (1, 3))  # its subsampling
        bits.take(8 * bits.choice(0, (0, 4), (16, 5), (48, 10)))  # its name
        header.premultiplied = bool(bits.take())
    return True


def _read_colour(bits: _Bits, header: Header) -> None:
    lossy = bits.take()  # stored in the XYB colour space
    if bits.take():  # the default, which is sRGB
        return
    header.has_icc, space = bool(bits.take()), bits.enum()
    if header.has_icc or space == _XYB:
        # libjxl can turn XYB into any named space, and falls back on linear sRGB for a profile.
        header.colour_codes = _LINEAR_SRGB if lossy else None
        return
    white = bits.enum()  # a custom one is in no key of _PRIMARIES, so what follows it is unused
    primaries = 1 if space == _GREY else bits.enum()
    code, plain_gamma = _PRIMARIES.get((white, primaries)), bits.take()
    header.colour_codes = (code, bits.enum()) if code and not plain_gamma else None


def parse(content: bytes) -> Header:
    """The header of a file's codestream, which is bare, or in one box, or split over several."""
    if not content.startswith(SIGNATURE):
        parts = [body[4:4096] for name, body in boxes.boxes(content) if name == b"jxlp"]
        content = bytes(boxes.find(content, b"jxlc")[:4096]) or b"".join(parts)
    bits = _Bits(content[len(SIGNATURE) : 4096])
    header = Header(bits.size())
    if bits.take():  # all else has its default
        return header
    if bits.take():
        _read_presentation(bits, header)
    header.bits, header.floating = bits.depth()
    bits.take()  # whether 16-bit buffers suffice
    header.extra_channels = bits.choice(0, 1, (2, 4), (1, 12))
    header.alpha = header.extra_channels == 1 and _read_alpha(bits, header)
    if header.extra_channels > header.alpha:  # plain bands, which have no colours
        header.colour_codes = None
    else:
        _read_colour(bits, header)
    return header
