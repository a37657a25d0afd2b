"""Samples and their variances, from a chunk's counts or probabilities."""

from dataclasses import replace

import numpy as np

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array
from qfres_cli.encodings.base import Encoded, Encoding
from qfres_cli.shots.mitigation import Mitigator

_PLENTY = 10
"""From this many counts on, an outcome's own count tells its spread well enough."""


@frozen
class Estimator:
    """An encoding behind a mitigator. Counts and frequencies have shape (outcomes, patches)."""

    encoding: Encoding
    mitigator: Mitigator

    def subset(self, patches: Array) -> "Estimator":
        """The estimator for some of a chunk's patches."""
        return replace(self, mitigator=self.mitigator.subset(patches))

    def samples(self, encoded: Encoded, frequencies: Array) -> Array:
        """The outputs that frequencies stand for. Probabilities give the infinite-shot limit."""
        return self.encoding.decode(encoded, self.mitigator.correct(frequencies).shares)

    def variance(self, encoded: Encoded, frequencies: Array, shots: Array) -> Array:
        """Each output's variance times its patch's shots, if these frequencies are true.

        It is the part that more shots would lower, without the noise of a learned correction.
        """
        return self.encoding.variance(encoded, self.mitigator.correct(frequencies), shots)

    def estimate(self, encoded: Encoded, counts: Array, shots: Array) -> tuple[Array, Array]:
        """The outputs and their variances. `shots` is the sum of each column of counts.

        The variances are right on average, so their sum predicts a run's error.
        """
        frequencies = np.divide(counts, np.maximum(shots, 1), dtype=encoded.offset.dtype)
        samples = self.samples(encoded, frequencies)
        if self.encoding.linear:
            frequencies[:, shots == 1] = 1 / len(counts)  # one shot shows no spread: assume most
        corrected = self.mitigator.correct(frequencies, shots)
        variance = self.encoding.variance(encoded, corrected, shots)
        # A spread about the mean of the same M shots is too small by (M - 1) / M.
        variance /= np.maximum(shots - self.encoding.linear, 1).astype(variance.dtype)
        return samples, variance

    def squared_stderr(
        self, encoded: Encoded, counts: Array, samples: Array, variance: Array
    ) -> Array:
        """How far each single output of `estimate` may be off, squared.

        An outcome that never came shows no spread, though its output may be far off. So a patch
        with a small count is judged as if each outcome had come a little more often. The error is
        the spread that this leaves, plus the distance by which it would move the output.
        """
        accepted, shots = self.mitigator.accepted(counts), counts.sum(axis=0)
        own = self.encoding.squared_stderr(encoded, accepted, variance)
        few = np.flatnonzero((accepted.min(axis=(0, 1)) < _PLENTY) & (shots > 0))
        if own is not None or not len(few):
            return variance if own is None else own
        encoded, padded = encoded.subset(few), counts[:, few] + self.encoding.prior_counts
        imagined = padded.sum(axis=0)
        corrected = self.mitigator.subset(few).correct(padded / imagined, shots[few])
        moved = self.encoding.decode(encoded, corrected.shares) - samples[:, few]
        squares = variance.copy()
        squares[:, few] = self.encoding.variance(encoded, corrected, imagined) / imagined + moved**2
        return squares
