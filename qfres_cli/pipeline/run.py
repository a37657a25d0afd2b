"""Carry out a plan: open the backend and the checkpoint, and turn chunks into bands of output."""

import contextlib
import math
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record, opened
from qfres_cli.backends.devices.folders import folder_for
from qfres_cli.backends.protocol import Confirm, Device, Quote, Simulator, overall
from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.arrays import Array
from qfres_cli.core.limits import cores
from qfres_cli.core.pace import Pace
from qfres_cli.core.signals import Source
from qfres_cli.core.stitching import Stitcher
from qfres_cli.errors import UsageError
from qfres_cli.options import Options, isolation
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.chunk import Chunk, Resampled, Worker
from qfres_cli.pipeline.executors import map_in_order
from qfres_cli.pipeline.plan import Plan, sites_for, wanted_copies
from qfres_cli.pipeline.totals import Band, Spent, Totals
from qfres_cli.shots.counts import total
from qfres_cli.shots.estimator import Outcomes
from qfres_cli.shots.mitigation import BitErrors, Mitigator
from qfres_cli.shots.policies import Budget
from qfres_cli.shots.samplers import fresh_seed, sampler_of

if TYPE_CHECKING:
    from qfres_cli.backends.devices.hardware import Hardware
    from qfres_cli.pipeline.calibrating import Calibration

Write = Callable[[int, Band], Array]
"""Takes a signal's number and its next rows, and returns their samples as they were stored."""
Progress = Callable[[float], None]
"""Told the share of the work that is done."""
_WORTH_FORKING = 8
"""Chunks, which together take longer than it does to start processes for them."""


def require_yes(options: Options, quote: Quote) -> None:
    """Refuse a device's quote unless --yes was given. This is for where nobody can be asked."""
    if not options.yes:
        raise UsageError(
            f"this would submit {quote}, and nobody can be asked: add --yes to go ahead"
        )


def _record_name(signal: int, chunk: int) -> str:
    return f"chunk-{signal:04}-{chunk:08}"


