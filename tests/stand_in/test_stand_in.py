"""The stand-in really has the faults and limits that qfres is tested against."""

import socket

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import Statevector

from stand_in import PAID, Service, chip


def post(device, rows, shots, jobs=1):
    """Submit through the runtime alone, with none of qfres's care."""
    circuit = QuantumCircuit(1)
    circuit.rz(ParameterVector("t", 1)[0], 0)
    circuit.measure_all()
    sampler = runtime.Sampler(mode=runtime.Batch(runtime.QiskitRuntimeService().backend(device)))
    sampler.options.environment.job_tags = ["plain"]
    for _ in range(jobs):
        sampler.run([(circuit, np.zeros((rows, 1)), shots)])


def test_sockets_and_name_look_ups_fail_the_test(monkeypatch):
    Service("cloud", monkeypatch)
    for attempt in (socket.socket, lambda: socket.getaddrinfo(None, 0)):
        with pytest.raises(pytest.fail.Exception, match="socket"):
            attempt()


def test_the_runtime_alone_makes_three_jobs_of_two_504s(monkeypatch):
    service = Service("cloud", monkeypatch)
    service.faults = {"accepted": [504, 504]}
    post("ibm_manila", 1, 10)
    assert len(service.accepted) == 3


def test_jobs_and_batches_have_limited_lives(monkeypatch):
    service = Service("cloud", monkeypatch, [PAID])
    post("ibm_miami", 100, 100_000, jobs=4)
    assert [job.reason for job in service.accepted] == [
        *["it ran too long"] * 3,
        "its batch has ended",
    ]


def test_separate_groups_match_the_statevector(random):
    circuit, turns = QuantumCircuit(5), ParameterVector("t", 5)
    for qubit, turn in enumerate(turns):
        circuit.sx(qubit)
        circuit.rz(1 - 2 * turn, qubit)
        circuit.sx(qubit)
    circuit.cx([3, 0, 1], [0, 4, 2])
    arguments = random.random((2, 5))
    measured = circuit.measure_all(inplace=False)
    bits = chip.run(measured, arguments, 100_000, None, (), random)["meas"]
    for row, outcomes in zip(arguments, bits @ 2 ** np.arange(5), strict=True):
        expected = Statevector(circuit.assign_parameters(row)).probabilities()
        np.testing.assert_allclose(np.bincount(outcomes, minlength=32) / 1e5, expected, atol=0.005)
