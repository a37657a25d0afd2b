"""The user's own circuits and kernels."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from cases import CROP, RESAMPLE, ideal_backends
from oracles import block_mean, rmse
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector

from examples import approximate_qft, daubechies
from qfres_cli import CircuitMethod, KernelMethod, QfresError, downsample, resize, sweep, upsample
from qfres_cli.circuits import ResamplingCircuit, downsample_circuit, upsample_circuit

LINE = np.random.default_rng(0).random(32)
HAAR = """from qfres_cli import CircuitMethod
from qfres_cli.circuits import downsample_circuit

def build(n, m):
    return downsample_circuit(n, n - m, method="haar")

mine = CircuitMethod(build)
"""


def built_in(name, n, m):
    return (downsample_circuit if m < n else upsample_circuit)(n, abs(n - m), method=name)


def passed_in(name):
    return CircuitMethod(partial(built_in, name), like=name)


@ideal_backends
@pytest.mark.parametrize("operation", RESAMPLE)
@pytest.mark.parametrize("name", ["qft", "qft-bare", "haar", "fourier", "cosine"])
def test_a_built_in_block_gives_the_built_ins_output(name, operation, backend):
    name = "qft" if (name, operation) == ("qft-bare", "up") else name
    run = partial(RESAMPLE[operation], CROP[:10, :9], (1, 2), patch=(8, 8), exact=True)
    others = ["amplitude"] if name in ("fourier", "cosine") else ["balanced", "frqi", "neqr"]
    for encoding in [None, *others[: 1 if backend == "aer" else None]]:
        found = run(method=passed_in(name), encoding=encoding, backend=backend)
        expected = run(method=name, encoding=encoding)
        np.testing.assert_allclose(found.samples, expected.samples, 0, 1e-9)
        assert found.report["patches"] == expected.report["patches"]


def test_a_wide_block_goes_gate_by_gate():
    signal = np.random.default_rng(0).random(3000)
    found, expected = (
        downsample(signal, method=m, exact=True) for m in (passed_in("fourier"), "fourier")
    )
    np.testing.assert_allclose(found.samples, expected.samples, 0, 1e-9)


@ideal_backends
@pytest.mark.parametrize("seed", range(4))
def test_any_gates_and_roles_agree_with_statevector(seed, backend):
    circuit, order = random_circuit(5, 5, 3, seed=seed), np.random.default_rng(seed).permutation(5)
    inputs, outputs = order[:3].tolist(), order[:2:-1].tolist()
    block = ResamplingCircuit(circuit, inputs, outputs, order[:3].tolist(), [])
    options = {"patch": 8, "offset": "global", "exact": True, "backend": backend}
    found = downsample(LINE[:8], method=CircuitMethod(lambda n, m: block), **options).samples
    whole = QuantumCircuit(5)
    whole.initialize(np.sqrt(LINE[:8] / LINE[:8].sum()), inputs)
    shares = Statevector(whole.compose(circuit)).probabilities(outputs)
    np.testing.assert_allclose(found, shares * LINE[:8].sum() / 2, 0, 1e-9)


@pytest.mark.parametrize(
    "options", [{"backend": "noise:0.1", "exact": True}, {"amplify": 5, "seed": 1}]
)
def test_it_matches_the_built_in_method_under_noise_or_amplification(options):
    own = downsample(LINE, method=passed_in("haar"), **options)
    built_in = downsample(LINE, method="haar", **options)
    np.testing.assert_allclose(own.samples, built_in.samples, 0, 1e-9)


def test_it_runs_on_a_device():
    backend = GenericBackendV2(2, noise_info=False, seed=0)
    result = downsample(LINE, method=passed_in("qft"), backend=backend, shots=999, seed=0)
    assert np.all(np.abs(result.samples - block_mean(LINE, 1)) < 4 * result.stderr)


@ideal_backends
def test_lanczos_as_a_kernel_is_lanczos(backend):
    mine = KernelMethod(lambda x: np.sinc(x) * np.sinc(x / 3), support=3)
    run = partial(resize, CROP[:9, :20], (13, 7), exact=True)
    found = run(method=mine, backend=backend).samples
    np.testing.assert_allclose(found, run(method="lanczos").samples, 0, 1e-9)


def test_a_kernel_may_take_one_number_at_a_time():
    mine = KernelMethod(lambda x: 1 - x if x > 0 else 1 + x, 1)
    found = resize([10, 200, 30, 40, 250, 0, 70], 3, method=mine, exact=True).samples
    assert found == pytest.approx([95.71429, 94.11765, 78.57143])


@pytest.fixture
def down_with_file(qfres):
    """The words of a command whose method is in mine.py, with its files written."""
    np.save("in.npy", LINE)
    Path("mine.py").write_text(HAAR)
    return ("down", "in.npy", "--method", "mine.py:mine", "--checkpoint", "kept")


def test_a_report_repeats_a_method_from_a_file(qfres, down_with_file):
    first = qfres.report(*down_with_file, "--report", "page.html", "--report", ".json")
    assert first["method"] == qfres.repeat(first)["method"] == "mine.py:mine"


def test_a_method_from_a_file_resumes(qfres, down_with_file):
    first = qfres.report(*down_with_file)
    assert qfres.report(*down_with_file)["shots"]["reused"] == first["shots"]["total"]


def test_a_dry_run_counts_the_gates_of_a_method_from_a_file(qfres, down_with_file):
    assert qfres.report(*down_with_file, "--dry-run")["gates"]["resampling"] == 0


def test_an_edit_to_the_file_starts_afresh(qfres, down_with_file):
    qfres.report(*down_with_file)
    Path("mine.py").write_text(HAAR.replace("haar", "qft"))
    assert qfres.report(*down_with_file)["shots"]["reused"] == 0


def test_the_circuit_of_a_method_from_a_file_is_exported(qfres, down_with_file):
    Path("mine.py").write_text(HAAR.replace("haar", "qft"))
    cnots = qfres.report("circuit", *down_with_file[:4], "-o", "patch.qasm")["two_qubit_gates"]
    assert qasm3.load("patch.qasm").num_nonlocal_gates() == cnots == 3


def test_naming_the_bare_function_says_what_to_name(qfres):
    Path("mine.py").write_text(HAAR)
    message = qfres.refusal("down", "in.npy", "--method", "mine.py:build", status=2)
    assert "gives function: name a CircuitMethod" in message


def test_a_function_that_changes_in_a_session_starts_afresh():
    names, widths = ["haar"], [1]
    for method in (
        CircuitMethod(lambda n, m: built_in(names[-1], n, m)),
        KernelMethod(lambda x: np.exp(-x * x / widths[-1]), 2),
    ):
        run = partial(downsample, LINE, method=method, shots=9, checkpoint="kept")
        assert [bool(run().report["shots"]["reused"]) for _ in range(2)] == [False, True]
        names.append("qft" if names[-1] == "haar" else "haar")
        widths.append(widths[-1] + 1)
        assert run().report["shots"]["reused"] == 0


def test_a_sweep_tells_methods_apart():
    mine = CircuitMethod(partial(built_in, "haar"), name="mine")
    points = sweep(LINE, method=["qft", mine], patch=8, budget=1e9, seed=0).points
    assert [(p.method, p.floor_rmse > 0) for p in points] == [("qft", True), ("mine", False)]
    with pytest.raises(QfresError, match="same name"):
        sweep(LINE, method=[passed_in("qft"), passed_in("haar")])


def edited(edit=lambda circuit: None, roles=([0, 1], [1], [0], []), like="haar"):
    circuit = QuantumCircuit(2, 1)
    edit(circuit)
    return CircuitMethod(lambda n, m: ResamplingCircuit(circuit, *roles), like)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (edited(lambda c: c.measure(0, 0)), {}, "has a measure, and must be unitary"),
        (edited(lambda c: c.initialize([0, 1], 0)), {}, "has a reset"),
        (edited(lambda c: c.ry(Parameter("a"), 0)), {}, r"free parameters \(a\)"),
        (edited(roles=([0, 0], [1], [0], [])), {}, "input_qubits"),
        (edited(roles=([0, 1], [1], [], [])), {}, "wrong roles"),
        (edited(roles=([0, 1], [0, 1], [], [])), {}, "wrong roles: list 1 of its 2"),
        (edited(roles=([0, 1], [1], [], [0])), {}, "encoding='probability' cannot read"),
        (edited(lambda c: c.h(1)), {"encoding": "balanced"}, "does not stay flat"),
        (edited(like="cosine"), {"encoding": "frqi"}, "only the block methods"),
        (edited(like="lanczos"), {}, "like='lanczos' is not known"),
        (CircuitMethod(lambda n, m: QuantumCircuit(n)), {}, "returned QuantumCircuit"),
        (CircuitMethod(lambda n, m: 1 / 0), {}, r"test_own_methods.py, line \d+: ZeroDivision"),
        (KernelMethod(lambda x: x.wrong, 2), {}, r"test_own_methods.py, line \d+: AttributeError"),
        (KernelMethod(lambda x: x * np.nan, 2), {}, "finite, real weight"),
        (KernelMethod(lambda x: 0 * x, 2), {}, "add up to 0"),
        (KernelMethod(np.cos, 0), {}, "support=0 is out of range"),
        (np.cos, {}, "CircuitMethod"),
    ],
)
def test_refusals(method, options, message):
    with pytest.raises(QfresError, match=message):
        downsample(LINE, method=method, **options)


def test_a_circuit_takes_only_powers_of_two():
    with pytest.raises(QfresError, match="use a KernelMethod"):
        resize(LINE, scale="2/3", method=passed_in("cosine"))


def test_the_wavelet_example_has_daubechies_taps():
    taps = np.array([1 + 3**0.5, 3 + 3**0.5, 3 - 3**0.5, 1 - 3**0.5]) / 8
    options = {"method": daubechies.wavelet, "patch": "full", "exact": True}
    coarse = downsample(LINE, **options).samples
    expected = sum(tap * np.roll(LINE, -shift)[::2] for shift, tap in enumerate(taps))
    np.testing.assert_allclose(coarse, expected, 0, 1e-9)
    back = downsample(upsample(coarse, 2, **options).samples, 2, **options).samples
    np.testing.assert_allclose(back, coarse, 0, 1e-9)


def test_the_approximate_qft_example_nears_the_paper():
    errors = approximate_qft.errors()
    assert errors[0] > errors[1] > errors[2] > errors[3] > 1e-3 > 1e-9 > errors[5]


@pytest.mark.parametrize("backend", ["numpy", "noise:0"])
def test_kept_counts_give_the_samples(backend):
    picture = np.dstack([CROP[:8, :12], CROP[8:16, :12]])
    result = downsample(picture, channel_axis=-1, backend=backend, shots=99, keep_counts=True)
    patches, rebuilt = result.patches, np.zeros((4, 6, 2))
    down, across = np.divmod(result.outcomes["output"][:, None], 2)
    at = 2 * patches["place"][0] + down, 2 * patches["place"][1] + across, patches["channel"]
    rebuilt[at] = patches["offset"] + patches["gain"] * result.counts / 99
    np.testing.assert_allclose(rebuilt, result.samples, 0, 1e-4)
    assert patches["place"][1, :4].tolist() == [0, 0, 1, 1]
    assert downsample(LINE).counts is None


def test_kept_counts_mark_rejected_shots():
    result = resize(LINE, 12, method="linear", patch=3, shots=999, keep_counts=True)
    rejected = result.counts[result.outcomes["output"] < 0].sum() / result.counts.sum()
    assert 1 - rejected == pytest.approx(result.report["shots"]["acceptance_rate"])
    assert result.outcomes["value"].tolist() == [0, 0, 0, 1, 1, 1, -1]


def test_kept_counts_mark_each_amplified_circuit():
    result = downsample(LINE, amplify=3, keep_counts=True)
    runs = result.counts.sum(axis=0) @ (2 * result.patches["circuit"][1] + 1)
    assert runs == result.report["shots"]["circuit_runs"]


def test_an_amplified_run_that_keeps_counts_gives_block_means():
    result = downsample(LINE, amplify=3, keep_counts=True)
    assert rmse(result.samples, block_mean(LINE, 1)) < 1e-3


def test_an_exact_run_has_no_counts_to_keep():
    with pytest.raises(QfresError, match="no counts"):
        downsample(LINE, exact=True, keep_counts=True)
