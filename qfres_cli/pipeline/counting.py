"""Where a run's counts come from: draws from a simulator's probabilities, or a device's jobs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.protocol import Demand, Device, Simulator, overall
from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.signals import Array, Source
from qfres_cli.encodings.base import Encoded
from qfres_cli.pipeline.chunk import Chunk, Measure, Outcomes, Resampled
from qfres_cli.pipeline.plan import Plan, encoded_chunks
from qfres_cli.pipeline.totals import Spent
from qfres_cli.shots import policies, samplers
from qfres_cli.shots.counts import total
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.readout import Circuits, Measured, Shots
from qfres_cli.shots.stations import Stations, by_group

if TYPE_CHECKING:
    from qfres_cli.backends.devices.hardware import Hardware
    from qfres_cli.pipeline.calibrating import Calibration


class Counting(Protocol):
    """One way to get counts. In each method, `patches` is the most that a chunk holds."""

    chunk_patches: int
    """How many patches make a chunk, unless a checkpoint says otherwise."""
    measure: Measure
    """The part that runs in a worker."""
    keeping: bool
    """Whether `keep` wants the workers' outcomes."""
    stations: Stations
    devices: Sequence[Device]
    """Where each distinct circuit runs. An ideal simulator has none."""
    device: Device | None
    """All of them as one, with the run's time and warnings."""

    def calibrate(
        self, source: Source, plan: Plan, patches: int, calibration: "Calibration"
    ) -> Outcomes:
        """Measure the known states, before `stored`. The columns go by station, then by state."""

    def stored(self, source: Source, plan: Plan, patches: int) -> Iterator[Outcomes]:
        """What each chunk has before a worker gets it, in order."""

    def keep(self, result: Resampled) -> None:
        """Store what a worker found."""

    def finish(self, spent: Spent) -> None:
        """Settle the device's time, given the shots of the whole run."""


