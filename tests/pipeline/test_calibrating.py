"""--calibrate and --copies on a noise model."""

import functools
import re

import numpy as np
import pytest
from cases import CAMERA
from oracles import block_mean, rmse

from qfres_cli import QfresError, downsample, resize, sweep
from qfres_cli.backends.devices import compiling, placement, snapshots
from qfres_cli.backends.protocol import Copies
from qfres_cli.backends.simulators import fake
from qfres_cli.methods import METHODS
from qfres_cli.options import read_options

PICTURE = CAMERA[128:160, 240:272]
LINE = PICTURE.ravel()[:240]
BOTH = {"backend": "fake:guadalupe", "calibrate": True, "copies": 2}
FLAGS = ("--backend", "fake:guadalupe", "--calibrate", "--copies", 2)
ON_FAKE = read_options("down", 1, backend="fake:guadalupe")
_require = functools.cache(snapshots.require)
_open_fake = functools.cache(fake.open_fake)


@pytest.fixture(autouse=True)
def _compile_once(monkeypatch):
    monkeypatch.setattr(snapshots, "require", _require)
    monkeypatch.setattr(fake, "open_fake", lambda *given: _open_fake(*given[:-1], ON_FAKE))


@pytest.mark.parametrize(
    ("samples", "options"),
    [
        (PICTURE, {}),
        (LINE, {"method": "fourier", "patch": 8}),
        (LINE, {"method": "fourier", "patch": 8, "encoding": "amplitude"}),
        (LINE, {"method": "haar", "encoding": "frqi"}),
        (LINE // 64, {"method": "haar", "encoding": "neqr"}),
    ],
    ids=["probability", "balanced", "amplitude", "frqi", "neqr"],
)
def test_the_device_error_falls_and_standard_errors_match_the_scatter(samples, options):
    ideal = downsample(samples, exact=True, **options).samples
    before = downsample(samples, exact=True, **BOTH | {"calibrate": False}, **options).samples
    limit = downsample(samples, exact=True, **BOTH, **options).samples
    assert rmse(limit, ideal) < rmse(before, ideal) / 4
    runs = [downsample(samples, budget=10**6, seed=n, **BOTH, **options) for n in range(12)]
    scatter = rmse(np.array([run.samples for run in runs]), limit)
    assert rmse(np.array([run.stderr for run in runs]), 0) == pytest.approx(scatter, rel=0.15)
    assert all(0.99e6 < run.report["shots"]["total"] <= 1e6 for run in runs)
    assert runs[0].report["error"]["shot"]["rmse"] == pytest.approx(rmse(runs[0].samples, limit))


def test_outcomes_that_stand_for_no_sample_are_learned_too():
    options = {"scale": "2/3", "method": "fourier", "patch": 6, "exact": True}
    ideal = resize(LINE, **options).samples
    before = resize(LINE, **options, **BOTH | {"calibrate": False}).samples
    assert rmse(resize(LINE, **options, **BOTH).samples, ideal) < rmse(before, ideal) / 4


def test_a_target_is_met_with_the_fits_noise_included():
    runs = [downsample(PICTURE, target_psnr=45, seed=n, **BOTH).samples for n in range(8)]
    assert 45 < 20 * np.log10(255 / rmse(np.array(runs), block_mean(PICTURE, 1, 1))) < 48


def test_a_checkpoint_keeps_the_calibration_apart_from_runs_without_it():
    def shots(budget, **changed):
        result = downsample(PICTURE, budget=budget, checkpoint="kept", **BOTH | changed)
        return result.report["shots"], result.samples

    first, samples = shots(10**5)
    again, same = shots(10**5)
    more, _ = shots(10**6)
    np.testing.assert_array_equal(samples, same)
    assert first["reused"] == 0 < first["calibration"] < more["calibration"]
    assert again["reused"] == more["reused"] == again["total"] == first["total"]
    assert shots(10**5, calibrate=False)[0]["reused"] == shots(10**5, copies=1)[0]["reused"] == 0


def test_a_dry_run_quotes_what_the_run_then_takes(qfres):
    np.save("in.npy", PICTURE)
    words = ("down", "in.npy", "--budget", "1e6", *FLAGS)
    quoted = qfres.report(*words, "--dry-run")
    report = qfres.report(*words)
    assert quoted["device_copies"] == report["device"]["copies"] == 2
    assert quoted["shots"]["calibration"] == report["shots"]["calibration"] > 0
    assert quoted["shots"]["total"] == report["shots"]["total"]
    assert quoted["device_seconds"] == pytest.approx(report["device"]["seconds"], rel=0.1)
    assert report["device"]["seconds"] == pytest.approx(4 + 1e6 / 2 * 265e-6, rel=0.1)


def test_the_summary_suggests_the_flag_only_where_it_would_help(qfres):
    np.save("in.npy", PICTURE)
    words = ("down", "in.npy", "--backend", "fake:guadalupe")
    assert "--calibrate" in qfres(*words, "--exact").output
    assert "--calibrate" not in qfres(*words, "--exact", "--calibrate").output
    assert "--calibrate" not in qfres(*words, "--shots", 3).output


def test_an_ideal_simulator_warns_and_runs_as_without_the_flags():
    result = downsample(PICTURE, seed=1, calibrate=True, copies="auto")
    np.testing.assert_array_equal(result.samples, downsample(PICTURE, seed=1).samples)
    assert sum("no effect on an ideal" in text for text in result.report["warnings"]) == 2


def test_flat_patches_need_no_calibration_and_no_copies():
    report = downsample(np.full((8, 8), 7), shots=10, **BOTH).report
    assert (report["shots"]["total"], report["device"]["copies"]) == (0, 1)


def test_a_hopeless_fit_is_held_back_with_a_warning():
    result = downsample(PICTURE, backend="fake:cambridge", patch=8, calibrate=True, exact=True)
    assert "undid only part of the noise" in " ".join(result.report["warnings"])
    assert np.abs(result.samples).max() < 1000


def test_what_cannot_be_calibrated_is_refused_with_a_way_out():
    with pytest.raises(QfresError, match=r"8 measured qubits, and this circuit has 9"):
        downsample(LINE, method="haar", encoding="neqr", **BOTH)
    with pytest.raises(QfresError, match="too small for `calibrate`") as refusal:
        downsample(PICTURE, budget=1000, **BOTH)
    enough = int(re.search(r"use budget=(\d+)", str(refusal.value))[1])
    assert downsample(PICTURE, budget=enough, **BOTH).report["shots"]["total"] <= enough
    for copies in (0, -1, 1.5, "many", True):
        with pytest.raises(QfresError, match="not a number of copies"):
            downsample(PICTURE, copies=copies)


def test_neqr_meets_a_target_though_only_noise_gives_other_values():
    options = {"method": "haar", "encoding": "neqr", "backend": "fake:guadalupe", "seed": 0}
    assert downsample(LINE // 64, target_psnr=50, **options).report["error"]["shot"]["psnr"] > 49


def test_a_sweep_pays_for_each_calibration_from_its_budget():
    with pytest.warns(UserWarning, match="budget=100 is too small for `calibrate`"):
        points = sweep(PICTURE, budget=[10**5, 10**7, 100], seed=3, **BOTH).points
    assert [point.budget for point in points] == [10**5, 10**7]
    assert all(0.98 * point.budget < point.shots <= point.budget for point in points)
    alone = downsample(PICTURE, budget=10**5, seed=4, **BOTH).report  # the second budget's seed
    assert points[0].total_rmse == pytest.approx(alone["error"]["total"]["rmse"])
    limit = downsample(PICTURE, exact=True, **BOTH).samples
    assert points[1].floor_rmse == pytest.approx(rmse(limit, block_mean(PICTURE, 1, 1)))


def test_a_sweep_says_when_no_curve_can_be_calibrated(qfres):
    np.save("crop.npy", PICTURE)
    words = ("sweep", "down", "crop.npy", "--calibrate", "--patch", 4)
    assert "no effect on an ideal simulator" in qfres(*words).stderr
    assert not qfres(*words, "--backend", "numpy,fake:guadalupe").stderr


def test_a_target_that_the_fits_noise_spoils_is_not_put_down_to_chance():
    options = {"encoding": "frqi", "method": "haar", "patch": 4, "backend": "fake:manila"}
    small = CAMERA[::64, ::64]
    options |= {"calibrate": True, "full_scale": 255}
    result = downsample(small, target_psnr=45, seed=0, **options)
    limit = downsample(small, exact=True, **options).samples
    assert 20 * np.log10(255 / rmse(result.samples, limit)) < 44
    assert any("was not met" in warning for warning in result.report["warnings"])


def test_the_fit_gets_its_part_of_a_target():
    # On 16 patches the fit adds as much noise as the patches' own shots, or more.
    runs = [downsample(PICTURE[:16, :16], target_psnr=50, seed=n, **BOTH) for n in range(6)]
    predicted = rmse(np.array([run.report["error"]["shot"]["predicted_rmse"] for run in runs]), 0)
    assert 20 * np.log10(np.ptp(PICTURE[:16, :16]) / predicted) > 50


def test_each_copy_is_simulated_and_corrected_with_its_own_qubits_readout():
    snapshot = snapshots.require("guadalupe")
    program = METHODS["haar"].program((4,), (2,))
    (placed,) = placement.placed_all(snapshot, [program], Copies(3), ON_FAKE)
    for copy, compiled in enumerate(placed.each):
        (qubit,) = compiling.measured_qubits(compiled)
        misread = snapshot.properties().qubit_property(qubit)["prob_meas1_prep0"][0]
        assert placed.device.readout_of(copy)[0, 1, 0] == misread
