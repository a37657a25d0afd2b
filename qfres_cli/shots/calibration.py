"""Learn a device's noise from calibration states, and undo it.

All patches run the same gates with other angles. So after the readout correction, the measured
distribution q is nearly one linear map F of the ideal one p:

    q = F p = p - e (p - u) + D p

u is the distribution of random bits, e the share of shots that noise turns into such, and D a small
matrix for the rest. The calibration states, whose p is known, give e and D by least squares. The
inverse of F then corrects every patch. The idea is that of Clifford data regression (Czarnik et
al., Quantum 5, 592).

The calibration states have shot noise too, which the fit passes on to the patches. It is counted in
their variances, though it is common to all patches of a site and does not average out among them.

A distribution here has an entry for each accepted outcome, and one more for all rejected ones if
there can be any. Each state is a column. `calibration_patches.py` makes up the states, and
`calibration_shots.py` gives them their shots.
"""

from functools import partial

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Probabilities, Shots
from qfres_cli.encodings.base import Frequencies
from qfres_cli.shots.mitigation import Mitigator, Response

LEAST_CONTRAST = 0.1
"""F shrinks each of its singular vectors by a factor, that vector's contrast. Undoing a smaller one
than this would multiply the noise by over 10, so the correction stops there."""

_PRIOR_SIZES = np.geomspace(0.01, 1, 21)
"""The lengths that D may give a unit vector, from a slight error to one as large as the signal,
with ten to a decade. All are held equally likely before any shot."""

_ROUNDING = 1e-9
"""A number this small, beside probabilities that add up to 1, is taken for rounding error."""

_LEAST_MISFIT = 0.005
"""A mean parity is taken to stray from any one straight line by at least so much, as noise is only
nearly linear. It bounds the standard errors of --amplify on a device from below. The value is a
choice: a smaller one makes more of many shots, and risks errors that `stderr` does not show."""

_SCATTER_BY_CHANCE = 1.3
"""Up to this many times their shot variance, the states' scatter is put down to chance. The
variance of n states is itself uncertain by sqrt(2 / n), which is about 0.17 for the fewest."""

_SLOPE_PRIOR_WEIGHT = 0.01
"""How strongly a parity's slope is drawn towards the fit's contrast, against the sum of the states'
squared distances from their mean. It is so small that it decides only for a parity that is the same
in all states, as some are in upsampling."""


