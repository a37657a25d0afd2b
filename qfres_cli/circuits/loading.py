"""Load an array into a state with few gates: prepare a coarse state exactly, and upsample it.

Preparing n qubits exactly takes 2^n - n - 1 CNOTs, and upsampling takes about n^2. `coarsening`
finds the best coarse size and upsampler for each axis, and this module builds their circuit.

The idea is that of Ramos-Calderer, Phys. Rev. A 106, 062427, and of Moosa et al., arXiv:2302.03888.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from qfres_cli.circuits import coarsening, export, loading_figure
from qfres_cli.circuits.blocks import build
from qfres_cli.circuits.coarsening import Choice
from qfres_cli.circuits.preparation import append_tree, tree_cnots, tree_depth
from qfres_cli.circuits.subspaces import TRANSFORMS
from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import qubits_for
from qfres_cli.core.limits import MAX_QUBITS, require_memory
from qfres_cli.core.signals import array_source, as_array
from qfres_cli.core.wording import counted, shape_text
from qfres_cli.errors import InputError, UsageError, naming_keywords
from qfres_cli.messages import Option
from qfres_cli.methods.stages import Program, Register
from qfres_cli.options import values

MAX_CNOTS = 300_000
"""The most in a loading circuit. It allows a coarse state of 18 qubits, or 512x512 samples."""

_DEFAULT_FIDELITY = 0.99

_LOAD_LESS = "load a smaller or shorter input"

_ENCODINGS = ("amplitude", "probability")

_BYTES_IN_SEARCH = 48
"""For each amplitude of one channel, of which the search holds about six copies in float64."""

_BYTES_IN_RESULT = 16
"""For each amplitude of all channels: the loaded samples, and their errors."""


@dataclass(frozen=True, eq=False, repr=False)
class LoadingCircuit:
    """A circuit that takes `|0...0>` to a state near an array, and how near that is.

    Shapes and `methods` have an entry for each axis of the input, the channels included. A notebook
    shows `samples` beside the `curve`.

    Example:
        >>> import numpy as np
        >>> from qfres_cli.circuits import loading_circuit
        >>> loaded = loading_circuit([1, 3, 5, 7, 7, 5, 3, 1], cnots=1)
        >>> loaded.coarse_shape, loaded.methods
        ((4,), ('haar',))
        >>> loaded.samples
        array([2., 2., 6., 6., 6., 6., 2., 2.])
    """

    circuit: QuantumCircuit
    """CNOTs and one-qubit gates, with no measurement and no parameter. The padded array is on the
    lowest qubits, in C order. Each `cosine` axis has one more qubit above them, which ends in 0."""

    fidelity: float
    """The squared overlap of the circuit's state with that of the padded input."""

    cnots: int
    """The CNOTs in `circuit`, whose qubits are taken to be all connected."""

    padded_shape: tuple[int, ...]
    """The input's shape, with each axis padded to a power of two."""

    coarse_shape: tuple[int, ...]
    """That of the state which is prepared exactly, and then upsampled."""

    methods: tuple[str | None, ...]
    """The upsampler of each axis, or None where the axis is prepared in full."""

    samples: Array
    """The state in the input's shape and units, as float64: its amplitudes times `gain`, and under
    the probability encoding the squares of those."""

    gain: float
    """The factor that brings the state's amplitudes nearest to the input's."""

    psnr: float
    """Of `samples` against the input, in decibels. It is infinite if they are equal."""

    curve: list[tuple[int, float]]
    """The CNOTs and the fidelity of every choice that is better than all cheaper ones."""

    channel_axis: int | None
    """The axis that was not to be resampled, if there was one."""

    @property
    def exact(self) -> bool:
        """Whether nothing is upsampled, so that the circuit is the exact preparation."""
        return self.coarse_shape == self.padded_shape

    @property
    def data_qubits(self) -> int:
        """The number of qubits that hold the array."""
        return qubits_for(math.prod(self.padded_shape))

    @property
    def exact_cnots(self) -> int:
        """The CNOTs that exact preparation would take."""
        return tree_cnots(self.data_qubits)

    @property
    def exact_depth(self) -> int:
        """The depth that exact preparation would have."""
        return tree_depth(self.data_qubits)

    def __repr__(self) -> str:
        return (
            f"<LoadingCircuit: {shape_text(self.padded_shape)} from "
            f"{shape_text(self.coarse_shape)}, {counted(self.cnots, 'CNOT')}, "
            f"fidelity {self.fidelity:.6g}>"
        )

    def _repr_png_(self) -> bytes:
        """A notebook shows the loaded samples, and the fidelity that other circuits would reach."""
        chosen = (self.cnots, self.fidelity)
        return loading_figure.as_png(self.samples, self.channel_axis, self.curve, chosen)


