"""Which speaker each channel feeds. Inside qfres, channels are always in WAV's order.

A layout is WAV's channel mask: one bit for each speaker, and the channels follow the set bits.
"""

from collections.abc import Sequence

DISCRETE = 0
"""The mask of channels that feed no particular speaker, such as the tracks of a recorder."""

_NAMES = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR"
_BITS = {name: 1 << place for place, name in enumerate(_NAMES.split())}

USUAL_MASKS = {1: 0x4, 2: 0x3, 3: 0x7, 4: 0x33, 5: 0x37, 6: 0x3F, 7: 0x70F, 8: 0x63F}
"""What FLAC and Ogg imply for a number of channels."""
SIDE_MASKS = {5: 0x607, 6: 0x60F}
"""The same with side speakers in place of back ones, which players treat alike."""

OGG_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 4, 5, 3],
    7: [0, 2, 1, 5, 6, 4, 3],
    8: [0, 2, 1, 6, 7, 4, 5, 3],
}
"""For each channel of Vorbis, or of Opus with mapping family 1, its place in WAV's order."""


def mask_of(names: Sequence[str]) -> int:
    """The layout of channels with FFmpeg's names, or `DISCRETE` if no mask describes them."""
    bits = [_BITS.get(name, 0) for name in names]
    return sum(bits) if all(bits) and bits == sorted(set(bits)) else DISCRETE