class Learned(Mitigator):
    """The inverse of the fitted map, after the correction of the readout errors.

    Args:
        base: The correction that comes first. It must be linear.
        ideal: The calibration states' distributions without noise, as (entries, states).
        measured: Their outcomes on the device, as (2^bits, states).
        counted: Whether those are counts. If not, they are exact probabilities.
    """

    def __init__(
        self, base: Mitigator, ideal: Probabilities, measured: Array, *, counted: bool
    ) -> None:
        super().__init__(base.program, every_outcome=True)
        shots = measured.sum(axis=0, dtype=float)
        self._state_shots = shots if counted else None
        self._state_frequencies = measured / shots
        self._ideal = ideal

        # What a linear correction makes of the identity is its matrix.
        n_outcomes = len(measured)
        to_shares = base.correct(np.eye(n_outcomes)).shares  # (branches, outputs, outcomes)
        to_accepted = to_shares.reshape(-1, n_outcomes)
        to_rejected = 1 - to_accepted.sum(axis=0)
        n_accepted = len(to_accepted)
        n_entries = len(ideal)  # one more than the accepted, if any can be rejected
        to_distribution = np.vstack([to_accepted, to_rejected])[:n_entries]

        random_bits = np.full(n_entries, 1 / n_outcomes)  # u
        random_bits[n_accepted:] = 1 - n_accepted / n_outcomes
        noisy = to_distribution @ self._state_frequencies  # q
        forward, leverage = _fit(ideal, noisy, random_bits)

        # `backward` is the inverse of F, as far as `LEAST_CONTRAST` allows.
        left, contrasts, right = np.linalg.svd(forward)
        backward = (right.T / np.maximum(contrasts, LEAST_CONTRAST)) @ left.T
        to_ideal = backward @ to_distribution  # (entries, outcomes)

        self.contrast = float(contrasts.min())
        """The least singular value of F: the share that the device leaves, at worst."""

        self.matrix = to_ideal[:n_accepted].reshape(to_shares.shape)
        """From frequencies to shares, of shape (branches, outputs, 2^bits)."""

        self._leverage = to_ideal.T @ leverage @ to_ideal
        """The L of `_fit`, for measured frequencies in place of ideal distributions."""

        self._influence = ideal.T @ leverage @ to_ideal
        """From frequencies to the weight that each calibration state has in their correction, as
        (states, 2^bits)."""

    def correct(self, frequencies: Probabilities, shots: Shots | None = None) -> Frequencies:
        state_weights = self._state_weights(frequencies, shots)
        product = partial(self._product, frequencies, state_weights)
        return Frequencies(self.matrix @ frequencies, product)

    def _state_weights(self, frequencies: Probabilities, shots: Shots | None) -> Array | None:
        """The noise that the fit passes on to the patches, as weights of shape (states, patches).

        Each state has a variance at one shot. Summed with these weights, they give the fit's part
        of a patch's variance, times that patch's shots M. None stands for no such part.

        With L the leverage of `_fit`, the fit's part is f^T L f times a state's variance, at the
        patch's true frequencies f. Frequencies from M shots give too much, as their own noise is
        squared too. By the multinomial's covariance, this is right on average:

            (M f^T L f - diag(L)^T f) / (M - 1)
        """
        if shots is None or self._state_shots is None:
            return None

        patch_shots = shots.astype(float)
        measured_leverage = np.einsum("jp,jp->p", self._leverage @ frequencies, frequencies)
        from_own_noise = self._leverage.diagonal() @ frequencies
        excess = np.maximum(patch_shots * measured_leverage - from_own_noise, 0)
        leverage_times_shots = excess * patch_shots / np.maximum(patch_shots - 1, 1)

        # The states differ in their variance. Each counts by the square of its weight in the patch.
        squared_influence = np.square(self._influence @ frequencies)
        sums = squared_influence.sum(axis=0)
        scale = leverage_times_shots / np.where(sums > 0, sums, 1)
        return squared_influence * scale / self._state_shots[:, None]

    def _product(
        self, frequencies: Probabilities, state_weights: Array | None, first: Array, second: Array
    ) -> Outputs:
        """`Frequencies.product`, with the fit's noise added to that of the patch's own shots."""
        if state_weights is None:
            return _summed_products(self.matrix, frequencies, first, second)

        # A state's variance is the mean of a square less the square of the mean. The former is
        # linear in the frequencies, so one sum serves for the patch and for all states.
        states = self._state_frequencies
        with_states = frequencies + states @ state_weights
        mean_squares = _summed_products(self.matrix, with_states, first, second)
        squared_means = _summed_products(self.matrix @ states, state_weights, first, second)
        return mean_squares - squared_means

    def response(self, signs: Array, columns: Array) -> Response:
        """For each parity, the least-squares line from the states' true means to measured ones."""
        true = signs @ self._ideal  # (parities, states)
        measured = signs @ self._state_frequencies
        n_states = true.shape[1]

        centred = true - true.mean(axis=1, keepdims=True)
        sum_of_products = np.vecdot(centred, measured) + _SLOPE_PRIOR_WEIGHT * self.contrast
        sum_of_squares = np.vecdot(centred, true) + _SLOPE_PRIOR_WEIGHT
        slope = sum_of_products / sum_of_squares
        offset = measured.mean(axis=1) - slope * true.mean(axis=1)

        # One shot of a parity has a variance of at most 1.
        shot_variance = 0.0
        if self._state_shots is not None:
            shot_variance = float(np.mean(1 / self._state_shots))

        # The scatter that shots do not explain shows how far the device is from a line. Each of the
        # line's two numbers is also uncertain, by the variance of a mean over all states.
        scatter = np.var(measured - slope[:, None] * true, axis=1)
        misfit = np.maximum(scatter - _SCATTER_BY_CHANCE * shot_variance, _LEAST_MISFIT**2)
        variance = misfit + 2 * shot_variance / n_states

        return Response(
            offset=np.broadcast_to(offset[:, None], columns.shape),
            contrast=np.broadcast_to(slope[:, None], columns.shape),
            variance=np.broadcast_to(variance[:, None], columns.shape),
        )


