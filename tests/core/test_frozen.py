from dataclasses import replace

from qfres_cli.methods.stages import Discard, Insert


def test_records_are_equal_by_class_and_fields():
    assert len({Insert(0, 1), Insert(0, 1), Insert(0, 2), Discard(0, 1)}) == 3
    assert replace(Insert(0, 1), count=2) == Insert(0, 2) != Discard(0, 2)
    assert repr(Insert(0, 1)) == "Insert(start=0, count=1)"
