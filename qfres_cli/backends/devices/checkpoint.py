"""Keep a run's job ids and counts on disk.

A checkpoint is a folder of records. Each is a NumPy .npz file without pickles, so that opening one
runs no code. Its member "json" holds the plain values, and the other members are arrays.
`folders.py` chooses the folder, whose name is 32 hex digits of SHA-256 over the decoded samples,
their shapes, and the `task` that `pipeline/checkpoint_key.py` makes. A file `lock` keeps two runs
apart. Each record is replaced in one step, and has the `format`, which is 1, among its values.

Checkpoints of every release must still open. So no key below may be renamed or change its meaning,
and one that is marked with ? may be missing.

    record             values                           arrays
    run                task, seed, chunk_patches,
                       rungs? (1)
    chunk-PAGE-NUMBER                                   counts?, probabilities, ideal? (2), spread?
    known-patches                                       patches (3)
    known-outcomes                                      probabilities, counts? (3)
    device,            summary (as in the report),      circuit (QPY bytes), readout (4)
    device-NUMBER      shot_seconds?, fidelity?,
                       warnings?, instance?
    job-NUMBER         tag, job_id, shots (for each     patches, counts (5)
                       circuit), state (sent, done or
                       failed), quoted_seconds?, cap?,
                       timed_out?, billed_seconds?,
                       billed_units?

1. With --amplify, each step's runs of the circuit in a shot, and its expected contrast.
2. Simulators keep these, each as (outcomes, patches). `ideal` is there under noise. `spread` is
   what the pilot of `neqr` found for each patch.
3. The calibration states of --calibrate, as (samples, states), and on simulators their outcomes, as
   (outcomes, copies x states).
4. Hardware keeps one such record for each circuit of a run. `readout` is P(read | true) for each
   bit, copy by copy.
5. `patches` has one entry for each parameter set, or is (sets, copies) with -1 for an idle copy.
   The sets are sorted by circuit. `counts` is (outcomes, distinct patches).

On an ideal simulator, outcomes go by the value register and then by output in C order, and one last
row holds any rejected shots. On a device, real or modelled, they are all values of one copy's
measured bits.

A chunk is a box of at most `chunk_patches` patches that fills the channels and the last axes first.
Video in single precision has twice as many, if a patch holds at most 4,096 samples. Within a chunk,
patches go by channel and then in C order. They are dealt to the copies by falling gain, back and
forth. A job's patch numbers run on through all chunks, and then through the calibration states,
copy by copy.

With --amplify, a chunk's patches are listed once for each circuit: the plain one, and then by step
and by parity. Those that have had no shots there hold zeros. So do the calibration states.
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
