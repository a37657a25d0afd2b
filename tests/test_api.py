import numpy as np
import pytest
import soundfile
from oracles import AUDIO, IMAGE
from PIL import Image

import qfres_cli
from qfres_cli import QfresError, downsample, upsample


def test_the_public_surface():
    assert qfres_cli.__all__ == [
        "QfresError",
        "Result",
        "__version__",
        "downsample",
        "resize",
        "upsample",
    ]
    assert isinstance(downsample([1, 2]), qfres_cli.Result)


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
        ([1, 2], {"discard": (1, 1)}, "2 values for 1 axis"),
        ([1, 2], {"discard": 1.5}, "not a whole number"),
        ([1, 2], {"shots": True}, "not a whole number"),
        ([1, 2], {"backend": object()}, "BackendV2"),
        (np.ones((2,) * 15), {}, "limit on numpy is 28"),
        ([1, 2], {"patch": 12}, "^patch=12 is not a power of two"),
        ([1, 2], {"method": "bicubic"}, "^method='bicubic' is not known"),
        ([1, 2], {"shots": 1, "exact": True}, "^shots= and exact=True exclude"),
        ([1, 2], {"rescale": "peak"}, "^rescale='peak' would .* add patch='full'$"),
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
