"""Run jobs on any Qiskit backend, through its own `run`.

Neither ready-made sampler will do. IBM's would simulate the backend on Aer. Qiskit's sends options
that a backend may lack, and fills in zeros where a backend returns counts without `memory`.

`hardware.py` has the life of a job, and `providers.py` what each provider does its own way.
`vendor_refusals.py` stops a run that would waste money.
"""

import contextlib
import time
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus

from qfres_cli.backends.devices import packing, providers, vendor_refusals
from qfres_cli.backends.devices.hardware import (
    RETRY_SECONDS,
    Hardware,
    JobFailed,
    Offer,
    Setup,
    Whereabouts,
)
from qfres_cli.backends.devices.jobs import IDLE, Job, Limits, Shortfall
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.backends.protocol import Demand, StopSending
from qfres_cli.core.arrays import Counts
from qfres_cli.errors import QfresError
from qfres_cli.messages import Message, Option, joined


class VendorHardware(Hardware):
    """Each job is one call of `run`, and gives its counts before the next is sent.

    So at most one job is in doubt after an error. Every vendor has errors of its own, so all are
    caught.
    """

    _error_type = StopSending

    def __init__(self, setup: Setup) -> None:
        options = setup.options
        self._is_simulator = options.backend.is_given_simulator
        self._is_local = options.backend.is_local

        # This comes before the long circuits are compiled. A run that has begun keeps its rounds.
        may_start_paying = setup.confirm is not None and not self._is_local
        if may_start_paying and not self._is_simulator and not setup.checkpoint.load("device"):
            vendor_refusals.require_known_rounds(options.backend.given, options)

        super().__init__(setup)
        self._run_options = options.run_options or {}
        self._failure_causes: dict[str, str] = {}  # of a job or one of its circuits, by tag
        if providers.may_move_qubits(self._backend, self._run_options):
            self._allow_for_recompiling()
        if providers.always_optimises(self._backend):
            self._warn_of_optimiser()

    @property
    def _has_rounds(self) -> bool:
        """Whether --amplify has added any circuit to the plain one."""
        return bool(self._options.amplify) and len(self.devices) > 1

    def _allow_for_recompiling(self) -> None:
        """Stop relying on the circuit's qubits and gates, as the service may change them."""
        if self.device.readout is not None:
            for device in (self.device, *self.devices):
                device.readout = None
            warning = Message(
                "the service may move the circuit to other qubits, so their readout errors are not "
                "known: ",
                Option("run_options", {"verbatim": True}),
                " forbids that",
            )
            self._warn(warning)
        if self._has_rounds:
            warning = Message(
                "the service compiles again, and may merge the rounds of ", Option("amplify")
            )
            self._warn(warning)

    def _warn_of_optimiser(self) -> None:
        """Say so if the user relies on IonQ to run the gates as they are."""
        effects = []
        if self._run_options.get("verbatim"):
            effects.append(Message("ignores ", Option("run_options", {"verbatim": True})))
        if self._has_rounds:
            effects.append(Message("may merge the rounds of ", Option("amplify")))
        if effects:
            warning = Message(
                "IonQ's optimiser ",
                joined(" and ", effects),
                ': only a backend from get_backend(name, gateset="native") bypasses it',
            )
            self._warn(warning)

    @property
    def _backend(self) -> BackendV2:
        return self._options.backend.given

    def _offer(self, demand: Demand) -> Offer:
        """The calibration states get jobs of their own, which go first."""
        max_executions = providers.most_shots_in_a_job(self._backend)
        accepted_shots = providers.accepted_shots(self._backend, self._options.max_shots)
        limits = self._limits(demand, [max_executions] * len(self.devices))
        limits = replace(limits, accepted_shots=accepted_shots)

        lacking = self._shortfalls(demand)
        packed = []
        for needed in (lacking.calibration, lacking.patches):
            if needed is not None:
                packed += self._pack(needed, limits, demand)

        jobs = []
        for number, job in enumerate(packed, start=self._next_number()):
            jobs += self._split(job, number)
        if not self._is_local:
            vendor_refusals.require_short_enough(self._backend, self._circuits, self._options)
        return self._quoted(jobs, demand, price="at its vendor's prices")

    def _pack(self, needed: Shortfall, limits: Limits, demand: Demand) -> list[Job]:
        """Jobs from the packer that suits this backend."""
        if self._is_simulator:
            if not limits.accepts_any_shots:
                return packing.pack_in_few_jobs(needed, limits)
            # A simulator gets each share of a budget exactly. A seed's samples depend on that.
            return packing.pack_exactly(needed.missing, limits, few_sets=demand.unrounded)

        # A vendor may charge for each circuit, so its patches fill as few as they can.
        if needed.budget_left is None:
            return packing.pack_exactly(needed.missing, limits, few_sets=True)
        return packing.pack_by_similar_shares(needed, limits)

    def _split(self, job: Job, number: int) -> list[Job]:
        """The job in parts that hold as many circuits as the backend takes, each with a seed."""
        part_size = providers.most_circuits(self._backend, self._options.max_circuits)
        if part_size is None:
            part_size = job.n_sets

        # A simulator seeds each circuit from the job's seed and the circuit's place. So under one
        # seed, a patch that has the same place in two parts would get the very same shots twice.
        most_sets_of_a_patch = np.bincount(job.measured).max()
        needs_own_seeds = most_sets_of_a_patch > part_size

        parts = []
        for start in range(0, job.n_sets, part_size):
            key = (number, start) if needs_own_seeds else (number,)
            patches = job.patches[start : start + part_size]
            parts.append(Job(patches, job.shots, seed=self._simulator_seed(key)))
        return parts

    def _simulator_seed(self, key: tuple[int, ...]) -> int:
        """A seed of 31 bits. It is hashed, because Aer gives neighbouring seeds the same shots."""
        sequence = np.random.SeedSequence(self._options.seed or 0, spawn_key=key)
        word = sequence.generate_state(1)[0]
        return int(word >> 1)

    def _submit(self, record: JobRecord, demand: Demand) -> None:
        """Also wait for the counts, so that nothing is sent after a failure."""
        super()._submit(record, demand)
        failure = self._fetch(record)
        if failure:
            raise self._error_for([failure])

    def _send(self, record: JobRecord, demand: Demand) -> str:
        circuits = self._bound_circuits(record.job, demand)
        keywords = {"shots": record.job.shots, **self._run_options}
        may_have_posted = False
        try:
            if self._is_simulator:
                keywords["seed_simulator"] = record.job.seed
            else:
                circuits = [providers.in_accepted_form(self._backend, bound) for bound in circuits]
            may_have_posted = not self._is_local
            service_job = self._backend.run(circuits, **keywords)
        except Exception as error:
            caveat = ""
            if may_have_posted and not providers.came_before_posting(error):
                caveat = "; if it reached the service all the same, it may have been paid for"
            raise JobFailed(f"{error}{caveat}") from error

        self._service_jobs[record.tag] = service_job
        with contextlib.suppress(Exception):  # AQT finds only jobs that were noted on this machine
            service_job.persist()
        return str(service_job.job_id())

    def _bound_circuits(self, job: Job, demand: Demand) -> list[QuantumCircuit]:
        """A circuit for each parameter set, as `run` takes no parameters."""
        circuits = []
        for circuit, parameter_sets in self._circuits_and_angles(job, demand):
            circuits += [circuit.assign_parameters(angles) for angles in parameter_sets]
        return circuits

    def _catch_up(self) -> list[JobRecord]:
        """Stop once for a lost job. It then counts as failed, so the next run goes on."""
        if not self._is_local:  # a run comes here before it sends or fetches anything
            vendor_refusals.require_sound_provider(self._backend)
        lost = super()._catch_up()
        if lost and not self._is_local:  # a local simulator's unfinished job went with its process
            job_id = lost[-1].job_id
            job_name = f"job {job_id}" if job_id else "its last job"
            raise QfresError(
                f"an earlier run left {job_name} unfinished, and it cannot be found again, but may "
                "have been paid for: check with the vendor, then run the same command to buy its "
                "shots anew"
            )
        return lost

    def _look_up(self, record: JobRecord) -> Whereabouts:
        """A job that is found counts as ended, so that it is awaited before any other is sent."""
        retrieve = providers.job_retriever(self._backend)
        has_id = record.job_id not in (None, record.tag)  # 0.1.0 stored the tag as an id
        if self._is_local or retrieve is None or not has_id:
            return "missing"

        try:
            service_job = retrieve(str(record.job_id))
        except Exception as error:
            if record.state == "failed":
                return "missing"
            if providers.reports_failed_job(error):
                self._failure_causes[record.tag] = _error_text(error)
                return "ended"
            raise self._out_of_reach(record, error) from error
        self._service_jobs[record.tag] = service_job
        providers.make_readable(service_job, record.job.n_sets)
        return "ended"

    def _fetch(self, record: JobRecord) -> str | None:
        """Name the cause if a job has lost some of its circuits, and let rounded counts pass."""
        failure = super()._fetch(record)
        cause = self._failure_causes.pop(record.tag, None)
        if record.state == "failed":
            return failure
        if cause is not None:
            return f"job {record.job_id} lost some of its circuits ({cause})"
        return None if self._lacks_only_rounding(record) else failure

    def _lacks_only_rounding(self, record: JobRecord) -> bool:
        """IonQ rounds its counts from frequencies, so each outcome may lose half a shot."""
        assert record.counts is not None
        n_missing = record.job.patch_shots - int(record.counts.sum())
        n_outcomes = 2 ** (self._programs[0].measured_qubits * self.device.copies)
        return 2 * n_missing <= n_outcomes * len(record.job.measured)

    def _counts(self, record: JobRecord) -> Counts:
        """A circuit that has failed adds no shots, and the others are kept."""
        if record.tag in self._failure_causes:
            raise JobFailed(self._failure_causes[record.tag])
        result = self._wait_for_result(record)

        counts_by_set = []
        for number in range(record.job.n_sets):
            try:
                counts_by_set.append(_counts_of_set(result, number))
            except Exception as error:
                counts_by_set.append({})
                self._failure_causes.setdefault(record.tag, _error_text(error))
        if not any(counts_by_set):
            raise JobFailed(self._failure_causes[record.tag])

        try:
            return _tally(counts_by_set, record.job, self._programs[0].measured_qubits)
        except Exception as error:
            raise JobFailed(_error_text(error)) from error

    def _wait_for_result(self, record: JobRecord) -> Any:
        """Qiskit's `Result`. An error means that the job has failed only if its status says so."""
        service_job = self._service_jobs.pop(record.tag)
        pauses = iter(RETRY_SECONDS)
        while True:
            try:
                return providers.result_of(service_job)
            except Exception as error:
                if self._is_local or _has_failed(service_job):
                    raise JobFailed(_error_text(error)) from error
                pause = next(pauses, None)
                if pause is None:
                    raise self._out_of_reach(record, error) from error
                time.sleep(pause)

    def _out_of_reach(self, record: JobRecord, error: Exception) -> StopSending:
        """The job may still give counts, so its record stays as it is and nothing is bought."""
        folder = self._checkpoint.folder
        if folder:
            remedy = (
                "the same command looks for it again. If the vendor has lost it, delete "
                f"{folder / record.name}.npz to buy its shots anew"
            )
        else:
            remedy = Message(
                "give ", Option("checkpoint"), " so that a rerun can look for such a job"
            )
        return StopSending(
            f"job {record.job_id} may have been paid for, but cannot be fetched "
            f"({_error_text(error)}), so nothing more was sent: ",
            remedy,
        )


