"""IBM's REST API with its limits, on a clock that only sleeping moves.

Its state is in files, so that it outlives a killed client.
"""

import io
import json
import math
import os
import re
import signal
import socket
import time
from dataclasses import asdict, dataclass, field
from itertools import repeat
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
import urllib3
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit_ibm_runtime.accounts import Account, AccountManager
from qiskit_ibm_runtime.api.auth import CloudAuth

from qfres_cli.backends.devices import ibm, ibm_jobs, ibm_results, ibm_usage
from stand_in import chip

TOKEN = "SECRET"
MAX_INSTRUCTIONS = 26.8e6
_SNAPSHOTS = Path(runtime.__file__).parent / "fake_provider" / "backends"
_JOB_SECONDS = 3 * 3600
_BATCH_SECONDS = {"open": 600}  # and 8 hours on other plans
_NEVER = 1e9
_TOO_LONG = "it ran too long"
_TOO_LONG_CODE = 1305
UNITS_PER_SECOND = 0.5


class Interrupted(BaseException):
    """Ends a client in this process. Like a kill, no `except Exception` stops it."""


@dataclass
class Instance:
    name: str
    plan: str
    pricing_type: str
    limit_seconds: float | None
    devices: list[str]
    """Each is served from the runtime's snapshot of it. The first has the shortest queue."""

    @property
    def crn(self):
        return f"crn:v1:bluemix:public:quantum-computing:us-east:a/account:{self.name}::"


OPEN = Instance("lab", "open", "free", 600, ["ibm_manila", "ibm_fez", "ibm_miami"])
PAID = Instance("company", "pay-as-you-go", "paygo", None, OPEN.devices)
PREMIUM = Instance("campus", "premium", "subscription", None, OPEN.devices)


@dataclass
class Job:
    id: str
    instance: str
    device: str
    batch: str
    tags: list[str]
    rows: int
    row_shots: int
    start: float
    seconds: float
    """What is billed."""
    circuits: int = 1
    cap: int | None = None
    """The seconds after which the client wants it ended."""
    reason: str | None = None
    """Why it fails, if it does."""
    cancelled: bool = False
    deleted: bool = False

    @property
    def shots(self):
        return self.rows * self.row_shots


@dataclass
class State:
    instances: list[Instance]
    errors: list[str]
    clock: float = 0
    jobs: list[Job] = field(default_factory=list)
    dry_runs: list[Job] = field(default_factory=list)
    batches: int = 0
    posted_at: list[float] = field(default_factory=list)


class _Reply(Exception):
    """An HTTP status other than 200, and its text."""


def _no_network(*arguments, **options):
    pytest.fail("something tried to open a socket or look up a name beside the stand-in")


