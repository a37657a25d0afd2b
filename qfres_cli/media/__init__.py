"""Files to signals and back. Each kind's libraries load only when a file of that kind is opened."""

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

_MODULES = {"image": "images", "audio": "audio", "video": "video", "array": "arrays"}


class _Kind(Protocol):
    """What the module of each kind of media offers.

    `path` is the input and `found` its format. `sizing` turns its dimensions into the ratios that
    the user asked for. `target` is the output's format, with this run's `quality`.
    """

    def dimensions(self, path: Path, found: Format) -> Dimensions:
        """The kind, lengths and rate, from the header where that can be trusted."""

    def read_source(self, path: Path, found: Format) -> Source:
        """The samples, to be studied and not written."""

    def default_format(
        self, path: Path, found: Format, sizing: Sizing
    ) -> tuple[Format, str | None]:
        """The format of an output that the user did not name, and why, if it is not `found`."""

    def open_transfer(self, path: Path, found: Format, target: Format, sizing: Sizing) -> Transfer:
        """The samples, and the way into `target`. What cannot be written is refused now."""


@dataclass
class InputFile:
    """A file that is probed at most once, and handed to the `_Kind` that its content shows."""

    path: Path
    sound_only: bool = False
    """Whether a video stands for its sound."""

    @cached_property
    def format(self) -> Format:
        return formats.recognise(self.path, sound_only=self.sound_only)

    @property
    def module(self) -> _Kind:
        """The code for this kind of media."""
        return cast(_Kind, import_module(f"{__name__}.{_MODULES[self.format.kind]}"))

    @cached_property
    def dimensions(self) -> Dimensions:
        return self.module.dimensions(self.path, self.format)

    def read_source(self) -> Source:
        return self.module.read_source(self.path, self.format)

    def open_transfer(self, target: Format, sizing: Sizing) -> Transfer:
        return self.module.open_transfer(self.path, self.format, target, sizing)

    def default_suffix(self, sizing: Sizing) -> tuple[str, str | None]:
        """The extension of an output that the user did not name, and why, if the format changes."""
        target, notice = self.module.default_format(self.path, self.format, sizing)
        keeps_name = target is self.format and target.is_named_by(self.path.suffix)
        return self.path.suffix if keeps_name else target.suffixes[0], notice


def read_source(path: Path) -> Source:
    """Open a file whose samples are studied and not written."""
    return InputFile(path).read_source()
