"""Numbers and names as people read them."""

from collections.abc import Iterable


def size_text(size: float) -> str:
    """A number of bytes in the unit that suits it."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def duration_text(seconds: float) -> str:
    """A time in the unit that suits it."""
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"


def count_text(count: float) -> str:
    """A count in full while that is easy to read, and rounded beyond."""
    return f"{count:,.0f}" if count < 1e9 else f"{count:.3g}"


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 patch" or "4,096 patches"."""
    plural = "" if count == 1 else "es" if noun.endswith("ch") else "s"
    return f"{count_text(count)} {noun}{plural}"


def shape_text(shape: Iterable[int]) -> str:
    """A shape such as 8x8."""
    return "x".join(map(str, shape))


def printable(text: str) -> str:
    """Text with its control characters and undecodable bytes spelled out, so that none can act."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
