"""What a release gave and stored must repeat and open in every later version."""

import functools
import json
import math
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from release import record
from release.released import Release

from qfres_cli.report import document

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """From a commit to that release's code."""
    started = []

    @functools.cache
    def start(commit):
        started.append(Release(commit, tmp_path_factory.mktemp(commit)))
        return started[-1]

    yield start
    for each in started:
        each.close()


def entries(name, only=lambda stored: True):
    cases = []
    for commit in record.RELEASES:
        lines = (DATA / commit / name).read_text().splitlines()
        for stored in filter(only, map(json.loads, lines)):
            title = f"{commit} {stored['report']['operation']} {stored['signal']} {stored['given']}"
            cases.append(pytest.param(commit, stored, id=title))
    return pytest.mark.parametrize(("commit", "stored"), cases)


def assert_stored_samples(result, stored):
    """For runs that draw no shot. Another processor may round single precision differently."""
    within = 1e-4 if "picture" in stored["signal"] else 1e-10
    np.testing.assert_allclose(record.spread(result.samples), stored["samples"], 0, within)


def assert_has_fields(report, stored):
    for name, value in stored.items():
        if isinstance(value, dict):
            assert_has_fields(report[name], value)
        else:
            assert type(report[name]) is type(value), name


def prediction_was_wrong(report):
    """Whether the release's `predicted_rmse` for this run has since been corrected."""
    return report["options"]["rescale"] == "peak"


def assert_same_errors(report, released):
    # A difference that is only rounding, such as an exact circuit's, may change freely.
    rounding = 1e-7 * released["error"]["full_scale"]
    for source, figures in released["error"].items():
        if not isinstance(figures, dict):
            assert report["error"][source] == pytest.approx(figures), source
        elif figures["rmse"] is None:  # hardware's shot noise is not known
            assert report["error"][source]["rmse"] is None
        else:
            for name in ("rmse", "max"):
                expected = pytest.approx(figures[name], rel=1e-4, abs=rounding)
                assert report["error"][source][name] == expected, source


def stderr_was_too_small(report):
    """Whether 0.2.0's standard errors for this run have since been widened."""
    encoding = report["options"]["encoding"]
    if encoding == "neqr" and report["device"] is not None:
        return True
    shots_per_output = report["shots"]["total"] / math.prod(report["output"]["shape"])
    return encoding in ("balanced", "neqr") and shots_per_output < 1000


def assert_same_stderr(result, stderr, released):
    rounding = 1e-9 * released["error"]["full_scale"]
    if stderr_was_too_small(released):
        assert np.all(result.stderr >= stderr * (1 - 1e-4) - rounding)
    else:
        np.testing.assert_allclose(result.stderr, stderr, 1e-4, rounding)


def assert_same_run(result, samples, stderr, released):
    """Holds today's result to the one that the release gave."""
    report = result.report
    # Sums may be taken in another order. One shot more is far larger than that.
    np.testing.assert_allclose(result.samples, samples, 0, 1e-10)
    assert report["method"] == released["method"]
    assert report["options"].items() >= released["options"].items()
    for name, value in released["shots"].items():
        assert report["shots"][name] == pytest.approx(value, rel=0, abs=1e-6), name
    device = dict(released["device"] or {})
    if released["version"] == "0.1.0":
        device.pop("seconds", None)  # its estimate was 2 s too long with --calibrate
    for name, value in device.items():
        assert report["device"][name] == pytest.approx(value), name
    assert_same_errors(report, released)
    if released["version"] != "0.1.0":  # whose standard errors covered too little at few shots
        assert_same_stderr(result, stderr, released)
    if not prediction_was_wrong(released):
        predicted = released["error"]["shot"]["predicted_rmse"]
        assert report["error"]["shot"]["predicted_rmse"] == pytest.approx(predicted, rel=1e-4)


@entries("runs.jsonl")
def test_a_report_repeats_its_run(commit, stored, release):
    call = stored["report"]["operation"], stored["signal"], stored["report"]["options"]
    result = record.run(*call)
    assert_has_fields(result.report, stored["report"])
    assert result.report["patches"].items() >= stored["report"]["patches"].items()
    if stored["given"].get("exact"):
        assert_stored_samples(result, stored)
    assert_same_run(result, *release(commit).run(*call))


