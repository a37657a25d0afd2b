from pathlib import Path

import films
import imagecodecs
import numpy as np
import pytest
import soundfile
import tifffile
from oracles import IMAGE
from PIL import Image
from qiskit import qasm3, qpy
from qiskit.quantum_info import Statevector


@pytest.fixture
def picture():
    """A colour picture of 20 rows and 30 columns, saved as in.png."""
    image = Image.open(IMAGE).convert("RGB").resize((30, 20))
    image.save("in.png")
    return np.asarray(image)


def loaded_samples(report):
    """What the written circuit's state stands for, by Qiskit's simulation."""
    if report["output"].endswith(".qpy"):
        with open(report["output"], "rb") as file:
            (circuit,) = qpy.load(file)
    else:
        circuit = qasm3.load(report["output"])
    amplitudes = Statevector(circuit).data[: 2 ** report["data_qubits"]].real
    inside = tuple(map(slice, report["shape"]))
    return report["gain"] * amplitudes.reshape(report["padded_shape"])[inside]


@pytest.mark.parametrize("output", ["out.qasm", "out.qpy"])
def test_the_file_has_the_reported_fidelity(qfres, picture, output):
    report = qfres.report("load", "in.png", "--cnots", 60, "-o", output)
    state = loaded_samples(report) / report["gain"]
    overlap = np.sum(state * picture) / np.linalg.norm(picture)
    assert overlap**2 == pytest.approx(report["fidelity"], abs=1e-9)


def test_the_preview_of_a_picture_is_its_state(qfres, picture):
    report = qfres.report("load", "in.png", "--cnots", 300, "-o", "a.qpy", "--preview", "seen.png")
    expected = loaded_samples(report).clip(0, 255)
    assert np.abs(np.asarray(Image.open("seen.png")) - expected).max() <= 0.5 + 1e-6


def test_the_psnr_of_a_picture_is_against_255(qfres):
    Image.fromarray(np.array([[10, 12, 30, 32]], np.uint8)).save("in.png")
    report = qfres.report("load", "in.png", "--cnots", 0)
    assert report["psnr"] == pytest.approx(20 * np.log10(255))


def test_the_preview_of_stereo_sound_is_its_state_at_its_rate(qfres):
    tones = 0.5 * np.sin(np.outer(np.arange(200), [0.05, 0.1]))
    soundfile.write("in.wav", tones, 8000)
    report = qfres.report("load", "in.wav", "-o", "a.qpy", "--preview", "heard.flac")
    heard, rate = soundfile.read("heard.flac")
    assert rate == 8000
    np.testing.assert_allclose(heard, loaded_samples(report), atol=2**-15)


def test_the_preview_of_an_array_keeps_its_axes_of_length_1(qfres):
    np.save("in.npy", np.linspace(-1, 2, 12).reshape(1, 12, 1))
    report = qfres.report("load", "in.npy", "--preview", "out.npy")
    assert report["shape"] == [1, 12, 1]
    np.testing.assert_allclose(np.load("out.npy"), loaded_samples(report), atol=1e-9)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_an_exact_preview_is_the_picture_with_its_alpha_and_bits(qfres, random, dtype, channels):
    pixels = random.integers(1, np.iinfo(dtype).max, (3, 5, channels), dtype).squeeze()
    Path("in.png").write_bytes(imagecodecs.png_encode(pixels))
    qfres("load", "in.png", "--fidelity", 1, "--preview", "out.png")
    np.testing.assert_array_equal(imagecodecs.png_decode(Path("out.png").read_bytes()), pixels)


def test_the_circuit_lies_beside_the_input_by_default(qfres):
    Path("data").mkdir()
    np.save("data/field.v2.npy", np.ones(4))
    qfres("load", "data/field.v2.npy")
    assert Path("data/field.v2.qasm").exists()


def test_the_summary_fits_into_80_columns(qfres):
    lines = qfres("load", IMAGE, "--cnots", 900, "-o", "out.qasm").stdout.splitlines()
    assert max(map(len, lines[1:])) <= 80  # the first has the input's path


def test_the_summary_says_when_the_preparation_is_exact(qfres, random):
    np.save("in.npy", random.normal(size=16))
    assert "11 two-qubit gates for the exact state, as" in qfres("load", "in.npy").stdout


def test_a_pipe_is_loaded(qfres, picture):
    qfres("load", "-", "--cnots", 9, "-o", "piped.qasm", stdin=Path("in.png").read_bytes())
    qfres("load", "in.png", "--cnots", 9)
    assert Path("piped.qasm").read_text() == Path("in.qasm").read_text()


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--fidelity 0.9 --cnots 5", 2, "--fidelity and --cnots exclude each other"),
        ("--fidelity high", 2, "--fidelity high is out of range"),
        ("--cnots 0", 1, "use --cnots 1"),
        ("-o in.png", 2, "-o names the input"),
        ("-o out.png", 2, ".qasm, .qasm3, .qpy"),
        ("--preview in.png", 2, "--preview names the input"),
        ("--preview out.wav", 2, "--preview out.wav is not a known format"),
        ("--preview in.png/out.png", 1, "cannot write in.png/out.png"),
    ],
)
def test_wrong_flags_are_refused(qfres, picture, flags, status, words):
    assert words in qfres.refusal("load", "in.png", *flags.split(), status=status)


def test_the_default_output_never_replaces_the_input(qfres, picture):
    Path("in.png").rename("in.qasm")
    assert "never overwritten" in qfres.refusal("load", "in.qasm", status=2)


def test_an_animation_is_refused(qfres):
    frames = [Image.new("L", (4, 4), grey) for grey in (50, 200)]
    frames[0].save("in.gif", save_all=True, append_images=frames[1:])
    assert "has 2 frames" in qfres.refusal("load", "in.gif")


def test_a_video_is_refused(qfres):
    films.save("in.mkv", films.noise())
    assert "a video has many frames" in qfres.refusal("load", "in.mkv")


def test_a_map_with_missing_cells_is_refused(qfres):
    gdal_nodata = (42113, "s", 0, "-9999", True)
    tifffile.imwrite("in.tif", np.array([[1, -9999], [3, 4]], np.int16), extratags=[gdal_nodata])
    assert "some cells hold no data" in qfres.refusal("load", "in.tif")


def test_a_preview_that_cannot_hold_the_alpha_is_refused(qfres):
    Image.new("RGBA", (4, 4), (200, 100, 50, 128)).save("in.png")
    assert "with .tif or .npy" in qfres.refusal("load", "in.png", "--preview", "out.jpg")
