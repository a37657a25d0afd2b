"""Carry out a plan: open the backend and the checkpoint, and turn chunks into bands of output."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.backends.devices.opening import open_checkpoint, open_hardware
from qfres_cli.backends.protocol import Backend, Confirm, Device, Quote
from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.signals import Array, Source
from qfres_cli.core.tiling import Bands
from qfres_cli.errors import QfresError, UsageError
from qfres_cli.options import fresh_seed
from qfres_cli.pipeline.chunk import Chunk, resample_chunk
from qfres_cli.pipeline.executors import map_in_order
from qfres_cli.pipeline.plan import Plan, encoded_chunks, workers
from qfres_cli.pipeline.totals import Band, Totals

Write = Callable[[int, Band], Array]
"""Takes a frame's number and its next rows, and returns their samples as they were stored."""
Progress = Callable[[float], None]


def refuse(quote: Quote) -> None:
    """The answer when nobody can be asked."""
    raise UsageError(
        f"this would submit {quote}, and there is no terminal to ask on: add --yes (yes=True in "
        "Python) to spend that time"
    )


def _task(plan: Plan) -> Record:
    """The options that decide what a shot measures. How many shots there are is not among them."""
    options = plan.options
    task = {name: getattr(options, name) for name in ("method", "offset", "encoding")}
    task["axes"] = [[a.side, a.shift, a.margin, a.blend] for a in plan.tiling.axes]
    task["backend"] = options.backend_name
    task["precision"] = np.dtype(plan.tiling.dtype).name
    task["seed"] = None if backends.is_hardware(options.backend) else options.seed
    return task


class Run:
    """A plan with its backend. `execute` may be called again after the policy is replaced."""

    def __init__(self, source: Source, plan: Plan, kept: Checkpoint, confirm: Confirm) -> None:
        self.source, self.kept = source, kept
        manifest = kept.load("run")
        seeds = (plan.options.seed, manifest.get("seed"), fresh_seed())
        seed = next(seed for seed in seeds if seed is not None)
        self.plan = replace(plan, options=replace(plan.options, seed=seed))
        options, self._workers = plan.options, workers(plan.options, plan.tiling)
        self._backend: Backend | None = None
        self.device: Device | None
        if backends.is_hardware(options.backend):
            self._hardware = open_hardware(options.backend, plan.program, kept, seed, confirm)
            self.device, size = self._hardware.device, chunk_patches(plan.program)
        else:
            alone = self._workers == 1 or plan.patch_count(source) == 1
            threads = options.jobs if alone and not options.scheduler else 1
            self._backend = backends.open_simulator(options.backend, plan.program, threads)
            self.device, size = self._backend.device, self._backend.chunk_patches
        self._chunk_patches = manifest.get("chunk_patches", size)
        if not manifest:
            kept.save("run", {"task": _task(plan), "seed": seed, "chunk_patches": size})
        if options.mitigate and self.device and self.device.readout is not None:
            if np.linalg.det(self.device.readout).min() < 0.05:
                raise QfresError(
                    "the calibration says that a measured qubit reads at random, which cannot be "
                    "corrected: choose another backend, or add --no-mitigate"
                )
            correction = np.linalg.inv(self.device.readout)
            self.plan = replace(self.plan, codec=replace(plan.codec, correction=correction))

    def _measure_on_hardware(self) -> tuple[Iterator[Record], int]:
        """Each chunk's counts. All jobs go out together, so that one answer approves them all."""
        plan = self.plan
        assert plan.policy is not None
        chunks = [encoded for _, encoded in encoded_chunks(self.source, plan, self._chunk_patches)]
        wanted = np.concatenate([plan.policy.first(plan.codec, encoded) for encoded in chunks])
        counts, reused = self._hardware.measure(np.hstack([e.states for e in chunks]), wanted)
        ends = np.cumsum([len(encoded.gain) for encoded in chunks])
        return ({"counts": part} for part in np.hsplit(counts, ends[:-1])), reused

    def _chunks(self, measured: Iterator[Record] | None) -> Iterator[Chunk]:
        for part, signal in enumerate(self.source.signals):
            regions = self.plan.tiling.regions(signal, self._chunk_patches)
            for number, (box, region) in enumerate(regions):
                record = None
                if measured:
                    record = next(measured)
                elif self.kept.active:
                    record = self.kept.load(_chunk_name(part, number))
                yield Chunk(part, number, box, region, record)

    def execute(self, write: Write, progress: Progress = lambda done: None) -> Totals:
        """Resample the whole source, handing its output to `write` in order."""
        plan, totals = self.plan, Totals()
        measured, reused = (None, None) if self._backend else self._measure_on_hardware()
        bands = [Bands(plan.tiling, signal.shape) for signal in self.source.signals]
        patches, done = plan.patch_count(self.source), 0
        work = partial(resample_chunk, plan, self._backend)
        results = map_in_order(work, self._chunks(measured), self._workers, plan.options.scheduler)
        with contextlib.closing(results):
            for result in results:
                if result.record:
                    self.kept.save(_chunk_name(result.part, result.number), result.record)
                totals.spent += result.spent
                if band := bands[result.part].add(result.box, result.regions):
                    totals.add(band, write(result.part, band))
                done += math.prod(map(len, result.box))
                progress(done / patches)
        if reused is not None:
            totals.spent = replace(totals.spent, reused=reused)
        return totals


def _chunk_name(part: int, number: int) -> str:
    return f"chunk-{part:04}-{number:08}"


@contextlib.contextmanager
def started(source: Source, plan: Plan, confirm: Confirm = refuse) -> Iterator[Run]:
    """A run with the checkpoint that its options ask for. IBM's devices always get one."""
    with open_checkpoint(source, _task(plan), plan.options) as kept:
        yield Run(source, plan, kept, confirm)
