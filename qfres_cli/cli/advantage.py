"""`qfres advantage`."""

import json
from pathlib import Path

from qfres_cli.cli import flags, terminal
from qfres_cli.cli.flags import Flag
from qfres_cli.core import atomic
from qfres_cli.core.wording import count_text
from qfres_cli.options.values import integer, output_suffix


@flags.taking(
    Flag("dims", "D", "The signal's axes. Default: 2."),
    Flag("bits", "C", "Bits in a sample. Default: 8."),
    flags.saving("Write the map as .png, .pdf or .svg."),
    "as_json",
)
def advantage(*, dims: str | None, bits: str | None, output: Path | None, as_json: bool) -> None:
    """Show where the paper's cost bound would favour quantum downsampling."""
    from qfres_cli.core import figures
    from qfres_cli.studies import advantage as study

    suffix = output_suffix("output", output, figures.SUFFIXES)
    found = study.first_advantage(
        2 if dims is None else integer("dims", dims, 1, 16),
        8 if bits is None else integer("bits", bits, 1, 64),
    )
    if output:
        atomic.write_bytes(output, figures.as_file(study.cost_map(found), suffix))
    if as_json:
        terminal.out(json.dumps(found))
        return
    header = [
        "qubits an axis",
        "discard at least",
        "at most",
        "best cost ratio",
        "amplified, at least",
    ]
    terminal.table([header, *([f"{n:.4g}" for n in row.values()] for row in found["rows"])])
    qubits, discard = found["first"]["qubits"], found["first"]["discard"]
    terminal.paragraph(
        f"The paper's bound first holds at {qubits} qubits an axis with {discard} discarded: a "
        f"signal of {count_text(2**qubits)} samples a side ({count_text(found['samples'])} in "
        f"all), shrunk to {2 ** (qubits - discard)} a side. With --amplify it first holds at "
        f"{count_text(2 ** found['first_amplified']['qubits'])} a side. {found['note']}"
    )
