"""Learn a device's noise from calibration states, and undo it.

All patches run the same gates with other angles. So after the readout correction, the measured
distribution q is nearly one linear map of the ideal one p:

    q = p - e (p - u) + D p

u is the distribution of random bits, e the share of shots that noise turns into such, and D a small
matrix for the rest. Known states give e and D by least squares, and the inverse map corrects every
patch. The idea is that of Clifford data regression (Czarnik et al., Quantum 5, 592).

A distribution here has a row for each accepted outcome, and one more for all rejected ones if there
can be any. Each state is a column.
"""

from functools import partial

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.encodings.base import Frequencies
from qfres_cli.shots.mitigation import Mitigator

LEAST_CONTRAST = 0.1
"""Where the device leaves less of a pattern, undoing that would multiply noise by over 10. The
correction stops there."""
_SIZES = np.geomspace(0.01, 1, 21)
"""The lengths that D may give a unit vector. All are held equally likely before any shot."""
_ROUNDING = 1e-9
"""A pattern that is this much weaker than the strongest does not occur in the ideal states."""
_LEAST_MISFIT = 0.005
"""A mean parity is taken to stray from any one straight line by at least so much."""
_BY_CHANCE = 1.3
"""Up to this many times their shot variance, the states' scatter is put down to chance."""


class Learned(Mitigator):
    """The inverse of the fitted map, after the correction `base`.

    Args:
        ideal: The calibration states' distributions without noise.
        measured: Their outcomes on the device, of shape (2^bits, states).
        counted: Whether those are counts. If not, they are exact probabilities.
    """

    def __init__(self, base: Mitigator, ideal: Array, measured: Array, *, counted: bool) -> None:
        super().__init__(base.program, every_outcome=True)
        shots = measured.sum(axis=0, dtype=float)
        measured = measured / shots
        outcomes = len(measured)
        accepted = base.correct(np.eye(outcomes)).shares
        shape = accepted.shape
        accepted = accepted.reshape(-1, outcomes)
        to_rows = np.vstack([accepted, 1 - accepted.sum(axis=0)])[: len(ideal)]
        random_bits = np.full(len(ideal), 1 / outcomes)
        random_bits[len(accepted) :] = 1 - len(accepted) / outcomes

        forward, leverage = _fit(ideal, to_rows @ measured, random_bits)
        left, contrasts, right = np.linalg.svd(forward)
        self.contrast = float(contrasts.min())
        """The share that the device leaves of the pattern that it weakens most."""
        inverse = right.T / np.maximum(contrasts, LEAST_CONTRAST) @ left.T @ to_rows
        self.matrix = inverse[: len(accepted)].reshape(shape)
        """From frequencies to shares, of shape (branches, outputs, 2^bits)."""

        self.leverage = inverse.T @ leverage @ inverse
        """The fit's variance at frequencies f is f.leverage.f times that of one state."""
        self.influence = ideal.T @ leverage @ inverse
        """From frequencies to the weight that each calibration state has in their correction."""
        self.ideal, self.known, self.known_shots = ideal, measured, shots if counted else None

    def correct(self, frequencies: Array, shots: Array | None = None) -> Frequencies:
        borrowed = self._borrowed(frequencies, shots)
        return Frequencies(self.matrix @ frequencies, partial(self._product, frequencies, borrowed))

    def _borrowed(self, measured: Array, shots: Array | None) -> Array | None:
        """The noise that the fit passes on to the patches, as weights of (states, patches).

        Each state has a variance at one shot. Summed with these weights, they give the fit's
        part of a patch's variance, times that patch's shots M.
        """
        if shots is None or self.known_shots is None:
            return None
        # M times the leverage, less what the patch's own shot noise adds to it.
        shots = shots.astype(float)
        leverage = shots * np.einsum("jp,jp->p", self.leverage @ measured, measured)
        leverage -= self.leverage.diagonal() @ measured
        leverage = np.maximum(leverage, 0) * shots / np.maximum(shots - 1, 1)
        squares = np.square(self.influence @ measured)
        sums = squares.sum(axis=0)
        return squares * (leverage / np.where(sums > 0, sums, 1)) / self.known_shots[:, None]

    def _product(
        self, measured: Array, borrowed: Array | None, first: Array, second: Array
    ) -> Array:
        def mean(matrix: Array, weights: Array) -> Array:
            left, right = (np.einsum("bp,boj->ojp", w, matrix) for w in (first, second))
            return np.einsum("ojp,jp->op", left * right, weights)

        matrix, known = self.matrix, self.known
        if borrowed is None:
            return mean(matrix, measured)
        # A calibration state's variance is the mean of a square less the square of the mean.
        return mean(matrix, measured + known @ borrowed) - mean(matrix @ known, borrowed)

    def response(self, signs: Array, columns: Array) -> Array:
        """A straight line through the calibration states' mean parities."""
        true, seen = signs @ self.ideal, signs @ self.known
        centred = true - true.mean(axis=1, keepdims=True)
        # The 0.01 decides only for a parity that is the same in all states, as some are going up.
        covariance = np.vecdot(centred, seen) + 0.01 * self.contrast
        slope = covariance / (np.vecdot(centred, true) + 0.01)
        offset = seen.mean(axis=1) - slope * true.mean(axis=1)
        noise = 0 if self.known_shots is None else np.mean(1 / self.known_shots)
        misfit = np.var(seen - slope[:, None] * true, axis=1) - _BY_CHANCE * noise
        doubt = np.maximum(misfit, _LEAST_MISFIT**2) + 2 * noise / true.shape[1]
        return np.reshape([offset, slope, doubt], (3, 1, -1, 1)) * np.ones(columns.shape)


def _fit(ideal: Array, found: Array, random_bits: Array) -> tuple[Array, Array]:
    """The map from p to q, and L such that its error at p is p.L.p times one state's variance.

    D has many entries, and with few shots a plain fit of them would add more noise than it removes.
    So each of its directions is shrunk towards 0 by as much as it is uncertain: ridge regression,
    averaged over the sizes that D may have, each weighted by how well it explains the data.
    """
    rows, states = ideal.shape
    contrast = ideal - random_bits[:, None]
    lost = np.vdot(ideal - found, contrast) / max(np.vdot(contrast, contrast), _ROUNDING)
    depolarising = np.eye(rows) - np.clip(lost, 0, 1) * (np.eye(rows) - random_bits[:, None])
    rest = found - depolarising @ ideal

    directions, strengths, mixes = np.linalg.svd(ideal, full_matrices=False)
    occurring = strengths > _ROUNDING * strengths[0]
    directions, strengths, mixes = directions[:, occurring], strengths[occurring], mixes[occurring]
    along = rest @ mixes.T  # D times each direction times its strength, plus noise
    free = max(rows - 1, 1)  # as a distribution sums to 1
    noise = np.sum((rest - along @ mixes) ** 2) / (free * (states - len(strengths))) + _ROUNDING**2

    signal = np.outer(_SIZES**2 / rows, strengths**2)  # of shape (sizes, directions)
    misfit = free * np.log(signal + noise) + np.sum(along**2, axis=0) / (signal + noise)
    likelihood = np.exp((misfit.sum(axis=1).min() - misfit.sum(axis=1)) / 2)
    kept = np.average(signal / (signal + noise), axis=0, weights=likelihood)
    forward = depolarising + along * (kept / strengths) @ directions.T
    return forward, directions * (kept / strengths**2) @ directions.T
