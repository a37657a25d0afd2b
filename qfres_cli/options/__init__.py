"""The options of a run, read and checked in one place for the command line and for Python.

`values` reads each value, `checked` holds them all as `Options`, and `clashes` refuses those that
cannot go together. All of this happens before any input is opened.
"""

from typing import Unpack

from qfres_cli.errors import UsageError
from qfres_cli.options.checked import READERS, Keywords, Options
from qfres_cli.options.clashes import refuse_clashes, refuse_for_method
from qfres_cli.options.operations import PowerOfTwo, Resize
from qfres_cli.options.values import PerAxis
from qfres_cli.options.ways_out import keep_working_ways

__all__ = ["Keywords", "Options", "read_options"]


def read_options(operation: str, size: PerAxis | Resize, **keywords: Unpack[Keywords]) -> Options:
    """Check everything that can be checked without the input.

    Args:
        operation: "down", "up" or "resize".
        size: The value of --discard or --pad, or for "resize" what `Resize.read` gives.
        keywords: The other options, as the user gave them. None means that one was not given.

    Raises:
        UsageError: If a value is wrong, or two options clash.
        TypeError: If a keyword is no option, as for any Python function.
    """
    unknown = keywords.keys() - READERS.keys()
    if unknown:
        raise TypeError(f"{min(unknown)!r} is not an option: use {', '.join(READERS)}")

    if isinstance(size, Resize):
        defaults = Options(size)
    else:
        defaults = Options(PowerOfTwo.read(operation, size))
    options = defaults.changed(keywords)

    try:
        refuse_clashes(options)
    except UsageError as refusal:
        keep_working_ways(refusal, options, _refuse_without_input)
        raise
    return options


def _refuse_without_input(options: Options) -> None:
    refuse_clashes(options)
    refuse_for_method(options)
