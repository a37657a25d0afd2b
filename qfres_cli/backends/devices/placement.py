"""Choose qubits for several copies of a patch's circuit, which then run side by side.

A routed circuit fits wherever the chip has the same pattern of couplers. Each such place gets a
cost, -ln of the chance that no gate and no readout fails there, and cheap places are taken first.
A spare qubit is left between copies, which on real chips lowers crosstalk.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import rustworkx
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qfres_cli.backends.devices import compiling
from qfres_cli.backends.protocol import Copies, Device
from qfres_cli.circuits.preparation import experiment
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import MAX_NOISY_QUBITS
from qfres_cli.errors import InputError
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options

_PLACES_AT_ONCE = 5_000
"""For one routing. A heavy-hex chip has fewer. Denser ones are searched again in the gaps."""
_SEARCH_STEPS = 1_000_000
"""Ends the search for a large pattern that fits nowhere, after about a second."""
_WORST_COST = 2.5
"""`auto` takes no place that costs over this many times the best: it would add more noise than
speed. A user who gives a number gets any place whose gates all work."""
_CROWDING = (0, 0.1, 0.3, 1, 10)
"""Packings to try. Each qubit that a place blocks adds this share of the best place's cost."""


@frozen
class _Place:
    """Where a routed circuit can go."""

    circuit: QuantumCircuit
    """On qubits that are numbered from 0."""
    qubits: tuple[int, ...]
    """The chip's qubit for each of them."""
    cost: float


class _Chip:
    """A device's couplers, in either direction, and the cost of each instruction."""

    def __init__(self, target: Target, qubits: int) -> None:
        self.target, self.graph = target, rustworkx.PyGraph(multigraph=False)
        self.graph.add_nodes_from(range(qubits))
        pairs = target.build_coupling_map() or itertools.combinations(range(qubits), 2)
        self.graph.add_edges_from_no_data(list(pairs))
        # Where every qubit is coupled to every other, no spare one could keep two copies apart.
        self.sparse = self.graph.num_edges() < math.comb(qubits, 2)
        self._near = [{q, *(self.graph.neighbors(q) if self.sparse else ())} for q in range(qubits)]
        self._costs: dict[tuple[str, tuple[int, ...]], float] = {}

    def blocked_by(self, place: _Place) -> set[int]:
        """The qubits that no other copy may use."""
        return set().union(*(self._near[qubit] for qubit in place.qubits))

    def cost(self, name: str, qubits: tuple[int, ...]) -> float:
        """-ln(1 - error), which is infinite if the instruction is missing or broken there."""
        if (name, qubits) not in self._costs:
            ways = [q for q in (qubits, qubits[::-1]) if self.target.instruction_supported(name, q)]
            error = getattr(self.target[name].get(ways[0]), "error", None) or 0 if ways else 1
            self._costs[name, qubits] = -math.log1p(-error) if error < 1 else math.inf
        return self._costs[name, qubits]

    def places(self, circuit: QuantumCircuit, free: set[int]) -> Iterator[_Place]:
        """Places among the free qubits for a circuit whose qubits are numbered from 0."""
        uses = compiling.instruction_counts(circuit)
        room = self.graph.subgraph(sorted(free))
        found = rustworkx.vf2_mapping(
            room,
            _pattern(circuit.num_qubits, uses),
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=_SEARCH_STEPS,
        )
        for mapping in itertools.islice(found, _PLACES_AT_ONCE):
            qubits = tuple(room[node] for node in sorted(mapping, key=mapping.__getitem__))
            cost = sum(
                count * self.cost(name, tuple(qubits[wire] for wire in wires))
                for (name, wires), count in uses.items()
            )
            if cost < math.inf:
                yield _Place(circuit, qubits, cost)


def _pattern(qubits: int, uses: Counter[tuple[str, tuple[int, ...]]]) -> rustworkx.PyGraph:
    """The couplers that a circuit needs. Parts with no gate between them are kept end to end."""
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(qubits))
    graph.add_edges_from_no_data([(pair[0], pair[1]) for _, pair in uses if len(pair) == 2])
    for parts in itertools.pairwise(sorted(map(sorted, rustworkx.connected_components(graph)))):
        graph.add_edge(min(parts[0], key=graph.degree), min(parts[1], key=graph.degree), None)
    return graph


def _pack(chip: _Chip, places: list[_Place], free: set[int], crowding: float) -> list[_Place]:
    """Take the best place until none is left. Those that block few free qubits may be preferred."""
    blocks, holds = np.zeros((2, len(places), chip.graph.num_nodes()), bool)
    for row, place in enumerate(places):
        blocks[row, list(chip.blocked_by(place) & free)] = holds[row, list(place.qubits)] = True
    costs, left, taken = np.array([place.cost for place in places]), np.arange(len(places)), []
    step = crowding * (costs.min() or 1)
    while len(left):
        best = left[np.argmin(costs[left] + step * blocks[left].sum(axis=1))]
        taken.append(places[best])
        left = left[~holds[left][:, blocks[best]].any(axis=1)]
        blocks &= ~blocks[best]
    return taken


