"""A size such as 720p sets the height, which is not what people mean for an upright picture."""

import shlex

import films
import pytest
from PIL import Image


def save(name, width, height):
    if name.endswith(".mp4"):
        films.save(name, films.noise(2, height, width))
    else:
        Image.new("L", (width, height)).save(name)


@pytest.mark.parametrize("name", ["in.png", "in.mp4"])
@pytest.mark.parametrize(("lines", "marks"), [(32, ""), (32, ">"), (96, "")])
def test_the_notice_names_the_size_that_sets_the_shorter_side(qfres, name, lines, marks):
    save(name, 48, 96)
    report = qfres.report("resize", name, "--size", f"{lines}p{marks}")
    assert f".{lines // 2}x{lines}." in report["output"]["path"]
    assert f"--size {shlex.quote(f'{lines}x{marks}')}" in " ".join(report["warnings"])
    followed = qfres.report("resize", name, "--size", f"{lines}x{marks}")
    assert f".{lines}x{2 * lines}." in followed["output"]["path"]


@pytest.mark.parametrize(
    ("width", "height", "size"),
    [(96, 48, "32p"), (48, 48, "32p"), (48, 96, "x32"), (8, 16, "32p>")],
)
def test_a_size_with_one_meaning_gets_no_notice(qfres, width, height, size):
    save("in.png", width, height)
    assert "upright" not in qfres.warnings("resize", "in.png", "--size", size)
