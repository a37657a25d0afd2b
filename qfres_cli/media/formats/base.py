"""The fields that every file format has. `images`, `audio` and `video` add their medium's own."""

from qfres_cli.core.frozen import frozen

NO_MAGIC = rb"(?!)"
"""The pattern that matches nothing, for a format that is not told by its first bytes."""


@frozen
class Format:
    """A file format: how to recognise it, and what the choice of an output must know about it."""

    name: str
    """What messages call it."""

    suffixes: tuple[str, ...]
    """Its extensions, in lower case and with the dot. The first is given to outputs."""

    magic: bytes
    """A regular expression that matches the start of its files. A dot in it is any byte."""

    lossy: bool = False
    """Whether its codec changes the samples."""

    quality: int = 0
    """The default --quality, from 1 to 100, or 0 if the format takes none."""

    shared_suffixes: tuple[str, ...] = ()
    """Extensions that files of this format often have, but other files too."""

    writable: bool = True
    """False if qfres can only read it."""

    even_sides: bool = False
    """Whether players need an even width and height."""

    kind = "array"
    """The medium: "image", "audio", "video" or "array". Each subclass sets its own."""

    def is_named_by(self, suffix: str) -> bool:
        """Whether files of this format go by an extension, such as ".JPG", in any letter case."""
        return suffix.lower() in self.suffixes + self.shared_suffixes

    def padded(self, size: tuple[int, ...]) -> tuple[int, ...]:
        """Find the size that a picture has in a file of this format.

        Args:
            size: The picture's sides in pixels, in any order.

        Returns:
            The sides in that order, each rounded up to an even number if players need that.
        """
        if self.even_sides:
            return tuple(side + side % 2 for side in size)
        return tuple(size)
