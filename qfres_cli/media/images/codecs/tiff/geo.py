"""GeoTIFF's grid, moved so that each place on the ground stays where it is."""

import re
from functools import partial
from typing import Any

import numpy as np

from qfres_cli.media.images.metadata import Resizing, TagMaker

_SCALE, _TIE_POINTS, _MATRIX = 33550, 33922, 34264
_KEYS, _KEY_NUMBERS, _KEY_TEXTS, _GDAL_ITEMS = 34735, 34736, 34737, 42112
_TYPES = {
    **dict.fromkeys((_SCALE, _TIE_POINTS, _MATRIX, _KEY_NUMBERS), "d"),
    **dict.fromkeys((_KEY_TEXTS, _GDAL_ITEMS), "s"),
    _KEYS: "H",
}
TAGS = tuple(_TYPES)
NODATA_TAG = 42113
_PIXEL_IS_POINT = [1025, 0, 1, 2]
"""The row of the key directory which says that whole coordinates are the centres of pixels."""
_STATISTIC = re.compile(rb'\s*<Item name="STATISTICS_.*?</Item>', re.DOTALL)


def georeference(page: Any) -> TagMaker | None:
    """A page's GeoTIFF tags, if any, with GDAL's units, scales and offsets of the bands."""
    values: dict[int, Any] = {}
    for tag in (page.tags[code] for code in TAGS if code in page.tags):
        text = _TYPES[tag.code] == "s"  # keys point into the texts, so those stay as bytes
        values[tag.code] = tag.astuple()[3].rstrip(b"\0") if text else np.ravel(tag.value)
    return partial(_moved, values) if values else None


def _moved(stored: dict[int, Any], resizing: Resizing, lost: list[str]) -> list[Any]:
    """The input's pixel coordinates are `origin + step * p` for the output's p = (x, y)."""
    values = dict(stored)
    step = np.array([float(1 / resizing.x), float(1 / resizing.y)])
    keys = np.reshape(values.get(_KEYS, ()), (-1, 4)).tolist()
    origin = (step - 1) / 2 if _PIXEL_IS_POINT in keys else np.zeros(2)
    if _MATRIX in values:
        change = np.diag([*step, 1, 1])
        change[:2, 3] = origin
        values[_MATRIX] = (values[_MATRIX].reshape(4, 4) @ change).ravel()
    if _TIE_POINTS in values:
        points = values[_TIE_POINTS].astype(float).reshape(-1, 6)  # pixel x, y, z; map x, y, z
        if _SCALE in values and len(points) == 1:  # many readers expect it at pixel (0, 0)
            points[0, 3:5] += (origin - points[0, :2]) * values[_SCALE][:2] * (1, -1)
            points[0, :2] = 0
        else:
            points[:, :2] = (points[:, :2] - origin) / step
        values[_TIE_POINTS] = points.ravel()
    if _SCALE in values:
        values[_SCALE] = np.concatenate([values[_SCALE][:2] * step, values[_SCALE][2:]])
    if _STATISTIC.search(values.get(_GDAL_ITEMS, b"")):
        values[_GDAL_ITEMS] = _STATISTIC.sub(b"", values[_GDAL_ITEMS])
        lost.append("the statistics of the bands")
    for code in values.keys() - {_KEY_TEXTS, _GDAL_ITEMS}:
        values[code] = values[code].astype(_TYPES[code]).tolist()
    return [(code, _TYPES[code], len(value), value, False) for code, value in values.items()]
