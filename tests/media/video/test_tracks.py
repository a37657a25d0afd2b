"""Sound and subtitles are copied where they play, and converted where they do not."""

from pathlib import Path

import numpy as np
import pytest
from films import decoded, noise, packets, save, sound, stream

from qfres_cli.media import ffmpeg

TONE = np.sin(np.arange(48_000) / 20) / 2


def test_subtitles_are_copied_or_kept_as_text(qfres):
    save("in.mkv", subtitle="subrip")
    assert qfres.warnings("down", "in.mkv", "-o", "copied.mkv") == ""
    assert "plain text" in qfres.warnings("down", "in.mkv", "-o", "text.mp4")
    assert (0.05, b"\0\5Hello") in packets("text.mp4", "subtitles")
    qfres("down", "text.mp4", "-o", "back.webm")
    for output in ("copied.mkv", "back.webm"):
        assert packets(output, "subtitles") == [(0.05, b"Hello")]


def test_sound_that_does_not_fit_is_encoded_again_in_step(qfres):
    save("in.mp4", sound="aac")
    assert "encoded again" in qfres.warnings("down", "in.mp4", "-o", "out.webm")
    frames = decoded("out.webm", "audio")
    assert frames[0].time == pytest.approx(0, abs=2e-3)
    assert sound("out.webm")[2000:8000] == pytest.approx(TONE[2000:8000], abs=0.05)


def test_an_array_says_that_it_loses_the_sound(qfres):
    warnings = qfres.warnings("down", save("in.mp4", sound="aac"), "-o", "out.npy")
    assert "not carried into the output: sound track 1" in warnings


def test_sound_frames_with_no_timestamp_follow_each_other(qfres, monkeypatch):
    """Microsoft's encoder puts several frames in a packet, and only the first has a time."""
    save("in.wmv", noise(15), codec="wmv2", sound="wmav2")
    demux = ffmpeg.packets

    def grouped(container):
        for number, packet in enumerate(demux(container)):
            if packet.stream.type == "audio" and number % 4:
                packet.pts = packet.dts = None
            yield packet

    monkeypatch.setattr(ffmpeg, "packets", grouped)
    assert "damaged" not in qfres.warnings("down", "in.wmv", "-o", "out.mp4")
    assert len(sound("out.mp4")) == pytest.approx(len(sound("in.wmv")), abs=1024)
    assert sound("out.mp4").std() == pytest.approx(sound("in.wmv").std(), rel=0.1)


def test_sound_may_change_its_channels_and_rate(qfres):
    parts = [
        Path(save("part.ts", noise(15), sound="mp2", rate=rate, layout=layout)).read_bytes()
        for rate, layout in ((48_000, "stereo"), (32_000, "mono"))
    ]
    Path("in.ts").write_bytes(b"".join(parts))
    qfres("down", "in.ts", "-o", "out.mp4")
    assert len(sound("out.mp4")) / 48_000 == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("given", "output", "written"),
    [
        ("pcm_s16le", "out.mp4", "aac"),
        ("mp2", "out.mp4", "aac"),
        ("mp2", "out.mov", "aac"),
        ("pcm_s16le", "out.mov", "pcm_s16le"),
        ("ac3", "out.mp4", "ac3"),
        ("mp2", "out.mkv", "mp2"),
    ],
)
def test_sound_is_copied_only_where_players_take_it(qfres, given, output, written):
    qfres("down", save("in.mkv", sound=given), "-o", output)
    assert stream(output, "audio").codec == written
