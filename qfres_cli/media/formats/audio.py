"""The audio formats, and what each can hold."""

from collections.abc import Sequence
from typing import Any, Literal

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.base import Format


@frozen
class AudioFormat(Format):
    """An audio format, and what qfres can write into it."""

    container: str | None = None
    """libsndfile's name for the format. Without one, only FFmpeg is tried."""
    subtypes: tuple[str, ...] = ()
    """The codings of a compressed format. By default, all that libsndfile has for it."""
    rates: Sequence[int] = range(1, 2**31)
    """In Hz. Above 65535 they must be multiples of `high_rate_step`."""
    high_rate_step: int = 1
    lossless_rates: range | None = None
    """The rates of its lossless codec, if `rates` are those of its lossy one."""
    channels: Sequence[int] = range(1, 1025)
    stops_at_4_gb: bool = False
    speakers: Literal["comment", "implied", None] = None
    """Whether the channel count implies a layout, and whether a comment can state another."""
    structure: Literal["chunks", "ogg", "mpeg", "flac", "au", "sphere", "packets", None] = None
    """How to find its streams and their damage, by a module in `media/audio/containers/`."""
    tags: Literal["riff", "aiff", "caf", "id3", "comments", "atoms", None] = None
    tag_bytes: int = 2**28
    """The room for text, and for each picture. The default is ID3's."""
    outer_tags: bool = False
    """Whether taggers put ID3 or APE tags around its files."""
    may_hold_video: bool = False
    kind = "audio"

    def obstacle(self, rate: int, channels: int, lossless: bool) -> str | None:
        """Why this format cannot hold a recording, if it cannot."""
        rates = self.lossless_rates if lossless and self.lossless_rates else self.rates
        for number, held, unit in ((rate, rates, "Hz"), (channels, self.channels, "channels")):
            if number not in held:
                listed = [f"{held[0]} to {held[-1]}"] if isinstance(held, range) else map(str, held)
                return f"{self.name} holds only {', '.join(listed)} {unit}, not {number} {unit}"
        if rate > 65535 and rate % self.high_rate_step:
            return f"{self.name} holds rates above 65535 Hz only in steps of {self.high_rate_step}"
        return None


def _read_only(name: str, suffixes: str, magic: bytes, **fields: Any) -> AudioFormat:
    return AudioFormat(name, tuple(suffixes.split()), magic, writable=False, **fields)


# fmt: off
WAV = AudioFormat(
    "WAV", (".wav", ".wave", ".rf64"), rb"(RIF[FX]|RF64|BW64)....WAVE", container="WAV",
    structure="chunks", tags="riff", outer_tags=True)
FLAC = AudioFormat(
    "FLAC", (".flac",), rb"fLaC", container="FLAC", subtypes=("PCM_S8", "PCM_16", "PCM_24"),
    rates=range(1, 655351), high_rate_step=10, channels=range(1, 9), speakers="comment",
    structure="flac", tags="comments", tag_bytes=2**24 - 2**16, outer_tags=True)
AIFF = AudioFormat(
    "AIFF", (".aiff", ".aif", ".aifc"), rb"FORM....AIF[FC]", container="AIFF", stops_at_4_gb=True,
    structure="chunks", tags="aiff")
VORBIS = AudioFormat(
    "Ogg Vorbis", (".ogg", ".oga"), rb"OggS.{23,40}\x01vorbis", lossy=True, container="OGG",
    subtypes=("VORBIS",), rates=range(1000, 200001), channels=range(1, 256), speakers="implied",
    structure="ogg", tags="comments")
OPUS = AudioFormat(
    "Opus", (".opus",), rb"OggS.{23,40}OpusHead", lossy=True, shared_suffixes=VORBIS.suffixes,
    container="OGG", subtypes=("OPUS",), rates=(8000, 12000, 16000, 24000, 48000),
    channels=range(1, 256), speakers="implied", structure="ogg", tags="comments")
MP3 = AudioFormat(
    "MP3", (".mp3",), rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]", lossy=True, container="MP3",
    subtypes=("MPEG_LAYER_III",), channels=range(1, 3), speakers="implied", structure="mpeg",
    rates=(8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000), tags="id3",
    outer_tags=True)
# For other numbers of channels, the speakers of AAC and ALAC are not those of WAV.
M4A = AudioFormat(
    "M4A", (".m4a", ".m4b", ".m4r"), rb"....ftyp|\0...(moov|mdat|wide|free)", may_hold_video=True,
    subtypes=("LOSSY", "PCM_16", "PCM_24"), rates=(7350, *MP3.rates, 64000, 88200, 96000),
    lossless_rates=range(1, 2**20), channels=(1, 2, 3, 5, 6), speakers="implied", tags="atoms")
CAF = AudioFormat(  # libsndfile reads 64 kB of its header
    "CAF", (".caf",), rb"caff\0\x01", container="CAF", structure="chunks", tags="caf",
    tag_bytes=2**16)
AU = AudioFormat(
    "AU", (".au", ".snd"), rb"\.snd\0|dns\....\0", container="AU", stops_at_4_gb=True,
    structure="au")
W64 = AudioFormat("W64", (".w64",), rb"riff\x2e\x91\xcf\x11", container="W64", structure="chunks")
SPHERE = AudioFormat(
    "SPHERE", (".sph", ".nist"), rb"NIST_1A\r?\n", container="NIST", stops_at_4_gb=True,
    structure="sphere")

AAC = _read_only(
    "AAC", ".aac", rb"\xff[\xf0\xf1\xf8\xf9]|ADIF[\0\x10\x80\x90]", structure="packets", tags="id3",
    outer_tags=True)
OGG = _read_only("Ogg", ".spx", rb"OggS\0", structure="ogg", may_hold_video=True)
OTHER = _read_only(
    "audio", ".mp2 .mp1 .mpc .tak .shn .dts .eac3 .dsf .dff .voc .8svx .ircam .paf .ra .gsm .oma",
    rb"(?!)", may_hold_video=True)
"""Whatever else FFmpeg finds. Its extensions are those that are worth a probe in a folder."""

FORMATS = (
    WAV, FLAC, AIFF, VORBIS, OPUS, MP3, M4A, CAF, AU, W64, SPHERE, AAC, OGG,
    _read_only("Matroska or WebM", ".mka .weba", rb"\x1aE\xdf\xa3", may_hold_video=True),
    _read_only("WMA", ".wma", rb"0&\xb2\x75\x8e\x66\xcf\x11", may_hold_video=True),
    _read_only("WavPack", ".wv", rb"wvpk...\0"),
    _read_only("Monkey's Audio", ".ape", rb"MAC .[\x0e-\x10]"),
    _read_only("TTA", ".tta", rb"TTA1\x01\0"),
    _read_only("AMR", ".amr .awb", rb"#!AMR(-WB)?\n"),
    _read_only("AC-3", ".ac3", rb"(?!)"),  # its two bytes of sync are too few to go by
    OTHER,
)
# fmt: on
