import io
import itertools
import math

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from qiskit import qasm3
from qiskit.quantum_info import Statevector

from benchmarks.loading import field, halved
from qfres_cli import QfresError
from qfres_cli.circuits import coarsening, export, loading, loading_circuit, upsample_circuit

METHODS = ["haar", "cosine", "fourier"]
WORKED = np.array([10, 200, 30, 40, 250, 0, 70, 80])


def unit_vector(samples):
    """Each axis padded with zeros to a power of two, in C order and normalised."""
    padding = [(0, 2 ** math.ceil(math.log2(length)) - length) for length in samples.shape]
    vector = np.pad(samples.astype(float), padding).ravel()
    return vector / np.linalg.norm(vector)


def overlap(circuit, samples):
    target = unit_vector(samples)
    return abs(Statevector(circuit).data[: len(target)] @ target) ** 2


def from_two_qubits(samples, method):
    """The coarse amplitudes of 8 samples on 2 qubits, and their circuit."""
    choice = coarsening.Choice((method,), coarse_qubits=(2,), cnots=0, fidelity=0)
    (coarse,) = coarsening.coarsened(samples[None], choice)
    return coarse, loading.circuit_of(coarse, [method], padded_shape=[8])


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("haar", [0.573676, 0.191225, 0.682948, 0.409769]),
        ("cosine", [0.418046, 0.588949, 0.582050, 0.373623]),
        ("fourier", [0.388083, 0.594469, 0.590379, 0.383993]),
    ],
)
def test_the_worked_coarse_states(method, expected):
    coarse, _ = from_two_qubits(WORKED, method)
    assert unit_vector(coarse) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "offset", "expected"),
    [
        ("haar", 0, 0.575601),
        ("cosine", 0, 0.515633),
        ("fourier", 0, 0.518665),
        ("haar", 100, 0.182119),
        ("cosine", 100, 0.066552),
        ("fourier", 100, 0.072394),
    ],
)
def test_the_worked_fidelities(method, offset, expected):
    _, circuit = from_two_qubits(WORKED - offset, method)
    assert overlap(circuit, WORKED - offset) == pytest.approx(expected, abs=1e-6)


@st.composite
def loadings(draw):
    """The amplitudes that were asked for, and their loading. Smooth ones call for every method."""
    small = array_shapes(max_dims=5, max_side=3)
    large = st.sampled_from([(200,), (512,), (30, 16), (1, 130), (3, 60), (16, 2, 14)])
    shape = draw(small | large)
    samples = draw(arrays(np.int8, shape)).astype(float)
    if draw(st.booleans()):
        phases = np.indices(shape).T @ (draw(st.floats(1, 12)) / np.array(shape))
        samples += 1000 * np.cos(phases.T)
    if not samples.any():
        samples -= 1

    options = {
        "method": draw(st.sampled_from([None, *METHODS])),
        "encoding": draw(st.sampled_from(["amplitude", "probability"])),
        "channel_axis": draw(st.sampled_from([None, 0, 1, -1])) if len(shape) > 1 else None,
    }
    if options["channel_axis"] is None and draw(st.booleans()):
        options["cnots"] = draw(st.integers(0, 300))
    else:
        options["fidelity"] = draw(st.sampled_from([0.3, 0.9, 0.99, 0.999, 1]))

    if options["encoding"] == "probability":
        return abs(samples), loading_circuit(samples**2, **options)
    return samples, loading_circuit(samples, **options)


@given(loadings())
def test_the_state_has_the_stated_fidelity(case):
    amplitudes, loaded = case
    assert overlap(loaded.circuit, amplitudes) == pytest.approx(loaded.fidelity, abs=1e-9)


@given(loadings())
@settings(max_examples=25)
def test_the_further_qubits_end_in_0(case):
    amplitudes, loaded = case
    state = Statevector(loaded.circuit).data[: len(unit_vector(amplitudes))]
    assert np.linalg.norm(state) == pytest.approx(1, abs=1e-9)


