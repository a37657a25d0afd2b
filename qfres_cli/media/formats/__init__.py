"""The file formats, what each can hold, and how to tell them by their content."""

import re
import stat
from pathlib import Path

from qfres_cli.errors import InputError, UsageError
from qfres_cli.media.formats import audio, images
from qfres_cli.media.formats.base import Format

NPY = Format("NumPy", (".npy",), rb"\x93NUMPY")

FORMATS: tuple[Format, ...] = (*images.FORMATS, *audio.FORMATS, NPY)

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
    return (
        audio.OPUS if (source, target) == (audio.OPUS, audio.VORBIS) else target
    )  # .ogg holds either
