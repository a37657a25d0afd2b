import numpy as np

from qfres_cli.methods import METHODS
from qfres_cli.methods.variants import ColumnRounds, Rounds
from qfres_cli.shots.estimator import Circuits
from qfres_cli.shots.mitigation import BitErrors
from qfres_cli.shots.sites import Sites, deal


def test_patches_are_dealt_back_and_forth_by_falling_gain():
    assert deal(np.array([5, 0, 9, 7, 7, 1, 8.0]), 3).tolist() == [1, 0, 0, 2, 2, 0, 1]
    assert deal(np.zeros(3), 2).tolist() == [0, 1, 1]


def test_copies_get_equal_work_under_equal_shots_and_under_a_budget(random):
    gain = random.exponential(size=4200) * (np.arange(4200) % 21 > 0)
    sites = Sites(copies=21)
    circuits = Circuits(None, gain)
    assert np.ptp(sites.shots(circuits, gain > 0)) <= 1
    shares = sites.shots(circuits, gain)
    assert shares.max() < 1.03 * shares.mean()


def test_each_circuits_columns_are_dealt_by_themselves():
    sites = Sites((Rounds(0, 1), Rounds(1, 1)), copies=2)
    rounds = ColumnRounds(np.array([[1, 0, 1, 0], [1, 1, 1, 1]]))
    circuits = Circuits(None, np.array([1.0, 2, 3, 4]), rounds)
    assert sites.of(circuits).tolist() == [3, 1, 2, 0]


def test_a_circuit_runs_as_often_as_its_busiest_copy_needs():
    sites = Sites((Rounds(0, 1), Rounds(1, 1)), copies=2)
    assert sites.executions(np.array([5, 7, 2, 1]), calibration=40).tolist() == [17, 12]


def test_each_patch_is_corrected_by_its_own_copy(random):
    program = METHODS["haar"].program((4,), (2,))
    gain = np.array([1.0, 4, 3, 2])
    readouts = np.array([[[0.9, 0.2], [0.1, 0.8]], [[0.7, 0.05], [0.3, 0.95]]])
    readout_of_patch = readouts[[0, 0, 1, 1]]
    true = random.dirichlet([1, 1], 4).T
    measured = np.einsum("prt,tp->rp", readout_of_patch, true)

    by_copy = [BitErrors(program, matrix[None]) for matrix in readouts]
    mitigator = Sites(copies=2).mitigator(by_copy, Circuits(None, gain))
    corrected = mitigator.correct(measured)
    np.testing.assert_allclose(corrected.shares[0], true)

    one = np.ones((1, 1))
    squares = np.einsum("ptr,rp->tp", np.linalg.inv(readout_of_patch) ** 2, measured)
    np.testing.assert_allclose(corrected.product(one, one), squares)

    some = np.array([1, 3])
    of_some = mitigator.subset(some).correct(measured[:, some])
    np.testing.assert_allclose(of_some.shares[0], true[:, some])
