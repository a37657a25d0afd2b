"""The audio formats, and what each can hold."""

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.base import Format


@frozen
class AudioFormat(Format):
    """An audio format, and what qfres can write into it."""

    container: str | None = None
    """libsndfile's name for the format. Without one, only FFmpeg is tried."""
    codec: str | None = None
    """libsndfile's name for the codec, if the format has only one."""
    rates: tuple[int, ...] | range = range(1, 2**31)
    """In Hz."""
    max_channels: int = 1024
    """The default is libsndfile's own limit."""
    may_hold_video: bool = False
    kind = "audio"

    def rate_problem(self, rate: int) -> str | None:
        """Why this format cannot hold a rate, if it cannot."""
        if self.name == "FLAC" and rate > 65535 and rate % 10:
            return "FLAC holds rates above 65535 Hz only in steps of 10"
        if rate in self.rates:
            return None
        if isinstance(self.rates, range):
            return f"{self.name} holds rates from {self.rates[0]} to {self.rates[-1]} Hz"
        return f"{self.name} holds only {', '.join(map(str, self.rates))} Hz"


def _read_only(name: str, suffixes: str, magic: bytes, may_hold_video: bool = False) -> AudioFormat:
    return AudioFormat(
        name, tuple(suffixes.split()), magic, writable=False, may_hold_video=may_hold_video
    )


# fmt: off
WAV = AudioFormat("WAV", (".wav", ".wave", ".rf64"), rb"(RIF[FX]|RF64|BW64)....WAVE",
    container="WAV")
FLAC = AudioFormat(
    "FLAC", (".flac",), rb"fLaC", container="FLAC", rates=range(1, 655351), max_channels=8)
AIFF = AudioFormat("AIFF", (".aiff", ".aif", ".aifc"), rb"FORM....AIF[FC]", container="AIFF")
VORBIS = AudioFormat(
    "Ogg Vorbis", (".ogg", ".oga"), rb"OggS.{23,40}\x01vorbis", lossy=True, container="OGG",
    codec="VORBIS", rates=range(1000, 200001), max_channels=255)
OPUS = AudioFormat(
    "Opus", (".opus",), rb"OggS.{23,40}OpusHead", lossy=True, container="OGG", codec="OPUS",
    shared_suffixes=VORBIS.suffixes,
    rates=(8000, 12000, 16000, 24000, 48000), max_channels=255)
MP3 = AudioFormat(
    "MP3", (".mp3",), rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]", lossy=True, container="MP3",
    codec="MPEG_LAYER_III", max_channels=2,
    rates=(8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000))
# These are the limits of AAC. Lossless samples are written as ALAC, which holds any rate.
M4A = AudioFormat(
    "M4A", (".m4a", ".m4b", ".m4r"), rb"....ftyp|\0...(moov|mdat|wide|free)", max_channels=8,
    may_hold_video=True, rates=(
        7350, 8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 64000, 88200, 96000))
CAF = AudioFormat("CAF", (".caf",), rb"caff\0\x01", container="CAF")
AU = AudioFormat("AU", (".au", ".snd"), rb"\.snd\0|dns\....\0", container="AU")
W64 = AudioFormat("W64", (".w64",), rb"riff\x2e\x91\xcf\x11", container="W64")
SPHERE = AudioFormat("SPHERE", (".sph", ".nist"), rb"NIST_1A\r?\n", container="NIST")

AAC = _read_only("AAC", ".aac", rb"\xff[\xf0\xf1\xf8\xf9]|ADIF[\0\x10\x80\x90]")
OGG = _read_only("Ogg", ".spx", rb"OggS\0", may_hold_video=True)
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
CHUNKED = (WAV, AIFF, CAF, W64)
"""Those whose files are a list of named chunks."""
