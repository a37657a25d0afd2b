"""Name the output and the reports of an input.

A `Destination` holds what the user said with -o, --report, --format and --keep-names, and turns
each input into a `Conversion`. An output that the user did not name is called STEM.TAG.EXTENSION.
Its tag says what was done:

    photo.down2.png               down or up, with the qubits
    photo.800x600.png             a picture's new width and height
    song.44100.wav                a sound's new sample rate
    samples.30x40.npy             an array's new shape
    film.640x360-time1over2.mp4   a video's new size, and the ratio of its frames

With --keep-names there is no tag. An output's reports are called OUTPUT.report.json and
OUTPUT.report.html. `collisions.py` then checks that these names lose no file.
"""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from qfres_cli.core.frozen import frozen
from qfres_cli.core.wording import shape_text
from qfres_cli.errors import QfresError, UsageError
from qfres_cli.media import InputFile, formats
from qfres_cli.media.formats.base import Format
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options
from qfres_cli.options.operations import Resize

REPORT_SUFFIXES = (".json", ".html", ".htm")

_SIZE_TAG = re.compile(r"\d+(x\d+)*")
"""The tags of only numbers, which people put into names too."""

_WORDED_TAG = re.compile(rf"(down|up){_SIZE_TAG.pattern}|\d+x\d+-time\d+(over\d+)?")
"""The tags that only qfres writes."""


@frozen
class Conversion:
    """An input and the files to make of it."""

    file: InputFile
    """The input, which remembers its format and size once they have been probed."""

    output: Path
    """The file to write. For a pipe it is a temporary one."""

    reports: tuple[Path, ...]
    """The JSON and HTML reports to write."""

    input_label: str
    """What reports and messages call the input. For a pipe, `input` is only a temporary copy."""

    output_label: str
    """What reports and messages call the output."""

    notices: tuple[str, ...] = ()
    """Warnings for the report, such as why the output's format is not the input's."""

    format_chosen: bool = True
    """Whether the user chose the output's extension, with -o or --format."""

    @property
    def input(self) -> Path:
        """The file to read."""
        return self.file.path

    @property
    def is_piped(self) -> bool:
        """Whether `input` is the copy of a pipe."""
        return self.input_label != str(self.input)


@frozen
class Destination:
    """Where results go: to one file, into a folder, or else beside each input."""

    file: Path | None
    """The output, if -o names a file."""

    folder: Path | None
    """The outputs' folder, if -o names one."""

    reports: Sequence[str]
    """Each is a path, or a bare extension for a report beside the output."""

    suffix: str | None
    """The extension of --format, with its dot."""

    several: bool
    """Whether there may be more than one input."""

    keep_names: bool
    """Whether the outputs' names have no tag. There is then a `folder`."""

    @classmethod
    def read(
        cls,
        output: str | None,
        reports: Sequence[str],
        output_format: str | None = None,
        *,
        several: bool = False,
        keep_names: bool = False,
    ) -> "Destination":
        """Check what the user asked for.

        Args:
            output: The value of -o. It is text, as a `Path` would lose the slash of a folder.
            reports: The values of --report.
            output_format: The value of --format.
            several: Whether there may be more than one input.
            keep_names: The value of --keep-names.

        Raises:
            UsageError: If a format is unknown, or a folder is needed and none is named.
        """
        file = None
        folder = None
        if keep_names:
            folder = _folder_for_kept_names(output)
        elif output is not None:
            if _names_folder(output, several=several):
                folder = Path(output)
            else:
                file = Path(output)

        report_names = [_read_report_name(name, several=several) for name in reports]

        suffix = None
        if output_format is not None:
            suffix = _read_format(output_format, file)
        return cls(
            file=file,
            folder=folder,
            reports=report_names,
            suffix=suffix,
            several=several,
            keep_names=keep_names,
        )

    def part_of(self, file: InputFile, options: Options) -> InputFile:
        """What is resampled: a video's sound if audio is asked for, and otherwise the file."""
        named_format = formats.by_suffix(self.file or Path(f"output{self.suffix}"))
        if named_format is None or named_format.kind != "audio" or file.sound_only:
            return file

        # In a batch, an audio format may be meant only for the recordings among the inputs.
        only_rate = options.operation.keywords().keys() == {"rate"}
        if self.several and not only_rate:
            return file
        return InputFile(file.path, sound_only=True)

    def conversion(self, file: InputFile, options: Options, subfolder: Path = Path()) -> Conversion:
        """Name the files to make of one input.

        Args:
            file: The input. Its header is read if the output's name depends on it.
            options: They decide the tag in the output's name.
            subfolder: Where the input lies within a searched folder. The output goes to the same
                place within the outputs' folder.

        Raises:
            QfresError: If the input cannot be probed, or does not suit the options or the format.
        """
        file = self.part_of(file, options)

        notice = None
        format_chosen = True
        output = self.file
        if output is None:
            suffix, notice = self._suffix_for(file, options)
            format_chosen = suffix == self.suffix
            name = stem(file.path)
            if not self.keep_names:
                name += "." + _tag(file, options, suffix, format_chosen=format_chosen)
            folder = self.folder / subfolder if self.folder else file.path.parent
            output = folder / f"{name}{suffix}"

        return Conversion(
            file=file,
            output=output,
            reports=self._reports_of(output),
            input_label=str(file.path),
            output_label=str(output),
            notices=(notice,) if notice else (),
            format_chosen=format_chosen,
        )

    def _reports_of(self, output: Path) -> tuple[Path, ...]:
        """The paths of an output's reports, each once."""
        paths = []
        for name in self.reports:
            path = report_beside(output, name) if is_bare_extension(name) else Path(name)
            if path not in paths:
                paths.append(path)
        return tuple(paths)

    def _suffix_for(self, file: InputFile, options: Options) -> tuple[str, str | None]:
        """The extension of an output that is not named, and any notice about it."""
        if self.suffix is None:
            if is_copied(file, file.path.suffix, options):
                return file.path.suffix, None  # qfres need not be able to write what it copies
            return file.default_suffix(options.geometry)

        usable = formats.writable(file.format.kind)
        if any(self.suffix in known.suffixes for known in usable):
            return self.suffix, None

        # Only the command has --format, so these messages need no spelling for Python.
        problem = f"--format {self.suffix[1:]} cannot hold {file.format.kind} samples"
        if not self.several:
            raise UsageError(f"{problem}: use {_format_names(usable)}")

        # A batch of mixed media goes on, and this input keeps its own format.
        suffix, notice = file.default_suffix(options.geometry)
        if not notice:
            notice = f"{problem}, so the output is {suffix}"
        return suffix, notice


