"""`qfres circuit`: draw, count and export a circuit.

Without an input it is the method's circuit alone. With one, it is the whole experiment for one
patch: preparation, circuit and measurement, with what is needed to decode the outcomes.
"""

import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from qfres_cli.cli import flags, pipes, terminal
from qfres_cli.cli.flags import Flag
from qfres_cli.core import atomic
from qfres_cli.core.wording import counted, shape_text
from qfres_cli.errors import UsageError
from qfres_cli.methods import Method
from qfres_cli.methods.variants import Rounds
from qfres_cli.options import Options
from qfres_cli.options.values import integer, integers, output_suffix

if TYPE_CHECKING:
    from qfres_cli.circuits.blocks import ResamplingCircuit

Input = Annotated[
    Path | None,
    typer.Argument(
        metavar="[INPUT]",
        parser=flags.input_path,
        help="A file, one of whose patches is also prepared and measured.",
    ),
]

_SHOWN_NUMBERS = 16
"""A longer list is cut in the terminal. This many are the outputs of a 4x4 patch."""


class _Subject(NamedTuple):
    """What the command shows."""

    method: Method

    block: "ResamplingCircuit"
    """The method's circuit, with the roles of its qubits."""

    circuit: Any
    """The Qiskit circuit to draw: the block's own, or the whole experiment for a patch."""

    patch: Mapping[str, Any]
    """What `patch_experiment` says of the patch. It is empty without an input."""


@flags.taking(
    Flag(
        "qubits",
        metavar="N",
        help="The qubits of each axis, such as 3,3 for 8x8. Default: those of the patch.",
    ),
    flags.saving(
        "Write the circuit as .qasm (OpenQASM 3) or .qpy, or draw it as .png, .pdf or .svg. "
        "Default: only print it."
    ),
    *flags.EVERY_SIZE,
    Flag(
        "patch_index",
        metavar="I",
        help="Which patch of INPUT, counted from 0 by frame, row, column and channel. Default: 0.",
    ),
    Flag(
        "amplify",
        metavar="N",
        help="Follow the patch of INPUT by N Grover rounds. Default: none.",
    ),
    Flag(
        "parity",
        metavar="BITS",
        help="The output bits whose parity --amplify estimates, as in 0,1. Default: 0.",
    ),
    "method",
    "patch",
    "offset",
    "encoding",
    "overlap",
    "as_json",
)
def circuit(
    operation: flags.Operation,
    source: Input = None,
    *,
    qubits: str | None,
    patch_index: str | None,
    amplify: str | None,
    parity: str | None,
    patch: str | None,
    output: Path | None,
    as_json: bool,
    **run_flags: Any,
) -> None:
    """Draw a resampling circuit, count its gates and export it."""
    from qfres_cli.circuits import blocks, drawings, export
    from qfres_cli.core import figures

    with terminal.reporting(source), pipes.Spool() as spool:
        suffix = output_suffix("output", output, (*export.SUFFIXES, *figures.SUFFIXES), source)
        if qubits and patch:
            raise UsageError("--qubits and --patch both set the patch's size: keep one")
        if source is None and (patch_index or amplify):
            flag = "--amplify" if amplify else "--patch-index"
            raise UsageError(f"{flag} needs an INPUT: name a file, or drop the flag")
        if parity and not amplify:
            raise UsageError("--parity is for Grover rounds: add --amplify N, or drop the flag")

        sides = blocks.sides_of(qubits) if qubits else None
        if source is None:
            # A circuit alone holds no state, so its qubits are not bound by the limits of a patch.
            options = flags.options_of(operation, patch=patch, exact=True, **run_flags)
            subject = _circuit_alone(sides, options)
        else:
            options = flags.options_of(operation, patch=sides or patch, exact=True, **run_flags)
            index = integer("patch_index", patch_index or 0, least=0)
            file = spool.readable(source)
            subject = _circuit_of_patch(file, options, index, parity=parity, amplify=amplify)

        size = export.size(subject.circuit)
        if output and suffix in export.SUFFIXES:
            atomic.write_bytes(output, export.as_file(subject.circuit, suffix))
        elif output:
            atomic.write_bytes(output, drawings.as_picture(subject.circuit, subject.block, suffix))

        if as_json:
            _print_json(subject, options.operation.name, size)
        else:
            _print_summary(subject, size, output)


