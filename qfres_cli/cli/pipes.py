"""Pipes as inputs and outputs. Decoders and encoders seek, so each pipe gets a temporary file.

A *stream* is something that the shell has opened, such as `-` or /dev/fd/63, and lies in no folder.
A *named pipe* lies in a folder like any file, but can be read only once.
"""

import contextlib
import os
import re
import select
import shutil
import sys
import tempfile
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO, TextIO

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
    if output is None:
        return False
    return names_stream(output) or output == os.devnull


def is_piped(path: Path) -> bool:
    """Whether an input is a stream or a named pipe, and so may be read only once."""
    if names_stream(str(path)):
        return True
    return os.path.exists(path) and path.is_fifo()


class Spool(contextlib.ExitStack):
    """The temporary files of a command's pipes, which are removed at the end of its block.

    Args:
        dry_run: Whether nothing will be written, so that the output's stream is left unopened.
    """

    def __init__(self, *, dry_run: bool = False) -> None:
        super().__init__()
        self._dry_run = dry_run
        self._output_name = ""
        self._output_stream: BinaryIO | None = None

    def readable(self, path: Path) -> Path:
        """The input itself, or for a pipe a file with all that came through it.

        Raises:
            QfresError: If the pipe is a terminal, is empty or cannot be copied.
        """
        if not is_piped(path):
            return path

        # Each copy has a folder of its own, so that it can keep the pipe's name.
        name = "stdin" if str(path) == "-" else path.name
        copy_path = Path(tempfile.mkdtemp(dir=self._folder), name)
        try:
            with copy_path.open("wb") as copy:
                if names_stream(str(path)):
                    self._copy_stream(str(path), copy)
                else:
                    _copy_named_pipe(path, copy)
        except OSError as error:
            raise InputError(
                f"the pipe cannot be copied to a temporary file ({error.strerror}): check that it "
                "is open, and that the folder in TMPDIR has room"
            ) from error

        if copy_path.stat().st_size == 0:
            raise InputError("nothing came through the pipe: check the command that feeds it")
        return copy_path

    def output_folder(self, name: str) -> Path:
        """The folder in which to write the one file that `deliver` sends to the stream `name`.

        Raises:
            QfresError: If the stream is closed or is a terminal, which so costs no shot.
        """
        self._output_name = name
        if not self._dry_run:
            with atomic.writing(Path(name)):
                self._output_stream = self._open_output(name)
            if self._output_stream.isatty():
                raise UsageError(
                    f"-o {name} would send binary data to the terminal: pipe it on, or name a file"
                )
        return self._folder / "output"

    def keeping_stdout_clean(self) -> contextlib.AbstractContextManager[object]:
        """While an output is bound for a stream, what would be printed goes to stderr."""
        printed_to = sys.stderr if names_stream(self._output_name) else sys.stdout
        return contextlib.redirect_stdout(printed_to)

    def deliver(self) -> None:
        """Send the finished output, if it is bound for a stream.

        Raises:
            QfresError: If the stream does not take all of it.
        """
        stream = self._output_stream
        if stream is None:
            return

        (output,) = (self._folder / "output").iterdir()
        try:
            with output.open("rb") as file:
                shutil.copyfileobj(file, stream)
            stream.flush()
        except OSError as error:
            # Closing the stream would try to send the rest once more.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            raise QfresError(
                f"-o {self._output_name} did not take the whole output ({error.strerror}): check "
                "the command or the disk that it leads to"
            ) from error

    @cached_property
    def _folder(self) -> Path:
        """The temporary folder. A command without pipes never makes one."""
        with atomic.writing(Path("a temporary folder")):
            folder = tempfile.mkdtemp(prefix="qfres-")
        remove = partial(shutil.rmtree, folder, ignore_errors=True)
        self.enter_context(atomic.cleaning_up(remove))
        return Path(folder)

    def _copy_stream(self, name: str, copy: BinaryIO) -> None:
        stream = self._open_input(name)
        if stream.isatty():
            raise UsageError("this is a terminal: pipe a file in, or name one")
        shutil.copyfileobj(stream, copy)

    def _open_input(self, name: str) -> BinaryIO:
        if name in ("-", "/dev/stdin"):
            return _bytes_of(sys.stdin)
        return self.enter_context(open(name, "rb"))

    def _open_output(self, name: str) -> BinaryIO:
        if name in ("-", "/dev/stdout"):
            return _bytes_of(sys.stdout)
        return self.enter_context(open(name, "ab"))  # "wb" would empty a file opened with >>


def _bytes_of(standard_stream: TextIO | None) -> BinaryIO:
    """The binary side of stdin or stdout. Python has None for one that was closed at its start."""
    if standard_stream is None:
        raise OSError(0, "it is closed")
    return standard_stream.buffer


def _copy_named_pipe(path: Path, copy: BinaryIO) -> None:
    """Copy all that comes through a named pipe. A plain `open` could wait for ever for a writer."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    with open(descriptor, "rb") as pipe:
        select.select([pipe], [], [], _WRITER_SECONDS)

        # This gives b"" if there is no writer, and None if the writer has not written yet.
        first_byte = pipe.raw.read(1)
        if first_byte == b"":
            raise InputError(
                "this is not a regular file, but a pipe that nothing writes to: start its writer"
            )

        os.set_blocking(descriptor, True)
        if first_byte is not None:
            copy.write(first_byte)
        shutil.copyfileobj(pipe, copy)
