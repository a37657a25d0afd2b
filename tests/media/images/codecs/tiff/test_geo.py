"""Each place on the ground stays where it is."""

import pytest
import tifffile
from media.images.pictures import X, resize

SCALE, TIE_POINTS, MATRIX, KEYS, TEXTS, GDAL = 33550, 33922, 34264, 34735, 34737, 42112


def resized_tags(grid, points=False, texts=None):
    """40 by 24 cells become 10 by 8, so that a new one is 4 old ones across and 3 down."""
    keys = (1, 1, 0, 2, 1025, 0, 1, 2 if points else 1, 3072, 0, 1, 32633)
    tags = [(code, "d", len(values), values, False) for code, values in grid.items()]
    tags += [(code, "s", 0, text, False) for code, text in (texts or {}).items()]
    tifffile.imwrite("in.tif", X.astype("i2"), extratags=[*tags, (KEYS, "H", 12, keys, False)])
    warnings = resize("in.tif", "out.tif", 8, 10)
    with tifffile.TiffFile("out.tif") as file:
        found = {tag.code: tag.value for tag in file.pages[0].tags}
    assert found[KEYS] == keys
    return found, warnings


@pytest.mark.parametrize(
    ("points", "tie", "origin"),
    [(False, (0, 0), (5000, 9000)), (False, (2, 1), (4940, 9010)), (True, (0, 0), (5045, 8990))],
)
def test_scale_and_origin(points, tie, origin):
    found, warnings = resized_tags(
        {SCALE: (30, 10, 0), TIE_POINTS: (*tie, 0, 5000, 9000, 0)}, points
    )
    assert (found[SCALE], found[TIE_POINTS], warnings) == ((120, 30, 0), (0, 0, 0, *origin, 0), "")


def test_a_turned_grid():
    found, _ = resized_tags({MATRIX: (3, 1, 0, 500, 2, -5, 0, 900, 0, 0, 0, 0, 0, 0, 0, 1)})
    assert found[MATRIX][:8] == (12, 3, 0, 500, 8, -15, 0, 900)


def test_control_points():
    found, _ = resized_tags({TIE_POINTS: (0, 0, 0, 1, 2, 0, 40, 24, 0, 7, 8, 0)})
    assert found[TIE_POINTS] == (0, 0, 0, 1, 2, 0, 10, 8, 0, 7, 8, 0)


def test_units_stay_and_statistics_are_named():
    scale = '<Item name="SCALE" role="scale">0.1</Item>'
    items = f'<GDALMetadata><Item name="STATISTICS_MAXIMUM">39</Item>{scale}</GDALMetadata>'
    found, warnings = resized_tags({}, texts={GDAL: items, TEXTS: "WGS 84|"})
    assert (found[GDAL], found[TEXTS]) == (f"<GDALMetadata>{scale}</GDALMetadata>", "WGS 84|")
    assert "statistics" in warnings
