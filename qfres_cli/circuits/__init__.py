"""The resampling circuits as Qiskit building blocks for larger programs."""

from qfres_cli.circuits.blocks import (
    ResamplingCircuit,
    downsample_circuit,
    resize_circuit,
    upsample_circuit,
)
from qfres_cli.circuits.encoding import EncodingCircuit, encoding_circuit
from qfres_cli.circuits.preparation import preparation_circuit

__all__ = [
    "EncodingCircuit",
    "ResamplingCircuit",
    "downsample_circuit",
    "encoding_circuit",
    "preparation_circuit",
    "resize_circuit",
    "upsample_circuit",
]
