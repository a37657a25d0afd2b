"""Choose the tags that a video's output gets, by the rule in `media.metadata`.

FFmpeg gives the tags of every format as names and text. A name may have a maker's prefix, as in
"com.apple.quicktime.model", or end in a language, as in "title-fra". The patterns here match names
in lower case and without either. `tracks` applies them to the file and to each stream that is kept.
"""

import re
from typing import Any

from qfres_cli.media import ffmpeg, metadata
from qfres_cli.media.formats.video import VideoFormat
from qfres_cli.media.video import quicktime

_PREFIX_OR_LANGUAGE = re.compile(r"^com\.(apple\.quicktime|\w+)\.|-[a-z]{3}$")

_STAYS_TRUE = re.compile(
    quicktime.ITUNES_ITEMS
    # When and where it was recorded, and with what:
    + "|creation_?(time|date)|date_.*|location.*"
    + "|make|manufacturer|model|version|camera.*|capture.fps"
    # Credits:
    + "|author|director|producer|publisher|performer|actor|written_by|encoded_by"
    # What it is about:
    + "|displayname|subject|summary|p?url|rating|part_number"
    # Of a track or an attachment:
    + "|language|(handler_|reel_)?name|filename|mimetype|stereo_mode|replaygain_.*"
)
"""The allow-list: the tags that resampling leaves true."""

_ABOUT_STORAGE = re.compile(
    "major_brand|minor_version|compatible_brands|encoder.*|software|vendor_id|handler_name|language"
    "|alpha_mode|duration|bps|number_of_.*|_statistics_.*|itunsmpb|service_(name|provider)"
)
"""Nearly every file has these tags, which say little of its content. No warning names them."""


def carried_tags(
    tagged: Any, output_format: VideoFormat, lost: list[str], *, resamples_time: bool
) -> dict[str, str]:
    """Sift the tags of a file or of one of its streams.

    Args:
        tagged: The input's container, or one of its streams.
        output_format: The output's format.
        lost: Gains the names of the tags that are left out, but for those about storage.
        resamples_time: Whether the frame rate changes, which makes a timecode false.

    Returns:
        The tags that the output gets, under their full names.
    """
    is_stream = hasattr(tagged, "index")  # a container has none

    def rule_for(key: str) -> metadata.Rule | None:
        name = _plain_name(key)
        if is_stream and output_format.is_quicktime and name not in quicktime.TRACK_TAGS:
            return None
        if name == "timecode":
            return None if resamples_time else metadata.carry
        return metadata.carry if _STAYS_TRUE.fullmatch(name) else None

    left_out: list[str] = []
    kept = metadata.sift(ffmpeg.tags(tagged), rule_for, left_out)
    for key in left_out:
        if not _ABOUT_STORAGE.fullmatch(_plain_name(key)):
            lost.append(key)
    return kept


def _plain_name(key: str) -> str:
    """A tag's name in lower case, without its maker's prefix or its language."""
    return _PREFIX_OR_LANGUAGE.sub("", key.lower())