@given(loadings())
@settings(max_examples=25)
def test_the_search_and_the_result_both_count_the_true_cnots(case):
    _, loaded = case
    assert export.size(loaded.circuit)["cnots"] == loaded.cnots
    assert (loaded.cnots, loaded.fidelity) in loaded.curve


@given(loadings().filter(lambda case: case[1].cnots < 120))  # Qiskit reads QASM slowly
@settings(max_examples=15)
def test_a_qasm_file_gives_the_same_state_and_cnots(case):
    _, loaded = case
    circuit = qasm3.loads(export.as_plain_qasm(loaded.circuit).decode())
    np.testing.assert_allclose(Statevector(circuit), Statevector(loaded.circuit), atol=1e-9)
    assert circuit.num_nonlocal_gates() == loaded.cnots


@pytest.mark.parametrize("methods", list(itertools.product(METHODS, repeat=2)))
def test_any_two_upsamplers_give_the_amplitudes_that_are_predicted(methods, random):
    target = random.normal(size=(1, 16, 8))
    choice = coarsening.Choice(methods, coarse_qubits=(2, 1), cnots=0, fidelity=0)
    coarse = coarsening.coarsened(target, choice)
    predicted = unit_vector(coarsening.upsampled(coarse, choice, (16, 8)))
    state = Statevector(loading.circuit_of(coarse[0], methods, (16, 8))).data
    np.testing.assert_allclose(state[:128], predicted, atol=1e-9)


@pytest.mark.parametrize(("encoding", "power"), [("amplitude", 1), ("probability", 2)])
def test_the_samples_are_the_state_in_the_inputs_units(encoding, power):
    samples = skimage.data.astronaut()[::40, ::20]
    loaded = loading_circuit(samples, cnots=200, encoding=encoding, channel_axis=-1)
    state = Statevector(loaded.circuit).data[: 16 * 32 * 4].reshape(16, 32, 4)
    expected = (loaded.gain * state[:13, :26, :3]) ** power
    np.testing.assert_allclose(loaded.samples, expected, atol=1e-8)


def test_the_psnr_is_that_of_the_samples():
    loaded = loading_circuit([0, 2, 8, 10], cnots=0)  # the means 1 and 9 are each 1 away
    assert loaded.psnr == pytest.approx(20)


@pytest.mark.parametrize("method", ["cosine", "fourier"])
def test_no_state_that_the_upsampler_reaches_is_nearer(method):
    samples = np.exp(-(np.linspace(-3, 4, 256) ** 2))
    loaded = loading_circuit(samples, fidelity=0.999, method=method)
    coarse_qubits = int(math.log2(loaded.coarse_shape[0]))
    block = upsample_circuit(coarse_qubits, 8 - coarse_qubits, method=method)

    # Running the upsampler backwards leaves the part of the target that it can reach.
    start = np.zeros(2**block.circuit.num_qubits)
    states = sum(
        ((np.arange(256) >> bit) & 1) << qubit for bit, qubit in enumerate(block.output_qubits)
    )
    start[states] = unit_vector(samples)
    reached = Statevector(start).evolve(block.circuit.inverse()).data[: 2**coarse_qubits]
    assert loaded.fidelity == pytest.approx(np.linalg.norm(reached) ** 2, abs=1e-5)


def test_each_axis_gets_its_own_size_and_method(random):
    steps = np.repeat(random.normal(size=8), 4)
    wave = np.cos(7 * np.pi * (np.arange(256) + 0.5) / 256)
    loaded = loading_circuit(np.outer(steps, wave), fidelity=1)
    assert loaded.coarse_shape == (8, 8)
    assert loaded.methods == ("haar", "cosine")


def test_a_fidelity_takes_the_fewest_cnots_that_reach_it():
    samples = field()[::4, ::4]
    loaded = loading_circuit(samples, fidelity=0.995)
    assert loading_circuit(samples, cnots=loaded.cnots).fidelity >= 0.995
    assert loading_circuit(samples, cnots=loaded.cnots - 1).fidelity < 0.995


