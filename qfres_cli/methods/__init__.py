"""Each resampling method, defined once, as the stages that it applies to one axis's register.

The `numpy` backend and the Qiskit circuits are both made from these stages. `qft` is Algorithm 1
(down) and Algorithm 2 (up) of the paper, arXiv:2501.16283, as published.

    stages         the kinds of stage, and the `Register` and `Program` that hold them
    any_ratio      the stages of `fourier` and `cosine` for sizes that are no powers of two
    kernels        the filters' kernels
    filters        the unitary that applies a kernel's weights
    own_circuits   a user's circuit as stages
    own_reference  a user's classical filter, applied to many lines
    variants       the several circuits that one program can stand for
    classical      the references that results are compared with

To add a method:

1. Write its stages here, as a function for each direction. Each takes the register's qubits n and
   the number k that it loses or gains. Going down, m = n - k qubits are left.
2. List it at the end of this file, with its reference from `classical`. `Method.register` gives
   every smooth method the stages of `any_ratio` where a size is no power of two.
3. A new kind of stage also needs a case in `circuits/blocks.py` and in
   `backends/simulators/numpy_stages.py`.

To add a filter, add a row to `kernels.KERNELS`. Its circuit and its reference follow from that.
To try either first without changing qfres, see docs/how-to/own-method.md.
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
from qfres_cli.methods.own_reference import ResampleLines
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
"""From n and k to the stages of one direction."""

_CACHED_PROGRAMS = 32
"""The files of a batch share a program, and all that it has worked out. A batch seldom has more
shapes of patch than this."""


def _bare_down(n: int, k: int) -> list[Stage]:
    """Algorithm 1 without its H gates."""
    m = n - k
    return [Fourier(n), Discard(m, k), Fourier(m, inverse=True)]


def _qft_down(n: int, k: int) -> list[Stage]:
    """Algorithm 1 of the paper."""
    return [Hadamard(0, n), *_bare_down(n, k), Hadamard(0, n - k)]


def _qft_up(n: int, k: int) -> list[Stage]:
    """Algorithm 2 of the paper."""
    hadamards = Hadamard(0, n + k)
    return [Insert(n, k), hadamards, Fourier(n), Fourier(n + k, inverse=True), hadamards]


def _haar_down(n: int, k: int) -> list[Stage]:
    """Forgetting an index's lowest bits adds up the probabilities of each block."""
    return [Discard(0, k)]


def _haar_up(n: int, k: int) -> list[Stage]:
    """New lowest bits in an even superposition repeat each sample."""
    return [Insert(0, k), Hadamard(0, k)]


def _fourier_down(n: int, k: int, delay: Sequence[Stage] = ()) -> list[Stage]:
    """Keep the lowest frequencies. `delay` acts on the spectrum that is left."""
    m = n - k
    return [
        Fourier(n),
        # In two's complement, a frequency fits the short register when its top k + 1 bits agree.
        FanOut(control=m - 1, start=m, count=k),
        PostSelect(m, k),
        *delay,
        Fourier(m, inverse=True),
    ]


def _fourier_up(n: int, k: int, delay: Sequence[Stage] = ()) -> list[Stage]:
    """Pad the spectrum with zeros. `delay` acts on it before that."""
    return [
        Fourier(n),
        *delay,
        Insert(n, k),
        FanOut(control=n - 1, start=n, count=k),  # extends the sign bit of the frequency
        Fourier(n + k, inverse=True),
    ]


def _centring(n: int, k: int, sign: int) -> Phases:
    """The phases on a spectrum of n qubits that align the centres of input and output.

    They shift the signal by (2^k - 1) / 2^(k+1) coarse samples, in the direction of `sign`.
    """
    step = sign * math.tau * (2**k - 1) / 2 ** (k + 1) / 2**n  # the angle of frequency 1
    angles = [step * 2**bit for bit in range(n)]
    angles[-1] = -angles[-1]  # in two's complement, the top bit counts as negative
    return Phases(tuple(angles))


def _mirrored(n: int, stages: list[Stage], m: int) -> list[Stage]:
    """Follow the signal by its mirror image, apply `stages`, and fold the result onto m qubits."""
    mirror: list[Stage] = [Insert(n, 1), Hadamard(n, 1), FanOut(control=n, start=0, count=n)]
    fold: list[Stage] = [FanOut(control=m, start=0, count=m), Hadamard(m, 1), PostSelect(m, 1)]
    return [*mirror, *stages, *fold]


def _cosine_down(n: int, k: int) -> list[Stage]:
    """A cosine series is the Fourier series of a signal and its mirror image."""
    m = n - k
    centring = _centring(m + 1, k, sign=-1)
    return _mirrored(n, _fourier_down(n + 1, k, delay=[centring]), m)


def _cosine_up(n: int, k: int) -> list[Stage]:
    centring = _centring(n + 1, k, sign=+1)
    return _mirrored(n, _fourier_up(n + 1, k, delay=[centring]), n + k)


def fill_registers(side: int, out_side: int) -> bool:
    """Whether both sizes are 2, 4, 8, ..., so that they need no digit. Block methods need that."""
    return is_power_of_two(side * out_side) and min(side, out_side) > 1


