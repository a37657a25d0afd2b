"""The image formats, and what each can hold."""

from dataclasses import replace

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.base import Format


@frozen
class ImageFormat(Format):
    """What qfres can do with an image format."""

    codec: str = "pillow"
    """The module in `media.images.codecs` that reads and writes it."""
    colours: tuple[str, ...] = ("grey", "rgb")
    alpha: bool = False
    peaks: tuple[int, ...] | range = (255,)
    """The values that unsigned white can have. A format with none holds only floats."""
    deep_peaks: tuple[int, ...] = ()
    """More of them, for still inputs that have them. Of metadata, these get only colour codes."""
    one_bit: bool = False
    any_samples: bool = False
    """Whether it holds signed, float and premultiplied samples too, and a nodata value."""
    frames: str | None = None
    """How it holds several frames: as an "animation", or as "pages" of any size."""
    poster: bool = False
    """Whether an animation can have a still image beside it."""
    metadata: tuple[str, ...] = ()
    """The fields of `media.images.metadata.Metadata` that it can hold."""
    max_side: int = 2**31 - 1
    max_dpi: int = 50_000_000
    usual_output: "ImageFormat | None" = None
    """The default output's format, if it is not this one."""
    reads_more: bool = False
    """Whether more is read than can be written, so that the codec may name a `better_format`."""
    page_by_page: bool = False
    """Whether the codec reads and writes the file a page at a time."""
    kind = "image"


CAMERA_RAW = rb"IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|....ftypcrx "
"""How the raw files start that do not start as TIFF does. Its codec refuses all of them by name."""

_PROFILES = ("icc", "exif", "xmp")
_ANY_BITS = tuple(2**bits - 1 for bits in range(1, 17))
# fmt: off
PNG = ImageFormat(
    "PNG", (".png", ".apng"), rb"\x89PNG", codec="png", alpha=True, peaks=(255, 65535),
    frames="animation", metadata=(*_PROFILES, "dpi", "comment", "text", "gamma", "colour_codes"),
    one_bit=True, poster=True, max_side=1_000_000)
JPEG = ImageFormat(
    "JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", lossy=True, codec="jpeg",
    colours=("grey", "rgb", "cmyk"), metadata=(*_PROFILES, "dpi", "comment", "iptc"),
    max_side=65500, max_dpi=65535, quality=95)
TIFF = ImageFormat(
    "TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]|" + CAMERA_RAW, codec="tiff", alpha=True,
    frames="pages", colours=("grey", "rgb", "cmyk", "lab", "multichannel"), max_dpi=2**32 - 1,
    peaks=(255, 1023, 4095, 16383, 65535, 2**32 - 1), one_bit=True, any_samples=True,
    metadata=(*_PROFILES, "dpi", "density", "comment", "georeference", "stack"), page_by_page=True)
WEBP = ImageFormat(
    "WebP", (".webp",), rb"RIFF....WEBP", lossy=True, codec="webp", colours=("rgb",), alpha=True,
    frames="animation", metadata=_PROFILES, max_side=16383, quality=95)
GIF = ImageFormat(
    "GIF", (".gif",), rb"GIF8[79]a", lossy=True, codec="gif", alpha=True, frames="animation",
    metadata=("comment",), max_side=65535, quality=100)
BMP = ImageFormat(
    "BMP", (".bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", codec="bmp", one_bit=True, metadata=("dpi",),
    max_side=32767)
AVIF = ImageFormat(
    "AVIF", (".avif",), rb"....ftyp(....){0,8}avi[fs]", lossy=True, codec="avif", alpha=True,
    deep_peaks=(1023, 4095), frames="animation", metadata=(*_PROFILES, "colour_codes"),
    max_side=16384, quality=90)
HEIF = ImageFormat(
    "HEIF", (".heic", ".heif", ".hif"), rb"....ftyp(hei[cxms]|hev[cxms]|m[is]f1)", lossy=True,
    codec="heif", alpha=True, peaks=(255, 1023, 4095), frames="pages",
    metadata=(*_PROFILES, "colour_codes"), max_side=16384, quality=90)
JPEG_XL = ImageFormat(  # imagecodecs would label deeper samples as linear light
    "JPEG XL", (".jxl",), rb"\xff\x0a|\0\0\0\x0cJXL ", codec="jpegxl", alpha=True,
    metadata=("exif", "xmp"), max_side=2**30, quality=100, reads_more=True)
JPEG_2000 = ImageFormat(
    "JPEG 2000", (".jp2", ".jpf", ".jpx"), rb"\0\0\0\x0cjP  ", codec="jpeg2000", alpha=True,
    peaks=_ANY_BITS, reads_more=True)
J2K = replace(
    JPEG_2000, name="JPEG 2000 codestream", suffixes=(".j2k", ".j2c", ".jpc"),
    magic=rb"\xff\x4f\xff\x51")
PNM = ImageFormat(  # only written: its content is known as PBM, PGM or PPM
    "PNM", (".pnm",), rb"(?!)", codec="netpbm", peaks=range(1, 65536))
PGM = replace(
    PNM, name="PGM", suffixes=(".pgm",), magic=rb"P[25]\s+[#\d]", colours=("grey",),
    shared_suffixes=(".pnm",))
PPM = replace(PGM, name="PPM", suffixes=(".ppm",), magic=rb"P[36]\s+[#\d]", colours=("rgb",))
PAM = replace(PNM, name="PAM", suffixes=(".pam",), magic=rb"P7\n", alpha=True)
PFM = replace(PNM, name="PFM", suffixes=(".pfm",), magic=rb"P[fF]\s+\d", peaks=())
PBM = ImageFormat(  # means of black and white are grey
    "PBM", (".pbm",), rb"P[14]\s+[#\d]", colours=("grey",), peaks=(1,), usual_output=PGM)

FORMATS = (
    PNG, JPEG, TIFF, WEBP, GIF, BMP, AVIF, HEIF, JPEG_XL, JPEG_2000, J2K, PBM, PGM, PPM, PNM, PAM,
    PFM)
# fmt: on
