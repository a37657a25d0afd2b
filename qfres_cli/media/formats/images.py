"""The image formats, and what each can hold. `media.images` reads and writes them.

To add a format, define it here and list it in `FORMATS`. That is enough if Pillow reads and writes
it at 8 bits. Otherwise give it a module in `media.images.codecs`, and name that as its `codec`.

The default qualities of the lossy formats are chosen high, at the cost of larger files, as the
report does not measure what a codec adds to the error.
"""

from dataclasses import replace

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.base import NO_MAGIC, Format


@frozen
class ImageFormat(Format):
    """An image format, and what qfres can write into it."""

    codec: str = "pillow"
    """The module in `media.images.codecs` that reads and writes it."""

    colours: tuple[str, ...] = ("grey", "rgb")
    """Its colour models, among "grey", "rgb", "cmyk", "lab" and "multichannel"."""

    alpha: bool = False
    """Whether it holds transparency."""

    peaks: tuple[int, ...] | range = (255,)
    """The values that white can have in unsigned samples. A format with none holds only floats."""

    deep_peaks: tuple[int, ...] = ()
    """More such values, which only a still input that already has one of them gets.

    Of the metadata, such an output holds only the colour codes.
    """

    one_bit: bool = False
    """Whether it can store black and white in one bit a pixel."""

    any_samples: bool = False
    """Whether it holds signed, float and premultiplied samples too, and a nodata value."""

    frames: str | None = None
    """How it holds several frames, if it can: as an "animation", or as "pages" of any size."""

    poster: bool = False
    """Whether an animation can have a still image beside it."""

    metadata: tuple[str, ...] = ()
    """The fields of `media.images.metadata.Metadata` that it can hold."""

    max_side: int = 2**31 - 1
    """The greatest width or height that is written, in pixels. The default fits a C `int`."""

    max_dpi: int = 50_000_000
    """The greatest resolution that is written, in dots per inch.

    The default keeps the pixels per metre, which PNG and BMP store, below 2^31.
    """

    usual_output: "ImageFormat | None" = None
    """The default output's format, if it is not this one."""

    reads_more: bool = False
    """Whether more is read than can be written, so that the codec may name a `better_format`."""

    page_by_page: bool = False
    """Whether the codec reads and writes the file a page at a time."""

    kind = "image"


CAMERA_RAW = (
    rb"IIR[OS]|MMOR"  # Olympus
    rb"|IIU\0"  # Panasonic
    rb"|FUJIFILMCCD-RAW"
    rb"|....ftypcrx "  # Canon's CR3
)
"""Matches the cameras' raw files that do not begin as TIFF does.

They count as TIFF all the same, because its codec refuses every raw file by name.
"""

_PROFILES = ("icc", "exif", "xmp")
"""The three kinds of metadata that most formats hold."""

_PEAKS_UP_TO_16_BITS = tuple(2**bits - 1 for bits in range(1, 17))

PNG = ImageFormat(
    name="PNG",
    suffixes=(".png", ".apng"),
    magic=rb"\x89PNG",
    codec="png",
    alpha=True,
    peaks=(255, 65535),
    one_bit=True,
    frames="animation",
    poster=True,
    metadata=(*_PROFILES, "dpi", "comment", "text", "gamma", "colour_codes"),
    max_side=1_000_000,  # libpng's default limit
)

JPEG = ImageFormat(
    name="JPEG",
    suffixes=(".jpg", ".jpeg", ".jpe", ".jfif"),
    magic=rb"\xff\xd8\xff",
    lossy=True,
    quality=95,
    codec="jpeg",
    colours=("grey", "rgb", "cmyk"),
    metadata=(*_PROFILES, "dpi", "comment", "iptc"),
    max_side=65500,  # libjpeg's limit
    max_dpi=65535,  # JFIF stores it in 16 bits
)

TIFF = ImageFormat(
    name="TIFF",
    suffixes=(".tif", ".tiff"),
    magic=rb"II[*+]\0|MM\0[*+]|" + CAMERA_RAW,  # in either byte order, and "+" is BigTIFF
    codec="tiff",
    colours=("grey", "rgb", "cmyk", "lab", "multichannel"),
    alpha=True,
    peaks=(255, 1023, 4095, 16383, 65535, 2**32 - 1),
    one_bit=True,
    any_samples=True,
    frames="pages",
    metadata=(*_PROFILES, "dpi", "density", "comment", "georeference", "stack"),
    max_dpi=2**32 - 1,  # the numerator of a TIFF rational
    page_by_page=True,
)

