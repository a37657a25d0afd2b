"""The device and the jobs of a run, as a checkpoint holds them. docs/checkpoints.md lists them."""

import io
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from qiskit import QuantumCircuit, qpy

from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.backends.devices.jobs import Job
from qfres_cli.backends.protocol import Device
from qfres_cli.core.arrays import Array
from qfres_cli.errors import QfresError


@dataclass
class JobRecord:
    """A job and how far it has come."""

    number: int
    job: Job
    tag: str
    """Sent with the job, so that it can be found if its id never comes back."""
    job_id: str | None = None
    state: Literal["sent", "done", "failed"] = "sent"
    counts: Array | None = None
    """Once it is done, of shape (outcomes, distinct patches)."""

    @property
    def name(self) -> str:
        """That of its record in a checkpoint."""
        return f"job-{self.number:06}"

    def save(self, checkpoint: Checkpoint) -> None:
        """Replace this job's record."""
        progress = {name: getattr(self, name) for name in ("tag", "job_id", "state", "counts")}
        rows = {"patches": self.job.patches, "shots": self.job.shots}
        checkpoint.save(self.name, rows | progress)

    @classmethod
    def load_all(cls, checkpoint: Checkpoint) -> list["JobRecord"]:
        """Every job of earlier runs, in order."""
        records = []
        for name in checkpoint.names("job-"):
            stored = checkpoint.load(name)
            job = Job(stored.pop("patches"), stored.pop("shots"))
            records.append(cls(int(name.removeprefix("job-")), job, **stored))
        return records


def _name(number: int) -> str:
    return f"device-{number:04}" if number else "device"


def _stored(checkpoint: Checkpoint, number: int) -> Record:
    if stored := checkpoint.load(_name(number)):
        return stored
    raise QfresError(
        f"the checkpoint {checkpoint.folder} lacks {_name(number)}.npz: restore it, or start "
        "afresh with another --checkpoint"
    )


def save_device(
    checkpoint: Checkpoint, number: int, device: Device, circuit: QuantumCircuit, payer: str | None
) -> None:
    """Store the run's `circuit` of this `number`, its place, and the id of any IBM instance."""
    content = io.BytesIO()
    qpy.dump(circuit, content, version=qpy.QPY_COMPATIBILITY_VERSION)  # the oldest it writes
    names = ("readout", "shot_seconds", "fidelity", "warnings", "summary")
    record = {name: getattr(device, name) for name in names}
    record |= {"circuit": np.frombuffer(content.getvalue(), np.uint8), "instance": payer}
    checkpoint.save(_name(number), record)


def load_device(checkpoint: Checkpoint, number: int) -> Device:
    """A circuit's place as it was then. Only its summary has always been written."""
    stored = _stored(checkpoint, number)
    name, gates = stored["summary"]["name"], stored["summary"]["two_qubit_gates"]
    return Device(
        **stored["summary"],
        readout=stored.get("readout"),
        shot_seconds=stored.get("shot_seconds") or timing.guess_shot_seconds(name, gates)[0],
        fidelity=stored.get("fidelity"),
        warnings=stored.get("warnings", []),
    )


def load_circuit(checkpoint: Checkpoint, number: int) -> QuantumCircuit:
    """Read only to add shots, so that finished counts open under any version of Qiskit."""
    content = io.BytesIO(_stored(checkpoint, number)["circuit"].tobytes())
    try:
        with warnings.catch_warnings(action="ignore"):  # that a newer Qiskit wrote it
            return qpy.load(content)[0]
    except Exception as error:  # QPY has no one error for bytes that it cannot read
        raise QfresError(
            "this version of Qiskit cannot read the checkpoint's circuit, so no shots can be "
            "added: upgrade Qiskit, ask for no more shots than are stored, or start afresh with "
            "another --checkpoint"
        ) from error
