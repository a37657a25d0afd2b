"""The architecture page names only what is there."""

import re
import shutil
import sys
from pathlib import Path

from oracles import ROOT

import qfres_cli

PACKAGE = Path(qfres_cli.__file__).parent
PAGE = (ROOT / "docs/explanation/architecture.md").read_text()


def test_the_command_calls_every_function_of_the_walk(qfres):
    walk = re.findall(r"(?m)^\| `(\S+\.py)` \| `(\S+)` \|", PAGE)
    assert len(walk) > 20

    called = set()

    def note(frame, event, argument):
        called.add((frame.f_code.co_filename, frame.f_code.co_qualname))

    shutil.copy(ROOT / "sample_data/image.png", ".")
    sys.setprofile(note)  # this follows one thread only
    try:
        qfres("down", "image.png", "--jobs", 1)
    finally:
        sys.setprofile(None)
    assert [step for step in walk if (str(PACKAGE / step[0]), step[1]) not in called] == []


def test_every_named_file_exists():
    names = re.findall(r"`([\w/]+\.(?:py|c))`", PAGE)
    assert [
        name for name in names if not ((PACKAGE / name).exists() or (ROOT / name).exists())
    ] == []
