"""What libsndfile would lose, each on a small file made here."""

import struct
from pathlib import Path

import mutagen
import numpy as np
import pytest
import scipy.io.wavfile
import soundfile
from mutagen import flac, id3
from oracles import block_mean, repeated, rmse

TIME = np.arange(48_000) / 48_000
SOUND = 0.5 * np.sin(2 * np.pi * np.outer(TIME, [220, 330]))
CODECS = {"opus": {"format": "OGG", "subtype": "OPUS"}}


def save(name, samples=SOUND, rate=48_000, **options):
    soundfile.write(name, samples, rate, **CODECS.get(name.rpartition(".")[2], {}) | options)


def edit(name, place, content):
    whole = bytearray(Path(name).read_bytes())
    whole[place : place + len(content)] = content
    Path(name).write_bytes(whole)


@pytest.mark.parametrize(
    ("name", "container", "subtype", "step"),
    [
        ("in.wav", "WAV", "PCM_U8", 2**-7),
        ("in.wav", "WAV", "PCM_16", 2**-15),
        ("in.wav", "WAVEX", "PCM_24", 2**-23),
        ("in.wav", "RF64", "PCM_32", 2**-31),
        ("in.wav", "WAV", "FLOAT", 2**-24),
        ("in.wav", "WAV", "DOUBLE", 1e-14),
        ("in.wav", "WAV", "ULAW", 2**-4),
        ("in.flac", "FLAC", "PCM_24", 2**-23),
        ("in.aif", "AIFF", "PCM_16", 2**-15),
        ("in.aiff", "AIFF", "PCM_S8", 2**-7),
    ],
)
def test_subtypes_are_kept_and_rounded_to_nearest(qfres, random, name, container, subtype, step):
    save(name, random.uniform(-0.9, 0.9, (1001, 3)), format=container, subtype=subtype)
    output = qfres.report("down", name, "--discard", 2, "--exact")["output"]["path"]
    found = soundfile.info(output)
    assert (found.format, found.subtype, found.samplerate) == (container, subtype, 12_000)
    errors = soundfile.read(output)[0] - block_mean(soundfile.read(name)[0], 2)
    assert np.abs(errors).max() <= step / 2 + 1e-15


@pytest.mark.parametrize("name", ["in.ogg", "in.oga", "in.opus", "in.mp3"])
def test_lossy_formats_go_through_themselves(qfres, name):
    save(name, **({"format": "OGG"} if name == "in.oga" else {}))
    output = qfres.report("down", name, "--exact")["output"]
    assert (output["path"], output["lossy"]) == (name.replace(".", ".down1."), True)
    assert soundfile.info(output["path"]).subtype == soundfile.info(name).subtype
    assert rmse(soundfile.read(output["path"])[0], block_mean(soundfile.read(name)[0], 1)) < 0.02


@pytest.mark.parametrize("frames", [1, 2, 3, 131_073, 300_001])
def test_any_length_is_streamed_whole(qfres, random, frames):
    samples = random.integers(-(2**15), 2**15, (frames, 2), dtype=np.int16)
    scipy.io.wavfile.write("in.wav", 8000, samples)
    qfres("up", "in.wav", "--exact")
    rate, found = scipy.io.wavfile.read("in.up1.wav")
    assert rate == 16_000
    np.testing.assert_array_equal(found, repeated(samples, 1))
    qfres("down", "in.wav", "--exact")
    assert np.abs(scipy.io.wavfile.read("in.down1.wav")[1] - block_mean(samples, 1)).max() <= 0.5


@pytest.mark.parametrize("frames", [300, 23_200, 23_700, 23_900, 24_000, 24_050, 24_500])
def test_opus_keeps_its_length_and_ends_without_a_click(qfres, frames):
    sound = (
        SOUND[:frames]
        * np.minimum(1, np.minimum(np.arange(frames), np.arange(frames)[::-1]) / 60)[:, None]
    )
    save("in.wav", sound, 24_000)
    qfres("up", "in.wav", "--exact", "-o", "out.opus")
    assert np.abs(soundfile.read("out.opus")[0] - repeated(sound, 1)).max() < 0.1
    assert "cut short" not in qfres.warnings("down", "out.opus")


