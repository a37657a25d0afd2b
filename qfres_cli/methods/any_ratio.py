"""Fourier and cosine resampling from any n samples to any m.

Write n = q L and m = p L, with L the largest power of two that divides both. An index is q J + s:
J lies on log2(L) qubits, and s is a *digit* below the *radix* q. A frequency is K = k + L t in the
same way. Then

    exp(2 pi i K (q J + s) / n) = exp(2 pi i k J / L) exp(2 pi i k s / n) exp(2 pi i t s / q)

so the n-point transform is a QFT on J, a phase for each k and s, and a q-point transform on s. This
is one step of the Cooley-Tukey FFT, which calls those phases twiddle factors. The inverse m-point
transform is the same backwards. The two transforms on the digit, and the choice of the frequencies
that are kept, make one small unitary: the `ChangeRadix` stage.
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


def register(n: int, m: int, mirrored: bool) -> Register:
    """The register that turns n samples into m.

    Args:
        n: The inputs along the axis.
        m: The outputs.
        mirrored: True for cosine resampling, which aligns the centres. False for Fourier
            resampling, which aligns the first samples.
    """
    common_divisor = math.gcd(n, m)
    power_of_two = common_divisor & -common_divisor  # its lowest set bit, which is L
    qubits = power_of_two.bit_length() - 1
    q = n // power_of_two
    p = m // power_of_two

    if n == m:
        return Register(qubits, stages=(), radix=q)
    if not mirrored:
        return Register(qubits, tuple(_band_limit(qubits, q, p, delay=0)), radix=q)

    # A further top qubit follows the signal by its mirror image: index j becomes 2n - 1 - j.
    top = qubits
    reflect: list[Stage] = []
    if qubits:
        reflect.append(FanOut(control=top, start=0, count=qubits))
    reflect.append(Reverse(control=top))
    mirror = [Insert(top, 1), Hadamard(top, 1), *reflect]
    fold = [*reflect, Hadamard(top, 1), PostSelect(top, 1)]

    # Sample j lies at (j + 1/2) / n, and the half steps of the two grids differ.
    delay = math.pi / 2 * (1 / n - 1 / m)
    resample = _band_limit(qubits + 1, q, p, delay)
    return Register(qubits, (*mirror, *resample, *fold), radix=q)


def _band_limit(qubits: int, q: int, p: int, delay: float) -> list[Stage]:
    """Keep the lowest frequencies, and turn frequency K by the angle K * delay."""
    power_of_two = 2**qubits  # L
    change_radix = ChangeRadix(radix=q, out_radix=p, delay=delay * power_of_two)
    if qubits == 0:
        return [change_radix]

    # The digit keeps r = min(p, q) values of t, from -(r // 2) up. If r is odd, those lie evenly
    # about zero, and so must k: its top bit then counts as negative.
    bit_values = [2**bit for bit in range(qubits)]
    if min(p, q) % 2 == 1:
        bit_values[-1] = -bit_values[-1]

    forward_angles = tuple(math.tau * value / (q * power_of_two) for value in bit_values)
    inverse_angles = tuple(-math.tau * value / (p * power_of_two) for value in bit_values)

    stages: list[Stage] = [Fourier(qubits), Twiddle(forward_angles)]
    if delay:
        stages.append(Phases(tuple(delay * value for value in bit_values)))
    stages += [change_radix, Twiddle(inverse_angles), Fourier(qubits, inverse=True)]
    return stages
