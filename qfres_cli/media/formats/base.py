"""What every file format has."""

from qfres_cli.core.frozen import frozen


@frozen
class Format:
    """A file format. `magic` is a regular expression that matches the start of its files."""

    name: str
    suffixes: tuple[str, ...]
    """The first is given to outputs."""
    magic: bytes
    lossy: bool = False
    quality: int = 0
    """The default --quality, or 0 if the format takes none."""
    shared_suffixes: tuple[str, ...] = ()
    """Extensions that files of this format often have, but other files too."""
    writable: bool = True
    even_sides: bool = False
    """Whether players need an even width and height."""
    kind = "array"

    def is_named_by(self, suffix: str) -> bool:
        """Whether files of this format go by this extension."""
        return suffix.lower() in self.suffixes + self.shared_suffixes

    def padded(self, size: tuple[int, ...]) -> tuple[int, ...]:
        """The sides that a picture of this size has in the file."""
        return tuple(side + side % 2 if self.even_sides else side for side in size)
