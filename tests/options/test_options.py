from dataclasses import fields

import numpy as np
import pytest

from qfres_cli import QfresError, downsample, resample_file
from qfres_cli.circuits import downsample_circuit
from qfres_cli.options import Keywords, Options, read_options


def test_every_option_has_a_typed_keyword():
    assert [field.name for field in fields(Options)[1:]] == list(Keywords.__annotations__)


@pytest.mark.parametrize("stem", ["take --patch 8", "a -o b", "--exact x", "qfres resize"])
def test_flags_in_the_names_of_files_stay(stem):
    with pytest.raises(QfresError, match=f"^{stem}.png: "):
        resample_file(f"{stem}.png", discard=1)


def test_warnings_and_circuits_name_keywords_too():
    assert downsample([1, 2], 0, exact=True).report["warnings"][0].startswith("discard=0 ")
    with pytest.raises(ValueError, match=r"^qubits=0 is out of range"):
        downsample_circuit(0)


def test_a_patch_and_a_discard_may_differ_in_whether_they_include_time():
    assert read_options("down", 1, patch="1,4,4").patch == (1, 4, 4)
    assert read_options("down", "1,1,1", patch="8,8").patch == (8, 8)
    with pytest.raises(QfresError, match="leaves no qubit"):
        read_options("down", 2, patch="1,4,4")


def test_an_array_without_axes_is_one_number():
    options = read_options("down", np.array(2), patch=np.array(8))
    assert (options.operation.qubits, options.patch) == ((2,), (8,))


@pytest.mark.parametrize(
    ("given", "message"),
    [({"checkpoint": True}, "is not a path"), ({"method": ""}, "method='' is not known")],
)
def test_a_value_of_the_wrong_kind_is_named(given, message):
    with pytest.raises(QfresError, match=message):
        downsample([1, 2, 3, 4], **given)
