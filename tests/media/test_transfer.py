"""An encoder's failure becomes one message, in the spelling of whoever asked."""

import pytest

from qfres_cli.errors import InputError, naming_keywords
from qfres_cli.media.transfer import encoding


def refuse():
    with encoding("JPEG", ".tif", ValueError):
        raise ValueError("the encoder's own words")


def test_the_command_line_is_told_the_flag():
    with pytest.raises(InputError, match=r"write \.tif with -o$"):
        refuse()


def test_python_is_told_the_keyword():
    with pytest.raises(InputError, match=r"write \.tif with `output`$"), naming_keywords():
        refuse()
