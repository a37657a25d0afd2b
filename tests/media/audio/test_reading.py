"""Each format is read whole, by whichever decoder can."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
import scipy.io.wavfile
import soundfile
from oracles import block_mean, repeated, rmse
from sounds import SOUND, TIME, edit, encode, pitches, read, save, tones

from qfres_cli import media

SUFFIXES = ("wav", "aiff", "ogg", "opus", "mp3", "flac", "caf", "au", "w64", "nist")


@pytest.mark.parametrize("frames", [1, 2, 3, 131_073, 300_001])
def test_any_length_is_streamed_whole(qfres, random, frames):
    samples = random.integers(-(2**15), 2**15, (frames, 2), dtype=np.int16)
    scipy.io.wavfile.write("in.wav", 8000, samples)
    qfres("up", "in.wav", "--exact")
    rate, written = scipy.io.wavfile.read("in.up1.wav")
    assert rate == 16_000
    np.testing.assert_array_equal(written, repeated(samples, 1))
    qfres("down", "in.wav", "--exact")
    assert np.abs(scipy.io.wavfile.read("in.down1.wav")[1] - block_mean(samples, 1)).max() <= 0.5


@pytest.mark.parametrize("name", [f"in.{suffix}" for suffix in SUFFIXES])
def test_a_file_that_is_cut_short_says_so(qfres, random, name):
    save(name, random.uniform(-0.5, 0.5, 200_000))
    assert "cut short" not in qfres.warnings("up", name, "--exact", "-o", "out.npy")
    Path(name).write_bytes(Path(name).read_bytes()[:-9000])
    whole = np.load("out.npy")[::2]
    samples, warnings = read(qfres, name)
    assert "audio is missing" in warnings
    assert 100_000 < len(samples) < len(whole)
    np.testing.assert_allclose(samples[:100_000], whole[:100_000], atol=1e-4)


def test_a_piped_flac_is_read_whole(qfres):
    save("in.flac")
    edit("in.flac", 22, bytes(4))  # its length is not known
    assert soundfile.info("in.flac").frames == 2**63 - 1
    assert qfres.report("down", "in.flac", "--exact")["warnings"] == []
    assert rmse(soundfile.read("in.down1.flac")[0], block_mean(SOUND, 1)) < 1e-4


def test_floats_beyond_full_scale_stay(qfres):
    save("in.wav", np.full(8, 1.5), subtype="FLOAT")
    qfres("down", "in.wav")
    assert soundfile.read("in.down1.wav")[0].tolist() == [1.5] * 4


def test_floats_become_24_bits_in_flac_with_a_warning(qfres):
    save("in.wav", np.full(8, 1.5), subtype="FLOAT")
    assert "the output is PCM_24" in qfres.warnings("down", "in.wav", "-o", "out.flac")


def test_nan_is_refused_even_late_in_a_file(qfres):
    save("nan.wav", np.r_[np.zeros(600_000), np.nan], subtype="FLOAT")
    assert "NaN" in qfres.refusal("down", "nan.wav")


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


def test_an_empty_recording_is_refused_in_plain_words(qfres):
    save("in.wav", np.zeros(0))
    assert "no audio samples" in qfres.refusal("down", "in.wav")


@pytest.mark.parametrize(
    "head",
    [b"\0\0\0\x1cftypM4A ", b"RIFF....WAVE", b"fLaC", b"OggS\0", b"caff\0\1", b"NIST_1A\n"],
    ids=["M4A", "WAV", "FLAC", "Ogg", "CAF", "SPHERE"],
)
def test_a_broken_file_is_refused_in_plain_words(qfres, head):
    Path("broken").write_bytes(head + bytes(40))
    assert "file cannot be decoded: it is damaged" in qfres.refusal("down", "broken")


@pytest.mark.parametrize(
    ("name", "codec", "settings", "output", "bits"),
    [
        ("in.m4a", "alac", {"format": "s16p"}, "in.up1.m4a", 16),
        ("in.m4a", "alac", {"format": "s32p"}, "in.up1.m4a", 24),
        ("in.caf", "alac", {"format": "s16p"}, "in.up1.caf", 16),
        ("in.oga", "flac", {"format": "s16"}, "in.up1.wav", 16),
        ("in.wv", "wavpack", {"format": "s16p"}, "in.up1.wav", 16),
        ("in.tta", "tta", {"format": "s16"}, "in.up1.wav", 16),
        ("in.mka", "pcm_s24le", {}, "in.up1.wav", 24),
        ("in.voc", "pcm_u8", {}, "in.up1.wav", 8),
    ],
)
def test_lossless_codecs_give_their_samples(qfres, random, name, codec, settings, output, bits):
    scale = 2 ** (bits - 1)
    samples = random.integers(-scale, scale, (5001, 2)) / scale
    encode(name, codec, samples, **settings)
    report = qfres.report("up", name, "--exact")
    assert (report["output"]["path"], report["output"]["lossy"]) == (output, False)
    assert any("output is WAV" in line for line in report["warnings"]) == output.endswith("wav")
    np.testing.assert_allclose(read(qfres, output)[0], repeated(samples, 1), atol=1e-12)
    source = media.read_source(Path(name))
    assert (source.integer_bits, source.signed_about_zero) == (bits, True)


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("in.aac", "aac"),
        ("in.webm", "libopus"),
        ("in.wma", "wmav2"),
        ("in.ac3", "ac3"),
        ("in.mp2", "mp2"),
        ("in.mp4", "aac"),
        ("in.ts", "aac"),
    ],
)
def test_lossy_codecs_keep_pitch_and_loudness(qfres, name, codec):
    encode(name, codec, bit_rate=128_000)
    assert media.InputFile(Path(name)).dimensions.sample_rate == 48_000
    assert media.read_source(Path(name)).integer_bits is None
    samples, warnings = read(qfres, name)
    assert (len(samples), warnings) == (pytest.approx(48_000, abs=2500), "")
    assert pitches(samples, 48_000) == pytest.approx([220, 330], abs=1)
    assert samples[5000:40_000].std() == pytest.approx(0.5 / 2**0.5, rel=0.03)


def test_a_voice_memo_keeps_its_length_and_format(qfres):
    sound = tones([440], 44_100)[:, 0]
    encode("memo.m4a", "aac", sound, 44_100)
    report = qfres.report("up", "memo.m4a", "--exact", "--method", "fourier")
    assert (report["input"]["shape"], report["warnings"]) == ([22_050], [])
    with av.open("memo.up1.m4a") as container:
        (stream,) = container.streams
        assert stream.codec_context.name == "aac"
        assert stream.codec_context.sample_rate == 88_200
        assert stream.duration == 44_100
        samples = np.concatenate([frame.to_ndarray()[0] for frame in container.decode(stream)])
    assert rmse(samples[:44_100], repeated(sound, 1)) < 0.02


def test_a_voice_memo_becomes_wav_at_a_rate_that_aac_lacks(qfres):
    encode("memo.m4a", "aac", tones([440], 44_100), 44_100)
    assert "output is WAV because" in qfres.warnings("up", "memo.m4a", "--pad", 2)


FLAC_FRAME_LENGTH = 192
"""The audio frames in each FLAC frame that these tests make by hand. Its code is 1."""


def crc(content, polynomial, bits):
    """A checksum as FLAC computes it, from the highest bit down."""
    remainder = 0
    for byte in content:
        remainder ^= byte << (bits - 8)
        for _ in range(8):
            overflows = remainder >> (bits - 1)
            remainder = (remainder << 1) % 2**bits
            if overflows:
                remainder ^= polynomial
    return remainder.to_bytes(bits // 8)


def flac_header(rate, bits, n_frames):
    """The marker and the STREAMINFO block of a mono stream, with no MD5 sum."""
    frame_lengths = struct.pack(">HH6x", FLAC_FRAME_LENGTH, FLAC_FRAME_LENGTH)
    coding = (rate << 44) | ((bits - 1) << 36) | n_frames
    return b"fLaC\x80\0\0\x22" + frame_lengths + coding.to_bytes(8) + bytes(16)


def flac_frame(packed_samples, number=0, rate_code=0, depth_code=0):
    """One channel, stored verbatim. A code of 0 refers to the stream's header."""
    header = b"\xff\xf8" + bytes([0x10 | rate_code, depth_code << 1, number])
    content = header + crc(header, 7, 8) + b"\x02" + packed_samples
    return content + crc(content, 0x8005, 16)


