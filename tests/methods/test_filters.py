"""The filters equal Pillow's, and their circuits are real."""

from fractions import Fraction

import numpy as np
import pytest
import soundfile
from cases import CAMERA, CROP, ideal_backends
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles import block_mean, rmse
from PIL import Image, ImageDraw
from qiskit import qasm3, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector

from qfres_cli import QfresError, downsample, resample_file, resize, sweep, upsample
from qfres_cli.circuits import resize_circuit
from qfres_cli.core.signals import Signal, Source
from qfres_cli.options import read_options
from qfres_cli.options.operations import Resize
from qfres_cli.pipeline.choosing import draft_plan

PILLOW = {"linear": Image.BILINEAR, "cubic": Image.BICUBIC, "lanczos": Image.LANCZOS}
FILTERS = ["area", *PILLOW, "sinc"]
SIDES = st.integers(1, 70)


def pillow(picture, shape, method="lanczos"):
    return np.asarray(Image.fromarray(np.float32(picture)).resize(shape[::-1], PILLOW[method]))


def noise(*shape):
    return np.random.default_rng(0).random(shape) * 255


def blank_picture(shape):
    """Enough to plan a run on."""
    signal = Signal((*shape, 3), lambda: iter([np.zeros((*shape, 3), np.uint8)]))
    return Source("image", shape, [signal], 0, 255, eight_bit=True)


@pytest.mark.filterwarnings("ignore:the last axis")
@given(st.sampled_from(list(PILLOW)), *[SIDES] * 4, st.none() | st.integers(1, 20))
@example("lanczos", 1, 1, 5, 7, None)
@example("lanczos", 2000, 3, 1, 2, None)
@example("cubic", 3, 512, 3, 4099, None)
@example("linear", 256, 384, 171, 256, None)
def test_the_result_is_pillows(method, height, width, new_height, new_width, patch):
    picture, shape = noise(height, width), (new_height, new_width)
    patch = patch if shape != picture.shape else None
    found = resize(picture, shape, method=method, patch=patch, exact=True).samples
    np.testing.assert_allclose(found, pillow(picture, shape, method), 0, 1e-3)


@ideal_backends
@pytest.mark.parametrize(
    ("method", "down", "up"),
    [
        ("linear", [95.71429, 94.11765, 78.57143], [10, 105, 171.66667, 58.33333, 35, 40]),
        (
            "cubic",
            [90.08065, 100.6105, 78.46774],
            [-2.5, 109.41176, 190.41667, 52.08333, 25.29412, 40.65789],
        ),
        (
            "lanczos",
            [83.60664, 105.34147, 80.95269],
            [-12.34572, 112.73839, 198.17968, 59.16691, 14.27873, 45.76731],
        ),
        ("area", [660 / 7, 680 / 7, 460 / 7], [10, 105, 200, 30, 35, 40]),
    ],
)
def test_worked_values(method, down, up, backend):
    options = {"method": method, "exact": True, "backend": backend}
    assert resize([10, 200, 30, 40, 250, 0, 70], 3, **options).samples == pytest.approx(down, 1e-5)
    assert resize([10, 200, 30, 40], 6, **options).samples == pytest.approx(up, 1e-5)


def test_area_going_down_gives_the_block_mean():
    found = downsample(CROP, 2, method="area", exact=True).samples
    np.testing.assert_allclose(found, block_mean(CROP, 2, 2))


@pytest.mark.parametrize(("run", "shape"), [(downsample, (10, 11)), (upsample, (148, 172))])
def test_down_and_up_give_pillows_lanczos_at_odd_sizes(run, shape):
    odd = CAMERA[:37, 200:243]
    found = run(odd, 2, method="lanczos", patch=3, exact=True).samples
    np.testing.assert_allclose(found, pillow(odd, shape), 0, 1e-3)


