"""Measure how much of a recording a block mean folds down from above the new Nyquist frequency."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Array, Signal, Source
from qfres_cli.options import Options

SIGNIFICANT_DB = -40
"""Folded power against the output's whole power."""


class AliasMeter:
    """A power spectrum, summed over windowed segments as the samples stream by.

    `block` is the number of inputs in each mean.
    """

    def __init__(self, source: Source, block: int) -> None:
        (self._signal,) = source.signals
        self._block, self._rate = block, source.sample_rate or 1
        # 32 samples for each output give 16 frequencies below the new Nyquist frequency.
        self._size = min(max(256, 32 * block), self._signal.shape[0])
        self._power = np.zeros(self._size // 2 + 1)

    def blocks(self) -> Iterator[Array]:
        """The signal's blocks. A second pass doubles every power, which changes no ratio."""
        window = np.hanning(self._size).astype(np.float32)
        rest = np.zeros((self._signal.shape[1], 0), np.float32)
        for block in self._signal.blocks():
            rest = np.hstack([rest, block.T], dtype=np.float32)
            whole = rest.shape[1] // self._size * self._size
            segments, rest = rest[:, :whole].reshape(-1, self._size), rest[:, whole:]
            parts = np.fft.rfft(segments * window, norm="ortho").view(np.float32)
            self._power += np.einsum("sf,sf->f", parts, parts).reshape(-1, 2).sum(axis=1)
            yield block

    def warnings(self) -> list[str]:
        """What to tell the user, if anything."""
        cycles = np.fft.rfftfreq(self._size)
        passed = self._power * (np.sinc(cycles * self._block) / np.sinc(cycles)) ** 2
        passed[[0, -1]] /= 2  # every other bin stands for two
        above = cycles > 0.5 / self._block + 1 / self._size  # a window spreads a tone over a bin
        folded, whole = passed[above].sum(), passed.sum()
        if not folded > whole * 10 ** (SIGNIFICANT_DB / 10):
            return []
        return [
            f"aliasing: sound from above the new Nyquist frequency of "
            f"{self._rate / self._block / 2:g} Hz is folded into the output at "
            f"{10 * np.log10(folded / whole):.0f} dB; --method fourier filters it out"
        ]


def metered(
    source: Source, geometry: Geometry, options: Options
) -> tuple[Source, AliasMeter | None]:
    """The source with a meter on it, if this run takes block means of audio."""
    (ratio, *_), method = geometry.ratios, options.method_for(source.kind)
    if source.kind != "audio" or method.name not in ("qft", "haar") or ratio >= 1:
        return source, None
    meter = AliasMeter(source, ratio.denominator)
    return replace(source, signals=[Signal(source.signals[0].shape, meter.blocks)]), meter
