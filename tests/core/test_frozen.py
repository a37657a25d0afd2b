from dataclasses import FrozenInstanceError, replace

import pytest

from qfres_cli.methods.stages import Discard, Insert


def test_records_are_equal_by_class_and_fields():
    assert len({Insert(0, 1), Insert(0, 1), Insert(0, 2), Discard(0, 1)}) == 3
    assert replace(Insert(0, 1), count=2) == Insert(0, 2) != Discard(0, 2)
    assert repr(Insert(0, 1)) == "Insert(start=0, count=1)"


def test_a_field_cannot_be_changed():
    stage = Insert(0, 1)
    with pytest.raises(FrozenInstanceError):
        stage.count = 2
    with pytest.raises(FrozenInstanceError):
        del stage.count
