"""Stand-ins for three vendors' services, below each provider's real classes and in this process.

Each has a `backend()` as a user would get it, and notes the jobs that it was sent.
"""

import json
import shutil
import uuid
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import requests
from aqt_connector import ArnicaConfig
from braket.aws import AwsDevice, AwsQuantumTask, AwsSession
from braket.default_simulator import StateVectorSimulator
from braket.device_schema.iqm import IqmDeviceCapabilities
from braket.schema_common import BraketSchemaBase
from braket.task_result import ProgramSetExecutableFailure
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Statevector
from qiskit_aqt_provider._cloud.provider import CloudProvider
from qiskit_braket_provider import BraketAwsBackend
from qiskit_ionq import GPI2Gate, GPIGate, IonQProvider, ZZGate


class Killed(BaseException):
    """No `except Exception` stops it. The checkpoint as a kill would leave it is in `at_kill`."""


class Service:
    def __init__(self):
        self.posted = []  # each job's circuits, and the shots of each
        self.after_jobs, self.fault = 0, None
        self.random = np.random.default_rng(0)

    @property
    def shots(self):
        return sum(circuits * shots for circuits, shots in self.posted)

    def polled(self):
        """Once `after_jobs` were posted, a `fault` of "kill" or "outage" meets each poll."""
        if self.fault == "kill" and len(self.posted) > self.after_jobs:
            shutil.copytree("kept", "at_kill")
            raise Killed
        if self.fault == "outage" and len(self.posted) > self.after_jobs:
            raise ConnectionError("no route")


class Aqt(Service):
    most_circuits, most_shots = 50, 2000

    def __init__(self, patched):
        super().__init__()
        self._jobs = {}
        patched.setenv("XDG_DATA_HOME", str(Path("data").absolute()))
        transport = httpx.MockTransport(self._reply)
        patched.setattr(httpx.HTTPTransport, "handle_request", transport.handle_request)
        tokens = "aqt_connector._domain.auth_service.AuthService"
        patched.setattr(f"{tokens}.get_access_token", lambda _: "made up")

    def backend(self):
        workspaces = CloudProvider(ArnicaConfig(Path("aqt"))).fetch_workspaces()
        return workspaces.get_by_id("lab").get_backend("ibex")

    def _reply(self, request):
        _, kind, *rest = request.url.path.removeprefix("/api/").split("/")
        resource = {"id": "ibex", "name": "Ibex", "type": "device"}
        if kind == "workspaces":
            workspace = {"id": "lab", "accepting_job_submissions": True, "resources": [resource]}
            return httpx.Response(200, json=[workspace | {"jobs_being_processed": True}])
        if kind == "resources":
            state = {"status": "online", "status_updated_at": "2026-01-01T00:00:00Z"}
            return httpx.Response(200, json=resource | state | {"available_qubits": 12})
        if kind == "submit":
            circuits = json.loads(request.content)["payload"]["circuits"]
            self.posted.append((len(circuits), circuits[0]["repetitions"]))
            self._jobs[job_id := str(uuid.UUID(int=len(self.posted)))] = circuits
            response = {"status": "queued"}
        else:
            self.polled()
            shots = map(self._run, self._jobs[job_id := rest[0]])
            response = {"status": "finished", "result": dict(enumerate(shots))}
        job = {"job_id": job_id, "resource_id": "ibex", "workspace_id": "lab"}
        return httpx.Response(200, json={"job": job, "response": response})

    def _run(self, sent):
        circuit = QuantumCircuit(sent["number_of_qubits"])
        for gate in sent["quantum_circuit"][:-1]:
            angles = [np.pi * gate[name] for name in ("theta", "phi") if name in gate]
            qubits = gate.get("qubits") or [gate["qubit"]]
            getattr(circuit, gate["operation"].lower())(*angles, *qubits)
        chances = Statevector(circuit).probabilities()
        outcomes = self.random.choice(len(chances), sent["repetitions"], p=chances)
        return (outcomes[:, None] >> np.arange(circuit.num_qubits) & 1).tolist()


