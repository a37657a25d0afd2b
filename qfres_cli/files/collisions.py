"""Refuse names that would lose a file, before anything is written.

Two names can mean one file in three ways: through a link, through a different path to the same
folder, or on a disk that ignores the case of letters. So files are compared, and not their names.
"""

import os
import tempfile
import unicodedata
from collections.abc import Hashable, Iterable
from pathlib import Path

from qfres_cli.core import atomic
from qfres_cli.core.atomic import identity
from qfres_cli.errors import QfresError, UsageError
from qfres_cli.files.naming import REPORT_SUFFIXES, Conversion, report_beside
from qfres_cli.media import InputFile
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options


def refuse_collisions(conversions: Iterable[Conversion], inputs: Iterable[Path]) -> None:
    """Make sure that no input is overwritten, and that no two conversions write to one file.

    Args:
        conversions: All that the command will carry out.
        inputs: The files to protect. They include those that could not be opened.

    Raises:
        UsageError: At the first name that would lose a file.
    """
    protected = {identity(path) for path in inputs if os.path.exists(path)}
    writer_by_identity: dict[Hashable, Conversion] = {}
    writer_by_caseless_name: dict[str, Conversion] = {}

    for conversion in conversions:
        for path in (conversion.output, *conversion.reports):
            path_identity = identity(path)
            if path_identity in protected:
                raise _overwrites_input(conversion, path)

            first_writer = writer_by_identity.setdefault(path_identity, conversion)
            namesake = writer_by_caseless_name.setdefault(_caseless_name(path), conversion)
            if namesake is not conversion and _ignores_case(path):
                first_writer = namesake

            if first_writer is not conversion:
                raise UsageError(
                    f"{first_writer.input_label} and {conversion.input_label} would both be "
                    f"written to {path}: rename one, or run them with different ",
                    Option("output"),
                )


def refuse_replacing_originals(
    conversions: Iterable[Conversion], searched_folders: Iterable[Path], options: Options
) -> None:
    """Protect the files below a searched folder that its search left out.

    A search skips the outputs' folder. So with `photos -o photos/2024 --keep-names`, the result of
    photos/a.png would replace photos/2024/a.png, which the user may have meant as an input.

    Raises:
        UsageError: If an output would replace such a file, unless an earlier run made it.
    """
    searched = {identity(folder) for folder in searched_folders}
    for conversion in conversions:
        existing = Path(os.path.realpath(conversion.output))
        if not os.path.isfile(existing) or searched.isdisjoint(map(identity, existing.parents)):
            continue
        if not _is_earlier_result(conversion, options):
            raise UsageError(
                f"{conversion.output} lies among the inputs, and the result of "
                f"{conversion.input_label} would overwrite it: move it away, or give ",
                Option("output"),
                " a folder outside the inputs'",
            )


def _is_earlier_result(conversion: Conversion, options: Options) -> bool:
    """Whether the existing output has a report beside it, or the new size that it is to get."""
    output = conversion.output
    if any(os.path.exists(report_beside(output, suffix)) for suffix in REPORT_SUFFIXES):
        return True
    try:
        dimensions = conversion.file.dimensions
        new_lengths = options.geometry(dimensions).out_shape(dimensions.lengths)
        existing_lengths = InputFile(output).dimensions.lengths
    except QfresError:
        return False
    return existing_lengths == new_lengths and new_lengths != dimensions.lengths


def _overwrites_input(conversion: Conversion, path: Path) -> UsageError:
    """The refusal of an output or a report whose `path` is that of an input."""
    reports_beside = [report_beside(conversion.output, suffix) for suffix in REPORT_SUFFIXES]
    moves_with_output = path == conversion.output or path in reports_beside
    if moves_with_output:
        way_out = Message("write elsewhere with ", Option("output"))
    else:
        way_out = Message("name another file with ", Option("report"))

    # To leave out the very input that is being converted would leave nothing to do.
    if identity(path) != identity(conversion.input) and not conversion.is_piped:
        way_out = Message("leave it out, or ", way_out)
    return UsageError(
        f"{path} is an input, and the result of {conversion.input_label} would overwrite it: ",
        way_out,
    )


def _caseless_name(path: Path) -> str:
    """A full path in a form that neither case nor the composition of accents can change."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def _ignores_case(path: Path) -> bool:
    """Whether the disk that this file will lie on takes upper and lower case for the same."""
    folder = next(parent for parent in path.absolute().parents if parent.is_dir())
    with atomic.writing(path), tempfile.NamedTemporaryFile(prefix=".qfres-", dir=folder) as trial:
        in_upper_case = Path(trial.name).name.upper()
        return os.path.exists(folder / in_upper_case)
