"""Name an input's output and reports, and refuse names that would lose a file."""

import os
import re
import tempfile
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from qfres_cli.core import atomic
from qfres_cli.core.frozen import frozen
from qfres_cli.core.wording import shape_text
from qfres_cli.errors import QfresError, UsageError
from qfres_cli.media import InputFile, formats
from qfres_cli.media.formats.base import Format
from qfres_cli.options import Options
from qfres_cli.options.operations import Resize

REPORT_SUFFIXES = (".json", ".html", ".htm")
_SIZE_TAG = re.compile(r"\d+(x\d+)*")
_WORDED_TAG = re.compile(rf"(down|up){_SIZE_TAG.pattern}|\d+x\d+-time\d+(over\d+)?")
"""The tags that only qfres writes."""


@frozen
class Conversion:
    """An input and the files to make of it."""

    file: InputFile
    output: Path
    reports: tuple[Path, ...]
    input_label: str
    """What reports and messages call the input. For a pipe, `input` is only a temporary copy."""
    output_label: str
    """The same for the output."""
    notices: tuple[str, ...] = ()
    """Warnings for the report, such as why the output's format is not the input's."""
    format_chosen: bool = True
    """Whether the user chose the output's extension, with -o or --format."""

    @property
    def input(self) -> Path:
        """The file to read."""
        return self.file.path


def identity(path: Path) -> object:
    """Equal for all names of one file, whether it exists yet or not."""
    try:
        found = path.stat()
    except OSError:
        return os.path.realpath(path)
    return found.st_dev, found.st_ino


def stem(path: Path) -> str:
    """The name without its extension, unless what looks like one names no format."""
    return path.stem if formats.by_suffix(path) or path.suffix[1:].isalpha() else path.name


def report_beside(output: Path, suffix: str) -> Path:
    """The default name of an output's report."""
    return Path(f"{output}.report{suffix.lower()}")


def keeps_its_size(file: InputFile, options: Options) -> bool:
    """Whether a file already has the size or rate that `resize` asks for."""
    resizing = isinstance(options.operation, Resize)
    return resizing and set(options.geometry(file.dimensions).ratios) == {1}


def is_copied(file: InputFile, suffix: str, options: Options) -> bool:
    """Whether an output with this extension would differ in no size, format or quality."""
    if not (keeps_its_size(file, options) and file.format.is_named_by(suffix)):
        return False
    return not (options.quality and file.format.lossy and file.format.kind != "audio")


def suited_to(target: Format | None, options: Options) -> Options:
    """The options, such that `resize` picks sides that the output's format can hold."""
    if isinstance(options.operation, Resize) and target and target.even_sides:
        return replace(options, operation=replace(options.operation, even_sides=True))
    return options


def _tag(file: InputFile, options: Options, suffix: str, format_chosen: bool) -> str:
    """What an output's name has between the input's stem and the extension `suffix`."""
    operation = options.operation
    if not isinstance(operation, Resize):
        return f"{operation.name}{shape_text(operation.qubits)}"
    target = formats.for_output(suffix, file.format, format_chosen)
    if is_copied(file, suffix, options):
        target = replace(target, even_sides=False)
    geometry = suited_to(target, options).geometry(file.dimensions)
    shape, time_ratio = geometry.out_shape(file.dimensions.lengths), geometry.ratios[0]
    if file.dimensions.sample_rate:
        return str(round(file.dimensions.sample_rate * time_ratio))
    if file.format.kind == "array" and not operation.size:
        return shape_text(shape)
    tag = shape_text(target.padded((shape[-1], shape[-2])))
    retimed = file.format.kind == "video" and time_ratio != 1
    return f"{tag}-time{str(time_ratio).replace('/', 'over')}" if retimed else tag


def is_earlier_output(path: Path, stems: set[str], options: Options) -> bool:
    """Whether qfres made this file from another one, whose stem is among `stems`.

    People put numbers into names too, as in scan.2024.png. So a number counts as a tag only if the
    file has a report beside it or, for `resize`, if it is the file's true size or rate.
    """
    source, dot, tag = path.stem.rpartition(".")
    if not dot or source not in stems:
        return False
    if not _SIZE_TAG.fullmatch(tag):
        return bool(_WORDED_TAG.fullmatch(tag))
    if any(os.path.exists(report_beside(path, suffix)) for suffix in REPORT_SUFFIXES):
        return True
    if not isinstance(options.operation, Resize):
        return False
    try:
        found = InputFile(path).dimensions
    except QfresError:
        return False
    if found.sample_rate:
        return tag == str(found.sample_rate)
    width_by_height = shape_text(found.lengths[-2:][::-1])
    return tag == width_by_height or (found.kind == "array" and tag == shape_text(found.lengths))


