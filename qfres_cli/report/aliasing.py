"""Measure the false sound that a block method makes of a recording.

Going down, a block mean folds sound from above the new Nyquist frequency into the output. Going up,
repeating each sample mirrors the sound to above the old Nyquist frequency.

Both follow from the input's power spectrum. A mean of B samples passes this share of the power of a
tone with f cycles per sample:

    H(f) = (sinc(B f) / sinc(f))^2,  where sinc(x) = sin(pi x) / (pi x)

Going down, all that passes from above f = 1 / (2 B) is false. Going up, a tone keeps its power, but
only H(f / B) of it stays at the tone's own frequency.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qfres_cli.core.arrays import Array, Rows
from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Signal, Source
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options

_SIGNIFICANT_DB = -40
"""False sound gets a warning above this power, against that of the whole output. Its amplitude is
then a hundredth of the output's."""

_SEGMENT_PER_OUTPUT = 32
"""Going down, a segment spans this many outputs. It then has 16 bins below the new Nyquist
frequency."""

_SHORTEST_SEGMENT_DOWN = 256
"""In samples. Longer segments tell frequencies apart more finely, and take longer to transform."""

_SEGMENT_UP = 1024
"""In samples. A short segment would spread a bass note upwards, where more of it is mirrored."""


class AliasMeter:
    """The input's power spectrum, summed over windowed segments as the samples stream by.

    Args:
        source: A recording.
        ratio: The outputs for each input, a power of two.
        like: The block method that the user's own circuit is said to be like, if that runs.
    """

    def __init__(self, source: Source, ratio: Fraction, like: str | None = None) -> None:
        (self._signal,) = source.signals
        self._ratio = ratio
        self._like = like
        self._rate = source.sample_rate or 1

        if ratio < 1:
            length = max(_SHORTEST_SEGMENT_DOWN, _SEGMENT_PER_OUTPUT * ratio.denominator)
        else:
            length = _SEGMENT_UP
        self._segment_length = min(length, self._signal.shape[0])
        self._power = np.zeros(self._segment_length // 2 + 1)

    def strips(self) -> Iterator[Rows]:
        """The signal's strips, unchanged. Reading twice doubles all powers, which does no harm."""
        length = self._segment_length
        window = np.hanning(length).astype(np.float32)
        n_channels = self._signal.shape[1]
        left_over = np.zeros((n_channels, 0), np.float32)

        for strip in self._signal.strips():
            samples = np.hstack([left_over, strip.T], dtype=np.float32)  # (channels, audio frames)
            n_used = samples.shape[1] // length * length
            segments = samples[:, :n_used].reshape(-1, length)
            left_over = samples[:, n_used:]

            # Each bin's real and imaginary part lie side by side. Their squares are summed in
            # double precision, as the samples of a float recording may be huge.
            spectra = np.fft.rfft(segments * window, norm="ortho")
            parts = spectra.view(np.float32)  # (segments, 2 * bins)
            squares = np.einsum("sf,sf->f", parts, parts, dtype=float)
            self._power += squares.reshape(-1, 2).sum(axis=1)
            yield strip

    def warnings(self) -> list[str]:
        """The warning about false sound, or an empty list. Ask once the signal has been read."""
        if self._ratio < 1:
            false_power, total_power = self._folded_power()
            nyquist = float(self._rate * self._ratio / 2)
            problem = (
                f"aliasing: sound from above the new Nyquist frequency of {nyquist:g} Hz is "
                "folded into the output"
            )
        else:
            false_power, total_power = self._mirrored_power()
            problem = (
                "imaging: repeated samples add false sound above the old Nyquist frequency of "
                f"{self._rate / 2:g} Hz"
            )

        is_significant = false_power > total_power * 10 ** (_SIGNIFICANT_DB / 10)
        if not is_significant:
            return []
        decibels = 10 * np.log10(false_power / total_power)
        remedy = Option("method", "fourier")
        condition = f", if your circuit acts like {self._like}" if self._like else ""
        return [Message(f"{problem} at {decibels:.0f} dB{condition}; ", remedy, " filters it out")]

    def _one_sided_power(self) -> Array:
        """The power in each bin. All but the first and the last stand for two frequencies."""
        power = self._power.copy()
        power[[0, -1]] /= 2
        return power

    def _folded_power(self) -> tuple[float, float]:
        """The false power and the total power of block means."""
        block = self._ratio.denominator
        frequencies = np.fft.rfftfreq(self._segment_length)
        passed = self._one_sided_power() * _block_response(frequencies, block)

        # The window spreads a tone over the next bin, which must not count as false.
        new_nyquist = 0.5 / block
        bin_width = 1 / self._segment_length
        is_folded = frequencies > new_nyquist + bin_width
        return passed[is_folded].sum(), passed.sum()

    def _mirrored_power(self) -> tuple[float, float]:
        """The false power and the total power of repeated samples."""
        block = self._ratio.numerator
        output_frequencies = np.fft.rfftfreq(self._segment_length) / block
        power = self._one_sided_power()
        mirrored = power * (1 - _block_response(output_frequencies, block))
        return mirrored.sum(), power.sum()


def _block_response(frequencies: Array, block: int) -> Array:
    """H(f) for a mean of `block` samples, at frequencies in cycles per sample."""
    return (np.sinc(frequencies * block) / np.sinc(frequencies)) ** 2


def metered(
    source: Source, geometry: Geometry, options: Options
) -> tuple[Source, AliasMeter | None]:
    """Put a meter on the source, if this run resamples audio by a block method.

    Returns:
        The source that the run must read, and the meter to ask afterwards. Any other run gets its
        own source back, and None.
    """
    ratio = geometry.ratios[0]
    method = options.method_for(source.kind)
    # A circuit with a reference of its own is not meant to act like the built-in method.
    is_block_method = (method.like or method.name) in ("qft", "haar") and not method.own_reference
    if source.kind != "audio" or not is_block_method or ratio == 1:
        return source, None

    meter = AliasMeter(source, ratio, method.like)
    signal = Signal(source.signals[0].shape, meter.strips)
    return replace(source, signals=[signal]), meter
