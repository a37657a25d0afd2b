"""Turn the named files and folders into tasks, and refuse a batch that would lose a file."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from qfres_cli import media
from qfres_cli.errors import InputError, QfresError, UsageError
from qfres_cli.files import Task
from qfres_cli.media import formats
from qfres_cli.options import Options

_TAG = re.compile(r"\.(down|up)\d+(x\d+)*$")
_REPORT_SUFFIXES = (".json", ".html", ".htm")


@dataclass(frozen=True)
class Failure:
    """An input that is known to fail before any work."""

    input: Path
    problem: Exception


@dataclass
class Batch:
    """The inputs in order, and how many files in folders were passed over."""

    items: list[Task | Failure] = field(default_factory=list)
    own_outputs: int = 0
    other_files: int = 0


def _identity(path: Path) -> object:
    """Equal for all names of one file, whether it exists yet or not."""
    try:
        found = path.stat()
    except OSError:
        return os.path.realpath(path)
    return found.st_dev, found.st_ino


def _stem(path: Path) -> str:
    """The name without its extension, unless what looks like one names no format."""
    return path.stem if formats.by_suffix(path) or path.suffix[1:].isalpha() else path.name


def _is_media(path: Path) -> bool:
    """A damaged or unreadable file counts if its name promises media, so that it is reported."""
    try:
        formats.recognise(path)
    except formats.UnknownContent:
        return formats.by_suffix(path) is not None
    except InputError:
        return path.is_file() or formats.by_suffix(path) is not None
    return True


def _scan(folder: Path, into: Path | None, batch: Batch) -> Iterator[Path]:
    """The media below a folder, but for hidden entries and the results of earlier runs."""

    def unreadable(error: OSError) -> None:
        problem = InputError(f"the folder cannot be read ({error.strerror}): check its permissions")
        batch.items.append(Failure(Path(error.filename), problem))

    found, destination = [], into and _identity(into)
    for parent, folders, names in os.walk(folder, onerror=unreadable):
        shown = (name for name in folders if not name.startswith("."))
        folders[:] = sorted(n for n in shown if _identity(Path(parent, n)) != destination)
        found += [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
    stems = set(map(_stem, found))
    for path in found:
        if path.suffix.lower() in _REPORT_SUFFIXES:
            continue
        if _TAG.search(path.stem) and _TAG.sub("", path.stem) in stems:
            batch.own_outputs += 1
        elif _is_media(path):
            yield path
        else:
            batch.other_files += 1


def _destination(output: str | None, several: bool) -> tuple[Path | None, Path | None]:
    """`-o` as a file or as a folder."""
    if output is None:
        return None, None
    path = Path(output)
    if output.endswith(("/", os.sep)) or os.path.isdir(path):
        return None, path
    if formats.by_suffix(path) and several:
        raise UsageError(f"-o {output} names one file for several inputs: give a folder")
    if several or not path.suffix:
        if os.path.exists(path):
            raise UsageError(f"-o {output} is a file, not a folder: choose another name")
        return None, path
    return path, None


def _reports(output: Path, wanted: Sequence[str]) -> tuple[Path, ...]:
    beside = (
        f"{output}.report{name.lower()}" if name.lower() in _REPORT_SUFFIXES else name
        for name in wanted
    )
    return tuple(dict.fromkeys(map(Path, beside)))


def _check_reports(wanted: Sequence[str], several: bool) -> None:
    for name in wanted:
        if not name.lower().endswith(_REPORT_SUFFIXES):
            raise UsageError(f"--report {name} has no known format: end it with .json or .html")
        if several and name.lower() not in _REPORT_SUFFIXES:
            raise UsageError(
                f"--report {name} names one file for several inputs: give just "
                f"--report {Path(name).suffix} to write one beside each output"
            )


def _refuse_collisions(items: list[Task | Failure]) -> None:
    inputs = {_identity(item.input) for item in items if os.path.exists(item.input)}
    writers: dict[object, Path] = {}
    for task in (item for item in items if isinstance(item, Task)):
        for path in (task.output, *task.reports):
            identity = _identity(path)
            if identity in inputs:
                raise UsageError(
                    f"{path} is an input, and the result of {task.input} would overwrite it: leave "
                    "it out, or write elsewhere with -o"
                )
            if writers.setdefault(identity, task.input) != task.input:
                raise UsageError(
                    f"{writers[identity]} and {task.input} would both be written to {path}: "
                    "rename one, or run them with different -o"
                )


def gather(
    inputs: Sequence[Path], output: str | None, reports: Sequence[str], options: Options
) -> Batch:
    """Name every output. Nothing is written."""
    several = len(inputs) > 1 or os.path.isdir(inputs[0])
    file, into = _destination(output, several)
    _check_reports(reports, several)
    tag = f".{options.operation.name}{'x'.join(map(str, options.operation.qubits))}"
    batch, seen = Batch(), set()

    def add(path: Path, below: Path) -> None:
        try:
            notice, named = None, file
            if named is None:
                suffix, notice = media.default_suffix(path, options.geometry)
                named = (into / below if into else path.parent) / f"{_stem(path)}{tag}{suffix}"
            task = Task(path, named, _reports(named, reports), notice)
        except QfresError as problem:
            batch.items.append(Failure(path, problem))
            return
        if (key := (_identity(path), _identity(named))) not in seen:  # it may be named twice
            seen.add(key)
            batch.items.append(task)

    for given in inputs:
        if not os.path.isdir(given):
            add(given, Path())
            continue
        paths = list(_scan(given, into, batch))
        for path in paths:
            add(path, path.parent.relative_to(given))
        if not paths:
            problem = InputError("the folder holds no image, audio or .npy file: name another")
            batch.items.append(Failure(given, problem))
    _refuse_collisions(batch.items)
    return batch
