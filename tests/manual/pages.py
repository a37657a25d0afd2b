"""Read the manual's pages, and run their examples as a reader would.

A page's blocks run in order, in a folder with the samples. The block's language says what it is:

    sh       commands. One that names an `ibm:` backend goes to the stand-in, and is approved.
    python   code. A page's blocks share their variables. One that opens with `# NAME.py` is a file.
    text     what the block before it prints. Shot noise may move its figures a little.
    shell    commands that set up, which CI runs in its own way.
"""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]

VENDORS_PAGE = DOCS / "how-to/other-vendors.md"
PENNYLANE_PAGE = DOCS / "how-to/pennylane.md"
"""These two need the packages of `make test-vendors`, which runs them."""

_SEED = 2**52
"""For the commands that give none. It is one that qfres could have drawn itself."""

_SHELL_START = f"""
qfres() {{
  case "$*" in
  *--seed* | circuit* | load* | advantage* | backends) ;;
  *) set -- "$@" --seed {_SEED} ;;
  esac
  case "$*" in
  *--dry-run*) command qfres "$@" ;;
  *ibm:*) PYTHONPATH="{ROOT}/tests" python -m stand_in cloud {{}} "$@" --yes ;;
  *) command qfres "$@" ;;
  esac
}}
"""

_DASK_PORT = "8786"

_NUMBER = r"\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"


def blocks(page):
    """The language and the text of each block of code."""
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text())


def enter_samples():
    """Copy the samples and the examples into the current folder, and go where a reader would."""
    shutil.copytree(ROOT / "examples", "examples", dirs_exist_ok=True)
    Path("sample_data").mkdir(exist_ok=True)
    for name in ("image.png", "audio.wav", "clip.mp4", "sinc.npy"):
        shutil.copy(ROOT / "sample_data" / name, "sample_data")
    os.chdir("sample_data")


def run(page):
    """Run a page's examples in the current folder, and return their variables."""
    variables = {}
    printed = ""
    for language, text in blocks(page):
        file_name = re.match(r"# (\w+\.py)\n", text)
        if language == "sh":
            printed = run_commands(text)
        elif language == "python" and file_name:
            Path(file_name[1]).write_text(text)
        elif language == "python":
            exec(text, variables)
        elif language == "text" and printed:
            assert_prints(text, printed)
    return variables


def run_commands(script):
    """What the commands print. Any that they leave in the background is stopped."""
    if _DASK_PORT in script:  # it may be taken
        with socket.create_server(("127.0.0.1", 0)) as unused:
            script = script.replace(_DASK_PORT, str(unused.getsockname()[1]))

    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryFile("w+") as output:
        shell = subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", _SHELL_START + script],
            stdin=subprocess.DEVNULL,
            stdout=output,
            env=os.environ | {"PATH": path},
            start_new_session=True,
        )
        try:
            status = shell.wait()
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        assert status == 0, script
        output.seek(0)
        return output.read()


def assert_prints(shown, printed):
    """The shown lines are the first that were printed, with the same words and similar figures."""
    shown_lines = shown.splitlines()
    printed_lines = printed.splitlines()[: len(shown_lines)]
    for shown_line, printed_line in zip(shown_lines, printed_lines, strict=True):
        assert re.split(_NUMBER, printed_line) == re.split(_NUMBER, shown_line)
        assert _figures(printed_line) == pytest.approx(_figures(shown_line), rel=0.25)


def _figures(line):
    return [float(figure.replace(",", "")) for figure in re.findall(_NUMBER, line)]