def test_a_long_mp3_has_no_glitch_between_blocks(qfres):
    save("in.mp3", np.tile(SOUND, (4, 1)))
    qfres("up", "in.mp3", "--exact", "-o", "out.npy")
    assert np.abs(np.load("out.npy") - repeated(soundfile.read("in.mp3")[0], 1)).max() < 1e-6


def test_vorbis_does_not_crash_on_a_high_rate_or_a_long_block(qfres):
    save("in.ogg", SOUND[:70_000, 0], 44_100)
    assert qfres.report("up", "in.ogg", "--pad", 3, "--exact")["output"]["path"] == "in.up3.wav"
    assert "352800 Hz" in qfres.refusal("up", "in.ogg", "--pad", 3, "-o", "out.ogg")
    save("long.wav", np.tile(SOUND[:, 0], 23), 8000)
    process = qfres.process(
        "up", "long.wav", "--patch", "full", "--method", "haar", "--exact", "-o", "out.ogg"
    )
    assert (process.communicate()[1], process.returncode) == ("", 0)
    assert soundfile.info("out.ogg").frames == 2 * 23 * 48_000


@pytest.mark.parametrize(
    ("name", "rate", "pad"),
    [("in.mp3", 48_000, 1), ("in.opus", 16_000, 1), ("in.flac", 96_000, 3), ("in.flac", 44_101, 1)],
)
def test_a_rate_that_the_codec_cannot_hold(qfres, name, rate, pad):
    save(name, SOUND[:4000], rate)
    assert "the output is WAV because" in qfres.warnings("up", name, "--pad", pad)
    assert soundfile.info(f"in.up{pad}.wav").samplerate == rate << pad
    (earlier := Path(name).with_stem("out")).write_bytes(b"earlier")
    assert "write .wav" in qfres.refusal("up", name, "--pad", pad, "-o", earlier)
    assert earlier.read_bytes() == b"earlier"


def test_a_fractional_rate_is_rounded_with_a_warning(qfres):
    save("in.wav", SOUND[:100], 11_025)
    assert "5512.5 Hz is rounded to 5513" in qfres.warnings("down", "in.wav")
    assert "smaller --discard" in qfres.refusal("down", "in.wav", "--discard", 14)
    assert "smaller --pad" in qfres.refusal("up", "in.wav", "--pad", 20)


@pytest.mark.parametrize("subtype", ["PCM_16", "ULAW", "ALAW", "IMA_ADPCM", "MS_ADPCM"])
def test_overshoot_is_clipped_and_counted_and_never_wraps(qfres, subtype):
    square = np.where(np.arange(4000) % 400 < 200, 0.98, -0.98)
    save("in.wav", square, 8000, subtype=subtype)
    assert qfres.report("up", "in.wav", "--method", "fourier", "--exact")["output"]["clipped"] > 0
    inside = (np.arange(8000) % 400 > 40) & (np.arange(8000) % 400 < 396)
    assert np.all((soundfile.read("in.up1.wav")[0][:8000] * repeated(square, 1))[inside] > 0)


def test_floats_beyond_full_scale_stay_and_nan_is_refused(qfres):
    save("in.wav", np.full(8, 1.5), subtype="FLOAT")
    qfres("down", "in.wav")
    assert soundfile.read("in.down1.wav")[0].tolist() == [1.5] * 4
    assert "the output is PCM_24" in qfres.warnings("down", "in.wav", "-o", "out.flac")
    save("nan.wav", np.r_[np.zeros(600_000), np.nan], subtype="FLOAT")
    assert "NaN" in qfres.refusal("down", "nan.wav")


