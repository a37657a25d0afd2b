"""The output plays at the input's pace, whatever the input's clock does."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from films import decoded, noise, save, seconds, sound, starts

UNEVEN = [0, 100, 150, 600, 700, 1300]


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.webm"])
def test_uneven_frames_keep_their_times(qfres, output):
    save("in.mp4", times=UNEVEN, sound="aac", options={"bf": "0"})
    assert "uneven" not in qfres.warnings("down", "in.mp4", "-o", output)
    assert starts(output) == pytest.approx(np.array(UNEVEN) / 3000, abs=1e-3)


def test_resampling_uneven_time_is_warned_of(qfres):
    save("in.mp4", times=UNEVEN, options={"bf": "0"})
    assert "unevenly" in qfres.warnings("down", "in.mp4", "-o", "out.mp4", "--discard", "1,0,0")
    assert starts("out.mp4") == pytest.approx(np.array(UNEVEN[::2]) / 3000)


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
@pytest.mark.parametrize(
    ("words", "rate", "frames"), [("down --discard 1,0,0", 15, 4), ("up --pad 2,0,0", 120, 28)]
)
def test_the_rate_changes_and_the_duration_stays(qfres, suffix, words, rate, frames):
    input_name = save(f"in.{suffix}", noise(7))
    output = f"out.{suffix}"
    assert qfres.warnings(*words.split(), input_name, "-o", output) == ""
    assert starts(output) == pytest.approx(np.arange(frames) / rate, abs=1.1e-3)
    assert seconds(output) == pytest.approx(7 / 30, abs=1.1e-3)


@pytest.mark.parametrize(
    ("suffix", "sound_codec", "second_start"),
    [
        ("ts", "aac", 2),
        ("ts", "aac", 600),
        ("ts", "mp2", 0.5),
        ("vob", "ac3", 2),
        ("flv", "aac", 600),
    ],
)
def test_a_clock_that_jumps_plays_straight_on(qfres, suffix, sound_codec, second_start):
    mpeg = {"codec": "mpeg2video", "tick": Fraction(1, 30)} if suffix == "vob" else {}
    parts = []
    for start in (6000, int(3000 * second_start)):
        times = range(start, start + 3000, 100)
        part = save(f"part.{suffix}", noise(30), times=times, sound=sound_codec, **mpeg)
        parts.append(Path(part).read_bytes())
    header = 13 if suffix == "flv" else 0
    Path(f"in.{suffix}").write_bytes(parts[0] + parts[1][header:])
    warnings = qfres.warnings("down", f"in.{suffix}", "-o", "out.mp4", "--exact")
    assert "over 1 jump" in warnings
    assert "damaged" not in warnings

    shown = np.array(starts("out.mp4"))
    assert shown == pytest.approx(np.arange(60) / 30, abs=0.1)
    assert seconds("out.mp4") == pytest.approx(2, abs=0.1)
    assert len(sound("out.mp4")) / 48_000 == pytest.approx(2, abs=0.1)
    # The second part's sound ends as long after its last frame as it did.
    overhang = decoded(part, "audio")[-1].time - starts(part)[-1]
    assert decoded("out.mp4", "audio")[-1].time - shown[-1] == pytest.approx(overhang, abs=0.03)


def test_a_long_still_picture_over_sound_is_no_jump(qfres):
    save("in.flv", noise(3), times=[0, 100, 36_000], sound="aac", rate=8000, options={"bf": "0"})
    assert "jump" not in qfres.warnings("down", "in.flv", "-o", "out.mp4")
    assert np.diff(starts("out.mp4")) == pytest.approx([1 / 30, 12 - 1 / 30], abs=2e-3)


@pytest.mark.parametrize("suffix", ["flv", "mkv", "ts"])
def test_a_recording_that_starts_late_starts_at_zero(qfres, suffix):
    save(f"in.{suffix}", times=range(10_800_000, 10_800_600, 100), sound="aac")
    qfres("down", f"in.{suffix}", "-o", "out.mp4")
    assert starts("out.mp4") == pytest.approx(np.arange(6) / 30, abs=0.03)
    assert decoded("out.mp4", "audio")[0].time == pytest.approx(0, abs=0.03)
