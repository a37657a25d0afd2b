"""Keep a run's job ids and counts on disk.

A checkpoint is a folder of records. Each is a NumPy .npz file without pickles, so that opening one
runs no code. Its member "json" holds the plain values, and the other members are arrays.
docs/checkpoints.md lists the records, and `folders.py` chooses the folder.
"""

import contextlib
import hashlib
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from qfres_cli.core import atomic
from qfres_cli.core.signals import Source
from qfres_cli.errors import InputError
from qfres_cli.messages import Option

FORMAT = 1
"""Stored in every record. A record with a higher number is refused."""

_SAMPLES_HASHED_AT_ONCE = 2**20
"""Bounds the memory for their copy as doubles. It has no effect on the hash."""

_HASH_DIGITS = 32
"""The hex digits in a folder's name, which are a part of the format."""

Record = dict[str, Any]
"""Arrays and JSON values, by name."""


class Checkpoint:
    """Named records of arrays and JSON values.

    Attributes:
        folder: Where they are. With None, nothing is kept and every record is empty.
        active: Whether there is a folder.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self.active = folder is not None

    def names(self, prefix: str) -> list[str]:
        """The stored records whose names start with `prefix`, in order."""
        if self.folder is None:
            return []
        return sorted(path.stem for path in self.folder.glob(f"{prefix}*.npz"))

    def load(self, name: str) -> Record:
        """The record of this name, or an empty one if there is none.

        Raises:
            InputError: If it is damaged, or has a later format.
        """
        if self.folder is None:
            return {}
        path = self.folder / f"{name}.npz"
        if not path.exists():
            return {}
        import zipfile  # slow to load, and most runs have no checkpoint

        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                record = dict(archive)
            json_text = record.pop("json").item()
            record |= json.loads(json_text)
            stored_format = record.pop("format")
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"the checkpoint file {path} cannot be read ({error}): restore it, or delete it "
                "to measure that part again"
            ) from error
        if stored_format > FORMAT:
            raise InputError(
                f"{path} has checkpoint format {stored_format} and this qfres reads up to "
                f"{FORMAT}: upgrade qfres"
            )
        return record

    def save(self, name: str, record: Record) -> None:
        """Replace the record of this name in one step, so that a kill leaves the old or the new."""
        if self.folder is None:
            return
        arrays: Record = {}
        plain_values: Record = {"format": FORMAT}
        for key, value in record.items():
            if isinstance(value, np.ndarray):
                arrays[key] = value
            else:
                plain_values[key] = value
        with atomic.replacing(self.folder / f"{name}.npz") as path, path.open("wb") as file:
            np.savez(file, json=json.dumps(plain_values), **arrays)


def default_root() -> Path:
    """Where paid runs are kept unless told: one place, so that a rerun from anywhere finds them."""
    state_home = os.environ.get("XDG_STATE_HOME")
    if state_home:
        return Path(state_home) / "qfres" / "checkpoints"
    return Path.home() / ".local" / "state" / "qfres" / "checkpoints"


def task_hash(source: Source, key: Record) -> str:
    """The name of a run's folder. Any change to it would make users pay for their shots again.

    Args:
        source: All its samples are read, and hashed as little-endian doubles.
        key: The options that decide what a shot measures, as JSON values.
    """
    shapes = [signal.shape for signal in source.signals]
    header = json.dumps([key, shapes], sort_keys=True)
    digest = hashlib.sha256(header.encode())
    for signal in source.signals:
        for strip in signal.strips():
            rows_at_once = max(1, _SAMPLES_HASHED_AT_ONCE * len(strip) // strip.size)
            for start in range(0, len(strip), rows_at_once):
                rows = strip[start : start + rows_at_once]
                digest.update(rows.astype("<f8").tobytes())
    return digest.hexdigest()[:_HASH_DIGITS]


def _lock(file: IO[str]) -> None:
    """Hold a lock until the file is closed or the process ends. Raises if another has it."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def opened(folder: Path) -> Iterator[Checkpoint]:
    """The checkpoint in `folder`, locked so that two runs cannot both buy what it lacks.

    Raises:
        InputError: If the folder cannot be made or written to, or another run has the lock.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock_file = (folder / "lock").open("a")
    except OSError as error:
        raise InputError(
            f"cannot keep a checkpoint in {folder} ({error.strerror}): give ",
            Option("checkpoint"),
            " a folder that you may write to",
        ) from error
    with lock_file:
        try:
            _lock(lock_file)
        except (BlockingIOError, PermissionError):  # the second is Windows's
            raise InputError(
                f"another qfres is using the checkpoint {folder}: wait for it to finish"
            ) from None
        yield Checkpoint(folder)
