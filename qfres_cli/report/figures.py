"""Matplotlib figures that need no display and leave pyplot's state alone."""

import io
from typing import Literal

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def new(
    width: float = 7, height: float = 4.5, layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    """An empty figure, measured in inches."""
    figure = Figure((width, height), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def as_file(figure: Figure, suffix: str, dpi: int = 130) -> bytes:
    """The content of a .png or .svg file."""
    content = io.BytesIO()
    figure.savefig(content, format=suffix.removeprefix("."), dpi=dpi)
    return content.getvalue()
