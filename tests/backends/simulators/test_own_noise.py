import functools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import CROP
from qiskit.circuit.library import RXGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    LocalNoisePass,
    NoiseModel,
    PauliLindbladError,
    ReadoutError,
    coherent_unitary_error,
    depolarizing_error,
    thermal_relaxation_error,
)
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qfres_cli import QfresError, downsample, resize
from qfres_cli.backends import open_simulators
from qfres_cli.backends.devices import compiling
from qfres_cli.backends.protocol import Copies
from qfres_cli.backends.simulators.own_noise import own_noise
from qfres_cli.circuits import preparation
from qfres_cli.methods import METHODS
from qfres_cli.options import read_options

FOUR = [10, 200, 30, 40]
MISREAD = ReadoutError([[0.98, 0.02], [0.07, 0.93]])


def model_of(*errors, basis=None):
    """Each error comes with its gates, and perhaps its qubits."""
    model = NoiseModel(basis)
    for error, gates, *qubits in errors:
        add = model.add_quantum_error if qubits else model.add_all_qubit_quantum_error
        add(error, gates, *qubits, warnings=False)
    return model


def depolarising():
    model = model_of((depolarizing_error(0.02, 2), "cx"), (depolarizing_error(0.003, 1), "u"))
    model.add_all_qubit_readout_error(ReadoutError([[0.96, 0.04], [0.04, 0.96]]))
    return model


def relaxing(single=("sx", "x"), double="cx", basis=None):
    short = thermal_relaxation_error(50, 70, 0.3)
    long = thermal_relaxation_error(40, 20, 1, 0.1)
    model = model_of(
        (short, list(single)),
        (coherent_unitary_error(RXGate(0.1).to_matrix()), single[0], [1]),
        (depolarizing_error(0.01, 2).compose(short.tensor(long)), double),
        (long, "measure"),
        basis=basis,
    )
    model.add_all_qubit_readout_error(MISREAD)
    model.add_readout_error(ReadoutError([[0.9, 0.1], [0, 1]]), [0], warnings=False)
    return model


MODELS = {
    "noise:cx=0.02:single=0.003:readout=0.04": depolarising,
    "relaxing": relaxing,
    "ions": lambda: relaxing(["r"], "rxx", ["r", "rxx"]),
    "rotations": lambda: relaxing(["ry", "rz", "p"], "cz"),
    "lindblad": lambda: model_of((PauliLindbladError(["XZ", "IY"], [0.01, 0.02]), "cx")),
    "device": lambda: NoiseModel.from_backend(FakeManilaV2()),
}


@pytest.mark.parametrize("name", MODELS)
def test_probabilities_are_those_of_aers_density_matrix(name, random):
    model = MODELS[name]()
    program = METHODS["fourier"].program((8,), (4,))
    options = read_options("down", 1, backend=name if ":" in name else model)
    states = random.random((program.inputs, 2)) ** 3
    (backend,), (device,) = open_simulators(options, [program], 1, Copies())
    assert device.warnings == [] or name == "rotations"

    compiled = own_noise(options.backend).placed_all([program], Copies(), options)[0].each[0]
    measured = compiling.measured_qubits(compiled)
    compiled = compiled.remove_final_measurements(inplace=False)
    misread = dict.fromkeys(measured, np.eye(2))
    for error in model.to_dict()["errors"]:
        if error["type"] == "roerror":
            for (qubit,) in error.get("gate_qubits", zip(measured)):
                misread[qubit] = np.transpose(error["probabilities"])
        elif error["operations"] == ["measure"]:  # a saved state has met no measurement
            for qubit in measured:
                compiled.append(model._default_quantum_errors["measure"], [qubit])
    compiled.save_probabilities(measured)
    simulator = AerSimulator(noise_model=model, method="density_matrix", zero_threshold=0.0)
    bound = map(compiled.assign_parameters, preparation.angles(program, states))
    saved = [run.data.probabilities for run in simulator.run(list(bound)).result().results]
    expected = functools.reduce(np.kron, [misread[q] for q in measured[::-1]]) @ np.transpose(saved)
    np.testing.assert_allclose(backend.probabilities(states), expected, 0, 1e-9)


def test_the_worked_value_needs_no_ibm_extra():
    """One CNOT mixes a tenth of each patch's shots evenly: 10 + 120 (0.9 x 190 / 240 + 0.05)."""
    np.save("a.npy", FOUR)
    script = "import sys; sys.modules['qiskit_ibm_runtime'] = None; import qfres_cli.__main__ as m"
    words = [
        "down",
        "a.npy",
        "-o",
        "b.npy",
        "--method",
        "haar",
        "--exact",
        "--backend",
        "noise:0.1",
    ]
    subprocess.run([sys.executable, "-c", f"{script}; m.main()", *words], check=True)
    np.testing.assert_allclose(np.load("b.npy"), [101.5, 38.5])


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_the_compiler_does_not_get_round_a_noisy_gate(gate):
    model = model_of((depolarizing_error(0.1, 2), gate))  # whose basis also has a perfect cx
    found = downsample(FOUR, method="haar", exact=True, backend=model)
    np.testing.assert_allclose(found.samples, [101.5, 38.5])


def exact_report(backend, **options):
    return downsample(CROP, backend=backend, exact=True, **options).report


def device_error(backend, **options):
    return exact_report(backend, **options)["error"]["device"]["rmse"]


def test_mitigation_undoes_readout_errors():
    assert device_error("noise:readout=0.05") == 0
    assert device_error("noise:readout=0.05", mitigate=False) > 0.5


