import importlib.util
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from qfres_cli.cli import app
from qfres_cli.options import isolation
from qfres_cli.report import document

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--numpy-draw", action="store_true", help="hide the compiled draw")
    parser.addoption("--compiled-draw", metavar="FILE", help="use this build of the compiled draw")


def pytest_configure(config):
    name = "qfres_cli.shots._inverse"
    if config.getoption("--numpy-draw"):
        sys.modules[name] = None  # importing it then fails, as if it had not been built
    if config.getoption("--compiled-draw"):
        spec = importlib.util.spec_from_file_location(name, config.getoption("--compiled-draw"))
        sys.modules[name] = importlib.util.module_from_spec(spec)

    # Aer says this whenever a GenericBackendV2 without noise runs a circuit.
    config.addinivalue_line("filterwarnings", "ignore:.*has no QubitProperties")
    # Python 3.12 says this when a batch forks beside pytest's own threads.
    config.addinivalue_line("filterwarnings", "ignore:.*is multi-threaded")


@pytest.fixture(autouse=True)
def _scratch_home(tmp_path, tmp_path_factory, monkeypatch):
    """Every test works in an empty folder, and can reach no saved IBM account."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path_factory.getbasetemp() / "home"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for name in [name for name in os.environ if name.startswith("QISKIT_IBM")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def _repeatable_seeds(monkeypatch):
    """A run in this process that is given no seed draws the same ones every time."""
    source = SimpleNamespace(urandom=np.random.default_rng(0).bytes)
    monkeypatch.setattr("qfres_cli.shots.samplers.os", source)


@pytest.fixture(autouse=True)
def _no_earlier_users_code():
    """Whether a run forks must not depend on which tests this process ran before."""
    isolation._folder_of.cache_clear()


@pytest.fixture
def random():
    return np.random.default_rng(0)


class Command:
    """The command line, in this process or in its own."""

    def __call__(self, *words, status=0, stdin=None):
        result = CliRunner().invoke(app, list(map(str, words)), stdin, catch_exceptions=False)
        assert "unexpected" not in result.stderr
        assert result.exit_code in np.atleast_1d(status), result.stderr
        return result

    def report(self, *words):
        return json.loads(self(*words, "--json").stdout)

    def repeat(self, report):
        """Runs the command that is given for repeating a report's run. Returns the new report."""
        return self.report(*shlex.split(document.command(report))[1:])

    def warnings(self, *words):
        return " | ".join(self.report(*words)["warnings"])

    def refusal(self, *words, status=1):
        """The one line that a refused command prints. It must have written nothing."""
        before = set(Path().rglob("*"))
        (line,) = self(*words, status=status).stderr.splitlines()
        assert set(Path().rglob("*")) == before
        return line

    def process(self, *words, shell_setup=":", **options):
        command = ["sh", "-c", f'{shell_setup}; exec qfres "$@"', "sh", *map(str, words)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
        return subprocess.Popen(command, **{"text": True} | pipes | options)


@pytest.fixture
def qfres():
    return Command()
