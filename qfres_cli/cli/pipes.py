"""Pipes as inputs and outputs. Decoders and encoders seek, so each pipe gets a temporary file."""

import contextlib
import os
import re
import select
import shutil
import sys
import tempfile
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO

from qfres_cli.core import atomic
from qfres_cli.errors import InputError, QfresError, UsageError

_STREAM = re.compile(r"-|/dev/std(in|out)|/(dev|proc/self)/fd/\d+")
_WRITER_SECONDS = 2
"""How long a named pipe may be without a writer, which a script may start just after qfres."""


def names_stream(name: str) -> bool:
    """Whether this names something that the shell has opened, as `-` and `<(...)` do."""
    return bool(_STREAM.fullmatch(name))


def names_no_file(output: str | None) -> bool:
    """Whether an output is sent on or thrown away, so that no report can lie beside it."""
    return output is not None and (names_stream(output) or output == os.devnull)


def is_piped(path: Path) -> bool:
    """Whether an input has no folder to put its output in, and may be read only once."""
    return names_stream(str(path)) or (os.path.exists(path) and path.is_fifo())


def _copy_named_pipe(path: Path, copy: BinaryIO) -> None:
    """A plain `open` would wait for ever if nothing writes to the pipe."""
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        select.select([pipe], [], [], _WRITER_SECONDS)
        first = pipe.raw.read(1)  # None if a writer has not written yet
        if first == b"":
            raise InputError(
                "this is not a regular file, but a pipe that nothing writes to: start its writer"
            )
        os.set_blocking(pipe.fileno(), True)
        copy.write(first or b"")
        shutil.copyfileobj(pipe, copy)


class Spool(contextlib.ExitStack):
    """The temporary files of a command's pipes, which are removed at the end of its block."""

    def __init__(self, dry_run: bool = False) -> None:
        super().__init__()
        self._dry_run = dry_run
        self._stream: BinaryIO | None = None
        self._output = ""

    @cached_property
    def _folder(self) -> Path:
        with atomic.writing(Path("a temporary folder")):
            folder = tempfile.mkdtemp(prefix="qfres-")
        self.enter_context(atomic.cleaning_up(partial(shutil.rmtree, folder, ignore_errors=True)))
        return Path(folder)

    def _opened(self, name: str, mode: str) -> BinaryIO:
        standard = sys.stdin if mode == "rb" else sys.stdout
        if name not in ("-", "/dev/stdin" if mode == "rb" else "/dev/stdout"):
            return self.enter_context(open(name, mode))  # type: ignore[return-value]
        if standard is None:
            raise OSError(0, "it is closed")
        return standard.buffer

    def readable(self, path: Path) -> Path:
        """The input itself, or for a pipe a file with all that came through it."""
        if not is_piped(path):
            return path
        copy = Path(tempfile.mkdtemp(dir=self._folder), "stdin" if str(path) == "-" else path.name)
        try:
            with copy.open("wb") as file:
                if not names_stream(str(path)):
                    _copy_named_pipe(path, file)
                elif (stream := self._opened(str(path), "rb")).isatty():
                    raise UsageError("this is a terminal: pipe a file in, or name one")
                else:
                    shutil.copyfileobj(stream, file)
        except OSError as error:
            raise InputError(
                f"the pipe cannot be copied to a temporary file ({error.strerror}): check that it "
                "is open, and that the folder in TMPDIR has room"
            ) from error
        if not copy.stat().st_size:
            raise InputError("nothing came through the pipe: check the command that feeds it")
        return copy

    def output_folder(self, name: str) -> Path:
        """The folder in which to write the one file that `deliver` sends to the stream `name`."""
        self._output = name
        if not self._dry_run:
            with atomic.writing(Path(name)):
                self._stream = self._opened(name, "ab")
            if self._stream.isatty():
                raise UsageError(
                    f"-o {name} would send binary data to the terminal: pipe it on, or name a file"
                )
        return self._folder / "output"

    def keeping_stdout_clean(self) -> contextlib.AbstractContextManager[object]:
        """While an output is bound for a pipe, what would be printed goes to stderr."""
        return contextlib.redirect_stdout(sys.stderr if names_stream(self._output) else sys.stdout)

    def deliver(self) -> None:
        """Send the finished output, if it is bound for a pipe."""
        if self._stream is None:
            return
        (output,) = (self._folder / "output").iterdir()
        try:
            with output.open("rb") as file:
                shutil.copyfileobj(file, self._stream)
            self._stream.flush()
        except OSError as error:
            # Closing the stream would try to send the rest once more.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            raise QfresError(
                f"-o {self._output} did not take the whole output ({error.strerror}): check "
                "the command or the disk that it leads to"
            ) from error
