"""What counts samples is scaled, and what describes the old stream is dropped and named."""

import struct
from fractions import Fraction
from pathlib import Path

import mutagen
import numpy as np
import pytest
import soundfile
from mutagen import flac, id3
from sounds import body_of, chunk, edit, save, save_with_chunks

from qfres_cli import media
from qfres_cli.core.geometry import Geometry


def test_loop_comments_are_scaled(qfres):
    save("in.ogg")
    tagged = mutagen.File("in.ogg")
    tagged.update({"LOOPSTART": "11024", "LOOPLENGTH": "8000", "Loop_End": "19024"})
    tagged.update(
        {"TIME_REFERENCE": "172800000", "LOOP_START": "0:01.5", "LOOP": "1", "BPM": "120"}
    )
    tagged.save()
    assert "not carried" not in qfres.warnings("down", "in.ogg")
    expected = {"loopstart": "5512", "looplength": "4000", "loop_end": "9512", "loop": "1"}
    expected |= {"time_reference": "86400000", "loop_start": "0:01.5", "bpm": "120"}
    assert {name: mutagen.File("in.down1.ogg")[name][0] for name in expected} == expected
    assert b"LOOPSTART=5512" in Path("in.down1.ogg").read_bytes()


def test_id3_frames_are_made_true_or_named(qfres):
    save("in.mp3")
    tag = id3.ID3()
    tag.add(id3.COMM(desc="iTunSMPB", text=" 00000000 00000210"))
    tag.add(id3.TXXX(desc="replaygain_track_gain", text="-3 dB"))
    tag.add(id3.MLLT(frames=1, bytes=2, milliseconds=3, bits_for_bytes=4, bits_for_milliseconds=4))
    tag.add(id3.PRIV(owner="PeakValue", data=b"1"))
    tag.add(id3.TLEN(text="1045"))
    tag.add(id3.TXXX(desc="LOOPSTART", text="100"))
    tag.add(id3.CHAP(element_id="a", start_time=5, end_time=900, start_offset=7, end_offset=8))
    tag.save("in.mp3")
    assert qfres.report("down", "in.mp3")["warnings"][0].endswith(
        "ID3 MLLT, ID3 PRIV, itunsmpb, replaygain_track_gain"
    )
    written = id3.ID3("in.down1.mp3")
    assert set(written) == {"TLEN", "TXXX:LOOPSTART", "CHAP:a"}
    assert (written["TLEN"], written["TXXX:LOOPSTART"]) == ("1000", "50")
    assert (written["CHAP:a"].end_time, written["CHAP:a"].end_offset) == (900, 2**32 - 1)


def test_flac_blocks_that_index_the_old_stream_are_named(qfres):
    save("in.flac")
    tagged = flac.FLAC("in.flac")
    lead_out = struct.pack(">QB27x", 48_000, 255)
    tagged.metadata_blocks += [
        flac.SeekTable(bytes(18)),
        flac.CueSheet(bytes(395) + b"\1" + lead_out),
    ]
    tagged.save()
    assert qfres.warnings("down", "in.flac").endswith("the cue sheet, the seek table")
    written = flac.FLAC("in.down1.flac")
    assert (written.cuesheet, written.seektable) == (None, None)


HALF = Fraction(1, 2)
DOUBLE = Fraction(2)
TO_44100 = Fraction(147, 160)


def rescale_wav_with_positions(ratio):
    """Write "out.wav" from a WAV with a loop, a cue, a region and a time. Returns its rate."""
    sampler_header = struct.pack("<9I", 0, 0, 20_833, 60, 0, 0, 0, 1, 0)  # note 60, one loop
    loop = struct.pack("<6I", 1, 0, 1600, 6399, 0, 0)
    cue_points = struct.pack("<3I4s3I", 1, 1, 3200, b"data", 0, 0, 3200)
    label = chunk(b"labl", b"\1\0\0\0Hi\0")
    region = chunk(b"ltxt", struct.pack("<II12x", 1, 480))
    loudness = [-2300] * 5
    time_and_loudness = struct.pack("<QH64x5h180x", 48_000 * 86_000, 2, *loudness)
    save_with_chunks(
        "in.wav",
        chunk(b"smpl", sampler_header + loop),
        chunk(b"cue ", cue_points),
        chunk(b"LIST", b"adtl" + label + region),
        chunk(b"bext", b"Dawn".ljust(338, b"\0") + time_and_loudness),
    )

    wav = media.formats.by_suffix(Path("out.wav"))
    transfer = media.InputFile(Path("in.wav")).open_transfer(wav, lambda _: Geometry((ratio,)))
    with transfer.writing(Path("out.wav")) as store:
        store(0, np.zeros(transfer.shape))

    rate = soundfile.info("out.wav").samplerate
    assert rate == 48_000 * ratio
    assert transfer.source.warnings == []
    return rate


