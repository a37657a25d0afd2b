"""Sphinx's settings, for `make docs`.

The pages are plain Markdown, so that they can be read in the repository too. What only the site
has is added here, as Sphinx reads each page: the sidebar, and the reference of the commands and of
the Python API.
"""

import importlib
import inspect
import re
from typing import Any

import typer.main

import qfres_cli
from qfres_cli.cli import app, help

project = "qfres"
release = qfres_cli.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
smartquotes = False  # it would turn the two hyphens of a flag into a dash
default_role = "code"  # docstrings put code between single backticks, as Markdown does
highlight_language = "python"

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
add_module_names = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"qfres {release}"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

_COMMANDS_MARK = "<!-- The site adds every command here. -->"
_NAMES_MARK = re.compile(r"<!-- The site adds the names of ([\w.]+) here\. -->")

_RETURNED_CLASSES = {"qfres_cli": ["qfres_cli.studies.sweep.Sweep"]}
"""Classes that a module's functions return, but that it does not export."""


def _sidebar(index: str) -> str:
    """A hidden table of contents for each section of the index, with the pages that it lists."""
    tables = []
    for section in index.split("\n## ")[1:]:
        title, _, body = section.partition("\n")
        pages = re.findall(r"(?m)^- \[.*\]\((.*)\.md\)", body)
        tables += ["```{toctree}", ":hidden:", f":caption: {title}", "", *pages, "```", ""]
    return "\n".join(tables)


def _as_markdown(prose: str) -> str:
    """Plain text on one line, with its flags as code and nothing else taken for markup."""
    escaped = re.sub(r"([*_<>\[\]])", r"\\\1", " ".join(prose.split()))
    return re.sub(r"(?<![\w-])(--?[a-z][a-z-]*)", r"`\1`", escaped)


def _commands() -> str:
    """All that each command's --help says. An option is described only where it first comes."""
    group: Any = typer.main.get_command(app)
    blocks = []
    first_command: dict[help.Row, str] = {}
    for name, command in group.commands.items():
        blocks.append(f"## qfres {name}")
        blocks += [_as_markdown(paragraph) for paragraph in command.help.split("\n\n")]
        blocks.append(f"```sh\n{command.epilog}\n```")

        context = command.context_class(command, info_name=name)
        shared: dict[str, list[str]] = {}
        for title, rows in help.rows_by_title(command, context).items():
            definitions = []
            for term, explanation in rows:
                if term.endswith("--help"):
                    continue
                first = first_command.setdefault((term, explanation), name)
                if first == name:
                    definitions.append(f"`{term}`\n: {_as_markdown(explanation)}")
                else:
                    shared.setdefault(first, []).append(f"`{term}`")
            if definitions:
                blocks += [f"**{title}**", *definitions]

        for first, terms in shared.items():
            blocks.append(f"As in [`qfres {first}`](#qfres-{first}), it takes {', '.join(terms)}.")
    return "\n\n".join(blocks)


def _names(mark: re.Match[str]) -> str:
    """Directives that describe a module's public functions, and then its classes."""
    module = importlib.import_module(mark[1])
    functions = []
    classes = []
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.isclass(member):
            classes.append(f"{module.__name__}.{name}")
        elif callable(member):
            functions.append(f"{module.__name__}.{name}")
    classes += _RETURNED_CLASSES.get(module.__name__, [])

    directives = [f".. autofunction:: {name}" for name in functions]
    directives += [f".. autoclass:: {name}\n   :members:" for name in classes]
    return "```{eval-rst}\n" + "\n\n".join(directives) + "\n```"


def _complete_page(sphinx: Any, page: str, source: list[str]) -> None:
    """Add the generated parts to a page, whose text Sphinx hands over as a list of one string."""
    text = source[0]
    if page == "index":
        text += "\n" + _sidebar(text)
    if _COMMANDS_MARK in text:
        text = text.replace(_COMMANDS_MARK, _commands())
    source[0] = _NAMES_MARK.sub(_names, text)


def setup(sphinx: Any) -> None:
    """Sphinx calls this as it starts."""
    sphinx.connect("source-read", _complete_page)
