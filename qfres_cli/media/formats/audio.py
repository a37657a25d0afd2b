"""The audio formats, and what each can hold. `media.audio` reads and writes them.

To add a format, define it here and list it in `FORMATS`. That is enough for the samples if
libsndfile writes it, or if FFmpeg only reads it. Its tags, and writing it through FFmpeg, need code
in `media.audio`.
"""

from collections.abc import Sequence
from typing import Literal

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.base import NO_MAGIC, Format

_HIGHEST_16_BIT_RATE = 65535
"""A FLAC frame states its rate in 16 bits: in Hz up to this, and in tens of Hz above it."""


@frozen
class AudioFormat(Format):
    """An audio format, and what qfres can write into it."""

    container: str | None = None
    """libsndfile's name for the format. Without one, only FFmpeg is tried."""

    subtypes: tuple[str, ...] = ()
    """The ways in which a compressed format stores a sample, by libsndfile's names.

    Other formats list none, and have all that libsndfile offers for them.
    """

    rates: Sequence[int] = range(1, 2**31)
    """The sample rates that it holds, in Hz. The default is all that fit libsndfile's `int`."""

    high_rate_step: int = 1
    """Rates above 65535 Hz must be multiples of this."""

    lossless_rates: range | None = None
    """The rates of its lossless codec, if `rates` are those of its lossy one."""

    channels: Sequence[int] = range(1, 1025)
    """The numbers of channels that it holds. The default ends at libsndfile's limit."""

    stops_at_4_gb: bool = False
    """Whether a larger output is refused, as the header could not state its size."""

    speakers: Literal["comment", "implied", None] = None
    """How players find each channel's speaker, where no field of the header says it.

    With "implied", the number of channels decides. With "comment" it does too, but a comment among
    the tags can state another layout.
    """

    structure: Literal["chunks", "ogg", "mpeg", "flac", "au", "sphere", "packets", None] = None
    """How its files are laid out, which tells `media.audio.containers` how to look for damage."""

    tags: Literal["riff", "aiff", "caf", "id3", "comments", "atoms", None] = None
    """How it stores tags, or None if qfres writes none into it."""

    tag_bytes: int = 2**28
    """The bytes for all the tags' text, and for each picture. The default is ID3's 28-bit limit."""

    outer_tags: bool = False
    """Whether taggers put ID3 or APE tags around its files."""

    may_hold_video: bool = False
    """Whether a video can begin with the same bytes, so that FFmpeg must look inside."""

    kind = "audio"

    @property
    def is_compressed(self) -> bool:
        """Whether its files are coded to save space, with or without loss."""
        return len(self.subtypes) > 0

    def obstacle(self, rate: int, n_channels: int, *, lossless: bool) -> str | None:
        """Say why this format cannot hold a recording.

        Args:
            rate: The recording's sample rate, in Hz.
            n_channels: Its number of channels.
            lossless: Whether it gets the lossless codec, in a format that has a lossy one too.

        Returns:
            The reason as a clause for a message, or None if the format can hold it.
        """
        rates = self.rates
        if lossless and self.lossless_rates:
            rates = self.lossless_rates

        if rate not in rates:
            return f"{self.name} holds only {_listed(rates)} Hz, not {rate} Hz"
        if n_channels not in self.channels:
            allowed = _listed(self.channels)
            return f"{self.name} holds only {allowed} channels, not {n_channels} channels"
        if rate > _HIGHEST_16_BIT_RATE and rate % self.high_rate_step != 0:
            return (
                f"{self.name} holds rates above {_HIGHEST_16_BIT_RATE} Hz only in steps of "
                f"{self.high_rate_step}"
            )
        return None


def _listed(numbers: Sequence[int]) -> str:
    """Numbers for a message: "1 to 8" for a range, and otherwise "1, 2, 5"."""
    if isinstance(numbers, range):
        return f"{numbers[0]} to {numbers[-1]}"
    return ", ".join(str(number) for number in numbers)


WAV = AudioFormat(
    name="WAV",
    suffixes=(".wav", ".wave", ".rf64"),
    magic=rb"(RIF[FX]|RF64|BW64)....WAVE",
    container="WAV",
    structure="chunks",
    tags="riff",
    outer_tags=True,
)

FLAC = AudioFormat(
    name="FLAC",
    suffixes=(".flac",),
    magic=rb"fLaC",
    container="FLAC",
    subtypes=("PCM_S8", "PCM_16", "PCM_24"),
    rates=range(1, 10 * _HIGHEST_16_BIT_RATE + 1),
    high_rate_step=10,
    channels=range(1, 9),
    speakers="comment",
    structure="flac",
    tags="comments",
    tag_bytes=2**24 - 2**16,  # a FLAC block's size has 24 bits, and its other fields need room
    outer_tags=True,
)

AIFF = AudioFormat(
    name="AIFF",
    suffixes=(".aiff", ".aif", ".aifc"),
    magic=rb"FORM....AIF[FC]",
    container="AIFF",
    stops_at_4_gb=True,
    structure="chunks",
    tags="aiff",
)

# In Ogg, the codec's name follows the first page's header, whose length varies a little.
VORBIS = AudioFormat(
    name="Ogg Vorbis",
    suffixes=(".ogg", ".oga"),
    magic=rb"OggS.{23,40}\x01vorbis",
    lossy=True,
    container="OGG",
    subtypes=("VORBIS",),
    rates=range(1000, 200_001),
    channels=range(1, 256),
    speakers="implied",
    structure="ogg",
    tags="comments",
)

