import functools

import numpy as np

from qfres_cli.methods import METHODS
from qfres_cli.methods.stages import ValueRegister
from qfres_cli.shots.mitigation import BitErrors


def test_readout_correction_equals_the_whole_inverse_matrix(random):
    # Bits from the lowest: two for 3 outputs, two for the value, and one that must read 0.
    program = METHODS["fourier"].program((5,), (3,), ValueRegister(2))
    up, down = random.uniform(0, 0.2, (2, 5))
    readout = np.moveaxis([[1 - up, down], [up, 1 - down]], 2, 0)
    inverse = np.linalg.inv(functools.reduce(np.kron, readout[::-1])).reshape(2, 4, 4, 32)[0, :, :3]
    measured, (first, second) = random.dirichlet(np.ones(32), 7).T, random.normal(size=(2, 4, 1))
    corrected = BitErrors(program, readout).correct(measured)
    np.testing.assert_allclose(corrected.shares, inverse @ measured)
    one, other = (np.tensordot(weights[:, 0], inverse, 1) for weights in (first, second))
    np.testing.assert_allclose(corrected.product(first, second), one * other @ measured)