def _packings(chip: _Chip, routed: list[QuantumCircuit], choosy: bool) -> Iterator[list[_Place]]:
    """Some ways to fill the chip, each with its best place first."""
    everywhere = set(chip.graph.node_indices())
    first = [place for circuit in routed for place in chip.places(circuit, everywhere)]
    limit = _WORST_COST * min((place.cost for place in first), default=0) if choosy else math.inf
    for crowding in _CROWDING if chip.sparse else (0,):  # without spares, all places block as many
        taken, free, places = list[_Place](), everywhere, first
        while usable := [place for place in places if place.cost <= limit]:
            taken += _pack(chip, usable, free, crowding)
            free = free.difference(*map(chip.blocked_by, taken))
            places = [place for circuit in routed for place in chip.places(circuit, free)]
        yield sorted(taken, key=lambda place: place.cost)


def compile_copies(backend: BackendV2, program: Program, copies: Copies) -> list[QuantumCircuit]:
    """The circuit once for each copy, on the backend's own qubits and gates, the best first."""
    if copies.most == 1:
        return [compiling.compile_for(backend, program)]
    attempts = compiling.attempts(backend, program)
    width = backend.num_qubits or attempts[0].num_qubits
    chip = _Chip(backend.target, width)
    routed = [compiling.on_used_qubits(circuit, barriers=True) for circuit in attempts]
    packings = (packing[: copies.most] for packing in _packings(chip, routed, copies.auto))
    places = min(packings, key=lambda taken: (-len(taken), sum(place.cost for place in taken)))
    if len(places) < copies.most and not copies.auto:
        room = max(len(places), 1)
        raise InputError(
            f"{copies.most} copies are too many: {backend.name} has working qubits for {room}, "
            f"with a spare qubit between them, so use --copies {room} or auto"
        )
    if not places:  # such as a circuit whose separate parts do not fit end to end
        return [compiling.compile_for(backend, program)]
    return [_moved(place, backend, width) for place in places]


def _moved(place: _Place, backend: BackendV2, width: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.add_register(*place.circuit.cregs)
    circuit.compose(place.circuit, place.qubits, inplace=True)
    uses = compiling.instruction_counts(circuit)
    if all(backend.target.instruction_supported(*use) for use in uses):
        return circuit
    return compiling.turned_round(circuit, backend.target)


def _side_by_side(copies: list[QuantumCircuit], program: Program) -> QuantumCircuit:
    """One wide circuit. Its parameters and its bits are those of the first copy, the second, ..."""
    if len(copies) == 1:
        return copies[0]
    angles, bits = experiment(program).num_parameters, copies[0].num_clbits
    parameters = ParameterVector("t", angles * len(copies))
    wide = QuantumCircuit(copies[0].num_qubits)
    wide.add_register(ClassicalRegister(bits * len(copies), "c"))
    for number, circuit in enumerate(copies):
        own = {name: parameters[number * angles + name.index] for name in circuit.parameters}
        own_bits = range(number * bits, (number + 1) * bits)
        wide.compose(circuit.assign_parameters(own), clbits=own_bits, inplace=True)
    return wide


@frozen
class Placement:
    """A patch's circuit on a chip."""

    each: list[QuantumCircuit]
    """One for each copy."""
    together: QuantumCircuit
    device: Device


def _placed(backend: BackendV2, program: Program, copies: Copies, options: Options) -> Placement:
    each = compile_copies(backend, program, copies)
    together = _side_by_side(each, program)
    return Placement(each, together, compiling.describe(backend, together, options, len(each)))


def _may_be_simulator(backend: BackendV2) -> bool:
    """Some simulators take no seed. They then look like a machine that states no errors."""
    known = (entry for places in backend.target.values() for entry in places.values())
    return "seed_simulator" in backend.options or not any(entry and entry.error for entry in known)


def placed_all(
    backend: BackendV2, programs: Sequence[Program], copies: Copies, options: Options
) -> list[Placement]:
    """Compile a run's distinct circuits, which take turns on the chip. All get as many copies."""
    if copies.auto and not options.backend.made_by_ibm and _may_be_simulator(backend):
        # A simulator holds all copies in one state, so a full chip would never finish.
        most = max(1, MAX_NOISY_QUBITS // programs[0].width)
        copies = replace(copies, most=min(copies.most, most))
    while True:
        found = [_placed(backend, program, copies, options) for program in programs]
        if len(counts := {place.device.copies for place in found}) == 1:
            return found
        copies = replace(copies, most=min(counts))
