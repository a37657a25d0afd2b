"""The tutorial's commands run and do what it says, and the manual's links lead somewhere."""

import re

import pytest
import soundfile
from oracles import AUDIO, ROOT, rmse

from benchmarks import tutorial

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_tutorial():
    page = ROOT / "docs/tutorial.md"
    printed = tutorial.run_commands(page)
    assert re.search(r"```text\n(.*?)```", page.read_text(), re.DOTALL)[1] in printed
    few, more, many = (tutorial.rmse(f"{name}.png") for name in ("few", "more", "many"))
    assert [few / more, more / many] == pytest.approx([3, 3], rel=0.15)
    assert tutorial.rmse("fixed.png") < tutorial.rmse("noisy.png") / 3
    assert rmse(soundfile.read("hiss.wav")[0], soundfile.read(AUDIO)[0]) > 0.03


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, section in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if section:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert section in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
