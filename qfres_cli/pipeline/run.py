"""Carry out a plan: open the backend and the checkpoint, and turn chunks into bands of output."""

import contextlib
import math
from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record, opened
from qfres_cli.backends.devices.folders import folder_for
from qfres_cli.backends.protocol import Confirm, Device, Quote
from qfres_cli.core.limits import cores
from qfres_cli.core.signals import Array, Source
from qfres_cli.core.stitching import Stitcher
from qfres_cli.errors import UsageError
from qfres_cli.options import Options
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.chunk import Chunk, Outcomes, Resampled, Worker
from qfres_cli.pipeline.counting import Counting, Simulating, Submitting
from qfres_cli.pipeline.executors import map_in_order
from qfres_cli.pipeline.plan import Plan, stations_for, wanted_copies
from qfres_cli.pipeline.totals import Band, Spent, Totals
from qfres_cli.shots.counts import total
from qfres_cli.shots.mitigation import BitErrors, Mitigator
from qfres_cli.shots.samplers import fresh_seed, sampler_of

if TYPE_CHECKING:
    from qfres_cli.pipeline.calibrating import Calibration

Write = Callable[[int, Band], Array]
"""Takes a signal's number and its next rows, and returns their samples as they were stored."""
Progress = Callable[[float], None]
"""Told the share of the work that is done."""


def require_yes(options: Options, quote: Quote) -> None:
    """Refuse a device's quote unless --yes was given. This is for where nobody can be asked."""
    if not options.yes:
        raise UsageError(
            f"this would submit {quote}, and nobody can be asked: add --yes to go ahead"
        )


