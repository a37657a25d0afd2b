import pytest

from qfres_cli.media import metadata


def test_only_what_the_allow_list_names_is_kept():
    rules = {"title": metadata.carry, "zero": metadata.carry, "gone": lambda _: None}
    rules |= dict.fromkeys(["width", "height"], lambda value: int(value) // 2)
    items = {"title": "Dawn", "zero": 0, "width": "640", "height": "tall", "gone": 1, "crc": 7}
    lost = ["thumbnail"]
    kept = metadata.sift(items, rules.get, lost, str.upper)
    assert kept == {"title": "Dawn", "zero": 0, "width": 320}
    assert lost == ["thumbnail", "HEIGHT", "GONE", "CRC"]


def test_the_guard_lets_only_a_lack_of_memory_stop_a_run():
    lost = []
    with metadata.guarded(lost, "intact EXIF"):
        pass
    with metadata.guarded(lost, "damaged XMP"):
        raise KeyError("digest")
    with pytest.raises(MemoryError), metadata.guarded(lost, "a huge cover"):
        raise MemoryError
    assert lost == ["damaged XMP"]


def test_no_loss_gives_no_warning():
    assert metadata.loss_warnings([]) == []


def test_one_printable_warning_names_each_loss_once():
    assert metadata.loss_warnings(["iXML", "a\x1b[2J\nb", "iXML"]) == [
        "not carried into the output: iXML, a\\x1b[2J\\nb"
    ]


def test_the_warning_stays_short():
    (warning,) = metadata.loss_warnings(f"{number}{'x' * 9999}" for number in range(1000))
    assert warning.endswith(", and 960 more")
    assert len(warning) < 4200
