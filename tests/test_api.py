import dataclasses
import io
import re
import subprocess
import sys
import warnings
from base64 import b64decode
from pathlib import Path

import numpy as np
import pytest
import soundfile
from oracles import AUDIO, IMAGE
from PIL import Image

import qfres_cli
from qfres_cli import QfresError, Result, downsample, resize, sweep, upsample
from qfres_cli.api import ArrayKeywords


def test_the_public_surface():
    assert qfres_cli.__all__ == [
        "CircuitMethod",
        "KernelMethod",
        "QfresError",
        "Result",
        "__version__",
        "downsample",
        "resample_file",
        "resize",
        "sweep",
        "upsample",
    ]
    assert isinstance(downsample([1, 2]), qfres_cli.Result)
    assert all(hasattr(qfres_cli, name) for name in qfres_cli.__all__)


def test_the_docstring_describes_every_option():
    _, _, keywords = downsample.__doc__.partition("Keyword Args:")
    keywords, _, _ = keywords.partition("Returns:")
    described = re.findall(r"(?m)^ +(\w+): ", keywords)
    assert sorted(described) == sorted(ArrayKeywords.__annotations__)


def test_an_image_equals_the_command_line(qfres):
    report = qfres.report("down", IMAGE, "--discard", 2, "--seed", 5, "-o", "out.png")
    result = downsample(np.asarray(Image.open(IMAGE)), 2, seed=5, channel_axis=-1, full_scale=255)
    np.testing.assert_array_equal(result.samples.round().clip(0, 255), Image.open("out.png"))
    assert result.report["shots"] == report["shots"]
    assert result.report.keys() == report.keys()


def test_audio_equals_the_command_line(qfres):
    qfres("up", AUDIO, "--method", "fourier", "--seed", 0, "-o", "out.npy")
    result = upsample(soundfile.read(AUDIO)[0], method="fourier", seed=0, full_scale=2)
    np.testing.assert_array_equal(result.samples, np.load("out.npy"))


def test_it_neither_prints_nor_changes_its_input(capfd, random):
    signal = random.random((9, 9))
    signal.flags.writeable = False
    downsample(signal)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        ([1, np.nan], {}, "NaN or infinite"),
        ([1, -np.inf], {}, "NaN or infinite"),
        ([1e200, 0], {}, "multiply the samples"),
        ([1e-200, 0], {}, "multiply the samples"),
        ([1j, 2], {}, "real and imaginary"),
        (["a"], {}, "only real numbers"),
        ([], {}, "no axis of samples"),
        (3.0, {}, "no axis of samples"),
        (np.ma.masked_equal([1, 2], 2), {}, "filled"),
        ([1, 2], {"channel_axis": 1}, "not an axis"),
        ([1, 2], {"full_scale": 0}, "positive"),
        ([1, 2], {"full_scale": "2"}, "positive"),
        ([1, 2], {"full_scale": np.ones(2)}, "positive"),
        ([[1, 2]], {"channel_axis": 1.0}, "not an axis"),
        ([[1, 2], [3]], {}, "rows differ in length"),
        ([1, 2], {"checkpoint": 5}, "checkpoint=5 is not a path"),
        ([1, 2], {"discard": (1, 1)}, "2 values for 1 axis"),
        ([1, 2], {"discard": 1.5}, "not a whole number"),
        ([1, 2], {"shots": True}, "not a whole number"),
        ([1, 2], {"backend": object()}, "BackendV2"),
        (np.ones((2,) * 15), {}, "limit on numpy is 28"),
        ([1, 2], {"patch": 12}, "^patch=12 is not a power of two"),
        ([1, 2], {"method": "bicubic"}, "^method='bicubic' is not known"),
        ([1, 2], {"shots": 1, "exact": True}, "^`shots` and `exact` exclude"),
        (
            [1, 2],
            {"rescale": "peak"},
            "^rescale='peak' would .* use patch='full', or drop",
        ),
        ([1, 2], {"target_psnr": -3}, "^target_psnr=-3 is out"),
        ([1, 2], {"exact": "false"}, "^exact='false' is not a truth value"),
    ],
)
def test_bad_input_raises_one_message(array, options, message):
    with pytest.raises(ValueError, match=message) as raised:
        downsample(array, **options)
    assert isinstance(raised.value, QfresError)
    assert "--" not in str(raised.value)


def test_a_misspelt_option_is_not_ignored():
    with pytest.raises(TypeError, match="'shot' is not an option"):
        downsample([1, 2], shot=5)


