"""What a release gave and stored must repeat and open in every later version."""

import json
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from release import record

DATA = Path(__file__).parent / "data" / "d6534f4"
VERSIONS = json.loads((DATA / "versions.json").read_text())
RECORDED_NUMPY = VERSIONS["numpy"].split(".")[:2]


def entries(name):
    found = [json.loads(line) for line in (DATA / name).read_text().splitlines()]
    names = (f"{e['report']['operation']} {e['signal']} {e['given']}" for e in found)
    return pytest.mark.parametrize("stored", found, ids=names)


def assert_same_samples(result, stored):
    # Another processor may round single precision differently. One shot more is far larger.
    within = 1e-4 if "picture" in stored["signal"] else 1e-10
    np.testing.assert_allclose(record.spread(result.samples), stored["samples"], 0, within)


def assert_has_fields(report, stored):
    for name, value in stored.items():
        if isinstance(value, dict):
            assert_has_fields(report[name], value)
        else:
            assert type(report[name]) is type(value), name


@entries("runs.jsonl")
def test_a_report_repeats_its_run(stored):
    report = stored["report"]
    if report["device"] and any(version(name) != pinned for name, pinned in VERSIONS.items()):
        pytest.skip("another version of Qiskit may compile the circuit differently")
    if report["shots"]["total"] and version("numpy").split(".")[:2] != RECORDED_NUMPY:
        pytest.skip("another version of NumPy may draw other shots, as it does for the release")
    result = record.run(report["operation"], stored["signal"], report["options"])
    assert_same_samples(result, stored)
    assert_has_fields(result.report, report)
    assert result.report["shots"]["total"] == report["shots"]["total"]
    assert result.report["patches"].items() >= report["patches"].items()
    total = report["error"]["total"]["rmse"]
    assert result.report["error"]["total"]["rmse"] == pytest.approx(total, rel=1e-4)
    if report["options"]["rescale"] != "peak":  # whose standard errors were too small
        np.testing.assert_allclose(record.spread(result.stderr), stored["stderr"], 1e-4, 1e-12)


@entries("checkpoints.jsonl")
def test_the_same_call_finds_its_checkpoint_and_buys_nothing(stored):
    shutil.copytree(DATA / "kept", "kept")
    result = record.run(stored["report"]["operation"], stored["signal"], stored["given"])
    shots = result.report["shots"]
    assert shots["reused"] == shots["total"] == stored["report"]["shots"]["total"]
    assert_same_samples(result, stored)


@pytest.mark.parametrize("output", ["in.down1.png", "in.up1.png", "in.down1.wav"])
def test_a_reports_command_repeats_its_file(qfres, output):
    report = json.loads((DATA / f"{output}.report.json").read_text())
    shutil.copy(DATA / report["input"]["path"], ".")
    assert_has_fields(qfres.repeat(report), report)
    np.testing.assert_array_equal(record.decoded(Path(output)), record.decoded(DATA / output))
