"""MP3 files as they are found: joined, padded, damaged and tagged at both ends."""

import struct
from pathlib import Path

import miniaudio
import numpy as np
import pytest
import soundfile
from mutagen import apev2, id3
from oracles import repeated
from sounds import SOUND, bare_mp3, chunk, encode, pitches, read, save, tones

from qfres_cli import media


def test_a_long_mp3_has_no_glitch_between_strips(qfres):
    save("in.mp3", np.tile(SOUND, (4, 1)))
    qfres("up", "in.mp3", "--exact", "-o", "out.npy")
    assert np.abs(np.load("out.npy") - repeated(soundfile.read("in.mp3")[0], 1)).max() < 1e-6


def test_a_variable_rate_mp3_without_a_xing_header_is_read_whole(qfres, random):
    save("in.mp3", np.r_[random.uniform(-0.5, 0.5, 20_000), np.zeros(200_000), SOUND[:, 0]])
    content = Path("in.mp3").read_bytes()
    sync_bits = content[:2]
    after_xing_frame = content.index(sync_bits, content.index(b"Xing"))
    Path("in.mp3").write_bytes(content[after_xing_frame:])
    assert len(soundfile.read("in.mp3")[0]) < 200_000
    assert qfres.report("down", "in.mp3", "-o", "out.wav")["input"]["shape"][0] >= 268_000
    assert soundfile.read("out.wav")[0][-20_000:-2000].std() == pytest.approx(0.35, abs=0.02)


def test_mp3_inside_wav_is_measured_by_decoding(qfres):
    save("in.mp3", bitrate_mode="CONSTANT", compression_level=0.5)
    mpeg_frames = Path("in.mp3").read_bytes()
    # An MPEGLAYER3WAVEFORMAT for stereo at 48 kHz and 160 kbit/s.
    coding = struct.pack("<HHIIHHHHIHHH", 0x55, 2, 48_000, 20_000, 1, 0, 12, 1, 2, 480, 1, 0)
    sample_chunk = b"data" + struct.pack("<I", len(mpeg_frames)) + mpeg_frames
    chunks = b"WAVE" + chunk(b"fmt ", coding) + sample_chunk
    Path("in.wav").write_bytes(b"RIFF" + struct.pack("<I", len(chunks)) + chunks)
    assert qfres.report("down", "in.wav")["input"]["shape"][0] == len(soundfile.read("in.wav")[0])


def dr_mp3_samples(content):
    """Decoded by dr_mp3, which is neither of the decoders of qfres."""
    decoded = miniaudio.mp3_read_f32(content)
    return np.array(decoded.samples).reshape(-1, decoded.nchannels).squeeze()


def test_without_a_xing_header_no_sample_is_cut(qfres):
    content = bare_mp3()
    samples, warnings = read(qfres, "bare.mp3")
    np.testing.assert_allclose(samples, dr_mp3_samples(content), atol=1e-4)
    assert warnings == ""


@pytest.mark.parametrize("gap", [bytes(300), bytes(100_000), b"\x01junk\xff\xfb\x90" * 50])
@pytest.mark.parametrize("tag", [b"", b"ID3\3\0\0\0\0\0\x10" + bytes(16)])
def test_the_first_frame_need_not_follow_the_tag(qfres, tag, gap):
    content = bare_mp3()
    Path("in.mp3").write_bytes(tag + gap + content)
    np.testing.assert_allclose(read(qfres, "in.mp3")[0], dr_mp3_samples(content), atol=1e-4)
    assert qfres.report("down", "in.mp3", "--exact")["output"]["path"] == "in.down1.mp3"


def test_mono_that_turns_to_stereo_goes_to_both_channels(qfres):
    mono = bare_mp3(SOUND[:, 0])
    stereo = bare_mp3()
    Path("in.mp3").write_bytes(mono + stereo)
    samples, warnings = read(qfres, "in.mp3")
    expected = np.r_[np.c_[dr_mp3_samples(mono), dr_mp3_samples(mono)], dr_mp3_samples(stereo)]
    np.testing.assert_allclose(samples, expected, atol=1e-4)
    assert "number of channels changes" in warnings


