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
from qfres_cli.core.pace import doing
from qfres_cli.errors import InputError
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options

_PLACES_AT_ONCE = 5_000
"""The most places that one search gives for a routing. A chip with IBM's heavy-hex couplers has
fewer. Denser ones are searched again in the gaps."""

_SEARCH_STEPS = 1_000_000
"""Ends the search for a large pattern that fits nowhere, after about a second."""

_MOST_COST_RATIO = 2.5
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

    all_choices = []
    for number, program in enumerate(programs):
        with doing("compiling", number, len(programs)):
            all_choices.append(_Choices(backend, program, copies))

    copies = _same_for_all(all_choices, copies)
    placements = []
    for number, choices in enumerate(all_choices):
        with doing("placing", number, len(programs)):
            circuits = choices.circuits(copies)
            together = _side_by_side(circuits, choices.program)
            device = compiling.describe(backend, together, options, copies=len(circuits))
        placements.append(Placement(circuits, together, device))
    return placements


def _same_for_all(all_choices: list["_Choices"], copies: Copies) -> Copies:
    """The wanted copies, lowered to the fewest that fit unless all circuits get as many."""
    numbers = {choices.count(copies) for choices in all_choices}
    if len(numbers) == 1:
        return copies
    return replace(copies, most=min(numbers))


def _may_be_simulator(backend: BackendV2) -> bool:
    """Some simulators take no seed. They then look like a machine that states no errors."""
    if "seed_simulator" in backend.options:
        return True
    for by_qubits in backend.target.values():
        if any(properties and properties.error for properties in by_qubits.values()):
            return False
    return True


class _Choices:
    """A circuit's routings, and some ways to fill the chip with them.

    Raises:
        InputError: If so many copies do not fit, and fewer will not do.
    """

    def __init__(self, backend: BackendV2, program: Program, copies: Copies) -> None:
        self.program = program
        self._target = backend.target
        self._attempts = compiling.attempts(backend, program)
        self._n_qubits = backend.num_qubits or self._attempts[0].num_qubits
        self._fillings: list[list[_Place]] = []
        if copies.most == 1:
            return

        # Each attempt is routed in its own way, and so may fit other places.
        chip = _Chip(backend.target, self._n_qubits)
        routings = _distinct_routings(self._attempts)
        self._fillings = list(_fillings(chip, routings, only_good=copies.auto))

        room = self.count(copies)
        if room < copies.most and not copies.auto:
            raise InputError(
                f"{copies.most} copies are too many, as {backend.name} has working qubits for "
                f"{room}, with a spare qubit between them",
                ways_out=[{"copies": room}, {"copies": "auto"}],
            )

    def count(self, copies: Copies) -> int:
        """How many `circuits` there would be."""
        return max(len(self._places(copies)), 1)

    def circuits(self, copies: Copies) -> list[QuantumCircuit]:
        """The circuit once for each copy, on the backend's own qubits and gates, the best first."""
        places = self._places(copies)
        if not places:  # one copy, or a circuit whose separate parts do not fit end to end
            return [compiling.shortest(self._attempts)]
        return [_on_chip(place, self._target, self._n_qubits) for place in places]

    def _places(self, copies: Copies) -> list["_Place"]:
        if copies.most == 1:
            return []
        return min((filling[: copies.most] for filling in self._fillings), key=_most_and_cheapest)


@frozen
class _Routing:
    """A compiled circuit that is free to move."""

    circuit: QuantumCircuit
    """On qubits that are numbered from 0."""

    uses: compiling.InstructionCounts


def _distinct_routings(attempts: list[QuantumCircuit]) -> list[_Routing]:
    """The attempts' routings, less any that would only tie with an earlier one at every place."""
    routings: dict[tuple[object, ...], _Routing] = {}
    for attempt in attempts:
        circuit = compiling.on_used_qubits(attempt)
        uses = compiling.instruction_counts(circuit)
        routings.setdefault(tuple(uses.items()), _Routing(circuit, uses))
    return list(routings.values())


@frozen
class _Place:
    """Where a routed circuit can go."""

    routing: _Routing

    qubits: tuple[int, ...]
    """The chip's qubit for each of the circuit's."""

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

    def places(self, routings: list[_Routing], free: set[int]) -> list[_Place]:
        """Places among the free qubits for any of these routings."""
        places: list[_Place] = []
        for routing in routings:
            places += self._places_for(routing, free)
        return places

    def _places_for(self, routing: _Routing, free: set[int]) -> Iterator[_Place]:
        free_graph = self._graph.subgraph(sorted(free))  # each node holds its qubit's number
        mappings = rustworkx.vf2_mapping(
            free_graph,
            _pattern(routing.circuit.num_qubits, routing.uses),
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=_SEARCH_STEPS,
        )
        # Each mapping leads from nodes of the free graph to qubits of the circuit.
        for mapping in itertools.islice(mappings, _PLACES_AT_ONCE):
            nodes = sorted(mapping, key=mapping.__getitem__)
            qubits = tuple(free_graph[node] for node in nodes)
            cost = self._circuit_cost(routing.uses, qubits)
            if cost < math.inf:
                yield _Place(routing, qubits, cost)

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


def _fillings(chip: _Chip, routings: list[_Routing], *, only_good: bool) -> Iterator[list[_Place]]:
    """Some ways to fill the chip with copies, each with its best place first."""
    all_qubits = set(range(chip.n_qubits))
    on_empty_chip = chip.places(routings, all_qubits)
    most_cost = math.inf
    if only_good:
        best_cost = min((place.cost for place in on_empty_chip), default=0)
        most_cost = _MOST_COST_RATIO * best_cost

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
    circuit.add_register(*place.routing.circuit.cregs)
    circuit.compose(place.routing.circuit, place.qubits, inplace=True, copy=False)
    for name, circuit_qubits in place.routing.uses:
        chip_qubits = tuple(place.qubits[qubit] for qubit in circuit_qubits)
        if not target.instruction_supported(name, chip_qubits):
            return compiling.turned_round(circuit, target)
    return circuit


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
        wide.compose(circuit.assign_parameters(renamed), clbits=bits, inplace=True, copy=False)
    return wide
