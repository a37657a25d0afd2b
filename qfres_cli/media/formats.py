"""The file formats, what each can hold, and how to tell them by their content."""

import re
import stat
from dataclasses import dataclass
from pathlib import Path

from qfres_cli.errors import InputError, UsageError


@dataclass(frozen=True)
class Format:
    """A format by its name and extensions. `magic` matches the start of a file."""

    name: str
    suffixes: tuple[str, ...]
    magic: bytes
    lossy: bool = False
    kind = "array"


@dataclass(frozen=True)
class ImageFormat(Format):
    """What qfres can write into an image format."""

    colours: tuple[str, ...] = ("grey", "rgb")
    alpha: bool = False
    peaks: tuple[int, ...] | range = (255,)
    """The values that unsigned white can have."""
    floats: bool = False
    frames: str | None = None
    """Either "animation" or "pages"."""
    metadata: tuple[str, ...] = ()
    max_side: int = 2**31 - 1
    kind = "image"


@dataclass(frozen=True)
class AudioFormat(Format):
    """What libsndfile can write into an audio format."""

    container: str = "WAV"
    codec: str | None = None
    rates: tuple[int, ...] | range = range(1, 2**31)
    max_channels: int = 1024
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


_PROFILES = ("ICC profile", "EXIF", "XMP")
_ANY_PEAK = range(1, 65536)
# fmt: off
PNG = ImageFormat(
    "PNG", (".png", ".apng"), rb"\x89PNG", alpha=True, peaks=(255, 65535), frames="animation",
    metadata=(*_PROFILES, "DPI", "comment", "text", "gamma"), max_side=1_000_000)
JPEG = ImageFormat(
    "JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", lossy=True,
    colours=("grey", "rgb", "cmyk"), metadata=(*_PROFILES, "DPI", "comment", "IPTC"),
    max_side=65500)
TIFF = ImageFormat(
    "TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", alpha=True, floats=True, frames="pages",
    colours=("grey", "rgb", "cmyk", "lab", "multichannel"),
    peaks=(255, 1023, 4095, 16383, 65535, 2**32 - 1),
    metadata=(*_PROFILES, "DPI", "comment"))
WEBP = ImageFormat(
    "WebP", (".webp",), rb"RIFF....WEBP", lossy=True, colours=("rgb",), alpha=True,
    frames="animation", metadata=_PROFILES, max_side=16383)
GIF = ImageFormat(
    "GIF", (".gif",), rb"GIF8[79]a", lossy=True, alpha=True, frames="animation",
    metadata=("comment",), max_side=65535)
BMP = ImageFormat("BMP", (".bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", metadata=("DPI",), max_side=32767)
AVIF = ImageFormat(
    "AVIF", (".avif",), rb"....ftyp(....){0,8}avi[fs]", lossy=True, alpha=True,
    frames="animation", metadata=_PROFILES, max_side=16384)
PBM = ImageFormat("PBM", (".pbm",), rb"P[14]\s+[#\d]", colours=("grey",), peaks=(1,))
PGM = ImageFormat("PGM", (".pgm",), rb"P[25]\s+[#\d]", colours=("grey",), peaks=_ANY_PEAK)
PPM = ImageFormat("PPM", (".ppm",), rb"P[36]\s+[#\d]", colours=("rgb",), peaks=_ANY_PEAK)
PNM = ImageFormat("PNM", (".pnm",), rb"(?!)", peaks=_ANY_PEAK)
PAM = ImageFormat("PAM", (".pam",), rb"P7\n", alpha=True, peaks=_ANY_PEAK)
PFM = ImageFormat("PFM", (".pfm",), rb"P[fF]\s+\d", peaks=(), floats=True)

WAV = AudioFormat("WAV", (".wav", ".wave", ".rf64"), rb"(RIF[FX]|RF64)....WAVE")
FLAC = AudioFormat(
    "FLAC", (".flac",), rb"fLaC", container="FLAC", rates=range(1, 655351), max_channels=8)
AIFF = AudioFormat("AIFF", (".aiff", ".aif", ".aifc"), rb"FORM....AIF[FC]", container="AIFF")
VORBIS = AudioFormat(
    "Ogg Vorbis", (".ogg", ".oga"), rb"OggS.{23,40}\x01vorbis", lossy=True, container="OGG",
    codec="VORBIS", rates=range(1000, 200001), max_channels=255)
OPUS = AudioFormat(
    "Opus", (".opus",), rb"OggS.{23,40}OpusHead", lossy=True, container="OGG", codec="OPUS",
    rates=(8000, 12000, 16000, 24000, 48000), max_channels=255)
MP3 = AudioFormat(
    "MP3", (".mp3",), rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]", lossy=True, container="MP3",
    codec="MPEG_LAYER_III", max_channels=2,
    rates=(8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000))