def test_a_change_of_rate_keeps_pitch_and_duration(qfres):
    first = bare_mp3(tones([400], 44_100), 44_100)
    second = bare_mp3(tones([1000], 22_050), 22_050)
    Path("in.mp3").write_bytes(first + second)
    samples, warnings = read(qfres, "in.mp3")
    assert len(samples) == pytest.approx(
        len(dr_mp3_samples(first)) + 2 * len(dr_mp3_samples(second)), abs=2
    )
    assert pitches(samples[-20_000:], 44_100) == pytest.approx([1000], abs=3)
    assert "22050 Hz" in warnings
    assert media.InputFile(Path("in.mp3")).dimensions.sample_rate == 44_100


def test_joined_files_are_read_whole_without_their_tags(qfres, random):
    save("in.mp3")
    tag = id3.ID3()
    tag.add(id3.APIC(data=random.bytes(20_000) + bare_mp3()))  # this only looks like sound
    tag.save("in.mp3", v1=2)
    Path("in.mp3").write_bytes(2 * Path("in.mp3").read_bytes())
    samples, warnings = read(qfres, "in.mp3")
    assert len(samples) == 96_000
    assert warnings == ""


def test_a_tag_or_padding_within_a_stream_leaves_no_trace(qfres):
    content = bare_mp3()
    middle = content.index(content[:3], len(content) // 2)
    for gap in (bytes(500), b"ID3\3\0\0\0\0\0\x10" + bytes(16)):
        Path("in.mp3").write_bytes(content[:middle] + gap + content[middle:])
        samples, warnings = read(qfres, "in.mp3")
        np.testing.assert_allclose(samples, dr_mp3_samples(content), atol=1e-4)
        assert warnings == ""


@pytest.mark.parametrize("size", [10, 5000])
def test_junk_between_frames_is_left_out_with_a_warning(qfres, random, size):
    content = bare_mp3()
    Path("in.mp3").write_bytes(content + b"?" + random.bytes(size - 1) + content)
    samples, warnings = read(qfres, "in.mp3")
    assert len(samples) == 2 * len(dr_mp3_samples(content))
    assert f"{size:,} bytes between its frames" in warnings


def save_mp3_with_trailers():
    """Write "bare.mp3" with APE, Lyrics3 and ID3v1 at its end. Returns it without them."""
    content = bare_mp3()
    ape = apev2.APEv2()
    ape["Artist"] = "Ann"
    ape["Cover Art (Front)"] = b"front.jpg\0" + content[:3000]  # this only looks like sound
    ape["MP3GAIN_MINMAX"] = "100,200"
    ape.save("bare.mp3")
    lyrics = b"LYRICSBEGININD0000210"
    with open("bare.mp3", "ab") as file:
        file.write(lyrics + b"%06dLYRICS200" % len(lyrics) + b"TAGTune".ljust(128, b"\0"))
    return content


def test_tags_at_the_end_are_not_sound(qfres):
    content = save_mp3_with_trailers()
    np.testing.assert_allclose(read(qfres, "bare.mp3")[0], dr_mp3_samples(content), atol=1e-4)


def test_tags_at_the_end_are_carried_or_named(qfres):
    content = save_mp3_with_trailers()
    warnings = qfres.warnings("down", "bare.mp3", "--exact")
    assert warnings == "not carried into the output: mp3gain_minmax, the Lyrics3 tag"
    tag = id3.ID3("bare.down1.mp3")
    assert (tag["TIT2"], tag["TPE1"], tag["APIC:"].data) == ("Tune", "Ann", content[:3000])


def test_the_decoders_print_nothing(qfres, random):
    content = bytearray(save("in.mp3"))
    content[3000:3300] = random.bytes(300)
    Path("in.mp3").write_bytes(content[:-1000])
    Path("cut.aac").write_bytes(encode("cut.aac", "aac")[:-100])
    process = qfres.process("up", "in.mp3", "cut.aac", "--exact")
    lines = process.communicate()[1].splitlines()
    assert process.returncode == 0
    assert {line.split(":")[0] for line in lines[:-1]} == {"warning"}
