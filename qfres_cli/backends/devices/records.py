"""The device and the jobs of a run, as a checkpoint holds them. docs/checkpoints.md lists them."""

import io
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from qiskit import QuantumCircuit, qpy

from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.devices.jobs import Job
from qfres_cli.backends.protocol import Device
from qfres_cli.core.signals import Array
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

    def shots_by_patch(self, patches: int) -> Array:
        """What this job has measured, or is going to, of each of a run's patches."""
        shots = np.zeros(patches, np.int64)
        if self.counts is not None:
            shots[np.unique(self.job.measured)] = self.counts.sum(axis=0)
        elif self.state == "sent":
            np.add.at(shots, self.job.measured, self.job.shots)
        return shots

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


def _device_record(number: int) -> str:
    return f"device-{number:04}" if number else "device"


@dataclass
class DeviceRecord:
    """One of a run's compiled circuits, and its place on the device as that was then."""

    device: Device
    circuit_qpy: bytes
    """Read only to add shots, so that finished counts open under any version of Qiskit."""
    instance: str | None = None
    """The id (CRN) of the IBM instance that took the latest jobs, if it is known."""

    @classmethod
    def of(cls, device: Device, circuit: QuantumCircuit) -> "DeviceRecord":
        """A new record, in the oldest QPY version that this Qiskit writes."""
        content = io.BytesIO()
        qpy.dump(circuit, content, version=qpy.QPY_COMPATIBILITY_VERSION)
        return cls(device, content.getvalue())

    def circuit(self) -> QuantumCircuit:
        """The stored circuit."""
        try:
            with warnings.catch_warnings(action="ignore"):  # that a newer Qiskit wrote it
                return qpy.load(io.BytesIO(self.circuit_qpy))[0]
        except Exception as error:  # QPY has no one error for bytes that it cannot read
            raise QfresError(
                "this version of Qiskit cannot read the checkpoint's circuit, so no shots can be "
                "added: upgrade Qiskit, ask for no more shots than are stored, or start afresh "
                "with another --checkpoint"
            ) from error

    def save(self, checkpoint: Checkpoint, number: int) -> None:
        """Replace the record of the run's circuit with this number."""
        names = ("readout", "shot_seconds", "fidelity", "warnings", "summary")
        record = {name: getattr(self.device, name) for name in names}
        record |= {"circuit": np.frombuffer(self.circuit_qpy, np.uint8), "instance": self.instance}
        checkpoint.save(_device_record(number), record)

    @classmethod
    def load(cls, checkpoint: Checkpoint, number: int) -> "DeviceRecord":
        """A stored record. Only its summary and its circuit have always been written."""
        if not (stored := checkpoint.load(_device_record(number))):
            raise QfresError(
                f"the checkpoint {checkpoint.folder} lacks {_device_record(number)}.npz: restore "
                "it, or start afresh with another --checkpoint"
            )
        summary = stored["summary"]
        name, gates = summary["name"], summary["two_qubit_gates"]
        device = Device(
            name=name,
            physical_qubits=summary["physical_qubits"],
            depth=summary["depth"],
            two_qubit_gates=gates,
            readout=stored.get("readout"),
            shot_seconds=stored.get("shot_seconds") or timing.guess_shot_seconds(name, gates)[0],
            fidelity=stored.get("fidelity"),
            copies=summary.get("copies", 1),
            warnings=stored.get("warnings", []),
        )
        return cls(device, stored["circuit"].tobytes(), stored.get("instance"))
