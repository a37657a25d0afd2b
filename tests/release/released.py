"""A release's own code, taken from git and run in a process of its own.

What a seed gives depends on the processor and the libraries. So today's shots are compared with
those that the release gives here, and never with stored ones.
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent


class Release:
    def __init__(self, commit, folder):
        command = ["git", "-C", HERE.parents[1], "archive", commit, "qfres_cli"]
        try:
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"this needs git, and a clone whose history has {commit}")
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        self._environment = os.environ | {"PYTHONPATH": str(folder)}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([sys.executable, __file__], env=self._environment, **pipes)
        assert Path(pickle.load(self._process.stdout)).is_relative_to(folder)

    def run(self, operation, signal, options):
        """The samples, standard errors and report of `record.run`."""
        pickle.dump((operation, signal, options), self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def command(self, words):
        command = [sys.executable, "-P", "-m", "qfres_cli", *words]
        subprocess.run(command, env=self._environment, check=True)

    def close(self):
        self._process.communicate()


def serve():
    import record

    answer = record.qfres_cli.__file__
    while True:
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.flush()
        if not sys.stdin.buffer.peek():
            return
        result = record.run(*pickle.load(sys.stdin.buffer))
        answer = result.samples, result.stderr, result.report


if __name__ == "__main__":
    serve()
