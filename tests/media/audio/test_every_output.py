"""Every format that can be written, in every subtype and layout, read by a decoder of another make.

FFmpeg reads what libsndfile wrote, and libsndfile reads the discrete Opus that FFmpeg wrote.
For M4A there is no other decoder here, so FFmpeg's reads it.
"""

import av
import miniaudio
import numpy as np
import pytest
import soundfile
from oracles import repeated, rmse
from sounds import save

from qfres_cli import resample_file
from qfres_cli.media.formats import audio

LEVEL_SIZES = {"PCM_U8": 2**-7, "PCM_16": 2**-15, "PCM_24": 2**-23, "PCM_32": 2**-31}
LEVEL_SIZES |= {"FLOAT": 2**-24, "DOUBLE": 1e-14, "ULAW": 2**-6, "ALAW": 2**-6}
PLAIN = tuple(LEVEL_SIZES)
INTEGERS = ("PCM_U8", "PCM_16", "PCM_24")
# What docs/reference/audio.md claims. An input of Vorbis stands for any lossy one.
CLAIMS = {
    ".wav": ((*PLAIN, "IMA_ADPCM", "MS_ADPCM"), range(1, 10)),
    ".flac": (INTEGERS, range(1, 9)),
    ".m4a": ((*INTEGERS, "VORBIS"), (1, 2, 3, 5, 6)),
    ".mp3": (["PCM_16"], (1, 2)),
    ".sph": ((*INTEGERS, "PCM_32", "ULAW", "ALAW"), range(1, 10)),
}
CLAIMS |= dict.fromkeys([".aiff", ".caf", ".au", ".w64"], (PLAIN, range(1, 10)))
CLAIMS |= dict.fromkeys([".ogg", ".opus"], (["PCM_16"], range(1, 10)))


def decoded(name):
    """Samples of shape (frames, channels) in WAV's order, and their rate."""
    with av.open(name) as container:
        stream = container.streams.audio[0]
        to_floats = av.AudioResampler("dbl")
        pieces = []
        for av_frame in container.decode(stream):
            for converted in to_floats.resample(av_frame):
                pieces.append(converted.to_ndarray()[0])
        samples = np.concatenate(pieces).reshape(-1, stream.channels)

        length = None
        if stream.codec_context.name == "aac":  # whose last packet is padded
            length = stream.duration
        elif stream.codec_context.name == "vorbis":  # FFmpeg cuts the end off a stream of one page
            samples = np.pad(samples, ((0, 256), (0, 0)))
            length = miniaudio.vorbis_get_file_info(name).num_frames
        return samples[:length], stream.rate


def test_no_format_is_left_out():
    assert set(CLAIMS) == {known.suffixes[0] for known in audio.FORMATS if known.writable}


def claimed_pairs():
    """Each output's extension, with each subtype of input that is claimed for it."""
    pairs = []
    for suffix, (subtypes, _) in CLAIMS.items():
        pairs += [(suffix, subtype) for subtype in subtypes]
    return pairs


def low_tones(n_channels):
    """A tone for each channel, low enough for the one that lossy codecs take for the bass."""
    time = np.arange(6001)[:, None] / 24_000
    hertz = 40 + 8 * np.arange(n_channels)
    fade = np.hanning(6001)[:, None]
    return 0.4 * np.sin(2 * np.pi * time * hertz) * fade


@pytest.mark.parametrize(("suffix", "subtype"), claimed_pairs())
def test_another_decoder_reads_the_right_shape_and_samples(suffix, subtype):
    _, channel_counts = CLAIMS[suffix]
    if "ADPCM" in subtype:
        channel_counts = (1, 2)

    for channels in channel_counts:
        sound = low_tones(channels)
        name = "in.ogg" if subtype == "VORBIS" else "in.wav"
        save(name, sound, 24_000, subtype=subtype)
        expected = repeated(decoded(name)[0], 1)
        report = resample_file(name, f"out{suffix}", pad=1, exact=True, report=False)
        written, rate = decoded(f"out{suffix}")
        if (suffix, channels) == (".opus", 9):
            written = soundfile.read("out.opus")[0]
        if "ADPCM" in subtype:  # which comes in whole blocks
            assert 0 <= len(written) - len(expected) < 4096
            written = written[: len(expected)]
        assert (written.shape, rate, report["warnings"]) == (expected.shape, 48_000, [])
        if suffix in (".mp3", ".ogg", ".opus") or subtype not in LEVEL_SIZES:
            allowed = np.full(channels, 0.02)  # a wrong channel gives 0.2
            if (suffix, channels) == (".ogg", 6):
                allowed[3] = 0.08  # libvorbis codes the bass channel of 5.1 coarsely
            assert np.all(list(map(rmse, written.T, expected.T)) < allowed)
        else:
            assert np.abs(written - expected).max() <= LEVEL_SIZES[subtype] / 2