class Braket(Service):
    """A stub for the SDK's `AwsSession`, with a line of four qubits that misread one in five."""

    most_circuits, most_shots = 100, 2000
    region = "eu-north-1"

    def __init__(self, patched):
        super().__init__()
        self._tasks, self.program_sets = {}, True
        self.failing_circuits = {}  # the places of those that fail, by task
        patched.setattr(AwsSession, "copy_session", lambda session, *_, **__: session)
        patched.setattr(AwsQuantumTask, "_aws_session_for_task_arn", lambda task_arn: self)
        patched.setattr(np.random, "choice", self.random.choice)
        patched.setattr(np.random, "random", self.random.random)

    def backend(self):
        arn = f"arn:aws:braket:{self.region}::device/qpu/iqm/Line"
        return BraketAwsBackend(device=AwsDevice(arn, self))

    def add_braket_user_agent(self, name):
        pass

    def default_bucket(self):
        return "bucket"

    def get_device(self, arn):
        gates = ["prx", "cz", "rx", "ry", "rz", "h", "cnot"]
        plain, sets = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"
        actions = {plain: {"actionType": plain, "version": ["1"], "supportedOperations": gates}}
        if self.program_sets:
            limits = {"maximumExecutables": self.most_circuits, "maximumTotalShots": 20_000}
            actions[sets] = {"actionType": sets, "version": ["1"], **limits}
        time = {"value": 1e-4, "unit": "S"}
        readout = [{"fidelityType": {"name": "READOUT"}, "fidelity": 0.8}]
        line = {str(q): [str(n) for n in (q - 1, q + 1) if 1 <= n <= 4] for q in range(1, 5)}
        capabilities = IqmDeviceCapabilities(
            service={"executionWindows": [], "shotsRange": [10, self.most_shots]},
            action=actions,
            deviceParameters={},
            paradigm={
                "qubitCount": 4,
                "nativeGateSet": gates[:2],
                "connectivity": {"fullyConnected": False, "connectivityGraph": line},
            },
            standardized={
                "oneQubitProperties": {
                    qubit: {"T1": time, "T2": time, "oneQubitFidelity": readout} for qubit in line
                },
                "twoQubitProperties": {},
            },
        )
        return {
            "deviceName": "Line",
            "deviceType": "QPU",
            "deviceCapabilities": capabilities.json(),
        }

    def create_quantum_task(self, action, shots, **_):
        program = BraketSchemaBase.parse_raw_schema(action)
        circuits = len(getattr(program, "programs", [program]))
        assert 10 <= shots // circuits <= shots <= 20_000
        self.posted.append((circuits, shots // circuits))
        self._tasks[arn := f"task{len(self.posted)}"] = program, shots
        return arn

    def get_quantum_task(self, arn):
        self.polled()
        return {"status": "COMPLETED", "outputS3Bucket": "bucket", "outputS3Directory": arn}

    def retrieve_s3_object_body(self, bucket, key):
        task = key.partition("/")[0]
        program, shots = self._tasks[task]
        result = StateVectorSimulator().run(program, shots=shots)
        for place in self.failing_circuits.get(task, ()):
            cause = {"failureReason": "a qubit was lost", "retryable": True, "category": "DEVICE"}
            failure = ProgramSetExecutableFailure(inputsIndex=0, failureMetadata=cause)
            result.programResults[place].executableResults[0] = failure
        return result.json()


class Ionq(Service):
    most_circuits, most_shots = np.inf, 10_000

    def __init__(self, patched):
        super().__init__()
        self._jobs = {}
        self.failed_jobs = set()
        patched.setattr("qiskit_ionq.helpers.dotenv_values", dict)
        patched.setattr("qiskit_ionq.helpers.time", SimpleNamespace(sleep=self._give_up))
        patched.setattr(requests.adapters.HTTPAdapter, "send", lambda _, sent, **__: self._to(sent))

    def _give_up(self, seconds):
        """The provider would try a poll again for ever."""
        raise TimeoutError("still no route")

    def backend(self, gateset="qis"):
        provider = IonQProvider("made up", "https://ionq.invalid/v0.4")
        return provider.get_backend("ionq_qpu.forte-1", gateset=gateset)

    def _to(self, request):
        response = requests.Response()
        response.status_code, response._content = 200, json.dumps(self._reply(request)).encode()
        return response

    def _reply(self, request):
        if "/backends/" in request.url:
            return {"qubits": 36}
        if request.method == "POST":
            sent = json.loads(request.body)
            self.posted.append((len(sent["input"]["circuits"]), sent["shots"]))
            self._jobs[job_id := f"job{len(self.posted)}"] = sent
            return {"id": job_id}
        self.polled()
        job_id, _, wants_results = request.url.partition("jobs/")[2].partition("/")
        if job_id in self.failed_jobs:
            return {"status": "failed", "failure": {"code": "Lost", "error": "an ion left"}}
        sent = self._jobs[job_id]
        circuits = {f"{job_id}-{n}": each for n, each in enumerate(sent["input"]["circuits"])}
        if wants_results:
            return {name: self._run(each["circuit"], sent) for name, each in circuits.items()}
        return {
            "status": "completed",
            "metadata": sent["metadata"],
            "child_job_ids": list(circuits),
            "stats": {"qubits": sent["input"]["qubits"]},
            "results": {"probabilities": {"url": f"/v0.4/jobs/{job_id}/results"}},
        }

    def _run(self, gates, sent):
        circuit = QuantumCircuit(sent["input"]["qubits"])
        for gate in gates:
            if sent["input"]["gateset"] == "native":
                kind = {"gpi": GPIGate, "gpi2": GPI2Gate, "zz": ZZGate}[gate["gate"]]
                turns = gate.get("phase", gate.get("angle"))
                circuit.append(kind(turns), gate.get("targets") or [gate["target"]])
                continue
            name = {"v": "sx", "vi": "sxdg", "si": "sdg", "ti": "tdg"}.get(gate["gate"])
            name = "p" if gate["gate"] == "z" and "rotation" in gate else name
            kind = get_standard_gate_name_mapping()[name or gate["gate"]].base_class
            made = kind(gate["rotation"]) if "rotation" in gate else kind()
            controls = gate.get("controls", [])
            made = made.control(len(controls)) if controls else made
            circuit.append(made, controls + gate["targets"])
        counts = self.random.multinomial(sent["shots"], Statevector(circuit).probabilities())
        return {str(outcome): n / sent["shots"] for outcome, n in enumerate(counts) if n}