def _counts_of_set(result: Any, number: int) -> dict[str, int]:
    """One circuit's counts by bit string. It is an error if it has none."""
    counts = result.get_counts(number)
    if sum(counts.values()) == 0:
        raise JobFailed("the backend returned no counts")
    return counts


def _tally(counts_by_set: list[dict[str, int]], job: Job, bits_per_copy: int) -> Counts:
    """The counts of a job's distinct patches, from Qiskit's counts by bit string.

    The first copy has the lowest bits, which are the last of a string.
    """
    patches = job.distinct_patches
    n_outcomes = 2**bits_per_copy
    counts = np.zeros((n_outcomes, len(patches)), np.int64)
    for (set_number, copy), patch in np.ndenumerate(job.patches_by_copy):
        if patch == IDLE:
            continue
        column = np.searchsorted(patches, patch)
        for bit_string, count in counts_by_set[set_number].items():
            all_bits = int(bit_string.replace(" ", ""), 2)
            outcome = (all_bits >> (copy * bits_per_copy)) % n_outcomes
            counts[outcome, column] += count
    return counts


def _error_text(error: Exception) -> str:
    """An error's text without the quotes that Qiskit puts round it, or else its type."""
    text = str(error).strip("'")
    return text or type(error).__name__


def _has_failed(service_job: Any) -> bool:
    """Whether the service says that the job has failed. No answer is not a failure."""
    try:
        return service_job.status() in (JobStatus.ERROR, JobStatus.CANCELLED)
    except Exception as error:
        return providers.reports_failed_job(error)
