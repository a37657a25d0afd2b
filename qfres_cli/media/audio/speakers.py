"""Which speaker each channel feeds. Inside qfres, channels are always in WAV's order.

A *layout* is given as WAV's channel mask. It has one bit for each speaker, and the channels belong
to the set bits from the lowest up. So 0x7 is left, right and centre, in that order.
"""

from collections.abc import Sequence

DISCRETE = 0
"""The mask of channels that feed no particular speaker, such as the tracks of a recorder."""

STEREO_CHANNELS = 2
"""Up to so many channels, every format and player agrees on the speakers, so no mask is needed."""

_SPEAKER_BITS = {
    "FL": 0x1,  # front left
    "FR": 0x2,  # front right
    "FC": 0x4,  # front centre
    "LFE": 0x8,  # low-frequency effects, the bass
    "BL": 0x10,  # back left
    "BR": 0x20,  # back right
    "FLC": 0x40,  # front, left of centre
    "FRC": 0x80,  # front, right of centre
    "BC": 0x100,  # back centre
    "SL": 0x200,  # side left
    "SR": 0x400,  # side right
    "TC": 0x800,  # top centre
    "TFL": 0x1000,  # top front left
    "TFC": 0x2000,  # top front centre
    "TFR": 0x4000,  # top front right
    "TBL": 0x8000,  # top back left
    "TBC": 0x10000,  # top back centre
    "TBR": 0x20000,  # top back right
}
"""The bit of each speaker, by FFmpeg's name for it."""

USUAL_MASKS = {
    1: 0x4,  # FC
    2: 0x3,  # FL FR
    3: 0x7,  # FL FR FC
    4: 0x33,  # FL FR BL BR
    5: 0x37,  # FL FR FC BL BR
    6: 0x3F,  # FL FR FC LFE BL BR, which is 5.1
    7: 0x70F,  # FL FR FC LFE BC SL SR
    8: 0x63F,  # FL FR FC LFE BL BR SL SR, which is 7.1
}
"""The layout that FLAC and Ogg imply for each number of channels. They imply none for more."""

SIDE_MASKS = {
    5: 0x607,  # FL FR FC SL SR
    6: 0x60F,  # FL FR FC LFE SL SR
}
"""The same with side speakers in place of back ones, which players treat alike."""

OGG_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 4, 5, 3],
    7: [0, 2, 1, 5, 6, 4, 3],
    8: [0, 2, 1, 6, 7, 4, 5, 3],
}
"""For each channel of Vorbis, or of Opus with mapping family 1, its place in WAV's order.

Ogg has the centre between left and right, and the bass last. For any other number of channels,
the two orders are the same.
"""


def mask_of(speaker_names: Sequence[str]) -> int:
    """Turn one of FFmpeg's layouts into a channel mask.

    Args:
        speaker_names: FFmpeg's name for each channel's speaker, in the order of the channels.

    Returns:
        The mask, or `DISCRETE` if a speaker is unknown, repeated or out of WAV's order.
    """
    if not all(name in _SPEAKER_BITS for name in speaker_names):
        return DISCRETE

    bits = [_SPEAKER_BITS[name] for name in speaker_names]
    if bits != sorted(set(bits)):
        return DISCRETE
    return sum(bits)
