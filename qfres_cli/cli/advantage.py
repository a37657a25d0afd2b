"""`qfres advantage`: the table and the map of `studies/advantage.py`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qfres_cli.cli import flags, terminal
from qfres_cli.cli.flags import Flag
from qfres_cli.core import atomic
from qfres_cli.core.wording import count_text
from qfres_cli.options.values import integer, output_suffix

_DEFAULT_AXES = 2
_DEFAULT_BIT_DEPTH = 8

_HEADER = ("qubits", "least K", "greatest K", "best speed-up", "least K with --amplify")
"""The columns of the table, in the order of the keys of the study's rows."""

_LEGEND = (
    "Each row is a signal with so many qubits for each axis, which is shrunk by discarding K of "
    "them. The circuit takes fewer operations than classical resampling from the least K on, and "
    "the greatest K leaves one qubit. The speed-up is the classical count over the circuit's, at "
    "the greatest K. These are a formula's values: nothing was run."
)


@flags.taking(
    Flag("dims", metavar="D", help=f"The number of the signal's axes. Default: {_DEFAULT_AXES}."),
    Flag("bits", metavar="C", help=f"The bits in one sample. Default: {_DEFAULT_BIT_DEPTH}."),
    flags.saving("Draw a map of the speed-up, as .png, .pdf or .svg. Default: none."),
    "as_json",
)
def advantage(*, dims: str | None, bits: str | None, output: Path | None, as_json: bool) -> None:
    """Show from what size a circuit would, in theory, beat classical downsampling."""
    from qfres_cli.core import figures
    from qfres_cli.studies import advantage as study

    suffix = output_suffix("output", output, figures.SUFFIXES)
    n_axes = _DEFAULT_AXES if dims is None else integer("dims", dims, least=1, most=16)
    bit_depth = _DEFAULT_BIT_DEPTH if bits is None else integer("bits", bits, least=1, most=64)
    findings = study.first_advantage(n_axes, bit_depth)

    if output:
        atomic.write_bytes(output, figures.as_file(study.cost_map(findings), suffix))
    if as_json:
        terminal.out(json.dumps(findings))
        return

    rows = [list(_HEADER)]
    for row in findings["rows"]:
        rows.append([f"{number:.4g}" for number in row.values()])
    terminal.table(rows)
    terminal.paragraph(_LEGEND)
    terminal.paragraph(_conclusion(findings))


def _conclusion(findings: Mapping[str, Any]) -> str:
    """The smallest signal for which the circuit is cheaper, in words."""
    qubits = findings["first"]["qubits"]
    discard = findings["first"]["discard"]
    side = count_text(2**qubits)
    samples = count_text(findings["samples"])
    output_side = 2 ** (qubits - discard)
    amplified_side = count_text(2 ** findings["first_amplified"]["qubits"])
    return (
        f"By this count the circuit first wins at {qubits} qubits an axis with {discard} "
        f"discarded: a signal of {side} samples a side ({samples} in all), shrunk to "
        f"{output_side} a side. With --amplify it first wins at {amplified_side} a side. "
        f"{findings['note']}"
    )
