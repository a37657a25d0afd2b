"""balanced, frqi and neqr, against circuits and formulas that are written here."""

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


def resample_axis(circuit, method, old, new, keep):
    """Gates for one axis. Returns its output qubits, and those that must read 0."""
    wires = old + new
    if method == "haar":
        circuit.h(new) if new else None
        return (new + old)[len(wires) - keep :], []
    circuit.h(wires) if method == "qft" else None
    circuit.append(QFTGate(len(old)), old)
    if method == "fourier":
        low = min(keep, len(old))
        for target in wires[low:]:
            circuit.cx(wires[low - 1], target)
    circuit.append(QFTGate(keep).inverse(), wires[:keep])
    circuit.h(wires[:keep]) if method == "qft" else None
    return wires[:keep], wires[keep:] * (method == "fourier")


def by_statevector(signal, ks, operation, method, encoding):
    """The output for 2-bit samples, whose full scale is 3."""
    x, sizes = signal.ravel(), [int(np.log2(n)) for n in signal.shape]
    d = x - x.mean()
    c = np.sqrt(np.mean(d**2))
    state = {
        "balanced": np.r_[c + d, c - d],
        "frqi": np.r_[np.cos(np.pi / 6 * x), np.sin(np.pi / 6 * x)],
        "neqr": np.concatenate([x == value for value in range(4)]),
    }[encoding]
    prepared = int(np.log2(len(state)))
    circuit = QuantumCircuit(prepared + sum(ks) * (operation == "up"))
    old, new = iter(range(sum(sizes))), iter(range(prepared, circuit.num_qubits))
    outputs, zeros, shape = [], [], []
    for n, k in zip(sizes[::-1], ks[::-1], strict=True):
        keep = n + k if operation == "up" else n - k
        wires = [next(old) for _ in range(n)], [next(new) for _ in range(keep - n)]
        kept, checked = resample_axis(circuit, method, *wires, keep)
        outputs, zeros, shape = outputs + kept, zeros + checked, [2**keep, *shape]
    padded = np.pad(state / np.linalg.norm(state), (0, 2**circuit.num_qubits - len(state)))
    measured = [*outputs, *range(sum(sizes), prepared), *zeros]
    f = Statevector(padded).evolve(circuit).probabilities(measured)
    f = f.reshape(2 ** len(zeros), -1, *shape)[0]
    if encoding == "balanced":
        return x.mean() + f[0].size / x.size * np.sum(state**2) * (f[0] - f[1]) / (4 * c)
    if encoding == "frqi":
        return np.arctan2(np.sqrt(f[1]), np.sqrt(f[0])) * 6 / np.pi
    return np.tensordot(np.arange(4), f, 1) / f.sum(axis=0)


