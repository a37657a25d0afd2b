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

    def is_named_by(self, suffix: str) -> bool:
        """Whether files of this format go by this extension."""
        return suffix.lower() in self.suffixes + self.shared_suffixes
