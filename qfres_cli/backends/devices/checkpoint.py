"""Keep a run's job ids and counts on disk. docs/checkpoints.md gives the format."""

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

FORMAT = 1
Record = dict[str, Any]


class Checkpoint:
    """Named records of arrays and JSON values. Without a folder, nothing is kept."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self.active = folder is not None

    def names(self, prefix: str) -> list[str]:
        """The stored records whose names start with `prefix`, in order."""
        found = self.folder.glob(f"{prefix}*.npz") if self.folder else ()
        return sorted(path.stem for path in found)

    def load(self, name: str) -> Record:
        """The record of this name, or an empty one."""
        if self.folder is None or not (path := self.folder / f"{name}.npz").exists():
            return {}
        import zipfile  # slow to load, and most runs have no checkpoint

        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                record = dict(archive)
            record |= json.loads(record.pop("json").item())
            written = record.pop("format")
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"the checkpoint file {path} cannot be read ({error}): restore it, or delete it "
                "to measure that part again"
            ) from error
        if written > FORMAT:
            raise InputError(
                f"{path} has checkpoint format {written} and this qfres reads up to {FORMAT}: "
                "upgrade qfres"
            )
        return record

    def save(self, name: str, record: Record) -> None:
        """Replace the record of this name in one step."""
        if self.folder is None:
            return
        members: Record = {key: v for key, v in record.items() if isinstance(v, np.ndarray)}
        rest = {key: value for key, value in record.items() if key not in members}
        with atomic.replacing(self.folder / f"{name}.npz") as path, path.open("wb") as file:
            np.savez(file, json=json.dumps({"format": FORMAT, **rest}), **members)


def default_root() -> Path:
    """Where paid runs are kept unless told: one place, so that a rerun from anywhere finds them."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(state) / "qfres" / "checkpoints"


def task_hash(source: Source, task: Record) -> str:
    """Names a run by its samples and by the options that decide what a shot measures."""
    shapes = [signal.shape for signal in source.signals]
    digest = hashlib.sha256(json.dumps([task, shapes], sort_keys=True).encode())
    for signal in source.signals:
        for block in signal.strips():
            rows = max(1, 2**20 * len(block) // block.size)
            for start in range(0, len(block), rows):
                digest.update(block[start : start + rows].astype("<f8").tobytes())
    return digest.hexdigest()[:32]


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
    """The checkpoint in `folder`, locked so that two runs cannot both buy what it lacks."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("a")
    except OSError as error:
        raise InputError(
            f"cannot keep a checkpoint in {folder} ({error.strerror}): give --checkpoint a folder "
            "that you may write to"
        ) from error
    with lock:
        try:
            _lock(lock)
        except (BlockingIOError, PermissionError):  # the second is Windows's
            raise InputError(
                f"another qfres is using the checkpoint {folder}: wait for it to finish"
            ) from None
        yield Checkpoint(folder)
