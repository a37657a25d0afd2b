"""Name an input's output and reports, and refuse names that would lose a file."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from qfres_cli import media
from qfres_cli.core.frozen import frozen
from qfres_cli.core.wording import shape_text
from qfres_cli.errors import QfresError, UsageError
from qfres_cli.media import formats
from qfres_cli.media.formats.video import VideoFormat
from qfres_cli.options import Options
from qfres_cli.options.operations import Resize

REPORT_SUFFIXES = (".json", ".html", ".htm")
_SIZE_TAG = re.compile(r"\d+(x\d+)*")
_WORDED_TAG = re.compile(rf"(down|up){_SIZE_TAG.pattern}|\d+x\d+-time\d+(over\d+)?")
"""The tags that only qfres writes."""


@frozen
class Conversion:
    """An input and the files to make of it."""

    input: Path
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


def _tag(path: Path, options: Options, suffix: str, format_chosen: bool) -> str:
    """What an output's name has between the input's stem and the extension `suffix`."""
    operation = options.operation
    if not isinstance(operation, Resize):
        return f"{operation.name}{'x'.join(map(str, operation.qubits))}"
    dimensions = media.dimensions(path)
    geometry = options.geometry(dimensions)
    if dimensions.kind != "video" or (keeps_its_size(path, options) and fits_format(suffix, path)):
        return operation.label(dimensions, geometry)
    found = formats.recognise(path)
    target = formats.for_output(Path(f"output{suffix}"), found, format_chosen)
    size, time = geometry.out_shape(dimensions.lengths)[1:], geometry.ratios[0]
    tag = shape_text((target.padded(size) if isinstance(target, VideoFormat) else size)[::-1])
    return tag if time == 1 else f"{tag}-time{str(time).replace('/', 'over')}"


def _size_tags(path: Path) -> set[str]:
    """The tags that `resize` may have given a file of this size or rate."""
    try:
        dimensions = media.dimensions(path)
    except QfresError:
        return set()
    if dimensions.kind == "audio":
        return {str(dimensions.sample_rate)}
    lengths = dimensions.lengths
    as_picture = {shape_text(lengths[:-3:-1]), shape_text(lengths[1::-1])}
    return as_picture | ({shape_text(lengths)} if dimensions.kind == "array" else set())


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
    return isinstance(options.operation, Resize) and tag in _size_tags(path)


def keeps_its_size(path: Path, options: Options) -> bool:
    """Whether a file already has the size or rate that `resize` asks for."""
    resizing = isinstance(options.operation, Resize)
    return resizing and set(options.geometry(media.dimensions(path)).ratios) == {1}


def fits_format(suffix: str, path: Path) -> bool:
    """Whether an extension names the format of this file's content."""
    return formats.recognise(path).is_named_by(suffix)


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

    def conversion(self, path: Path, options: Options, below: Path = Path()) -> Conversion:
        """The names for one input, which lies in the subfolder `below` of a searched folder."""
        output, notice, chosen = self.file, None, True
        if output is None:
            suffix, notice = self._suffix_for(path, options)
            folder = self.folder / below if self.folder else path.parent
            chosen = suffix == self.suffix
            output = folder / f"{stem(path)}.{_tag(path, options, suffix, chosen)}{suffix}"
        reports = dict.fromkeys(
            report_beside(output, name) if name.lower() in REPORT_SUFFIXES else Path(name)
            for name in self.reports
        )
        notices = (notice,) if notice else ()
        return Conversion(path, output, tuple(reports), str(path), str(output), notices, chosen)

    def _suffix_for(self, path: Path, options: Options) -> tuple[str, str | None]:
        """The extension of an output that is not named, and any notice about it."""
        if self.suffix is None:
            if keeps_its_size(path, options) and fits_format(path.suffix, path):
                return path.suffix, None  # it is copied, so qfres need not be able to write it
            return media.default_suffix(path, options.geometry)
        kind = formats.recognise(path).kind
        usable = formats.writable(kind)
        if any(self.suffix in known.suffixes for known in usable):
            return self.suffix, None
        problem = f"--format {self.suffix[1:]} cannot hold {kind} samples"
        if not self.several:
            raise UsageError(f"{problem}: use {', '.join(f.suffixes[0][1:] for f in usable)}")
        suffix, notice = media.default_suffix(path, options.geometry)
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
    writable = formats.writable()
    target = next((known for known in writable if suffix in known.suffixes), None)
    if target is None:
        names = ", ".join(known.suffixes[0][1:] for known in writable)
        raise UsageError(f"--format {given} cannot be written: use one of {names}")
    if file and formats.by_suffix(file) is not target:
        raise UsageError(f"--format {given} and -o {file} name different formats: keep one")
    return suffix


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
            if first is not conversion:
                raise UsageError(
                    f"{first.input_label} and {conversion.input_label} would both be written to "
                    f"{path}: rename one, or run them with different -o"
                )
