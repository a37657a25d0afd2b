import pytest

from qfres_cli.core.geometry import Dimensions
from qfres_cli.errors import UsageError
from qfres_cli.options import read_options
from qfres_cli.options.operations import Resize

PHOTO, SONG = Dimensions("image", (3024, 4032)), Dimensions("audio", (1001,), 48_000)


@pytest.mark.parametrize(
    ("given", "dimensions", "label"),
    [
        ({"size": "800x800"}, PHOTO, "800x600"),
        ({"size": "9000X600"}, PHOTO, "800x600"),
        ({"size": " 1920x"}, PHOTO, "1920x1440"),
        ({"size": "1920"}, PHOTO, "1920x1440"),
        ({"size": "x100"}, PHOTO, "133x100"),
        ({"size": "50 \u00d7 600!"}, PHOTO, "50x600"),
        ({"size": "10x"}, Dimensions("image", (1, 999)), "10x1"),
        ({"scale": "2/3"}, Dimensions("image", (100, 50)), "33x67"),
        ({"scale": "50%,0.25"}, PHOTO, "1008x1512"),
        ({"scale": "0.5"}, Dimensions("array", (4, 6, 8)), "2x3x4"),
        ({"rate": "44.1k", "size": "8x"}, SONG, "44100"),
        ({"rate": "16000 Hz"}, SONG, "16000"),
        ({"scale": 1 / 7}, SONG, "6857"),
    ],
)
def test_the_size_that_results(given, dimensions, label):
    options = read_options("resize", Resize.read(**given))
    assert options.operation.label(dimensions, options.geometry(dimensions)) == label
    assert Resize.read(**options.operation.keywords()) == options.operation


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"size": "x"}, "WIDTHxHEIGHT"),
        ({"size": "800x!"}, "WIDTHxHEIGHT"),
        ({"size": "50%"}, "--scale takes 50%"),
        ({"size": "0x5"}, "at least 1"),
        ({"rate": "44.1"}, "not a whole number"),
        ({"size": "8x", "scale": "2"}, "exclude each other"),
        ({"rate": "8000"}, "does not apply to this image: give --size or --scale"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(UsageError, match=message):
        read_options("resize", Resize.read(**given)).geometry(PHOTO)


@pytest.mark.parametrize("value", ["44100", "800x600", "0.5"])
def test_a_size_given_as_a_discard_points_to_resize(value):
    with pytest.raises(UsageError, match="use qfres resize"):
        read_options("down", value)
