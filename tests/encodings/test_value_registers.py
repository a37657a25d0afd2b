"""balanced, frqi and neqr, against circuits and formulas that are written here."""

import itertools
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from cases import CAMERA, EIGHT, ONE_PATCH, RESAMPLE, ideal_backends
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import AUDIO, block_mean, repeated, rmse
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector

from qfres_cli import QfresError, downsample, resize, upsample
from qfres_cli.circuits import encoding_circuit

SOUND = soundfile.read(AUDIO, frames=30_000, dtype="int16")[0]
ENCODINGS = ("balanced", "frqi", "neqr")


def resample_axis(circuit, method, old, new, n_kept):
    """Gates for one axis. Returns its output qubits, and those that must read 0."""
    wires = old + new
    if method == "haar":
        if new:
            circuit.h(new)
        return (new + old)[len(wires) - n_kept :], []

    if method == "qft":
        circuit.h(wires)
    circuit.append(QFTGate(len(old)), old)
    if method == "fourier":
        n_shared = min(n_kept, len(old))
        for target in wires[n_shared:]:
            circuit.cx(wires[n_shared - 1], target)
    circuit.append(QFTGate(n_kept).inverse(), wires[:n_kept])

    if method == "fourier":
        return wires[:n_kept], wires[n_kept:]
    circuit.h(wires[:n_kept])
    return wires[:n_kept], []


def accepted_shares(state, shape, qubit_changes, operation, method):
    """The probabilities after the circuit, as (values, *output shape)."""
    axis_qubits = [int(np.log2(length)) for length in shape]
    n_prepared = int(np.log2(len(state)))
    n_added = sum(qubit_changes) if operation == "up" else 0
    circuit = QuantumCircuit(n_prepared + n_added)
    positions = iter(range(sum(axis_qubits)))
    added = iter(range(n_prepared, circuit.num_qubits))

    outputs = []
    zeros = []
    out_shape = []
    for n_qubits, change in zip(axis_qubits[::-1], qubit_changes[::-1], strict=True):
        n_kept = n_qubits + change if operation == "up" else n_qubits - change
        old = [next(positions) for _ in range(n_qubits)]
        new = [next(added) for _ in range(n_kept - n_qubits)]
        axis_outputs, axis_zeros = resample_axis(circuit, method, old, new, n_kept)
        outputs += axis_outputs
        zeros += axis_zeros
        out_shape.insert(0, 2**n_kept)

    padded = np.pad(state / np.linalg.norm(state), (0, 2**circuit.num_qubits - len(state)))
    measured = [*outputs, *range(sum(axis_qubits), n_prepared), *zeros]
    probabilities = Statevector(padded).evolve(circuit).probabilities(measured)
    return probabilities.reshape(2 ** len(zeros), -1, *out_shape)[0]


def by_statevector(signal, qubit_changes, operation, method, encoding):
    """The output for 2-bit samples, whose full scale is 3. The symbols are the encodings' own."""
    x = signal.ravel()
    d = x - x.mean()
    c = np.sqrt(np.mean(d**2))
    state = {
        "balanced": np.r_[c + d, c - d],
        "frqi": np.r_[np.cos(np.pi / 6 * x), np.sin(np.pi / 6 * x)],
        "neqr": np.concatenate([x == value for value in range(4)]),
    }[encoding]

    f = accepted_shares(state, signal.shape, qubit_changes, operation, method)
    if encoding == "balanced":
        return x.mean() + f[0].size / x.size * np.sum(state**2) * (f[0] - f[1]) / (4 * c)
    if encoding == "frqi":
        return np.arctan2(np.sqrt(f[1]), np.sqrt(f[0])) * 6 / np.pi
    return np.tensordot(np.arange(4), f, 1) / f.sum(axis=0)


