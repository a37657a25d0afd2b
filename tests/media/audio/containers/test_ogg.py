"""Chained and damaged Ogg files, and the channel mappings of Opus."""

import io
from pathlib import Path

import numpy as np
import pytest
import soundfile
from mutagen.ogg import OggPage
from sounds import SOUND, TIME, edit, encode, pitches, read, save, tones

FAMILY_AT = 18
"""The byte of Opus's identification header that holds the mapping family."""


def test_ogg_orders_surround_channels_its_own_way(qfres):
    amplitudes = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])  # left, right, centre, bass, the rears
    save("in.wav", np.outer(np.sin(2 * np.pi * 60 * TIME), amplitudes), format="WAVEX")
    qfres("down", "in.wav", "-o", "out.ogg")
    qfres("up", "out.ogg", "-o", "back.wav")
    for name, order in (("out.ogg", [0, 2, 1, 4, 5, 3]), ("back.wav", range(6))):
        measured = soundfile.read(name)[0].std(axis=0) * 2**0.5
        assert measured == pytest.approx(amplitudes[order], abs=0.03)


def test_a_chain_is_read_whole(qfres):
    mono_vorbis = save("a.ogg", SOUND[:, 0])
    stereo_opus = save("b.opus")
    slow_vorbis = save("c.ogg", tones([900], 16_000), 16_000)
    Path("in.ogg").write_bytes(mono_vorbis + stereo_opus + slow_vorbis)
    samples, warnings = read(qfres, "in.ogg")
    assert len(samples) == 120_000
    np.testing.assert_allclose(samples[:48_000, 1], soundfile.read("a.ogg")[0], atol=1e-6)
    np.testing.assert_allclose(samples[48_000:96_000], soundfile.read("b.opus")[0], atol=1e-6)
    assert pitches(samples[96_000:], 48_000) == [900, 900]
    assert "3 chained streams" in warnings


def test_a_damaged_page_is_pointed_out(qfres, random):
    content = save("in.ogg", random.uniform(-0.5, 0.5, 200_000))
    edit("in.ogg", len(content) // 2, b"damage")
    assert "damaged" in read(qfres, "in.ogg")[1]


@pytest.mark.parametrize(("family", "channels"), [(255, 3), (255, 6), (255, 10), (2, 4), (2, 6)])
def test_opus_channels_that_are_not_surround_stay_in_order(qfres, family, channels):
    hertz = [300 * (channel + 1) for channel in range(channels)]
    settings = {"layout": f"{channels} channels", "options": {"mapping_family": "255"}}
    content = encode("in.opus", "libopus", tones(hertz), **settings)
    page = OggPage(io.BytesIO(content))
    header = bytearray(page.packets[0])
    header[FAMILY_AT] = family
    page.packets[0] = bytes(header)
    edit("in.opus", 0, page.write())
    for output in ("out.wav", "out.opus"):
        warnings = qfres.warnings("down", "in.opus", "--exact", "-o", output)
        samples, rate = soundfile.read(output)
        assert (len(samples), pitches(samples, rate)) == (12_000, hertz)
        assert samples.std(axis=0) == pytest.approx(0.3 / 2**0.5, rel=0.1)
        assert ("ambisonic" in warnings) == (family == 2)
    written = Path("out.opus").read_bytes()
    assert written[written.index(b"OpusHead") + FAMILY_AT] == 255


def test_opus_with_a_projection_is_demixed(qfres):
    settings = {"layout": "4 channels", "options": {"mapping_family": "255"}}
    file = io.BytesIO(encode("in.opus", "libopus", tones([300, 600, 900, 1200]), **settings))
    coded = soundfile.read("in.opus")[0]
    demixing = np.array([[2, 0, 0, 0], [0, 0, 1, 0], [1, -1, 0, 0], [0, 0, 0, 3]]) / 4
    page = OggPage(file)
    header = page.packets[0]
    stream_counts = header[FAMILY_AT + 1 : FAMILY_AT + 3]
    matrix = (demixing * 2**15).astype("<i2").tobytes("F")
    page.packets[0] = header[:FAMILY_AT] + bytes([3]) + stream_counts + matrix
    Path("in.opus").write_bytes(page.write() + file.read())
    np.testing.assert_allclose(read(qfres, "in.opus")[0], coded @ demixing.T, atol=1e-6)