def has_aer_model(stored):
    """Aer's probabilities differ in their last bits between Pythons, and so does their digest."""
    return stored["given"].get("backend") == "NoiseModel"


@entries("checkpoints.jsonl", only=has_aer_model)
def test_a_noise_model_finds_the_checkpoint_that_the_release_makes_here(commit, stored, release):
    call = stored["report"]["operation"], stored["signal"]
    options = stored["given"] | {"checkpoint": Path("ours").resolve()}
    samples, _, released = release(commit).run(*call, options)

    result = record.run(*call, options)
    shots = result.report["shots"]
    assert shots["reused"] == shots["total"] == released["shots"]["total"]
    np.testing.assert_allclose(result.samples, samples, 0, 1e-10)

    topped_up = record.run(*call, options | {"shots": options["shots"] + 50}).report["shots"]
    assert topped_up["reused"] == shots["total"] < topped_up["total"]


@entries("checkpoints.jsonl", only=lambda stored: not has_aer_model(stored))
def test_the_same_call_finds_its_checkpoint_and_buys_nothing(commit, stored):
    shutil.copytree(DATA / commit / "kept", "kept")
    result = record.run(stored["report"]["operation"], stored["signal"], stored["given"])
    shots = result.report["shots"]
    assert shots["reused"] == shots["total"] == stored["report"]["shots"]["total"]
    assert_stored_samples(result, stored)


def can_be_topped_up_here(stored):
    needs_service = stored["given"].get("backend", "").startswith("ibm")
    return not needs_service and not has_aer_model(stored)


@entries("checkpoints.jsonl", only=can_be_topped_up_here)
def test_more_shots_are_added_to_a_checkpoint_as_the_release_adds_them(commit, stored, release):
    options = dict(stored["given"])
    for name, more in (("shots", 50), ("budget", 5000), ("target_psnr", 3)):
        if name in options:
            options[name] += more
    call = stored["report"]["operation"], stored["signal"]
    ours = shutil.copytree(DATA / commit / "kept", Path("ours").resolve())
    theirs = shutil.copytree(DATA / commit / "kept", Path("theirs").resolve())

    result = record.run(*call, options | {"checkpoint": ours})
    assert 0 < result.report["shots"]["reused"] < result.report["shots"]["total"]
    assert_same_run(result, *release(commit).run(*call, options | {"checkpoint": theirs}))


def stored_file(path):
    """A report that a command left, with its input copied here, and the name of its output."""
    report = json.loads(path.read_text())
    shutil.copy(path.parent / report["input"]["path"], ".")
    shutil.copy(record.OWN_CODE, ".")
    return report, Path(report["output"]["path"])


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("*/*.report.json")), ids=lambda path: f"{path.parent.name} {path.name}"
)
def test_a_reports_command_repeats_its_file(qfres, path, release):
    report, output = stored_file(path)
    release(path.parent.name).command([*shlex.split(document.command(report))[1:], "--quiet"])
    expected = record.decoded(output)
    output.unlink()
    assert_has_fields(qfres.repeat(report), report)
    np.testing.assert_array_equal(record.decoded(output), expected)


def commands_with_checkpoints():
    for commit, (_, _, commands) in record.RELEASES.items():
        yield from ((commit, words) for words in commands if "--checkpoint" in words)


@pytest.mark.parametrize(("commit", "words"), list(commands_with_checkpoints()))
def test_the_same_command_finds_its_checkpoint_and_buys_nothing(qfres, commit, words):
    shutil.copytree(DATA / commit, ".", dirs_exist_ok=True)
    shutil.copy(record.OWN_CODE, ".")
    report = qfres.report(*words.split(), "-o", "again/")
    output = Path(report["output"]["path"])
    stored = json.loads(Path(f"{output.name}.report.json").read_text())
    assert report["shots"]["reused"] == report["shots"]["total"] == stored["shots"]["total"]
    np.testing.assert_allclose(record.decoded(output), record.decoded(Path(output.name)), 0, 1)
