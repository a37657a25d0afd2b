"""Write a file under a hidden name and rename it, so that its real name never holds a part."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from qfres_cli.errors import InputError

_unfinished: set[Path] = set()


@contextlib.contextmanager
def writing(path: Path, temporary: Path) -> Iterator[None]:
    """The block fills `temporary`, which is on the disk after it. A failure names `path`."""
    try:
        yield
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # a full disk may only show here
    except OSError as error:
        raise _cannot_write(path, error) from error


def _cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path} ({error.strerror or error}): choose a folder that you may write to "
        "and that has room"
    )


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield an empty temporary file that becomes `path` if the block ends without an error."""
    final = Path(os.path.realpath(path))  # write through a link, as a shell's > does
    if os.path.exists(final) and not os.path.isfile(final):
        raise InputError(f"{path} exists and is not a regular file: choose another name")
    temporary = final.with_name(f".qfres-{os.urandom(6).hex()}.part")
    _unfinished.add(temporary)
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
        with writing(path, temporary):
            yield temporary
        if final.exists():
            shutil.copymode(final, temporary)
        temporary.replace(final)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
        _unfinished.discard(temporary)


def write_bytes(path: Path, content: bytes) -> None:
    """Replace `path` with `content` in one step."""
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def remove_unfinished() -> None:
    """Delete the temporary files of every write in progress, ahead of a hard exit."""
    for temporary in list(_unfinished):
        with contextlib.suppress(OSError):
            temporary.unlink()
