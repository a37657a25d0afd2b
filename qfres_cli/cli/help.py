"""The layout of --help: the usage, what the command does, examples, and then the options by group.

Typer's own layouts put the examples last. Its boxed one leaves a third of the screen for the text,
and its plain one has no groups, and breaks a line inside a flag such as --skip-existing.
"""

import shutil
import textwrap
from collections.abc import Iterable
from typing import Any

from qfres_cli.cli.flags import PANEL_TITLES

_WIDEST = 100
"""Longer lines are hard to read, however wide the terminal is."""

_NARROWEST = 40
"""On a narrower terminal, the texts would have no room beside their flags."""

_INDENT = "  "
_COLUMN_GAP = "  "

_LONGEST_TERM = 18
"""A longer flag gets a line to itself, so that one flag does not narrow all the texts."""

Row = tuple[str, str]
"""A term, such as a flag with its value, and the text that explains it."""


def text(command: Any, context: Any) -> str:
    """The whole help of one of Typer's commands, or of their group, in Typer's `context` for it."""
    width = min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST)
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    blocks = [f"Usage: {usage}"]
    for paragraph in command.help.split("\n\n"):
        blocks.append(_wrapped(paragraph, width))
    if command.epilog:
        blocks.append("Examples:\n" + textwrap.indent(command.epilog, _INDENT))

    for title, rows in rows_by_title(command, context).items():
        if rows:
            blocks.append("\n".join([f"{title}:", *_lines(rows, width)]))
    return "\n\n".join(blocks)


def rows_by_title(command: Any, context: Any) -> dict[str, list[Row]]:
    """The groups in the order in which they are shown. Some may be empty."""
    groups: dict[str, list[Row]] = {}
    for title in ("Commands", "Arguments", *PANEL_TITLES):
        groups[title] = []

    for name, subcommand in getattr(command, "commands", {}).items():
        first_paragraph, _, _ = subcommand.help.partition("\n\n")
        groups["Commands"].append((name, first_paragraph))

    for parameter in command.get_params(context):
        if parameter.param_type_name == "argument":
            groups["Arguments"].append((parameter.metavar, parameter.help))
        elif not parameter.hidden:
            spelling, _ = parameter.get_help_record(context)
            title = getattr(parameter, "rich_help_panel", None) or PANEL_TITLES[0]
            groups[title].append((spelling, parameter.help))
    return groups


def _lines(rows: list[Row], width: int) -> Iterable[str]:
    """The terms, with their texts in a column beside them."""
    term_width = min(max(len(term) for term, _ in rows), _LONGEST_TERM)
    margin = _INDENT + " " * term_width + _COLUMN_GAP
    for term, explanation in rows:
        start = _INDENT + term.ljust(term_width) + _COLUMN_GAP
        if len(term) > term_width:
            yield _INDENT + term
            start = margin
        yield _wrapped(explanation, width, start, margin)


def _wrapped(prose: str, width: int, start: str = "", margin: str = "") -> str:
    """Prose that is broken only at spaces. `start` begins its first line, and `margin` the rest."""
    return textwrap.fill(
        prose,
        width,
        initial_indent=start,
        subsequent_indent=margin,
        break_long_words=False,
        break_on_hyphens=False,
    )
