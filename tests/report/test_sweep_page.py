import io
import pickle
import re
from base64 import b64decode
from pathlib import Path

import numpy as np
import soundfile
from oracles import block_mean
from PIL import Image

from qfres_cli import sweep


def embedded(kind):
    """The page's files of one media type. It must load nothing else."""
    html = Path("s.html").read_text()
    assert not re.search(r'(src|href)="(?!data:)', html)
    return [io.BytesIO(b64decode(data)) for data in re.findall(f'{kind};base64,([^"]+)', html)]


def test_the_page_shows_the_plot_and_each_strengths_output():
    grey = np.array([[10, 200, 30, 40]] * 2, np.uint8)
    options = {"method": "haar", "patch": [(2, 4)], "budget": 1e14, "full_scale": 255}
    found = sweep(grey, discard=(0, 1), backend="noise:0,noise:1", **options)
    pickle.loads(pickle.dumps(found)).save("s.html")
    shown = [np.asarray(Image.open(file)) for file in embedded("image/png")]
    _, flat, clean, reference, _, noisy, _ = shown
    assert clean.tolist() == reference.tolist() == block_mean(grey, 0, 1).tolist()
    assert noisy.tolist() == flat.tolist() == [[70, 70]] * 2


def test_a_sound_gets_a_player_for_each_output(qfres):
    tone = np.sin(np.arange(4000) / 5) / 2
    soundfile.write("a.wav", tone, 16_000, "FLOAT")
    qfres("sweep", "down", "a.wav", "--patch", 4, "--budget", "1e4,1e14", "-o", "s.html")
    sounds, rates = zip(*map(soundfile.read, embedded("audio/wav")), strict=True)
    flat, few, many, reference = (np.abs(sound - block_mean(tone, 1)).max() for sound in sounds)
    assert rates == (8000,) * 4
    assert min(flat, few) > 0.01 > 1e-4 > max(many, reference)


def test_a_users_names_stay_text(qfres):
    name = "=<script>$^$\x1b"
    np.save(f"{name}.npy", np.arange(8))
    Path(f"{name}.py").write_text("from qiskit_aer.noise import NoiseModel")
    words = ("sweep", "down", f"{name}.npy", "--backend", f"numpy,{name}.py:NoiseModel")
    for output in ("s.html", "s.csv"):
        result = qfres(*words, "--budget", "1,100", "-o", output, "--sheet", "s.svg")
        assert "\x1b" not in result.output
    assert not re.search("<script|\x1b", Path("s.html").read_text())
    assert f",./{name}.py:NoiseModel," in Path("s.csv").read_text()