class Run:
    """A plan with its backend. `execute` may be called again after `spend`."""

    device: Device | None
    """The machine, real or modelled, if there is one. It stands for all of `_devices`."""
    _devices: Sequence[Device]
    """Where each distinct circuit runs. An ideal simulator has none."""
    _hardware: "Hardware | None" = None
    _simulators: Sequence[Simulator] = ()
    """One for each site, unless hardware gives the counts."""
    _calibration: "Calibration | None" = None

    def __init__(
        self, source: Source, plan: Plan, checkpoint: Checkpoint, confirm: Confirm | None = None
    ) -> None:
        stored = checkpoint.load("run")
        seeds = (plan.options.seed, stored.get("seed"), fresh_seed(plan.options.sampler))
        seed = next(seed for seed in seeds if seed is not None)
        options = replace(plan.options, seed=seed, sampler=plan.options.sampler or sampler_of(seed))
        self.source, self.plan = source, replace(plan, options=options)
        record: Record = {"task": plan.checkpoint_key(), "seed": seed} if checkpoint.active else {}
        if options.amplify:  # the rungs name the columns, so a later calibration may not move them
            from qfres_cli.pipeline.amplifying import amplified, rungs_for

            rungs = record["rungs"] = stored.get("rungs") or rungs_for(source, plan)
            self.plan = amplified(source, self.plan, rungs)
        self._workers = capacity.workers(plan.options, plan.program)
        self._checkpoint = checkpoint
        self._pace = Pace()
        patches = self.plan.estimator.chunk_patches(self._open(confirm))
        self._chunk_patches = stored.get("chunk_patches", patches)
        self.warnings: list[str] = []
        if options.rep_delay and self.device is None:
            self.warnings.append("--rep-delay has no effect on an ideal simulator")
        if checkpoint.active:
            task = record["task"]
            if not stored:
                checkpoint.save("run", record | {"chunk_patches": patches})
            elif stored.get("task", {}).get("conditions") != task.get("conditions"):
                self.warnings.append(
                    "the checkpoint's counts are used, but an earlier qfres stored them without "
                    f"their {' and '.join(task['conditions'])}: if that was different, the result "
                    "is wrong, so use another --checkpoint"
                )
        self.mitigators = self._bit_mitigators()
        """One for each site. With --calibrate, `execute` replaces them by learned ones."""
        self._exact_mitigators: list[Mitigator] = []
        self.spend(self.plan)

    def spend(self, plan: Plan) -> None:
        """Take the seed and shots of an otherwise equal plan, and give calibration its share."""
        self.plan = plan
        if plan.options.calibrate:
            from qfres_cli.pipeline.calibrating import with_calibration

            self.plan, self._calibration = with_calibration(
                self.source, plan, self._sites, self.device, self._checkpoint
            )

    def _open(self, confirm: Confirm | None) -> int:
        """Open the backend, and tell how many patches it would take at once."""
        plan, options, checkpoint = self.plan, self.plan.options, self._checkpoint
        copies, sites = wanted_copies(self.source, plan), sites_for(self.source, plan)
        programs = sites.programs(plan.program)
        if options.backend.runs_every_shot:
            confirm = confirm or partial(require_yes, options)
            self._hardware = backends.open_hardware(options, programs, checkpoint, confirm, copies)
            self._devices, self.device = self._hardware.devices, self._hardware.device
            self._sites = replace(sites, copies=self.device.copies)
            return chunk_patches(plan.program)
        alone = self._workers == 1 or plan.patch_count(self.source) == 1
        threads = (options.jobs or cores()) if alone and not options.scheduler else 1
        if options.backend.is_device and not checkpoint.load("run"):  # or it may all be stored
            from qfres_cli.pipeline.calibrating import known_count

            columns = plan.patch_count(self.source) * (len(programs) if options.amplify else 1)
            known = len(programs) * known_count(plan) if options.calibrate else 0
            backends.warn_if_slow(programs, columns + known, self._workers, self._pace)
        simulators, devices = backends.open_simulators(options, programs, threads, copies)
        self._simulators, self._devices = simulators, devices
        self.device = overall(devices) if devices else None
        self._sites = replace(sites, copies=len(simulators) // sites.circuits)
        return simulators[0].chunk_patches * self._sites.copies

    def _bit_mitigators(self) -> list[Mitigator]:
        """For each site, the correction of misread bits, if that is wanted and known."""
        devices, program = self._devices, self.plan.program
        if not devices:
            return [Mitigator(program)]
        plain, mitigate = Mitigator(program, every_outcome=True), self.plan.options.mitigate
        readouts = (device.readout_of(copy) for device in devices for copy in range(device.copies))
        return [BitErrors(program, r) if mitigate and r is not None else plain for r in readouts]

    def _buy(self, hardware: "Hardware") -> list[Outcomes]:
        """Each chunk's counts, then any calibration's. All jobs go out before any worker starts.

        The hardware tells only its reused shots in all, so the first chunk gets that number.
        """
        from qfres_cli.pipeline.demand import demand

        plan, patches = self.plan, self._chunk_patches
        wanted, ends = demand(self.source, plan, self._sites, self._calibration, patches)
        counts, reused = hardware.measure(wanted)
        split = enumerate(np.hsplit(counts, ends[:-1]))
        return [Outcomes(counts=part, reused=0 if number else reused) for number, part in split]

    def _learn(self, calibration: "Calibration", bought: list[Outcomes]) -> Spent:
        """Fit each site's correction to the calibration states."""
        plan, kept, bases = self.plan, self._checkpoint, self._bit_mitigators()
        found = bought[-1] if bought else calibration.simulate(plan, self._simulators, kept)
        if found.probabilities is not None:
            exact = calibration.fit(bases, found.probabilities, counted=False)
            self.mitigators = self._exact_mitigators = exact
        if found.counts is None:
            return Spent()
        self.mitigators = calibration.fit(bases, found.counts, counted=True)
        shots, runs = total(found.counts), plan.estimator.runs(found.counts.sum(axis=0))
        return Spent(shots, found.reused, calibration=shots, runs=runs)

    def _chunks(self, bought: list[Outcomes]) -> Iterator[Chunk]:
        """Each chunk with what was bought for it, or else with what the checkpoint holds."""
        counts, load = iter(bought), self._checkpoint.load
        for index, signal in enumerate(self.source.signals):
            regions = self.plan.tiling.regions(signal, self._chunk_patches)
            for number, (box, region) in enumerate(regions):
                stored = next(counts) if bought else Outcomes(**load(_record_name(index, number)))
                yield Chunk(index, number, box, region, stored, signal.shape)

    def _results(
        self, plan: Plan, bought: list[Outcomes], extra_layers: Collection[str] = ()
    ) -> contextlib.closing[Generator[Resampled, None, None]]:
        keeping = self._checkpoint.active and not bought  # hardware keeps its own jobs
        mitigators = self.mitigators, self._exact_mitigators
        work = Worker(plan, self._sites, self._simulators, *mitigators, keeping, extra_layers)
        chunks, options = self._chunks(bought), plan.options
        long = plan.patch_count(self.source) >= _WORTH_FORKING * self._chunk_patches
        # Qiskit's threads do not survive a fork, nor do any that the user's code has started.
        forked = long and not options.backend.needs_gates and not isolation.has_run_users_code()
        # A cluster's workers have no way to the user.
        heard = work if options.scheduler else self._pace.listening(work)
        return contextlib.closing(
            map_in_order(heard, chunks, self._workers, options.scheduler, forked)
        )

    def _start_clock(self) -> None:
        """A budget's pilot goes over all chunks once more."""
        policy = self.plan.estimator.policy
        passes = 2 if isinstance(policy, Budget) and policy.pilot else 1
        chunks = self.plan.tiling.chunk_count(self.source.signals, self._chunk_patches)
        self._pace.start(passes * chunks, self._workers)

    def execute(
        self,
        write: Write,
        progress: Progress = lambda done: None,
        *,
        extra_layers: Collection[str] = (),
    ) -> Totals:
        """Resample the whole source, handing its output to `write` in order.

        A band is sure to have only its estimate, its reference and the `extra_layers`.
        """
        plan, totals = self.plan, Totals(measures_loudness=self.source.signed_about_zero)
        bought = self._buy(self._hardware) if self._hardware else []
        if self._calibration:
            totals.spent = self._learn(self._calibration, bought)

        def spreads() -> float:
            each = []
            with self._results(self.plan, bought) as results:
                for result in results:
                    each.append(result.totals.spent.spread)
                    self._pace.chunk_done()
            return sum(each)

        self._start_clock()
        plan = replace(plan, estimator=plan.estimator.after_pilot(spreads))
        stitchers = [Stitcher(plan.tiling, signal.shape) for signal in self.source.signals]
        patches, done = plan.patch_count(self.source), 0
        with self._results(plan, bought, extra_layers) as results:
            for result in results:
                if result.to_keep:
                    name = _record_name(result.signal, result.number)
                    self._checkpoint.save(name, result.to_keep.arrays())
                totals.merge(result.totals)
                if layers := stitchers[result.signal].add(result.box, result.layers):
                    band = Band(**layers)
                    totals.add(band, write(result.signal, band))
                done += math.prod(map(len, result.box))
                progress(done / patches)
                self._pace.chunk_done()
        self._pace = Pace()  # for a sweep's next point
        if self.device and totals.spent.shots and not bought:  # hardware times its own jobs
            runs = self._sites.executions(totals.spent.by_site, totals.spent.calibration)
            self.device.seconds = timing.run_seconds(runs, [d.shot_seconds for d in self._devices])
        return totals


@contextlib.contextmanager
def started(source: Source, plan: Plan, confirm: Confirm | None = None) -> Iterator[Run]:
    """A run with the checkpoint that its options ask for."""
    kept: contextlib.AbstractContextManager[Checkpoint] = contextlib.nullcontext(Checkpoint())
    if plan.options.keeps_checkpoint:
        kept = opened(folder_for(source, plan.checkpoint_key(), plan.options))
    with kept as stored:
        yield Run(source, plan, stored, confirm)
