"""Turn the named files, folders and pipes into conversions, before any of them is carried out."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from qfres_cli.cli import pipes
from qfres_cli.cli.terminal import Failure
from qfres_cli.core.wording import counted
from qfres_cli.errors import InputError, QfresError, UsageError
from qfres_cli.files import naming
from qfres_cli.files.collisions import identity, refuse_collisions
from qfres_cli.files.naming import REPORT_SUFFIXES, Conversion, Destination
from qfres_cli.media import InputFile, formats
from qfres_cli.options import Options
from qfres_cli.options.operations import Resize


@dataclass
class Batch:
    """The inputs in order, and what a search of the folders left out."""

    items: list[Conversion | Failure] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    """How many entries of each sort, such as "earlier output"."""


def passed_over_text(passed_over: Counter[str]) -> list[str]:
    """Such as "2 earlier outputs passed over", for each sort."""
    return [f"{counted(count, sort)} passed over" for sort, count in sorted(passed_over.items())]


def _kind(file: InputFile) -> str | None:
    """The kind of media in a file, if any.

    A damaged or unreadable file counts if its name promises media, so that it is reported.
    """
    try:
        file.format = formats.recognise(file.path, searching=True)
    except InputError as error:
        if promised := formats.by_suffix(file.path):
            return promised.kind
        unreadable = not isinstance(error, formats.UnknownContent) and file.path.is_file()
        return "unknown" if unreadable else None
    return file.format.kind


def _has_no_size(file: InputFile, options: Options) -> bool:
    """Whether no flag gives the file a size, as for a picture when there is only --rate."""
    if not isinstance(options.operation, Resize) or options.operation.scale:
        return False
    try:
        options.geometry(file.dimensions)
    except QfresError as error:  # a file that cannot be read stays in the batch, and is reported
        return isinstance(error, UsageError)
    return False


def _walk(folder: Path, destination: Destination, batch: Batch) -> Iterator[Path]:
    """The files below a folder, but for hidden entries and the output folder.

    Links to folders are not followed: they may lead in a circle, or to where nobody expects files
    to be written.
    """

    def unreadable(error: OSError) -> None:
        problem = InputError(f"the folder cannot be read ({error.strerror}): check its permissions")
        batch.items.append(Failure.of(Path(error.filename), problem))

    output_folder = destination.folder and identity(destination.folder)
    for parent, folders, names in os.walk(folder, onerror=unreadable):
        shown = (name for name in folders if not name.startswith("."))
        folders[:] = sorted(name for name in shown if identity(Path(parent, name)) != output_folder)
        batch.passed_over.update("linked folder" for n in folders if Path(parent, n).is_symlink())
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


def _search(
    folder: Path, destination: Destination, options: Options, batch: Batch, videos: bool
) -> list[InputFile]:
    """The inputs below a folder. What is left out is counted in `batch`."""
    before, inputs = batch.passed_over.copy(), []
    found = list(_walk(folder, destination, batch))
    stems = set(map(naming.stem, found))
    for path in found:
        if path.suffix.lower() in REPORT_SUFFIXES:
            continue
        file = InputFile(path)
        if naming.is_earlier_output(path, stems, options):
            batch.passed_over["earlier output"] += 1
        elif (kind := _kind(file)) is None:
            batch.passed_over["other file"] += 1
        elif kind == "video" and not videos:
            batch.passed_over["video"] += 1
        elif _has_no_size(file := destination.part_of(file, options), options):
            batch.passed_over[f"{kind} file"] += 1
        else:
            inputs.append(file)
    if not inputs:
        passed_over = batch.passed_over - before
        left_out = ", ".join(passed_over_text(passed_over))
        message = f"the folder holds no image, audio{', video' if videos else ''} or .npy file"
        if left_out:
            message += f" for {options.operation.option} ({left_out})"
        remedy = "add --videos" if passed_over["video"] else "name another"
        batch.items.append(Failure.of(folder, InputError(f"{message}: {remedy}")))
    return inputs


def _check_pipes(
    inputs: Sequence[Path], output: str | None, reports: Sequence[str], several: bool
) -> None:
    piped = [path for path in inputs if pipes.is_piped(path)]
    if len(set(piped)) < len(piped):
        raise UsageError("a pipe can be read only once: name it once")
    if output is None:
        if streams := [path for path in piped if pipes.names_stream(str(path))]:
            raise UsageError(
                f"{streams[0]} has no folder to put the output in: name it with -o, or use -o - "
                "for stdout"
            )
    elif pipes.names_no_file(output):
        if several:
            raise UsageError(f"-o {output} takes one file, not a batch: give a folder")
        if bare := [name for name in reports if name.lower() in REPORT_SUFFIXES]:
            raise UsageError(
                f"--report {bare[0]} goes beside the output, but a pipe or device has no folder: "
                f"give it a name, such as --report run{bare[0]}"
            )


def gather(
    inputs: Sequence[Path],
    output: str | None,
    output_format: str | None,
    reports: Sequence[str],
    options: Options,
    spool: pipes.Spool,
    videos: bool,
) -> Batch:
    """Name every output, and refuse a batch that would lose a file. Only `spool` is written to."""
    folders = {path for path in inputs if os.path.isdir(path) and not pipes.is_piped(path)}
    several = len(inputs) > 1 or bool(folders)
    stream = output if pipes.names_no_file(output) else None
    destination = Destination.read(
        None if stream else output, reports, output_format, several=several
    )
    _check_pipes(inputs, output, destination.reports, several)
    if stream:
        destination = replace(destination, folder=spool.output_folder(stream))
    batch, seen, protected = Batch(), set(), []

    def add(file: InputFile, searched: Path | None = None) -> None:
        path = file.path
        protected.append(Path("/dev/stdin") if str(path) == "-" and not searched else path)
        try:
            if searched:
                named = destination.conversion(file, options, path.parent.relative_to(searched))
            else:
                # The output of a named pipe goes beside the pipe, not beside its copy.
                beside = replace(destination, folder=destination.folder or path.parent)
                named = beside.conversion(InputFile(spool.readable(path)), options)
        except Exception as problem:
            batch.items.append(Failure.of(path, problem))
            return
        if (key := (identity(named.input), identity(named.output))) not in seen:  # named twice
            seen.add(key)
            output_label = stream or named.output_label
            batch.items.append(replace(named, input_label=str(path), output_label=output_label))

    for given in inputs:
        if given in folders:
            for file in _search(given, destination, options, batch, videos):
                add(file, given)
        else:
            add(InputFile(given))
    conversions = [item for item in batch.items if isinstance(item, Conversion)]
    refuse_collisions(conversions, protected)
    return batch
