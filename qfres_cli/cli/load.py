"""`qfres load`: write a short circuit whose state is near a picture, a recording or an array."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qfres_cli.cli import flags, pipes, terminal
from qfres_cli.cli.flags import Flag
from qfres_cli.core.wording import counted
from qfres_cli.errors import UsageError

if TYPE_CHECKING:
    from qfres_cli.circuits.loading import LoadingCircuit

Input = Annotated[
    Path,
    typer.Argument(
        metavar="INPUT", parser=flags.input_path, help="A picture, a recording or a .npy array."
    ),
]

_AXIS_NAMES = {"image": ("rows", "columns", "channels"), "audio": ("time", "channels")}
"""What the summary calls the axes of each medium. An array's are numbered."""

_ENCODED = {
    "amplitude": "whose amplitudes are its samples",
    "probability": "whose probabilities are its samples",
}
"""How the summary explains each encoding."""


@flags.taking(
    flags.saving(
        "Write the circuit as .qasm (OpenQASM 3) or .qpy. Default: INPUT's name with .qasm."
    ),
    Flag(
        "fidelity",
        metavar="F",
        help="Take the fewest CNOT gates that reach this fidelity, where 1 is the exact state. "
        "Default: 0.99.",
    ),
    Flag(
        "cnots",
        metavar="N",
        help="Take the best fidelity within N CNOT gates, for N up to 300,000. "
        "Default: as many as --fidelity needs.",
    ),
    Flag(
        "method",
        metavar="NAME",
        completions=("haar", "cosine", "fourier"),
        help="How a small state is upsampled to the full size: haar, cosine or fourier. "
        "Default: the best for each axis.",
    ),
    Flag(
        "encoding",
        metavar="NAME",
        completions=("amplitude", "probability"),
        help="Whether each sample becomes an amplitude or a probability. Default: amplitude.",
    ),
    Flag(
        "preview",
        metavar="PATH",
        read=Path,
        help="Write the loaded state as a picture, sound or array like INPUT. Default: none.",
    ),
    "as_json",
)
def load(
    source: Input, *, output: Path | None, preview: Path | None, as_json: bool, **wishes: Any
) -> None:
    """Write a short circuit that loads a picture, sound or array into a quantum state."""
    from qfres_cli.circuits.loading import Request
    from qfres_cli.files.loading import load_file

    with terminal.reporting(source), pipes.Spool() as spool:
        request = Request.read(**wishes)
        if output is None:
            if pipes.names_stream(str(source)):
                raise UsageError("a pipe has no name to give the circuit: add -o circuit.qasm")
            output = source.parent / f"{source.stem}.qasm"

        loaded, opened = load_file(spool.readable(source), request, output=output, preview=preview)
        for text in opened.warnings:
            terminal.warning(f"{source}: {text}")

        if as_json:
            description = {
                "input": str(source),
                "output": str(output),
                "preview": str(preview) if preview else None,
                "encoding": request.encoding,
                **_fields(loaded),
                "warnings": opened.warnings,
            }
            terminal.out(json.dumps(description, allow_nan=False))
            return

        lines = _summary(loaded, opened.kind)
        lines["circuit"] = f"written to {output}, and run on no device"
        if preview:
            lines["preview"] = str(preview)
        terminal.labelled(
            lines, heading=f"{source} as a quantum state, {_ENCODED[request.encoding]}"
        )


def _fields(loaded: "LoadingCircuit") -> dict[str, Any]:
    """What --json says of the circuit. docs/reference/studies.md describes the fields."""
    return {
        "fidelity": loaded.fidelity,
        "psnr": loaded.psnr if math.isfinite(loaded.psnr) else None,
        "cnots": loaded.cnots,
        "exact_cnots": loaded.exact_cnots,
        "depth": loaded.circuit.depth(),
        "exact_depth": loaded.exact_depth,
        "exact": loaded.exact,
        "qubits": loaded.circuit.num_qubits,
        "data_qubits": loaded.data_qubits,
        "shape": loaded.samples.shape,
        "padded_shape": loaded.padded_shape,
        "coarse_shape": loaded.coarse_shape,
        "methods": loaded.methods,
        "gain": loaded.gain,
        "curve": loaded.curve,
    }


def _summary(loaded: "LoadingCircuit", kind: str) -> dict[str, str]:
    """Labelled lines on what was chosen, what it costs and how good it is."""
    lines = {}
    for axis in range(loaded.samples.ndim):
        name = _AXIS_NAMES[kind][axis] if kind in _AXIS_NAMES else f"axis {axis}"
        lines[name] = _axis_text(loaded, axis)

    n_further = loaded.circuit.num_qubits - loaded.data_qubits
    lines["qubits"] = f"{loaded.data_qubits} for {counted(2**loaded.data_qubits, 'amplitude')}"
    if n_further:
        lines["qubits"] += f", and {counted(n_further, 'further qubit')} left in the state 0"

    depth = loaded.circuit.depth()
    cnots = counted(loaded.cnots, "two-qubit gate")
    layers = f"{counted(depth, 'layer')} of gates"
    if loaded.exact:
        lines["CNOTs"] = f"{cnots} for the exact state, as nothing cheaper would do"
        lines["depth"] = layers
    else:
        lines["CNOTs"] = f"{cnots}, where the exact state takes {loaded.exact_cnots:,}"
        lines["depth"] = f"{layers}, where the exact state takes {loaded.exact_depth:,}"

    lines["fidelity"] = f"{_fidelity_text(loaded.fidelity)}, where the exact state has 1"
    if loaded.fidelity < 1:
        lines["error"] = f"a PSNR of {loaded.psnr:.1f} dB, for the loaded samples against the input"
    return lines


def _axis_text(loaded: "LoadingCircuit", axis: int) -> str:
    """Such as "300, padded to 512: prepared as 16, then upsampled by cosine"."""
    length = loaded.samples.shape[axis]
    size = f"{length:,}"
    if loaded.padded_shape[axis] > length:
        size += f", padded to {loaded.padded_shape[axis]:,}"

    method = loaded.methods[axis]
    if not method:
        return f"{size}: prepared in full"
    return f"{size}: prepared as {loaded.coarse_shape[axis]:,}, then upsampled by {method}"


def _fidelity_text(fidelity: float) -> str:
    """With three digits after any leading nines, so that only a perfect state shows as 1."""
    if fidelity == 1:
        return "1"
    n_nines = int(-math.log10(1 - fidelity))
    return f"{fidelity:.{n_nines + 3}f}"
