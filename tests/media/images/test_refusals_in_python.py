"""A refusal names the output as a caller in Python spells it."""

import numpy as np
import pytest
import tifffile

from qfres_cli import resample_file
from qfres_cli.errors import InputError


def test_a_picture_too_wide_for_its_format_names_the_keyword(tmp_path):
    tifffile.imwrite(tmp_path / "wide.tif", np.zeros((2, 20_000), np.uint8))
    with pytest.raises(InputError, match=r"pixels a side: write \.png or \.tif with `output`"):
        resample_file(tmp_path / "wide.tif", tmp_path / "out.webp", pad=1)


def test_channels_that_are_not_colours_name_the_keyword(tmp_path):
    channels = np.zeros((4, 4, 7), np.uint8)
    tifffile.imwrite(tmp_path / "in.tif", channels, photometric="minisblack", planarconfig="contig")
    with pytest.raises(InputError, match=r"not colours: write \.tif or \.npy with `output`"):
        resample_file(tmp_path / "in.tif", tmp_path / "out.png", pad=1)
