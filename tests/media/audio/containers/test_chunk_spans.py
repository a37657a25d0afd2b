"""WAV and AIFF files whose headers are wrong."""

import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from mutagen import id3
from oracles import block_mean, rmse
from sounds import SOUND, edit, read, save


@pytest.mark.parametrize(("claimed", "warnings"), [(0, 1), (0xFFFFFFFF, 0), (0x7FFFF000, 0)])
def test_an_unfinished_or_piped_wav_is_read_whole(qfres, claimed, warnings):
    save("in.wav")
    edit("in.wav", 4, struct.pack("<I", min(claimed + 36, 0xFFFFFFFF)))
    edit("in.wav", 40, struct.pack("<I", claimed))
    assert len(qfres.report("down", "in.wav", "--exact")["warnings"]) == warnings
    assert rmse(soundfile.read("in.down1.wav")[0], block_mean(SOUND, 1)) < 1e-4


@pytest.mark.parametrize("fault", ["stale length", "joined"])
def test_samples_beyond_the_claimed_length_are_pointed_out(qfres, fault):
    content = save("in.wav", np.r_[np.zeros((30_000, 2)), SOUND])
    if fault == "joined":
        Path("in.wav").write_bytes(2 * content)
    else:
        edit("in.wav", 40, struct.pack("<I", 4000))
    assert "audio may be missing" in read(qfres, "in.wav")[1]


def test_id3_tags_around_a_wav_are_read_as_tags_and_not_as_sound(qfres):
    save("in.wav")
    tag = id3.ID3()
    tag.add(id3.TIT2(text="Tune"))
    tag.save("in.wav", v1=2)
    assert qfres.warnings("down", "in.wav", "--exact") == ""
    assert soundfile.SoundFile("in.down1.wav").title == "Tune"
    assert rmse(soundfile.read("in.down1.wav")[0], block_mean(SOUND, 1)) < 1e-4
