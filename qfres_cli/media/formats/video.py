"""The video formats, and the codecs that go into them. `media.video` reads and writes them.

A lossy codec is steered by its constant rate factor (CRF), where less is better. --quality moves
it evenly across the codec's `crf_range`. The default qualities aim at no visible loss.
"""

from dataclasses import replace

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.base import NO_MAGIC, Format


@frozen
class Codec:
    """How pictures are encoded."""

    encoder: str
    """FFmpeg's name for the encoder."""

    options: tuple[tuple[str, str], ...]
    """The names and values of the encoder's options, but for the CRF."""

    most_bits: int
    """The greatest bit depth that qfres writes with it."""

    crf_range: tuple[int, int] | None = None
    """The constant rate factors at --quality 1 and 100, or None if it is lossless."""

    mp4_tag: str | None = None
    """Its four letters in MP4 and MOV, where FFmpeg's default will not do."""


# With no B-frames, packets are stored in the order shown, so MP4 keeps every frame's duration.
_H264 = Codec(
    encoder="libx264",
    options=(("preset", "veryfast"), ("bf", "0")),
    most_bits=10,
    crf_range=(45, 10),
)

# x265's cutree writes past its buffers in narrow pictures, which crashes the process.
_HEVC = Codec(
    encoder="libx265",
    options=(("preset", "superfast"), ("x265-params", "bframes=0:cutree=0:log-level=none")),
    most_bits=10,
    crf_range=(45, 10),
    mp4_tag="hvc1",  # as phones write it, and as Apple's players need it
)

_VP9 = Codec(
    encoder="libvpx-vp9",
    options=(("cpu-used", "5"), ("row-mt", "1")),  # faster, for a somewhat larger file
    most_bits=8,
    crf_range=(63, 4),
)

_FFV1 = Codec(
    encoder="ffv1",
    options=(("level", "3"), ("g", "1")),  # version 3, with every frame a key frame
    most_bits=16,
)

_H264_QUALITY = 83
"""The default --quality of H.264 and HEVC, which gives CRF 16."""

_VP9_QUALITY = 76
"""The default --quality of VP9, which gives CRF 18."""

_SMALLEST_HEVC_SIDE = 16
"""x265 refuses a picture with a shorter side, in pixels."""

_MP4_SOUND = "aac|mp3|e?ac3|alac|flac|opus|dts|truehd"
"""Matches the sound codecs that players take from MP4. FFmpeg would put more into it."""


@frozen
class VideoFormat(Format):
    """A container. Its `magic` fits audio too, so it counts only once FFmpeg has found video.

    Muxers and codecs go by FFmpeg's names.
    """

    muxer: str = ""
    """The muxer that writes it."""

    codec: Codec = _H264
    """The codec of its pictures."""

    deep_codec: Codec | None = _HEVC
    """The codec that takes its place beyond 8 bits, as few players open 10-bit H.264."""

    playable_sound: str = ".*"
    """A regular expression for the sound codecs that are copied, if the muxer takes them."""

    sound_encoder: str = "aac"
    """The encoder for sound that cannot be copied."""

    text_codec: str = "mov_text"
    """The codec for subtitles that cannot be copied."""

    is_quicktime: bool = False
    """Whether it is made of QuickTime's boxes, as MP4 and MOV are."""

    holds_attachments: bool = False
    """Whether it holds attached files, such as the fonts of subtitles."""

    holds_pixel_aspect: bool = True
    """Whether players find the pixel aspect.

    PyAV cannot put it in Matroska's header, but H.264 and HEVC hold their own.
    """

    kind = "video"

    def codec_for(self, bits: int, size: tuple[int, ...]) -> Codec:
        """Choose the codec for a video's pictures.

        Args:
            bits: The input's bit depth.
            size: The output's height and width, in pixels.

        Returns:
            The deep codec if it is needed and can be used, and otherwise the usual one.
        """
        if self.deep_codec is not None and bits > 8 and min(size) >= _SMALLEST_HEVC_SIDE:
            return self.deep_codec
        return self.codec


MP4 = VideoFormat(
    name="MP4",
    suffixes=(".mp4", ".m4v"),
    magic=rb"....ftyp(?!qt)",
    lossy=True,
    quality=_H264_QUALITY,
    even_sides=True,
    muxer="mp4",
    playable_sound=_MP4_SOUND,
    is_quicktime=True,
)

MOV = VideoFormat(
    name="MOV",
    suffixes=(".mov", ".qt"),
    magic=rb"....(ftypqt|moov|mdat|wide|free)",  # old files have no ftyp box
    lossy=True,
    quality=_H264_QUALITY,
    even_sides=True,
    muxer="mov",
    playable_sound=_MP4_SOUND + "|pcm_.*|adpcm_ima_qt",
    is_quicktime=True,
)

WEBM = VideoFormat(
    name="WebM",
    suffixes=(".webm",),
    magic=rb"\x1aE\xdf\xa3.{,60}webm",  # Matroska's header, with this document type in it
    lossy=True,
    quality=_VP9_QUALITY,
    muxer="webm",
    codec=_VP9,
    deep_codec=None,
    sound_encoder="libopus",
    text_codec="webvtt",
    holds_pixel_aspect=False,
)

MKV = VideoFormat(
    name="MKV",
    suffixes=(".mkv",),
    magic=rb"\x1aE\xdf\xa3",
    muxer="matroska",
    codec=_FFV1,
    deep_codec=None,
    sound_encoder="flac",
    text_codec="subrip",
    holds_attachments=True,
    holds_pixel_aspect=False,
)
"""The one format that is written losslessly."""

LOSSY_MKV = replace(
    MKV,
    lossy=True,
    quality=_H264_QUALITY,
    even_sides=True,
    codec=_H264,
    deep_codec=_HEVC,
    holds_pixel_aspect=True,
)
"""An MKV file with a lossy codec. It stays lossy unless the user asks for .mkv."""

OTHER = VideoFormat(
    name="video",
    suffixes=(".avi", ".mpg", ".mpeg", ".mts", ".m2ts", ".flv", ".wmv", ".ogv", ".mxf", ".y4m"),
    shared_suffixes=(
        ".ts",
        ".vob",
        ".m2t",
        ".m2v",
        ".mod",
        ".tod",
        ".3gp",
        ".3g2",
        ".asf",
        ".divx",
        ".f4v",
        ".dv",
        ".rm",
        ".rmvb",
        ".h264",
        ".hevc",
    ),
    magic=NO_MAGIC,
    lossy=True,
    writable=False,
)
"""Whatever else FFmpeg finds. Its extensions are those that are worth a probe in a folder."""

FORMATS = (MP4, MOV, WEBM, MKV, OTHER)
"""In the order in which they are matched: WebM begins as MKV does."""
