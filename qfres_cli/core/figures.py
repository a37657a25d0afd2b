"""Matplotlib figures that need no display and leave pyplot's state alone.

Matplotlib is slow to load, so only the functions import it.
"""

import io
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg")
"""The files that `as_file` can write."""

PAGE_WIDTH = 7.0
"""In inches. A figure this wide fits the text of an A4 or Letter page, across both columns."""

PAGE_HEIGHT = 9.0
"""In inches, which leaves room for a caption."""

PRINT_DPI = 300
"""Dots to an inch, as is usual for pictures in print."""

_SAVING: Any = {
    "pdf.fonttype": 42,  # TrueType, as journals refuse the default Type 3
    "svg.hashsalt": "qfres",  # with no date either, the same figure gives the same bytes
}
"""Matplotlib's settings while a figure is saved."""

_NO_DATE = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
"""The metadata that keeps the date out of each format that would have one."""


def new(
    width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> "Figure":
    """An empty figure, measured in inches. With no `layout`, the caller places the axes."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((width, height), layout=layout)
    FigureCanvasAgg(figure)  # the canvas attaches itself to the figure
    return figure


def as_file(figure: "Figure", suffix: str, dpi: int = PRINT_DPI) -> bytes:
    """The content of a file with one of `SUFFIXES`. Lines and text stay vectors in PDF and SVG."""
    import matplotlib

    file_format = suffix.removeprefix(".")
    content = io.BytesIO()
    with matplotlib.rc_context(_SAVING):
        figure.savefig(content, format=file_format, dpi=dpi, metadata=_NO_DATE.get(suffix))
    return content.getvalue()
