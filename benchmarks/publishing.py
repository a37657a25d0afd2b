"""Put measured tables and figures into docs/."""

import re
from collections.abc import Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"
FIGURES = DOCS / "figures"
SAMPLES = DOCS.parent / "sample_data"


def table(page: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Replace the table with this header in a page, and print it."""
    lines = [
        "| " + " | ".join(map(str, row)) + " |\n" for row in (header, ["---"] * len(header), *rows)
    ]
    path, text = DOCS / page, "".join(lines)
    updated, found = re.subn(re.escape(lines[0]) + r"(\|.*\n)*", lambda _: text, path.read_text())
    if found != 1:
        raise LookupError(f"{page} should have one table that starts with {lines[0]}")
    path.write_text(updated)
    print(text)
