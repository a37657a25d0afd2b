"""Every example of the README and the manual runs, and does what its page says."""

import json
import re
import shutil
from pathlib import Path

import pytest
import soundfile
from manual import pages
from oracles import AUDIO, rmse
from PIL import Image
from qiskit_ibm_runtime.accounts import management

from qfres_cli.cli import app

pytestmark = pytest.mark.examples


def total_error(name):
    return json.loads(Path(f"{name}.report.json").read_text())["error"]["total"]["rmse"]


def check_tutorial():
    few, more, many = (total_error(f"{name}.png") for name in ("few", "more", "many"))
    assert [few / more, more / many] == pytest.approx([3, 3], rel=0.15)
    assert total_error("fixed.png") < total_error("noisy.png") / 3


def check_shot_noise():
    assert rmse(soundfile.read("hiss.wav")[0], soundfile.read(AUDIO)[0]) > 0.03


def check_pipes():
    assert soundfile.info("out.flac").samplerate == 16_000
    assert Image.open("out.jpg").size == (128, 192)


def check_batches():
    assert Image.open("web/image.png").width == 200
    assert soundfile.info("web/audio.wav").samplerate == 16_000


def check_first_device_run():
    report = json.loads(Path("real.png.report.json").read_text())
    assert 0 < report["device"]["billed_seconds"] < 15


CHECKS = {
    "tutorial": check_tutorial,
    "shot-noise": check_shot_noise,
    "pipes": check_pipes,
    "batches": check_batches,
    "first-device-run": check_first_device_run,
}


def has_examples(page):
    return re.search(r"(?m)^```(sh|python)$", page.read_text())


PAGES = set(filter(has_examples, pages.PAGES)) - {pages.VENDORS_PAGE, pages.PENNYLANE_PAGE}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.stem)
def test_the_examples(page, monkeypatch):
    # The runtime found the real home as it was imported, and one example saves an account.
    monkeypatch.setattr(
        management, "_DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(Path.cwd() / "account")
    )
    pages.enter_samples()
    pages.run(page)
    if page.stem in CHECKS:
        CHECKS[page.stem]()


@pytest.mark.parametrize("command", app.registered_commands, ids=lambda command: command.name)
def test_the_examples_of_the_generated_reference(command):
    pages.enter_samples()
    for folder in ("photos", "media"):
        Path(folder).mkdir()
        shutil.copy("image.png", folder)
    shutil.copy("clip.mp4", "video.mp4")
    shutil.copy("sinc.npy", "samples.npy")
    shutil.copy("sinc.npy", "field.npy")
    assert pages.run_commands(command.epilog)
