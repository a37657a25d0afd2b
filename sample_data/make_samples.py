"""Make the samples. The picture and the sound hold detail that a block mean folds into aliases."""

from pathlib import Path

import av
import numpy as np
import soundfile
from numpy.typing import NDArray
from PIL import Image

Array = NDArray[np.float64]

HEIGHT, WIDTH = 256, 384
RATE = 44100


def _blend(under: Array, colour: tuple[int, int, int], cover: Array) -> Array:
    return under + (np.array(colour) - under) * cover.clip(0, 1)[..., None]


def sunset() -> Image.Image:
    """A sun whose rings grow ever finer, above hills and a chequered plain."""
    y, x = (np.mgrid[: 4 * HEIGHT, : 4 * WIDTH] + 0.5) / 4
    horizon = 0.66 * HEIGHT
    sky = _blend(np.full((*x.shape, 3), (38.0, 34, 96)), (226, 88, 112), y / horizon * 1.4)
    sky = _blend(sky, (255, 190, 110), (y / horizon - 0.6) * 2.5)
    radius = np.hypot(x - 0.62 * WIDTH, y - 0.42 * HEIGHT)
    rings = (1 + np.cos(radius**2 / 105)) / 2 * np.exp(-((radius / 150) ** 4))
    picture = _blend(_blend(sky, (255, 226, 160), 0.6 * rings), (255, 246, 214), 30 - radius)
    for rise, phase, colour in ((26, 0.5, (112, 58, 116)), (13, 2.4, (66, 40, 96))):
        ridge = horizon - rise * (1 + 0.6 * np.sin(x / 43 + phase) + 0.25 * np.sin(x / 17 - phase))
        picture = _blend(picture, colour, y - ridge)
    depth = 260 / np.maximum(y - horizon + 9, 1)
    squares = np.sin(np.pi * depth) * np.sin(np.pi * (x - WIDTH / 2) * depth / 110) > 0
    plain = _blend(np.full((*x.shape, 3), (24.0, 30, 72)), (64, 196, 190), squares * 0.9)
    picture = np.where((y > horizon)[..., None], plain, picture)
    return Image.fromarray(picture.round().astype(np.uint8)).reduce(4)


def chimes() -> Array:
    """A pentatonic phrase on bells, under a quiet glide up to 20 kHz that aliasing bends down."""
    time = np.arange(3 * RATE) / RATE
    sound = np.zeros(len(time))
    for beat, semitones in enumerate((0, 4, 7, 9, 12, 16, 19, 24)):
        age = np.maximum(time - 0.24 * beat, 0)
        for partial, strength in ((1, 1), (2, 0.35), (4, 0.2), (6.7, 0.12), (9.2, 0.1)):
            envelope = (1 - np.exp(-400 * age)) * np.exp(-(2.5 + 0.4 * partial) * age)
            pitch = 440 * 2 ** (semitones / 12) * partial
            sound += 0.2 * strength * envelope * np.sin(2 * np.pi * pitch * age)
    glide = np.sin(2 * np.pi * (6000 * time + 14000 / 6 * time**2))
    sound += 0.02 * np.sin(np.pi * time / 3) * glide
    return sound * np.minimum(1, 4 * (3 - time))


def sinc() -> NDArray[np.uint8]:
    """The paper's example: sinc(5 (t - 1)) + 1 for two seconds, at 256 Hz and 8 bits."""
    curve = np.sinc(5 * (np.arange(512) / 256 - 1)) + 1
    return np.round(curve / 2 * 255).astype(np.uint8)


def write_clip(path: Path) -> None:
    """Two seconds of H.264 that pan across the sunset, with the chimes as their sound."""
    scene = np.asarray(sunset())
    sound = chimes()[: 2 * RATE].astype(np.float32)
    with av.open(str(path), "w") as container:
        video = container.add_stream("libx264", rate=12)
        video.width = 256
        video.height = 144
        audio = container.add_stream("aac", rate=RATE, layout="mono")

        for left in range(0, 96, 4):
            view = scene[48 : 48 + video.height, left : left + video.width]
            container.mux(video.encode(av.VideoFrame.from_ndarray(np.ascontiguousarray(view))))
        container.mux(video.encode())

        audio_frame = av.AudioFrame.from_ndarray(sound[None], format="fltp", layout="mono")
        audio_frame.sample_rate = RATE
        container.mux(audio.encode(audio_frame))
        container.mux(audio.encode())


if __name__ == "__main__":
    folder = Path(__file__).parent
    sunset().save(folder / "image.png", optimize=True)
    soundfile.write(folder / "audio.wav", chimes(), RATE, "PCM_16")
    np.save(folder / "sinc.npy", sinc())
    write_clip(folder / "clip.mp4")
