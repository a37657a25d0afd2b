"""FFmpeg reads the one file that it is given, and only audio is taken for audio."""

from pathlib import Path

import av
import numpy as np
import pytest
from sounds import SOUND, save

from qfres_cli.media import ffmpeg, formats


@pytest.mark.parametrize(
    "script",
    [
        "ffconcat version 1.0\nfile other.mp3\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:1,\nother.mp3\n#EXT-X-ENDLIST\n",
    ],
)
def test_playlists_are_not_followed(qfres, script):
    save("other.mp3")
    Path("list.m3u8").write_text(script)
    with av.open("list.m3u8") as container:  # left to itself, FFmpeg does follow it
        assert container.streams.audio
    with (
        open("list.m3u8", "rb") as file,
        pytest.raises(av.FFmpegError),
        ffmpeg.open_container(file),
    ):
        pass
    Path("list.mp3").write_bytes(b"ID3\3\0\0\0\0\0\0" + script.encode())
    for name in ("list.m3u8", "list.mp3"):
        assert "not recognised" in qfres.refusal("down", name)


@pytest.mark.parametrize(
    "text",
    ["caffeine", "riff raff", "MAC address", "ID3 tags", "OggS", ".snd file", "The free way"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_is_not_audio(text, encoding):
    Path("notes.mp3").write_text(f"{text}\n" * 500, encoding)
    with pytest.raises(formats.UnknownContent, match="not recognised"):
        formats.recognise(Path("notes.mp3"))


def test_other_data_is_not_audio(random):
    for size in (10, 1000, 100_000):
        for content in (random.bytes(size), bytes(size), np.sin(np.arange(size)).tobytes()):
            Path("data.bin").write_bytes(content)
            with pytest.raises(formats.UnknownContent):
                formats.recognise(Path("data.bin"))


def test_common_files_do_not_load_ffmpeg(qfres):
    Path("folder").mkdir()
    for suffix in ("wav", "flac", "mp3", "ogg"):
        save(f"folder/in.{suffix}", SOUND[:5000])
    Path("folder/data.bin").write_bytes(bytes(range(256)))
    process = qfres.process("down", "folder", shell_setup="export PYTHONPROFILEIMPORTTIME=1")
    modules = {line.rpartition("|")[2].strip() for line in process.communicate()[1].splitlines()}
    assert process.returncode == 0
    assert "soundfile" in modules
    assert "av" not in modules


@pytest.mark.parametrize(("kind", "suffix"), [("video", "mkv"), ("audio", "flac")])
def test_a_tag_that_is_not_utf_8(qfres, kind, suffix):
    with av.open("in.mkv", "w") as container:
        container.metadata["title"] = "Caf#"
        if kind == "video":
            stream = container.add_stream("ffv1", width=8, height=8)
            frame = av.VideoFrame(8, 8)
        else:
            stream = container.add_stream("pcm_s16le", 8000, layout="mono")
            frame = av.AudioFrame.from_ndarray(np.zeros((1, 800), "i2"), layout="mono")
            frame.sample_rate = 8000
            frame.pts = 0
        container.mux([*stream.encode(frame), *stream.encode()])
    Path("in.mkv").write_bytes(Path("in.mkv").read_bytes().replace(b"Caf#", b"Caf\xe9"))
    qfres("down", "in.mkv", "--exact", "-o", f"out.{suffix}")
    with av.open(f"out.{suffix}") as container:
        assert container.metadata["title"] == "Caf\N{REPLACEMENT CHARACTER}"
