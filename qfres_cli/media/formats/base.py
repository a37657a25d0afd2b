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
    shared_suffixes: tuple[str, ...] = ()
    """Extensions that name another format, but that files of this one often have."""
    writable: bool = True
    kind = "array"
