"""An array's state in any encoding, as a building block with its own way back to samples."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit import QuantumCircuit

from qfres_cli.circuits import preparation
from qfres_cli.core.arrays import Array
from qfres_cli.core.axis import Axis
from qfres_cli.core.limits import MAX_DEVICE_QUBITS
from qfres_cli.core.signals import Source, array_source, as_array, extent
from qfres_cli.core.tiling import Tiling
from qfres_cli.encodings import ENCODINGS
from qfres_cli.encodings.base import Encoding, Setting
from qfres_cli.errors import InputError
from qfres_cli.methods import classical
from qfres_cli.methods.stages import Program, Register
from qfres_cli.options import read_options
from qfres_cli.options.spelling import naming_keywords


@dataclass(frozen=True)
class _Patch:
    """An array as one patch."""

    source: Source
    column: Array
    encoding: str
    offset: str

    def encoded_for(self, outputs: int, every_value: bool) -> Encoding:
        source, inputs = self.source, len(self.column)
        tiling = Tiling((Axis(inputs, Fraction(outputs, inputs)),), False, np.float64)
        extremes = extent(source.signals) if self.offset == "global" else None
        reference = classical.Reference(classical.boxes, tiling)
        return ENCODINGS[self.encoding](Setting(reference, extremes, every_value), source)


@dataclass(frozen=True)
class EncodingCircuit:
    """A circuit that takes |0...0> to an array's state, and the role of each qubit."""

    circuit: QuantumCircuit
    position_qubits: list[int]
    """A sample's index in the flattened (C order) array, from its lowest bit. These are what a
    resampling block takes as its `input_qubits`."""
    value_qubits: list[int]
    """The value register, from its lowest bit. Leave it alone, and measure it with the output."""
    _patch: _Patch = field(repr=False)

    def decode(self, probabilities: ArrayLike) -> NDArray[np.float64]:
        """The flattened output samples that probabilities or frequencies stand for.

        Args:
            probabilities: Of the block's output qubits and then `value_qubits`, in Qiskit's order,
                as shares of all shots. Leave out the outcomes that post-selection rejects.
        """
        shares, values = np.asarray(probabilities, float), 2 ** len(self.value_qubits)
        if not shares.size or shares.size % values:
            raise InputError(
                f"give {values} probabilities for each output, not {shares.size} in all"
            )
        encoding = self._patch.encoded_for(shares.size // values, every_value=True)
        encoded = encoding.encode(self._patch.column)
        return encoding.decode(encoded, shares.reshape(values, -1, 1))[:, 0]


@naming_keywords()
def encoding_circuit(
    samples: ArrayLike, encoding: str, *, offset: str = "patch", full_scale: float | None = None
) -> EncodingCircuit:
    """The circuit that prepares an array as one patch.

    Args:
        samples: Real samples. Each axis has a power of two of them.
        encoding: "probability", "amplitude", "balanced", "frqi" or "neqr". The first two keep no
            room for a smooth filter's undershoot here, so use "balanced" with those.
        offset: "patch" subtracts the minimum, or the mean for "balanced". "global" subtracts
            nothing from samples that are not negative.
        full_scale: For "frqi", the sample that becomes the angle pi/2. By default the least sample
            becomes 0 and the greatest pi/2.
    """
    options = read_options("down", 0, encoding=encoding, offset=offset)
    array = as_array(samples)
    source, qubits = array_source(array).with_full_scale(full_scale), array.size.bit_length() - 1
    if array.size != 2**qubits or not 1 <= qubits <= MAX_DEVICE_QUBITS:
        raise InputError(
            f"an array of shape {array.shape} does not fill a register: give 2, 4, 8, ... samples, "
            f"up to {2**MAX_DEVICE_QUBITS:,}"
        )
    column = array.reshape(-1, 1).astype(float)
    patch = _Patch(source, column, str(options.encoding), options.offset)
    chosen = patch.encoded_for(array.size, every_value=False)
    encoded = chosen.encode(patch.column)
    if not encoded.gain[0]:
        raise InputError("a flat array has no state in this encoding: use frqi or neqr")
    program = Program((Register(qubits, ()),), chosen.value_register(source))
    angles = preparation.angles(program, encoded.states, encoded.values)[0]
    circuit = preparation.prepare(program).assign_parameters(angles)
    return EncodingCircuit(circuit, list(range(qubits)), list(range(qubits, program.width)), patch)
