from dataclasses import FrozenInstanceError, dataclass, field, replace

import pytest

from qfres_cli.core.frozen import frozen
from qfres_cli.methods.stages import Discard, Insert


def test_records_are_equal_by_class_and_fields():
    assert len({Insert(0, 1), Insert(0, 1), Insert(0, 2), Discard(0, 1)}) == 3
    assert replace(Insert(0, 1), count=2) == Insert(0, 2) != Discard(0, 2)


def test_a_record_shows_its_class_and_fields():
    assert repr(Insert(0, 1)) == "Insert(start=0, count=1)"


def test_a_field_cannot_be_changed():
    stage = Insert(0, 1)
    with pytest.raises(FrozenInstanceError):
        stage.count = 2
    with pytest.raises(FrozenInstanceError):
        del stage.count


def test_a_name_that_is_no_field_can_be_set_only_once():
    stage = Insert(0, 1)
    stage.note = "first"
    with pytest.raises(FrozenInstanceError):
        stage.note = "second"


def test_every_field_is_compared_and_shown_whatever_it_asks_for():
    @frozen
    class Record:
        hidden: int = field(compare=False, repr=False)

    assert Record(1) != Record(2)
    assert repr(Record(1)) == "Record(hidden=1)"


def test_a_frozen_dataclass_cannot_inherit_from_a_record():
    class Wider(Insert):
        extra: int

    with pytest.raises(TypeError, match="cannot inherit"):
        dataclass(frozen=True)(Wider)


@pytest.mark.parametrize(
    ("by_position", "by_name"), [((0,), {}), ((0, 1, 2), {}), ((0,), {"length": 1})]
)
def test_a_missing_or_unknown_argument_is_refused(by_position, by_name):
    with pytest.raises(TypeError, match="takes start, count"):
        Insert(*by_position, **by_name)


def test_each_record_gets_a_default_list_of_its_own():
    @frozen
    class Record:
        items: list = field(default_factory=list)

    assert Record().items is not Record().items
