"""The examples in the source's docstrings run, and every public name has one."""

import doctest
import importlib
import pkgutil
from pathlib import Path

import pytest

import qfres_cli
import qfres_cli.circuits

MODULES = [module.name for module in pkgutil.walk_packages(qfres_cli.__path__, "qfres_cli.")]
PUBLIC = [
    (package, name)
    for package in (qfres_cli, qfres_cli.circuits)
    for name in package.__all__
    if name != "__version__"
]


def has_example(module_name):
    return b">>> " in Path(importlib.util.find_spec(module_name).origin).read_bytes()


@pytest.mark.parametrize("name", list(filter(has_example, ["qfres_cli", *MODULES])))
def test_a_modules_examples_give_what_they_show(name):
    results = doctest.testmod(importlib.import_module(name))
    assert results.attempted > 0
    assert results.failed == 0


@pytest.mark.parametrize(("package", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_a_public_name_has_an_example(package, name):
    assert ">>> " in getattr(package, name).__doc__
