import sys
from pathlib import Path

import numpy as np
import pytest

from qfres_cli import QfresError, downsample
from qfres_cli.options import user_code

CODE = """import json
seven = 7
def make():
    return 8
def broken():
    return json.loads("{")
def nothing():
    pass
"""


@pytest.fixture(autouse=True)
def _own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("lab.py").write_text(CODE)


def load(text):
    assert user_code.names_code(text)
    return user_code.load("--thing", text, "a number", lambda value: isinstance(value, int))


@pytest.mark.parametrize(
    "text", ["lab.py:seven", " ./lab.py : seven ", "'lab.py:seven'", "lab.py::seven", "errno:E2BIG"]
)
def test_a_name_is_found_however_it_is_typed(text):
    assert load(text) == 7


@pytest.mark.parametrize("name", [r"C:\My Lab\Lab.PY", "größe, 2.py"])
def test_odd_file_names_and_windows_text(name):
    Path(name).write_text(CODE, encoding="utf-8-sig", newline="\r\n")
    assert load(f"{name}:make()") == 8
    with pytest.raises(QfresError, match="lacks the name of a number"):
        load(name)


def test_a_file_runs_once_until_it_changes_and_keeps_stdout_clean(capsys):
    Path("beside_the_lab.py").write_text("nine = 9")
    Path("lab.py").write_text("from beside_the_lab import nine\nprint('ran')")
    assert [load("lab.py:nine"), load("./lab.py:nine")] == [9, 9]
    assert capsys.readouterr() == ("", "ran\n")
    Path("lab.py").write_text("nine = 10\nassert __name__ != '__main__'")
    assert load("lab.py:nine") == 10


@pytest.mark.parametrize(
    ("code", "text", "message"),
    [
        (CODE, "lab.py:broken", r"lab.py, line 6: JSONDecodeError"),
        (CODE, "lab.py:nothing", "gives NoneType: name a number"),
        (CODE, "lab.py:Seven", "defines no Seven: use seven"),
        (CODE, "gone.py:seven", r"cannot read gone.py \(No such file"),
        (CODE, "no_such.module:seven", "no module no_such.module is installed"),
        ("\nimport no_such_module", "lab.py:x", "lab.py, line 2: ModuleNotFoundError"),
        ("\n\nx = (", "lab.py:x", "lab.py, line 3: SyntaxError"),
        ("raise SystemExit(0)", "lab.py:x", "lab.py, line 1: SystemExit"),
        (CODE.encode("utf-16").decode("latin-1"), "lab.py:x", "failed in .*lab.py"),
    ],
)
def test_a_fault_names_its_place(code, text, message):
    Path("lab.py").write_text(code, encoding="latin-1")
    with pytest.raises(QfresError, match=message):
        load(text)


def test_a_module_that_fails_shows_its_own_line(monkeypatch):
    Path("failing_lab.py").write_text("\nimport no_such_module")
    monkeypatch.syspath_prepend(".")
    with pytest.raises(QfresError, match=r"failing_lab\.py, line 2"):
        load("failing_lab:x")


def test_python_is_told_the_keyword():
    with pytest.raises(QfresError, match=r"^backend='lab\.py:seven' gives int"):
        downsample([1, 2, 3, 4], backend="lab.py:seven")


def test_a_stored_report_runs_no_code(qfres):
    np.save("in.npy", np.arange(8.0))
    Path("lab.py").write_text("open('ran', 'w')")
    qfres("down", "in.npy")
    report = Path("in.down1.npy.report.json")
    report.write_text(report.read_text().replace('"backend": "numpy"', '"backend": "lab.py:x"'))
    assert "--backend lab.py:x" in qfres("down", "in.npy", "--skip-existing").stderr
    assert not Path("ran").exists()
