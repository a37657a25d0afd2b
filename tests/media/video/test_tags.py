"""Tags that stay true are carried, and one warning names all else."""

import errno
from pathlib import Path

import av
import mutagen.mp4
import pytest
from films import noise, packets, rgb, save, stream

from qfres_cli.media.video import quicktime

PHONE = {
    "com.apple.quicktime.location.ISO6709": "+45.1800+009.1500/",
    "com.apple.quicktime.model": "Phone",
    "com.apple.quicktime.creationdate": "2021-06-01T12:00:00+0200",
    "com.android.version": "13",
}
AS_KEYS = {"movflags": "use_metadata_tags"}
TEXT_ITEMS = "©nam ©ART aART ©wrt ©alb ©day ©cmt ©gen cprt ©grp ©lyr desc ldes tvsh tven tvnn keyw"
ITEMS = {name: [f"Café {name}"] for name in TEXT_ITEMS.split()} | {
    "tves": [4],
    "tvsn": [2],
    "stik": [10],
    "hdvd": [1],
    "pgap": True,
    "cpil": True,
    "trkn": [(3, 12)],
    "disk": [(1, 2)],
}
QUICKTIME_OUTPUTS = ["out.mp4", "out.m4v", "out.mov"]


def losses(qfres, *words):
    return [text for text in qfres.report(*words)["warnings"] if "not carried" in text]


@pytest.mark.parametrize("output", ["out.mov", "out.mp4", "out.mkv", "out.webm"])
def test_a_phones_place_model_and_date_are_kept(qfres, output):
    assert losses(qfres, "down", save("in.mov", tags=PHONE, muxing=AS_KEYS), "-o", output) == []
    kept = {key.lower(): text for key, text in stream(output).tags.items()}
    assert {key: kept.get(key.lower()) for key in PHONE} == PHONE


def save_with_items(path, items):
    file = mutagen.mp4.MP4(save(path))
    file.update(items)
    file.save()
    return path


def items_of(path):
    return {name: value for name, value in mutagen.mp4.MP4(path).tags.items() if name != "©too"}


@pytest.mark.parametrize("output", QUICKTIME_OUTPUTS)
def test_itunes_items_stay_itunes_items(qfres, output):
    assert losses(qfres, "down", save_with_items("in.mp4", ITEMS), "-o", output) == []
    assert items_of(output) == ITEMS


@pytest.mark.parametrize("output", QUICKTIME_OUTPUTS)
def test_an_item_that_ffmpeg_cannot_write_displaces_no_other(qfres, output):
    qfres("down", save_with_items("in.mp4", ITEMS | {"rtng": [2]}), "-o", output)
    assert items_of(output) == ITEMS


@pytest.mark.parametrize("output", QUICKTIME_OUTPUTS)
def test_itunes_items_and_a_phones_keys_are_kept_side_by_side(qfres, output):
    tags = PHONE | {"title": "Pilot", "season_number": "2", "location": "+45.1800+009.1500/"}
    qfres("down", save("in.mov", tags=tags, muxing=AS_KEYS), "-o", "first.mp4")
    qfres("down", "first.mp4", "-o", output)  # an input that has both
    assert items_of(output) == {"©nam": ["Pilot"], "tvsn": [2]}
    assert tags.items() <= stream(output).tags.items()


@pytest.mark.parametrize("title", ["Pilot", "Pilot;Two"])
def test_a_title_that_a_mov_file_holds_twice_is_read_once(qfres, title):
    qfres("down", save_with_items("in.mp4", {"©nam": [title]}), "-o", "first.mov")
    qfres("down", "first.mov", "-o", "out.mp4")
    assert items_of("out.mp4") == {"©nam": [title]}


def test_an_mp4_title_in_ffmpegs_doubled_form_is_read_once(qfres):
    qfres("down", save("in.mp4", tags={"title": "Pilot;Pilot"}), "-o", "out.mkv")
    assert stream("out.mkv").tags["title"] == "Pilot"


def test_a_matroska_title_that_repeats_itself_stays_whole(qfres):
    qfres("down", save("in.mkv", tags={"title": "Pilot;Pilot"}), "-o", "out.mkv")
    assert stream("out.mkv").tags["title"] == "Pilot;Pilot"


