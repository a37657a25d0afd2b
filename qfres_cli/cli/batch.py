"""Turn the named files, folders and pipes into conversions, before any of them is carried out.

All names are known before the first shot, so a batch that would overwrite an input is refused as a
whole. An input that merely cannot be opened stays in the batch as a `Failure`, in its place.
"""

import os
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from qfres_cli.cli import pipes
from qfres_cli.cli.terminal import Failure
from qfres_cli.core.atomic import identity
from qfres_cli.core.wording import counted
from qfres_cli.errors import InputError, QfresError, UsageError
from qfres_cli.files import naming
from qfres_cli.files.collisions import refuse_collisions, refuse_replacing_originals
from qfres_cli.files.naming import REPORT_SUFFIXES, Conversion, Destination
from qfres_cli.media import InputFile, formats
from qfres_cli.options import Options
from qfres_cli.options.operations import Resize


@dataclass
class Batch:
    """The work of one command."""

    items: list[Conversion | Failure] = field(default_factory=list)
    """The inputs, in order."""

    passed_over: Counter[str] = field(default_factory=Counter)
    """How many entries of each sort, such as "earlier output", the search of folders left out."""

    @property
    def conversions(self) -> list[Conversion]:
        """The items that have not failed already."""
        return [item for item in self.items if isinstance(item, Conversion)]


def gather(
    inputs: Sequence[Path],
    options: Options,
    spool: pipes.Spool,
    *,
    output: str | None,
    output_format: str | None,
    reports: Sequence[str],
    keep_names: bool,
    videos: bool,
) -> Batch:
    """Find every input and name its output.

    Args:
        inputs: The files, folders and pipes that the user named.
        options: They decide the outputs' names, and which files of a folder are inputs.
        spool: Takes the copies of pipes. Nothing else is written to.
        output: The value of -o.
        output_format: The value of --format.
        reports: The reports to write, as values of --report.
        keep_names: The value of --keep-names.
        videos: Whether the videos in a folder are inputs too.

    Raises:
        UsageError: If the names are wrong, or would lose a file.
    """
    folders = {path for path in inputs if os.path.isdir(path) and not pipes.is_piped(path)}
    several = len(inputs) > 1 or bool(folders)

    if keep_names:
        _require_names(inputs, output)
    stream = output if pipes.names_no_file(output) else None
    named_output = None if stream else output
    destination = Destination.read(
        named_output, reports, output_format, several=several, keep_names=keep_names
    )
    _check_pipes(inputs, output, destination)
    if stream:
        destination = replace(destination, folder=spool.output_folder(stream))

    gatherer = _Gatherer(destination, options, spool, stream=stream, videos=videos)
    for path in inputs:
        if path in folders:
            gatherer.add_folder(path)
        else:
            gatherer.add_named(path)

    refuse_collisions(gatherer.batch.conversions, gatherer.protected)
    if keep_names:
        refuse_replacing_originals(gatherer.batch.conversions, folders, options)
    return gatherer.batch


def passed_over_text(passed_over: Counter[str]) -> list[str]:
    """A phrase for each sort, such as "2 earlier outputs passed over"."""
    return [f"{counted(count, sort)} passed over" for sort, count in sorted(passed_over.items())]


