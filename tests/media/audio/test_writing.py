"""Each format is written with the nearest coding that it holds."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from oracles import block_mean, repeated, rmse
from sounds import SOUND, edit, pitches, save, tones

from qfres_cli.errors import InputError, naming_keywords
from qfres_cli.media.audio.codecs.coding import Coding
from qfres_cli.media.audio.tags.model import Tags
from qfres_cli.media.audio.writing import AudioWriter
from qfres_cli.media.formats.audio import AIFF


@pytest.mark.parametrize(
    ("name", "container", "subtype", "level_size"),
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
        ("in.caf", "CAF", "PCM_24", 2**-23),
        ("in.au", "AU", "ULAW", 2**-4),
        ("in.w64", "W64", "FLOAT", 2**-24),
        ("in.sph", "NIST", "PCM_16", 2**-15),
    ],
)
def test_subtypes_are_kept_and_rounded_to_nearest(
    qfres, random, name, container, subtype, level_size
):
    save(name, random.uniform(-0.9, 0.9, (1001, 3)), format=container, subtype=subtype)
    output = qfres.report("down", name, "--discard", 2, "--exact")["output"]["path"]
    written = soundfile.info(output)
    assert (written.format, written.subtype, written.samplerate) == (container, subtype, 12_000)
    errors = soundfile.read(output)[0] - block_mean(soundfile.read(name)[0], 2)
    assert np.abs(errors).max() <= level_size / 2 + 1e-15


@pytest.mark.parametrize("name", ["in.ogg", "in.oga", "in.opus", "in.mp3"])
def test_lossy_formats_go_through_themselves(qfres, name):
    save(name, **({"format": "OGG"} if name == "in.oga" else {}))
    output = qfres.report("down", name, "--exact")["output"]
    assert (output["path"], output["lossy"]) == (name.replace(".", ".down1."), True)
    assert soundfile.info(output["path"]).subtype == soundfile.info(name).subtype
    assert rmse(soundfile.read(output["path"])[0], block_mean(soundfile.read(name)[0], 1)) < 0.02


@pytest.mark.parametrize("frames", [300, 23_200, 23_700, 23_900, 24_000, 24_050, 24_500])
def test_opus_keeps_its_length_and_ends_without_a_click(qfres, frames):
    from_start = np.arange(frames)
    from_nearest_end = np.minimum(from_start, from_start[::-1])
    fade = np.minimum(1, from_nearest_end / 60)
    sound = SOUND[:frames] * fade[:, None]
    save("in.wav", sound, 24_000)
    qfres("up", "in.wav", "--exact", "-o", "out.opus")
    assert np.abs(soundfile.read("out.opus")[0] - repeated(sound, 1)).max() < 0.1
    assert "cut short" not in qfres.warnings("down", "out.opus")


def test_vorbis_does_not_crash_on_a_high_rate(qfres):
    save("in.ogg", SOUND[:, 0], 44_100)
    assert qfres.report("up", "in.ogg", "--pad", 3, "--exact")["output"]["path"] == "in.up3.wav"
    assert "352800 Hz" in qfres.refusal("up", "in.ogg", "--pad", 3, "-o", "out.ogg")


def test_vorbis_does_not_crash_on_a_long_band(qfres):
    save("long.wav", np.tile(SOUND[:, 0], 23), 8000)
    process = qfres.process(
        "up", "long.wav", "--patch", "full", "--method", "haar", "--exact", "-o", "out.ogg"
    )
    assert (process.communicate()[1], process.returncode) == ("", 0)
    assert soundfile.info("out.ogg").frames == 2 * 23 * 48_000


RATES_BEYOND_THE_CODEC = pytest.mark.parametrize(
    ("name", "rate", "pad"),
    [("in.mp3", 48_000, 1), ("in.opus", 16_000, 1), ("in.flac", 96_000, 3), ("in.flac", 44_101, 1)],
)


@RATES_BEYOND_THE_CODEC
def test_a_rate_that_the_codec_cannot_hold_gives_wav(qfres, name, rate, pad):
    save(name, SOUND[:4000], rate)
    assert "the output is WAV because" in qfres.warnings("up", name, "--pad", pad)
    assert soundfile.info(f"in.up{pad}.wav").samplerate == rate * 2**pad


@RATES_BEYOND_THE_CODEC
def test_asking_for_that_codec_is_refused_and_spares_an_earlier_file(qfres, name, rate, pad):
    save(name, SOUND[:4000], rate)
    earlier = Path(name).with_stem("out")
    earlier.write_bytes(b"earlier")
    assert "write .wav" in qfres.refusal("up", name, "--pad", pad, "-o", earlier)
    assert earlier.read_bytes() == b"earlier"


def test_a_fractional_rate_is_rounded_with_a_warning(qfres):
    save("in.wav", SOUND[:100], 11_025)
    assert "5512.5 Hz is rounded to 5513" in qfres.warnings("down", "in.wav")


def test_a_rate_that_no_file_can_hold_is_refused(qfres):
    save("in.wav", SOUND[:100], 11_025)
    assert "smaller --discard" in qfres.refusal("down", "in.wav", "--discard", 14)
    assert "smaller --pad" in qfres.refusal("up", "in.wav", "--pad", 20)


@pytest.mark.parametrize("subtype", ["PCM_16", "ULAW", "ALAW", "IMA_ADPCM", "MS_ADPCM"])
def test_overshoot_is_clipped_and_counted_and_never_wraps(qfres, subtype):
    square = np.where(np.arange(4000) % 400 < 200, 0.98, -0.98)
    save("in.wav", square, 8000, subtype=subtype)
    assert qfres.report("up", "in.wav", "--method", "fourier", "--exact")["output"]["clipped"] > 0

    # Away from the square wave's edges, a sample that wrapped around would have the wrong sign.
    since_edge = np.arange(8000) % 400
    away_from_edges = (since_edge > 40) & (since_edge < 396)
    written = soundfile.read("in.up1.wav")[0][:8000]
    has_right_sign = written * repeated(square, 1) > 0
    assert has_right_sign[away_from_edges].all()


def save_unusual_layout():
    """Write "in.wav" with left, right, centre and back. Returns the bytes of its channel mask."""
    save("in.wav", np.zeros((800, 4)), format="WAVEX")
    mask = struct.pack("<I", 0x107)
    edit("in.wav", 40, mask)
    return mask


def test_wav_and_flac_keep_the_speaker_layout(qfres):
    mask = save_unusual_layout()
    assert qfres.warnings("down", "in.wav", "-o", "out.flac") == ""
    for name in ("in.wav", "out.flac"):
        qfres("down", name, "-o", "out.wav")
        assert Path("out.wav").read_bytes()[40:44] == mask


def test_a_speaker_layout_that_ogg_cannot_state_is_named(qfres):
    save_unusual_layout()
    assert "speaker layout" in qfres.warnings("down", "in.wav", "-o", "out.ogg")


def test_lossy_and_float_outputs_repeat_sample_for_sample(qfres):
    save("in.wav", subtype="FLOAT")
    for suffix in ("wav", "ogg", "opus"):
        for name in ("one", "two"):
            qfres("down", "in.wav", "--seed", 0, "-o", f"{name}.{suffix}")
        first, _ = soundfile.read(f"one.{suffix}")
        second, _ = soundfile.read(f"two.{suffix}")
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("subtype", "layout"), [("PCM_16", "5.1"), ("VORBIS", "5.1"), ("PCM_16", "3.0")]
)
def test_surround_channels_keep_their_speakers_in_m4a(qfres, subtype, layout):
    hertz = [200, 400, 600, 60, 800, 1000][: av.AudioLayout(layout).nb_channels]
    save("in.wav", tones(hertz), format="WAVEX")
    if subtype == "VORBIS":
        qfres("up", "in.wav", "--exact", "-o", "in.ogg")
    qfres("down", "in.ogg" if subtype == "VORBIS" else "in.wav", "--exact", "-o", "out.m4a")
    with av.open("out.m4a") as container:
        frames = list(container.decode(audio=0))
    samples = np.concatenate([frame.to_ndarray().T for frame in frames]).astype(float)
    assert frames[0].layout.name == layout
    assert pitches(samples, frames[0].rate) == pytest.approx(hertz, abs=2)


def test_a_format_that_is_only_read_is_no_output(qfres):
    save("in.wav")
    assert ".m4a" in qfres.refusal("down", "in.wav", "-o", "out.wma", status=2)


@pytest.mark.parametrize("suffix", ["mp3", "opus", "ogg"])
def test_a_lossy_encoder_gets_no_sample_that_it_cannot_take(qfres, suffix):
    soundfile.write("in.wav", 1e20 * np.sin(np.arange(9600) / 10 + 1), 24_000, "DOUBLE")
    report = qfres.report("up", "in.wav", "--exact", "-o", f"out.{suffix}")
    assert report["output"]["clipped"] == 19_200
    assert 64 < soundfile.read(f"out.{suffix}")[0].std() < 300


def test_python_is_told_its_own_keyword_when_the_output_is_too_large():
    eight_gigabytes = Coding(rate=48_000, n_channels=2, subtype="PCM_16", n_frames=2**31)
    with pytest.raises(InputError, match=r"4 GB: write \.wav with `output`"), naming_keywords():
        AudioWriter(eight_gigabytes, Tags(), AIFF, warnings=[])