OPUS = AudioFormat(
    name="Opus",
    suffixes=(".opus",),
    shared_suffixes=VORBIS.suffixes,
    magic=rb"OggS.{23,40}OpusHead",
    lossy=True,
    container="OGG",
    subtypes=("OPUS",),
    rates=(8000, 12000, 16000, 24000, 48000),
    channels=range(1, 256),
    speakers="implied",
    structure="ogg",
    tags="comments",
)

MP3 = AudioFormat(
    name="MP3",
    suffixes=(".mp3",),
    magic=rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]",  # the sync of a frame of layer II or III
    lossy=True,
    container="MP3",
    subtypes=("MPEG_LAYER_III",),
    rates=(8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000),
    channels=range(1, 3),
    speakers="implied",
    structure="mpeg",
    tags="id3",
    outer_tags=True,
)

M4A = AudioFormat(
    name="M4A",
    suffixes=(".m4a", ".m4b", ".m4r"),
    magic=rb"....ftyp|\0...(moov|mdat|wide|free)",  # the size and type of the first box
    subtypes=("LOSSY", "PCM_16", "PCM_24"),  # AAC, and ALAC at two bit depths
    rates=(7350, *MP3.rates, 64000, 88200, 96000),
    lossless_rates=range(1, 2**20),
    channels=(1, 2, 3, 5, 6),  # at other numbers, the speakers of AAC and ALAC are not WAV's
    speakers="implied",
    tags="atoms",
    may_hold_video=True,
)

CAF = AudioFormat(
    name="CAF",
    suffixes=(".caf",),
    magic=rb"caff\0\x01",
    container="CAF",
    structure="chunks",
    tags="caf",
    tag_bytes=2**16,  # libsndfile reads 64 kB of its header
)

AU = AudioFormat(
    name="AU",
    suffixes=(".au", ".snd"),
    magic=rb"\.snd\0|dns\....\0",  # in either byte order, with the top byte of the data's offset
    container="AU",
    stops_at_4_gb=True,
    structure="au",
)

W64 = AudioFormat(
    name="W64",
    suffixes=(".w64",),
    magic=rb"riff\x2e\x91\xcf\x11",
    container="W64",
    structure="chunks",
)

SPHERE = AudioFormat(
    name="SPHERE",
    suffixes=(".sph", ".nist"),
    magic=rb"NIST_1A\r?\n",
    container="NIST",
    stops_at_4_gb=True,
    structure="sphere",
)

# The formats from here on are only read.

AAC = AudioFormat(
    name="AAC",
    suffixes=(".aac",),
    magic=rb"\xff[\xf0\xf1\xf8\xf9]|ADIF[\0\x10\x80\x90]",  # an ADTS frame, or an ADIF header
    writable=False,
    structure="packets",
    tags="id3",
    outer_tags=True,
)

OGG = AudioFormat(
    name="Ogg",
    suffixes=(".spx",),
    magic=rb"OggS\0",
    writable=False,
    structure="ogg",
    may_hold_video=True,
)
"""Ogg with any codec but Vorbis and Opus, which must be matched before it."""

MATROSKA = AudioFormat(
    name="Matroska or WebM",
    suffixes=(".mka", ".weba"),
    magic=rb"\x1aE\xdf\xa3",
    writable=False,
    may_hold_video=True,
)

WMA = AudioFormat(
    name="WMA",
    suffixes=(".wma",),
    magic=rb"0&\xb2\x75\x8e\x66\xcf\x11",
    writable=False,
    may_hold_video=True,
)

WAVPACK = AudioFormat(
    name="WavPack",
    suffixes=(".wv",),
    magic=rb"wvpk...\0",
    writable=False,
)

MONKEYS_AUDIO = AudioFormat(
    name="Monkey's Audio",
    suffixes=(".ape",),
    magic=rb"MAC .[\x0e-\x10]",  # the version's high byte, which text such as "MAC address" lacks
    writable=False,
)

TTA = AudioFormat(
    name="TTA",
    suffixes=(".tta",),
    magic=rb"TTA1\x01\0",
    writable=False,
)

AMR = AudioFormat(
    name="AMR",
    suffixes=(".amr", ".awb"),
    magic=rb"#!AMR(-WB)?\n",
    writable=False,
)

AC3 = AudioFormat(
    name="AC-3",
    suffixes=(".ac3",),
    magic=NO_MAGIC,  # its two bytes of sync are too few to go by
    writable=False,
)

OTHER = AudioFormat(
    name="audio",
    suffixes=(
        ".mp2",
        ".mp1",
        ".mpc",
        ".tak",
        ".shn",
        ".dts",
        ".eac3",
        ".dsf",
        ".dff",
        ".voc",
        ".8svx",
        ".ircam",
        ".paf",
        ".ra",
        ".gsm",
        ".oma",
    ),
    magic=NO_MAGIC,
    writable=False,
    may_hold_video=True,
)
"""Whatever else FFmpeg finds. Its extensions are those that are worth a probe in a folder."""

FORMATS = (
    WAV,
    FLAC,
    AIFF,
    VORBIS,
    OPUS,
    MP3,
    M4A,
    CAF,
    AU,
    W64,
    SPHERE,
    AAC,
    OGG,
    MATROSKA,
    WMA,
    WAVPACK,
    MONKEYS_AUDIO,
    TTA,
    AMR,
    AC3,
    OTHER,
)
"""In the order in which they are matched, and in which messages list them."""
