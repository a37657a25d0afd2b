"""Inputs and options that several files of tests use."""

import pytest
import skimage.data

from qfres_cli import downsample, upsample

CAMERA = skimage.data.camera()
CROP = CAMERA[180:212, 240:272]
EIGHT = [10, 200, 30, 40, 250, 0, 70, 80]
RESAMPLE = {"down": downsample, "up": upsample}
ONE_PATCH = {"exact": True, "patch": "full"}
PAPER_WAY = ONE_PATCH | {"offset": "global", "overlap": False}
ideal_backends = pytest.mark.parametrize("backend", ["numpy", "aer"])
