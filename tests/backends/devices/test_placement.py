import itertools
from unittest.mock import Mock

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties

from qfres_cli import QfresError
from qfres_cli.backends.devices import compiling, placement, snapshots
from qfres_cli.backends.protocol import Copies
from qfres_cli.methods import METHODS
from qfres_cli.options import read_options

DOWN = METHODS["haar"].program((4, 4), (2, 2))
UP = METHODS["haar"].program((2, 2), (4, 4))
PAIR = METHODS["haar"].program((4,), (2,))


def compile_copies(chip, program, copies):
    options = read_options("down", 1, backend=chip, shots=1)
    (placed,) = placement.placed_all(chip, [program], copies, options)
    return placed.each


@pytest.mark.parametrize(
    ("name", "program", "count"),
    [("fez", DOWN, 21), ("cairo", DOWN, 2), ("guadalupe", UP, 2)],  # one-way gates; idle qubits
)
def test_copies_use_the_chips_gates_and_have_a_spare_qubit_between_them(name, program, count):
    chip = snapshots.require(name)
    copies = compile_copies(chip, program, Copies(count))
    assert len(copies) == count
    assert all(compiling.expected_fidelity(chip, circuit) > 0.5 for circuit in copies)
    for one, other in itertools.combinations(map(compiling.used_qubits, copies), 2):
        assert chip.coupling_map.distance_matrix[np.ix_(one, other)].min() >= 2


def line(errors):
    chip = GenericBackendV2(
        len(errors) + 1, coupling_map=CouplingMap.from_line(len(errors) + 1), seed=0
    )
    for first, error in enumerate(errors):
        for pair in ((first, first + 1), (first + 1, first)):
            chip.target.update_instruction_properties(
                "cx", pair, InstructionProperties(1e-7, error)
            )
    return chip


def qubits(chip, copies):
    return [compiling.used_qubits(circuit) for circuit in compile_copies(chip, PAIR, copies)]


def test_the_best_places_come_first_and_auto_leaves_out_poor_ones():
    chip = line([0.3, 0.3, 0.3, 0.04, 0.3, 0.3, 0.02])
    assert qubits(chip, Copies(2)) == qubits(chip, Copies(9, auto=True)) == [[6, 7], [3, 4]]
    assert qubits(chip, Copies(3)) == [[6, 7], [3, 4], [0, 1]]


def test_a_good_place_is_given_up_where_it_would_leave_no_room():
    assert sorted(qubits(line([0.1, 0.01, 0.1, 0.1]), Copies(2))) == [[0, 1], [3, 4]]


def test_too_many_copies_are_refused_with_the_number_that_fits():
    with pytest.raises(
        QfresError, match=r"working qubits for 2,.* --copies 2, or use --copies auto"
    ):
        qubits(line([1, 1, 1, 0.01, 0.01, 0.01, 0.01]), Copies(3))


def test_a_chip_with_every_coupler_needs_no_spare_qubits():
    by_copy = qubits(GenericBackendV2(6, seed=0), Copies(3))
    assert sorted(itertools.chain(*by_copy)) == list(range(6))


def test_a_chip_with_every_coupler_is_filled_only_once(monkeypatch):
    take_greedily = Mock(wraps=placement._take_greedily)
    monkeypatch.setattr(placement, "_take_greedily", take_greedily)
    assert len(qubits(GenericBackendV2(4, seed=0), Copies(2))) == 2
    assert take_greedily.call_count == 1
