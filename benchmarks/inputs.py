"""The benchmark's input files."""

import shutil
from pathlib import Path

import av
import numpy as np
import skimage.data
import soundfile
from numpy.typing import NDArray
from PIL import Image

PHOTOS = {
    "12mp.png": ((4000, 3000), "RGB"),
    "1.2mp.png": ((1265, 949), "RGB"),
    "3mp.png": ((2000, 1500), "RGB"),
    "1mp.png": ((1000, 1000), "RGB"),
    "tiny.png": ((64, 64), "RGB"),
    "12mp.jpg": ((4000, 3000), "RGB"),
    "4032x3024.jpg": ((4032, 3024), "RGB"),
    "6001x4201.jpg": ((6001, 4201), "RGB"),
    **{f"grey{side}.png": ((side, side), "L") for side in (8, 1024, 2048)},
    "4096.png": ((4096, 4096), "L"),
}
RECORDINGS = {
    "1min.wav": (1, 44_100),
    "10min.wav": (10, 44_100),
    "10min48k.wav": (10, 48_000),
}
"""Minutes, and the rate."""
CLIPS = {"2s.mp4": 2, "5s.mp4": 5, "20s.mp4": 20}
CROPS = {f"crops{side}": side for side in (64, 128, 256)}
"""Folders of 300 small pictures."""
SAMPLES = ("image.png", "audio.wav")
"""The files of sample_data that the manual's commands use."""


def _photo(size: tuple[int, int], mode: str, random: np.random.Generator) -> NDArray[np.uint8]:
    """A photograph enlarged and given a sensor's noise."""
    smooth = np.asarray(Image.fromarray(skimage.data.astronaut()).convert(mode).resize(size))
    noisy = smooth + 2 * random.standard_normal(smooth.shape, np.float32)
    return noisy.round().clip(0, 255).astype(np.uint8)


def _record(name: str, minutes: int, rate: int, random: np.random.Generator) -> None:
    """Stereo tones in noise."""
    tones = 0.4 * np.sin(2 * np.pi * np.outer(np.arange(60 * rate) / rate, [440, 3520]))
    minute = tones + random.normal(0, 0.02, tones.shape)
    with soundfile.SoundFile(name, "w", rate, 2, "PCM_16") as file:
        for _ in range(minutes):
            file.write(minute)


def _film(name: str, seconds: int, random: np.random.Generator) -> None:
    """H.264 at 1280x720 and 30 frames a second, panning across a photograph."""
    scene = _photo((1600, 900), "RGB", random)
    with av.open(name, "w") as container:
        stream = container.add_stream("libx264", 30, {"preset": "veryfast"})
        stream.width, stream.height = 1280, 720
        for number in range(30 * seconds):
            view = np.ascontiguousarray(scene[number % 180 :, 2 * number % 320 :][:720, :1280])
            container.mux(stream.encode(av.VideoFrame.from_ndarray(view)))
        container.mux(stream.encode())


def _crop(folder: Path, side: int, random: np.random.Generator) -> None:
    folder.mkdir()
    photo = skimage.data.astronaut()
    for number, (top, left) in enumerate(random.integers(0, len(photo) - side, (300, 2))):
        Image.fromarray(photo[top:, left:][:side, :side]).save(folder / f"{number:03}.png")


def make(name: str) -> None:
    """Make the input of this name, if it is one and is not there yet."""
    random = np.random.default_rng(0)
    if Path(name).exists():
        return
    if name in PHOTOS:
        Image.fromarray(_photo(*PHOTOS[name], random)).save(name, quality=92)
    elif name in RECORDINGS:
        _record(name, *RECORDINGS[name], random)
    elif name in CLIPS:
        _film(name, CLIPS[name], random)
    elif name in CROPS:
        _crop(Path(name), CROPS[name], random)
    elif name in SAMPLES:
        shutil.copyfile(Path(__file__).parents[1] / "sample_data" / name, name)
    elif name == "camera.png":
        Image.fromarray(skimage.data.camera()).save(name)
