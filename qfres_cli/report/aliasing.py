"""Measure the false sound that a block method makes of a recording.

Going down, a block mean folds sound from above the new Nyquist frequency into the output. Going up,
repeating each sample mirrors the sound to above the old Nyquist frequency.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Signal, Source
from qfres_cli.options import Options

SIGNIFICANT_DB = -40
"""False power against the output's whole power."""


class AliasMeter:
    """The input's power spectrum, summed over windowed segments as the samples stream by.

    `ratio` is the outputs for each input, a power of two.
    """

    def __init__(self, source: Source, ratio: Fraction) -> None:
        (self._signal,) = source.signals
        self._ratio = ratio
        self._rate = source.sample_rate or 1
        # Going down, 32 samples for each output give 16 bins below the new Nyquist frequency.
        # Going up, a short window would spread a bass note upwards, where more of it is mirrored.
        size = max(256, 32 * ratio.denominator) if ratio < 1 else 1024
        self._size = min(size, self._signal.shape[0])
        self._power = np.zeros(self._size // 2 + 1)

    def blocks(self) -> Iterator[Array]:
        """The signal's blocks. A second pass doubles every power, which changes no ratio."""
        window = np.hanning(self._size).astype(np.float32)
        rest = np.zeros((self._signal.shape[1], 0), np.float32)
        for block in self._signal.strips():
            rest = np.hstack([rest, block.T], dtype=np.float32)
            whole = rest.shape[1] // self._size * self._size
            segments, rest = rest[:, :whole].reshape(-1, self._size), rest[:, whole:]
            parts = np.fft.rfft(segments * window, norm="ortho").view(np.float32)
            squares = np.einsum("sf,sf->f", parts, parts, dtype=float)  # float sound may be huge
            self._power += squares.reshape(-1, 2).sum(axis=1)
            yield block

    def _one_sided_power(self) -> Array:
        """The power in each bin. All but the first and the last stand for two frequencies."""
        power = self._power.copy()
        power[[0, -1]] /= 2
        return power

    def _folded(self) -> tuple[float, float]:
        """The false power and the whole power of block means."""
        block = self._ratio.denominator
        cycles = np.fft.rfftfreq(self._size)
        passed = self._one_sided_power() * _block_response(cycles, block)
        above = cycles > 0.5 / block + 1 / self._size  # a window spreads a tone over a bin
        return passed[above].sum(), passed.sum()

    def _mirrored(self) -> tuple[float, float]:
        """The same for repeated samples. They keep a tone's power, and move part of it upwards."""
        block = self._ratio.numerator
        output_cycles = np.fft.rfftfreq(self._size) / block
        power = self._one_sided_power()
        moved = power * (1 - _block_response(output_cycles, block))
        return moved.sum(), power.sum()

    def warnings(self) -> list[str]:
        """What to tell the user, if anything."""
        false, whole = self._folded() if self._ratio < 1 else self._mirrored()
        if not false > whole * 10 ** (SIGNIFICANT_DB / 10):
            return []
        level = f"{10 * np.log10(false / whole):.0f} dB"
        if self._ratio < 1:
            nyquist = float(self._rate * self._ratio / 2)
            problem = (
                f"aliasing: sound from above the new Nyquist frequency of {nyquist:g} Hz is "
                "folded into the output"
            )
        else:
            problem = (
                "imaging: repeated samples add false sound above the old Nyquist frequency of "
                f"{self._rate / 2:g} Hz"
            )
        return [f"{problem} at {level}; --method fourier filters it out"]


def _block_response(cycles: Array, block: int) -> Array:
    """The share of a tone's power that a mean of `block` samples passes, by cycles a sample."""
    return (np.sinc(cycles * block) / np.sinc(cycles)) ** 2


def metered(
    source: Source, geometry: Geometry, options: Options
) -> tuple[Source, AliasMeter | None]:
    """The source with a meter on it, if this run resamples audio by a block method."""
    ratio = geometry.ratios[0]
    method = options.method_for(source.kind)
    if source.kind != "audio" or method.name not in ("qft", "haar") or ratio == 1:
        return source, None
    meter = AliasMeter(source, ratio)
    return replace(source, signals=[Signal(source.signals[0].shape, meter.blocks)]), meter
