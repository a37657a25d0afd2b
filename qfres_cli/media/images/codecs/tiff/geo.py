"""GeoTIFF's grid, moved so that each place on the ground stays where it is.

A GeoTIFF ties pixel coordinates (x, y) to a map in one of three ways: by a pixel scale and one tie
point, by many tie points, or by a 4x4 matrix. Resampling changes only the pixel coordinates. The
output's point p is the input's point

    origin + step * p

where `step` is 1 / ratio along each axis: the input pixels in one output pixel. Whole coordinates
are usually the corners of pixels, and `origin` is then 0. If the file says that they are the
centres, `origin` is (step - 1) / 2, which is the centre of the first output pixel.

The tags are those of the OGC's GeoTIFF standard, and two of GDAL's own.
"""

import re
from functools import partial
from typing import Any

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.media.images.codecs.tiff.extra_tags import DOUBLE, SHORT, TEXT, ExtraTag
from qfres_cli.media.images.metadata import TagMaker
from qfres_cli.media.images.resizing import Resizing

_PIXEL_SCALE = 33550
"""ModelPixelScaleTag: the size of a pixel on the map, along x, y and z."""
_TIE_POINTS = 33922
"""ModelTiepointTag: six numbers a point, which are x, y and z in pixels and then on the map."""
_MATRIX = 34264
"""ModelTransformationTag: the matrix from (x, y, z, 1) in pixels to the map, row by row."""
_KEYS = 34735
"""GeoKeyDirectoryTag: the coordinate system, in keys of four numbers each."""
_KEY_NUMBERS = 34736
"""GeoDoubleParamsTag: the floats that keys point at."""
_KEY_TEXTS = 34737
"""GeoAsciiParamsTag: the texts that keys point at, by their positions in bytes."""
_GDAL_ITEMS = 42112
"""GDAL_METADATA: XML with the units, scales, offsets and statistics of the channels."""
NODATA_TAG = 42113
"""GDAL_NODATA: the nodata value as text. It belongs to the frame, and is not handled here."""

_VALUE_TYPES = {
    _PIXEL_SCALE: DOUBLE,
    _TIE_POINTS: DOUBLE,
    _MATRIX: DOUBLE,
    _KEY_NUMBERS: DOUBLE,
    _KEY_TEXTS: TEXT,
    _GDAL_ITEMS: TEXT,
    _KEYS: SHORT,
}
TAGS = tuple(_VALUE_TYPES)
"""The tags that make up a georeference."""

_PIXEL_IS_POINT = [1025, 0, 1, 2]
"""The key which says that whole coordinates are the centres of pixels: GTRasterTypeGeoKey, stored
in the key itself, with one value, which is RasterPixelIsPoint."""
_MAP_DIRECTIONS = (1, -1)
"""Under a pixel scale, the map's x grows with the columns, and its y falls with the rows."""
_STATISTIC = re.compile(rb'\s*<Item name="STATISTICS_.*?</Item>', re.DOTALL)
"""One of GDAL's items, such as a channel's maximum, that resampling makes false."""


def read_georeference(page: Any) -> TagMaker | None:
    """Read a page's GeoTIFF tags, with GDAL's units, scales and offsets.

    Args:
        page: Any page of a TIFF.

    Returns:
        What makes those tags for an output of any size, or None if the page has none of them.
    """
    values: dict[int, Any] = {}
    for code in TAGS:
        if code not in page.tags:
            continue
        tag = page.tags[code]
        if _VALUE_TYPES[code] == TEXT:
            # Keys point into the texts, so those must stay the very bytes that were stored.
            stored_bytes = tag.astuple()[3]
            values[code] = stored_bytes.rstrip(b"\0")
        else:
            values[code] = np.ravel(tag.value)

    if not values:
        return None
    return partial(_resized_tags, values)


def _resized_tags(stored: dict[int, Any], resizing: Resizing, lost: list[str]) -> list[ExtraTag]:
    """The output's tags, from the input's `stored` values by tag number."""
    step = np.array([float(1 / resizing.x), float(1 / resizing.y)])
    keys = np.reshape(stored.get(_KEYS, ()), (-1, 4)).tolist()
    origin = (step - 1) / 2 if _PIXEL_IS_POINT in keys else np.zeros(2)

    values = dict(stored)
    if _MATRIX in stored:
        values[_MATRIX] = _moved_matrix(stored[_MATRIX], origin, step)
    if _TIE_POINTS in stored:
        pixel_scale = stored.get(_PIXEL_SCALE)
        values[_TIE_POINTS] = _moved_tie_points(stored[_TIE_POINTS], pixel_scale, origin, step)
    if _PIXEL_SCALE in stored:
        scale_xy = stored[_PIXEL_SCALE][:2]
        scale_z = stored[_PIXEL_SCALE][2:]
        values[_PIXEL_SCALE] = np.concatenate([scale_xy * step, scale_z])
    if _STATISTIC.search(stored.get(_GDAL_ITEMS, b"")):
        values[_GDAL_ITEMS] = _STATISTIC.sub(b"", stored[_GDAL_ITEMS])
        lost.append("the statistics of the bands")

    tags = []
    for code, value in values.items():
        value_type = _VALUE_TYPES[code]
        if value_type != TEXT:
            value = value.astype(value_type).tolist()
        tags.append(ExtraTag(code, value_type, len(value), value))
    return tags


def _moved_matrix(matrix: Array, origin: Array, step: Array) -> Array:
    """The 16 numbers that take the output's pixels to the map, by way of the input's."""
    output_to_input = np.diag([*step, 1, 1])
    output_to_input[:2, 3] = origin
    input_to_map = matrix.reshape(4, 4)
    return (input_to_map @ output_to_input).ravel()


def _moved_tie_points(
    tie_points: Array, pixel_scale: Array | None, origin: Array, step: Array
) -> Array:
    """The same ties between pixels and the map, in the output's pixel coordinates."""
    points = tie_points.astype(float).reshape(-1, 6)
    pixel_xy = points[:, 0:2]  # these two are views, through which `points` is changed
    map_xy = points[:, 3:5]

    if pixel_scale is not None and len(points) == 1:
        # Many readers expect a single tie point at pixel (0, 0), so it moves there on the map.
        map_xy += (origin - pixel_xy) * pixel_scale[:2] * _MAP_DIRECTIONS
        pixel_xy[:] = 0
    else:
        pixel_xy[:] = (pixel_xy - origin) / step
    return points.ravel()
