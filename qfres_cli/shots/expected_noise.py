"""A rough model of a device, from which a dry run forecasts counts without simulating anything.

A shot in which a gate fails gives any outcome with equal chance. With F the chance that no gate
fails, and K the values of the measured bits, an outcome of the ideal probability p then has

    F p + (1 - F) / K

After that, each bit may be misread. `Estimator.forecast` takes these probabilities for a run's, and
corrects them as the run's mitigator is expected to.
"""

import numpy as np

from qfres_cli.core.arrays import Array, Probabilities, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.core.matrices import per_bit
from qfres_cli.encodings.base import Frequencies
from qfres_cli.methods.stages import Program
from qfres_cli.shots.calibration import LEAST_CONTRAST
from qfres_cli.shots.mitigation import BitErrors, Mitigator

_LEFT_OVER = 0.05
"""The share of an impossible outcome's frequency that a correction is taken to leave. No real one
gives exactly 0, whose square root would take endless shots."""


@frozen
class ExpectedNoise:
    """The errors that a device states, and which of them the run will undo."""

    program: Program

    fidelity: float
    """F, the chance that no gate fails, which is about the fidelity of the final state."""

    readout: Array | None
    """P(read | true) for each measured bit, as (bits, 2, 2), if it is known."""

    mitigate: bool
    """Whether the run corrects the stated readout errors."""

    calibrate: bool
    """Whether the run learns all errors from calibration states, and corrects them."""

    def probabilities(self, ideal: Probabilities) -> Probabilities:
        """The noisy probabilities of all values of the measured bits.

        Args:
            ideal: Those of the accepted outcomes, without noise. The rejected outcomes are taken
                to share the rest evenly.
        """
        n_outcomes = 2**self.program.measured_qubits
        n_rejected = max(n_outcomes - len(ideal), 1)
        rejected = np.maximum(1 - ideal.sum(axis=0), 0)
        all_ideal = np.tile(rejected / n_rejected, (n_outcomes, 1))
        all_ideal[self.program.accepted_outcomes()] = ideal

        noisy = self.fidelity * all_ideal + (1 - self.fidelity) / n_outcomes
        if self.readout is None:
            return noisy
        return per_bit(self.readout, noisy)

    def mitigator(self) -> Mitigator:
        """What the run is expected to correct its frequencies with."""
        mitigator = Mitigator(self.program, every_outcome=True)
        # Without readout mitigation, a calibration learns the misread bits as well.
        if self.readout is not None and (self.mitigate or self.calibrate):
            mitigator = BitErrors(self.program, self.readout)
        elif not self.calibrate:
            return mitigator
        undone_fidelity = max(self.fidelity, LEAST_CONTRAST) if self.calibrate else 1.0
        return _ExpectedCorrection(mitigator, undone_fidelity)


class _ExpectedCorrection(Mitigator):
    """After `base`, it takes out the shots that gates made random, as a calibration would."""

    def __init__(self, base: Mitigator, fidelity: float) -> None:
        super().__init__(base.program, every_outcome=True)
        self._base = base
        self._fidelity = fidelity

    def correct(self, frequencies: Probabilities, shots: Shots | None = None) -> Frequencies:
        noisy = self._base.correct(frequencies)
        random_share = (1 - self._fidelity) / len(frequencies)
        shares = (noisy.shares - random_share) / self._fidelity
        shares = np.maximum(shares, _LEFT_OVER * self.accepted(frequencies))

        def product(first: Array, second: Array) -> Array:
            return noisy.product(first, second) / self._fidelity**2

        return Frequencies(shares, product)
