"""A user's files see their own modules, never write into the output, and are never forked."""

import importlib
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from qfres_cli import downsample, resize

LINE = np.array([0.0, 8, 0, 0, 4, 0, 0, 2])
PAIRS = LINE.reshape(-1, 2)
KERNEL = """import numpy as np
from qfres_cli import KernelMethod
{at_import}

def weigh(distance):
    {in_call}
    return np.where(distance < 0, 1, params.LATER)

k = KernelMethod(weigh, 0.5)
"""
"""Going down, it takes the mean of each pair, in which the later sample counts LATER times."""
BACKEND = """from qiskit_aer import AerSimulator

class Lab(AerSimulator):
    def run(self, *arguments, **options):
        import params
        print("backend", params.LATER)
        return super().run(*arguments, **options)

    @property
    def target(self):
        print("target")
        return super().target
"""
NOISY_KERNEL = """import atexit, ctypes, os, subprocess, sys
from qfres_cli import KernelMethod

def weigh(distance):
    print("by print")
    print("by the first stdout", file=sys.__stdout__)
    os.write(1, b"by descriptor")
    ctypes.CDLL(None).puts(b"by C")
    return 1

subprocess.run(["echo", "by subprocess"])
atexit.register(print, "by atexit")
k = KernelMethod(weigh, 0.5)
"""
TRANSPILING = """from qiskit import transpile
from qfres_cli import CircuitMethod
from qfres_cli.circuits import downsample_circuit

def build(n, m):
    print("building")
    block = downsample_circuit(n, n - m, method="qft")
    transpile(block.circuit, basis_gates=["u", "cx"], optimization_level=3)
    return block

build(4, 2)
k = CircuitMethod(build)
"""
WATCHING_FORKS = """import os
from qfres_cli import KernelMethod
os.register_at_fork(before=lambda: open("forked", "w").close())
k = KernelMethod(lambda distance: 1, 0.5)
"""


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def write_kernel(folder, later, module="params.py", at_import="import params", in_call=""):
    write(f"{folder}/{module}", f"LATER = {later}")
    write(f"{folder}/m.py", KERNEL.format(at_import=at_import, in_call=in_call))


def assert_weighs_later(folder, later):
    found = downsample(LINE, method=f"{folder}/m.py:k", exact=True).samples
    np.testing.assert_allclose(found, np.average(PAIRS, 1, [1, later]), atol=1e-12)


def finished(process):
    """Its stdout and stderr."""
    try:
        printed = process.communicate(timeout=120)
    finally:
        process.kill()
    assert process.returncode == 0, printed
    return printed


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"at_import": "", "in_call": "import params"},
        {"at_import": "import importlib", "in_call": "params = importlib.import_module('params')"},
        {"module": "params/__init__.py"},
        {"module": "lab/params.py", "at_import": "from lab import params"},
        {"module": "lab/params.py", "at_import": "", "in_call": "import lab.params as params"},
        {
            "module": "lib/params.py",
            "at_import": "import os, sys; sys.path.insert(0, os.path.dirname(__file__) + '/lib')",
            "in_call": "import params",
        },
    ],
)
def test_two_files_each_import_their_own_modules(layout):
    write_kernel("a", 3, **layout)
    write_kernel("b", 7, **layout)
    for folder, later in [("a", 3), ("b", 7), ("a", 3)]:
        assert_weighs_later(folder, later)


def test_a_sweep_gives_each_file_its_own_modules(qfres):
    np.save("in.npy", LINE)
    write_kernel("a", 3, at_import="", in_call="import params")
    write_kernel("b", 7, at_import="", in_call="import params")
    command = ("sweep", "down", "in.npy", "--patch", 4, "--budget", 1000, "--seed", 1, "--json")
    write("plain.py", KERNEL.format(at_import="class params: LATER = 7", in_call=""))
    points = qfres(*command, "--method", "a/m.py:k,b/m.py:k,plain.py:k").stdout.splitlines()
    a, b, plain = (json.loads(line)["total_rmse"] for line in points)
    assert a != b == plain


