"""The output has the shape, codec and quality that suit its input and format."""

from fractions import Fraction
from pathlib import Path
from unittest import mock

import av
import numpy as np
import pytest
from films import decoded, noise, packets, rgb, save, seconds, stream, yuv
from oracles import block_mean

from qfres_cli.media.video import writing


def video_codec(path):
    return stream(path).codec


@pytest.fixture
def phone_clip(qfres):
    """Halves a turned clip with sound, from in.mov to in.down1.mov, which needs no warning."""
    ramp = np.broadcast_to(np.arange(0, 256, 4, "u1")[:, None], (15, 32, 64, 3))
    save("in.mov", ramp.copy(), given="rgb24", stored="yuv420p", turn=(-90,), sound="aac")
    assert qfres.warnings("down", "in.mov") == ""


def test_a_phone_clip_comes_out_upright(phone_clip):
    expected = block_mean(np.rot90(rgb("in.mov"), -1, (1, 2)), 0, 1, 1)
    assert np.abs(rgb("in.down1.mov") - expected).mean() < 2
    assert decoded("in.down1.mov")[0].rotation == 0


def test_a_phone_clip_keeps_its_sound_and_duration(phone_clip):
    assert packets("in.down1.mov", "audio") == packets("in.mov", "audio")
    assert seconds("in.down1.mov") == seconds("in.mov") == 0.5


def test_a_phone_clip_keeps_its_title_and_language(phone_clip):
    with av.open("in.down1.mov") as container:
        assert container.metadata["title"] == "Holiday"
        assert container.streams[1].language == "fra"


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


@pytest.mark.parametrize("output", ["out.mkv", "out.webm"])
def test_a_lost_pixel_aspect_is_warned_of(qfres, output):
    save("in.mp4", turn=(90,), sample_aspect_ratio=Fraction(4, 3))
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


@pytest.mark.parametrize("output", ["out.mp4", "out.mov"])
def test_deep_video_is_hevc_as_phones_write_it(qfres, output):
    qfres("down", save("in.mov", noise(2, 32, 32, bits=10), given="yuv420p10le"), "-o", output)
    video = stream(output)
    assert (video.codec, video.profile, video.tag) == ("hevc", "Main 10", "hvc1")


def test_narrow_hevc_does_not_crash_its_encoder(qfres):
    save("in.mov", noise(50, 64, 96, bits=10), given="yuv420p10le")
    process = qfres.process("down", "in.mov", "--exact")
    process.communicate()
    assert (process.returncode, len(decoded("in.down1.mov"))) == (0, 50)


@pytest.mark.parametrize(
    ("words", "aspect"),
    [
        ("resize --size 32x16!", 1),
        ("resize --size 12x8!", Fraction(4, 3)),
        ("down", Fraction(4, 3)),
    ],
)
def test_a_forced_shape_has_square_pixels(qfres, words, aspect):
    save("in.mp4", sample_aspect_ratio=Fraction(4, 3))
    qfres(*words.split(), "in.mp4", "-o", "out.mp4")
    assert stream("out.mp4").pixel_aspect == aspect


@pytest.mark.parametrize(("output", "bits"), [("out.mp4", 8), ("out.mp4", 10), ("out.webm", 8)])
def test_quality_trades_size_for_error(qfres, output, bits):
    save("in.mp4", noise(2, 32, 32, bits), given="yuv420p" if bits == 8 else "yuv420p10le")
    sizes = []
    errors = []
    for quality in (1, 50, 100):  # at the same size too, where the file is otherwise copied
        qfres("resize", "in.mp4", "--scale", 1, "-o", output, "--quality", quality)
        sizes.append(Path(output).stat().st_size)
        errors.append(np.abs(yuv(output) - yuv("in.mp4").astype(float)).mean())
    assert sizes[0] < sizes[1] < sizes[2]
    assert errors[0] > errors[1] > errors[2]


@pytest.mark.parametrize("discard", ["1", "1,0", "1,1,1"])
def test_the_reports_command_repeats_the_run(qfres, discard):
    report = qfres.report("down", save("in.mp4"), "-o", "out.npy", "--discard", discard)
    first = np.load("out.npy")
    qfres.repeat(report)
    assert np.array_equal(np.load("out.npy"), first)


def test_one_filter_serves_all_frames(qfres, monkeypatch):
    """A filter is a reference cycle, so one for each frame would pile up in memory."""
    make_graph = mock.Mock(wraps=writing.Graph)
    monkeypatch.setattr(writing, "Graph", make_graph)
    qfres("down", save("in.mp4", sample_aspect_ratio=Fraction(4, 3)), "-o", "out.mkv")
    assert make_graph.call_count == 1
    assert len(decoded("out.mkv")) == 6
