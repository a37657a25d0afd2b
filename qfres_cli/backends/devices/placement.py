"""Choose qubits for several copies of a patch's circuit, which then run side by side.

A routed circuit fits wherever the chip has the same pattern of couplers. Each such place gets a
cost, -ln of the chance that no gate and no readout fails there, and cheap places are taken first.
A spare qubit is left between copies, which on real chips lowers crosstalk.
"""

import itertools
import math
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

_CROWDING_PENALTIES = (0, 0.1, 0.3, 1, 10)
"""The chip is filled once with each. Every qubit that a place blocks adds this share of the best
place's cost, so 0 favours good qubits and 10 favours many copies."""


@frozen
class Placement:
    """A patch's circuit on a chip."""

    each: list[QuantumCircuit]
    """One circuit for each copy, on the chip's qubits. A simulator runs these one by one."""

    together: QuantumCircuit
    """All copies in one circuit, as hardware runs them."""

    device: Device


def placed_all(
    backend: BackendV2, programs: Sequence[Program], copies: Copies, options: Options
) -> list[Placement]:
    """Compile a run's distinct circuits, which take turns on the chip.

    Args:
        backend: The chip, real or modelled.
        programs: The circuits.
        copies: How many of each are wanted.
        options: The run's.

    Returns:
        A placement for each program. All have the same number of copies.

    Raises:
        QfresError: If a circuit cannot be compiled, or a given number of copies does not fit.
    """
    if copies.auto and not options.backend.made_by_ibm and _may_be_simulator(backend):
        # A simulator holds all copies in one state, so a full chip would never finish.
        most = max(1, MAX_NOISY_QUBITS // programs[0].width)
        copies = replace(copies, most=min(copies.most, most))

    while True:
        placements = [_placed(backend, program, copies, options) for program in programs]
        numbers_of_copies = {placement.device.copies for placement in placements}
        if len(numbers_of_copies) == 1:
            return placements
        copies = replace(copies, most=min(numbers_of_copies))


def _may_be_simulator(backend: BackendV2) -> bool:
    """Some simulators take no seed. They then look like a machine that states no errors."""
    if "seed_simulator" in backend.options:
        return True
    for by_qubits in backend.target.values():
        if any(properties and properties.error for properties in by_qubits.values()):
            return False
    return True


def _placed(backend: BackendV2, program: Program, copies: Copies, options: Options) -> Placement:
    circuits = compile_copies(backend, program, copies)
    together = _side_by_side(circuits, program)
    device = compiling.describe(backend, together, options, copies=len(circuits))
    return Placement(circuits, together, device)


def compile_copies(backend: BackendV2, program: Program, copies: Copies) -> list[QuantumCircuit]:
    """The circuit once for each copy, on the backend's own qubits and gates, the best first.

    Raises:
        InputError: If so many copies do not fit, and fewer will not do.
    """
    if copies.most == 1:
        return [compiling.compile_for(backend, program)]

    # Each attempt is routed in its own way, and so may fit other places.
    attempts = compiling.attempts(backend, program)
    n_qubits = backend.num_qubits or attempts[0].num_qubits
    chip = _Chip(backend.target, n_qubits)
    routings = [compiling.on_used_qubits(circuit) for circuit in attempts]
    fillings = _fillings(chip, routings, only_good=copies.auto)
    places = min((filling[: copies.most] for filling in fillings), key=_most_and_cheapest)

    if len(places) < copies.most and not copies.auto:
        room = max(len(places), 1)
        raise InputError(
            f"{copies.most} copies are too many, as {backend.name} has working qubits for {room}, "
            "with a spare qubit between them",
            ways_out=[{"copies": room}, {"copies": "auto"}],
        )
    if not places:  # such as a circuit whose separate parts do not fit end to end
        return [compiling.compile_for(backend, program)]
    return [_on_chip(place, backend.target, n_qubits) for place in places]


@frozen
class _Place:
    """Where a routed circuit can go."""

    circuit: QuantumCircuit
    """On qubits that are numbered from 0."""

    qubits: tuple[int, ...]
    """The chip's qubit for each of them."""

    cost: float
    """-ln of the chance that no gate and no readout fails."""


def _most_and_cheapest(places: list[_Place]) -> tuple[int, float]:
    """A sort key that puts more copies first, and among as many the cheaper ones."""
    return -len(places), sum(place.cost for place in places)


class _Chip:
    """A device's couplers, in either direction, and the cost of each instruction."""

    def __init__(self, target: Target, n_qubits: int) -> None:
        self.n_qubits = n_qubits
        self._target = target
        self._costs: dict[tuple[str, tuple[int, ...]], float] = {}

        couplers = target.build_coupling_map()
        if not couplers:  # a target that lists none has them all
            couplers = itertools.combinations(range(n_qubits), 2)
        self._graph = rustworkx.PyGraph(multigraph=False)
        self._graph.add_nodes_from(range(n_qubits))
        self._graph.add_edges_from_no_data(list(couplers))

        # Where every qubit is coupled to every other, no spare one could keep two copies apart.
        self.keeps_spares = self._graph.num_edges() < math.comb(n_qubits, 2)
        self._blocked_by_qubit = [{qubit} for qubit in range(n_qubits)]
        if self.keeps_spares:
            for qubit, blocked in enumerate(self._blocked_by_qubit):
                blocked.update(self._graph.neighbors(qubit))

    def blocked_by(self, place: _Place) -> set[int]:
        """The qubits that no other copy may use."""
        blocked: set[int] = set()
        for qubit in place.qubits:
            blocked |= self._blocked_by_qubit[qubit]
        return blocked

    def places(self, routings: list[QuantumCircuit], free: set[int]) -> list[_Place]:
        """Places among the free qubits for any of these circuits, whose qubits start at 0."""
        places: list[_Place] = []
        for circuit in routings:
            places += self._places_for(circuit, free)
        return places

    def _places_for(self, circuit: QuantumCircuit, free: set[int]) -> Iterator[_Place]:
        uses = compiling.instruction_counts(circuit)
        free_graph = self._graph.subgraph(sorted(free))  # each node holds its qubit's number
        mappings = rustworkx.vf2_mapping(
            free_graph,
            _pattern(circuit.num_qubits, uses),
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=_SEARCH_STEPS,
        )
        # Each mapping leads from nodes of the free graph to qubits of the circuit.
        for mapping in itertools.islice(mappings, _PLACES_AT_ONCE):
            nodes = sorted(mapping, key=mapping.__getitem__)
            qubits = tuple(free_graph[node] for node in nodes)
            cost = self._circuit_cost(uses, qubits)
            if cost < math.inf:
                yield _Place(circuit, qubits, cost)

    def _circuit_cost(self, uses: compiling.InstructionCounts, qubits: tuple[int, ...]) -> float:
        costs = []
        for (name, circuit_qubits), count in uses.items():
            chip_qubits = tuple(qubits[qubit] for qubit in circuit_qubits)
            costs.append(count * self._instruction_cost(name, chip_qubits))
        return sum(costs)

    def _instruction_cost(self, name: str, qubits: tuple[int, ...]) -> float:
        """-ln(1 - error), which is infinite if the instruction is missing or broken there."""
        if (name, qubits) not in self._costs:
            error = self._error(name, qubits)
            self._costs[name, qubits] = -math.log1p(-error) if error < 1 else math.inf
        return self._costs[name, qubits]

    def _error(self, name: str, qubits: tuple[int, ...]) -> float:
        """An instruction's error in either direction, as a gate can be turned round."""
        for direction in (qubits, qubits[::-1]):
            if self._target.instruction_supported(name, direction):
                return compiling.stated_error(self._target, name, direction) or 0
        return 1


def _pattern(n_qubits: int, uses: compiling.InstructionCounts) -> rustworkx.PyGraph:
    """The couplers that a circuit needs. Parts with no gate between them are kept end to end."""
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(n_qubits))
    pairs = [(qubits[0], qubits[1]) for _, qubits in uses if len(qubits) == 2]
    graph.add_edges_from_no_data(pairs)

    parts = sorted(sorted(part) for part in rustworkx.connected_components(graph))
    for part, next_part in itertools.pairwise(parts):
        end = min(part, key=graph.degree)
        next_end = min(next_part, key=graph.degree)
        graph.add_edge(end, next_end, None)
    return graph