@pytest.fixture
def callers_params(monkeypatch):
    """A module of the calling program, in the working folder."""
    write_kernel(".", 5)
    monkeypatch.syspath_prepend(Path.cwd())
    yield importlib.import_module("params")
    del sys.modules["params"]


def test_the_caller_and_a_file_elsewhere_each_keep_their_module(callers_params):
    write_kernel("b", 7)
    path = sys.path.copy()
    assert_weighs_later("b", 7)
    assert sys.modules["params"] is callers_params
    assert sys.path == path


def test_a_file_beside_the_caller_shares_its_modules(callers_params):
    callers_params.LATER = 9
    assert_weighs_later(".", 9)


@pytest.mark.parametrize("library", ["numpy", "colorsys", "qfres_cli"])
def test_a_file_does_not_replace_a_library(library):
    write_kernel("a", 3, in_call=f"import {library}")
    write(f"a/{library}.py", "raise RuntimeError")
    assert_weighs_later("a", 3)


def test_a_file_may_call_qfres_with_another_file():
    write_kernel("b", 7, at_import="", in_call="import params")
    call = "import qfres_cli; qfres_cli.downsample([1, 2, 3, 4], method='b/m.py:k'); import params"
    write_kernel("a", 3, at_import=call)
    assert_weighs_later("a", 3)
    assert_weighs_later("b", 7)


@pytest.mark.parametrize("flags", ["", "--dry-run"])
def test_a_backend_has_its_own_modules_and_prints_to_stderr(qfres, flags):
    np.save("in.npy", LINE[:4])
    write_kernel("a", 3)
    write("b/params.py", "LATER = 7")
    write("b/lab.py", BACKEND)
    code = ("--method", "a/m.py:k", "--backend", "b/lab.py:Lab")
    printed = qfres("down", "in.npy", *code, "--shots", 9, "--json", *flags.split())
    assert json.loads(printed.stdout)["method"] == "a/m.py:k"
    assert set(printed.stderr.splitlines()) >= ({"target"} if flags else {"target", "backend 7"})


def test_stdout_is_given_back_after_a_kernel_ran_on_threads(capsys, random):
    write_kernel("a", 3, in_call="print('weighing')")
    resize(random.random((700, 700)), (699, 701), method="a/m.py:k", patch=(16, 3), jobs=4, shots=9)
    print("the caller's")
    assert capsys.readouterr().out == "the caller's\n"


@pytest.mark.skipif(sys.platform == "win32", reason="it calls the C library")
def test_nothing_that_a_kernel_prints_reaches_a_piped_output(qfres):
    np.save("in.npy", LINE)
    write("m.py", NOISY_KERNEL)
    command = ("down", "in.npy", "--method", "m.py:k", "--exact", "-o", "-")
    output, said = finished(qfres.process(*command, text=False))
    piped = io.BytesIO(output)
    np.testing.assert_allclose(np.load(piped), PAIRS.mean(axis=1), atol=1e-12)
    assert not piped.read()
    for way in ["print", "the first stdout", "descriptor", "C", "subprocess", "atexit"]:
        assert f"by {way}" in said.decode()


def test_a_batch_whose_method_transpiles_finishes_with_clean_json(qfres):
    write("m.py", TRANSPILING)
    for name in "ab":
        np.save(f"{name}.npy", LINE)
    command = ("down", "a.npy", "b.npy", "--method", "m.py:k", "--jobs", 2, "--json")
    output, _ = finished(qfres.process(*command, shell_setup="export RAYON_NUM_THREADS=2"))
    paths = [json.loads(line)["input"]["path"] for line in output.splitlines()]
    assert paths == ["a.npy", "b.npy"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("method", ["watching.py:k", "watching:k"])
def test_neither_files_nor_chunks_are_forked_after_a_users_code(qfres, random, method):
    write("watching.py", WATCHING_FORKS)
    np.save("long.npy", random.random(2**22, np.float32))
    np.save("short.npy", LINE)
    command = ("down", "long.npy", "short.npy", "--method", method, "--jobs", 2, "--exact")
    finished(qfres.process(*command, shell_setup='export PYTHONPATH="$PYTHONPATH:$PWD"'))
    assert not Path("forked").exists()
