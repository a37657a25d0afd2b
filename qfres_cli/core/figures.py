"""Matplotlib figures that need no display and leave pyplot's state alone."""

import io
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg")
PRINT_DPI = 300

_SAVING: Any = {
    "pdf.fonttype": 42,  # TrueType, as journals refuse the default Type 3
    "svg.hashsalt": "qfres",  # with no date either, the same figure gives the same bytes
}
_NO_DATE = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def new(
    width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> "Figure":
    """An empty figure, measured in inches."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((width, height), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def as_file(figure: "Figure", suffix: str, dpi: int = PRINT_DPI) -> bytes:
    """The content of a file with one of `SUFFIXES`. Lines and text stay vectors in PDF and SVG."""
    import matplotlib

    content = io.BytesIO()
    with matplotlib.rc_context(_SAVING):
        figure.savefig(content, format=suffix[1:], dpi=dpi, metadata=_NO_DATE.get(suffix))
    return content.getvalue()
