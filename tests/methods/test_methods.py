"""Each method's circuit gives what an independent calculation says."""

import numpy as np
import pytest
import scipy.signal
import skimage.data
from cases import CAMERA, EIGHT, PAPER_WAY, RESAMPLE, ideal_backends
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import block_mean, dct_resampled, paper_algorithm, repeated, rmse, worst_gain
from PIL import Image

from qfres_cli import downsample, upsample
from qfres_cli.methods import classical

seeds = st.integers(0, 2**32)
# A drawn shape may end in a short axis, which is meant to be resampled like the others.
pytestmark = pytest.mark.filterwarnings("ignore:the last axis .* looks like channels")


@st.composite
def registers(draw):
    """Qubits and K for one to three axes."""
    axes = draw(st.integers(1, 3))
    qubits = draw(st.lists(st.integers(1, 8 // axes + 1), min_size=axes, max_size=axes))
    return qubits, [draw(st.integers(0, min(2, n - 1))) for n in qubits]


@ideal_backends
@pytest.mark.parametrize("operation", RESAMPLE)
@settings(max_examples=40)
@given(registers(), seeds)
def test_qft_is_the_published_circuit(backend, operation, sizes, seed):
    qubits, ks = sizes
    signal = np.random.default_rng(seed).random([2**n for n in qubits]) ** 3
    found = RESAMPLE[operation](signal, ks, backend=backend, **PAPER_WAY).samples
    assert np.abs(found - paper_algorithm(signal, ks, operation)).max() < 1e-9 * np.ptp(signal)


@pytest.mark.parametrize("shape", [(256, 512), (2, 128, 4)])
def test_large_registers_go_through_the_transforms(shape, random):
    signal, ks = random.random(shape), [int(n > 2) for n in shape]
    expected = paper_algorithm(signal, ks, "down")
    assert np.abs(downsample(signal, ks, **PAPER_WAY).samples - expected).max() < 1e-9


@ideal_backends
@pytest.mark.parametrize(
    ("operation", "options", "expected"),
    [
        ("down", {"method": "qft"}, "105 35 96.075161 103.924839"),
        ("down", {"method": "qft-bare"}, "39.221475 57.961796 161.516428 81.300301"),
        ("down", {"method": "haar"}, "105 35 125 75"),
        ("down", {"method": "cosine"}, "72.419577 102.025762 100.830620 64.724040"),
        ("up", {"method": "qft"}, "10 10 200 200 30 30 40 40"),
        ("up", {"method": "haar"}, "10 10 200 200 30 30 40 40"),
        (
            "up",
            {"method": "fourier", "encoding": "probability"},
            "10 93.788354 200 126.659188 30 37.163000 40 22.389458",
        ),
        (
            "up",
            {"method": "cosine"},
            "-40.552126 77.609893 187.377052 179.255560 78.335107 1.330597 13.682458 62.961459",
        ),
    ],
)
def test_worked_values(backend, operation, options, expected):
    signal = EIGHT if operation == "down" else EIGHT[:4]
    found = RESAMPLE[operation](signal, backend=backend, **options, **PAPER_WAY).samples
    assert found == pytest.approx(np.array(expected.split(), float), abs=1e-6)


@pytest.mark.parametrize(
    ("patch", "deviation", "largest"), [(8, 0, 0), (16, 0.762, 16), ("full", 0.987, 17)]
)
def test_algorithm_1_deviates_from_the_block_mean(patch, deviation, largest):
    result = downsample(CAMERA, 2, exact=True, patch=patch, offset="global")
    circuit = result.report["error"]["circuit"]
    assert circuit["rmse"] == pytest.approx(deviation, abs=5e-4)
    assert circuit["rmse"] == pytest.approx(
        rmse(result.samples, block_mean(CAMERA, 2, 2)), abs=1e-9
    )
    assert round(circuit["max"]) == largest
    assert (circuit["psnr"] is None) == (deviation == 0)


@given(
    st.lists(st.tuples(st.integers(1, 19), st.integers(0, 2)), min_size=1, max_size=3),
    st.sampled_from(["qft", "haar"]),
    st.sampled_from(["patch", "global"]),
    seeds,
)
def test_any_size_of_signed_samples(axes, method, offset, seed):
    shape, ks = zip(*axes, strict=True)
    signal = np.random.default_rng(seed).normal(size=shape)
    options = {"method": method, "offset": offset, "exact": True}
    np.testing.assert_allclose(
        downsample(signal, ks, **options).samples, block_mean(signal, *ks), atol=1e-12
    )
    np.testing.assert_allclose(
        upsample(signal, ks, **options).samples, repeated(signal, *ks), atol=1e-12
    )


@ideal_backends
@pytest.mark.parametrize("operation", RESAMPLE)
@settings(max_examples=25)
@given(
    registers(), st.sampled_from(["patch", "global"]), st.sampled_from([None, "amplitude"]), seeds
)
def test_cosine_is_dct_resampling_even_of_black_and_white(
    backend, operation, sizes, offset, encoding, seed
):
    qubits, ks = sizes
    signal = 255.0 * np.random.default_rng(seed).integers(2, size=[2**n for n in qubits])
    options = PAPER_WAY | {"method": "cosine", "backend": backend, "offset": offset}
    options["encoding"] = encoding
    result = RESAMPLE[operation](signal, ks, **options)
    assert np.abs(result.samples - dct_resampled(signal, result.samples.shape)).max() < 255e-9
    assert result.report["error"]["circuit"]["rmse"] == 0


@pytest.mark.parametrize("shift", [-3, -1, 1, 2, 7])
@pytest.mark.parametrize("coarse", [2, 8, 32])
@pytest.mark.parametrize("mirrored", [False, True])
def test_headroom_covers_the_worst_signal(coarse, shift, mirrored):
    n, size = coarse << max(0, -shift), coarse << max(0, shift)
    worst = worst_gain(n, size, mirrored)
    assert worst <= classical.peak_gain(n, size, mirrored) < 1.5 * worst


@pytest.mark.parametrize(("operation", "size"), [("down", 64), ("up", 256)])
def test_fourier_reports_its_distance_from_scipy(operation, size, random):
    signal = random.normal(size=128)
    result = RESAMPLE[operation](signal, method="fourier", encoding="amplitude", **PAPER_WAY)
    distance = rmse(result.samples, scipy.signal.resample(signal, size))
    assert result.report["error"]["circuit"]["rmse"] == pytest.approx(distance)
    assert 0 < distance < 0.2  # the Nyquist bin alone


def tone(hertz, rate, seconds=0.5):
    return np.sin(2 * np.pi * hertz * np.arange(int(rate * seconds)) / rate)


def decibels(error):
    middle = error[len(error) // 4 : -len(error) // 4]
    return 10 * np.log10(2 * np.mean(middle**2))


@pytest.mark.parametrize("hertz", [15000, 15001, 17321, 20000, 23900])
def test_fourier_down_removes_aliases(hertz):
    assert decibels(downsample(tone(hertz, 48000), method="fourier", exact=True).samples) < -120


@pytest.mark.parametrize("rate", [24000, 48000])
@pytest.mark.parametrize("hertz", [20, 997, 9973, 10000])
def test_fourier_up_reproduces_tones(hertz, rate):
    found = upsample(tone(hertz, rate, 1), method="fourier", exact=True).samples
    assert decibels(found - tone(hertz, 2 * rate, 1)) < -120


photographs = pytest.mark.parametrize("name", ["camera", "astronaut", "coffee", "page"])


def photograph(name):
    """In grey, with even sides."""
    grey = Image.fromarray(getattr(skimage.data, name)()).convert("L")
    return grey.crop((0, 0, grey.width // 2 * 2, grey.height // 2 * 2)).convert("F")


def there_and_back(original, overlap=None):
    options = {"method": "cosine", "exact": True, "overlap": overlap}
    return upsample(downsample(original, **options).samples, **options).samples


@photographs
def test_cosine_beats_lanczos(name):
    image = photograph(name)
    half = image.resize((image.width // 2, image.height // 2), Image.Resampling.LANCZOS)
    lanczos = half.resize(image.size, Image.Resampling.LANCZOS)
    original = np.asarray(image, float)
    assert rmse(there_and_back(original), original) < rmse(lanczos, original)


@photographs
def test_overlap_hides_the_seams_of_cosine(name):
    original = np.asarray(photograph(name), float)

    def steps(samples, period):
        """The jumps where patches meet, against the photograph's own at the same places."""
        ours, own = (np.diff(a, axis=1)[:, period - 1 :: period].std() for a in (samples, original))
        return ours / own

    seamed = there_and_back(original, overlap=False)
    assert steps(there_and_back(original), 24) < 0.9 < steps(seamed, 32)


@pytest.mark.parametrize("method", ["qft", "fourier", "cosine"])
@pytest.mark.parametrize("level", [0, 255, -3.5])
@pytest.mark.parametrize("shape", [300, (9, 21)])
def test_flat_signals_stay_flat(method, level, shape):
    result = upsample(np.full(shape, level), method=method)
    np.testing.assert_allclose(result.samples, level, atol=1e-12)


@pytest.mark.parametrize("method", ["qft", "fourier", "cosine"])
@pytest.mark.parametrize("level", [0, 255, -3.5])
@pytest.mark.parametrize("shape", [300, (9, 21)])
def test_flat_signals_take_no_shots(method, level, shape):
    assert upsample(np.full(shape, level), method=method).report["shots"]["total"] == 0


def test_post_selection_spends_rejected_shots():
    # The amplitudes are a constant of power 4, and a tone of power 1/2 that is too high to keep.
    signal = (2 + np.cos(2 * np.pi * 3 * np.arange(8) / 8)) ** 2
    options = {"method": "fourier", "encoding": "probability", "patch": "full", "offset": "global"}
    result = downsample(signal, shots=10**8, seed=0, **options)
    assert result.report["shots"]["total"] == 10**8
    assert result.report["shots"]["acceptance_rate"] == pytest.approx(4 / 4.5, abs=2e-4)
    assert result.samples == pytest.approx(4, abs=0.01)


def test_peak_rescaling_makes_the_most_frequent_outcome_full_scale():
    result = downsample([10, 30, 40, 60], rescale="peak", full_scale=255, **PAPER_WAY)
    assert result.samples == pytest.approx([102, 255])


def test_peak_rescaling_keeps_no_classical_value():
    result = downsample([10, 30, 40, 60], rescale="peak", full_scale=255, **PAPER_WAY)
    assert result.report["patches"]["classical_values"] == 0
