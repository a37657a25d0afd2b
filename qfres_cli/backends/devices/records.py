"""The device and the jobs of a run, as a checkpoint holds them.

`checkpoint.py` lists the records and their keys.
"""

import io
import re
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from qiskit import QuantumCircuit, qpy

from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.backends.devices.jobs import Job
from qfres_cli.backends.protocol import Device
from qfres_cli.core.arrays import Counts
from qfres_cli.errors import QfresError
from qfres_cli.messages import Message, Option

JobState = Literal["sent", "done", "failed"]
"""How far a job has come. `hardware.py` says how it gets from one state to the next."""

_JOB_PREFIX = "job-"


@dataclass
class JobRecord:
    """A job and how far it has come."""

    number: int
    """Its place among the jobs of all runs with this checkpoint."""

    job: Job

    tag: str
    """Sent with the job, so that it can be found if its id never comes back."""

    job_id: str | None = None
    """The service's name for it, once that has come back."""

    state: JobState = "sent"

    counts: Counts | None = None
    """Once it is done, with a column for each of the job's `distinct_patches`."""

    quoted_seconds: float | None = None
    """Its part of the device time that the user approved. Only IBM's jobs have this field and those
    below it."""

    cap: int | None = None
    """The seconds after which IBM was told to end it."""

    timed_out: bool = False
    """Whether IBM did so."""

    billed_seconds: float | None = None
    billed_units: float | None = None
    """Its bill in device time and in resource units, once IBM has stated them."""

    @property
    def name(self) -> str:
        """That of its record in a checkpoint."""
        return f"{_JOB_PREFIX}{self.number:06}"

    def save(self, checkpoint: Checkpoint) -> None:
        """Replace this job's record."""
        record = {
            "patches": self.job.patches,
            "shots": self.job.shots,
            "tag": self.tag,
            "job_id": self.job_id,
            "state": self.state,
            "counts": self.counts,
            "quoted_seconds": self.quoted_seconds,
            "cap": self.cap,
            "timed_out": self.timed_out,
            "billed_seconds": self.billed_seconds,
            "billed_units": self.billed_units,
        }
        checkpoint.save(self.name, record)

    @classmethod
    def load_all(cls, checkpoint: Checkpoint) -> list["JobRecord"]:
        """Every job of earlier runs, in order."""
        records = []
        for name in checkpoint.names(_JOB_PREFIX):
            stored = checkpoint.load(name)
            number = int(name.removeprefix(_JOB_PREFIX))
            job = Job(patches=stored.pop("patches"), shots=stored.pop("shots"))
            records.append(cls(number, job, **stored))
        return records


def save_device(
    checkpoint: Checkpoint,
    number: int,
    device: Device,
    circuit: QuantumCircuit,
    instance: str | None,
) -> None:
    """Store one of a run's distinct circuits, so that a later run can add shots to it.

    Args:
        checkpoint: The run's.
        number: Which of the circuits it is.
        device: Where it runs.
        circuit: Compiled, with all its copies.
        instance: IBM's id of the instance that pays, or None elsewhere.
    """
    content = io.BytesIO()
    qpy.dump(circuit, content, version=qpy.QPY_COMPATIBILITY_VERSION)  # the oldest it writes
    record = {
        "readout": device.readout,
        "shot_seconds": device.shot_seconds,
        "fidelity": device.fidelity,
        "warnings": device.warnings,
        "summary": device.summary,
        "circuit": np.frombuffer(content.getvalue(), np.uint8),
        "instance": instance,
    }
    checkpoint.save(_device_record_name(number), record)


def load_device(checkpoint: Checkpoint, number: int, rep_delay: float | None) -> Device:
    """Where a circuit runs, as `save_device` stored it. Only the summary has always been written.

    Args:
        checkpoint: The run's.
        number: Which of its distinct circuits.
        rep_delay: The run's option, which a stored warning may name.

    Raises:
        QfresError: If the record is missing.
    """
    stored = _device_record(checkpoint, number)
    summary = stored["summary"]
    shot_seconds = stored.get("shot_seconds")
    if not shot_seconds:
        shot_seconds, _ = timing.guess_shot_seconds(summary["name"], summary["two_qubit_gates"])
    return Device(
        **summary,
        readout=stored.get("readout"),
        shot_seconds=shot_seconds,
        fidelity=stored.get("fidelity"),
        warnings=[_with_both_spellings(text, rep_delay) for text in stored.get("warnings", [])],
    )


def _with_both_spellings(warning: str, rep_delay: float | None) -> Message:
    """A stored warning as a message again. The format keeps only the command line's spelling."""
    # These are all the options that a device's warnings name.
    options = [
        Option("amplify"),
        Option("checkpoint"),
        Option("method", "haar"),
        Option("patch"),
        Option("rep_delay", rep_delay),
        Option("run_options", {"verbatim": True}),
    ]
    by_flag = {str(option): option for option in options}
    any_flag = "|".join(map(re.escape, by_flag))
    pieces = re.split(f"({any_flag})", warning)
    return Message(*(by_flag.get(piece, piece) for piece in pieces))


def load_circuit(checkpoint: Checkpoint, number: int) -> QuantumCircuit:
    """The compiled circuit that `save_device` stored under this number.

    It is read only to add shots, so that finished counts open under any version of Qiskit.

    Raises:
        QfresError: If it is missing, or this version of Qiskit cannot read it.
    """
    stored = _device_record(checkpoint, number)
    content = io.BytesIO(stored["circuit"].tobytes())
    try:
        with warnings.catch_warnings(action="ignore"):  # that a newer Qiskit wrote it
            return qpy.load(content)[0]
    except Exception as error:  # QPY has no one error for bytes that it cannot read
        raise QfresError(
            "this version of Qiskit cannot read the checkpoint's circuit, so no shots can be "
            "added: upgrade Qiskit, ask for no more shots than are stored, or start afresh with "
            "another ",
            Option("checkpoint"),
        ) from error


def _device_record_name(number: int) -> str:
    return "device" if number == 0 else f"device-{number:04}"


def _device_record(checkpoint: Checkpoint, number: int) -> Record:
    """The record of one circuit, which must be there."""
    name = _device_record_name(number)
    stored = checkpoint.load(name)
    if not stored:
        raise QfresError(
            f"the checkpoint {checkpoint.folder} lacks {name}.npz: restore it, or start afresh "
            "with another ",
            Option("checkpoint"),
        )
    return stored
