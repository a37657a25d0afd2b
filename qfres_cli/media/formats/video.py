"""The video formats, and the codecs that are written into them."""

from dataclasses import replace

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.base import Format

# With no B-frames, packets are stored in the order shown, so MP4 keeps every frame's duration.
_H264 = ("libx264", "crf=16 preset=veryfast bf=0")
_VP9 = ("libvpx-vp9", "crf=18 cpu-used=5 row-mt=1")
_FFV1 = ("ffv1", "level=3 g=1")


@frozen
class VideoFormat(Format):
    """A container. Its `magic` fits audio too, so it counts only once FFmpeg has found video."""

    muxer: str = ""
    encoder: tuple[str, str] = _H264
    """FFmpeg's name for it, and its options."""
    most_bits: int = 10
    sound_encoder: str = "aac"
    """For sound that the container cannot take as it is."""
    text_codec: str = "mov_text"
    """The same for subtitles."""
    kind = "video"


# fmt: off
MP4 = VideoFormat("MP4", (".mp4", ".m4v"), rb"....ftyp(?!qt)", lossy=True, muxer="mp4",
    even_sides=True)
MOV = VideoFormat("MOV", (".mov", ".qt"), rb"....(ftypqt|moov|mdat|wide|free)", lossy=True,
    muxer="mov", even_sides=True)
WEBM = VideoFormat("WebM", (".webm",), rb"\x1aE\xdf\xa3.{,60}webm", lossy=True, muxer="webm",
    encoder=_VP9, most_bits=8, sound_encoder="libopus", text_codec="webvtt")
MKV = VideoFormat("MKV", (".mkv",), rb"\x1aE\xdf\xa3", muxer="matroska", encoder=_FFV1,
    most_bits=16, sound_encoder="flac", text_codec="subrip")
LOSSY_MKV = replace(MKV, lossy=True, encoder=_H264, even_sides=True, most_bits=10)
"""An MKV file with a lossy codec. It stays lossy unless the user asks for .mkv."""
OTHER = VideoFormat(
    "video", (".avi", ".mpg", ".mpeg", ".mts", ".m2ts", ".flv", ".wmv", ".ogv", ".mxf", ".y4m"),
    rb"(?!)", lossy=True, writable=False, shared_suffixes=(".ts", ".vob", ".m2t", ".m2v", ".mod",
    ".tod", ".3gp", ".3g2", ".asf", ".divx", ".f4v", ".dv", ".rm", ".rmvb", ".h264", ".hevc"))
"""Whatever else FFmpeg finds. Its extensions are those that are worth a probe in a folder."""
# fmt: on

FORMATS = (MP4, MOV, WEBM, MKV, OTHER)
