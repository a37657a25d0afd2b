"""A budget that is too small for the default method goes to one that has fewer patches."""

import re
from pathlib import Path

import films
import numpy as np
import pytest
from PIL import Image

import qfres_cli

RESIZE = ("resize", "in.png", "--size", "64x", "--seed", 1)
"""It gives `lanczos` 16 patches, and `cosine` one."""


@pytest.fixture(autouse=True)
def _picture(_scratch_home, random):
    Image.fromarray(random.integers(0, 256, (97, 97), np.uint8)).save("in.png")


def test_a_small_budget_gives_the_samples_of_cosine(qfres):
    qfres(*RESIZE, "--budget", 15, "-o", "default.png")
    qfres(*RESIZE, "--budget", 15, "-o", "cosine.png", "--method", "cosine")
    assert Path("default.png").read_bytes() == Path("cosine.png").read_bytes()


@pytest.mark.parametrize(("budget", "method"), [(15, "cosine"), (16, "lanczos")])
@pytest.mark.parametrize("flags", ["", "--dry-run", "--checkpoint kept"])
def test_lanczos_is_taken_from_one_shot_for_each_patch_on(qfres, budget, method, flags):
    assert qfres.report(*RESIZE, "--budget", budget, *flags.split())["method"] == method


def test_a_video_with_a_small_budget_gets_cosine(qfres):
    films.save("in.mkv", films.noise(frames=2, height=62, width=62))
    report = qfres.report("resize", "in.mkv", "--size", "40x", "--budget", 8)
    assert report["method"] == "cosine"


def test_a_larger_budget_adds_to_the_checkpoint_of_a_small_one(qfres):
    first = qfres.report(*RESIZE, "--budget", 15, "--checkpoint", "kept")
    second = qfres.report(*RESIZE, "--budget", 1000, "--checkpoint", "kept")
    assert second["method"] == "cosine"
    assert second["shots"]["reused"] == first["shots"]["total"]


@pytest.mark.parametrize("flags", ["", "--dry-run"])
def test_a_budget_that_cannot_calibrate_lanczos_gets_cosine(qfres, random, flags):
    Image.fromarray(random.integers(0, 256, (1, 10), np.uint8)).save("row.png")
    command = ("resize", "row.png", "--scale", "1,2", "--backend", "noise:1e-4", "--calibrate")
    refusal = qfres.refusal(*command, "--budget", 100, "--method", "lanczos")
    too_few = int(re.search(r"use --budget (\d+)", refusal)[1]) - 1
    assert qfres.report(*command, "--budget", too_few, *flags.split())["method"] == "cosine"


def test_a_named_method_is_not_replaced(qfres):
    assert "the minimum is 16:" in qfres.refusal(*RESIZE, "--budget", 15, "--method", "lanczos")


def test_a_refusal_names_the_least_budget_of_any_method(qfres, random):
    Image.fromarray(random.integers(0, 256, (97, 97, 3), np.uint8)).save("in.png")
    assert "the minimum is 3:" in qfres.refusal(*RESIZE, "--budget", 2)


def test_a_sweep_whose_budgets_are_too_small_for_lanczos_gets_cosine():
    points = qfres_cli.sweep("in.png", size="64x", budget=15).points
    assert points[0].method == "cosine"


def test_an_output_that_fell_back_to_cosine_is_not_taken_for_one_with_other_options(qfres):
    assert qfres.report(*RESIZE, "--budget", 15)["method"] == "cosine"
    assert "warnings" not in qfres.report(*RESIZE, "--budget", 15, "--skip-existing")


def test_a_refusal_does_not_wait_for_its_ways_out_to_be_compiled(qfres, monkeypatch):
    monkeypatch.setattr(
        "qfres_cli.backends.expected_devices", lambda *_: pytest.fail("circuits were compiled")
    )
    np.save("long.npy", np.random.default_rng(0).random(2048))
    words = ("--scale", "1/2", "--method", "lanczos", "--patch", 256, "--backend", "fake:fez")
    assert "use --patch 128" in qfres.refusal("resize", "long.npy", *words)