def test_m4a_and_empty_audio_are_refused(qfres):
    Path("in.m4a").write_bytes(b"\0\0\0\x1cftypM4A \0\0\0\0M4A isomiso2")
    assert "ffmpeg -i" in qfres.refusal("down", "in.m4a")
    save("in.wav", np.zeros(0))
    assert "no audio samples" in qfres.refusal("down", "in.wav")


@pytest.mark.parametrize("name", ["in.wav", "in.aiff", "in.ogg", "in.opus", "in.mp3", "in.flac"])
def test_a_file_that_is_cut_short_says_so(qfres, random, name):
    save(name, random.uniform(-0.5, 0.5, 200_000))
    assert "cut short" not in qfres.warnings("up", name, "--exact", "-o", "out.npy")
    Path(name).write_bytes(Path(name).read_bytes()[:-9000])
    if name == "in.flac":
        assert "cut short" in qfres.refusal("down", name)
    else:
        assert "audio is missing" in qfres.warnings("up", name, "--exact", "-o", "out.npy")


@pytest.mark.parametrize(("claimed", "warnings"), [(0, 1), (0xFFFFFFFF, 0), (0x7FFFF000, 0)])
def test_an_unfinished_or_piped_wav_is_read_whole(qfres, claimed, warnings):
    save("in.wav")
    edit("in.wav", 4, struct.pack("<I", min(claimed + 36, 0xFFFFFFFF)))
    edit("in.wav", 40, struct.pack("<I", claimed))
    assert len(qfres.report("down", "in.wav", "--exact")["warnings"]) == warnings
    assert rmse(soundfile.read("in.down1.wav")[0], block_mean(SOUND, 1)) < 1e-4


def test_a_variable_rate_mp3_without_a_xing_header_is_read_whole(qfres, random):
    save("in.mp3", np.r_[random.uniform(-0.5, 0.5, 20_000), np.zeros(200_000), SOUND[:, 0]])
    content = Path("in.mp3").read_bytes()
    Path("in.mp3").write_bytes(content[content.index(content[:2], content.index(b"Xing")) :])
    assert len(soundfile.read("in.mp3")[0]) < 200_000
    assert qfres.report("down", "in.mp3", "-o", "out.wav")["input"]["shape"][0] >= 268_000
    assert soundfile.read("out.wav")[0][-20_000:-2000].std() == pytest.approx(0.35, abs=0.02)


def test_mp3_inside_wav_is_measured_by_decoding(qfres):
    save("in.mp3", bitrate_mode="CONSTANT", compression_level=0.5)
    frames = Path("in.mp3").read_bytes()
    coding = struct.pack("<HHIIHHHHIHHH", 0x55, 2, 48_000, 20_000, 1, 0, 12, 1, 2, 480, 1, 0)
    chunks = b"WAVEfmt \x1e\0\0\0" + coding + b"data" + struct.pack("<I", len(frames)) + frames
    Path("in.wav").write_bytes(b"RIFF" + struct.pack("<I", len(chunks)) + chunks)
    assert qfres.report("down", "in.wav")["input"]["shape"][0] == len(soundfile.read("in.wav")[0])


def test_joined_files(qfres):
    for name in ("in.mp3", "in.ogg"):
        save(name)
        Path(name).write_bytes(2 * Path(name).read_bytes())
    assert qfres.report("down", "in.mp3")["input"]["shape"][0] >= 96_000
    assert "first of 2 chained streams" in qfres.warnings("down", "in.ogg")


def test_a_piped_flac_is_read_whole(qfres):
    save("in.flac")
    edit("in.flac", 22, bytes(4))  # its length is not known
    assert soundfile.info("in.flac").frames == 2**63 - 1
    assert qfres.report("down", "in.flac", "--exact")["warnings"] == []
    assert rmse(soundfile.read("in.down1.flac")[0], block_mean(SOUND, 1)) < 1e-4