class Service:
    """`instances` and `errors` (see `chip.run`) count only when `folder` is new.

    With "drift" among the errors, gate errors are 30% higher and lower in turn from job to job.

    `faults` maps an event to what happens at its first, second, ... occurrence. The events are
    "posting" and "accepted" (before and after a job is taken), "running", "listing", "polling",
    "billing" and "results". What may happen is None, an HTTP status, "drop" (the connection),
    "kill" (the process), "interrupt", or "nothing": no success, no listed job, no bill yet, an
    empty result.
    """

    def __init__(self, folder, patched, instances=(OPEN,), errors=()):
        self.folder, self.faults = Path(folder).absolute(), {}
        self.queue_seconds = 3
        self.rows_per_sub_job = math.inf
        """Each sub-job is billed 2 s."""
        self.surcharges = repeat(1)
        """For each job in turn, how many times its time it takes and is billed."""
        self.usage = None
        """What to report of the instance in place of its seconds."""
        self.requests = []
        self._served = {}
        if not (self.folder / "state.json").exists():
            self.folder.mkdir(exist_ok=True)
            self._save(State(list(instances), list(errors)))
        self._install(patched)

    def _install(self, patched):
        for name in ("getaddrinfo", "gethostbyname", "gethostbyname_ex", "gethostbyaddr"):
            patched.setattr(socket, name, _no_network)
        patched.setattr(socket.socket, "__init__", _no_network)
        patched.setenv("no_proxy", "*")
        patched.setenv("USAGE_DATA_OPT_OUT", "True")  # or each request inspects the whole stack
        patched.setattr(urllib3.HTTPConnectionPool, "_make_request", self._request)
        account = {"channel": "ibm_quantum_platform", "token": TOKEN}
        patched.setattr(AccountManager, "get", lambda **_: Account(**account))
        patched.setattr(ibm, "saved_accounts", lambda: {"default": account})
        patched.setattr(CloudAuth, "get_headers", lambda auth: {"Service-CRN": auth.crn})
        patched.setattr(Account, "list_instances", lambda _: self._list_instances())
        clock = SimpleNamespace(sleep=self.sleep, time=time.time)
        sleepers = (ibm, ibm_jobs, ibm_results, ibm_usage, runtime.runtime_job_v2)
        for module in (*sleepers, urllib3.util.retry):
            patched.setattr(module, "time", clock)

    # What tests read and change.

    @property
    def state(self):
        stored = json.loads((self.folder / "state.json").read_text())
        stored["instances"] = [Instance(**instance) for instance in stored["instances"]]
        for kind in ("jobs", "dry_runs"):
            stored[kind] = [Job(**job) for job in stored[kind]]
        return State(**stored)

    def _save(self, state):
        (self.folder / "state.json").write_text(json.dumps(asdict(state)))

    @property
    def accepted(self):
        return self.state.jobs

    @property
    def shots(self):
        return sum(job.shots for job in self.accepted)

    @property
    def billed(self):
        return sum(job.seconds for job in self.accepted)

    def sleep(self, seconds):
        state = self.state
        state.clock += seconds
        if state.clock > 3 * 86_400:
            pytest.fail("the client is still waiting after three days")
        self._save(state)

    def delete(self, number):
        state = self.state
        state.jobs[number].deleted = True
        self._save(state)

    def retire(self, device):
        state = self.state
        for instance in state.instances:
            instance.devices.remove(device)
        self._save(state)

    def served(self, device, part):
        """A device's "conf" or "props". A test may change them, for this process."""
        if (device, part) not in self._served:
            short = device.partition("_")[2]
            content = json.loads((_SNAPSHOTS / short / f"{part}_{short}.json").read_text())
            self._served[device, part] = content | {"backend_name": device}
        return self._served[device, part]

    # HTTP.

    def _event(self, name):
        """Whether this event is to give nothing. Any other fault is raised."""
        self.faults[name] = faults = iter(self.faults.get(name, ()))
        fault = next(faults, None)
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "interrupt":
            raise Interrupted
        if fault == "drop":
            raise ConnectionResetError(f"reset while sending token {TOKEN}")
        if isinstance(fault, int):
            raise _Reply(fault, "an injected fault")
        return fault == "nothing"

    def _request(self, connection, method, url, body=None, headers=None, **options):
        address, state = urlsplit(url), self.state
        line = f"{method} {address.path.removeprefix('/api/v1')}"
        self.requests.append(line)
        (instance,) = (found for found in state.instances if found.crn == headers["Service-CRN"])
        request = SimpleNamespace(
            state=state,
            instance=instance,
            query=parse_qs(address.query),
            body=json.loads(body or "{}"),
        )
        routes = {
            "GET /backends": self._devices,
            r"GET /backends/(\w+)/(\w+)": self._device,
            "GET /instances/usage": self._usage,
            "POST /sessions": self._open_batch,
            r"PATCH /sessions/\w+": lambda request: {},
            "POST /jobs": self._take_job,
            "GET /jobs": self._list_jobs,
            r"GET /jobs/(\w+)": self._poll,
            r"GET /jobs/(\w+)/results": self._results,
            r"GET /jobs/(\w+)/metrics": self._metrics,
            r"POST /jobs/(\w+)/cancel": self._cancel,
        }
        route = next((route for route in routes if re.fullmatch(route, line)), None)
        if route is None:
            pytest.fail(f"the stand-in does not model {line}")
        try:
            status, reply = 200, routes[route](request, *re.fullmatch(route, line).groups())
        except _Reply as refusal:
            status, reply = refusal.args[0], {"errors": [{"message": refusal.args[1]}]}
        content = io.BytesIO((reply if isinstance(reply, str) else json.dumps(reply)).encode())
        kind = {"Content-Type": "application/json"}
        return urllib3.HTTPResponse(content, kind, status, preload_content=False)

    def _list_instances(self):
        return [asdict(found) | {"crn": found.crn, "tags": []} for found in self.state.instances]

    def _devices(self, request):
        def entry(place, name):
            qubits = self.served(name, "conf")["n_qubits"]
            queue = place + 10 * (request.instance.pricing_type == "free")
            return {
                "name": name,
                "qubits": qubits,
                "queue_length": queue,
                "status": {"name": "online"},
            }

        devices = [entry(*pair) for pair in enumerate(request.instance.devices)]
        mocks = [entry(0, name) | {"class": "mock"} for name in _mocks(request.instance)]
        return {"devices": devices + mocks}

    def _device(self, request, name, part):
        if name not in request.instance.devices + _mocks(request.instance):
            raise _Reply(404, "no such device")
        if part == "status":
            return {"state": True, "status": "active"}
        return self.served(name, {"configuration": "conf", "properties": "props"}[part])

    def _billed(self, request, until):
        """The seconds of the instance's jobs that have ended by then."""
        own = (job for job in request.state.jobs if job.instance == request.instance.name)
        return sum(job.seconds for job in own if job.start + job.seconds <= until)

    def _usage(self, request):
        if self.usage is not None:
            return self.usage
        used, limit = self._billed(request, request.state.clock), request.instance.limit_seconds
        if limit is None:
            return {"usage_consumed_seconds": used}
        limits = {"usage_limit_seconds": limit, "usage_limit_reached": used >= limit}
        return {"usage_consumed_seconds": used} | limits

    def _open_batch(self, request):
        assert request.body["mode"] == "batch"  # the Open plan has no sessions
        request.state.batches += 1
        self._save(request.state)
        return {"id": f"batch{request.state.batches}"}

    def _take_job(self, request):
        state, body = request.state, request.body
        self._event("posting")
        if sum(state.clock - moment < 60 for moment in state.posted_at) >= 5:
            raise _Reply(429, "five jobs a minute")
        if self._usage(request).get("usage_limit_reached"):
            raise _Reply(409, "the instance has used its time")
        program = _program(body["params"])
        work = [(circuit, _rows(item)) for circuit, item in _items(program)]
        shots = program.shots
        rows = sum(n_rows for _, n_rows in work)
        device = body["backend"]
        if shots > 100_000 or rows * shots > 10_000_000:
            raise _Reply(400, "too many executions")
        if sum(n_rows * chip.instructions(c) for c, n_rows in work).max() > MAX_INSTRUCTIONS:
            raise _Reply(400, "too many instructions for a qubit")
        pause = body["params"]["options"].get("rep_delay")
        pause = pause or self.served(device, "conf")["default_rep_delay"] * 1e-6
        calibration = chip.Calibration(self.served(device, "props"))
        each = sum(n_rows * (pause + chip.duration(c, calibration)) for c, n_rows in work)
        sub_jobs = max(1, math.ceil(rows / self.rows_per_sub_job))
        job = Job(
            id=f"job{len(state.jobs)}",
            instance=request.instance.name,
            device=device,
            batch=body.get("session_id"),
            tags=body["tags"],
            rows=rows,
            row_shots=shots,
            start=state.clock + self.queue_seconds,
            seconds=next(self.surcharges) * (2 * sub_jobs + shots * each),
            circuits=len(work),
            cap=body.get("cost"),
        )
        if device in _mocks(request.instance):
            job.id = f"dry{len(state.dry_runs)}"
            job.start = -_NEVER  # it has ended at once
            state.dry_runs.append(job)
            self._save(state)
            return {"id": job.id, "backend": device}

        self._schedule(job, request)
        (self.folder / f"{job.id}.json").write_text(json.dumps(body["params"]))
        state.jobs.append(job)
        state.posted_at.append(state.clock)
        self._save(state)
        self._event("accepted")
        return {"id": job.id, "backend": device}

    def _schedule(self, job, request):
        """Settle when the job runs and how it ends. Jobs run one after another."""
        earlier, instance = request.state.jobs, request.instance
        job.start = max([job.start, *(other.start + other.seconds for other in earlier)])
        batch_start = min(other.start for other in [*earlier, job] if other.batch == job.batch)
        if job.start > batch_start + _BATCH_SECONDS.get(instance.plan, 8 * 3600):
            job.seconds, job.reason = 0, "its batch has ended"
        elif self._billed(request, math.inf) + job.seconds > (instance.limit_seconds or math.inf):
            job.start = _NEVER
        elif job.seconds > (cap := job.cap or _JOB_SECONDS):
            job.seconds, job.reason = cap, _TOO_LONG
        elif self._event("running"):
            job.reason = "a qubit caught fire"

    def _visible(self, request):
        jobs = request.state.jobs
        return [job for job in jobs if job.instance == request.instance.name and not job.deleted]

    def _job(self, request, job_id):
        for job in self._visible(request) + request.state.dry_runs:
            if job.id == job_id:
                return job
        raise _Reply(404, "no such job")

    def _details(self, job, clock):
        if job.cancelled:
            progress = {"status": "Cancelled"}
        elif clock < job.start + job.seconds:
            progress = {"status": "Queued" if clock < job.start else "Running"}
        elif job.reason == _TOO_LONG:
            progress = {"status": "Cancelled", "reason": job.reason, "reason_code": _TOO_LONG_CODE}
        else:
            progress = {"status": "Failed" if job.reason else "Completed", "reason": job.reason}
        known = {"id": job.id, "backend": job.device, "session_id": job.batch, "tags": job.tags}
        return known | {"program": {"id": "executor"}, "state": progress}

    def _list_jobs(self, request):
        tags, listed = set(request.query["tags"]), self._visible(request)
        tagged = [] if self._event("listing") else [job for job in listed if tags <= set(job.tags)]
        if request.query.get("sort") != ["ASC"]:
            tagged.reverse()
        details = [self._details(job, request.state.clock) for job in tagged]
        return {"jobs": details, "count": len(details)}

    def _poll(self, request, job_id):
        self._event("polling")
        return self._details(self._job(request, job_id), request.state.clock)

    def _metrics(self, request, job_id):
        job = self._job(request, job_id)
        has_ended = job.cancelled or request.state.clock >= job.start + job.seconds
        if self._event("billing") or not has_ended:
            return {"usage": {"status": "pending"}}
        seconds = 0 if job in request.state.dry_runs else job.seconds
        units = UNITS_PER_SECOND * job.seconds
        return {"usage": {"status": "complete", "qpu_charge_time_seconds": seconds, "value": units}}

    def _cancel(self, request, job_id):
        job = self._job(request, job_id)
        if request.state.clock >= job.start:
            raise _Reply(409, "too late")
        job.cancelled, job.seconds = True, 0
        self._save(request.state)
        return {}

    def _results(self, request, job_id):
        job = self._job(request, job_id)
        if self._event("results") or job.reason:
            return ""
        params = json.loads((self.folder / f"{job.id}.json").read_text())
        calibration = chip.Calibration(self.served(job.device, "props"))
        number, errors = int(job.id.removeprefix("job")), request.state.errors
        random = np.random.default_rng(number)
        strength = 1 + 0.3 * (-1) ** number if "drift" in errors else 1
        program = _program(params)
        data = []
        for circuit, item in _items(program):
            arguments, flips = _arguments(item, random)
            bits = chip.run(
                circuit, arguments, program.shots, calibration, errors, random, strength
            )
            bits |= flips
            if item.item_type == "samplex":
                bits = {name: v.reshape(*item.shape, *v.shape[1:]) for name, v in bits.items()}
            packed = {name: models.CompressedTensorModel.from_numpy(v) for name, v in bits.items()}
            data.append({"results": packed, "metadata": {}})
        return models.QuantumProgramResultModel(
            data=data,
            metadata={"chunk_timing": []},
            passthrough_data=params["quantum_program"]["passthrough_data"],
            semantic_role=params["quantum_program"]["semantic_role"],
        ).model_dump_json()


