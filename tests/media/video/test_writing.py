"""The output plays as the input did: its times, shape and other tracks."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from films import decoded, noise, packets, rgb, save, seconds, sound, stream, yuv
from oracles import block_mean

from qfres_cli.media import ffmpeg
from qfres_cli.media.video import writing

TONE = np.sin(np.arange(48_000) / 20) / 2
UNEVEN = [0, 100, 150, 600, 700, 1300]


def starts(path):
    return [frame.time for frame in decoded(path)]


def video_codec(path):
    return stream(path).codec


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
    assert frames[0].time == pytest.approx(0, abs=2e-3)
    assert sound("out.webm")[2000:8000] == pytest.approx(TONE[2000:8000], abs=0.05)
    assert "not carried into the output: sound track 1" in qfres.warnings(
        "down", "in.mp4", "-o", "out.npy"
    )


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
    parts, mpeg = [], {"codec": "mpeg2video", "tick": Fraction(1, 30)} if suffix == "vob" else {}
    for start in (6000, int(3000 * second_start)):
        times = range(start, start + 3000, 100)
        part = save(f"part.{suffix}", noise(30), times=times, sound=sound_codec, **mpeg)
        parts.append(Path(part).read_bytes())
    header = 13 if suffix == "flv" else 0
    Path(f"in.{suffix}").write_bytes(parts[0] + parts[1][header:])
    warnings = qfres.warnings("down", f"in.{suffix}", "-o", "out.mp4", "--exact")
    assert ("over 1 jump" in warnings, "damaged" in warnings) == (True, False)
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


@pytest.mark.parametrize("output", ["out.mp4", "out.mov"])
def test_deep_video_is_hevc_as_phones_write_it(qfres, output):
    qfres("down", save("in.mov", noise(2, 32, 32, bits=10), given="yuv420p10le"), "-o", output)
    found = stream(output)
    assert (found.codec, found.profile, found.tag) == ("hevc", "Main 10", "hvc1")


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
    sizes, errors = [], []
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
    made, graph = [], writing.Graph
    monkeypatch.setattr(writing, "Graph", lambda: made.append(graph()) or made[-1])
    qfres("down", save("in.mp4", sample_aspect_ratio=Fraction(4, 3)), "-o", "out.mkv")
    assert (len(made), len(decoded("out.mkv"))) == (1, 6)