class _Gatherer:
    """Builds a batch, one named file or folder at a time."""

    def __init__(
        self,
        destination: Destination,
        options: Options,
        spool: pipes.Spool,
        *,
        stream: str | None,
        videos: bool,
    ) -> None:
        self.batch = Batch()
        self.protected: list[Path] = []
        """Every input, even one that has failed. None may be overwritten."""

        self._destination = destination
        self._options = options
        self._spool = spool
        self._stream = stream
        self._videos = videos
        self._inputs_and_outputs: set[tuple[Hashable, Hashable]] = set()

    def add_named(self, path: Path) -> None:
        """Add a file or a pipe that the user named."""
        # The shell may have opened a real file as stdin.
        self.protected.append(Path("/dev/stdin") if str(path) == "-" else path)

        # The output of a named pipe goes beside the pipe, not beside its copy.
        destination = replace(self._destination, folder=self._destination.folder or path.parent)
        try:
            file = InputFile(self._spool.readable(path))
            conversion = destination.conversion(file, self._options)
        except Exception as problem:
            self._add_failure(path, problem)
        else:
            self._add_conversion(path, conversion)

    def add_folder(self, folder: Path) -> None:
        """Add the inputs below a folder."""
        for file in self._search(folder):
            self.protected.append(file.path)
            try:
                subfolder = file.path.parent.relative_to(folder)
                conversion = self._destination.conversion(file, self._options, subfolder)
            except Exception as problem:
                self._add_failure(file.path, problem)
            else:
                self._add_conversion(file.path, conversion)

    def _add_failure(self, path: Path, problem: Exception) -> None:
        self.batch.items.append(Failure.of(path, problem))

    def _add_conversion(self, path: Path, conversion: Conversion) -> None:
        """Add a conversion under the names that the user knows, unless it was named before."""
        input_and_output = (identity(conversion.input), identity(conversion.output))
        if input_and_output in self._inputs_and_outputs:
            return
        self._inputs_and_outputs.add(input_and_output)

        output_label = self._stream or conversion.output_label
        labelled = replace(conversion, input_label=str(path), output_label=output_label)
        self.batch.items.append(labelled)

    def _search(self, folder: Path) -> list[InputFile]:
        """The inputs below a folder. What is left out is counted, and no input is a failure."""
        passed_over: Counter[str] = Counter()
        paths = list(self._walk(folder, passed_over))
        stems = {naming.stem(path) for path in paths}

        inputs = []
        for path in paths:
            if path.suffix.lower() in REPORT_SUFFIXES:
                continue
            if naming.is_earlier_output(path, stems, self._options):
                passed_over["earlier output"] += 1
                continue

            file = InputFile(path)
            kind = _probe_kind(file)
            if kind is None:
                passed_over["other file"] += 1
                continue
            if kind == "video" and not self._videos:
                passed_over["video"] += 1
                continue

            part = self._destination.part_of(file, self._options)
            if _gets_no_size(part, self._options):
                passed_over[f"{kind} file"] += 1
            else:
                inputs.append(part)

        self.batch.passed_over.update(passed_over)
        if not inputs:
            self._add_failure(folder, self._nothing_found(passed_over))
        return inputs

    def _walk(self, folder: Path, passed_over: Counter[str]) -> Iterator[Path]:
        """The files below a folder, in order, but for hidden entries and the outputs' folder.

        Links to folders are only counted. They may lead in a circle, or to where nobody expects
        files to be written.
        """
        output_folder = None
        if self._destination.folder:
            output_folder = identity(self._destination.folder)

        for parent, subfolders, names in os.walk(folder, onerror=self._add_unreadable):
            to_enter = []
            for name in _visible(subfolders):
                subfolder = Path(parent, name)
                if identity(subfolder) == output_folder:
                    continue
                if subfolder.is_symlink():
                    passed_over["linked folder"] += 1
                else:
                    to_enter.append(name)
            subfolders[:] = to_enter  # `os.walk` goes on with what is left in this list

            for name in _visible(names):
                yield Path(parent, name)

    def _add_unreadable(self, error: OSError) -> None:
        problem = InputError(f"the folder cannot be read ({error.strerror}): check its permissions")
        self._add_failure(Path(error.filename), problem)

    def _nothing_found(self, passed_over: Counter[str]) -> InputError:
        """The error of a folder with no input."""
        kinds = "image, audio, video" if self._videos else "image, audio"
        problem = f"the folder holds no {kinds} or .npy file"
        if passed_over:
            left_out = ", ".join(passed_over_text(passed_over))
            problem += f" for {self._options.operation.option} ({left_out})"
        remedy = "add --videos" if passed_over["video"] else "name another"
        return InputError(f"{problem}: {remedy}")


def _visible(names: list[str]) -> list[str]:
    """The names that are not hidden, sorted."""
    return sorted(name for name in names if not name.startswith("."))


def _probe_kind(file: InputFile) -> str | None:
    """The kind of media in a file, if any. The file keeps its format, so it is probed only once.

    A damaged or unreadable file counts if its name promises media, so that it is reported.
    """
    try:
        file.format = formats.recognise(file.path, searching=True)
    except InputError as error:
        promised_format = formats.by_suffix(file.path)
        if promised_format:
            return promised_format.kind
        is_unreadable = not isinstance(error, formats.UnknownContent) and file.path.is_file()
        return "unknown" if is_unreadable else None
    return file.format.kind


def _gets_no_size(file: InputFile, options: Options) -> bool:
    """Whether no flag gives the file a size, as for a picture when there is only --rate."""
    if not isinstance(options.operation, Resize) or options.operation.scale:
        return False
    try:
        options.geometry(file.dimensions)
    except UsageError:
        return True
    except QfresError:  # a file that cannot be read stays in the batch, and is reported
        return False
    return False


def _require_names(inputs: Sequence[Path], output: str | None) -> None:
    """Refuse --keep-names for a stream, which has no name of its own."""
    if pipes.names_no_file(output):
        raise UsageError(f"-o {output} has no name to keep: give a folder, or drop --keep-names")
    for path in inputs:
        if pipes.names_stream(str(path)):
            raise UsageError(
                f"the input {path} has no name to keep: drop --keep-names, and name the output "
                "with -o"
            )


def _check_pipes(inputs: Sequence[Path], output: str | None, destination: Destination) -> None:
    """Refuse what a pipe cannot do: be read twice, take a batch, or have a file beside it."""
    piped = [path for path in inputs if pipes.is_piped(path)]
    if len(set(piped)) < len(piped):
        raise UsageError("a pipe can be read only once: name it once")

    if output is None:
        for path in piped:
            if pipes.names_stream(str(path)):
                raise UsageError(
                    f"{path} has no folder to put the output in: name it with -o, or use -o - "
                    "for stdout"
                )

    if pipes.names_no_file(output):
        if destination.several:
            raise UsageError(f"-o {output} takes one file, not a batch: give a folder")
        for name in destination.reports:
            if naming.is_bare_extension(name):
                raise UsageError(
                    f"--report {name} goes beside the output, but a pipe or device has no folder: "
                    f"give it a name, such as --report run{name}"
                )
