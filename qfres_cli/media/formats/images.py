"""The image formats, and what each can hold."""

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.base import Format


@frozen
class ImageFormat(Format):
    """What qfres can write into an image format."""

    codec: str = "pillow"
    """The module in `media.images.codecs` that reads and writes it."""
    colours: tuple[str, ...] = ("grey", "rgb")
    alpha: bool = False
    peaks: tuple[int, ...] | range = (255,)
    """The values that unsigned white can have. A format with none holds only floats."""
    frames: str | None = None
    """How it holds several frames: as an "animation", or as "pages" of any size."""
    metadata: tuple[str, ...] = ()
    """The fields of `media.images.metadata.Metadata` that it can hold."""
    max_side: int = 2**31 - 1
    kind = "image"


CAMERA_RAW = rb"IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|....ftypcrx "
"""How the raw files start that do not start as TIFF does. Its codec refuses all of them by name."""

_PROFILES = ("icc", "exif", "xmp")
_ANY_PEAK = range(1, 65536)
_ANY_BITS = tuple(2**bits - 1 for bits in range(1, 17))
# fmt: off
PNG = ImageFormat(
    "PNG", (".png", ".apng"), rb"\x89PNG", codec="png", alpha=True, peaks=(255, 65535),
    frames="animation", metadata=(*_PROFILES, "dpi", "comment", "text", "gamma", "colour_codes"),
    max_side=1_000_000)
JPEG = ImageFormat(
    "JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", lossy=True, codec="jpeg",
    colours=("grey", "rgb", "cmyk"), metadata=(*_PROFILES, "dpi", "comment", "iptc"),
    max_side=65500)
TIFF = ImageFormat(
    "TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]|" + CAMERA_RAW, codec="tiff", alpha=True,
    frames="pages", colours=("grey", "rgb", "cmyk", "lab", "multichannel"),
    peaks=(255, 1023, 4095, 16383, 65535, 2**32 - 1),
    metadata=(*_PROFILES, "dpi", "density", "comment", "georeference", "stack"))
WEBP = ImageFormat(
    "WebP", (".webp",), rb"RIFF....WEBP", lossy=True, codec="webp", colours=("rgb",), alpha=True,
    frames="animation", metadata=_PROFILES, max_side=16383)
GIF = ImageFormat(
    "GIF", (".gif",), rb"GIF8[79]a", lossy=True, codec="gif", alpha=True, frames="animation",
    metadata=("comment",), max_side=65535)
BMP = ImageFormat(
    "BMP", (".bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", codec="bmp", metadata=("dpi",), max_side=32767)
AVIF = ImageFormat(
    "AVIF", (".avif",), rb"....ftyp(....){0,8}avi[fs]", lossy=True, codec="avif", alpha=True,
    frames="animation", metadata=(*_PROFILES, "colour_codes"), max_side=16384)
HEIF = ImageFormat(
    "HEIF", (".heic", ".heif", ".hif"), rb"....ftyp(hei[cxms]|hev[cxms]|m[is]f1)", lossy=True,
    codec="heif", alpha=True, peaks=(255, 1023, 4095), frames="pages",
    metadata=(*_PROFILES, "colour_codes"), max_side=16384)
JPEG_XL = ImageFormat(  # imagecodecs would label deeper samples as linear light
    "JPEG XL", (".jxl",), rb"\xff\x0a|\0\0\0\x0cJXL ", codec="jpegxl", alpha=True,
    metadata=("exif", "xmp"), max_side=2**30)
JPEG_2000 = ImageFormat(
    "JPEG 2000", (".jp2", ".jpf", ".jpx"), rb"\0\0\0\x0cjP  ", codec="jpeg2000", alpha=True,
    peaks=_ANY_BITS)
J2K = ImageFormat(
    "JPEG 2000 codestream", (".j2k", ".j2c", ".jpc"), rb"\xff\x4f\xff\x51", codec="jpeg2000",
    alpha=True, peaks=_ANY_BITS)
PBM = ImageFormat(
    "PBM", (".pbm",), rb"P[14]\s+[#\d]", colours=("grey",), peaks=(1,))
PGM = ImageFormat(
    "PGM", (".pgm",), rb"P[25]\s+[#\d]", codec="netpbm", colours=("grey",), peaks=_ANY_PEAK,
    shared_suffixes=(".pnm",))
PPM = ImageFormat(
    "PPM", (".ppm",), rb"P[36]\s+[#\d]", codec="netpbm", colours=("rgb",), peaks=_ANY_PEAK,
    shared_suffixes=(".pnm",))
PNM = ImageFormat(  # only written: its content is known as one of the three above
    "PNM", (".pnm",), rb"(?!)", codec="netpbm", peaks=_ANY_PEAK)
PAM = ImageFormat("PAM", (".pam",), rb"P7\n", codec="netpbm", alpha=True, peaks=_ANY_PEAK)
PFM = ImageFormat("PFM", (".pfm",), rb"P[fF]\s+\d", codec="netpbm", peaks=())

FORMATS = (
    PNG, JPEG, TIFF, WEBP, GIF, BMP, AVIF, HEIF, JPEG_XL, JPEG_2000, J2K, PBM, PGM, PPM, PNM, PAM,
    PFM)
# fmt: on
