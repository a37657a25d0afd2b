"""Tags are carried into any format, or named."""

import struct
from pathlib import Path

import av
import mutagen
import pytest
import soundfile
from mutagen import flac, id3, mp4
from sounds import SOUND, body_of, chunk, encode, save, save_with_chunks


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "ogg", "opus", "mp3"])
def test_tags_and_cover_art_survive_any_format(qfres, suffix):
    text = {"title": ["Ærø 海"], "album": ["Tides"], "albumartist": ["A", "B"], "mood": ["calm"]}
    save("in.flac", SOUND[:9000])
    cover = flac.Picture()
    cover.data = b"picture"
    cover.mime = "image/png"
    tagged = flac.FLAC("in.flac")
    tagged.update(text)
    tagged.add_picture(cover)
    tagged.save()
    assert qfres.warnings("down", "in.flac", "-o", f"middle.{suffix}") == ""
    assert soundfile.SoundFile(f"middle.{suffix}").title == "Ærø 海"
    qfres("up", f"middle.{suffix}", "-o", "out.flac")
    written = mutagen.File("out.flac")
    assert {name: written[name] for name in text} == text
    assert [picture.data for picture in written.pictures] == [b"picture"]


def test_id3_frames_are_copied_or_named(qfres):
    save("in.mp3")
    tags = id3.ID3()
    tags.add(id3.POPM(email="x", rating=200))
    tags.save("in.mp3")
    qfres("down", "in.mp3")
    assert id3.ID3("in.down1.mp3")["POPM:x"].rating == 200
    assert "ID3 POPM" in qfres.warnings("down", "in.mp3", "-o", "out.flac")


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "m4a", "caf"])
def test_blank_fields_of_id3v1_are_left_out(qfres, suffix):
    Path("in.mp3").write_bytes(save("in.mp3") + b"TAGTune".ljust(127, b"\0") + b"\xff")
    assert qfres.warnings("up", "in.mp3", "--exact", "-o", f"out.{suffix}") == ""
    with av.open(f"out.{suffix}") as container:
        assert container.metadata["title"] == "Tune"


def info(**entries):
    """WAV's INFO list, with the bytes of each entry under its name."""
    packed = [chunk(name.encode(), text + b"\0") for name, text in entries.items()]
    return chunk(b"LIST", b"INFO" + b"".join(packed))


def test_every_info_entry_is_carried(qfres):
    save_with_chunks("in.wav", info(IKEY=b"birds", ILNG=b"eng", IPRT=b"3", IMED=b"tape", ICMT=b""))
    for name in ("out.wav", "out.flac"):
        assert qfres.warnings("down", "in.wav", "-o", name) == ""
    with av.open("out.wav") as container:
        assert container.metadata == {
            "IKEY": "birds",
            "language": "eng",
            "track": "3",
            "IMED": "tape",
        }
    written = mutagen.File("out.flac")
    assert written["keywords"] == ["birds"]
    assert written["language"] == ["eng"]
    assert written["tracknumber"] == ["3"]


@pytest.mark.parametrize(
    ("title", "encoding", "stated"),
    [
        ("Café!", "latin-1", 0),
        ("“Ærø”", "cp1252", 0),
        ("海", "utf-8", 0),
        ("Жизнь", "cp1251", 1251),
    ],
)
def test_text_in_a_known_code_page_becomes_utf8(qfres, title, encoding, stated):
    code_page = chunk(b"CSET", struct.pack("<H6x", stated))
    save_with_chunks(
        "in.wav", info(INAM=title.encode(encoding)), code_page, chunk(b"guan", b"GUANO")
    )
    assert qfres.warnings("down", "in.wav") == "not carried into the output: GUANO"
    assert soundfile.SoundFile("in.down1.wav").title == title


@pytest.mark.parametrize("title", ["Жизнь".encode("cp1251"), "テスト".encode("cp932")])
def test_text_in_an_unknown_code_page_is_copied_or_named(qfres, title):
    save_with_chunks("in.wav", info(INAM=title))
    assert qfres.warnings("down", "in.wav") == ""
    assert body_of("in.down1.wav", b"INAM") == title + b"\0"
    assert "title (its code page is unknown)" in qfres.warnings("down", "in.wav", "-o", "out.ogg")


@pytest.mark.parametrize("suffix", ["wav", "aiff", "mp3", "m4a", "ogg"])
def test_huge_and_odd_tags_survive(qfres, suffix):
    text = {"comment": ["long " * 50_000], "date": ["Spring 1999"], "tracknumber": ["A1"]}
    save("in.flac", SOUND[:9000])
    tagged = flac.FLAC("in.flac")
    tagged.update(text | {"artist": [""]})
    tagged.save()
    assert qfres.warnings("down", "in.flac", "-o", f"middle.{suffix}") == ""
    qfres("up", f"middle.{suffix}", "-o", "out.flac")
    assert {name: mutagen.File("out.flac")[name] for name in text} == text


def test_a_cover_too_large_for_flac_is_named(qfres):
    save("in.mp3", SOUND[:9000])
    tag = id3.ID3()
    tag.add(id3.APIC(data=bytes(2**24)))
    tag.save("in.mp3")
    assert "cover art" in qfres.warnings("down", "in.mp3", "-o", "out.flac")


def test_damaged_tags_do_not_stop_the_audio(qfres):
    save("in.ogg")
    tagged = mutagen.File("in.ogg")
    tagged.update({"metadata_block_picture": "no picture", "title": "Tune"})
    tagged.save()
    assert "tags that are damaged" in qfres.warnings("down", "in.ogg")
    assert mutagen.File("in.down1.ogg")["title"] == ["Tune"]


def test_tags_that_cannot_be_written_do_not_stop_the_audio(qfres, monkeypatch):
    Path("in.mp3").write_bytes(save("in.mp3") + b"TAGTune".ljust(128, b"\0"))
    monkeypatch.setattr(id3.ID3, "save", lambda *_: int("a frame that mutagen refuses"))
    assert "tags that cannot be written" in qfres.warnings("down", "in.mp3", "--exact")
    assert soundfile.info("in.down1.mp3").frames == 24_000


def test_itunes_tags_are_carried_or_named(qfres):
    encode("in.m4a", "aac")
    kept = {
        "©nam": ["Tune"],
        "©ART": ["A", "B"],
        "trkn": [(3, 12)],
        "tmpo": [120],
        "covr": [b"\xff\xd8\xff"],
    }
    tagged = mp4.MP4("in.m4a")
    tagged.update(kept | {"----:com.apple.iTunes:iTunNORM": [b" 00000400"]})
    tagged.save()
    assert qfres.warnings("down", "in.m4a") == "not carried into the output: itunnorm"
    written = dict(mp4.MP4("in.down1.m4a"))
    del written["©too"]
    assert written == kept
    assert "MP4 tmpo" in qfres.warnings("down", "in.m4a", "-o", "out.flac")


def test_an_atom_without_a_name_is_carried_when_it_is_the_only_tag(qfres):
    encode("in.m4a", "aac")
    tagged = mp4.MP4("in.m4a")
    tagged.clear()
    tagged["tmpo"] = [120]
    tagged.save()
    qfres("down", "in.m4a")
    assert mp4.MP4("in.down1.m4a")["tmpo"] == [120]
