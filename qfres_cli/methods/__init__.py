"""Each resampling method, defined once, as the stages applied to one axis register.

Every function here takes the register's qubits n, and the number k that it loses or gains.
`qft` is Algorithms 1 and 2 of the paper (arXiv:2501.16283), as published.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache

from qfres_cli.core.axis import FilterAxis
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.core.tiling import Tiling
from qfres_cli.errors import UsageError
from qfres_cli.messages import Option
from qfres_cli.methods import any_ratio, classical
from qfres_cli.methods.filters import Filter
from qfres_cli.methods.kernels import KERNELS, Kernel
from qfres_cli.methods.stages import (
    Discard,
    FanOut,
    Fourier,
    Hadamard,
    Insert,
    Phases,
    PostSelect,
    Program,
    Register,
    Stage,
    ValueRegister,
)

Stages = Callable[[int, int], list[Stage]]


def _bare_down(n: int, k: int) -> list[Stage]:
    return [Fourier(n), Discard(n - k, k), Fourier(n - k, inverse=True)]


def _qft_down(n: int, k: int) -> list[Stage]:
    return [Hadamard(0, n), *_bare_down(n, k), Hadamard(0, n - k)]


def _qft_up(n: int, k: int) -> list[Stage]:
    hadamards = Hadamard(0, n + k)
    return [Insert(n, k), hadamards, Fourier(n), Fourier(n + k, inverse=True), hadamards]


def _haar_down(n: int, k: int) -> list[Stage]:
    return [Discard(0, k)]


def _haar_up(n: int, k: int) -> list[Stage]:
    return [Insert(0, k), Hadamard(0, k)]


def _fourier_down(n: int, k: int, *delay: Stage) -> list[Stage]:
    # In two's complement, a frequency fits the short register when its top K + 1 bits agree.
    m = n - k
    return [Fourier(n), FanOut(m - 1, m, k), PostSelect(m, k), *delay, Fourier(m, inverse=True)]


def _fourier_up(n: int, k: int, *delay: Stage) -> list[Stage]:
    # The CNOTs extend the sign bit of the frequency.
    return [Fourier(n), *delay, Insert(n, k), FanOut(n - 1, n, k), Fourier(n + k, inverse=True)]


def _centring(n: int, k: int, sign: int) -> Phases:
    """Shift a spectrum on n qubits by (2^K - 1) / 2^(K+1) coarse samples, to align the centres."""
    step = sign * math.tau * (2**k - 1) / 2 ** (k + 1) / 2**n
    return Phases((*(step * 2**bit for bit in range(n - 1)), -step * 2 ** (n - 1)))


def _mirrored(n: int, stages: list[Stage], m: int) -> list[Stage]:
    """Follow the signal by its mirror image, apply `stages`, and fold the result onto m qubits."""
    mirror: list[Stage] = [Insert(n, 1), Hadamard(n, 1), FanOut(n, 0, n)]
    return [*mirror, *stages, FanOut(m, 0, m), Hadamard(m, 1), PostSelect(m, 1)]


def _cosine_down(n: int, k: int) -> list[Stage]:
    return _mirrored(n, _fourier_down(n + 1, k, _centring(n + 1 - k, k, -1)), n - k)


def _cosine_up(n: int, k: int) -> list[Stage]:
    return _mirrored(n, _fourier_up(n + 1, k, _centring(n + 1, k, +1)), n + k)


def fill_registers(side: int, out_side: int) -> bool:
    """Whether both sizes are 2, 4, 8, ..., so that they need no digit. Block methods need that."""
    return is_power_of_two(side * out_side) and min(side, out_side) > 1


@frozen
class Method:
    """A method's stages in each direction, and the classical filter that it should equal."""

    name: str
    down: Stages | None = None
    up: Stages | None = None
    reference: classical.Resample = classical.boxes
    smooth_name: str | None = None
    """What a filter that is linear in the amplitudes is called. Block methods have none."""
    mirrored: bool = False
    """Whether the circuit follows a patch by its mirror image, and so aligns the centres."""
    kernel: Kernel | None = None
    """A filter has this in place of stages, and its weights are its own reference."""
    own_register: Callable[[int, int], Register] | None = None
    """Takes the place of the stages, if the user built the circuit."""

    def __str__(self) -> str:
        return self.name

    def require_up(self) -> None:
        """Refuse a method that cannot make an axis longer."""
        if not (self.up or self.kernel or self.own_register):
            raise UsageError(
                Option("method", self), " only goes down", ways_out=[{"method": "qft"}]
            )

    @property
    def smooth(self) -> bool:
        """Whether an output depends on the whole patch and can leave the input's range."""
        return self.smooth_name is not None

    @property
    def encodings(self) -> tuple[str, ...]:
        """Those to try when none is named. The further qubit of `balanced` may pass a limit."""
        if self.kernel:
            return ("balanced",)
        return ("balanced", "amplitude") if self.smooth else ("probability",)

    def reference_name(self, ratios: Sequence[Fraction], operation: str) -> str:
        """What the report calls the classical reference."""
        if min(ratios) < 1 < max(ratios):
            return self.smooth_name or "block mean and repetition"
        grows = max(ratios) > 1 or operation == "up"
        return self.smooth_name or ("repetition" if grows else "block mean")

    def register(self, side: int, out_side: int) -> Register:
        """The register that turns `side` samples into `out_side`."""
        if self.own_register and side != out_side:
            return self.own_register(side, out_side)
        if self.kernel and side != out_side:
            whole = Filter.along(self.kernel, Fraction(out_side, side), out_side, {side})
            return Register.of_filter(whole)
        if not fill_registers(side, out_side):
            assert self.smooth or side == out_side
            return any_ratio.register(side, out_side, self.mirrored)
        n, k = side.bit_length() - 1, out_side.bit_length() - side.bit_length()
        stages = self.up if k > 0 else self.down
        return Register(n, tuple(stages(n, abs(k))) if k and stages else ())

    def program(
        self, sides: Sequence[int], out_sides: Sequence[int], value: ValueRegister | None = None
    ) -> Program:
        """The circuit that turns a patch of shape `sides` into one of `out_sides`."""
        return Program(tuple(map(self.register, sides, out_sides)), value or ValueRegister())


@lru_cache(maxsize=32)  # the files of a batch share a program, and all that it has worked out
def program_for(method: Method, tiling: Tiling, value: ValueRegister) -> Program:
    """The circuit of a tiling's patches."""
    registers = (
        Register.of_filter(Filter(method.kernel, axis))
        if method.kernel and isinstance(axis, FilterAxis)
        else method.register(axis.side, axis.out_side)
        for axis in tiling.axes
    )
    return Program(tuple(registers), value)


_FFT, _DCT = "band-limited (FFT) resampling of each patch", "DCT-II resampling of each patch"
METHODS = {
    method.name: method
    for method in (
        Method("qft", _qft_down, _qft_up),
        Method("qft-bare", _bare_down),
        Method("haar", _haar_down, _haar_up),
        Method("fourier", _fourier_down, _fourier_up, classical.band_limited, _FFT),
        Method("cosine", _cosine_down, _cosine_up, classical.cosine_series, _DCT, mirrored=True),
        *(Method(name, smooth_name=f"{name} filter", kernel=k) for name, k in KERNELS.items()),
    )
}
