"""Turn files into signals, and resampled signals into files.

The rest of qfres comes in through `InputFile`. That asks `formats` what a file holds, and hands it
to the module for that medium: `images`, `audio`, `video` or `arrays`. Each of the four offers the
functions of `MediumModule`. It is imported only when a file of its medium is opened, as its
libraries are slow to load.

The media share `transfer` (what they give back), `metadata` (the rule for what is carried over) and
`ffmpeg` (opening a file safely).
"""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from qfres_cli.core.geometry import Dimensions, Sizing
from qfres_cli.core.signals import Source
from qfres_cli.media import formats
from qfres_cli.media.formats.base import Format
from qfres_cli.media.transfer import Transfer

_MODULE_OF_KIND = {
    "image": "qfres_cli.media.images",
    "audio": "qfres_cli.media.audio",
    "video": "qfres_cli.media.video",
    "array": "qfres_cli.media.arrays",
}
"""The module that reads and writes the formats of each `Format.kind`."""


class MediumModule(Protocol):
    """The functions that the module of each medium offers.

    Each takes the input's path, and the format that `formats.recognise` found in it. Each raises
    `InputError` if it cannot decode as much of the file as it needs.
    """

    def dimensions(self, path: Path, input_format: Format, /) -> Dimensions:
        """Measure an input cheaply, from its header where that can be trusted.

        Returns:
            The medium, the lengths of the axes that can be resampled, and any sample rate.
        """

    def read_source(self, path: Path, input_format: Format, /) -> Source:
        """Open an input that is studied and not written, as in a sweep.

        Returns:
            The signals, which may be decoded only as they are read.
        """

    def default_format(
        self, path: Path, input_format: Format, sizing: Sizing, /
    ) -> tuple[Format, str | None]:
        """Choose the format of an output that the user did not name.

        Args:
            sizing: Gives the ratios that the user asked for. The input's format may be unable to
                hold the new size or rate.

        Returns:
            The format, and any notice that says why it is not the input's.
        """

    def open_transfer(
        self, path: Path, input_format: Format, output_format: Format, sizing: Sizing, /
    ) -> Transfer:
        """Open an input, and check that its output can be written. Nothing is written yet.

        Args:
            output_format: The output's format, with this run's `quality`.
            sizing: Turns the input's dimensions into the ratios that the user asked for.

        Returns:
            The signals, and the way to write their resampled rows.

        Raises:
            InputError: If the file cannot be decoded, or `output_format` cannot hold the output.
        """


@dataclass
class InputFile:
    """A file to resample. Its format and dimensions are probed when first needed, and only once."""

    path: Path

    sound_only: bool = False
    """Whether a video stands for its sound, as when the output is an audio file."""

    @cached_property
    def format(self) -> Format:
        """The format that the file's content shows, whatever its name says."""
        return formats.recognise(self.path, sound_only=self.sound_only)

    @property
    def module(self) -> MediumModule:
        """The code for this file's medium."""
        module_name = _MODULE_OF_KIND[self.format.kind]
        return cast(MediumModule, import_module(module_name))

    @cached_property
    def dimensions(self) -> Dimensions:
        """The medium, the lengths of the axes that can be resampled, and any sample rate."""
        return self.module.dimensions(self.path, self.format)

    def read_source(self) -> Source:
        """Open the file's signals, to be studied and not written."""
        return self.module.read_source(self.path, self.format)

    def open_transfer(self, output_format: Format, sizing: Sizing) -> Transfer:
        """Open the file for a run, as `MediumModule.open_transfer` describes."""
        return self.module.open_transfer(self.path, self.format, output_format, sizing)

    def default_suffix(self, sizing: Sizing) -> tuple[str, str | None]:
        """Choose the extension of an output that the user did not name.

        Args:
            sizing: Turns the file's dimensions into the ratios that the user asked for.

        Returns:
            The extension with its dot, and any notice that says why the format changes.
        """
        output_format, notice = self.module.default_format(self.path, self.format, sizing)

        # The input's own spelling stays, such as ".JPEG", unless it belies the content.
        if output_format is self.format and output_format.is_named_by(self.path.suffix):
            return self.path.suffix, notice
        return output_format.suffixes[0], notice


def read_source(path: Path) -> Source:
    """Open a file whose samples are studied and not written.

    Args:
        path: An image, a recording, a video or a .npy file.

    Returns:
        Its signals, which may be decoded only as they are read.

    Raises:
        InputError: If the file is missing, not recognised or too damaged to decode.
    """
    return InputFile(path).read_source()
