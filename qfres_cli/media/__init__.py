"""Files to signals and back. Each kind's libraries load only when a file of that kind is opened."""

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
    """What the module of each kind of media offers. `found` is the input's format."""

    def dimensions(self, path: Path, found: Format) -> Dimensions: ...

    def read_source(self, path: Path, found: Format) -> Source: ...

    def default_format(
        self, path: Path, found: Format, sizing: Sizing
    ) -> tuple[Format, str | None]: ...

    def open_transfer(
        self, path: Path, found: Format, target: Format, sizing: Sizing, quality: int | None
    ) -> Transfer: ...


def _kind(found: Format) -> _Kind:
    return cast(_Kind, import_module(f"{__name__}.{_MODULES[found.kind]}"))


def dimensions(path: Path) -> Dimensions:
    """A file's kind, lengths and rate, from its header where that can be trusted."""
    found = formats.recognise(path)
    return _kind(found).dimensions(path, found)


def read_source(path: Path) -> Source:
    """Open a file whose samples are studied and not written."""
    found = formats.recognise(path)
    return _kind(found).read_source(path, found)


def open_transfer(
    path: Path, output: Path, sizing: Sizing, chosen: bool = True, quality: int | None = None
) -> Transfer:
    """Open a file that is to be resampled into `output`. What cannot be written is refused now.

    `chosen` says whether the output's extension is the user's own choice.
    """
    found = formats.recognise(path)
    target = formats.for_output(output, found, chosen)
    return _kind(found).open_transfer(path, found, target, sizing, quality)


def default_suffix(path: Path, sizing: Sizing) -> tuple[str, str | None]:
    """The extension of an output that the user did not name, and why, if the format changes."""
    found = formats.recognise(path)
    target, notice = _kind(found).default_format(path, found, sizing)
    keeps_name = target is found and found.is_named_by(path.suffix)
    return path.suffix if keeps_name else target.suffixes[0], notice
