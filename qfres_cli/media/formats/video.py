"""The video formats, and the codecs that are written into them."""

from dataclasses import replace

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.base import Format


@frozen
class Codec:
    """How pictures are encoded."""

    encoder: str
    """FFmpeg's name for it."""
    options: str
    most_bits: int
    crf_range: tuple[int, int] | None = None
    """The constant rate factors at --quality 1 and 100."""
    mp4_tag: str | None = None


# fmt: off
# With no B-frames, packets are stored in the order shown, so MP4 keeps every frame's duration.
_H264 = Codec("libx264", "preset=veryfast bf=0", 10, (45, 10))
# x265's cutree writes past its buffers in narrow pictures, which crashes the process.
_HEVC = Codec("libx265", "preset=superfast x265-params=bframes=0:cutree=0:log-level=none",
    10, (45, 10), "hvc1")
_VP9 = Codec("libvpx-vp9", "cpu-used=5 row-mt=1", 8, (63, 4))
_FFV1 = Codec("ffv1", "level=3 g=1", 16)
_SMALLEST_HEVC_SIDE = 16
_MP4_SOUND = "aac|mp3|e?ac3|alac|flac|opus|dts|truehd"
_QUICKTIME_TAGS = "title|artist|album|date|comment|description|genre|copyright|keywords|location"
ITUNES_ITEMS = (
    "title|artist|album_artist|composer|album|date|comment|genre|copyright|grouping|lyrics"
    "|description|synopsis|show|episode_id|network|keywords|episode_sort|season_number|media_type"
    "|hd_video|gapless_playback|compilation|track|disc")
"""FFmpeg's names for the tags that it both reads and writes as iTunes items."""


@frozen
class VideoFormat(Format):
    """A container. Its `magic` fits audio too, so it counts only once FFmpeg has found video.

    The fields that list names are regular expressions.
    """

    muxer: str = ""
    codec: Codec = _H264
    deep_codec: Codec | None = _HEVC
    """Takes its place beyond 8 bits, as few players open 10-bit H.264."""
    playable_sound: str = ".*"
    """The codecs that are copied. FFmpeg would put more into MP4 than players take from it."""
    sound_encoder: str = "aac"
    """For all other sound."""
    text_codec: str = "mov_text"
    """The same for subtitles."""
    quicktime_tags: str | None = None
    """In MP4 and MOV, the tags that have a box of their own. Others need Apple's list of keys."""
    holds_attachments: bool = False
    holds_pixel_aspect: bool = True
    """Whether players find it. PyAV cannot put it in Matroska's header, but H.264 has its own."""
    kind = "video"

    def codec_for(self, bits: int, size: tuple[int, ...]) -> Codec:
        """The codec for pictures of this depth and size."""
        deep = bits > 8 and min(size) >= _SMALLEST_HEVC_SIDE
        return self.deep_codec if deep and self.deep_codec else self.codec


MP4 = VideoFormat("MP4", (".mp4", ".m4v"), rb"....ftyp(?!qt)", lossy=True, muxer="mp4",
    quality=83, even_sides=True, playable_sound=_MP4_SOUND,
    quicktime_tags=ITUNES_ITEMS + "|location")
MOV = VideoFormat("MOV", (".mov", ".qt"), rb"....(ftypqt|moov|mdat|wide|free)", lossy=True,
    muxer="mov", even_sides=True, playable_sound=_MP4_SOUND + "|pcm_.*|adpcm_ima_qt",
    quality=83, quicktime_tags=_QUICKTIME_TAGS + "|author|make|model")
WEBM = VideoFormat("WebM", (".webm",), rb"\x1aE\xdf\xa3.{,60}webm", lossy=True, muxer="webm",
    codec=_VP9, deep_codec=None, sound_encoder="libopus", text_codec="webvtt",
    quality=76, holds_pixel_aspect=False)
MKV = VideoFormat("MKV", (".mkv",), rb"\x1aE\xdf\xa3", muxer="matroska", codec=_FFV1,
    deep_codec=None, sound_encoder="flac", text_codec="subrip", holds_attachments=True,
    holds_pixel_aspect=False)
LOSSY_MKV = replace(MKV, lossy=True, quality=83, codec=_H264, deep_codec=_HEVC,
    even_sides=True, holds_pixel_aspect=True)
"""An MKV file with a lossy codec. It stays lossy unless the user asks for .mkv."""
OTHER = VideoFormat(
    "video", (".avi", ".mpg", ".mpeg", ".mts", ".m2ts", ".flv", ".wmv", ".ogv", ".mxf", ".y4m"),
    rb"(?!)", lossy=True, writable=False, shared_suffixes=(".ts", ".vob", ".m2t", ".m2v", ".mod",
    ".tod", ".3gp", ".3g2", ".asf", ".divx", ".f4v", ".dv", ".rm", ".rmvb", ".h264", ".hevc"))
"""Whatever else FFmpeg finds. Its extensions are those that are worth a probe in a folder."""
# fmt: on

FORMATS = (MP4, MOV, WEBM, MKV, OTHER)