def _fillings(
    chip: _Chip, routings: list[QuantumCircuit], *, only_good: bool
) -> Iterator[list[_Place]]:
    """Some ways to fill the chip with copies, each with its best place first."""
    all_qubits = set(range(chip.n_qubits))
    on_empty_chip = chip.places(routings, all_qubits)
    most_cost = math.inf
    if only_good:
        best_cost = min((place.cost for place in on_empty_chip), default=0)
        most_cost = _WORST_COST * best_cost

    # Without spare qubits, all places block as many, and a penalty would change nothing.
    penalties = _CROWDING_PENALTIES if chip.keeps_spares else (0,)
    for penalty in penalties:
        taken: list[_Place] = []
        free = all_qubits
        places = on_empty_chip
        while True:
            usable = [place for place in places if place.cost <= most_cost]
            if not usable:
                break
            taken += _take_greedily(chip, usable, free, penalty)
            # A search gives only some of the places, so the gaps are searched again.
            free = free.difference(*map(chip.blocked_by, taken))
            places = chip.places(routings, free)
        yield sorted(taken, key=lambda place: place.cost)


def _take_greedily(
    chip: _Chip, places: list[_Place], free: set[int], penalty: float
) -> list[_Place]:
    """Take the best place until none is left. The `penalty` favours those that block few qubits."""
    occupies = np.zeros((len(places), chip.n_qubits), bool)
    blocks = np.zeros_like(occupies)  # only qubits that are still free
    for number, place in enumerate(places):
        occupies[number, list(place.qubits)] = True
        blocks[number, list(chip.blocked_by(place) & free)] = True

    costs = np.array([place.cost for place in places])
    best_cost = costs.min() or 1  # on a chip that states no errors, the penalty alone decides
    cost_per_blocked = penalty * best_cost

    taken = []
    candidates = np.arange(len(places))
    while len(candidates):
        n_blocked = blocks[candidates].sum(axis=1)
        best = candidates[np.argmin(costs[candidates] + cost_per_blocked * n_blocked)]
        taken.append(places[best])

        is_in_the_way = occupies[candidates][:, blocks[best]].any(axis=1)
        candidates = candidates[~is_in_the_way]
        blocks &= ~blocks[best]
    return taken


