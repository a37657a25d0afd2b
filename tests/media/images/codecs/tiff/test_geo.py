"""Each place on the ground stays where it is."""

import pytest
import tifffile
from media.images.pictures import X, resize

SCALE = 33550
TIE_POINTS = 33922
MATRIX = 34264
KEYS = 34735
TEXTS = 34737
GDAL = 42112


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
def test_the_pixel_scale_grows_and_the_tie_point_moves_to_the_origin(points, tie, origin):
    grid = {SCALE: (30, 10, 0), TIE_POINTS: (*tie, 0, 5000, 9000, 0)}
    found, warnings = resized_tags(grid, points)
    assert found[SCALE] == (120, 30, 0)
    assert found[TIE_POINTS] == (0, 0, 0, *origin, 0)
    assert warnings == ""


def test_the_matrix_of_a_turned_grid_is_scaled():
    found, _ = resized_tags({MATRIX: (3, 1, 0, 500, 2, -5, 0, 900, 0, 0, 0, 0, 0, 0, 0, 1)})
    assert found[MATRIX][:8] == (12, 3, 0, 500, 8, -15, 0, 900)


def test_several_tie_points_follow_their_pixels():
    found, _ = resized_tags({TIE_POINTS: (0, 0, 0, 1, 2, 0, 40, 24, 0, 7, 8, 0)})
    assert found[TIE_POINTS] == (0, 0, 0, 1, 2, 0, 10, 8, 0, 7, 8, 0)


def test_units_stay_and_statistics_are_named():
    scale = '<Item name="SCALE" role="scale">0.1</Item>'
    items = f'<GDALMetadata><Item name="STATISTICS_MAXIMUM">39</Item>{scale}</GDALMetadata>'
    found, warnings = resized_tags({}, texts={GDAL: items, TEXTS: "WGS 84|"})
    assert found[GDAL] == f"<GDALMetadata>{scale}</GDALMetadata>"
    assert found[TEXTS] == "WGS 84|"
    assert "statistics" in warnings