class Simulating:
    """Each worker simulates its chunk and draws the shots. Each station has its own simulator."""

    def __init__(
        self,
        simulators: Sequence[Simulator],
        devices: Sequence[Device],
        stations: Stations,
        checkpoint: Checkpoint,
    ) -> None:
        self._simulators, self._checkpoint, self.keeping = simulators, checkpoint, checkpoint.active
        self.devices, self.device = devices, overall(devices) if devices else None
        self.stations = replace(stations, copies=len(simulators) // stations.circuits)
        self.chunk_patches = simulators[0].chunk_patches * self.stations.copies
        self.measure: Measure = partial(_simulate, simulators, self.stations)

    def calibrate(
        self, source: Source, plan: Plan, patches: int, calibration: "Calibration"
    ) -> Outcomes:
        """Simulate and draw what the checkpoint lacks."""
        stored = Outcomes(**self._checkpoint.load("known-outcomes"))
        probabilities, counts, reused = stored.probabilities, None, 0
        if probabilities is None:
            states = calibration.states
            probabilities = np.hstack([each.probabilities(states) for each in self._simulators])
        if calibration.each:
            reused = 0 if stored.counts is None else total(stored.counts)
            wanted = np.full(probabilities.shape[1], calibration.each)
            counts = policies.fill(stored.counts, wanted, _draws(plan, (reused,), probabilities))
        found = Outcomes(probabilities, counts=counts, reused=reused)
        if stored.probabilities is None or (counts is not None and total(counts) > reused):
            self._checkpoint.save("known-outcomes", _arrays(found))
        return found

    def stored(self, source: Source, plan: Plan, patches: int) -> Iterator[Outcomes]:
        """What the checkpoint holds."""
        for index, signal in enumerate(source.signals):
            for number, _ in enumerate(plan.tiling.boxes(signal.shape, patches)):
                yield Outcomes(**self._checkpoint.load(_record_name(index, number)))

    def keep(self, result: Resampled) -> None:
        """Save the arrays."""
        if result.to_keep:
            name = _record_name(result.signal, result.number)
            self._checkpoint.save(name, _arrays(result.to_keep))

    def finish(self, spent: Spent) -> None:
        """What a modelled device would have taken."""
        if self.device and spent.shots:
            each = [device.shot_seconds for device in self.devices]
            executions = self.stations.executions(spent.by_station, spent.calibration)
            self.device.seconds = timing.run_seconds(executions, each)


def _arrays(outcomes: Outcomes) -> dict[str, Array]:
    return {name: v for name, v in vars(outcomes).items() if isinstance(v, np.ndarray)}


def _record_name(signal: int, number: int) -> str:
    return f"chunk-{signal:04}-{number:08}"


def _draws(plan: Plan, stream: tuple[int, ...], probabilities: Array) -> policies.Draw:
    return samplers.draws(str(plan.options.sampler), plan.options.seed or 0, stream, probabilities)


def _simulate(
    simulators: Sequence[Simulator],
    stations: Stations,
    plan: Plan,
    mitigator: Mitigator,
    chunk: Chunk,
    encoded: Encoded,
    circuits: Circuits,
) -> Outcomes:
    def simulated(which: Array | slice) -> Array:
        states, variants = circuits.states[:, which], circuits.variants
        if len(simulators) == 1:
            return simulators[0].probabilities(
                states, None if variants is None else variants[:, which]
            )
        return by_group(
            stations.of(circuits)[which],
            lambda station, own: simulators[station].probabilities(states[:, own]),
        )

    stored, probabilities = chunk.stored, chunk.stored.probabilities
    if circuits.needed is not None:
        if probabilities is None:
            probabilities = np.zeros((2**plan.program.measured_qubits, len(circuits.needed)))
        if (missing := circuits.needed & ~probabilities.any(axis=0)).any():
            probabilities[:, missing] = simulated(missing)
    elif probabilities is None:
        probabilities = simulated(slice(None))
    if plan.readout.policy is None:
        return replace(stored, probabilities=probabilities)
    reused = 0 if stored.counts is None else total(stored.counts)
    # Each chunk has a random stream of its own, and so have the shots added to a checkpoint.
    stream = (chunk.signal, chunk.number, reused)
    shots = Shots(probabilities, lambda given, part: _draws(plan, (*stream, *part), given))
    found = plan.readout.measure(mitigator, encoded, Measured(stored.counts, stored.spread), shots)
    return Outcomes(probabilities, stored.ideal, found.counts, found.spread, reused)


class Submitting:
    """All jobs go out together before any worker starts, so that one answer approves them all."""

    keeping = False  # the hardware keeps its own jobs

    def __init__(self, hardware: "Hardware", stations: Stations, plan: Plan) -> None:
        self._hardware, self.chunk_patches = hardware, chunk_patches(plan.program)
        self.devices: Sequence[Device] = hardware.devices
        self.device: Device | None = hardware.device
        self.stations = replace(stations, copies=hardware.device.copies)
        self.measure: Measure = lambda plan, mitigator, chunk, encoded, circuits: chunk.stored
        self._chunks: list[Outcomes] | None = None

    def calibrate(
        self, source: Source, plan: Plan, patches: int, calibration: "Calibration"
    ) -> Outcomes:
        """The patches' jobs go out with those of the known states, and are held for `stored`."""
        *self._chunks, known = self._buy(source, plan, patches, calibration)
        return known

    def stored(self, source: Source, plan: Plan, patches: int) -> Iterator[Outcomes]:
        """Each chunk's counts."""
        return iter(self._chunks or self._buy(source, plan, patches))

    def _buy(
        self, source: Source, plan: Plan, patches: int, calibration: "Calibration | None" = None
    ) -> list[Outcomes]:
        """The chunks' counts, then any known states'.

        The hardware tells only its reused shots in all, so the first chunk gets that number.
        """
        wanted, ends = demand(source, plan, patches, self.stations, calibration)
        counts, reused = self._hardware.measure(wanted)
        split = enumerate(np.hsplit(counts, ends[:-1]))
        return [Outcomes(counts=part, reused=0 if number else reused) for number, part in split]

    def keep(self, result: Resampled) -> None:
        """There is nothing more to store."""

    def finish(self, spent: Spent) -> None:
        """The hardware has timed its own jobs."""


def demand(
    source: Source, plan: Plan, patches: int, stations: Stations, calibration: "Calibration | None"
) -> tuple[Demand, Array]:
    """All that a run asks of hardware, and the column at which each chunk ends."""
    parts, known = [], 0
    for _, encoded in encoded_chunks(source, plan, patches):
        circuits = plan.readout.circuits(encoded)
        parts.append((circuits.states, plan.readout.first_shots(encoded), stations.of(circuits)))
    if calibration:
        station_of = np.arange(stations.count).repeat(calibration.states.shape[1])
        known = len(station_of)
        states = np.tile(calibration.states, stations.count)
        parts.append((states, np.full(known, calibration.each), station_of))
    states, wanted, station_of = map(np.hstack, zip(*parts, strict=True))
    circuit_of, copy_of = np.divmod(station_of, stations.copies)
    exact = bool(plan.options.amplify)  # a rung that is rounded away leaves a wrong answer
    return Demand(states, wanted, circuit_of, copy_of, known, exact), np.cumsum(
        [len(p[1]) for p in parts]
    )
