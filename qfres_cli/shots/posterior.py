"""Estimate a parity's true mean z = cos(a) from the shots of a schedule, by Bayes' rule.

A shot with m circuit runs reads an even parity with the probability

    p = (1 + offset + contrast cos(m a)) / 2.

The offset and the contrast describe the device, and are 0 and 1 without noise. The product m a is
called the phase. Before any shot, all angles a from 0 to pi are equally likely. A step's shots
multiply that by their likelihood, p^even (1 - p)^odd. The estimate is the posterior mean of z, and
its variance is the posterior's.

A grid of angles that is fine enough for the last step could need billions of points. So the
posterior is held in a fixed number of *cells*, which are short ranges of the angle, and the steps
are taken by rising m. Whenever a step makes the posterior too narrow for the cells, each is split
in two, and the less likely half of the new cells is dropped. Those that stay need not be
neighbours, so several answers can live on until a later step decides.

The Fisher information of the shots tells how narrow the posterior is: it is about one over the
variance of the angle.
"""

from typing import NamedTuple

import numpy as np

from qfres_cli.core.arrays import Array

_CELLS = 64
"""The cells of each parity. With half as many, about one parity in 50,000 lost its true answer."""

_WIDEST_CELL = 0.8
"""A wider cell is split. It is in standard errors of the angle, and cells of this width lose about
2% of the shots' information."""

_PARITIES_AT_ONCE = 512
"""So many are worked out together, which keeps their cells in the processor's cache."""

_LEAST_PROBABILITY = 1e-16
"""p and 1 - p are held above this, which keeps their logarithms finite. It is about the least by
which a double can lie below 1."""


class Observations(NamedTuple):
    """Counts of parities, and the device's response. All four arrays have the same shape."""

    even: Array
    """The shots that read an even parity. They need not be whole numbers."""

    odd: Array
    """The shots that read an odd one."""

    offset: Array
    """The measured mean where the true one is 0."""

    contrast: Array
    """How much the measured mean rises with the true one."""

    def at(self, index: int | Array | tuple[slice, ...]) -> "Observations":
        """The same part of all four arrays."""
        return Observations(*(array[index] for array in self))


def mean_parities(runs_per_shot: Array, observed: Observations) -> tuple[Array, Array]:
    """Estimate many parities, each by itself.

    Args:
        runs_per_shot: The m of each step, in rising order.
        observed: Of shape (steps, parities). A parity may have no shots at a step.

    Returns:
        The posterior means of z, and its posterior variances, each of shape (parities,).
    """
    n_parities = observed.even.shape[1]
    means = np.empty(n_parities)
    variances = np.empty(n_parities)

    for start in range(0, n_parities, _PARITIES_AT_ONCE):
        batch = slice(start, start + _PARITIES_AT_ONCE)
        cells = _posterior(runs_per_shot, observed.at(np.s_[:, batch]))
        means[batch], variances[batch] = cells.moments()
    return means, variances


def _posterior(runs_per_shot: Array, observed: Observations) -> "_Cells":
    """The cells after all steps."""
    n_parities = observed.even.shape[1]
    cells = _Cells(n_parities)
    information = np.zeros(n_parities)  # about the angle, from the steps so far

    for step, runs in enumerate(runs_per_shot):
        at_step = observed.at(step)
        # The phase changes m times as fast as the angle.
        information += runs**2 * _phase_information(at_step)
        cells.take_step(runs, at_step, information)
    return cells