@frozen
class Request:
    """The checked options of a loading. Just one of `fidelity` and `cnots` is set."""

    fidelity: float | None
    cnots: int | None
    methods: tuple[str, ...]
    encoding: str

    @classmethod
    def read(
        cls, *, fidelity: object, cnots: object, method: object, encoding: object
    ) -> "Request":
        """Check what was typed or passed. None stands for an option that was not given.

        Raises:
            UsageError: If a value is wrong, or there is both a fidelity and a number of CNOTs.
        """
        if fidelity is not None and cnots is not None:
            raise UsageError(
                Option("fidelity"), " and ", Option("cnots"), " exclude each other: keep one"
            )

        least_fidelity: float | None = _DEFAULT_FIDELITY
        most_cnots = None
        if fidelity is not None:
            least_fidelity = values.positive("fidelity", fidelity, "a number", most=1)
        elif cnots is not None:
            least_fidelity = None
            most_cnots = values.integer("cnots", cnots, least=0)

        methods = tuple(TRANSFORMS)
        if method is not None:
            methods = (values.choice("method", method, TRANSFORMS),)
        if encoding is None:
            encoding = "amplitude"
        encoding = values.choice("encoding", encoding, _ENCODINGS)
        return cls(least_fidelity, most_cnots, methods, encoding)


@naming_keywords()
def loading_circuit(
    samples: ArrayLike,
    fidelity: float | None = None,
    *,
    cnots: int | None = None,
    method: str | None = None,
    encoding: str = "amplitude",
    channel_axis: int | None = None,
) -> LoadingCircuit:
    """A short circuit whose state is near an array: a coarse state, followed by upsamplers.

    Each axis is padded with zeros to a power of two. With n qubits for that array, the first 2^n
    amplitudes of the circuit's `Statevector` stand for it in C order, as those of Qiskit's
    `StatePreparation` do. Where nothing cheaper is good enough, the preparation is exact.

    Args:
        samples: Real numbers of any shape and sign.
        fidelity: Take the fewest CNOTs that reach this. It is 0.99 unless `cnots` is given.
        cnots: In place of `fidelity`, take the best fidelity within this many CNOTs.
        method: The upsampler: "haar", "cosine" or "fourier". By default each axis gets its best.
        encoding: With "amplitude" the amplitudes are in proportion to the samples, and with
            "probability" to their square roots.
        channel_axis: An axis that is never resampled, such as -1 for colour or stereo.

    Returns:
        The circuit, what was chosen, and the samples that its state stands for. Their PSNR takes
        the distance from the input's least to its greatest sample for full scale.

    Raises:
        UsageError: If an argument is out of range, or both `fidelity` and `cnots` are given.
        InputError: If the samples are all zero, complex or not finite, or negative under
            "probability". Also if they need more than 28 qubits or 300,000 CNOTs.

    Example:
        >>> import numpy as np
        >>> from qiskit.quantum_info import Statevector
        >>> from qfres_cli.circuits import loading_circuit
        >>> wave = np.sin(np.linspace(0, 10, 1024))
        >>> loaded = loading_circuit(wave, fidelity=0.999)
        >>> loaded.cnots, loaded.exact_cnots
        (120, 1013)
        >>> state = Statevector(loaded.circuit).data[:1024]
        >>> print(f"{abs(state @ wave) ** 2 / (wave @ wave):.5f} {loaded.fidelity:.5f}")
        0.99945 0.99945
    """
    request = Request.read(fidelity=fidelity, cnots=cnots, method=method, encoding=encoding)
    array = as_array(samples)
    require_qubits(array.shape)
    source = array_source(array, channel_axis)
    return load(array, request, channel_axis=channel_axis, full_scale=source.full_scale)


