"""`qfres advantage`."""

import json
import textwrap
from pathlib import Path
from typing import Annotated

from qfres_cli.cli import flags, terminal
from qfres_cli.core import atomic
from qfres_cli.options.values import integer

Dims = Annotated[str, flags.option("--dims", metavar="D", about="The signal's axes. Default: 2.")]
Bits = Annotated[str, flags.option("--bits", metavar="C", about="Bits in a sample. Default: 8.")]
Output = Annotated[Path | None, flags.saving("Write the map as .png or .svg.")]


def advantage(
    dims: Dims = "2", bits: Bits = "8", output: Output = None, as_json: flags.Json = False
) -> None:
    """Show where the paper's cost bound would favour quantum downsampling."""
    from qfres_cli.studies import advantage as study

    with terminal.reporting():
        suffix = flags.output_suffix(output, (".png", ".svg"))
        signal = integer("--dims", dims, 1, 16), integer("--bits", bits, 1, 64)
        found = study.advantage(*signal)
        if output:
            atomic.write_bytes(output, study.as_map(*signal, suffix))
        if as_json:
            terminal.out(json.dumps(found))
            return
        terminal.table(
            ["qubits an axis", "discard at least", "at most", "classical / quantum cost at most"],
            ([f"{value:.4g}" for value in row.values()] for row in found["rows"]),
        )
        terminal.out("\n" + textwrap.fill(f"{study.headline(found)} {study.CAVEAT}", 80))