def test_calibration_lowers_the_error_of_noisy_gates():
    assert device_error("noise:0.01", calibrate=True) < device_error("noise:0.01") / 3


def test_copies_fill_a_hundred_qubits_and_are_all_alike():
    single = exact_report("noise:0.01")
    filled = exact_report("noise:0.01", copies="auto")
    assert single["device"]["copies"] == 1
    assert filled["device"]["copies"] == 25
    assert filled["error"]["device"]["rmse"] == pytest.approx(single["error"]["device"]["rmse"])


def test_too_many_copies_are_refused_with_numbers_that_run():
    with pytest.raises(QfresError, match="use copies=25, or use copies='auto'") as refusal:
        exact_report("noise:0.01", copies=26)
    for way_out in refusal.value.ways_out:
        assert exact_report("noise:0.01", **way_out)["device"]["copies"] == 25


def test_a_filters_several_circuits_run_with_noise(random):
    signal = random.random(12)
    options = {"method": "linear", "patch": 1, "exact": True}
    ideal, clean, noisy = (
        resize(signal, 8, backend=name, **options).samples
        for name in ("numpy", "noise:0", "noise:0.01")
    )
    np.testing.assert_allclose(clean, ideal, atol=1e-9)
    assert 1e-3 < np.abs(noisy - ideal).max() < 0.3


LAB = """
from qiskit_aer.noise import NoiseModel, depolarizing_error
def noisy():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error({}, 2), "cx")
    return model
"""


@pytest.mark.parametrize("name", ["Noise: CX=1e-1 :readout=0", "noise.py:noisy"])
def test_a_report_repeats_its_run(qfres, name):
    np.save("a.npy", FOUR)
    Path("noise.py").write_text(LAB.format(0.1))
    report = qfres.report("down", "a.npy", "--method", "haar", "--backend", name, "--shots", 100)
    assert report["backend"] == report["options"]["backend"] in ("noise:0.1", "noise.py:noisy")
    assert qfres.repeat(report)["error"] == report["error"]


@pytest.mark.parametrize("name", ["noise:0.1", "noise.py:noisy"])
def test_a_dry_run_counts_the_shots_of_calibration(qfres, name):
    np.save("a.npy", FOUR)
    Path("noise.py").write_text(LAB.format(0.1))
    forecast = qfres.report("down", "a.npy", "--backend", name, "--calibrate", "--dry-run")
    assert forecast["shots"]["calibration"] > 0


def test_a_checkpoint_is_resumed_only_with_the_same_noise():
    def reused(backend):
        found = downsample(FOUR, backend=backend, shots=100, checkpoint="kept")
        return found.report["shots"]["reused"]

    for strength, expected in ((0.1, 0), (0.2, 0), (0.1, 100)):
        Path("lab.py").write_text(LAB.format(strength))
        model = model_of((depolarizing_error(strength, 2), "cx"))
        assert [reused(b) for b in (f"noise:{strength}", model, "lab.py:noisy")] == [expected] * 3


@pytest.mark.parametrize(
    "text",
    [
        "noise",
        "noise:",
        "noise=0.1",
        "noise0.1",
        "noise:abc",
        "noise:-1",
        "noise:2",
        "noise:nan",
        "noise:0,001",
        "noise:1%",
        "noise:cx",
        "noise:cz=0.1",
        "noise:0.1:0.2",
        "noise:cx=0.1,single=0.1",
        "noise:cx=0.1:",
        "noise:cx==1",
    ],
)
def test_a_bad_spelling_gets_one_message(qfres, text):
    message = qfres.refusal("down", "a.npy", "--backend", text, status=2)
    assert f"--backend {text} is not a noise: write noise:1e-3" in message


def test_a_module_may_have_a_name_like_noise(monkeypatch):
    Path("noise2.py").write_text(LAB.format(0.1))
    monkeypatch.syspath_prepend(Path.cwd())
    assert downsample(FOUR, backend="noise2:noisy").report["backend"] == "noise2:noisy"


def test_what_cannot_be_modelled_is_refused():
    tied = NoiseModel()
    tied.add_readout_error(MISREAD.tensor(MISREAD), [0, 1])
    with_pass = NoiseModel()
    with_pass._custom_noise_passes.append(LocalNoisePass(lambda gate, qubits: None))
    for model, cause in (
        (tied, r"ties the qubits \(0, 1\)"),
        (with_pass, "LocalNoisePass"),
        (model_of((depolarizing_error(0.1, 3), "ccx")), "3-qubit error for ccx"),
        (model_of((depolarizing_error(0.1, 1), "my_gate")), "'my_gate', a label"),
    ):
        with pytest.raises(QfresError, match=f"{cause}.*cannot model"):
            downsample(FOUR, backend=model)


@pytest.mark.parametrize("basis", [["cx"], ["u"], ["h", "t", "cx"]])
def test_a_basis_that_lacks_a_gate_is_refused(basis):
    with pytest.raises(QfresError, match="cannot compile"):
        downsample(FOUR, backend=NoiseModel(basis))


@pytest.mark.parametrize("error", [("t",), ("id",), ("sx", [7])])
def test_errors_that_the_circuit_never_meets_are_pointed_out(error):
    model = model_of((depolarizing_error(0.1, 1), *error))
    (warning,) = downsample(FOUR, method="haar", backend=model).report["warnings"]
    assert f"for {error[0]} have no effect" in warning
