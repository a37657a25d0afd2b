"""`qfres circuit`."""

import math
import shutil
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qfres_cli.cli import flags, pipes, terminal
from qfres_cli.cli.flags import Flag
from qfres_cli.core import atomic
from qfres_cli.core.wording import shape_text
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
        metavar="[INPUT]", parser=flags.input_path, help="Prepare and measure a patch of this file."
    ),
]
_QUBITS = Flag("qubits", "N", "The qubits of each axis, such as 3,3 for 8x8.")
_PATCH_INDEX = Flag(
    "patch_index",
    "I",
    "Which patch of INPUT, counted from 0 by frame, row, column and channel. Default: 0.",
)
_AMPLIFY = Flag("amplify", "N", "Follow the patch of INPUT by N Grover rounds.")
_PARITY = Flag(
    "parity", "BITS", "The output bits that those rounds put Z on, as in 0,1. Default: 0."
)

_SHOWN_NUMBERS = 16


def _listed(numbers: list[float] | list[int]) -> str:
    shown = " ".join(str(n) if isinstance(n, int) else f"{n:.6g}" for n in numbers[:_SHOWN_NUMBERS])
    return f"{shown} ... (--json lists all)" if len(numbers) > _SHOWN_NUMBERS else shown


def _state_lines(block: "ResamplingCircuit") -> dict[str, str]:
    """For `resize`, whose samples need not fill a register, the basis state of each."""
    sides = {"input": block.input_states, "output": block.output_states}
    return {
        f"{side} states": f"samples 0 to {len(states) - 1} are in the states {_listed(states)}"
        for side, states in sides.items()
        if states
    }


def _patch_lines(patch: dict[str, Any]) -> dict[str, str]:
    outputs = math.prod(patch["output_shape"])
    lines = {"outcomes": _listed(patch["probabilities"]), "samples": patch["formula"]}
    if len(patch["probabilities"]) > outputs:
        lines["where"] = f"entry {outputs} v + j of outcomes is output j with value v; p0 has v = 0"
    if patch["window"]:
        lines["w"] = _listed(patch["window"])
    if any(patch["margins"]):
        fate = "are added to its neighbours'" if patch["window"] else "are cropped"
        lines["overlap"] = f"{shape_text(patch['margins'])} outputs at each end of a patch {fate}"
    return lines


def _with_released_encoding(options: Options, method: Method) -> Options:
    """Scripts read the bits that `down` and `up` export, to which `balanced` would add one."""
    plain = not options.encoding and options.operation.name != "resize"
    if plain and "amplitude" in method.encodings:
        return replace(options, encoding="amplitude")
    return options


@flags.taking(
    _QUBITS,
    *flags.EVERY_SIZE,
    _PATCH_INDEX,
    _AMPLIFY,
    _PARITY,
    *("method", "patch", "offset", "encoding", "overlap"),
    flags.saving("Write .qasm (OpenQASM 3), .qpy, .png, .pdf or .svg."),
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
    **given: Any,
) -> None:
    """Draw a resampling circuit, count its gates and export it."""
    from qfres_cli import media
    from qfres_cli.circuits import blocks, drawings, export
    from qfres_cli.core import figures
    from qfres_cli.report.document import as_json as to_json
    from qfres_cli.studies.one_patch import patch_experiment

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
        # A circuit alone holds no state, so its qubits are not bound by the limits of a patch.
        patch_sides = sides if source and sides else patch
        options = flags.options_of(operation, patch=patch_sides, exact=True, **given)
        facts: dict[str, Any] = {}
        if source is None:
            sides = sides or (options.patch if isinstance(options.patch, tuple) else None)
            if sides is None:
                raise UsageError(
                    "the size is missing: give --qubits 3,3 or --patch 8,8, or an input file"
                )
            block = blocks.patch_block(sides, options)
            drawn, method = block.circuit, options.method_for("array")
        else:
            index = integer("patch_index", patch_index or 0, 0)
            signals = media.read_source(spool.readable(source))
            method = options.method_for(signals.kind)
            options = _with_released_encoding(options, method)
            mask = sum(2**bit for bit in set(integers("parity", parity or 0, 0, 64)))
            rounds = Rounds(mask, integer("amplify", amplify or 0, 0, 1000))
            block, drawn, facts = patch_experiment(signals, options, index, rounds)
        size = export.size(drawn)
        if output and suffix in export.SUFFIXES:
            atomic.write_bytes(output, export.as_file(drawn, suffix))
        elif output:
            atomic.write_bytes(output, drawings.as_picture(drawn, block, suffix))
        if as_json:
            roles = {name: wires for name, wires in vars(block).items() if name != "circuit"}
            head = {"operation": options.operation.name, "method": method.name}
            terminal.out(to_json({**head, "qubits": drawn.num_qubits, **roles, **size, **facts}))
            return
        terminal.out(drawings.as_text(drawn, block, shutil.get_terminal_size().columns))
        counts = ", ".join(f"{count} {name}" for name, count in size["counts"].items())
        lines = drawings.roles(block) | _state_lines(block)
        lines |= {
            "gates": f"{size['gates']} ({counts})",
            "two-qubit": f"{size['two_qubit_gates']}, or {size['cnots']} as CNOTs",
            "depth": str(size["depth"]),
        }
        lines |= _patch_lines(facts) if facts else {}
        terminal.labelled(lines | ({"written": str(output)} if output else {}))
