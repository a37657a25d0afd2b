"""Fourier and cosine resampling from any n samples to any m.

Write n = q L and m = p L, with L the largest power of two that divides both. An index is q J + s:
J lies on log2(L) qubits, and s is a digit below q. A frequency is K = k + L t in the same way. Then

    exp(2 pi i K (q J + s) / n) = exp(2 pi i k J / L) exp(2 pi i k s / n) exp(2 pi i t s / q)

so the n-point transform is a QFT on J, a phase for each k and s, and a q-point transform on s. The
inverse m-point transform is the same backwards. The two transforms on the digit, and the choice of
the frequencies that are kept, make one small unitary.
"""

import math

from qfres_cli.methods.stages import (
    ChangeRadix,
    FanOut,
    Fourier,
    Hadamard,
    Insert,
    Phases,
    PostSelect,
    Register,
    Reverse,
    Stage,
    Twiddle,
)


def _band_limit(qubits: int, q: int, p: int, delay: float) -> list[Stage]:
    """Keep the lowest frequencies, and turn frequency K by the angle K * delay."""
    # The digit keeps t from -(r // 2) up, for r = min(p, q). If r is odd, those lie evenly about
    # zero, and so must k: its top bit then counts as negative.
    signed = min(p, q) % 2 == 1
    weights = [2**bit for bit in range(qubits)]
    if signed and weights:
        weights[-1] *= -1
    change = ChangeRadix(q, p, delay * 2**qubits)
    if not qubits:
        return [change]
    before, after = (
        Twiddle(tuple(math.tau * weight / (radix << qubits) for weight in weights))
        for radix in (q, -p)
    )
    phases = [Phases(tuple(delay * weight for weight in weights))] if delay else []
    return [Fourier(qubits), before, *phases, change, after, Fourier(qubits, inverse=True)]


def register(n: int, m: int, mirrored: bool) -> Register:
    """The register that turns n samples into m, aligning their centres if it is `mirrored`."""
    common = math.gcd(n, m)
    qubits = (common & -common).bit_length() - 1
    q, p = n >> qubits, m >> qubits
    if n == m:
        return Register(qubits, (), q)
    if not mirrored:
        return Register(qubits, tuple(_band_limit(qubits, q, p, 0)), q)
    # A further top qubit follows the signal by its mirror image: index j becomes 2n - 1 - j.
    reflect: list[Stage] = [FanOut(qubits, 0, qubits)] if qubits else []
    reflect.append(Reverse(qubits))
    # Sample j lies at (j + 1/2) / n, and the half steps of the two grids differ.
    resample = _band_limit(qubits + 1, q, p, math.pi / 2 * (1 / n - 1 / m))
    mirror = [Insert(qubits, 1), Hadamard(qubits, 1), *reflect]
    fold = [*reflect, Hadamard(qubits, 1), PostSelect(qubits, 1)]
    return Register(qubits, (*mirror, *resample, *fold), q)
