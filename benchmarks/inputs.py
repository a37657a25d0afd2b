"""The benchmark's input files."""

from pathlib import Path

import numpy as np
import skimage.data
import soundfile
from PIL import Image

RATE = 44_100
PHOTOS = {
    "12mp.png": ((4000, 3000), "RGB"),
    "1.2mp.png": ((1265, 949), "RGB"),
    "1mp.png": ((1000, 1000), "RGB"),
    "tiny.png": ((64, 64), "RGB"),
    "grey64.png": ((64, 64), "L"),
    "grey256.png": ((256, 256), "L"),
    "4096.png": ((4096, 4096), "L"),
}
RECORDINGS = {"10min.wav": 10, "100min.wav": 100}


def make(name: str) -> None:
    """A photograph enlarged and given a sensor's noise, or minutes of stereo tones in noise."""
    random = np.random.default_rng(0)
    if Path(name).exists() or name not in PHOTOS | RECORDINGS:
        return
    if name in PHOTOS:
        size, mode = PHOTOS[name]
        smooth = np.asarray(Image.fromarray(skimage.data.astronaut()).convert(mode).resize(size))
        noisy = smooth + 2 * random.standard_normal(smooth.shape, np.float32)
        Image.fromarray(noisy.round().clip(0, 255).astype(np.uint8)).save(name)
        return
    tones = 0.4 * np.sin(2 * np.pi * np.outer(np.arange(60 * RATE) / RATE, [440, 3520]))
    minute = tones + random.normal(0, 0.02, tones.shape)
    with soundfile.SoundFile(name, "w", RATE, 2, "PCM_16") as file:
        for _ in range(RECORDINGS[name]):
            file.write(minute)
