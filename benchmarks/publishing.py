"""Put measured tables and figures into the manual, or beside the constants that they explain."""

import re
from collections.abc import Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"
FIGURES = DOCS / "figures"
_SOURCE = DOCS.parent / "qfres_cli"
SAMPLES = DOCS.parent / "sample_data"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Replace the one table with this header, in a page or in the source, and print it."""
    lines = []
    for row in (header, ["---"] * len(header), *rows):
        lines.append("| " + " | ".join(map(str, row)) + " |\n")
    new_table = "".join(lines)

    candidates = [*DOCS.rglob("*.md"), *_SOURCE.rglob("*.py")]
    paths = [path for path in candidates if lines[0] in path.read_text()]
    if len(paths) != 1:
        raise LookupError(f"{len(paths)} files, and not one, have a table under {lines[0]}")

    old_table = re.escape(lines[0]) + r"(\|.*\n)*"
    paths[0].write_text(re.sub(old_table, lambda _: new_table, paths[0].read_text()))
    print(new_table)
