"""Frames come upright and one at a time, as far as the file goes."""

from pathlib import Path

import av
import numpy as np
import pytest
from films import decoded, noise, rgb, save
from oracles import block_mean

from qfres_cli import media
from qfres_cli.core.signals import Signal
from qfres_cli.options import read_options
from qfres_cli.pipeline.layout import tiling_for


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("quarters", range(4))
def test_frames_are_upright(qfres, quarters, mirrored):
    save("in.mov", noise(2), turn=(90 * quarters, mirrored))
    qfres("down", "in.mov", "-o", "out.npy", "--exact")
    turned = np.rot90(rgb("in.mov"), quarters, (1, 2))
    upright = turned[:, :, ::-1] if mirrored else turned
    assert np.load("out.npy") == pytest.approx(block_mean(upright, 0, 1, 1))
    assert media.InputFile(Path("in.mov")).dimensions.lengths == upright.shape[:3]


@pytest.mark.parametrize("method", ["qft", "cosine"])
def test_one_frame_is_held_and_it_is_not_copied(method):
    source = media.read_source(Path(save("in.mp4")))
    tiling = tiling_for(source, read_options("down", 1, method=method))
    strips_read = []

    def strips():
        for strip in source.signals[0].strips():
            strips_read.append(strip)
            yield strip

    for box, region in tiling.regions(Signal(source.shape, strips), 2):
        assert len(strips_read) == box[0].stop
        assert method == "cosine" or np.shares_memory(region, strips_read[-1])
    assert len(strips_read) == 6


@pytest.mark.parametrize(
    ("name", "codec"), [("in.mp4", "libx264"), ("in.mkv", "ffv1"), ("in.webm", "libvpx-vp9")]
)
def test_a_cut_file_is_resampled_as_far_as_it_goes(qfres, name, codec):
    path = Path(save(name, noise(40), codec=codec, muxing={"movflags": "faststart"}))
    assert qfres.warnings("down", name, "-o", "whole.npy", "--exact") == ""
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert "cut short" in qfres.warnings("down", name, "-o", "cut.npy", "--exact")
    cut = np.load("cut.npy")
    assert 10 < len(cut) < 40
    assert np.array_equal(cut[:8], np.load("whole.npy")[:8])


def test_a_clock_that_is_about_to_wrap_is_no_cut(qfres):
    start = (2**33 // 90_000 - 3) * 3000
    save("in.ts", noise(30), times=range(start, start + 3000, 100))
    assert "cut short" not in qfres.warnings("down", "in.ts")


def test_a_file_with_no_frame_left_is_refused(qfres):
    for muxing in ({}, {"movflags": "faststart"}):
        content = Path(save("in.mp4", muxing=muxing)).read_bytes()
        Path("in.mp4").write_bytes(content[: content.index(b"mdat") + 20])
        assert "video file cannot be decoded" in qfres.refusal("down", "in.mp4")


def test_a_change_of_size_is_told(qfres):
    parts = [save(f"{width}.h264", noise(3, 16, width)) for width in (24, 48)]
    Path("both.h264").write_bytes(b"".join(Path(part).read_bytes() for part in parts))
    assert "brought 3 frames to the size of the first" in qfres.warnings("down", "both.h264")
    frames = decoded("both.h264.down1.mp4")
    assert [frame.width for frame in frames] == [12] * 6
    assert (np.diff([frame.pts for frame in frames]) > 0).all()


def test_a_playlist_of_video_is_not_followed(qfres):
    save("other.mp4")
    Path("list.mp4").write_text("ffconcat version 1.0\nfile other.mp4\n")
    with av.open("list.mp4") as container:  # left to itself, FFmpeg does follow it
        assert container.streams.video
    assert "not recognised" in qfres.refusal("down", "list.mp4")


def test_a_folder_search_knows_broadcasts_from_typescript(qfres):
    Path("folder").mkdir()
    save("folder/a.ts")
    save("folder/b.vob")
    rgb("folder/a.ts")  # PyAV's converter now has threads, which forked workers must not wait for
    Path("folder/code.ts").write_text("export const one = 1;\n")
    summary = qfres("down", "folder", "-o", "out/", "--no-report", "--videos").stderr
    assert "2 done, 1 other file passed over" in summary
    assert len(decoded("out/a.down1.mp4")) == len(decoded("out/b.down1.mp4")) == 6


def test_a_folder_search_takes_videos_only_when_asked(qfres):
    Path("folder").mkdir()
    np.save("folder/a.npy", np.arange(8.0))
    save("folder/b.mp4")
    save("folder/c.avi", codec="mpeg4")
    assert "2 videos passed over" in qfres("down", "folder", "-o", "out/", "--no-report").stderr
    assert [path.name for path in Path("out").iterdir()] == ["a.down1.npy"]
    qfres("down", "folder", "-o", "out/", "--no-report", "--videos")
    names = sorted(path.name for path in Path("out").iterdir())
    assert names == ["a.down1.npy", "b.down1.mp4", "c.down1.mp4"]
    Path("folder/a.npy").unlink()
    assert "--videos" in qfres.refusal("down", "folder")
