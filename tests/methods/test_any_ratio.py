"""Any n samples to any m, against SciPy and against a circuit that is written here."""

import re
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import skimage.data
import soxr
from cases import ONE_PATCH, ideal_backends
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import block_mean, dct_resampled, repeated, rmse, worst_gain
from PIL import Image
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, QFTGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector

from qfres_cli import QfresError, downsample, resize
from qfres_cli.methods import classical
from qfres_cli.report import explain


def axis_circuit(q, p, a, delay):
    """q 2^a samples to p 2^a, on a digit of three qubits below a others. Frequency K is turned by
    K * delay."""
    kept, k = np.arange(min(p, q)) - min(p, q) // 2, np.arange(2**a)
    k = np.where((k >= 2**a / 2) & (min(p, q) % 2 == 1), k - 2**a, k)
    rows = np.zeros((len(kept), 8), complex)
    rows[:, :q] = np.exp(2j * np.pi * np.outer(kept, range(q)) / q) / np.sqrt(q)
    columns = np.zeros((8, len(kept)), complex)
    columns[:p] = np.exp(1j * kept * (delay * 2**a - 2 * np.pi * np.arange(p)[:, None] / p))
    columns /= np.sqrt(p)
    before = np.vstack([rows, scipy.linalg.null_space(rows).conj().T])
    after = np.hstack(
        [columns, np.eye(8)[:, p:] if p < q else scipy.linalg.null_space(columns.conj().T)]
    )
    circuit, high = QuantumCircuit(3 + a), list(range(3, 3 + a))
    turns = np.outer(k, range(8)) * 2 * np.pi / 2**a
    circuit.append(QFTGate(a), high)
    circuit.append(
        DiagonalGate(np.exp(1j * (turns / q + delay * k[:, None])).ravel()), range(3 + a)
    )
    circuit.unitary(after @ before, range(3))
    circuit.append(DiagonalGate(np.exp(-1j * turns / p).ravel()), range(3 + a))
    circuit.append(QFTGate(a).inverse(), high)
    return circuit


def by_statevector(signal, axes, method):
    """The balanced encoding, with cosine's mirror image made and folded by hand."""
    mirrored = method == "cosine"
    d = signal - signal.mean()
    state = np.stack([d.std() + d, d.std() - d])
    norm, circuits = np.linalg.norm(state), []
    for axis, (q, p, a) in enumerate(axes, 1):
        if mirrored:
            state = np.concatenate([state, np.flip(state, axis)], axis) / np.sqrt(2)
        delay = np.pi / 2 ** (a + 1) * (1 / q - 1 / p) * mirrored
        circuits.insert(0, axis_circuit(q, p, a + mirrored, delay))
        padded = np.zeros((*state.shape[:axis], 8 << a + mirrored, *state.shape[axis + 1 :]))
        np.moveaxis(padded, axis, 0)[np.arange(8 << a + mirrored) % 8 < q] = np.moveaxis(
            state, axis, 0
        )
        state = padded
    vector = Statevector(state.ravel() / norm)
    low = 0
    for circuit in circuits:
        vector = vector.evolve(circuit, list(range(low, low + circuit.num_qubits)))
        low += circuit.num_qubits
    state = vector.data.reshape(state.shape)
    for axis, (_, p, _) in enumerate(axes, 1):
        state = state.compress(np.arange(state.shape[axis]) % 8 < p, axis)
        if mirrored:
            state = np.split(state + np.flip(state, axis), 2, axis)[0] / np.sqrt(2)
    f0, f1 = np.abs(state) ** 2
    return signal.mean() + f0.size / signal.size * norm**2 * (f0 - f1) / (4 * d.std())


ratios = st.tuples(st.integers(1, 7), st.integers(1, 7), st.integers(1, 2)).filter(
    lambda r: r[0] != r[1]
)


@pytest.mark.parametrize("method", ["fourier", "cosine"])
@settings(max_examples=25)
@given(st.lists(ratios, min_size=1, max_size=2), st.integers(0, 2**32))
def test_both_simulators_equal_the_statevector(method, axes, seed):
    signal = np.random.default_rng(seed).random([q << a for q, _, a in axes])
    expected = by_statevector(signal, axes, method)
    for backend in ("numpy", "aer"):
        found = resize(signal, expected.shape, method=method, backend=backend, **ONE_PATCH)
        assert np.abs(found.samples - expected).max() < 1e-9


@ideal_backends
@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("cosine", "73.689419 81.729573 119.431991 78.482350"),
        ("fourier", "10 170.985037 175.410690 30 -22.331830 137.485190 250 103.846793 -60.395880"),
    ],
)
def test_worked_values(backend, method, expected):
    expected = np.array(expected.split(), float)
    options = {"method": method, "backend": backend, **ONE_PATCH}
    found = resize([10, 200, 30, 40, 250, 0], len(expected), **options).samples
    assert found == pytest.approx(expected, abs=1e-6)


lengths = st.integers(1, 400)
linear_encodings = st.sampled_from(["balanced", "amplitude"])


