"""The tags for which tifffile's writer has no argument, in the form that its `extratags` takes."""

from typing import Any, NamedTuple

# The types of a tag's values, in the letters of the `struct` module.
TEXT = "s"
BYTE = "B"
SHORT = "H"
DOUBLE = "d"


class ExtraTag(NamedTuple):
    """One tag to write. tifffile reads the fields by their position."""

    code: int
    """The tag's number."""
    value_type: str
    length: int
    """The number of values. tifffile counts those of a text itself."""
    value: Any
    first_page_only: bool = False
    """Whether later pages of one array go without it. Each page is written as its own array."""


def text_tag(code: int, text: bytes) -> ExtraTag:
    """Make a tag that holds text.

    Args:
        code: The tag's number.
        text: Encoded already, as tifffile refuses a string that is not ASCII.

    Returns:
        An entry for `extratags`.
    """
    return ExtraTag(code, TEXT, length=0, value=text)
