"""Hardware with a run's distinct circuits, made by hand."""

from pathlib import Path

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from stand_in import Interrupted

from qfres_cli import QfresError
from qfres_cli.backends import open_hardware
from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.checkpoint import opened
from qfres_cli.backends.protocol import Copies, Demand
from qfres_cli.circuits.blocks import build
from qfres_cli.methods import METHODS
from qfres_cli.methods.stages import ValueRegister
from qfres_cli.options import read_options

PROGRAMS = [METHODS[name].program((4,), (2,), ValueRegister()) for name in ("haar", "qft-bare")]
CIRCUIT_OF, COPY_OF = np.divmod(np.arange(12) % 4, 2)
STATES = np.random.default_rng(0).random((4, 12)) ** 3
STATES /= np.linalg.norm(STATES, axis=0)
WANTED = 3001 + 137 * np.arange(12)


def measure(backend, wanted=WANTED, unrounded=True, quotes=None):
    options = read_options("down", 1, backend=backend, shots=1, seed=0)
    confirm = ([] if quotes is None else quotes).append
    with opened(Path("kept")) as kept:
        hardware = open_hardware(options, PROGRAMS, kept, confirm, Copies(2))
        demand = Demand(STATES, wanted, CIRCUIT_OF, COPY_OF, unrounded=unrounded)
        counts, reused = hardware.measure(demand)
    return hardware, counts, reused


def assert_each_ran_its_circuit(counts):
    def probabilities_of(program):
        block = build(program)
        after = (Statevector(state.copy()).evolve(block.circuit) for state in STATES.T)
        return np.transpose([state.probabilities(block.measured_qubits) for state in after])

    first, second = map(probabilities_of, PROGRAMS)
    assert np.abs(first - second).max() > 0.2
    np.testing.assert_allclose(counts / counts.sum(0), np.where(CIRCUIT_OF, second, first), 0, 0.03)


@pytest.mark.parametrize("unrounded", [True, False])
def test_one_job_holds_all_circuits(service, unrounded):
    quotes = []
    hardware, counts, _ = measure("ibm:manila", unrounded=unrounded, quotes=quotes)
    assert_each_ran_its_circuit(counts)
    assert (counts.sum(0) == WANTED).all() == unrounded
    assert service.accepted[0].circuits == 2
    assert len(service.accepted) <= (3 if unrounded else 1)
    assert hardware.devices[0].shot_seconds < hardware.devices[1].shot_seconds
    billed = sum(job.seconds for job in service.accepted)
    assert quotes[0].seconds == pytest.approx(hardware.device.seconds, rel=1e-12)
    assert hardware.device.seconds == pytest.approx(billed, rel=0.005)
    if unrounded:  # what fake: estimates, but for the loading of further jobs
        busiest = np.bincount(2 * CIRCUIT_OF + COPY_OF, WANTED).reshape(2, 2).max(axis=1)
        estimate = timing.run_seconds(busiest, [d.shot_seconds for d in hardware.devices])
        assert estimate + 2 * (quotes[0].jobs - 1) == pytest.approx(quotes[0].seconds)


def test_an_interrupted_run_resumes_and_is_topped_up(service):
    service.faults = {"accepted": ["interrupt"]}
    with pytest.raises(Interrupted):
        measure("ibm:manila")
    assert 0 < measure("ibm:manila")[2] < WANTED.sum()
    _, counts, reused = measure("ibm:manila", 2 * WANTED)
    assert (reused, counts.sum(0).tolist()) == (WANTED.sum(), (2 * WANTED).tolist())
    assert_each_ran_its_circuit(counts)
    Path("kept/device-0001.npz").unlink()
    with pytest.raises(QfresError, match="lacks device-0001"):
        measure("ibm:manila")


def test_any_backend_runs_several_circuits():
    _, counts, _ = measure(GenericBackendV2(4, noise_info=False, seed=0))
    assert (counts.sum(0) == WANTED).all()
    assert_each_ran_its_circuit(counts)