@frozen
class Destination:
    """Where results go: to one file, into a folder, or with neither beside each input."""

    file: Path | None
    folder: Path | None
    reports: Sequence[str]
    """Each a path, or a bare extension for a report beside the output."""
    suffix: str | None
    """The extension of --format."""
    several: bool
    """Whether there may be more than one input."""

    @classmethod
    def read(
        cls,
        output: str | None,
        reports: Sequence[str],
        output_format: str | None = None,
        several: bool = False,
    ) -> "Destination":
        """From the values of -o, --report and --format."""
        file, folder = (None, None) if output is None else _file_or_folder(output, several)
        reports = [f".{n}" if f".{n.lower()}" in REPORT_SUFFIXES else n for n in reports]
        for name in reports:
            _check_report(name, several)
        suffix = None if output_format is None else _format_suffix(output_format, file)
        return cls(file, folder, reports, suffix, several)

    def part_of(self, file: InputFile, options: Options) -> InputFile:
        """What is resampled: a video's sound if audio is asked for, and otherwise the file."""
        named = formats.by_suffix(self.file or Path(f"output{self.suffix}"))
        only_rate = options.operation.keywords().keys() == {"rate"}
        if named and named.kind == "audio" and (only_rate or not self.several):
            return file if file.sound_only else InputFile(file.path, sound_only=True)
        return file

    def conversion(self, file: InputFile, options: Options, below: Path = Path()) -> Conversion:
        """The names for one input, which lies in the subfolder `below` of a searched folder."""
        path, output, notice, chosen = file.path, self.file, None, True
        file = self.part_of(file, options)
        if output is None:
            suffix, notice = self._suffix_for(file, options)
            folder = self.folder / below if self.folder else path.parent
            chosen = suffix == self.suffix
            output = folder / f"{stem(path)}.{_tag(file, options, suffix, chosen)}{suffix}"
        reports = dict.fromkeys(
            report_beside(output, name) if name.lower() in REPORT_SUFFIXES else Path(name)
            for name in self.reports
        )
        notices = (notice,) if notice else ()
        return Conversion(file, output, tuple(reports), str(path), str(output), notices, chosen)

    def _suffix_for(self, file: InputFile, options: Options) -> tuple[str, str | None]:
        """The extension of an output that is not named, and any notice about it."""
        if self.suffix is None:
            if is_copied(file, file.path.suffix, options):
                return file.path.suffix, None  # it is copied, so qfres need not be able to write it
            return file.default_suffix(options.geometry)
        usable = formats.writable(file.format.kind)
        if any(self.suffix in known.suffixes for known in usable):
            return self.suffix, None
        problem = f"--format {self.suffix[1:]} cannot hold {file.format.kind} samples"
        if not self.several:
            raise UsageError(f"{problem}: use {', '.join(f.suffixes[0][1:] for f in usable)}")
        suffix, notice = file.default_suffix(options.geometry)
        return suffix, notice or f"{problem}, so the output is {suffix}"


def _file_or_folder(output: str, several: bool) -> tuple[Path | None, Path | None]:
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


def _check_report(name: str, several: bool) -> None:
    if not name.lower().endswith(REPORT_SUFFIXES):
        raise UsageError(f"--report {name} is not a known format: end it with .json or .html")
    if several and name.lower() not in REPORT_SUFFIXES:
        raise UsageError(
            f"--report {name} names one file for several inputs: give just "
            f"--report {Path(name).suffix} to write one beside each output"
        )


def _format_suffix(given: str, file: Path | None) -> str:
    """The extension that --format stands for. It must agree with an output that is named."""
    suffix = f".{given.strip().lower().removeprefix('.')}"
    target = formats.by_suffix(Path(f"output{suffix}"))
    if not (target and target.writable and suffix in target.suffixes):
        names = ", ".join(known.suffixes[0][1:] for known in formats.writable())
        raise UsageError(f"--format {given} cannot be written: use one of {names}")
    if file and formats.by_suffix(file) is not target:
        raise UsageError(f"--format {given} and -o {file} name different formats: keep one")
    return suffix


def _ignores_case(path: Path) -> bool:
    """Whether the disk that this file will lie on takes upper and lower case for the same."""
    folder = next(parent for parent in path.absolute().parents if parent.is_dir())
    with atomic.writing(path), tempfile.NamedTemporaryFile(prefix=".qfres-", dir=folder) as trial:
        return os.path.exists(folder / Path(trial.name).name.upper())


def refuse_collisions(conversions: Iterable[Conversion], inputs: Iterable[Path]) -> None:
    """Refuse to write over any of `inputs`, or to write two results to one file."""
    protected = {identity(path) for path in inputs if os.path.exists(path)}
    writers: dict[object, Conversion] = {}
    for conversion in conversions:
        for path in (conversion.output, *conversion.reports):
            written = identity(path)
            if written in protected:
                raise UsageError(
                    f"{path} is an input, and the result of {conversion.input_label} would "
                    "overwrite it: leave it out, or write elsewhere with -o"
                )
            first = writers.setdefault(written, conversion)
            caseless = unicodedata.normalize("NFC", os.path.realpath(path)).casefold()
            twin = writers.setdefault((caseless,), conversion)
            if twin is not conversion and _ignores_case(path):
                first = twin
            if first is not conversion:
                raise UsageError(
                    f"{first.input_label} and {conversion.input_label} would both be written to "
                    f"{path}: rename one, or run them with different -o"
                )