def black_and_white(n):
    return 255.0 * np.random.default_rng(n).integers(2, size=n)


@settings(max_examples=60)
@given(lengths, lengths, linear_encodings)
def test_one_patch_of_cosine_equals_scipys_dct(n, m, encoding):
    signal = black_and_white(n)
    result = resize(signal, m, encoding=encoding, **ONE_PATCH)
    assert np.abs(result.samples - dct_resampled(signal, [m])).max() < 1e-8
    assert result.report["error"]["circuit"]["rmse"] < 1e-8


@settings(max_examples=60)
@given(lengths, lengths, linear_encodings)
def test_one_patch_of_fourier_equals_scipy_without_a_nyquist_bin(n, m, encoding):
    spectrum = np.fft.rfft(black_and_white(n))
    shorter = min(n, m)
    if shorter % 2 == 0:
        spectrum[shorter // 2] = 0
    signal = np.fft.irfft(spectrum, n)
    result = resize(signal, m, method="fourier", encoding=encoding, **ONE_PATCH)
    assert np.abs(result.samples - scipy.signal.resample(signal, m)).max() < 1e-8
    assert result.report["error"]["circuit"]["rmse"] < 1e-8


def test_headroom_covers_the_worst_signal_at_any_ratio():
    for n in range(2, 40):
        for m in (2, 3, 5, 11, 12, 24, 37, 38, 300):
            for mirrored in (False, True):
                assert n == m or worst_gain(n, m, mirrored) <= classical.peak_gain(n, m, mirrored)


audio_rates = pytest.mark.parametrize(
    ("before", "after"), [(48000, 44100), (44100, 48000), (44100, 16000)]
)


@audio_rates
def test_tones_and_aliases_stay_below_120_db(before, after):
    nyquist = min(before, after) / 2
    hertz = np.array([20, 997, *(nyquist * np.array([0.5, 0.8, 0.9, 1.04, 1.0412, 1.08]))])
    hertz = hertz[hertz < before / 2]
    tones = np.sin(2 * np.pi * np.outer(np.arange(before) / before, hertz))
    expected = np.sin(2 * np.pi * np.outer(np.arange(after) / after, hertz)) * (hertz < nyquist)
    scale = Fraction(after, before)
    result = resize(tones, scale=scale, method="fourier", exact=True, channel_axis=1)
    errors = result.samples - expected
    assert 2 * np.mean(errors[after // 4 : -after // 4] ** 2, axis=0).max() < 1e-12


@audio_rates
def test_sound_lines_up_with_soxr(before, after):
    nyquist = min(before, after) / 2
    impulse = np.eye(1, before, 20_011)[0]
    ours = resize(impulse, scale=Fraction(after, before), method="fourier", exact=True).samples
    theirs = soxr.resample(impulse, before, after)
    assert len(ours) == len(theirs)
    turns = np.angle(np.fft.rfft(ours) / np.fft.rfft(theirs))[1 : int(0.8 * nyquist)]
    delay = np.polyfit(2 * np.pi * np.arange(len(turns)) / after, turns, 1)[0]
    assert abs(delay) < 1e-3  # of an output sample


photographs = pytest.mark.parametrize("name", ["camera", "astronaut", "coffee", "page"])


def photograph(name):
    """In grey, with sides that are multiples of 3."""
    grey = Image.fromarray(getattr(skimage.data, name)()).convert("L")
    return grey.crop((0, 0, grey.width // 3 * 3, grey.height // 3 * 3)).convert("F")


@photographs
@pytest.mark.parametrize("size", [{"scale": 2 / 3}, {"shape": (139, 293)}])
def test_photographs_beat_lanczos_there_and_back(name, size):
    image = photograph(name)
    original = np.asarray(image, float)
    small = resize(original, exact=True, **size).samples
    ours = resize(small, original.shape, exact=True).samples
    lanczos = image.resize(small.shape[::-1], Image.Resampling.LANCZOS)
    lanczos = lanczos.resize(image.size, Image.Resampling.LANCZOS)
    assert rmse(ours, original) < rmse(lanczos, original)


@photographs
def test_photographs_get_no_seams_there_and_back(name):
    original = np.asarray(photograph(name), float)
    small = resize(original, scale=2 / 3, exact=True)
    restored = resize(small.samples, original.shape, exact=True).samples
    assert small.report["patches"]["shape"] == [24, 24]  # so they meet at every 18th column
    ours, own = (np.diff(a, axis=1)[:, 17::18].std() for a in (restored, original))
    assert ours < own


@pytest.mark.parametrize("method", ["fourier", "cosine"])
def test_one_axis_may_shrink_while_another_grows(method):
    def wave(rows, columns):
        y, x = ((np.arange(n) + 0.5 * (method == "cosine")) / n for n in (rows, columns))
        return np.cos(2 * np.pi * y)[:, None] * np.cos(4 * np.pi * x)

    found = resize(wave(300, 200), (200, 500), method=method, exact=True).samples
    assert np.abs(found - wave(200, 500)).max() < 0.02


def test_powers_of_two_give_block_means_and_repetition(random):
    signal = random.random((21, 40))
    mixed = resize(signal, scale=["1/4", 2], method="qft", exact=True)
    np.testing.assert_allclose(mixed.samples, repeated(block_mean(signal, 2), 0, 1))
    assert mixed.report["error"]["reference"] == "block mean and repetition"


def test_halving_gives_the_samples_of_downsample(random):
    signal = random.random((20, 40))
    halved = resize(signal, (10, 20), seed=0).samples
    np.testing.assert_array_equal(halved, downsample(signal, method="cosine", seed=0).samples)


@pytest.fixture(params=[(30_000,), (150, 240)])
def signal(request, random):
    return random.random(request.param)


@pytest.fixture(params=["fourier", "cosine"])
def to_two_thirds(request, signal):
    """Resizes `signal` with the options that it is given."""
    return partial(resize, signal, scale="2/3", method=request.param)


@pytest.mark.parametrize("policy", [{"shots": 10**5}, {"budget": 1e7}, {"target_psnr": 40}])
def test_every_policy_predicts_its_noise(to_two_thirds, policy):
    limit = to_two_thirds(exact=True).samples
    result = to_two_thirds(seed=0, **policy)
    assert rmse(result.stderr, 0) == pytest.approx(rmse(result.samples, limit), rel=0.05)


def test_a_target_is_met(to_two_thirds):
    limit = to_two_thirds(exact=True).samples
    assert rmse(to_two_thirds(seed=0, target_psnr=40).samples, limit) < 0.0101


def test_a_reports_options_repeat_the_run(to_two_thirds, signal):
    result = to_two_thirds(seed=0, target_psnr=40)
    repeat = resize(signal, **result.report["options"])
    np.testing.assert_array_equal(repeat.samples, result.samples)


TINY_PATCHES = {"scale": "3/2", "patch": 2, "method": "fourier", "overlap": False}


def test_the_real_circuit_runs_on_a_device(random):
    signal = random.random(18)
    limit = resize(signal, exact=True, **TINY_PATCHES).samples
    backend = GenericBackendV2(4, noise_info=False, seed=0)
    result = resize(signal, backend=backend, shots=4000, seed=0, checkpoint="kept", **TINY_PATCHES)
    assert np.all(np.abs(result.samples - limit) < 4 * result.stderr + 1e-9)


def test_a_run_on_a_device_resumes(random):
    signal = random.random(18)
    backend = GenericBackendV2(4, noise_info=False, seed=0)
    options = {"backend": backend, "shots": 4000, "checkpoint": "kept", **TINY_PATCHES}
    resize(signal, seed=0, **options)
    assert resize(signal, **options).report["shots"]["reused"] == 36_000


def test_the_real_circuit_suffers_from_device_noise(random):
    signal = random.random(18)
    limit = resize(signal, exact=True, **TINY_PATCHES).samples
    noisy = resize(signal, backend="fake:manila", exact=True, **TINY_PATCHES)
    assert 0 < rmse(noisy.samples, limit) < signal.std() / 4
    assert noisy.report["shots"]["acceptance_rate"] < 1


def test_a_unitary_that_is_too_wide_for_gates_runs_on_numpy_and_says_so(random):
    report = resize(random.random(600), 401).report
    assert not report["patches"]["has_gates"]
    assert "too wide to turn into gates" in explain.summary(report)["circuit"]
    assert not report["warnings"]


def test_aer_refuses_such_a_unitary_and_names_a_shape_that_works(random):
    signal = random.random(600)
    with pytest.raises(QfresError, match=r"nearest shape that works is 400\. "):
        resize(signal, 401, backend="aer")
    assert resize(signal, 400, backend="aer").report["patches"]["has_gates"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "size is missing"),
        ({"shape": 4, "scale": 2}, "exclude each other"),
        ({"shape": (4, 4)}, "2 values for 1 axis"),
        ({"shape": 0}, "at least 1"),
        ({"scale": 0}, "out of range"),
        ({"scale": "1/0"}, "not a ratio"),
        ({"scale": "1e999999999"}, "not a ratio"),
        ({"scale": float("nan")}, "not a ratio"),
        (
            {"shape": 4, "method": "haar"},
            "not by 2/3: use method='lanczos', or ",
        ),
        ({"scale": 2, "method": "qft-bare"}, "only goes down"),
        ({"shape": 4, "patch": 8}, "multiple of 3: use patch=9"),
        ({"shape": 4, "encoding": "neqr"}, "only the block methods"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(QfresError, match=message):
        resize(np.arange(6), **options)


def test_the_nearest_size_that_has_gates_keeps_the_proportions(qfres):
    Image.new("L", (1366, 768)).save("in.png")
    words = ("resize", "in.png", "--method", "cosine", "--dry-run", "--backend", "aer", "--size")
    size = re.search(r"--size (\S+)\.", qfres.refusal(*words, "800x"))[1]
    height, width = qfres.report(*words, size)["output"]["shape"]
    assert width / height == pytest.approx(1366 / 768, rel=0.002)
