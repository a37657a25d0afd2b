"""The output plays as the input did: its times, shape and other tracks."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from films import decoded, noise, packets, rgb, save, seconds
from oracles import block_mean

from qfres_cli.media.video import writing

UNEVEN = [0, 100, 150, 600, 700, 1300]


def starts(path):
    return [frame.time for frame in decoded(path)]


def video_codec(path):
    with av.open(path) as container:
        return container.streams.video[0].name


def test_a_phone_clip_comes_out_upright_with_its_sound(qfres):
    ramp = np.broadcast_to(np.arange(0, 256, 4, "u1")[:, None], (15, 32, 64, 3))
    save("in.mov", ramp.copy(), given="rgb24", stored="yuv420p", turn=(-90,), sound="aac")
    assert qfres.warnings("down", "in.mov") == ""
    expected = block_mean(np.rot90(rgb("in.mov"), -1, (1, 2)), 0, 1, 1)
    assert np.abs(rgb("in.down1.mov") - expected).mean() < 2
    assert decoded("in.down1.mov")[0].rotation == 0
    assert packets("in.down1.mov", "audio") == packets("in.mov", "audio")
    assert seconds("in.down1.mov") == seconds("in.mov") == 0.5
    with av.open("in.down1.mov") as container:
        assert (container.metadata["title"], container.streams[1].language) == ("Holiday", "fra")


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
    source, output = save(f"in.{suffix}", noise(7)), f"out.{suffix}"
    assert qfres.warnings(*words.split(), source, "-o", output) == ""
    assert starts(output) == pytest.approx(np.arange(frames) / rate, abs=1.1e-3)
    assert seconds(output) == pytest.approx(7 / 30, abs=1.1e-3)


def test_an_odd_size_is_padded_only_for_h264(qfres):
    save("in.mp4", noise(2, 18, 22))
    assert "to give 12x10" in qfres.warnings("down", "in.mp4", "-o", "out.mp4")
    frame = decoded("out.mp4")[0]
    assert (frame.width, frame.height, frame.format.name) == (12, 10, "yuv420p")
    for output in ("out.mkv", "out.webm"):
        assert qfres.warnings("down", "in.mp4", "-o", output) == ""
        assert rgb(output).shape == (2, 9, 11, 3)


def test_the_pixel_aspect_turns_with_the_picture(qfres):
    save("in.mp4", turn=(90,), sample_aspect_ratio=Fraction(4, 3))
    qfres("down", "in.mp4", "-o", "out.mp4")
    with av.open("out.mp4") as container:
        assert container.streams.video[0].sample_aspect_ratio == Fraction(3, 4)
    for output in ("out.mkv", "out.webm"):
        assert "pixel aspect 3:4" in qfres.warnings("down", "in.mp4", "-o", output)


def test_webm_says_that_it_loses_bits(qfres):
    save("in.mp4", noise(2, bits=10), given="yuv420p10le")
    assert "10 bits are reduced to 8" in qfres.warnings("down", "in.mp4", "-o", "out.webm")


def test_mkv_is_lossless_if_asked_for_or_if_the_input_is(qfres):
    save("lossy.mkv")
    save("ffv1.mkv", codec="ffv1")
    save("x264.mp4", options={"qp": "0"})
    qfres("down", "lossy.mkv", "ffv1.mkv", "x264.mp4", "--jobs", 1)
    qfres("down", "lossy.mkv", "-o", "named.mkv")
    qfres("down", "lossy.mkv", "-o", "out/", "--format", "mkv")
    assert video_codec("lossy.down1.mkv") == "h264"
    lossless = ("ffv1.down1.mkv", "x264.down1.mkv", "named.mkv", "out/lossy.down1.mkv")
    assert set(map(video_codec, lossless)) == {"ffv1"}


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
    sound = np.hstack([frame.to_ndarray()[0] for frame in frames])
    assert frames[0].time == pytest.approx(0, abs=2e-3)
    assert sound[2000:8000] == pytest.approx(np.sin(np.arange(2000, 8000) / 20) / 2, abs=0.05)
    assert "leaves out sound track 1" in qfres.warnings("down", "in.mp4", "-o", "out.npy")


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv"])
def test_a_full_disk_leaves_nothing(qfres, output):
    save("in.mp4", noise(10, 64, 64))
    process = qfres.process("up", "in.mp4", "-o", output, "--exact", shell_setup="ulimit -f 8")
    (line,) = process.communicate()[1].splitlines()
    assert f"cannot write {output}" in line
    assert (process.returncode, [path.name for path in Path().iterdir()]) == (1, ["in.mp4"])


def test_skip_existing_knows_a_videos_options(qfres):
    save("in.mp4")
    qfres("down", "in.mp4")
    assert "warning" not in qfres("down", "in.mp4", "--skip-existing").stderr
    assert "other options" in qfres("down", "in.mp4", "--skip-existing", "--patch", 8).stderr


def test_sound_whose_time_runs_backwards_does_not_lose_the_run(qfres):
    content = Path(save("part.ts", sound="aac")).read_bytes()
    Path("twice.ts").write_bytes(content * 2)
    assert "damaged packets of sound" in qfres.warnings("down", "twice.ts", "-o", "out.mp4")
    assert len(decoded("out.mp4")) == 12


@pytest.mark.parametrize("discard", ["1", "1,0", "1,1,1"])
def test_the_reports_command_repeats_the_run(qfres, discard):
    report = qfres.report("down", save("in.mp4"), "-o", "out.npy", "--discard", discard)
    first = np.load("out.npy")
    qfres.repeat(report)
    assert np.array_equal(np.load("out.npy"), first)


def test_one_filter_serves_all_frames(qfres, monkeypatch):
    """A filter is a reference cycle, so one for each frame would pile up in memory."""
    made, graph = [], writing.Graph
    monkeypatch.setattr(writing, "Graph", lambda: made.append(graph()) or made[-1])
    qfres("down", save("in.mp4", sample_aspect_ratio=Fraction(4, 3)), "-o", "out.mkv")
    assert (len(made), len(decoded("out.mkv"))) == (1, 6)