def test_channels_are_never_resampled():
    loaded = loading_circuit(np.ones((8, 3, 8)), fidelity=0.5, channel_axis=1)
    assert loaded.coarse_shape == (1, 4, 1)


def test_many_channels_are_searched_in_groups_to_the_same_end(monkeypatch, random):
    samples = random.normal(size=(5, 16))
    together = loading_circuit(samples, channel_axis=0).curve
    monkeypatch.setattr(coarsening, "_SAMPLES_AT_ONCE", 32)
    np.testing.assert_allclose(loading_circuit(samples, channel_axis=0).curve, together)


def test_noise_is_prepared_exactly(random):
    loaded = loading_circuit(random.normal(size=(8, 8)))
    assert loaded.exact
    assert loaded.cnots == loaded.exact_cnots == 57


@pytest.mark.parametrize("shape", [(1,), (1, 1), (16, 1, 4)])
@pytest.mark.parametrize("value", [3, -3])
def test_a_constant_takes_no_cnot_and_keeps_its_sign(shape, value):
    samples = np.full(shape, value)
    loaded = loading_circuit(samples, fidelity=1)
    assert loaded.cnots == 0
    assert Statevector(loaded.circuit).data[: samples.size] == pytest.approx(unit_vector(samples))


@pytest.mark.parametrize(
    ("name", "fidelity", "most_cnots"),
    [("camera", 0.975, 750), ("astronaut", 0.96, 1300), ("field", 0.9999, 480)],
)
def test_the_manuals_inputs_take_about_a_hundredth_of_the_gates(name, fidelity, most_cnots):
    samples = field() if name == "field" else halved(name)
    assert loading_circuit(samples, fidelity).cnots <= most_cnots


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        ([0, 0], {}, "all samples are zero"),
        ([], {}, "no axis of samples"),
        ([1, np.nan], {}, "NaN"),
        ([1, 1j], {}, "only real numbers"),
        ([1, -1], {"encoding": "probability"}, "use encoding='amplitude'"),
        ([1, 2], {"encoding": "neqr"}, "amplitude, probability"),
        ([1, 2], {"method": "lanczos"}, "haar, cosine, fourier"),
        ([1, 2], {"fidelity": 0.9, "cnots": 5}, "`fidelity` and `cnots` exclude"),
        ([1, 2], {"fidelity": 99}, "up to 1"),
        ([1, 2], {"fidelity": 0}, "above 0"),
        ([1, 2], {"cnots": -1}, "at least 0"),
        ([1, 2], {"channel_axis": 3}, "not an axis"),
        ([[1, 2, 3]], {"cnots": 0, "channel_axis": 1}, "use cnots=1"),
        (np.broadcast_to(1, (2**15, 2**14)), {}, "29 qubits and the limit is 28"),
        (np.broadcast_to(1, 2**19), {"cnots": 10**6}, "at most 300000"),
        (np.broadcast_to(1, (2**19, 2)), {"channel_axis": 0}, "the limit is 300,000"),
    ],
)
def test_a_refusal_names_its_cause(samples, options, words):
    with pytest.raises(QfresError, match=words):
        loading_circuit(samples, **options)


def test_a_fidelity_past_the_limit_is_refused_with_the_best_within_it(monkeypatch, random):
    monkeypatch.setattr(loading, "MAX_CNOTS", 30)
    with pytest.raises(QfresError, match="takes 57 CNOTs and the limit is 30: use cnots=26"):
        loading_circuit(random.normal(size=64))


@pytest.mark.parametrize(
    ("shape", "channel_axis"), [((1,), None), ((9, 2), 1), ((3, 5, 6), 0), ((4, 1, 4, 4), None)]
)
def test_a_notebook_gets_a_picture_of_any_shape(shape, channel_axis, random):
    loaded = loading_circuit(random.normal(size=shape), channel_axis=channel_axis)
    assert Image.open(io.BytesIO(loaded._repr_png_())).size == (700, 320)
