"""Run a compiled circuit for all rows at once, each connected group of qubits apart."""

import numpy as np
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import RXGate, RZZGate


class Calibration:
    """A device's gates and qubits, read from the JSON that IBM serves as its properties."""

    def __init__(self, properties):
        self.qubits = [{entry["name"]: entry["value"] for entry in q} for q in properties["qubits"]]
        self.gates = {
            (gate["gate"], tuple(gate["qubits"])): {
                p["name"]: p["value"] for p in gate["parameters"]
            }
            for gate in properties["gates"]
        }


def _instructions(circuit):
    for item in circuit.data:
        if item.name not in ("barrier", "delay"):  # idle qubits are perfect here
            yield item, tuple(circuit.find_bit(qubit).index for qubit in item.qubits)


def duration(circuit, calibration):
    """The seconds that one shot's gates and readout take. Raises KeyError on an unknown gate."""
    busy_until = np.zeros(circuit.num_qubits)
    for item, qubits in _instructions(circuit):
        if item.name == "measure":
            nanoseconds = calibration.qubits[qubits[0]]["readout_length"]
        else:
            nanoseconds = calibration.gates[item.name, qubits]["gate_length"]
        busy_until[list(qubits)] = busy_until[list(qubits)].max() + nanoseconds
    return busy_until.max() * 1e-9


def instructions(circuit):
    """Each qubit's low-level instructions for one row, as IBM counts them."""
    counts = np.full(circuit.num_qubits, 50)  # to initialise it
    for item, qubits in _instructions(circuit):
        counts[list(qubits)] += {"rz": 1, "sx": 2, "x": 2, "measure": 10}.get(item.name, 5)
    return counts


def _groups(circuit):
    """The qubits of each connected group, with its instructions."""
    instructions, group_of = list(_instructions(circuit)), {}
    for _, qubits in instructions:
        joined = frozenset().union(*(group_of.get(qubit, {qubit}) for qubit in qubits))
        group_of |= dict.fromkeys(joined, joined)
    for group in sorted(set(group_of.values()), key=min):
        yield sorted(group), [pair for pair in instructions if pair[1][0] in group]


def _angles(angle, values):
    """An RZ angle for each row. Compiling leaves only sums of multiples of parameters."""
    if not isinstance(angle, ParameterExpression):
        return np.array([angle])
    zero = dict.fromkeys(angle.parameters, 0.0)
    start = float(angle.bind(zero))
    found = start + sum((float(angle.bind(zero | {p: 1.0})) - start) * values[p] for p in zero)
    assert np.isclose(np.ravel(found)[0], float(angle.bind({p: values[p][0] for p in zero})))
    return np.atleast_1d(found)


def _matrix(item, twist):
    """A gate, then `twist` times an error that is the same in every shot."""
    error = RXGate(0.02 * twist) if len(item.qubits) == 1 else RZZGate(0.05 * twist)
    return error.to_matrix() @ item.matrix if twist else item.matrix


def _probabilities(group, instructions, values, rows, twist):
    """Of shape (rows, 2^qubits). The group's first qubit is the top bit."""
    state = np.zeros((2,) * len(group) + (rows,), complex)
    state[(0,) * len(group)] = 1
    for item, qubits in instructions:
        axes = [group.index(qubit) for qubit in reversed(qubits)]
        if item.name == "rz":  # up to a phase, it turns the |1> half
            np.moveaxis(state, axes[0], 0)[1] *= np.exp(1j * _angles(item.params[0], values))
        elif item.name != "measure":
            front = np.moveaxis(state, axes, range(len(axes)))
            turned = _matrix(item, twist) @ front.reshape(len(item.matrix), -1)
            state = np.moveaxis(turned.reshape(front.shape), range(len(axes)), axes)
    return (np.abs(state) ** 2).reshape(-1, rows).T


def run(circuit, arguments, shots, calibration, errors, random, strength=1):
    """Each classical register's bits by its name, of shape (rows, shots, bits).

    `arguments` is (rows, parameters). With "gates" among `errors`, a group gives a random outcome
    whenever one of its gates fails. With "readout", bits are misread as the calibration says.
    With "coherent", gates turn too far. `strength` multiplies both kinds of gate error.
    """
    rows, values = len(arguments), dict(zip(circuit.parameters, arguments.T, strict=True))
    bits = np.zeros((rows, shots, circuit.num_clbits), bool)
    twist = strength if "coherent" in errors else 0
    for group, instructions in _groups(circuit):
        chances = _probabilities(group, instructions, values, rows, twist)
        if "gates" in errors:
            gates = (calibration.gates[i.name, q] for i, q in instructions if i.name != "measure")
            fidelity = np.prod([1 - strength * gate.get("gate_error", 0) for gate in gates])
            chances = fidelity * chances + (1 - fidelity) / chances.shape[1]
        counts = random.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
        outcomes = np.tile(np.arange(counts.shape[1], dtype=np.uint16), rows).repeat(counts.ravel())
        outcomes = random.permuted(outcomes.reshape(rows, shots), axis=1)
        for item, (qubit,) in (pair for pair in instructions if pair[0].name == "measure"):
            read = (outcomes >> len(group) - 1 - group.index(qubit) & 1).astype(bool)
            if "readout" in errors:
                known = calibration.qubits[qubit]
                misread = np.where(read, known["prob_meas0_prep1"], known["prob_meas1_prep0"])
                read ^= random.random(read.shape) < misread
            bits[..., circuit.find_bit(item.clbits[0]).index] = read
    return {
        register.name: bits[..., [circuit.find_bit(bit).index for bit in register]]
        for register in circuit.cregs
    }
