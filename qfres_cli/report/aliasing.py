"""Measure how much of a recording a block mean folds down from above the new Nyquist frequency."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qfres_cli.core.signals import Array, Signal, Source
from qfres_cli.options import Options

SIGNIFICANT_DB = -40
"""Folded power against the output's whole power."""


class Folding:
    """A power spectrum, summed over windowed segments as the samples stream by."""

    def __init__(self, source: Source, block: int) -> None:
        (self._signal,) = source.signals
        self._block, self._rate = block, source.sample_rate or 1
        self._size = min(max(256, 32 * block), self._signal.shape[0])
        self._power = np.zeros(self._size // 2 + 1)

    def blocks(self) -> Iterator[Array]:
        """The signal's own blocks. Reading them again adds to all bins alike."""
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


def watched(source: Source, options: Options) -> tuple[Source, Folding | None]:
    """The source with a meter on it, if this run can alias audio."""
    if source.kind != "audio" or options.method not in ("qft", "haar") or options.shifts(1)[0] >= 0:
        return source, None
    folding = Folding(source, 2 ** options.factor[0])
    return replace(source, signals=[Signal(source.signals[0].shape, folding.blocks)]), folding
