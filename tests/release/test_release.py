"""What a release gave and stored must repeat and open in every later version."""

import functools
import json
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


def entries(name):
    cases = []
    for commit in record.RELEASES:
        for stored in map(json.loads, (DATA / commit / name).read_text().splitlines()):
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


@entries("runs.jsonl")
def test_a_report_repeats_its_run(commit, stored, release):
    call = stored["report"]["operation"], stored["signal"], stored["report"]["options"]
    result = record.run(*call)
    assert_has_fields(result.report, stored["report"])
    assert result.report["patches"].items() >= stored["report"]["patches"].items()
    if stored["given"].get("exact"):
        assert_stored_samples(result, stored)
    samples, report = release(commit).run(*call)
    # Sums may be taken in another order. One shot more is far larger than that.
    np.testing.assert_allclose(result.samples, samples, 0, 1e-10)
    assert result.report["shots"]["total"] == report["shots"]["total"]
    total = report["error"]["total"]["rmse"]
    assert result.report["error"]["total"]["rmse"] == pytest.approx(total, rel=1e-4)
    if report["options"]["rescale"] != "peak":  # whose predictions were too small
        predicted = (each["error"]["shot"]["predicted_rmse"] for each in (result.report, report))
        assert next(predicted) == pytest.approx(next(predicted), rel=1e-4)


@entries("checkpoints.jsonl")
def test_the_same_call_finds_its_checkpoint_and_buys_nothing(commit, stored):
    shutil.copytree(DATA / commit / "kept", "kept")
    result = record.run(stored["report"]["operation"], stored["signal"], stored["given"])
    shots = result.report["shots"]
    assert shots["reused"] == shots["total"] == stored["report"]["shots"]["total"]
    assert_stored_samples(result, stored)


def stored_file(path):
    """A report that a command left, with its input copied here, and the name of its output."""
    report = json.loads(path.read_text())
    shutil.copy(path.parent / report["input"]["path"], ".")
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


@pytest.mark.parametrize("words", [c for c in record.RELEASES["fe9e326"][2] if "kept" in c])
def test_the_same_command_finds_its_checkpoint_and_buys_nothing(qfres, words):
    shutil.copytree(DATA / "fe9e326", ".", dirs_exist_ok=True)
    report = qfres.report(*words.split(), "-o", "again/")
    output = Path(report["output"]["path"])
    stored = json.loads(Path(f"{output.name}.report.json").read_text())
    assert report["shots"]["reused"] == report["shots"]["total"] == stored["shots"]["total"]
    np.testing.assert_allclose(record.decoded(output), record.decoded(Path(output.name)), 0, 1)
