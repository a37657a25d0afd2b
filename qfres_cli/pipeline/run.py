"""Carry out a plan: open the backend and the checkpoint, and turn chunks into bands of output."""

import contextlib
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.devices.opening import open_checkpoint, open_hardware
from qfres_cli.backends.protocol import Confirm, Device, Quote
from qfres_cli.core.limits import cores
from qfres_cli.core.signals import Array, Source
from qfres_cli.core.stitching import Stitcher
from qfres_cli.errors import UsageError
from qfres_cli.options import Options, fresh_seed
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.chunk import Chunk, Outcomes, Resampled, Worker
from qfres_cli.pipeline.counting import Counting, Simulating, Submitting
from qfres_cli.pipeline.executors import map_in_order
from qfres_cli.pipeline.plan import Plan, wanted_copies
from qfres_cli.pipeline.totals import Band, Spent, Totals
from qfres_cli.shots.counts import total
from qfres_cli.shots.mitigation import Mitigator, Readout
from qfres_cli.shots.policies import Piloted

if TYPE_CHECKING:
    from qfres_cli.pipeline.calibrating import Calibration

Write = Callable[[int, Band], Array]
"""Takes a signal's number and its next rows, and returns their samples as they were stored."""
Progress = Callable[[float], None]
"""Told the share of the work that is done."""


def unasked(options: Options, quote: Quote) -> None:
    """The answer to a device's quote where nobody can be asked: that of --yes."""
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
        seeds = (plan.options.seed, stored.get("seed"), fresh_seed())
        seed = next(seed for seed in seeds if seed is not None)
        self.source, self.plan = source, replace(plan, options=replace(plan.options, seed=seed))
        self._workers = capacity.workers(plan.options, plan.program)
        self._counting = self._open(checkpoint, seed, confirm or partial(unasked, plan.options))
        self._chunk_patches = stored.get("chunk_patches", self._counting.chunk_patches)
        if checkpoint.active and not stored:
            record = {"seed": seed, "chunk_patches": self._chunk_patches}
            checkpoint.save("run", {"task": plan.checkpoint_key(), **record})
        self.mitigators = self._readout_mitigators()
        """One for each copy. With --calibrate, `execute` replaces them by learned ones."""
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

    def _open(self, checkpoint: Checkpoint, seed: int, confirm: Confirm) -> Counting:
        plan, options = self.plan, self.plan.options
        copies = wanted_copies(self.source, plan)
        if backends.is_hardware(options.backend):
            hardware = open_hardware(
                options.backend, plan.program, checkpoint, seed, confirm, copies
            )
            return Submitting(hardware, plan)
        alone = self._workers == 1 or plan.patch_count(self.source) == 1
        threads = (options.jobs or cores()) if alone and not options.scheduler else 1
        simulators = backends.open_simulator(options.backend, plan.program, threads, copies)
        return Simulating(simulators, checkpoint)

    def _readout_mitigators(self) -> list[Mitigator]:
        device, program = self.device, self.plan.program
        if device is None:
            return [Mitigator(program)]
        plain, mitigate = Mitigator(program, every_outcome=True), self.plan.options.mitigate
        readouts = map(device.readout_of, range(device.copies))
        return [Readout(program, r) if mitigate and r is not None else plain for r in readouts]

    def _plan_calibration(self) -> "Calibration | None":
        """The known patches are stored, as another NumPy or qfres might make up others."""
        from qfres_cli.pipeline.calibrating import patches_to_learn_from, with_calibration

        assert self.device is not None
        known = self._checkpoint.load("known-patches").get("patches")
        if known is None:
            known = patches_to_learn_from(self.source, self.plan)
            self._checkpoint.save("known-patches", {"patches": known})
        self.plan, calibration = with_calibration(
            self.source, self.plan, known, self.device.copies, self.device
        )
        return calibration

    def _learn(self, calibration: "Calibration") -> Spent:
        """Measure the known states, and fit each copy's correction."""
        from qfres_cli.shots.calibration import Learned

        found = self._counting.calibrate(self.source, self.plan, self._chunk_patches, calibration)
        bases = self._readout_mitigators()

        def fitted(outcomes: Array, counted: bool) -> list[Mitigator]:
            parts = zip(bases, np.hsplit(outcomes, len(bases)), strict=True)
            return [Learned(base, calibration.ideal, own, counted=counted) for base, own in parts]

        if found.probabilities is not None:
            self.mitigators = self._exact_mitigators = fitted(found.probabilities, False)
        if found.counts is None:
            return Spent()
        self.mitigators, shots = fitted(found.counts, True), total(found.counts)
        return Spent(shots, found.reused, calibration=shots)

    def _chunks(self, known: Iterator[Outcomes]) -> Iterator[Chunk]:
        for index, signal in enumerate(self.source.signals):
            regions = self.plan.tiling.regions(signal, self._chunk_patches)
            for number, (box, region) in enumerate(regions):
                yield Chunk(index, number, box, region, next(known), signal.shape)

    def _results(
        self, plan: Plan, every_layer: bool = False
    ) -> contextlib.closing[Generator[Resampled, None, None]]:
        counting = self._counting
        chunks = self._chunks(counting.known(self.source, plan, self._chunk_patches))
        work = Worker(
            plan,
            self.mitigators,
            counting.measure,
            counting.keeping,
            self._exact_mitigators,
            every_layer,
        )
        return contextlib.closing(map_in_order(work, chunks, self._workers, plan.options.scheduler))

    def execute(
        self, write: Write, progress: Progress = lambda done: None, *, every_layer: bool = False
    ) -> Totals:
        """Resample the whole source, handing its output to `write` in order.

        Only with `every_layer` is a band sure to have its `without_shots`.
        """
        plan, totals = self.plan, Totals(sound=self.source.signed_about_zero)
        if self._calibration:
            totals.spent = self._learn(self._calibration)
        if isinstance(plan.policy, Piloted):
            # The second pass draws the very same pilot again, so no counts are held in between.
            with self._results(plan) as results:
                spread = sum(result.spent.spread for result in results)
            plan = replace(plan, policy=plan.policy.knowing(spread))
        stitchers = [Stitcher(plan.tiling, signal.shape) for signal in self.source.signals]
        patches, done = plan.patch_count(self.source), 0
        with self._results(plan, every_layer) as results:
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
    with open_checkpoint(source, plan.checkpoint_key(), plan.options) as checkpoint:
        yield Run(source, plan, checkpoint, confirm)