@pytest.mark.parametrize(
    ("bits", "written"), [(4, "PCM_S8"), (12, "PCM_16"), (20, "PCM_24"), (32, "PCM_32")]
)
def test_flac_of_any_bit_depth_gives_its_samples(qfres, random, bits, written):
    scale = 2 ** (bits - 1)
    levels = random.integers(-scale, scale, FLAC_FRAME_LENGTH)
    digits = "".join(f"{level % 2**bits:0{bits}b}" for level in levels.tolist())
    packed_samples = int(digits, 2).to_bytes(len(digits) // 8)
    Path("in.flac").write_bytes(flac_header(48_000, bits, len(levels)) + flac_frame(packed_samples))

    output = qfres.report("up", "in.flac", "--exact")["output"]["path"]
    assert soundfile.info(output).subtype == written
    np.testing.assert_array_equal(soundfile.read(output)[0], repeated(levels, 1) / scale)


@pytest.mark.parametrize("states_length", [False, True])
@pytest.mark.parametrize("slow_frames", [2, 30])
def test_a_flac_whose_rate_changes_is_whole_or_warned_of(qfres, random, slow_frames, states_length):
    rate_codes = [8] * 20 + [5] * slow_frames  # 32 and 16 kHz
    claimed_frames = FLAC_FRAME_LENGTH * len(rate_codes) if states_length else 0
    content = flac_header(32_000, 16, claimed_frames)
    for number, rate_code in enumerate(rate_codes):
        packed_samples = random.integers(0, 99, FLAC_FRAME_LENGTH).astype(">i2").tobytes()
        content += flac_frame(packed_samples, number, rate_code, depth_code=4)  # 16 bits
    Path("in.flac").write_bytes(content)

    samples, warnings = read(qfres, "in.flac")
    whole_length = FLAC_FRAME_LENGTH * (20 + 2 * slow_frames)
    assert "at 16000 Hz are first brought" in warnings
    assert ("missing or wrong" in warnings) == (len(samples) != whole_length)


def test_damage_inside_a_flac_becomes_silence_and_the_rest_keeps_its_time(qfres, random):
    content = save("in.flac", random.uniform(-0.5, 0.5, 400_000))
    whole = soundfile.read("in.flac")[0]
    edit("in.flac", len(content) * 3 // 4, bytes(100))
    samples, warnings = read(qfres, "in.flac")
    wrong = np.abs(samples - whole) > 1e-6
    assert 0 < wrong.sum() <= 3 * 4096
    assert np.abs(samples[wrong]).max() < 1e-6
    assert "damaged" in warnings


def test_a_cut_m4a_says_so(qfres):
    content = encode("in.m4a", "aac", muxer={"movflags": "faststart"})
    Path("in.m4a").write_bytes(content[: len(content) // 2])
    samples, warnings = read(qfres, "in.m4a")
    assert len(samples) < 30_000
    assert pitches(samples, 48_000) == pytest.approx([220, 330], abs=3)
    assert "cut short" in warnings


def test_sphere_under_the_name_of_wav_is_read_as_sphere(qfres):
    content = save("in.wav", format="NIST")
    edit("in.wav", content.index(b"end_head"), b"speaker_id -s4 cjf0\nend_head\n")
    assert qfres.warnings("down", "in.wav", "--exact") == "not carried into the output: speaker_id"
    assert rmse(soundfile.read("in.down1.sph")[0], block_mean(SOUND, 1)) < 1e-4


def test_ffmpeg_reads_a_wav_that_libsndfile_refuses(qfres):
    encode("in.wav", "pcm_s64le")
    with pytest.raises(soundfile.SoundFileError):
        soundfile.read("in.wav")
    np.testing.assert_allclose(read(qfres, "in.wav")[0], SOUND, atol=1e-6)


def test_joined_flac_files_are_read_whole(qfres):
    Path("in.flac").write_bytes(save("a.flac") + save("b.flac", -SOUND[:5000]))
    np.testing.assert_allclose(read(qfres, "in.flac")[0], np.r_[SOUND, -SOUND[:5000]], atol=1e-4)
