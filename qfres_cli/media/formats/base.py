"""What every file format has."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    """A format by its name and extensions. `magic` matches the start of a file."""

    name: str
    suffixes: tuple[str, ...]
    magic: bytes
    lossy: bool = False
    shared_suffixes: tuple[str, ...] = ()
    """Extensions that name another format, but that files of this one often have."""
    kind = "array"