@settings(max_examples=20)
@given(st.sampled_from(FILTERS), st.integers(1, 24), st.integers(1, 24))
def test_the_gates_give_the_weights(method, before, after):
    after += before == after
    block = resize_circuit(before, after, method=method)
    gates = transpile(block.circuit, basis_gates=["ry", "cx"], optimization_level=0)
    assert block.input_qubits == list(range(len(block.input_qubits)))
    weights = Operator(gates).data[:after, :before] * block.norm
    np.testing.assert_allclose(weights.sum(axis=1), 1, 0, 1e-9)
    signal = noise(before)
    found = resize(signal, after, method=method, exact=True).samples
    np.testing.assert_allclose(weights @ signal, found, 0, 1e-9)


@settings(max_examples=12)
@given(st.sampled_from(FILTERS), *[st.integers(1, 9)] * 4)
def test_numpy_agrees_with_aer_running_the_gates(method, height, width, new_height, new_width):
    picture, options = noise(height, width, 2), {"method": method, "patch": 4, "exact": True}
    ours, aers = (
        resize(picture, (new_height, new_width), channel_axis=-1, backend=backend, **options)
        for backend in ("numpy", "aer")
    )
    np.testing.assert_allclose(ours.samples, aers.samples, 0, 1e-9)
    rates = [result.report["shots"]["acceptance_rate"] for result in (ours, aers)]
    assert rates[0] == pytest.approx(rates[1], abs=1e-9)


LINEAR_RUN = ("resize", "in.npy", "--scale", "2/3", "--method", "linear", "--patch", 2)


def test_an_exported_patch_gives_its_outputs(qfres):
    picture = noise(12, 15)
    np.save("in.npy", picture)
    facts = qfres.report("circuit", *LINEAR_RUN, "--patch-index", 7, "-o", "patch.qasm")
    circuit = qasm3.load("patch.qasm").remove_final_measurements(inplace=False)
    measured = facts["output_qubits"] + facts["value_qubits"] + facts["postselected_qubits"]
    p0, p1 = Statevector(circuit).probabilities(measured)[:8].reshape(2, 2, 2)
    expected = pillow(picture, (8, 10), "linear")[2:4, 4:6]
    np.testing.assert_allclose(facts["floor"] + facts["gain"] * (p0 - p1), expected, 0, 1e-3)


def test_a_dry_run_counts_the_cnots_of_an_exported_patch(qfres):
    np.save("in.npy", noise(12, 15))
    cnots = qfres.report("circuit", *LINEAR_RUN, "--patch-index", 7)["cnots"]
    assert qfres.report(*LINEAR_RUN, "--dry-run")["gates"]["with_preparation_cnots"] == cnots


@pytest.mark.parametrize("rate", [16000, 24000, 44100])
@pytest.mark.parametrize("source", [48000, 44100])
def test_sinc_is_clean_to_140_db(source, rate):
    rate = 48000 if rate == source else rate
    nyquist, times = min(source, rate) / 2, np.arange(3000) / source
    passed = np.linspace(0.01, 0.9, 30) * nyquist
    stopped = np.linspace(nyquist, source / 2, 30)[: 30 * (rate < source)]
    hertz = np.r_[passed, stopped]
    tones = np.sin(2 * np.pi * np.outer(times, hertz) + 1)
    ratio = Fraction(rate, source)
    found = resize(tones, scale=ratio, method="sinc", channel_axis=-1, exact=True).samples
    wanted = np.sin(2 * np.pi * np.outer(np.arange(len(found)) / rate, hertz) + 1)
    errors = (found - wanted * (hertz < nyquist))[130:-130]
    assert 20 * np.log10(np.abs(errors).max()) < -140


def test_sinc_does_not_click_past_the_last_sample():
    found = upsample(np.resize([1.0, -1], 400), 4, method="sinc", exact=True).samples
    assert np.abs(found).max() < 3


PHOTO = CAMERA[100:300, 150:351]


