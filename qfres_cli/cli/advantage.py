"""`qfres advantage`."""

import json
import textwrap
from dataclasses import asdict, astuple
from pathlib import Path

from qfres_cli.cli import flags, terminal
from qfres_cli.cli.flags import Flag
from qfres_cli.core import atomic
from qfres_cli.options.values import integer, output_suffix


@flags.taking(
    Flag("dims", "D", "The signal's axes. Default: 2."),
    Flag("bits", "C", "Bits in a sample. Default: 8."),
    flags.saving("Write the map as .png, .pdf or .svg."),
    "as_json",
)
def advantage(*, dims: str | None, bits: str | None, output: Path | None, as_json: bool) -> None:
    """Show where the paper's cost bound would favour quantum downsampling."""
    from qfres_cli.report import figures
    from qfres_cli.studies.advantage import Advantage

    suffix = output_suffix("-o", output, figures.SUFFIXES)
    found = Advantage.of(
        2 if dims is None else integer("--dims", dims, 1, 16),
        8 if bits is None else integer("--bits", bits, 1, 64),
    )
    if output:
        atomic.write_bytes(output, found.as_map(suffix))
    if as_json:
        terminal.out(json.dumps(asdict(found)))
        return
    terminal.table(
        ["qubits an axis", "discard at least", "at most", "best cost ratio", "amplified, at least"],
        ([f"{value:.4g}" for value in astuple(row)] for row in found.rows),
    )
    terminal.out("\n" + textwrap.fill(f"{found.headline()} {found.note}", 80))
