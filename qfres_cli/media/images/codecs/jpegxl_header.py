"""The start of a JPEG XL codestream (ISO/IEC 18181-1), of which imagecodecs tells nothing.

Without it, a picture could not be sized before it is decoded, and its colours would pass for sRGB.
"""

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


class Header:
    """What the decoded array does not show. The values here are the standard's defaults."""

    orientation, bits, extra_channels = 1, 8, 0
    floating = premultiplied = has_icc = False
    multichannel = False
    """Whether there are extra channels other than one of alpha."""
    loop: int | None = None
    """How often an animation plays. A still image has None."""
    colour_codes: tuple[int, int] | None = SRGB_CODES
    """Of the decoded samples. None if no codes can say it."""

    def __init__(self, content: bytes) -> None:
        """A file's codestream is bare, or in one box, or split over several."""
        if not content.startswith(SIGNATURE):
            parts = [body[4:4096] for name, body in boxes.boxes(content) if name == b"jxlp"]
            content = bytes(boxes.find(content, b"jxlc")[:4096]) or b"".join(parts)
        bits = _Bits(content[len(SIGNATURE) : 4096])
        self.stored_size = bits.size()
        if bits.take():  # all else has its default
            return
        if bits.take():
            self._read_presentation(bits)
        self.bits, self.floating = bits.depth()
        bits.take()  # whether 16-bit buffers suffice
        self.extra_channels = bits.choice(0, 1, (2, 4), (1, 12))
        if self.extra_channels > 1 or (self.extra_channels and not self._read_alpha(bits)):
            self.multichannel, self.colour_codes = True, None
        else:
            self._read_colour(bits)

    def _read_presentation(self, bits: _Bits) -> None:
        self.orientation = 1 + bits.take(3)
        if bits.take():
            bits.size()  # the size to show it at
        if bits.take():
            bits.size(preview=True)
        if bits.take():  # an animation
            bits.choice(100, 1000, (1, 10), (1, 30))  # ticks a second, as a fraction
            bits.choice(1, 1001, (1, 8), (1, 10))
            self.loop = bits.choice(0, (0, 3), (0, 16), (0, 32))
            bits.take()  # whether frames have time codes

    def _read_alpha(self, bits: _Bits) -> bool:
        """Whether an extra channel is alpha. Any other kind is not read to its end."""
        if not bits.take():  # not the default, which is plain alpha
            if bits.enum():  # the kind, where 0 is alpha
                return False
            bits.depth()
            bits.choice(0, 3, 4, (1, 3))  # its subsampling
            bits.take(8 * bits.choice(0, (0, 4), (16, 5), (48, 10)))  # its name
            self.premultiplied = bool(bits.take())
        return True

    def _read_colour(self, bits: _Bits) -> None:
        lossy = bits.take()  # stored in the XYB colour space
        if bits.take():  # the default, which is sRGB
            return
        self.has_icc, space = bool(bits.take()), bits.enum()
        if self.has_icc or space == _XYB:
            # libjxl can turn XYB into any named space, and falls back on linear sRGB for a profile.
            self.colour_codes = _LINEAR_SRGB if lossy else None
            return
        white = bits.enum()  # a custom one is in no key of _PRIMARIES, so what follows it is unused
        primaries = 1 if space == _GREY else bits.enum()
        code, plain_gamma = _PRIMARIES.get((white, primaries)), bits.take()
        self.colour_codes = (code, bits.enum()) if code and not plain_gamma else None
