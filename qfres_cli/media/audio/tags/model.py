"""Tags in a form that no container owns, and the names that each container gives them."""

from dataclasses import dataclass, field
from typing import Any

from mutagen import flac, oggopus, oggvorbis

COMMENTED_FILES = {"FLAC": flac.FLAC, "Ogg Vorbis": oggvorbis.OggVorbis, "Opus": oggopus.OggOpus}
"""mutagen's class for each format that holds Vorbis comments."""
CHANNEL_MASK = "waveformatextensible_channel_mask"
LAYOUT = "the speaker layout"
PICTURE = "metadata_block_picture"

# fmt: off
ID3_FRAMES = {
    "title": "TIT2", "artist": "TPE1", "album": "TALB", "date": "TDRC", "tracknumber": "TRCK",
    "genre": "TCON", "copyright": "TCOP", "software": "TSSE", "comment": "COMM",
    "albumartist": "TPE2", "composer": "TCOM", "discnumber": "TPOS", "bpm": "TBPM",
    "isrc": "TSRC", "lyrics": "USLT", "language": "TLAN", "encodedby": "TENC",
    "publisher": "TPUB", "grouping": "TIT1", "subtitle": "TIT3", "conductor": "TPE3",
    "lyricist": "TEXT",
}
INFO_CHUNKS = {
    "title": b"INAM", "artist": b"IART", "album": b"IPRD", "date": b"ICRD", "genre": b"IGNR",
    "tracknumber": b"ITRK", "copyright": b"ICOP", "software": b"ISFT", "comment": b"ICMT",
    "language": b"ILNG", "keywords": b"IKEY", "engineer": b"IENG", "subject": b"ISBJ",
    "source": b"ISRC", "encodedby": b"ITCH",
}
AIFF_CHUNKS = {"title": b"NAME", "artist": b"AUTH", "copyright": b"(c) ", "comment": b"ANNO"}
MP4_ATOMS = {
    "title": "©nam", "artist": "©ART", "album": "©alb", "date": "©day", "genre": "©gen",
    "copyright": "cprt", "software": "©too", "comment": "©cmt", "albumartist": "aART",
    "composer": "©wrt", "lyrics": "©lyr", "grouping": "©grp", "description": "desc",
}
MP4_NUMBER_PAIRS = {"tracknumber": "trkn", "discnumber": "disk"}
ALIASES = {
    "track": "tracknumber", "track number": "tracknumber", "disc": "discnumber", "year": "date",
    "album_artist": "albumartist", "album artist": "albumartist", "comments": "comment",
    "id3v1 comment": "comment", "encoded_by": "encodedby", "iprt": "tracknumber",
}
"""Other names for the same tags, in APE tags and from FFmpeg."""
CARRIED_CHUNKS = {
    "riff": {
        b"bext": "the broadcast extension", b"cue ": "cue points", b"LIST": "cue labels",
        b"smpl": "sampler loops", b"inst": "instrument settings", b"acid": "the tempo",
    },
    "aiff": {b"MARK": "markers", b"INST": "sampler loops"},
}
"""The allow-list of each kind of chunked file, with the names that warnings use."""
CHUNK_NAMES = CARRIED_CHUNKS["riff"] | CARRIED_CHUNKS["aiff"]
# fmt: on


@dataclass
class Tags:
    """A file's metadata. `text` and `pictures` fit any container, the rest only its own."""

    text: dict[str, list[str]] = field(default_factory=dict)
    """By the name of the Vorbis comment, in lower case."""
    spellings: dict[str, str] = field(default_factory=dict)
    """Names as the input wrote them: some games find LOOPSTART only in capitals."""
    pictures: list[Any] = field(default_factory=list)
    """As mutagen's FLAC pictures."""
    id3_frames: list[Any] = field(default_factory=list)
    """As they were read. Their text and pictures are in the fields above as well."""
    mp4_atoms: dict[str, Any] = field(default_factory=dict)
    """Those that have no name in `text`."""
    info: dict[bytes, bytes] = field(default_factory=dict)
    """The entries of WAV's INFO list: in UTF-8, or as they were if their code page is unknown."""
    chunks: list[tuple[bytes, bytes]] = field(default_factory=list)
    """The name and body of each WAV or AIFF chunk that can be rescaled."""
    lost: list[str] = field(default_factory=list)
    """The names of what no output gets, for a warning."""

    def add_text(self, name: str, values: list[str]) -> None:
        """Set a tag, unless it is blank or already set."""
        values = [value for value in (value.strip("\0") for value in values) if value.strip()]
        if values:
            self.text.setdefault(text_name(name), values)
            self.spellings.setdefault(name.lower(), name)


def text_name(name: str) -> str:
    """The key in `Tags.text` for a name that some container uses."""
    return ALIASES.get(name.lower(), name.lower())


def frame_name(frame: Any) -> str | None:
    """The key in `Tags.text` for an ID3 frame, or None if it holds no plain text."""
    if frame.FrameID == "SYLT" or not (hasattr(frame, "text") or frame.FrameID[0] == "W"):
        return None
    known = (name for name, frame_id in ID3_FRAMES.items() if frame_id == frame.FrameID)
    return text_name(getattr(frame, "desc", "") or next(known, frame.FrameID))


def info_name(chunk_name: bytes) -> str:
    """The key in `Tags.text` for an entry of WAV's INFO list."""
    known = (name for name, entry in INFO_CHUNKS.items() if entry == chunk_name)
    return next(known, text_name(chunk_name.decode().strip()))
