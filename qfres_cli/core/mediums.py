"""What the pipeline must know about each kind of input, so that it need name none."""

from qfres_cli.core.frozen import frozen


@frozen
class Medium:
    """A kind of input."""

    resize_methods: tuple[str, ...]
    """The methods that `resize` tries when none is named, the best first."""

    has_frames: bool = False
    """Whether the first axis is time, along which whole pictures follow each other."""


MEDIUMS = {
    "array": Medium(("cosine",)),
    "audio": Medium(("fourier",)),
    "image": Medium(("lanczos", "cosine")),
    "video": Medium(("lanczos", "cosine"), has_frames=True),
}
"""By the `kind` of a source."""