class Run:
    """A plan with its backend. `execute` may be called again after `spend`."""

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
        self._counting = self._open(checkpoint, confirm or partial(require_yes, plan.options))
        patches = self.plan.readout.chunk_patches(self._counting.chunk_patches)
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
        """One for each station. With --calibrate, `execute` replaces them by learned ones."""
        self._exact_mitigators: list[Mitigator] = []
        self._checkpoint = checkpoint
        self.spend(self.plan)

    def spend(self, plan: Plan) -> None:
        """Take the seed and shots of an otherwise equal plan, and give calibration its share."""
        self.plan = plan
        self._calibration = self._plan_calibration() if plan.options.calibrate else None

    @property
    def device(self) -> Device | None:
        """The machine, real or modelled, if there is one."""
        return self._counting.device

    def _open(self, checkpoint: Checkpoint, confirm: Confirm) -> Counting:
        plan, options = self.plan, self.plan.options
        copies, stations = wanted_copies(self.source, plan), stations_for(self.source, plan)
        programs = stations.programs(plan.program)
        if options.backend.runs_every_shot:
            hardware = backends.open_hardware(options, programs, checkpoint, confirm, copies)
            return Submitting(hardware, stations, plan)
        alone = self._workers == 1 or plan.patch_count(self.source) == 1
        threads = (options.jobs or cores()) if alone and not options.scheduler else 1
        if options.backend.is_device and not checkpoint.load("run"):  # or it may all be stored
            columns = plan.patch_count(self.source) * (len(programs) if options.amplify else 1)
            if options.calibrate:
                from qfres_cli.pipeline.calibrating import patches_to_learn_from

                columns += len(programs) * patches_to_learn_from(self.source, plan).shape[1]
            backends.warn_if_slow(programs, columns, self._workers)
        simulators, devices = backends.open_simulators(options, programs, threads, copies)
        return Simulating(simulators, devices, stations, checkpoint)

    def _bit_mitigators(self) -> list[Mitigator]:
        """For each station, the correction of misread bits, if that is wanted and known."""
        devices, program = self._counting.devices, self.plan.program
        if not devices:
            return [Mitigator(program)]
        plain, mitigate = Mitigator(program, every_outcome=True), self.plan.options.mitigate
        readouts = (device.readout_of(copy) for device in devices for copy in range(device.copies))
        return [BitErrors(program, r) if mitigate and r is not None else plain for r in readouts]

    def _plan_calibration(self) -> "Calibration | None":
        """The known patches are stored, as another NumPy or qfres might make up others."""
        from qfres_cli.pipeline.calibrating import patches_to_learn_from, with_calibration

        assert self.device is not None
        known = self._checkpoint.load("known-patches").get("patches")
        if known is None:
            known = patches_to_learn_from(self.source, self.plan)
            self._checkpoint.save("known-patches", {"patches": known})
        self.plan, calibration = with_calibration(
            self.source, self.plan, known, self._counting.stations, self.device
        )
        return calibration

    def _learn(self, calibration: "Calibration") -> Spent:
        """Measure the known states, and fit each station's correction."""
        from qfres_cli.shots.calibration import Learned

        found = self._counting.calibrate(self.source, self.plan, self._chunk_patches, calibration)
        bases = self._bit_mitigators()

        def fitted(outcomes: Array, counted: bool) -> list[Mitigator]:
            parts = zip(bases, calibration.ideal, np.hsplit(outcomes, len(bases)), strict=True)
            return [Learned(*part, counted=counted) for part in parts]

        if found.probabilities is not None:
            self.mitigators = self._exact_mitigators = fitted(found.probabilities, False)
        if found.counts is None:
            return Spent()
        self.mitigators, shots = fitted(found.counts, True), total(found.counts)
        runs = self.plan.readout.runs(found.counts.sum(axis=0))
        return Spent(shots, found.reused, calibration=shots, runs=runs)

    def _chunks(self, stored: Iterator[Outcomes]) -> Iterator[Chunk]:
        for index, signal in enumerate(self.source.signals):
            regions = self.plan.tiling.regions(signal, self._chunk_patches)
            for number, (box, region) in enumerate(regions):
                yield Chunk(index, number, box, region, next(stored), signal.shape)

    def _results(
        self, plan: Plan, extra_layers: Collection[str] = ()
    ) -> contextlib.closing[Generator[Resampled, None, None]]:
        counting = self._counting
        chunks = self._chunks(counting.stored(self.source, plan, self._chunk_patches))
        work = Worker(
            plan,
            counting.stations,
            self.mitigators,
            counting.measure,
            counting.keeping,
            self._exact_mitigators,
            extra_layers,
        )
        return contextlib.closing(map_in_order(work, chunks, self._workers, plan.options.scheduler))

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
        plan, totals = self.plan, Totals(sound=self.source.signed_about_zero)
        if self._calibration:
            totals.spent = self._learn(self._calibration)

        def spreads() -> float:
            with self._results(self.plan) as results:
                return sum(result.spent.spread for result in results)

        plan = replace(plan, readout=plan.readout.after_pilot(spreads))
        stitchers = [Stitcher(plan.tiling, signal.shape) for signal in self.source.signals]
        patches, done = plan.patch_count(self.source), 0
        with self._results(plan, extra_layers) as results:
            for result in results:
                self._counting.keep(result)
                totals.spent += result.spent
                totals.merge_sources(result.sources)
                if layers := stitchers[result.signal].add(result.box, result.layers):
                    band = Band(**layers)
                    totals.add(band, write(result.signal, band))
                done += math.prod(map(len, result.box))
                progress(done / patches)
        self._counting.finish(totals.spent)
        return totals


@contextlib.contextmanager
def started(source: Source, plan: Plan, confirm: Confirm | None = None) -> Iterator[Run]:
    """A run with the checkpoint that its options ask for."""
    kept: contextlib.AbstractContextManager[Checkpoint] = contextlib.nullcontext(Checkpoint())
    if plan.options.keeps_checkpoint:
        kept = opened(folder_for(source, plan.checkpoint_key(), plan.options))
    with kept as stored:
        yield Run(source, plan, stored, confirm)