def _circuit_alone(sides: tuple[int, ...] | None, options: Options) -> _Subject:
    """The method's circuit, for the `sides` of --qubits or else those of --patch."""
    from qfres_cli.circuits import blocks

    if not sides:
        if not isinstance(options.patch, tuple):
            raise UsageError(
                "the size is missing: give --qubits 3,3 or --patch 8,8, or an input file"
            )
        sides = options.patch
    block = blocks.patch_block(sides, options)
    return _Subject(options.method_for("array"), block, block.circuit, patch={})


def _circuit_of_patch(
    file: Path, options: Options, index: int, *, parity: str | None, amplify: str | None
) -> _Subject:
    """The experiment for the patch number `index` of a file, with any Grover rounds."""
    from qfres_cli import media
    from qfres_cli.studies.one_patch import patch_experiment

    source = media.read_source(file)
    method = options.method_for(source.kind)
    options = _with_released_encoding(options, method)

    parity_bits = set(integers("parity", parity or 0, least=0, most=64))
    parity_mask = sum(2**bit for bit in parity_bits)
    n_rounds = integer("amplify", amplify or 0, least=0, most=1000)

    rounds = Rounds(parity_mask, n_rounds)
    block, experiment, patch = patch_experiment(source, options, index, rounds)
    return _Subject(method, block, experiment, patch)


def _with_released_encoding(options: Options, method: Method) -> Options:
    """Scripts read the bits that `down` and `up` export, to which `balanced` would add one."""
    if options.encoding or options.operation.name == "resize":
        return options
    if "amplitude" in method.encodings:
        return replace(options, encoding="amplitude")
    return options


def _print_json(subject: _Subject, operation: str, size: Mapping[str, Any]) -> None:
    from qfres_cli.report.document import as_json

    roles = {name: qubits for name, qubits in vars(subject.block).items() if name != "circuit"}
    description = {
        "operation": operation,
        "method": subject.method.name,
        "qubits": subject.circuit.num_qubits,
        **roles,
        **size,
        **subject.patch,
    }
    terminal.out(as_json(description))


def _print_summary(subject: _Subject, size: Mapping[str, Any], output: Path | None) -> None:
    """Print the drawing, and labelled lines on its qubits, its gates and any patch."""
    from qfres_cli.circuits import drawings

    width = shutil.get_terminal_size().columns
    terminal.out(drawings.as_text(subject.circuit, subject.block, width))

    gate_counts = ", ".join(f"{count} {name}" for name, count in size["counts"].items())
    lines = {role: f"qubits {names}" for role, names in drawings.roles(subject.block).items()}
    lines |= _state_lines(subject.block)
    lines["gates"] = f"{size['gates']} ({gate_counts})"
    lines["two-qubit"] = (
        f"{size['two_qubit_gates']} of those gates, which can be built with "
        f"{counted(size['cnots'], 'CNOT')}"
    )
    lines["depth"] = f"{counted(size['depth'], 'layer')} of gates"
    if subject.patch:
        lines.update(_patch_lines(subject.patch))
    if output:
        lines["written"] = str(output)
    terminal.labelled(lines)


def _state_lines(block: "ResamplingCircuit") -> dict[str, str]:
    """For `resize`, whose samples need not fill a register, the basis state of each."""
    states_by_label = {"input states": block.input_states, "output states": block.output_states}
    lines = {}
    for label, states in states_by_label.items():
        if states:
            lines[label] = f"samples 0 to {len(states) - 1} are in the states {_listed(states)}"
    return lines


def _patch_lines(patch: Mapping[str, Any]) -> dict[str, str]:
    """The simulated probabilities of a patch's outcomes, and how they become samples."""
    lines = {
        "outcomes": f"have the simulated probabilities p = {_listed(patch['probabilities'])}",
        "samples": patch["formula"],
    }

    n_outputs = math.prod(patch["output_shape"])
    has_value_register = len(patch["probabilities"]) > n_outputs
    if has_value_register:
        lines["where"] = f"entry {n_outputs} v + j of p is output j with value v; p0 has v = 0"
    if patch["window"]:
        lines["w"] = _listed(patch["window"])
    if any(patch["margins"]):
        fate = "are added to its neighbours'" if patch["window"] else "are cropped"
        lines["overlap"] = f"{shape_text(patch['margins'])} outputs at each end of a patch {fate}"
    return lines


def _listed(numbers: Sequence[float]) -> str:
    """The first few of some numbers, on one line."""
    words = []
    for number in numbers[:_SHOWN_NUMBERS]:
        words.append(str(number) if isinstance(number, int) else f"{number:.6g}")
    if len(numbers) > _SHOWN_NUMBERS:
        words.append("... (--json lists all)")
    return " ".join(words)