@st.composite
def runs(draw):
    axes = draw(st.integers(1, 3))
    qubits = draw(st.lists(st.integers(1, 5 // axes + 1), min_size=axes, max_size=axes))
    signal = np.random.default_rng(draw(st.integers(0, 2**32))).integers(
        4, size=2 ** np.array(qubits)
    )
    signal.flat[:2] = 0, 3
    return signal, [draw(st.integers(0, min(2, n - 1))) for n in qubits]


@pytest.mark.parametrize(
    ("encoding", "method"),
    [("balanced", "fourier")]
    + [(e, m) for e in ("balanced", "frqi", "neqr") for m in ("qft", "haar")],
)
@settings(max_examples=20)
@given(runs(), st.sampled_from(list(RESAMPLE)))
def test_both_simulators_equal_the_statevector(encoding, method, run, operation):
    expected = by_statevector(*run, operation, method, encoding)
    for backend in ("numpy", "aer"):
        options = {"method": method, "encoding": encoding, "backend": backend, **ONE_PATCH}
        found = RESAMPLE[operation](*run, **options).samples
        assert np.abs(found - expected).max() < 1e-9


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
def test_worked_values(backend, encoding, method, expected):
    options = {"method": method, "encoding": encoding, "backend": backend, "full_scale": 255}
    assert downsample(EIGHT, **options, **ONE_PATCH).samples == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("offset", ["patch", "global"])
def test_balanced_makes_algorithm_1_a_block_mean(offset):
    found = downsample(CAMERA, 2, encoding="balanced", offset=offset, **ONE_PATCH).samples
    np.testing.assert_allclose(found, block_mean(CAMERA, 2, 2), atol=1e-8)


@pytest.mark.parametrize("resample", [downsample, upsample])
def test_balanced_is_the_smooth_default_and_saves_shots(resample):
    cases = [(CAMERA, "cosine", 255, 25), (soundfile.read(AUDIO)[0], "fourier", 2, 45)]
    for signal, method, scale, least in cases:
        old, new = (
            resample(signal, method=method, encoding=encoding, full_scale=scale, seed=0).report
            for encoding in ("amplitude", None)
        )
        assert new["options"]["encoding"] == "balanced"
        assert old["shots"]["total"] > least * new["shots"]["total"]
        assert new["error"]["shot"]["psnr"] > new["options"]["target_psnr"] - 0.1
        assert new["error"]["circuit"]["rmse"] <= old["error"]["circuit"]["rmse"] * (1 + 1e-6)


def test_amplitude_stays_the_default_where_balanced_cannot_run():
    options = {"method": "fourier", "patch": "full", "exact": True}
    for signal, more in ((range(8), {"rescale": "peak"}), (range(32), {"backend": "fake:manila"})):
        assert downsample(signal, **options, **more).report["options"]["encoding"] == "amplitude"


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


@pytest.mark.parametrize("signal", [CAMERA[64:320, 128:384], SOUND], ids=["image", "audio"])
@pytest.mark.parametrize(
    "options",
    [{"encoding": e} for e in ("balanced", "frqi", "neqr")]
    + [{"method": "fourier"}, {"method": "cosine"}],
    ids=str,
)
def test_the_predicted_noise_is_within_5_percent(signal, options):
    limit = downsample(signal, exact=True, **options)
    each = 100 * limit.samples.size // limit.report["patches"]["count"] + 1
    for policy in ({"shots": each}, {"budget": 100 * limit.samples.size}, {"target_psnr": 55}):
        result = downsample(signal, seed=1, **options, **policy)
        actual = rmse(result.samples, limit.samples)
        assert result.report["error"]["shot"]["predicted_rmse"] == pytest.approx(actual, rel=0.05)
    assert 20 * np.log10(np.ptp(signal * 1.0) / actual) > 55 - 0.3


@pytest.mark.parametrize("encoding", ["balanced", "frqi", "neqr"])
def test_error_bars_are_right_after_readout_correction(encoding, random):
    signal = random.integers(8, size=3000)
    options = {"encoding": encoding, "backend": "fake:manila", "method": "haar"}
    limit = downsample(signal, exact=True, **options)
    result = downsample(signal, shots=10**5, seed=0, **options)
    assert rmse(result.stderr, 0) == pytest.approx(rmse(result.samples, limit.samples), rel=0.05)
    unmitigated = downsample(signal, exact=True, mitigate=False, **options).report["error"]
    assert limit.report["error"]["device"]["rmse"] < unmitigated["device"]["rmse"] < 1


@pytest.mark.parametrize("encoding", ["balanced", "frqi", "neqr"])
def test_the_real_preparation_runs_on_any_backend(encoding):
    signal, options = np.array([1, 7, 2, 2, 5, 0, 3, 6]), {"encoding": encoding, "patch": 8}
    backend = GenericBackendV2(6, noise_info=False, seed=0)
    result = downsample(signal, backend=backend, budget=20_000, seed=0, **options)
    errors = result.samples - downsample(signal, exact=True, **options).samples
    assert np.all(np.abs(errors) <= 4 * result.stderr + 1e-9)
    assert result.stderr.max() < 0.1


def test_neqr_takes_16_bit_audio_and_repeats_it_exactly(qfres):
    soundfile.write("in.wav", SOUND[:4000], 8000)
    report = qfres.report("up", "in.wav", "--encoding", "neqr", "--seed", 0)
    found = soundfile.read("in.up1.wav", dtype="int16")[0]
    np.testing.assert_array_equal(found, repeated(SOUND[:4000], 1))
    assert (report["patches"]["qubits"], report["patches"]["classical_values"]) == (19, 0)


def test_a_position_that_no_shot_reached_takes_its_patchs_mean():
    result = downsample(np.tile([10, 10, 30, 30], 50), encoding="neqr", shots=1, seed=0)
    assert set(result.samples) == {10, 30}
    np.testing.assert_array_equal(result.samples[::2], result.samples[1::2])
    assert any("no shot reached 50 output samples" in w for w in result.report["warnings"])


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        ([0.5, 1], {"encoding": "neqr"}, "whole-number samples.*use encoding='frqi'"),
        ([0, 1], {"encoding": "frqi", "method": "cosine"}, "only the block methods"),
        ([0, 1], {"encoding": "balanced", "rescale": "peak", "patch": "full"}, "intensities"),
    ],
)
def test_refusals(signal, options, message):
    with pytest.raises(QfresError, match=message):
        downsample(signal, **options)


def test_neqr_takes_negative_samples():
    signal = np.array([-300, 7, -1, -2, 90, 0, 5, 5])
    result = downsample(signal, encoding="neqr", exact=True)
    np.testing.assert_allclose(result.samples, block_mean(signal, 1))
    assert result.report["patches"]["qubits"] == 2 + 9  # 391 levels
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
