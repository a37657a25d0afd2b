import pytest

from qfres_cli.core.geometry import Dimensions
from qfres_cli.errors import UsageError
from qfres_cli.options import read_options
from qfres_cli.options.operations import Resize

PHOTO = Dimensions("image", (3024, 4032))
SONG = Dimensions("audio", (48_000,), 48_000)


@pytest.mark.parametrize(
    ("given", "dimensions", "shape"),
    [
        ({"size": "800x800"}, PHOTO, (600, 800)),
        ({"size": "9000X600"}, PHOTO, (600, 800)),
        ({"size": " 1920x"}, PHOTO, (1440, 1920)),
        ({"size": "1920"}, PHOTO, (1440, 1920)),
        ({"size": "x100"}, PHOTO, (100, 133)),
        ({"size": "50 \u00d7 600!"}, PHOTO, (600, 50)),
        ({"size": "10x"}, Dimensions("image", (1, 999)), (1, 10)),
        ({"size": "720p"}, PHOTO, (720, 960)),
        ({"size": " 720 P"}, PHOTO, (720, 960)),
        ({"size": "800x800>"}, PHOTO, (600, 800)),
        ({"size": "8000x8000>"}, PHOTO, (3024, 4032)),
        ({"size": "8000x1512 >"}, PHOTO, (1512, 2016)),
        ({"size": "4320p>"}, PHOTO, (3024, 4032)),
        ({"size": "8000>"}, PHOTO, (3024, 4032)),
        ({"size": "8000x100>!"}, PHOTO, (100, 4032)),
        ({"scale": "2/3"}, Dimensions("image", (100, 50)), (67, 33)),
        ({"scale": "50%,0.25"}, PHOTO, (1512, 1008)),
        ({"scale": "0.5"}, Dimensions("array", (4, 6, 8)), (2, 3, 4)),
        ({"rate": "44.1k", "size": "8x"}, SONG, (44_100,)),
        ({"rate": "16000 Hz"}, SONG, (16_000,)),
        ({"scale": 1 / 7}, SONG, (6857,)),
    ],
)
def test_the_size_that_results(given, dimensions, shape):
    options = read_options("resize", Resize.read(**given))
    assert options.geometry(dimensions).out_shape(dimensions.lengths) == shape
    assert Resize.read(**options.operation.keywords()) == options.operation


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"size": "x"}, "WIDTHxHEIGHT"),
        ({"size": "800x!"}, "WIDTHxHEIGHT"),
        ({"size": "720p!"}, "WIDTHxHEIGHT"),
        ({"size": "1280x720p"}, "WIDTHxHEIGHT"),
        ({"size": ">"}, "WIDTHxHEIGHT"),
        ({"size": "800x800<"}, "WIDTHxHEIGHT"),
        ({"size": "50%"}, "--scale takes 50%"),
        ({"size": "0x5"}, "at least 1"),
        ({"rate": "44.1"}, "not a whole number"),
        ({"size": "8x", "scale": "2"}, "exclude each other"),
        ({"rate": "8000"}, "does not apply to this image: give --size or --scale"),
    ],
)
def test_a_wrong_size_is_refused_with_its_cause(given, message):
    with pytest.raises(UsageError, match=message):
        read_options("resize", Resize.read(**given)).geometry(PHOTO)


@pytest.mark.parametrize("value", ["44100", "800x600", "0.5"])
def test_a_size_given_as_a_discard_points_to_resize(value):
    with pytest.raises(UsageError, match="use qfres resize"):
        read_options("down", value)
