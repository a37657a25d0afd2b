import functools

import numpy as np
import pytest

from qfres_cli.errors import QfresError
from qfres_cli.messages import for_python
from qfres_cli.methods import METHODS
from qfres_cli.methods.stages import ValueRegister
from qfres_cli.shots.mitigation import BitErrors


def test_readout_correction_equals_the_whole_inverse_matrix(random):
    # Bits from the lowest: two for 3 outputs, two for the value, and one that must read 0.
    program = METHODS["fourier"].program((5,), (3,), ValueRegister(2))
    up, down = random.uniform(0, 0.2, (2, 5))
    readout = np.moveaxis([[1 - up, down], [up, 1 - down]], 2, 0)
    whole_inverse = np.linalg.inv(functools.reduce(np.kron, readout[::-1]))
    inverse = whole_inverse.reshape(2, 4, 4, 32)[0, :, :3]  # (branches, outputs, outcomes)
    measured = random.dirichlet(np.ones(32), 7).T
    first, second = random.normal(size=(2, 4, 1))

    corrected = BitErrors(program, readout).correct(measured)
    np.testing.assert_allclose(corrected.shares, inverse @ measured)
    first_sums = np.tensordot(first[:, 0], inverse, 1)
    second_sums = np.tensordot(second[:, 0], inverse, 1)
    expected = (first_sums * second_sums) @ measured
    np.testing.assert_allclose(corrected.product(first, second), expected)


def test_a_bit_that_reads_at_random_is_refused_in_both_spellings():
    program = METHODS["haar"].program((4,), (2,))
    with pytest.raises(QfresError, match="add --no-mitigate") as refusal:
        BitErrors(program, np.full((1, 2, 2), 0.5))
    assert for_python(refusal.value.message).endswith("add mitigate=False")