NPY = Format("NumPy", (".npy",), rb"\x93NUMPY")

FORMATS: tuple[Format, ...] = (
    PNG, JPEG, TIFF, WEBP, GIF, BMP, AVIF, PBM, PGM, PPM, PNM, PAM, PFM,
    WAV, FLAC, AIFF, VORBIS, OPUS, MP3, NPY)
# fmt: on

_TO_PNG = "convert it first, for example with `magick INPUT image.png`"
_TO_WAV = "convert it first, for example with `ffmpeg -i INPUT audio.wav`"
_REFUSED = {
    rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)": f"HEIF (HEIC) images cannot be read: {_TO_PNG}",
    rb"\xff\x0a|\0\0\0\x0c(JXL|jP ) ": f"JPEG XL and JPEG 2000 cannot be read: {_TO_PNG}",
    rb"....ftyp|\xff[\xf0\xf1\xf8\xf9]": f"M4A, MP4 and AAC cannot be read: {_TO_WAV}",
    rb"OggS|caff|\.snd|riff|wvpk|\x1aE\xdf\xa3": f"this container cannot be read: {_TO_WAV}",
}


class UnknownContent(InputError):
    """A file is no image, audio or array at all."""


def id3_length(head: bytes) -> int:
    """The bytes that an ID3v2 tag takes at the start of a file."""
    if not head.startswith(b"ID3") or len(head) < 10:
        return 0
    size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(head[6:10])))
    return size + (20 if head[5] & 0x10 else 10)


def recognise(path: Path) -> Format:
    """A file's format, from its first bytes."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("this is not a regular file: save it as one first")
        with path.open("rb") as file:
            head = file.read(80)
            while skip := id3_length(head):
                file.seek(skip - len(head), 1)
                head = file.read(80)
    except FileNotFoundError:
        raise InputError("there is no such file: check the name and the folder") from None
    except OSError as error:
        raise InputError(
            f"the file cannot be read ({error.strerror}): check its name and permissions"
        ) from error
    for known in FORMATS:
        if re.match(known.magic, head, re.DOTALL):
            return known
    for magic, message in _REFUSED.items():
        if re.match(magic, head, re.DOTALL):
            raise InputError(message)
    raise UnknownContent(
        ("its content is not recognised" if head else "the file is empty")
        + ": give a PNG, JPEG, TIFF, WebP, GIF, BMP, AVIF, PNM, WAV, FLAC, AIFF, Ogg, MP3 or "
        ".npy file"
    )


def by_suffix(path: Path) -> Format | None:
    """The format that a name's extension stands for."""
    return next((known for known in FORMATS if path.suffix.lower() in known.suffixes), None)


def for_output(path: Path, source: Format) -> Format:
    """The format to write under this name, for an input of the format `source`."""
    target = by_suffix(path)
    if target is None or target.kind not in (source.kind, "array"):
        usable = (f.suffixes[0] for f in FORMATS if f.kind in (source.kind, "array"))
        raise UsageError(
            f"{source.kind} samples cannot be written as '{path.suffix}': end -o with "
            f"{', '.join(usable)}, or with / for a folder"
        )
    return OPUS if (source, target) == (OPUS, VORBIS) else target  # .ogg holds either