def stem(path: Path) -> str:
    """A file's name without its extension. The .001 of scan.001 names no format, and so stays."""
    has_extension = formats.by_suffix(path) is not None or path.suffix[1:].isalpha()
    return path.stem if has_extension else path.name


def report_beside(output: Path, suffix: str) -> Path:
    """The default name of an output's report in the format `suffix`, such as ".json"."""
    return Path(f"{output}.report{suffix.lower()}")


def is_bare_extension(report_name: str) -> bool:
    """Whether a value of --report, such as ".html", asks for a report beside each output."""
    return report_name.lower() in REPORT_SUFFIXES


def keeps_its_size(file: InputFile, options: Options) -> bool:
    """Whether a file already has the size or rate that `resize` asks for."""
    if not isinstance(options.operation, Resize):
        return False
    return set(options.geometry(file.dimensions).ratios) == {1}


def is_copied(file: InputFile, suffix: str, options: Options) -> bool:
    """Whether an output with the extension `suffix` would differ in no size, format or quality."""
    if not keeps_its_size(file, options) or not file.format.is_named_by(suffix):
        return False
    takes_quality = file.format.lossy and file.format.kind != "audio"
    return not (takes_quality and options.quality)


def suited_to(output_format: Format | None, options: Options) -> Options:
    """The options, changed so that `resize` picks sides that the output's format can hold."""
    if isinstance(options.operation, Resize) and output_format and output_format.even_sides:
        operation = replace(options.operation, even_sides=True)
        return replace(options, operation=operation)
    return options


def is_earlier_output(path: Path, stems: set[str], options: Options) -> bool:
    """Whether qfres made this file from another one, so that a search should pass it over.

    People put numbers into names too, as in scan.2024.png. So a number counts as a tag only if the
    file has a report beside it or, for `resize`, if it is the file's true size or rate.

    Args:
        path: A file that the search of a folder has found.
        stems: The `stem` of every file that it has found.
        options: Those of the run that is about to start.
    """
    input_stem, dot, tag = path.stem.rpartition(".")
    if not dot or input_stem not in stems:
        return False
    if not _SIZE_TAG.fullmatch(tag):
        return bool(_WORDED_TAG.fullmatch(tag))
    if any(os.path.exists(report_beside(path, suffix)) for suffix in REPORT_SUFFIXES):
        return True
    return isinstance(options.operation, Resize) and _is_true_size(tag, path)


