"""Which of a video's tags are still true after resampling, and so are carried."""

import re
from typing import Any

from qfres_cli.media import ffmpeg, metadata
from qfres_cli.media.formats.video import MOV, MP4, VideoFormat

_CARRIED = re.compile(
    f"{MP4.quicktime_tags}|{MOV.quicktime_tags}|creation_?(time|date)|date_.*|location.*|language"
    "|manufacturer|version|camera.*|capture.fps|displayname|director|producer|publisher|performer"
    "|actor|written_by|encoded_by|subject|summary|p?url|rating|season_number|episode_sort"
    "|media_type|part_number|(handler_|reel_)?name|filename|mimetype|stereo_mode|replaygain_.*"
)
_ABOUT_STORAGE = re.compile(
    "major_brand|minor_version|compatible_brands|encoder.*|software|vendor_id|handler_name|language"
    "|alpha_mode|duration|bps|number_of_.*|_statistics_.*|itunsmpb|service_(name|provider)"
)
"""These are in nearly every file and say little of what it shows, so no warning names them."""
_QUICKTIME_TRACK_TAGS = ("language", "title", "name", "handler_name", "creation_time", "timecode")


def _plain(key: str) -> str:
    """A tag's name without its maker's prefix or its language."""
    return re.sub(r"^com\.(apple\.quicktime|\w+)\.|-[a-z]{3}$", "", key.lower())


def carried(tagged: Any, target: VideoFormat, retimed: bool, lost: list[str]) -> dict[str, str]:
    """The tags that the output gets of a container or stream. The others are added to `lost`."""

    def rule_for(key: str) -> metadata.Rule | None:
        name = _plain(key)
        true = not retimed if name == "timecode" else _CARRIED.fullmatch(name)
        few_places = target.quicktime_tags and hasattr(tagged, "index")
        held = not few_places or name in _QUICKTIME_TRACK_TAGS
        return metadata.carry if true and held else None

    dropped: list[str] = []
    kept = metadata.sift(ffmpeg.tags(tagged), rule_for, dropped)
    lost.extend(key for key in dropped if not _ABOUT_STORAGE.fullmatch(_plain(key)))
    return kept


def need_keys(tags: dict[str, str], target: VideoFormat) -> bool:
    """Whether MP4 or MOV must list these as keys, as phones do. Fewer players show those."""
    boxed = f"(?i)({target.quicktime_tags}|creation_time|timecode)(-...)?"
    return not all(re.fullmatch(boxed, key) for key in tags)
