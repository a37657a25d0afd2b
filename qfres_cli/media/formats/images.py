"""The image formats, and what each can hold."""

from dataclasses import dataclass

from qfres_cli.media.formats.base import Format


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
PGM = ImageFormat(
    "PGM", (".pgm",), rb"P[25]\s+[#\d]", colours=("grey",), peaks=_ANY_PEAK,
    shared_suffixes=(".pnm",))
PPM = ImageFormat(
    "PPM", (".ppm",), rb"P[36]\s+[#\d]", colours=("rgb",), peaks=_ANY_PEAK,
    shared_suffixes=(".pnm",))
PNM = ImageFormat("PNM", (".pnm",), rb"(?!)", peaks=_ANY_PEAK)
PAM = ImageFormat("PAM", (".pam",), rb"P7\n", alpha=True, peaks=_ANY_PEAK)
PFM = ImageFormat("PFM", (".pfm",), rb"P[fF]\s+\d", peaks=(), floats=True)

FORMATS = (PNG, JPEG, TIFF, WEBP, GIF, BMP, AVIF, PBM, PGM, PPM, PNM, PAM, PFM)
# fmt: on