def _mocks(instance):
    """The devices that take an instance's dry runs."""
    if instance.plan != "premium":
        return []
    return [name.replace("ibm_", "mock_") for name in instance.devices]


def _program(params):
    return models.ParamsModel.model_validate(params).quantum_program


def _items(program):
    """A job's circuits, each with its part of the program. A twirled one has a "samplex"."""
    return zip(program.circuits.to_python(), program.items, strict=True)


def _rows(item):
    """How many sets of angles are loaded. Each random version of a twirled circuit is one."""
    if item.item_type == "samplex":
        return math.prod(item.shape)
    return len(item.circuit_arguments.to_numpy())


def _arguments(item, random):
    """A circuit's angles as (rows, parameters), and which bits twirling has flipped, by name."""
    if item.item_type != "samplex":
        return item.circuit_arguments.to_numpy(), {}

    # The rows go by version and then by parameter set. Equal ones are drawn in one call.
    samplex = item.samplex.to_samplex()
    samplex.finalize()
    sets = np.tile(item.samplex_arguments["parameter_values"].to_numpy(), (item.shape[0], 1))
    distinct, which, repeats = np.unique(sets, axis=0, return_inverse=True, return_counts=True)
    drawn = []
    for values, n_rows in zip(distinct, repeats, strict=True):
        inputs = samplex.inputs().bind(parameter_values=values)
        drawn.append(samplex.sample(inputs, num_randomizations=int(n_rows), rng=random))

    in_order = np.argsort(np.argsort(which.ravel(), kind="stable"))
    outputs = {name: np.concatenate([part[name] for part in drawn])[in_order] for name in drawn[0]}
    return outputs.pop("parameter_values").astype(float), outputs