def _is_true_size(tag: str, path: Path) -> bool:
    """Whether a tag states the size or the sample rate that a file has."""
    try:
        dimensions = InputFile(path).dimensions
    except QfresError:
        return False

    if dimensions.sample_rate:
        return tag == str(dimensions.sample_rate)
    if dimensions.kind == "array" and tag == shape_text(dimensions.lengths):
        return True
    height_and_width = dimensions.lengths[-2:]
    return tag == shape_text(height_and_width[::-1])


def _tag(file: InputFile, options: Options, suffix: str, *, format_chosen: bool) -> str:
    """What an output's name has between the input's stem and the extension `suffix`."""
    operation = options.operation
    if not isinstance(operation, Resize):
        return f"{operation.name}{shape_text(operation.qubits)}"

    output_format = formats.for_output(suffix, file.format, chosen=format_chosen)
    if is_copied(file, suffix, options):
        output_format = replace(output_format, even_sides=False)  # a copy keeps its odd sides
    geometry = suited_to(output_format, options).geometry(file.dimensions)
    shape = geometry.out_shape(file.dimensions.lengths)
    time_ratio = geometry.ratios[0]

    if file.dimensions.sample_rate:
        return str(round(file.dimensions.sample_rate * time_ratio))
    if file.format.kind == "array" and not operation.size:
        return shape_text(shape)

    height, width = shape[-2:]
    tag = shape_text(output_format.padded((width, height)))
    if file.format.kind == "video" and time_ratio != 1:
        tag += "-time" + str(time_ratio).replace("/", "over")
    return tag


def _names_folder(output: str, *, several: bool) -> bool:
    """Whether the value of -o is a folder, which need not exist yet. Otherwise it is a file."""
    path = Path(output)
    if output.endswith(("/", os.sep)) or os.path.isdir(path):
        return True
    if several and formats.by_suffix(path):
        raise UsageError(
            Option("output", output), " names one file for several inputs: give a folder"
        )
    if path.suffix and not several:
        return False
    if os.path.exists(path):
        raise UsageError(Option("output", output), " is a file, not a folder: choose another name")
    return True


def _folder_for_kept_names(output: str | None) -> Path:
    """The value of -o, which must be a folder if the outputs are to have their inputs' names."""
    keep_names = Option("keep_names", True)
    if output is None:
        raise UsageError(
            keep_names,
            " needs a folder for the outputs, as they would replace their inputs: add ",
            Option("output", "resampled/"),
        )

    is_folder = output.endswith(("/", os.sep)) or os.path.isdir(output)
    could_be_file = formats.by_suffix(Path(output)) or os.path.exists(output)
    if could_be_file and not is_folder:
        raise UsageError(
            Option("output", output), " names one file: give a folder, or drop ", keep_names
        )
    return Path(output)


def _read_report_name(name: str, *, several: bool) -> str:
    """Check one value of --report, and give a bare "html" or "json" its dot."""
    if is_bare_extension(f".{name}"):
        name = f".{name}"
    if not name.lower().endswith(REPORT_SUFFIXES):
        raise UsageError(
            Option("report", name), " is not a known format: end it with .json or .html"
        )

    if several and not is_bare_extension(name):
        _, _, extension = name.rpartition(".")  # to `Path`, a name like out/.json has no suffix
        raise UsageError(
            Option("report", name),
            " names one file for several inputs: give just ",
            Option("report", f".{extension}"),
            " to write one beside each output",
        )
    return name


def _read_format(name: str, output: Path | None) -> str:
    """The extension that --format stands for. It must agree with an output that is named."""
    suffix = "." + name.strip().lower().removeprefix(".")
    named_format = formats.by_suffix(Path(f"output{suffix}"))
    format_option = Option("format", name)
    if not (named_format and named_format.writable and suffix in named_format.suffixes):
        if output:  # any format but the output's own would be refused next
            way_out = Message("drop it, as ", Option("output", output), " already names the format")
        else:
            way_out = Message(f"use one of {_format_names(formats.writable())}")
        raise UsageError(format_option, " cannot be written: ", way_out)

    if output and formats.by_suffix(output) is not named_format:
        raise UsageError(
            format_option, " and ", Option("output", output), " name different formats: keep one"
        )
    return suffix


def _format_names(choices: Iterable[Format]) -> str:
    """Formats as values of --format, such as "png, jpg, npy"."""
    return ", ".join(choice.suffixes[0].removeprefix(".") for choice in choices)
