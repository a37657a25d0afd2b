"""Carry out a plan: buy or draw the shots, and turn chunks into bands of output.

`started` opens the checkpoint and the backend, and gives a `Run`. `Run.execute` then hands the
chunks to workers, stitches what they give into rows, and passes those to a writer in order.
"""

import contextlib
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record, opened
from qfres_cli.backends.devices.folders import folder_for
from qfres_cli.backends.protocol import Confirm, Quote
from qfres_cli.core.arrays import Rows
from qfres_cli.core.pace import Pace, doing
from qfres_cli.core.stitching import Stitcher
from qfres_cli.errors import UsageError
from qfres_cli.messages import Option
from qfres_cli.options import Options, isolation
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.buying import Purchase, buy
from qfres_cli.pipeline.checkpoint_key import checkpoint_key
from qfres_cli.pipeline.choosing import offering_ways_out
from qfres_cli.pipeline.chunk import Chunk, Extras, Randomness, Resampled, Worker, record_name
from qfres_cli.pipeline.draft import Draft
from qfres_cli.pipeline.executors import map_in_order
from qfres_cli.pipeline.finishing import finish_plan
from qfres_cli.pipeline.opening import open_backend
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.totals import Band, Spent, Totals
from qfres_cli.shots.counts import total
from qfres_cli.shots.estimator import Estimator, Outcomes
from qfres_cli.shots.mitigation import BitErrors, Mitigator
from qfres_cli.shots.policies import Budget
from qfres_cli.shots.samplers import fresh_seed, sampler_of

if TYPE_CHECKING:
    from qfres_cli.pipeline.calibrating import Calibration

Write = Callable[[int, Band], Rows]
"""Takes a signal's number and its next rows, and returns their samples as they were stored."""

Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""

_NO_EXTRAS = Extras()

_WORTH_FORKING = 8
"""Chunks, which together take longer than it does to start processes for them."""

_MOST_FORKED_OUTPUTS = 2**16
"""In one chunk. With so few, NumPy's calls are short, and threads mostly wait for Python's lock.
With twice as many, threads were measured to be quicker, as a process must send its outputs back."""


def require_yes(options: Options, quote: Quote) -> None:
    """Refuse a device's quote unless --yes was given. This is for where nobody can be asked."""
    if not options.yes:
        raise UsageError(
            "this would submit ",
            quote.text,
            ", and nobody can be asked: add ",
            Option("yes", True),
            " to go ahead",
        )


@contextlib.contextmanager
def started(draft: Draft, confirm: Confirm | None = None) -> Iterator["Run"]:
    """A run with the checkpoint that its options ask for, which stays locked during the block.

    Args:
        draft: What `draft_plan` chose.
        confirm: Approves a device's quote. By default only --yes does.
    """
    if not draft.options.keeps_checkpoint:
        yield start(draft, Checkpoint(), confirm)
        return
    folder = folder_for(draft.source, checkpoint_key(draft), draft.options)
    with opened(folder) as checkpoint:
        yield start(draft, checkpoint, confirm)


def start(draft: Draft, checkpoint: Checkpoint, confirm: Confirm | None = None) -> "Run":
    """Settle the seed, finish the plan, and note both in a checkpoint that is already open."""
    stored = checkpoint.load("run")
    seeded = replace(draft, options=_with_seed(draft.options, stored))

    pace = Pace()
    if confirm is None:
        confirm = partial(require_yes, draft.options)
    backend_for = partial(open_backend, checkpoint=checkpoint, confirm=confirm, pace=pace)
    with offering_ways_out(draft.source, draft.given):
        plan = finish_plan(seeded, checkpoint, stored, backend_for)

    if stored and plan.options.budget and plan.backend.simulators:
        from qfres_cli.pipeline.rationing import within_budget

        plan = within_budget(plan, checkpoint, partial(_rehearsed_shots, plan))

    if checkpoint.active and not stored:
        record = {
            "task": checkpoint_key(draft),
            "seed": plan.options.seed,
            "chunk_patches": plan.chunk_patches,
            **plan.estimator.record(),
        }
        checkpoint.save("run", record)
    return Run(plan, checkpoint, pace)


