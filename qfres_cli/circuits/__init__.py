"""The resampling circuits as Qiskit building blocks for larger programs."""

from qfres_cli.circuits.blocks import ResamplingCircuit, downsample_circuit, upsample_circuit

__all__ = ["ResamplingCircuit", "downsample_circuit", "upsample_circuit"]