@pytest.mark.parametrize(
    ("ratio", "first", "last"), [(HALF, 800, 3199), (DOUBLE, 3200, 12_799), (TO_44100, 1470, 5879)]
)
def test_sampler_loops_are_moved(ratio, first, last):
    rate = rescale_wav_with_positions(ratio)
    fields = struct.unpack("<15I", body_of("out.wav", b"smpl"))
    assert fields[2:4] == (round(1e9 / rate), 60)  # the nanoseconds of an audio frame, and the note
    assert fields[11:13] == (first, last)


@pytest.mark.parametrize(
    ("ratio", "cue", "region"), [(HALF, 1600, 240), (DOUBLE, 6400, 960), (TO_44100, 2940, 441)]
)
def test_cue_points_are_moved_with_their_labels(ratio, cue, region):
    rescale_wav_with_positions(ratio)
    assert struct.unpack("<3I4s3I", body_of("out.wav", b"cue ")) == (1, 1, cue, b"data", 0, 0, cue)
    assert body_of("out.wav", b"labl") == b"\1\0\0\0Hi\0"
    assert struct.unpack("<II12x", body_of("out.wav", b"ltxt")) == (1, region)


@pytest.mark.parametrize("ratio", [HALF, DOUBLE, TO_44100])
def test_the_broadcast_extension_is_made_true(ratio):
    rate = rescale_wav_with_positions(ratio)
    written = struct.unpack_from("<4s334xQH64x5h", body_of("out.wav", b"bext"))
    not_measured = [0x7FFF] * 5
    assert written == (b"Dawn", rate * 86_000, 2, *not_measured)


def test_the_time_of_day_follows_the_rounded_rate(qfres):
    noon = 12 * 3600
    save_with_chunks("in.wav", chunk(b"bext", struct.pack("<338xQ256x", 11_025 * noon)))
    edit("in.wav", 24, struct.pack("<II", 11_025, 4 * 11_025))
    assert "rounded to 5513 Hz" in qfres.warnings("down", "in.wav", "--exact")
    assert struct.unpack_from("<338xQ", body_of("in.down1.wav", b"bext")) == (5513 * noon,)


def test_ordinary_tags_are_carried_and_unknown_numbers_are_named(qfres):
    ordinary = "title albumartistsort originaldate tracktotal isrc catalognumber barcode bpm"
    ordinary += " musicbrainz_releasetrackid acoustid_id discogs_release_id initialkey rating"
    ordinary += " lyrics-deu encoded-by encoder gps_latitude chapter001 chapter001name take tit3"
    carried = dict.fromkeys(ordinary.split(), "12") | {"weather": "light rain"}
    stale = dict.fromkeys(["album dynamic range", "onset_frame", "replaygain_track_peak"], "12")
    stale |= {"bitrate_mode": "VBR", "tsiz": "9000"}
    save("in.flac")
    tagged = flac.FLAC("in.flac")
    tagged.update(carried | stale)
    tagged.save()
    warning = qfres.warnings("down", "in.flac", "--exact")
    assert warning == f"not carried into the output: {', '.join(sorted(stale))}"
    assert {name: text for name, (text,) in flac.FLAC("in.down1.flac").items()} == carried
    assert [name for name, _ in flac.FLAC("in.down1.flac").tags] == sorted(carried)  # in every run


def test_chunks_that_cannot_be_carried_are_named(qfres):
    cue = chunk(b"cue ", struct.pack("<3I4s3I", 1, 1, 32, b"data", 0, 0, 32))
    save_with_chunks(
        "in.wav", cue, chunk(b"smpl", b"short"), chunk(b"iXML", b"<a/>"), chunk(b"abcd", b"?")
    )
    assert qfres.warnings("down", "in.wav").endswith(": iXML, sampler loops, the abcd chunk")
    assert "cue points" in qfres.warnings("down", "in.wav", "-o", "out.flac")


def test_aiff_markers_are_moved(qfres):
    markers = ">HHI4sHI2s"
    body = struct.pack(markers, 2, 1, 1000, b"\2in\0", 2, 5000, b"\1o")
    save_with_chunks("in.aiff", chunk(b"MARK", body, ">"), chunk(b"INST", bytes(range(20)), ">"))
    assert qfres.warnings("down", "in.aiff") == ""
    written = struct.unpack(markers, body_of("in.down1.aiff", b"MARK", ">"))
    assert written == (2, 1, 500, b"\2in\0", 2, 2500, b"\1o")
    assert body_of("in.down1.aiff", b"INST", ">") == bytes(range(20))
