"""An array's state in any encoding, as a building block with its own way back to samples.

The whole array is one patch. It goes through the same `Encoding` and the same preparation as a
patch of a run does.
"""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit import QuantumCircuit

from qfres_cli.circuits import preparation
from qfres_cli.core.arrays import Patches
from qfres_cli.core.axis import Axis
from qfres_cli.core.limits import MAX_DEVICE_QUBITS
from qfres_cli.core.signals import Source, array_source, as_array, extent
from qfres_cli.core.tiling import Tiling
from qfres_cli.encodings import ENCODINGS
from qfres_cli.encodings.base import Encoding, Setting
from qfres_cli.errors import InputError, naming_keywords
from qfres_cli.methods import classical
from qfres_cli.methods.stages import Program, Register
from qfres_cli.options import read_options


@dataclass(frozen=True)
class _Patch:
    """An array as one patch, with the names of the encoding and the offset that were asked for."""

    source: Source
    column: Patches
    encoding: str
    offset: str

    def encoding_for(self, n_outputs: int, *, on_device: bool) -> Encoding:
        """The encoding of a run that takes the patch to so many outputs by a block method."""
        n_inputs = len(self.column)
        axis = Axis(n_inputs, Fraction(n_outputs, n_inputs))
        tiling = Tiling((axis,), mirror=False, dtype=np.float64)
        reference = classical.Reference(classical.boxes, tiling)
        extremes = extent(self.source.signals) if self.offset == "global" else None
        setting = Setting(reference, extremes, on_device)
        return ENCODINGS[self.encoding](setting, self.source)


@dataclass(frozen=True)
class EncodingCircuit:
    """A circuit that takes `|0...0>` to an array's state, and the role of each qubit.

    Example:
        >>> from qfres_cli.circuits import encoding_circuit
        >>> prepared = encoding_circuit([0, 3, 1, 2], "neqr")
        >>> prepared.position_qubits
        [0, 1]
        >>> prepared.value_qubits
        [2, 3]
    """

    circuit: QuantumCircuit
    """The gates, with no parameter left open and no measurement."""

    position_qubits: list[int]
    """A sample's index in the flattened (C order) array, from its lowest bit. These are what a
    building block takes as its `input_qubits`."""

    value_qubits: list[int]
    """The value register, from its lowest bit. Leave it alone, and measure it with the output."""

    _patch: _Patch = field(repr=False)

    def decode(self, probabilities: ArrayLike) -> NDArray[np.float64]:
        """The output samples that probabilities or frequencies stand for.

        Args:
            probabilities: Of the block's output qubits and then `value_qubits`, in Qiskit's order,
                as shares of all shots. Leave out the outcomes that post-selection rejects.

        Returns:
            The samples in the units of the input, flattened in C order.

        Raises:
            InputError: If their number does not fit the value register.
        """
        shares = np.asarray(probabilities, float)
        n_values = 2 ** len(self.value_qubits)
        n_outputs, n_left_over = divmod(shares.size, n_values)
        if n_outputs == 0 or n_left_over != 0:
            raise InputError(
                f"give {n_values} probabilities for each output, not {shares.size} in all"
            )

        # As from a device, there is a share for every value, even one that the patch lacks.
        encoding = self._patch.encoding_for(n_outputs, on_device=True)
        encoded = encoding.encode(self._patch.column)
        return encoding.decode(encoded, shares.reshape(n_values, n_outputs, 1))[:, 0]


@naming_keywords()
def encoding_circuit(
    samples: ArrayLike, encoding: str, *, offset: str = "patch", full_scale: float | None = None
) -> EncodingCircuit:
    """The circuit that prepares an array as one patch.

    Args:
        samples: Real samples. Each axis has a power of two of them.
        encoding: "probability", "amplitude", "balanced", "frqi" or "neqr". The first two keep no
            room for a smooth method's undershoot here, so use "balanced" with such a method.
        offset: "patch" subtracts the minimum, or the mean for "balanced". "global" subtracts
            nothing from samples that are not negative.
        full_scale: For "frqi", the sample that becomes the angle pi/2. By default the least sample
            becomes 0 and the greatest pi/2.

    Returns:
        The circuit, the role of each qubit, and `decode`, which turns outcomes into samples again.

    Raises:
        UsageError: If the encoding or the offset is unknown, or `full_scale` is not positive.
        InputError: If the samples do not fill a register, or have no state in this encoding.

    Example:
        Halve four samples, which gives the mean of each pair.

        >>> from qiskit.quantum_info import Statevector
        >>> from qfres_cli.circuits import downsample_circuit, encoding_circuit
        >>> prepared = encoding_circuit([1, 3, 6, 8], "probability")
        >>> block = downsample_circuit(2, method="haar")
        >>> state = Statevector(prepared.circuit.compose(block.circuit))
        >>> prepared.decode(state.probabilities(block.output_qubits))
        array([2., 7.])
    """
    options = read_options("down", 0, encoding=encoding, offset=offset)
    array = as_array(samples)
    source = array_source(array).with_full_scale(full_scale)
    n_qubits = array.size.bit_length() - 1
    if array.size != 2**n_qubits or not 1 <= n_qubits <= MAX_DEVICE_QUBITS:
        raise InputError(
            f"an array of shape {array.shape} does not fill a register: give 2, 4, 8, ... samples, "
            f"up to {2**MAX_DEVICE_QUBITS:,}"
        )

    column = array.reshape(-1, 1).astype(float)
    patch = _Patch(source, column, encoding=str(options.encoding), offset=options.offset)
    patch_encoding = patch.encoding_for(array.size, on_device=False)
    encoded = patch_encoding.encode(column)
    if encoded.gain[0] == 0:
        raise InputError("a flat array has no state in this encoding: use frqi or neqr")

    program = Program((Register(n_qubits, stages=()),), patch_encoding.value_register(source))
    angles = preparation.angles(program, encoded.states, encoded.values)[0]
    return EncodingCircuit(
        circuit=preparation.prepare(program).assign_parameters(angles),
        position_qubits=list(range(n_qubits)),
        value_qubits=list(range(n_qubits, program.width)),
        _patch=patch,
    )