WEBP = ImageFormat(
    name="WebP",
    suffixes=(".webp",),
    magic=rb"RIFF....WEBP",
    lossy=True,
    quality=95,
    codec="webp",
    colours=("rgb",),
    alpha=True,
    frames="animation",
    metadata=_PROFILES,
    max_side=16383,  # stored in 14 bits
)

GIF = ImageFormat(
    name="GIF",
    suffixes=(".gif",),
    magic=rb"GIF8[79]a",
    lossy=True,
    quality=100,  # a palette of all 256 colours
    codec="gif",
    alpha=True,
    frames="animation",
    metadata=("comment",),
    max_side=65535,  # stored in 16 bits
)

BMP = ImageFormat(
    name="BMP",
    suffixes=(".bmp",),
    magic=rb"BM.{12}[\x0c-\x7c]\0\0\0",  # the second header states its size, 12 to 124 bytes
    codec="bmp",
    alpha=True,
    one_bit=True,
    metadata=("dpi",),
    max_side=32767,
)

AVIF = ImageFormat(
    name="AVIF",
    suffixes=(".avif",),
    magic=rb"....ftyp(....){0,8}avi[fs]",  # its brand may follow those that it shares with HEIF
    lossy=True,
    quality=90,
    codec="avif",
    alpha=True,
    deep_peaks=(1023, 4095),
    frames="animation",
    metadata=(*_PROFILES, "colour_codes"),
    max_side=16384,
)

HEIF = ImageFormat(
    name="HEIF",
    suffixes=(".heic", ".heif", ".hif"),
    magic=rb"....ftyp(hei[cxms]|hev[cxms]|m[is]f1)",
    lossy=True,
    quality=90,
    codec="heif",
    alpha=True,
    peaks=(255, 1023, 4095),
    frames="pages",
    metadata=(*_PROFILES, "colour_codes"),
    max_side=16384,
)

JPEG_XL = ImageFormat(
    name="JPEG XL",
    suffixes=(".jxl",),
    magic=rb"\xff\x0a|\0\0\0\x0cJXL ",  # a bare codestream, or one in boxes
    quality=100,  # lossless
    codec="jpegxl",
    alpha=True,
    peaks=(255,),  # imagecodecs would label deeper samples as linear light
    metadata=("exif", "xmp"),
    max_side=2**30,
    reads_more=True,
)

JPEG_2000 = ImageFormat(
    name="JPEG 2000",
    suffixes=(".jp2", ".jpf", ".jpx"),
    magic=rb"\0\0\0\x0cjP  ",
    codec="jpeg2000",
    alpha=True,
    peaks=_PEAKS_UP_TO_16_BITS,
    reads_more=True,
)

J2K = replace(
    JPEG_2000,
    name="JPEG 2000 codestream",
    suffixes=(".j2k", ".j2c", ".jpc"),
    magic=rb"\xff\x4f\xff\x51",
)

PNM = ImageFormat(
    name="PNM",
    suffixes=(".pnm",),
    magic=NO_MAGIC,
    codec="netpbm",
    peaks=range(1, 65536),
)
"""Grey or RGB, as the picture needs. It is only written: an input is known as PBM, PGM or PPM."""

PGM = replace(
    PNM,
    name="PGM",
    suffixes=(".pgm",),
    shared_suffixes=(".pnm",),
    magic=rb"P[25]\s+[#\d]",  # as text or as bytes, and then a comment or the width
    colours=("grey",),
)

PPM = replace(
    PGM,
    name="PPM",
    suffixes=(".ppm",),
    magic=rb"P[36]\s+[#\d]",
    colours=("rgb",),
)

PAM = replace(
    PNM,
    name="PAM",
    suffixes=(".pam",),
    magic=rb"P7\n",
    alpha=True,
)

PFM = replace(
    PNM,
    name="PFM",
    suffixes=(".pfm",),
    magic=rb"P[fF]\s+\d",
    peaks=(),
)

PBM = ImageFormat(
    name="PBM",
    suffixes=(".pbm",),
    magic=rb"P[14]\s+[#\d]",
    colours=("grey",),
    peaks=(1,),
    usual_output=PGM,  # means of black and white are grey
)

FORMATS = (
    PNG,
    JPEG,
    TIFF,
    WEBP,
    GIF,
    BMP,
    AVIF,
    HEIF,
    JPEG_XL,
    JPEG_2000,
    J2K,
    PBM,
    PGM,
    PPM,
    PNM,
    PAM,
    PFM,
)
"""In the order in which they are matched, and in which messages list them."""
