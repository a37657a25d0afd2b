import base64
import io
import re
from pathlib import Path

import numpy as np
from films import save
from PIL import Image


def test_the_page_shows_three_frames_in_colour(qfres):
    colours = np.array([[250, 20 * n, 30] for n in range(10)], "u1")
    frames = np.tile(colours[:, None, None], (1, 16, 24, 1))
    save("in.mkv", frames, codec="ffv1", given="rgb24", stored="yuv420p")
    qfres("down", "in.mkv", "--discard", "1,1,1", "--report", "page.html")
    page = Path("page.html").read_text()
    assert re.findall(r"<h3>Frame (\d+)", page) == ["1", "3", "5"]
    for title, greens in (("Input", [0, 80, 160]), ("Output", [10, 90, 170])):
        found = re.findall(f'base64,([^"]*)" alt="{title}"', page)
        shown = [Image.open(io.BytesIO(base64.b64decode(text))).getpixel((2, 2)) for text in found]
        assert np.abs(np.array(shown) - [[250, green, 30] for green in greens]).max() <= 4