@pytest.fixture(params=[(100, 77), (300, 290)])
def resizing(request):
    """The words of a command that resizes `PHOTO` with the default method, into out.npy."""
    height, width = request.param
    Image.fromarray(PHOTO).save("in.png")
    return ("resize", "in.png", "--size", f"{width}x{height}!", "-o", "out.npy")


def errors_of_output():
    output = np.load("out.npy")
    return output - pillow(PHOTO, output.shape)


def test_shots_meet_the_target_even_in_the_last_partial_patches(qfres, resizing):
    report = qfres.report(*resizing)
    errors = errors_of_output()
    assert report["method"] == "lanczos"
    assert 0.45 < report["error"]["shot"]["predicted_rmse"] < 255 / 10 ** (53.9 / 20)
    assert max(rmse(errors[-1], 0), rmse(errors[:, -1], 0)) < 0.9


def test_the_predicted_noise_is_the_distance_from_pillow(qfres, resizing):
    predicted = qfres.report(*resizing)["error"]["shot"]["predicted_rmse"]
    assert predicted == pytest.approx(rmse(errors_of_output(), 0), rel=0.03)


def test_a_dry_run_forecasts_the_shots(qfres, resizing):
    forecast = qfres.report(*resizing, "--dry-run")["shots"]["total"]
    assert forecast == pytest.approx(qfres.report(*resizing)["shots"]["total"], rel=0.03)


@pytest.fixture
def small_logo():
    """A red disc on a clear ground, resized to 150 pixels a side."""
    logo = Image.new("RGBA", (401, 401))
    ImageDraw.Draw(logo).ellipse((95, 95, 305, 305), (200, 30, 30, 255))
    logo.save("in.png")
    resample_file("in.png", "out.png", size="150x")
    return np.asarray(Image.open("out.png"))


def test_a_flat_patch_stays_flat(small_logo):
    assert (small_logo[64:80, 64:80] == (200, 30, 30, 255)).all()


def test_opaque_areas_stay_opaque_and_clear_ones_clear(small_logo):
    radius = np.hypot(*np.ogrid[-74.5:75, -74.5:75])
    assert set(small_logo[radius < 36, 3]) == {255}
    assert set(small_logo[radius > 43, 3]) == {0}


def test_pages_of_other_sizes_have_their_own_edges(qfres):
    pages = [noise(30, 40), noise(45, 20), noise(3, 4)]
    first, *others = (Image.fromarray(np.float32(page)) for page in pages)
    first.save("in.tif", save_all=True, append_images=others)
    qfres("resize", "in.tif", "--scale", "2", "--exact", "-o", "out.tif")
    with Image.open("out.tif") as found:
        for number, page in enumerate(pages):
            found.seek(number)
            np.testing.assert_allclose(found, pillow(page, np.multiply(page.shape, 2)), 0, 1e-3)


def test_time_is_filtered_like_any_axis():
    film = noise(9, 12, 10)
    found = resize(film, (6, 7, 15), method="cubic", exact=True).samples
    frames = np.array([pillow(frame, (7, 15), "cubic") for frame in film])
    expected = pillow(frames.reshape(9, -1), (6, 7 * 15), "cubic").reshape(found.shape)
    np.testing.assert_allclose(found, expected, 0, 1e-3)


@pytest.mark.parametrize("size", ["800x", "300x300", "1920x1080"])
@pytest.mark.parametrize(
    "shape", [(768, 1366), (2556, 1179), (3024, 4032), (3472, 4624), (4000, 6000)]
)
def test_cameras_and_screens_have_gates(shape, size):
    plan = draft_plan(blank_picture(shape), read_options("resize", Resize.read(size=size)))
    assert (plan.method.name, plan.program.has_gates) == ("lanczos", True)
    assert plan.program.width <= 19


@pytest.mark.parametrize(
    "flags",
    [
        "--encoding amplitude",
        "--patch 12",
        "--no-overlap",
        "--rescale peak --patch full",
    ],
)
def test_what_lanczos_cannot_serve_still_gets_cosine(qfres, flags):
    Image.fromarray(CAMERA[:72, :72]).save("in.png")
    report = qfres.report("resize", "in.png", "--scale", "2/3", *flags.split())
    assert report["method"] == "cosine"