@st.composite
def runs(draw):
    """A signal of 2-bit samples, and the qubits that each of its axes loses or gains."""
    axes = draw(st.integers(1, 3))
    qubits = draw(st.lists(st.integers(1, 5 // axes + 1), min_size=axes, max_size=axes))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    signal = random.integers(4, size=2 ** np.array(qubits))
    signal.flat[:2] = 0, 3
    return signal, [draw(st.integers(0, min(2, n - 1))) for n in qubits]


@pytest.mark.parametrize(
    ("encoding", "method"),
    [("balanced", "fourier"), *itertools.product(ENCODINGS, ["qft", "haar"])],
)
@settings(max_examples=20)
@given(runs(), st.sampled_from(list(RESAMPLE)))
def test_both_simulators_equal_the_statevector(encoding, method, run, operation):
    expected = by_statevector(*run, operation, method, encoding)
    for backend in ("numpy", "aer"):
        options = {"method": method, "encoding": encoding, "backend": backend, **ONE_PATCH}
        samples = RESAMPLE[operation](*run, **options).samples
        assert np.abs(samples - expected).max() < 1e-9


@ideal_backends
@pytest.mark.parametrize(
    ("encoding", "method", "expected"),
    [
        ("balanced", "qft", [105, 35, 125, 75]),
        ("balanced", "haar", [105, 35, 125, 75]),
        ("frqi", "qft", [118.825199, 35.333138, 127.395811, 85.708699]),
        ("frqi", "haar", [118.825199, 35.333138, 127.423025, 75.116196]),
        ("neqr", "qft", [105, 35, 112.5, 87.5]),
        ("neqr", "haar", [105, 35, 125, 75]),
    ],
)
def test_eight_samples_give_the_worked_values(backend, encoding, method, expected):
    options = {"method": method, "encoding": encoding, "backend": backend, "full_scale": 255}
    assert downsample(EIGHT, **options, **ONE_PATCH).samples == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("offset", ["patch", "global"])
def test_balanced_makes_algorithm_1_a_block_mean(offset):
    samples = downsample(CAMERA, 2, encoding="balanced", offset=offset, **ONE_PATCH).samples
    np.testing.assert_allclose(samples, block_mean(CAMERA, 2, 2), atol=1e-8)


SMOOTH_RUNS = {
    "image": (CAMERA, {"method": "cosine", "full_scale": 255}),
    "audio": (soundfile.read(AUDIO)[0], {"method": "fourier", "full_scale": 2}),
}
LEAST_SAVING = {"image": 25, "audio": 45}


@pytest.fixture(scope="module", params=list(itertools.product(RESAMPLE, SMOOTH_RUNS)), ids=str)
def smooth(request):
    """A smooth method's reports with its default encoding, and with the amplitude encoding."""
    operation, kind = request.param
    signal, options = SMOOTH_RUNS[kind]
    resample = partial(RESAMPLE[operation], signal, seed=0, **options)
    return SimpleNamespace(
        kind=kind, default=resample().report, amplitude=resample(encoding="amplitude").report
    )


def test_balanced_is_the_smooth_default(smooth):
    assert smooth.default["options"]["encoding"] == "balanced"


def test_balanced_takes_far_fewer_shots_than_amplitude(smooth):
    saving = smooth.amplitude["shots"]["total"] / smooth.default["shots"]["total"]
    assert saving > LEAST_SAVING[smooth.kind]


def test_balanced_meets_its_target(smooth):
    report = smooth.default
    assert report["error"]["shot"]["psnr"] > report["options"]["target_psnr"] - 0.1


def test_balanced_has_no_more_circuit_error_than_amplitude(smooth):
    of_amplitude = smooth.amplitude["error"]["circuit"]["rmse"]
    assert smooth.default["error"]["circuit"]["rmse"] <= of_amplitude * (1 + 1e-6)


@pytest.mark.parametrize(
    ("length", "options"), [(8, {"rescale": "peak"}), (32, {"backend": "fake:manila"})]
)
def test_amplitude_stays_the_default_where_balanced_cannot_run(length, options):
    result = downsample(range(length), method="fourier", patch="full", exact=True, **options)
    assert result.report["options"]["encoding"] == "amplitude"


def checkpointed_report(encoding):
    return downsample(EIGHT, encoding=encoding, method="cosine", shots=10, checkpoint="kept").report


def test_each_encoding_has_its_own_checkpoint():
    assert checkpointed_report(None)["shots"]["reused"] == 0
    assert checkpointed_report("amplitude")["shots"]["reused"] == 0


def test_a_balanced_checkpoint_is_not_abandoned_for_an_amplitude_one():
    checkpointed_report(None)
    checkpointed_report("amplitude")
    report = checkpointed_report(None)
    assert report["shots"]["reused"] > 0
    assert report["options"]["encoding"] == "balanced"


@pytest.mark.parametrize("method", ["qft", "cosine"])
def test_balanced_is_unbiased_at_one_shot(method):
    options = {"method": method, "encoding": "balanced", "patch": "full", "channel_axis": 1}
    copies = np.tile(np.array(EIGHT)[:, None], 100_000)
    result = downsample(copies, shots=1, seed=0, **options)
    limit = downsample(copies[:, :1], exact=True, **options).samples[:, 0]
    by_chance = result.samples.std(axis=1) / np.sqrt(copies.shape[1])
    assert np.all(np.abs(result.samples.mean(axis=1) - limit) < 3.5 * by_chance)


every_signal = pytest.mark.parametrize(
    "signal", [CAMERA[64:320, 128:384], SOUND], ids=["image", "audio"]
)
every_value_register = pytest.mark.parametrize(
    "options",
    [{"encoding": encoding} for encoding in ENCODINGS]
    + [{"method": "fourier"}, {"method": "cosine"}],
    ids=str,
)


@every_signal
@every_value_register
def test_the_predicted_noise_is_within_5_percent(signal, options):
    limit = downsample(signal, exact=True, **options)
    budget = 100 * limit.samples.size
    shots = budget // limit.report["patches"]["count"] + 1
    for policy in ({"shots": shots}, {"budget": budget}, {"target_psnr": 55}):
        result = downsample(signal, seed=1, **options, **policy)
        actual = rmse(result.samples, limit.samples)
        assert result.report["error"]["shot"]["predicted_rmse"] == pytest.approx(actual, rel=0.05)


@every_signal
@every_value_register
def test_a_target_is_met(signal, options):
    limit = downsample(signal, exact=True, **options).samples
    samples = downsample(signal, target_psnr=55, seed=1, **options).samples
    assert 20 * np.log10(np.ptp(signal * 1.0) / rmse(samples, limit)) > 55 - 0.3


@pytest.fixture(params=ENCODINGS)
def on_device(request, random):
    """A function that runs one encoding on a noisy device, and its result at infinite shots."""
    signal = random.integers(8, size=3000)
    run = partial(downsample, signal, encoding=request.param, backend="fake:manila", method="haar")
    return run, run(exact=True)


def test_error_bars_are_right_after_readout_correction(on_device):
    run, limit = on_device
    result = run(shots=10**5, seed=0)
    assert rmse(result.stderr, 0) == pytest.approx(rmse(result.samples, limit.samples), rel=0.05)


def test_readout_correction_lowers_the_device_error(on_device):
    run, limit = on_device
    unmitigated = run(exact=True, mitigate=False).report["error"]
    assert limit.report["error"]["device"]["rmse"] < unmitigated["device"]["rmse"] < 1


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_real_preparation_runs_on_any_backend(encoding):
    run = partial(downsample, np.array([1, 7, 2, 2, 5, 0, 3, 6]), encoding=encoding, patch=8)
    result = run(backend=GenericBackendV2(6, noise_info=False, seed=0), budget=20_000, seed=0)
    errors = result.samples - run(exact=True).samples
    assert np.all(np.abs(errors) <= 4 * result.stderr + 1e-9)
    assert result.stderr.max() < 0.1  # or the line above would say little


@pytest.fixture
def upsampled_wav(qfres):
    """The report of 16-bit audio that went up under neqr."""
    soundfile.write("in.wav", SOUND[:4000], 8000)
    return qfres.report("up", "in.wav", "--encoding", "neqr", "--seed", 0, "-o", "out.wav")


def test_neqr_repeats_16_bit_audio_exactly(upsampled_wav):
    samples = soundfile.read("out.wav", dtype="int16")[0]
    np.testing.assert_array_equal(samples, repeated(SOUND[:4000], 1))


def test_neqr_holds_16_bit_audio_in_its_qubits_alone(upsampled_wav):
    assert upsampled_wav["patches"]["qubits"] == 3 + 16
    assert upsampled_wav["patches"]["classical_values"] == 0


def one_shot_for_two_outputs():
    return downsample(np.tile([10, 10, 30, 30], 50), encoding="neqr", shots=1, seed=0)


def test_a_position_that_no_shot_reached_takes_its_patchs_mean():
    samples = one_shot_for_two_outputs().samples
    assert set(samples) == {10, 30}
    np.testing.assert_array_equal(samples[::2], samples[1::2])


def test_positions_that_no_shot_reached_are_counted_in_a_warning():
    warnings = one_shot_for_two_outputs().report["warnings"]
    assert any("no shot reached 50 output samples" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        ([0.5, 1], {"encoding": "neqr"}, "whole-number samples.*use encoding='frqi'"),
        ([0, 1], {"encoding": "frqi", "method": "cosine"}, "only the block methods"),
        ([0, 1], {"encoding": "balanced", "rescale": "peak", "patch": "full"}, "intensities"),
    ],
)
def test_what_an_encoding_cannot_do_is_refused(signal, options, message):
    with pytest.raises(QfresError, match=message):
        downsample(signal, **options)


SIGNED = np.array([-300, 7, -1, -2, 90, 0, 5, 5])


def test_neqr_takes_negative_samples():
    result = downsample(SIGNED, encoding="neqr", exact=True)
    np.testing.assert_allclose(result.samples, block_mean(SIGNED, 1))


def test_neqr_takes_only_the_qubits_that_an_arrays_range_needs():
    report = downsample(SIGNED, encoding="neqr", exact=True).report
    assert report["patches"]["qubits"] == 2 + 9  # 391 levels


def test_neqr_counts_its_levels_from_a_negative_minimum():
    prepared = encoding_circuit([-1, 2], "neqr").circuit
    assert Statevector(prepared).probabilities()[[0b000, 0b111]] == pytest.approx([0.5, 0.5])


def test_neqrs_variance_is_unbiased_at_a_few_shots_an_output():
    result = downsample(np.tile([0, 10], 20_000), encoding="neqr", shots=16, seed=0)
    assert rmse(result.stderr, 0) == pytest.approx(rmse(result.samples, 5), rel=0.02)


def test_neqr_patches_of_one_sample_have_no_shot_noise():
    result = resize([5, 2], scale=1, method="haar", patch=1, encoding="neqr", shots=100, seed=0)
    assert result.stderr.tolist() == [0, 0]


def test_frqi_clips_samples_beyond_full_scale():
    result = upsample([5, 12], encoding="frqi", full_scale=10, exact=True)
    assert result.samples == pytest.approx([5, 5, 10, 10])


def test_frqi_reports_clipping_as_circuit_error():
    result = upsample([5, 12], encoding="frqi", full_scale=10, exact=True)
    assert result.report["error"]["circuit"]["max"] == pytest.approx(2)