def _rehearsed_shots(plan: Plan, checkpoint: Checkpoint) -> int:
    """The shots that a plan ends with. Its output is thrown away."""
    totals = Run(plan, checkpoint, Pace()).execute(lambda signal, band: band.estimate)
    return totals.spent.shots


def _with_seed(options: Options, stored: Record) -> Options:
    """The options with the user's seed, or else the checkpoint's, or else a new one."""
    seeds = (options.seed, stored.get("seed"), fresh_seed(options.sampler))
    seed = next(seed for seed in seeds if seed is not None)
    return replace(options, seed=seed, sampler=options.sampler or sampler_of(seed))


def _readout_mitigators(plan: Plan) -> list[Mitigator]:
    """For each site, the correction of its readout errors, if that is wanted and they are known."""
    if not plan.backend.devices:
        return [Mitigator(plan.program)]

    mitigators: list[Mitigator] = []
    for device in plan.backend.devices:
        for copy in range(device.copies):
            readout = device.readout_of(copy)
            if plan.options.mitigate and readout is not None:
                mitigators.append(BitErrors(plan.program, readout))
            else:
                mitigators.append(Mitigator(plan.program, every_outcome=True))
    return mitigators


def _suits_processes(plan: Plan) -> bool:
    """Whether forked workers would be safe for a plan's chunks, and quicker than threads."""
    is_long = plan.patch_count >= _WORTH_FORKING * plan.chunk_patches
    chunk_outputs = plan.chunk_patches * plan.program.outputs
    if not is_long or chunk_outputs > _MOST_FORKED_OUTPUTS:
        return False
    if plan.method.kernel:  # its calls are long however few its outputs are
        return False

    # A fork loses the threads that Qiskit or the user's code have started, so a worker must call
    # neither. A noise model is compiled beforehand, and its workers use only NumPy.
    uses_only_numpy = plan.options.backend.kind in ("numpy", "fake", "noise")
    return uses_only_numpy and not isolation.has_run_users_code()