def test_a_device_that_lanczos_does_not_fit_gets_cosine():
    def method(shape, scale):
        options = read_options("resize", Resize.read(scale=scale), backend="ibm:fez", shots=9)
        return draft_plan(blank_picture(shape), options).method.name

    assert method((288, 288), "1/2") == "lanczos"
    assert method((288, 288), "1/8") == "cosine"  # 17 qubits are too many
    assert method((2, 6600), "1/2,65/66") == "cosine"  # and so are 67 circuits


def test_sound_keeps_its_default_method(qfres):
    soundfile.write("in.wav", noise(100) / 999, 8000)
    assert qfres.report("resize", "in.wav", "--rate", 6000)["method"] == "fourier"


def test_arrays_keep_their_default_method():
    assert resize(CROP, (9, 9)).report["method"] == "cosine"


LINE, SMALL = noise(24), {"scale": "2/3", "method": "linear", "patch": 2}


def test_a_noise_model_runs_each_distinct_circuit_and_learns_its_noise():
    ideal = resize(LINE, exact=True, **SMALL).samples
    noisy, learned = (
        resize(LINE, exact=True, backend="fake:guadalupe", calibrate=calibrate, **SMALL).samples
        for calibrate in (False, True)
    )
    assert 0 < rmse(learned, ideal) < rmse(noisy, ideal) / 3 < LINE.std() / 6


def test_hardware_runs_each_distinct_circuit():
    options = {"backend": GenericBackendV2(4, noise_info=False, seed=0), "checkpoint": "kept"}
    result = resize(LINE, shots=4000, seed=0, **options, **SMALL)
    errors = result.samples - resize(LINE, exact=True, **SMALL).samples
    assert np.all(np.abs(errors) < 4 * result.stderr)


def test_a_filter_on_hardware_resumes():
    options = {"backend": GenericBackendV2(4, noise_info=False, seed=0), "checkpoint": "kept"}
    resize(LINE, shots=4000, seed=0, **options, **SMALL)
    assert resize(LINE, shots=4000, **options, **SMALL).report["shots"]["reused"] == 8 * 4000


def test_a_checkpoint_tells_patches_of_equal_inputs_apart():
    options = {"method": "lanczos", "shots": 99, "checkpoint": "kept"}
    runs = [resize(LINE[:5], 8, patch=patch, **options).report for patch in (4, 8, 4)]
    assert [run["shots"]["reused"] for run in runs] == [0, 0, 2 * 99]


def test_a_hundred_times_the_budget_gives_a_tenth_of_the_noise():
    points = sweep(CROP, shape=(20, 20), method="lanczos", patch=8, budget=[1e5, 1e7]).points
    assert points[0].shot_rmse / points[1].shot_rmse == pytest.approx(10, rel=0.2)


def test_the_page_of_a_filter_shows_its_circuit(qfres):
    Image.fromarray(CROP).save("in.png")
    qfres("resize", "in.png", "--size", "20x", "--report", "page.html")
    with open("page.html") as page:
        assert "The circuit for one patch" in page.read()


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (noise(997), {"shape": 400, "patch": 2, "backend": "fake:fez"}, "200 distinct.*takes 64"),
        (noise(4, 4, 8), {"scale": 0.5, "backend": "fake:fez"}, r"is 10: use .*patch=\(1, 1, 2\)"),
        (LINE, {"scale": 0.5, "encoding": "amplitude"}, "read only by encoding='balanced'"),
        (noise(9000), {"scale": 0.5, "patch": "full"}, "weights: use a smaller `patch`"),
    ],
)
def test_refusals(samples, options, message):
    with pytest.raises(QfresError, match=message):
        resize(samples, method="lanczos", **options)