@frozen
class Method:
    """A method's circuit in each direction, and the classical resampling that it should equal.

    The circuit comes from `down` and `up`, or from `kernel`, or from `own_register`.
    """

    name: str
    """What --method takes, and what reports show."""

    down: Stages | None = None
    """The stages that make an axis shorter by a power of two."""

    up: Stages | None = None
    """Those that make it longer."""

    reference: classical.Resample = classical.boxes
    """What errors are measured against, unless there is a kernel."""

    smooth_name: str | None = None
    """What the report calls the reference of a smooth method. Block methods have none."""

    mirrored: bool = False
    """Whether the circuit follows a patch by its mirror image, and so aligns the centres."""

    kernel: Kernel | None = None
    """A filter has this in place of stages, and its weights are its own reference."""

    own_register: Callable[[int, int], Register] | None = None
    """Takes the place of `register`, if the user built the circuit."""

    own_reference: ResampleLines | None = None
    """What errors are measured against in place of `reference`, if the user gave one."""

    like: str | None = None
    """The built-in method that the user's circuit is said to be like."""

    label: str | None = None
    """The user's name for a method from a file, whose `name` is FILE.py:NAME. Plots show it."""

    def __str__(self) -> str:
        return self.name

    def require_up(self) -> None:
        """Raise a `UsageError` if this method cannot make an axis longer."""
        if not (self.up or self.kernel or self.own_register):
            raise UsageError(
                Option("method", self), " only goes down", ways_out=[{"method": "qft"}]
            )

    @property
    def smooth(self) -> bool:
        """Whether an output depends on many inputs, and can leave their range."""
        return self.smooth_name is not None

    @property
    def centred(self) -> bool:
        """Whether the centres of input and output are aligned. If not, their first samples are."""
        if self.kernel:
            return self.kernel.centred
        return self.mirrored or not self.smooth

    @property
    def encodings(self) -> tuple[str, ...]:
        """The encodings to try when none is named, the best first."""
        if self.kernel:
            return ("balanced",)
        if self.smooth:
            return ("balanced", "amplitude")  # the further qubit of `balanced` may pass a limit
        return ("probability",)

    def reference_name(self, ratios: Sequence[Fraction], operation: str) -> str:
        """What the report calls the reference.

        Args:
            ratios: Each axis's outputs for each input.
            operation: The command, such as "up". It decides where all ratios are 1.
        """
        if self.own_reference:
            return f"reference of {self.label or self.name}"
        if self.smooth_name:
            return self.smooth_name
        if min(ratios) < 1 < max(ratios):
            return "block mean and repetition"
        if max(ratios) > 1 or operation == "up":
            return "repetition"
        return "block mean"

    def register(self, side: int, out_side: int) -> Register:
        """The register that turns `side` samples into `out_side`.

        The caller has checked that this method can do that. A filter treats the samples as a whole
        signal, with nothing beyond its ends.
        """
        if self.own_register and side != out_side:
            return self.own_register(side, out_side)

        if self.kernel and side != out_side:
            ratio = Fraction(out_side, side)
            stage = Filter.along(self.kernel, ratio, outputs=out_side, lengths={side})
            return Register.of_filter(stage)

        if not fill_registers(side, out_side):
            assert self.smooth or side == out_side
            return any_ratio.register(side, out_side, mirrored=self.mirrored)

        qubits = side.bit_length() - 1
        gained = out_side.bit_length() - side.bit_length()
        stages_for = self.up if gained > 0 else self.down
        if gained == 0 or stages_for is None:
            return Register(qubits, stages=())
        return Register(qubits, tuple(stages_for(qubits, abs(gained))))

    def program(
        self, sides: Sequence[int], out_sides: Sequence[int], value: ValueRegister | None = None
    ) -> Program:
        """The circuit of one patch that stands alone.

        Args:
            sides: The patch's samples along each axis.
            out_sides: The same after resampling.
            value: The encoding's value register, if it has one.
        """
        if value is None:
            value = ValueRegister()
        registers = tuple(map(self.register, sides, out_sides))
        return Program(registers, value)


@lru_cache(maxsize=_CACHED_PROGRAMS)
def program_for(method: Method, tiling: Tiling, value: ValueRegister) -> Program:
    """The circuit of a tiling's patches. Under a filter, it has a variant for each place."""
    registers = []
    for axis in tiling.axes:
        if method.kernel and isinstance(axis, FilterAxis):
            registers.append(Register.of_filter(Filter(method.kernel, axis)))
        else:
            registers.append(method.register(axis.side, axis.out_side))
    return Program(tuple(registers), value)


_BUILT_FROM_STAGES = [
    Method("qft", down=_qft_down, up=_qft_up),
    Method("qft-bare", down=_bare_down),
    Method("haar", down=_haar_down, up=_haar_up),
    Method(
        "fourier",
        down=_fourier_down,
        up=_fourier_up,
        reference=classical.band_limited,
        smooth_name="band-limited (FFT) resampling of each patch",
    ),
    Method(
        "cosine",
        down=_cosine_down,
        up=_cosine_up,
        reference=classical.cosine_series,
        smooth_name="DCT-II resampling of each patch",
        mirrored=True,
    ),
]

_FILTERS = [
    Method(name, smooth_name=f"{name} filter", kernel=kernel) for name, kernel in KERNELS.items()
]

METHODS = {method.name: method for method in _BUILT_FROM_STAGES + _FILTERS}
"""Each built-in method by the name that --method takes."""