class _Cells:
    """The posteriors of some parities. One parity's cells all have the same width."""

    def __init__(self, n_parities: int) -> None:
        self.width = np.full(n_parities, np.pi / _CELLS)

        self.angles = np.outer(self.width, np.arange(_CELLS) + 0.5)
        """The cells' centres, as (parities, cells), in no order."""

        self.log_weights = np.zeros_like(self.angles)
        """The logarithm of each cell's probability, but for a constant."""

    def take_step(self, runs: int, at_step: Observations, information: Array) -> None:
        """Multiply the weights by the likelihood of a step's shots, on cells that resolve it.

        Args:
            runs: The step's m.
            at_step: Its observations, of shape (parities,).
            information: The Fisher information about each angle, including this step's.
        """
        # `_halve` needs the weights from before the step, so the new ones are kept apart.
        after_step = self.log_weights.copy()
        too_wide = self._too_wide_for(information)

        has_shots = np.logical_or(at_step.even, at_step.odd)
        fine_enough = np.flatnonzero(has_shots & ~too_wide)
        phases = runs * self.angles[fine_enough]
        after_step[fine_enough] += _log_likelihood(phases, at_step.at(fine_enough))

        while too_wide.any():
            parities = np.flatnonzero(too_wide)
            after_step[parities] = self._halve(parities, runs, at_step.at(parities))
            too_wide = self._too_wide_for(information)
        self.log_weights = after_step

    def _too_wide_for(self, information: Array) -> Array:
        """For each parity, whether its cells cannot resolve so much Fisher information."""
        return information * self.width**2 > _WIDEST_CELL**2

    def _halve(self, parities: Array, runs: int, at_step: Observations) -> Array:
        """Halve the cells of these parities, and keep the halves that are likeliest after a step.

        The step only chooses among the halves. They keep their old weights, as they may be halved
        again, and the step's shots must count only once.

        Returns:
            The kept halves' `log_weights` after the step.
        """
        self.width[parities] /= 2
        shift = self.width[parities, None] / 2
        centres = self.angles[parities]
        halves = np.hstack([centres - shift, centres + shift])  # (parities, 2 * cells)

        before = np.tile(self.log_weights[parities], 2)
        after = before + _log_likelihood(runs * halves, at_step)
        # A stable sort breaks ties in the same way on every processor.
        likeliest = np.argsort(after, axis=1, kind="stable")[:, _CELLS:]

        # Positions in the flattened arrays are far quicker to take than pairs of indices.
        row_starts = np.arange(0, halves.size, 2 * _CELLS)
        kept = row_starts[:, None] + likeliest
        self.angles[parities] = halves.take(kept)
        self.log_weights[parities] = before.take(kept)
        return after.take(kept)

    def moments(self) -> tuple[Array, Array]:
        """Each parity's mean of z = cos(angle), and its variance."""
        greatest = self.log_weights.max(axis=1, keepdims=True)
        weights = np.exp(self.log_weights - greatest)
        weights /= weights.sum(axis=1, keepdims=True)

        z = np.cos(self.angles)
        mean = np.vecdot(weights, z)
        variance = np.vecdot(weights, (z - mean[:, None]) ** 2)
        return mean, variance


def _log_likelihood(phases: Array, at_step: Observations) -> Array:
    """The logarithm of p^even (1 - p)^odd, for phases of shape (parities, cells)."""
    swing = at_step.contrast[:, None] / 2
    centre = (1 + at_step.offset[:, None]) / 2
    p = np.clip(np.cos(phases) * swing + centre, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    return at_step.even[:, None] * np.log(p) + at_step.odd[:, None] * np.log(1 - p)


def _phase_information(at_step: Observations) -> Array:
    """The Fisher information that a step's shots give about each parity's phase.

    The mean of n shots is y = offset + contrast cos(phase), with the variance (1 - y^2) / n. Its
    squared slope against the phase is contrast^2 - (y - offset)^2. The information is that over
    the variance, taken at the measured y.

    At a crest, where cos(phase) is 1 or -1, the slope is 0. There y changes with the square of the
    phase, so an error of 1 / sqrt(n) in y is a variance of about 1 / sqrt(n) in the phase. The
    information is therefore taken to be at least sqrt(n).
    """
    shots = at_step.even + at_step.odd
    mean = (at_step.even - at_step.odd) / (shots + 1)  # one more shot keeps it inside -1 to 1

    squared_slope = np.maximum(at_step.contrast**2 - (mean - at_step.offset) ** 2, 0)
    variance_at_one_shot = 1 - mean**2 + _LEAST_PROBABILITY
    on_slope = shots * squared_slope / variance_at_one_shot
    return np.maximum(on_slope, np.sqrt(shots))