def _on_chip(place: _Place, target: Target, n_qubits: int) -> QuantumCircuit:
    """A place's circuit on the chip's own qubits, with its gates in directions that work there."""
    circuit = QuantumCircuit(n_qubits)
    circuit.add_register(*place.circuit.cregs)
    circuit.compose(place.circuit, place.qubits, inplace=True)
    uses = compiling.instruction_counts(circuit)
    if all(target.instruction_supported(name, qubits) for name, qubits in uses):
        return circuit
    return compiling.turned_round(circuit, target)


def _side_by_side(copies: list[QuantumCircuit], program: Program) -> QuantumCircuit:
    """One wide circuit. Its parameters and its bits are those of the first copy, the second, ..."""
    if len(copies) == 1:
        return copies[0]

    # Compiling may have dropped parameters, so they are counted before it.
    n_angles = experiment(program).num_parameters
    n_bits = copies[0].num_clbits
    parameters = ParameterVector("t", n_angles * len(copies))
    wide = QuantumCircuit(copies[0].num_qubits)
    wide.add_register(ClassicalRegister(n_bits * len(copies), "c"))

    for number, circuit in enumerate(copies):
        first_angle = number * n_angles
        renamed = {angle: parameters[first_angle + angle.index] for angle in circuit.parameters}
        bits = range(number * n_bits, (number + 1) * n_bits)
        wide.compose(circuit.assign_parameters(renamed), clbits=bits, inplace=True)
    return wide