@pytest.mark.parametrize("output", ["out.mp4", "out.mov"])
def test_adding_items_leaves_the_pictures_and_sound_alone(qfres, monkeypatch, output):
    """The file is compared with itself, as x264 does not repeat its bytes on tiny frames."""
    add_items = quicktime.add_itunes_items

    def keeping_a_copy(path, *arguments):
        Path(f"before-{output}").write_bytes(path.read_bytes())
        add_items(path, *arguments)

    monkeypatch.setattr(quicktime, "add_itunes_items", keeping_a_copy)
    save("tagged.mov", sound="aac", tags=PHONE | {"title": "Pilot"}, muxing=AS_KEYS)
    qfres("down", "tagged.mov", "-o", output, "--exact")
    assert Path(output).read_bytes() != Path(f"before-{output}").read_bytes()
    assert (rgb(output) == rgb(f"before-{output}")).all()
    assert packets(output, "audio") == packets("tagged.mov", "audio")


def test_a_disk_that_fills_while_items_are_added_is_named(qfres, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(mutagen.mp4, "insert_bytes", fail)
    assert "No space left" in qfres.refusal("down", save("in.mov"), "-o", "out.mov")
    assert not Path("out.mov").exists()


def test_common_tags_stay_where_most_players_look(qfres):
    qfres("down", save("in.mp4"), "-o", "out.mp4")
    assert b"\xa9nam" in Path("out.mp4").read_bytes()


@pytest.mark.parametrize("output", ["out.mov", "out.mp4", "out.mkv"])
def test_a_timecode_is_kept(qfres, output):
    save("in.mov", tags={"timecode": "01:00:00:20"})
    assert losses(qfres, "down", "in.mov", "-o", output) == []
    assert "01:00:00:20" in stream(output).tags.values()


@pytest.mark.parametrize("output", ["out.mov", "out.mp4", "out.mkv"])
def test_a_timecode_is_lost_and_named_when_time_is_resampled(qfres, output):
    save("in.mov", tags={"timecode": "01:00:00:20"})
    (warning,) = losses(qfres, "down", "in.mov", "-o", output, "--discard", "1,0,0")
    assert warning == "not carried into the output: timecode"
    assert "01:00:00:20" not in stream(output).tags.values()


def test_one_warning_names_all_that_is_lost(qfres):
    tags = {"title": "Holiday", "CROP_LEFT": "8"}
    frames = noise(2, 16, 24).repeat(4).reshape(2, 24, 24, 4)
    save("in.mkv", frames, codec="ffv1", given="bgra", tags=tags, track_tags={"COMMENT": "Wide"})
    (warning,) = losses(qfres, "down", "in.mkv", "-o", "out.mp4")
    assert warning.endswith(": any transparency, COMMENT, CROP_LEFT")
    (warning,) = losses(qfres, "down", "in.mkv", "-o", "out.mkv")
    assert warning.endswith(": any transparency, CROP_LEFT")
    kept = stream("out.mkv").tags
    assert (kept["title"], kept["COMMENT"]) == ("Holiday", "Wide")
    assert "CROP_LEFT" not in kept


@pytest.mark.parametrize("output", ["out.mov", "out.mp4", "out.mkv"])
def test_tags_that_make_no_sense_do_not_stop_a_run(qfres, output):
    tags = {"TIMECODE": "soon", "location": "here", "creation_time": "then", "track": "last"}
    save("part.mkv", tags=tags)
    with av.open("part.mkv") as part, av.open("in.mkv", "w") as container:
        copy = container.add_stream_from_template(part.streams[0])
        container.metadata.update(tags)
        chapter = {"id": 1, "start": 0, "end": 100, "time_base": part.streams[0].time_base}
        container.set_chapters([chapter | {"metadata": {"title": "Caf#"}}])
        for packet in part.demux():
            if packet.size:
                packet.stream = copy
                container.mux(packet)
    Path("in.mkv").write_bytes(Path("in.mkv").read_bytes().replace(b"Caf#", b"Caf\xe9"))
    qfres("down", "in.mkv", "-o", output)
    with av.open(output) as container:
        assert container.chapters()[0]["metadata"]["title"] == "Caf\N{REPLACEMENT CHARACTER}"