def test_heavy_libraries_load_only_when_they_are_needed():
    script = """
import sys, qfres_cli
assert "numpy" not in sys.modules
result = qfres_cli.downsample([1, 2, 3, 5])
repr(result), repr(qfres_cli.sweep([1, 2, 3, 5], budget=100)), qfres_cli.resample_file
assert not {"matplotlib", "qiskit"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_result_is_shown_in_one_line():
    result = downsample(np.arange(6400).reshape(80, 80), exact=True)
    assert repr(result) == "<Result: samples of shape (40, 40), qft down, infinite shots, RMSE 0>"


def test_a_result_is_three_frozen_fields():
    result = downsample([1, 2], exact=True)
    assert list(vars(result)) == ["samples", "stderr", "report"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.samples = None


def test_a_result_can_be_made_by_hand():
    by_hand = Result(np.zeros(3), np.zeros(3), {})
    assert (repr(by_hand), by_hand._repr_html_()) == ("<Result: samples of shape (3,)>", None)


def test_a_notebook_shows_the_picture_and_its_errors(random):
    rgb = random.integers(256, size=(3, 12, 20))
    result = downsample(rgb, channel_axis=0, full_scale=255, shots=500, seed=0)
    html = result._repr_html_()
    picture, noise = (
        np.asarray(Image.open(io.BytesIO(b64decode(data))))
        for data in re.findall(r'base64,([^"]+)', html)
    )
    np.testing.assert_allclose(picture, np.moveaxis(result.samples, 0, -1).clip(0, 255), atol=0.501)
    assert noise.shape == (6, 10, 3)
    assert f"{result.report['error']['total']['rmse']:.3g} (" in html
    assert "a higher `shots`" in html
    rules = re.findall(r"([^{}]+)\{[^{}]*\}", re.sub(r"/\*.*?\*/", "", html.split("style>")[1]))
    assert all(part.strip().startswith(".qfres") for rule in rules for part in rule.split(","))


@pytest.mark.parametrize(
    ("shape", "options", "panels"),
    [((2,), {"exact": True}, 1), ((6000, 2), {"channel_axis": 1}, 2), ((9, 8, 7), {}, 2)],
)
def test_a_notebook_shows_any_shape(random, shape, options, panels):
    assert downsample(random.random(shape), **options)._repr_html_().count("<img") == panels


def test_a_notebook_plays_a_sound(random):
    def played(array, **options):
        html = downsample(array, exact=True, **options)._repr_html_()
        found = re.findall(r'audio/wav;base64,([^"]+)', html)
        return [soundfile.read(io.BytesIO(b64decode(data))) for data in found]

    tone = np.sin(np.arange(4000) / 5) / 2
    stereo = np.stack([tone / 10, tone]) * 2**15
    for [(sound, rate)], expected in (
        (played(tone), 22_050),
        (played(stereo, channel_axis=0, full_scale=2**16, sample_rate=48_000), 24_000),
    ):
        assert rate == expected
        np.testing.assert_allclose(sound, tone.reshape(-1, 2).mean(axis=1), atol=1e-4)
    assert played(random.random(4000)) == played(tone[:100]) == []


@pytest.mark.parametrize("shape", [(8, 8, 3), (6, 9, 4), (100, 2), (2, 8, 8, 3)])
@pytest.mark.parametrize("function", [downsample, upsample, lambda a: resize(a, scale=0.5)])
def test_a_last_axis_that_looks_like_channels_is_warned_of(random, function, shape):
    with pytest.warns(UserWarning, match="looks like channels.*channel_axis=-1") as caught:
        result = function(random.random(shape))
    assert str(caught[0].message) in result.report["warnings"]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((8, 8, 3), {"channel_axis": -1}),
        ((8, 8, 3), {"discard": (1, 1, 0)}),
        ((8, 8, 5), {}),
        ((4,), {}),
        ((8, 4), {}),
        ((4, 4, 4), {}),
    ],
)
def test_other_arrays_are_not(random, shape, options):
    with warnings.catch_warnings(action="error"):
        report = downsample(random.random(shape), **options).report
    assert "channels" not in " ".join(report["warnings"])


def test_a_shape_without_the_channels_gets_the_way_out():
    with pytest.raises(ValueError, match=r"2 values for 3 axes.*channel_axis=-1"):
        resize(np.ones((8, 8, 3)), (4, 6))


def test_a_sweep_of_an_array_or_a_path_equals_the_command(qfres, random):
    grey = random.integers(256, size=(16, 16), dtype=np.uint8)
    Image.fromarray(grey).save("a.png")
    words = "--pad 1 --method haar,qft --patch 4,2x8 --budget 1e3,1e5 --seed 3 -o command.csv"
    qfres("sweep", "up", "a.png", *words.split())
    options = {"method": ["haar", "qft"], "patch": [4, (2, 8)], "budget": [1e3, 1e5], "seed": 3}
    for found in (sweep("a.png", pad=1, **options), sweep(grey, pad=1, full_scale=255, **options)):
        found.save("python.csv")
        assert Path("python.csv").read_text() == Path("command.csv").read_text()
    assert repr(found) == "<Sweep of an array, up 1: 4 curves, 8 points>"
    assert Image.open(io.BytesIO(found._repr_png_())).width > 500


def test_a_sweep_warns_of_what_it_passes_over(random):
    with pytest.warns(UserWarning, match="passed over qft-bare, as method='qft-bare' only goes"):
        found = sweep(random.random(8), pad=1, method="qft-bare,haar", patch=4, budget=100)
    assert [point.method for point in found.points] == ["haar"]


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ([1, 2], {"discard": 1, "pad": 1}, "one operation"),
        ([1, 2], {"method": ["qft", "bicubic"]}, "^method='bicubic' is not known"),
        ([1, 2], {"sheet": "a.txt"}, "^sheet='a.txt' is not a known format"),
        ("a.png", {"sheet": "./a.png"}, "never overwritten"),
        ("a.png", {"channel_axis": -1}, "leave them out"),
        ("gone.png", {}, "no such file"),
    ],
)
def test_a_sweep_refuses(given, options, message):
    Image.new("L", (8, 8)).save("a.png")
    with pytest.raises(QfresError, match=message):
        sweep(given, **options)
