"""The resampling circuits as Qiskit building blocks for larger programs.

`downsample_circuit`, `upsample_circuit` and `resize_circuit` give the unitary part of a method.
`preparation_circuit` and `encoding_circuit` give a state to feed it with. `loading_circuit` joins a
coarse state to an upsampler, which prepares a whole picture or field with few gates.

Qubits are in Qiskit's order, with the least significant bit first. A patch is flattened in C order,
so its last axis is on the lowest qubits.
"""

from qfres_cli.circuits.blocks import (
    ResamplingCircuit,
    downsample_circuit,
    resize_circuit,
    upsample_circuit,
)
from qfres_cli.circuits.encoding import EncodingCircuit, encoding_circuit
from qfres_cli.circuits.loading import LoadingCircuit, loading_circuit
from qfres_cli.circuits.preparation import preparation_circuit

__all__ = [
    "EncodingCircuit",
    "LoadingCircuit",
    "ResamplingCircuit",
    "downsample_circuit",
    "encoding_circuit",
    "loading_circuit",
    "preparation_circuit",
    "resize_circuit",
    "upsample_circuit",
]
