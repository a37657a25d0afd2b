import functools
import itertools
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats
from cases import CROP
from oracles import aer_counts, block_mean, rmse
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qfres_cli import QfresError, downsample, upsample
from qfres_cli.backends import open_simulators
from qfres_cli.backends.devices import compiling, snapshots
from qfres_cli.backends.protocol import Copies
from qfres_cli.backends.simulators import fake
from qfres_cli.circuits import preparation
from qfres_cli.methods import METHODS
from qfres_cli.methods.variants import Rounds
from qfres_cli.options import read_options


@pytest.mark.parametrize(
    ("device", "method", "sides", "out_sides"),
    [
        ("manila", "qft", (4, 4), (2, 2)),  # cx
        ("manila", "fourier", (8,), (4,)),  # post-selection
        ("manila", "haar", (2, 2), (4, 4)),  # qubits that no two-qubit gate touches
        ("london", "cosine", (4,), (8,)),  # u1, u2 and u3
        ("fractional", "qft", (8,), (4,)),  # rx and rzz
        ("peekskill", "qft", (8, 8), (4, 4)),  # ecr, and six qubits
        ("manila", "qft 3 2", (8,), (4,)),  # two Grover rounds on the parity of both outputs
    ],
)
def test_probabilities_are_those_of_aers_density_matrix(device, method, sides, out_sides, random):
    snapshot = snapshots.require(device)
    method, *rounds = method.split()
    program = METHODS[method].program(sides, out_sides).variant(Rounds(*map(int, rounds)))
    states = random.random((program.inputs, 11)) ** 3
    states[:, 4] = 0
    options = read_options("down", 1, backend=f"fake:{device}")
    (backend,), (place,) = open_simulators(options, [program], 1, Copies())
    found = backend.probabilities(states)
    assert not found[:, 4].any()

    compiled = compiling.compile_for(snapshot, program)
    measured = compiling.measured_qubits(compiled)
    compiled.remove_final_measurements()
    compiled.save_probabilities(measured)
    noise = NoiseModel.from_backend(snapshot, readout_error=False)
    simulator = AerSimulator(noise_model=noise, method="density_matrix", zero_threshold=0.0)
    bound = map(compiled.assign_parameters, preparation.angles(program, states[:, [0, 10]]))
    saved = [run.data.probabilities for run in simulator.run(list(bound)).result().results]
    misread = functools.reduce(np.kron, place.readout[::-1])
    np.testing.assert_allclose(found[:, [0, 10]], misread @ np.transpose(saved), 0, 1e-12)


def test_a_run_agrees_with_aers_noisy_counts(random):
    patch = random.random((4, 4)) ** 4
    manila = FakeManilaV2()
    shots = 400_000
    program = METHODS["qft"].program((4, 4), (2, 2))
    compiled = compiling.compile_for(manila, program)
    bound = compiled.assign_parameters(
        preparation.angles(program, np.sqrt(patch).reshape(-1, 1))[0]
    )
    noise = NoiseModel.from_backend(manila, readout_error=False)
    for qubit in compiling.used_qubits(compiled):
        calibration = manila.properties().qubit_property(qubit)
        up = calibration["prob_meas1_prep0"][0]
        down = calibration["prob_meas0_prep1"][0]
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    simulator = AerSimulator(noise_model=noise, method="density_matrix")
    measured = aer_counts(simulator, bound, shots)
    found = downsample(patch, backend="fake:manila", exact=True, offset="global", mitigate=False)
    noisy, ideal = (a.ravel() / a.sum() * shots for a in (found.samples, block_mean(patch, 1, 1)))
    assert scipy.stats.chisquare(measured, noisy).pvalue > 0.01
    assert scipy.stats.chisquare(measured, ideal).pvalue < 1e-9


def test_mitigation_lowers_the_error_and_widens_the_error_bars():
    on, off = (
        downsample(CROP, backend="fake:fez", shots=10**5, seed=0, mitigate=m) for m in (True, False)
    )
    assert rmse(on.samples, block_mean(CROP, 1, 1)) < rmse(off.samples, block_mean(CROP, 1, 1))
    assert 0 < on.report["error"]["device"]["rmse"] < off.report["error"]["device"]["rmse"]
    assert on.stderr.mean() > off.stderr.mean()


def test_the_report_describes_the_compiled_circuit():
    device = downsample(CROP[:8, :8], backend="fake:fez", exact=True).report["device"]
    assert (device["name"], len(device["physical_qubits"])) == ("fake_fez", 4)
    assert device["depth"] > device["two_qubit_gates"] >= 11


@pytest.mark.parametrize("method", ["qft", "fourier", "cosine"])
def test_mitigated_error_bars_are_right(method, random):
    signal = random.random(800)
    options = {"backend": "fake:manila", "method": method, "patch": 4}
    limit = upsample(signal, exact=True, overlap=False, **options).samples
    result = upsample(signal, budget=10**8, seed=1, overlap=False, **options)
    assert rmse(result.stderr, 0) == pytest.approx(rmse(result.samples, limit), rel=0.06)


def test_a_patch_too_wide_for_noise_is_refused_with_one_that_fits():
    with pytest.raises(QfresError, match=r"12 qubits.* is 10: use patch=\(32, 32\)"):
        downsample(CROP, backend="fake:fez", patch=64)
    with pytest.raises(QfresError, match=r"is 5: use patch=\(4, 4\)"):
        downsample(CROP, backend=FakeManilaV2(), patch=8, shots=1)


@pytest.mark.filterwarnings("ignore:simulating the noise")
def test_routing_that_spreads_too_far_is_refused_with_ways_out_that_run():
    signal = np.arange(512.0)
    options = {"method": "fourier", "encoding": "balanced", "backend": "fake:guadalupe"}
    with pytest.raises(QfresError, match="use patch=64, or use backend='numpy'") as refusal:
        downsample(signal, patch=512, **options)
    for way_out in refusal.value.ways_out:
        changed = options | {"patch": 512} | way_out
        assert downsample(signal[:64], exact=True, **changed).samples.shape == (32,)


def test_a_long_simulation_is_announced_before_it_starts(qfres, monkeypatch):
    """With a clock that gives every timing one second, the estimate follows the patches."""
    clock = SimpleNamespace(perf_counter=itertools.count().__next__)
    monkeypatch.setattr(fake, "time", clock)
    with warnings.catch_warnings(action="error"):
        downsample(np.arange(320), backend="fake:manila", patch=32, exact=True)
        with pytest.raises(UserWarning, match=r"will take about \d+ (s|min): a smaller patch"):
            downsample(np.arange(128_000), backend="fake:manila", patch=32, checkpoint="b")
    assert not list(Path("b").rglob("chunk*"))


def test_the_commands_print_the_announcement_as_a_warning(qfres, monkeypatch):
    monkeypatch.setattr("qfres_cli.core.pace.LONG_WAIT", 0)
    np.save("a.npy", np.arange(8))
    for command in (["down"], ["sweep", "down"]):
        printed = qfres(*command, "a.npy", "--backend", "noise:0.1").stderr
        assert printed.startswith("warning: simulating the noise will take about")