def require_qubits(shape: Sequence[int]) -> None:
    """Raise an `InputError` if an array of this shape takes more than `MAX_QUBITS`."""
    n_qubits = sum(map(qubits_for, shape))
    if n_qubits > MAX_QUBITS:
        raise InputError(
            f"{shape_text(shape)} samples take {n_qubits} qubits and the limit is {MAX_QUBITS}: ",
            _LOAD_LESS,
        )


def load(
    samples: Array, request: Request, *, channel_axis: int | None, full_scale: float
) -> LoadingCircuit:
    """Do the work of `loading_circuit`, for the command too.

    Args:
        samples: Finite real numbers, whose shape has passed `require_qubits`.
        request: What the user asked for.
        channel_axis: An axis of the samples, or None.
        full_scale: What the PSNR is measured against.

    Raises:
        InputError: If the samples have no state, or no circuit within the limit meets the request.
    """
    # Without channels, a new first axis of length 1 stands in for them.
    by_channel = samples[None] if channel_axis is None else np.moveaxis(samples, channel_axis, 0)
    _require_affordable(by_channel.shape, request)
    original = _amplitudes(by_channel, request.encoding)

    choices = coarsening.best_choices(original, request.methods)
    choice = _chosen(choices, request)
    coarse = coarsening.coarsened(original, choice)
    loaded = coarsening.upsampled(coarse, choice, original.shape[1:])
    if request.encoding == "probability":
        loaded = loaded**2

    methods: list[str | None] = list(choice.methods)
    if channel_axis is None:
        coarse = coarse[0]
        loaded = loaded[0]
    else:
        n_empty_channels = 2 ** qubits_for(len(coarse)) - len(coarse)
        other_axes = [(0, 0)] * (coarse.ndim - 1)
        coarse = np.pad(coarse, [(0, n_empty_channels), *other_axes])
        coarse = np.moveaxis(coarse, 0, channel_axis)
        loaded = np.moveaxis(loaded, 0, channel_axis)
        methods.insert(channel_axis % samples.ndim, None)

    padded_shape = tuple(2 ** qubits_for(length) for length in samples.shape)
    for axis, length in enumerate(padded_shape):
        if coarse.shape[axis] == length:
            methods[axis] = None

    circuit = circuit_of(coarse, methods, padded_shape)
    return LoadingCircuit(
        circuit=circuit,
        fidelity=choice.fidelity,
        cnots=circuit.count_ops().get("cx", 0),
        padded_shape=padded_shape,
        coarse_shape=coarse.shape,
        methods=tuple(methods),
        samples=loaded,
        gain=float(np.linalg.norm(coarse)),
        psnr=_psnr(loaded, samples, full_scale),
        curve=[(other.cnots, other.fidelity) for other in choices],
        channel_axis=channel_axis,
    )


def _require_affordable(shape: Sequence[int], request: Request) -> None:
    """Refuse what the shape (channels, *axes) alone rules out, before the search takes any time."""
    channel_qubits = qubits_for(shape[0])
    n_qubits = sum(map(qubits_for, shape))
    in_search = _BYTES_IN_SEARCH * 2 ** (n_qubits - channel_qubits)
    in_result = _BYTES_IN_RESULT * 2**n_qubits
    require_memory(max(in_search, in_result), f"a state of {n_qubits} qubits", _LOAD_LESS)

    least_cnots = tree_cnots(channel_qubits)
    channels_cost = (
        f"{shape[0]:,} channels take at least {counted(least_cnots, 'CNOT')}, "
        "as they are never resampled"
    )
    if least_cnots > MAX_CNOTS:
        raise InputError(f"{channels_cost}, and the limit is {MAX_CNOTS:,}: load fewer")
    if request.cnots is None:
        return
    if request.cnots < least_cnots:
        raise InputError(channels_cost, ways_out=[{"cnots": least_cnots}])
    if min(request.cnots, tree_cnots(n_qubits)) > MAX_CNOTS:
        raise UsageError(
            Option("cnots", request.cnots), f" is out of range: use at most {MAX_CNOTS}"
        )


