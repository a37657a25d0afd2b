import pytest

from qfres_cli.backends.devices.compiling import PlacedGate
from qfres_cli.backends.simulators.pauli_steps import StepMaker

ROUND = [PlacedGate("cx", (0, 1), ()), PlacedGate("sx", (1,), ()), PlacedGate("cx", (1, 2), ())]


@pytest.mark.parametrize("n_rounds", [5, 50])
def test_more_rounds_make_no_new_steps(n_rounds):
    step_maker = StepMaker(noise=lambda name, qubits: None)
    few = step_maker.steps(ROUND * 2, qubits=[0, 1, 2], measured=[0])
    many = step_maker.steps(ROUND * n_rounds, qubits=[0, 1, 2], measured=[0])

    # Each circuit makes its own last two steps, which end its qubits.
    assert len(many) == 3 + 2 * n_rounds
    assert set(many[:-2]) == set(few[:-2])