def test_the_speaker_layout_is_kept_or_the_user_is_told(qfres):
    save("in.wav", np.zeros((800, 4)), format="WAVEX")
    edit("in.wav", 40, mask := struct.pack("<I", 0x107))  # left, right, centre and back
    assert qfres.warnings("down", "in.wav", "-o", "out.flac") == ""
    for name in ("in.wav", "out.flac"):
        qfres("down", name, "-o", "out.wav")
        assert Path("out.wav").read_bytes()[40:44] == mask
    assert "speaker layout" in qfres.warnings("down", "in.wav", "-o", "out.ogg")


def test_ogg_orders_surround_channels_its_own_way(qfres):
    levels = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])  # left, right, centre, LFE, then the rears
    save("in.wav", np.outer(np.sin(2 * np.pi * 60 * TIME), levels), format="WAVEX")
    qfres("down", "in.wav", "-o", "out.ogg")
    qfres("up", "out.ogg", "-o", "back.wav")
    for name, order in (("out.ogg", [0, 2, 1, 4, 5, 3]), ("back.wav", range(6))):
        assert soundfile.read(name)[0].std(axis=0) * 2**0.5 == pytest.approx(
            levels[order], abs=0.03
        )


def test_lossy_and_float_outputs_repeat_sample_for_sample(qfres):
    save("in.wav", subtype="FLOAT")
    for suffix in ("wav", "ogg", "opus"):
        for name in ("one", "two"):
            qfres("down", "in.wav", "--seed", 0, "-o", f"{name}.{suffix}")
        np.testing.assert_array_equal(*(soundfile.read(f"{n}.{suffix}")[0] for n in ("one", "two")))


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "ogg", "opus", "mp3"])
def test_tags_and_cover_art_survive_any_format(qfres, suffix):
    text = {"title": ["Ærø 海"], "album": ["Tides"], "albumartist": ["A", "B"], "mood": ["calm"]}
    save("in.flac", SOUND[:9000])
    tagged, cover = flac.FLAC("in.flac"), flac.Picture()
    cover.data, cover.mime = b"picture", "image/png"
    tagged.update(text)
    tagged.add_picture(cover)
    tagged.save()
    assert qfres.warnings("down", "in.flac", "-o", f"middle.{suffix}") == ""
    assert soundfile.SoundFile(f"middle.{suffix}").title == "Ærø 海"
    qfres("up", f"middle.{suffix}", "-o", "out.flac")
    found = mutagen.File("out.flac")
    assert {name: found[name] for name in text} == text
    assert [picture.data for picture in found.pictures] == [b"picture"]


def test_id3_frames_are_copied_and_lost_chunks_named(qfres):
    save("in.mp3")
    tags = id3.ID3()
    tags.add(id3.POPM(email="x", rating=200))
    tags.save("in.mp3")
    qfres("down", "in.mp3")
    assert id3.ID3("in.down1.mp3")["POPM:x"].rating == 200
    save("in.wav")
    Path("in.wav").write_bytes(Path("in.wav").read_bytes() + b"cue \4\0\0\0\0\0\0\0")
    assert "cue points" in qfres.warnings("down", "in.wav")


@pytest.mark.parametrize(
    ("hertz", "method", "warned"),
    [
        (15_000, "qft", True),
        (15_000, "haar", True),
        (15_000, "fourier", False),
        (10_000, "qft", False),
    ],
)
def test_aliasing_is_pointed_out(qfres, hertz, method, warned):
    save("in.wav", SOUND[:, 0] + 0.05 * np.sin(2 * np.pi * hertz * TIME))
    message = qfres("down", "in.wav", "--method", method).stderr
    # A tenth of the amplitude is -20 dB, and the block mean passes cos(pi 15 / 48), or -5 dB.
    assert ("at -25 dB; --method fourier" in message) == warned == bool(message)