class Run:
    """Carries out one plan."""

    def __init__(self, plan: Plan, checkpoint: Checkpoint, pace: Pace) -> None:
        """Prepare to run. `pace` tells the user if that turns out to take long."""
        self.plan = plan
        self.mitigators: Sequence[Mitigator] = _readout_mitigators(plan)
        """One for each site. With --calibrate, `execute` replaces them by learned ones."""

        self._exact_mitigators = self.mitigators
        self._checkpoint = checkpoint
        self._pace = pace
        self._randomness = Randomness(str(plan.options.sampler), plan.options.seed or 0)
        self._n_workers = capacity.workers(plan.options, plan.program)
        self._purchase: Purchase | None = None

    def execute(
        self,
        write: Write,
        progress: Progress = lambda done: None,
        *,
        extras: Extras = _NO_EXTRAS,
        may_fork: bool = False,
    ) -> Totals:
        """Resample the whole source.

        Args:
            write: Gets the output, band by band and in order.
            progress: Told after each chunk.
            extras: What is wanted besides the estimate and the reference.
            may_fork: Whether a long run may use forked processes. Only the command allows that, as
                another program's threads would not survive it.

        Returns:
            The shots and the errors of the run.
        """
        plan = self.plan
        totals = Totals(measures_loudness=plan.source.signed_about_zero)
        if plan.backend.hardware:
            self._purchase = buy(plan, plan.backend.hardware)
        if plan.calibration:
            with doing("calibrating"):
                totals.spent = self._calibrate(plan.calibration)

        self._start_clock()
        estimator = plan.estimator.after_pilot(partial(self._pilot, may_fork))

        stitchers = [Stitcher(plan.tiling, signal.shape) for signal in plan.source.signals]
        n_patches = plan.patch_count
        n_done = 0
        with self._resampled(estimator, extras, may_fork) as results:
            for result in results:
                if result.to_keep:
                    name = record_name(result.signal, result.number)
                    self._checkpoint.save(name, result.to_keep.arrays())
                totals.merge(result.totals)

                finished_rows = stitchers[result.signal].add(result.box, result.band.layers())
                if finished_rows:
                    band = Band(**finished_rows)
                    totals.add(band, stored=write(result.signal, band))

                n_done += math.prod(map(len, result.box))
                progress(n_done / n_patches)
                self._pace.chunk_done()

        self._note_device_time(totals.spent)
        return totals

    def _calibrate(self, calibration: "Calibration") -> Spent:
        """Fit each site's correction to the calibration states."""
        if self._purchase:
            outcomes = Outcomes(counts=self._purchase.calibration)
        else:
            simulators = self.plan.backend.simulators
            outcomes = calibration.simulate(simulators, self._randomness, self._checkpoint)

        bases = _readout_mitigators(self.plan)
        if outcomes.probabilities is not None:
            self._exact_mitigators = calibration.fit(bases, outcomes.probabilities, counted=False)
            self.mitigators = self._exact_mitigators
        if outcomes.counts is None:
            return Spent()

        self.mitigators = calibration.fit(bases, outcomes.counts, counted=True)
        shots = total(outcomes.counts)
        runs = self.plan.estimator.runs(outcomes.counts.sum(axis=0))
        return Spent(shots=shots, reused=outcomes.reused, calibration=shots, runs=runs)

    def _start_clock(self) -> None:
        plan = self.plan
        n_chunks = plan.tiling.chunk_count(plan.source.signals, plan.chunk_patches)
        policy = plan.estimator.policy
        if isinstance(policy, Budget) and policy.pilot:
            n_chunks *= 2  # the pilot goes over all of them first
        self._pace.start(n_chunks, self._n_workers)

    def _pilot(self, may_fork: bool) -> float:
        """Run a budget's pilot on all chunks, and sum the spreads that it finds."""
        spreads = []
        with self._resampled(self.plan.estimator, _NO_EXTRAS, may_fork) as results:
            for result in results:
                spreads.append(result.totals.spent.spread)
                self._pace.chunk_done()
        return sum(spreads)

    def _chunks(self) -> Iterator[Chunk]:
        """Each chunk with what was bought for it, or else with what the checkpoint holds."""
        bought = iter(self._purchase.chunks) if self._purchase else None
        for signal_number, signal in enumerate(self.plan.source.signals):
            regions = self.plan.tiling.regions(signal, self.plan.chunk_patches)
            for number, (box, region) in enumerate(regions):
                if bought is not None:
                    stored = next(bought)
                else:
                    stored = Outcomes(**self._checkpoint.load(record_name(signal_number, number)))
                yield Chunk(signal_number, number, box, region, signal.shape, stored)

    def _resampled(
        self, estimator: Estimator, extras: Extras, may_fork: bool
    ) -> contextlib.closing[Generator[Resampled, None, None]]:
        """Every chunk's result, in order. Leaving the block stops the workers."""
        plan = self.plan
        work: Callable[[Chunk], Resampled] = Worker(
            encoder=plan.encoder,
            estimator=estimator,
            randomness=self._randomness,
            sites=plan.backend.sites,
            simulators=plan.backend.simulators,
            mitigators=self.mitigators,
            exact_mitigators=self._exact_mitigators,
            keeps_outcomes=self._checkpoint.active and not self._purchase,  # hardware keeps jobs
            extras=extras,
        )
        scheduler = plan.options.scheduler
        if not scheduler:  # a cluster's workers have no way to the user
            work = self._pace.listening(work)

        forks = may_fork and _suits_processes(plan)
        results = map_in_order(work, self._chunks(), self._n_workers, scheduler, forks=forks)
        return contextlib.closing(results)

    def _note_device_time(self, spent: Spent) -> None:
        """Note how long a modelled device would have taken. Hardware times its own jobs."""
        backend = self.plan.backend
        if backend.device is None or backend.hardware or not spent.shots:
            return
        executions = backend.sites.executions(spent.by_site, spent.calibration)
        shot_seconds = [device.shot_seconds for device in backend.devices]
        backend.device.seconds = timing.run_seconds(executions, shot_seconds)
