"""Write a file under a hidden name and rename it, so that its real name never holds a part.

The hidden file lies in the same folder, as a rename is one step only within a file system. It is
removed after an error by `replacing`, after a signal by `abandon`, and after the death of a forked
worker by `remove_left_by`.
"""

import contextlib
import glob
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from pathlib import Path

from qfres_cli.errors import InputError

_RUN = os.urandom(4).hex()
"""Tells our temporary files from those of a process with the same id on another machine."""

_SETTLING_SECONDS = 0.1
"""Lets a system call that has already begun to create a file finish, before files are removed."""

_cleanups: list[Callable[[], object]] = []
"""What `abandon` must call, from the outermost `cleaning_up` to the innermost."""


@contextlib.contextmanager
def cleaning_up(cleanup: Callable[[], object]) -> Iterator[None]:
    """Call `cleanup` after the block, or from `abandon` if the process must leave before that."""
    _cleanups.append(cleanup)
    try:
        yield
    finally:
        cleanup()
        _cleanups.remove(cleanup)


def abandon() -> None:
    """Undo all unfinished work. The caller must leave with `os._exit`, as other threads now hang.

    They could otherwise create a file again that was just removed. Python raises an audit event
    before it opens or renames a file and before it forks, so that is where they are held.
    """
    leaving_thread = threading.get_ident()
    never_set = threading.Event()

    def hold_other_threads(event: str, arguments: tuple[object, ...]) -> None:
        if threading.get_ident() != leaving_thread:
            never_set.wait()

    sys.addaudithook(hold_other_threads)
    time.sleep(_SETTLING_SECONDS)
    for cleanup in _cleanups[::-1]:  # a copy, as other threads may still change the list
        cleanup()


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Blame any `OSError` of the block on `path`, which it writes under a temporary name."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(
            f"cannot write {path} ({reason}): choose a folder that you may write "
            "to and that has room"
        ) from error


def identity(path: Path) -> Hashable:
    """A value that is equal for all names of one file, whether the file exists yet or not."""
    # A file is written to its real path. That of missing/../a.png is a.png, though the system
    # finds no file under the first name. A pipe, on the other hand, has no real path.
    real_path = os.path.realpath(path)
    for name in (path, real_path):
        with contextlib.suppress(OSError):
            status = os.stat(name)
            return status.st_dev, status.st_ino
    return real_path


def _prefix(process_id: int) -> str:
    """How the names of one process's temporary files begin."""
    return f".qfres-{_RUN}-{process_id}-"


def _remove(temporary: Path) -> None:
    with contextlib.suppress(OSError):
        temporary.unlink()


@contextlib.contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield an empty temporary file that becomes `path` if the block ends without an error.

    Args:
        path: The final name. Missing folders are made, and a file that is replaced passes on its
            permissions.
        durable: Whether to wait until the content is on the disk, so that it outlasts a power cut.
            That takes longer than resampling a small picture, so it is for what cannot be made
            again.

    Raises:
        InputError: If `path` is no regular file, or cannot be written.
    """
    final = Path(os.path.realpath(path))  # write through a link, as a shell's > does
    if os.path.exists(final) and not os.path.isfile(final):
        raise InputError(f"{path} exists and is not a regular file: choose another name")

    unique = os.urandom(8).hex()
    temporary = final.with_name(f"{_prefix(os.getpid())}{unique}.part")
    with cleaning_up(partial(_remove, temporary)), writing(path):
        final.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
        yield temporary

        if durable:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        if final.exists():
            shutil.copymode(final, temporary)
        temporary.replace(final)


def write_bytes(path: Path, content: bytes) -> None:
    """Replace `path` with `content` in one step."""
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def remove_left_by(child: int, paths: Iterable[Path]) -> None:
    """Delete the temporary files of the forked process `child`, which died replacing `paths`."""
    folders = {Path(os.path.realpath(path)).parent for path in paths}
    for folder in folders:
        for name in glob.glob(f"{_prefix(child)}*.part", root_dir=folder):
            _remove(folder / name)