def _amplitudes(samples: Array, encoding: str) -> Array:
    """The amplitudes that the samples stand for, not normalised."""
    if not samples.any():
        raise InputError("all samples are zero, and no state stands for that: give another input")
    if encoding == "amplitude":
        return samples
    if samples.min() < 0:
        raise InputError(
            "some samples are negative, which no probability can be",
            ways_out=[{"encoding": "amplitude"}],
        )
    return np.sqrt(samples.astype(float))


def _chosen(choices: Sequence[Choice], request: Request) -> Choice:
    """The one that the request asks for, from choices that rise in both CNOTs and fidelity."""
    if request.cnots is not None:
        return [choice for choice in choices if choice.cnots <= request.cnots][-1]

    assert request.fidelity is not None
    cheapest = next(choice for choice in choices if choice.fidelity >= request.fidelity)
    if cheapest.cnots > MAX_CNOTS:
        best = [choice for choice in choices if choice.cnots <= MAX_CNOTS][-1]
        raise InputError(
            f"a fidelity of {request.fidelity} takes {cheapest.cnots:,} CNOTs and the limit is "
            f"{MAX_CNOTS:,}: use ",
            Option("cnots", best.cnots),
            f" for a fidelity of {best.fidelity:.6g}, or {_LOAD_LESS}",
        )
    return cheapest


def _psnr(loaded: Array, samples: Array, full_scale: float) -> float:
    rmse = np.linalg.norm(loaded - samples) / math.sqrt(samples.size)
    if rmse == 0:
        return math.inf
    return 20 * math.log10(full_scale / rmse)


def circuit_of(
    coarse: Array, methods: Sequence[str | None], padded_shape: Sequence[int]
) -> QuantumCircuit:
    """The circuit that prepares a coarse state and upsamples it.

    Args:
        coarse: Its amplitudes, with a power of two along each axis.
        methods: The upsampler of each axis, or None for one that has its full length already.
        padded_shape: The shape after upsampling.
    """
    registers = []
    for method, coarse_length, length in zip(methods, coarse.shape, padded_shape, strict=True):
        if method is None:
            registers.append(Register(qubits_for(length), stages=()))
        else:
            coarse_qubits = qubits_for(coarse_length)
            registers.append(coarsening.upsampler(method, coarse_qubits, qubits_for(length)))
    block = build(Program(tuple(registers)))
    gates = export.opened(block.circuit).decompose("cp")

    # All qubits start alike, so they can be renamed to suit the end: the outputs come first, in
    # order. Going backwards from there, a swap only exchanges two names and needs no gate.
    final_order = block.output_qubits + block.postselected_qubits
    name_of = {qubit: name for name, qubit in enumerate(final_order)}
    backwards = []
    for instruction in reversed(gates.data):
        qubits = [gates.find_bit(qubit).index for qubit in instruction.qubits]
        if instruction.name == "swap":
            first, second = qubits
            name_of[first], name_of[second] = name_of[second], name_of[first]
        else:
            backwards.append((instruction.operation, [name_of[qubit] for qubit in qubits]))

    # A single sample needs no qubit, but other programs cannot read a circuit that has none.
    circuit = QuantumCircuit(max(1, gates.num_qubits), name="load")
    append_tree(circuit, [name_of[qubit] for qubit in block.input_qubits], coarse)
    if coarse.size == 1 and coarse.item() < 0:
        circuit.ry(math.tau, 0)  # there is no tree to carry the sign, and a full turn is -1
    for operation, names in reversed(backwards):
        circuit.append(operation, names)
    return circuit