def _summed_products(shares: Array, weights: Array, first: Array, second: Array) -> Outputs:
    """The sum over j of weights_j (first . shares_j) (second . shares_j).

    Args:
        shares: Of shape (branches, outputs, j), where j is an outcome or a calibration state.
        weights: Of shape (j, patches).
        first: The weights of the branches in one sum, as (branches, 1 or patches).
        second: Those in the other sum.
    """
    first_sums = np.einsum("bp,boj->ojp", first, shares)
    second_sums = np.einsum("bp,boj->ojp", second, shares)
    return np.einsum("ojp,jp->op", first_sums * second_sums, weights)


def _fit(ideal: Probabilities, noisy: Probabilities, random_bits: Array) -> tuple[Array, Array]:
    """Fit the map F to the calibration states.

    D has many entries, and with few shots a plain fit of them would add more noise than it removes.
    So e is fitted first, and D by ridge regression to the residuals R that it leaves.

    Let the ideal distributions have the singular value decomposition U S V^T. Then R V is D U S
    plus noise, so each direction of U can be fitted by itself. Plain least squares would give
    D = R V S^-1 U^T. Ridge regression keeps only a share K of each direction:

        D = R V K S^-1 U^T,    L = U K S^-2 U^T

    Args:
        ideal: The p of each state, as (entries, states).
        noisy: The q of each state.
        random_bits: u, as (entries,).

    Returns:
        F, and the leverage L. The variance of F p is p^T L p times that of one state's q.
    """
    n_entries, n_states = ideal.shape
    depolarising = _fit_depolarising(ideal, noisy, random_bits)
    residuals = noisy - depolarising @ ideal

    # The states cannot tell what D does to a direction that none of them has. D stays 0 there.
    directions, singular_values, right_vectors = np.linalg.svd(ideal, full_matrices=False)
    occurs = singular_values > _ROUNDING * singular_values[0]
    directions = directions[:, occurs]  # U
    singular_values = singular_values[occurs]  # S
    right_vectors = right_vectors[occurs]  # V^T
    by_direction = residuals @ right_vectors.T  # R V

    # What no D can explain shows the noise of a single entry.
    unexplained = residuals - by_direction @ right_vectors
    degrees_of_freedom = _free_entries(n_entries) * (n_states - len(singular_values))
    noise_variance = np.sum(unexplained**2) / degrees_of_freedom + _ROUNDING**2

    kept = _kept_shares(by_direction, singular_values, noise_variance)
    forward = depolarising + (by_direction * (kept / singular_values)) @ directions.T
    leverage = (directions * (kept / singular_values**2)) @ directions.T
    return forward, leverage


def _fit_depolarising(ideal: Probabilities, noisy: Probabilities, random_bits: Array) -> Array:
    """The matrix of p -> p - e (p - u), with the e from 0 to 1 that has the least squared error."""
    from_random = ideal - random_bits[:, None]
    sum_of_squares = max(np.vdot(from_random, from_random), _ROUNDING)
    random_share = np.vdot(ideal - noisy, from_random) / sum_of_squares

    identity = np.eye(len(ideal))
    return identity - np.clip(random_share, 0, 1) * (identity - random_bits[:, None])


def _kept_shares(by_direction: Array, singular_values: Array, noise_variance: float) -> Array:
    """K, the share of its plain fit that each direction keeps, from 0 to 1.

    Suppose that D's entries are normal with the variance size^2 / entries. An entry of R V is then
    normal too, with the variance signal + noise, where signal = S^2 size^2 / entries. Its
    posterior mean keeps signal / (signal + noise). The size is not known, so that share is averaged
    over `_PRIOR_SIZES`, each weighted by the likelihood that it gives R V.
    """
    n_entries = len(by_direction)
    prior_variances = _PRIOR_SIZES**2 / n_entries
    signal_variance = np.outer(prior_variances, singular_values**2)  # (sizes, directions)
    variance = signal_variance + noise_variance

    # The deviance is -2 times the logarithm of the likelihood, but for a constant.
    squares = np.sum(by_direction**2, axis=0)
    deviances = _free_entries(n_entries) * np.log(variance) + squares / variance
    deviance = deviances.sum(axis=1)
    likelihood = np.exp((deviance.min() - deviance) / 2)
    return np.average(signal_variance / variance, axis=0, weights=likelihood)


def _free_entries(n_entries: int) -> int:
    """How many entries of a distribution can vary by themselves, given that it sums to 1."""
    return max(n_entries - 1, 1)
