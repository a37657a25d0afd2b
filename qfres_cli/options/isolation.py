"""Keep a user's code apart: from the modules of their other files, and from the output on stdout.

Python has one `sys.modules` and one stdout for the whole process. So both are changed while the
user's code runs, and changed back when it returns.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_NEVER_OWN = {*sys.stdlib_module_names, "__main__", "qfres_cli"}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_STDOUT = 1
_STDERR = 2


def _location(spec: ModuleSpec) -> Path:
    """A module's file, or the folder of a package that has no __init__.py."""
    return Path(spec.origin or next(iter(spec.submodule_search_locations or ()))).resolve()


def _is_library(path: Path) -> bool:
    return not _LIBRARY_FOLDERS.isdisjoint(path.parts)


def _take_modules(names: set[str]) -> dict[str, ModuleType]:
    """Remove these modules and their submodules from `sys.modules`, and return them."""
    loaded = [name for name in names if name in sys.modules]
    packages = tuple(f"{name}." for name in loaded if hasattr(sys.modules[name], "__path__"))
    if packages:
        loaded += [name for name in list(sys.modules) if name.startswith(packages)]
    return {name: sys.modules.pop(name) for name in loaded}


class _Folder:
    """The modules beside a user's file. Only between `show` and `hide` can they be imported."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._entries = [str(path)]
        """Its part of `sys.path`: itself, and the folders in it that the user's code has added."""
        self._names: set[str] | None = None
        """Of its own top-level modules, once they have been looked for."""
        self._modules: dict[str, ModuleType] = {}
        self._outer_path: list[str] = []
        self._outer_modules: dict[str, ModuleType] = {}
        self._module_count = 0

    def find_spec(self, name: str, *unused: object) -> ModuleSpec | None:
        """As the first of `sys.meta_path`, this puts its own modules before others of that name."""
        if name not in (self._names or ()):
            return None
        added = [entry for entry in sys.path if entry not in self._outer_path]
        return PathFinder.find_spec(name, added + self._entries)

    def _is_own(self, name: str) -> bool:
        """A file never replaces a library, and is shared if the caller would import it too."""
        own = PathFinder.find_spec(name, self._entries)
        if own is None or name in _NEVER_OWN:
            return False
        outer = PathFinder.find_spec(name, self._outer_path)
        if outer is None:
            return True
        if outer.origin and not own.origin:  # a plain folder, which may only hold data
            return False
        return _location(outer) != _location(own) and not _is_library(_location(outer))

    def _own_names(self) -> set[str]:
        names = set()
        for entry in self._entries:
            with contextlib.suppress(OSError):
                names |= {name.removesuffix(".py") for name in os.listdir(entry)}
        return {name for name in names if name.isidentifier() and self._is_own(name)}

    def show(self) -> None:
        """Put its modules in the place of any others of their names."""
        self._outer_path = sys.path.copy()
        if self._names is None:
            self._names = self._own_names()
        self._outer_modules = _take_modules(self._names)
        sys.modules.update(self._modules)
        sys.path += [entry for entry in self._entries if entry not in sys.path]
        sys.meta_path.insert(0, self)
        self._module_count = len(sys.modules)

    def hide(self) -> None:
        """Undo `show`, and keep what the user's code has imported from here since."""
        sys.meta_path.remove(self)
        added = [entry for entry in sys.path if entry not in self._outer_path]
        entries = [entry for entry in added if entry in self._entries or self._holds(entry)]
        sys.path[:] = [entry for entry in sys.path if entry not in entries]
        self._entries = list(dict.fromkeys(entries + self._entries))

        names = self._names or set()
        if len(sys.modules) != self._module_count:  # there may be new files, or new entries
            names |= self._own_names()
        self._names = names
        self._modules = _take_modules(names)
        sys.modules.update(self._outer_modules)

    def _holds(self, entry: str) -> bool:
        path = Path(entry).resolve()
        return path.is_relative_to(self._path) and not _is_library(path)


@functools.cache
def _folder_of(parent: Path | None) -> _Folder | None:
    """One for all files in a folder, so that they share their modules. A module has none."""
    return _Folder(parent) if parent else None


def _flush_stdout() -> None:
    for stream in (sys.stdout, sys.__stdout__):
        with contextlib.suppress(AttributeError, OSError, ValueError):  # it is missing or closed
            stream.flush()  # type: ignore[union-attr]


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """This holds for the file descriptor too, to which C libraries and subprocesses write."""
    with contextlib.ExitStack() as undo:
        _flush_stdout()
        # If either was closed when Python started, its number may now be some file's.
        if sys.__stdout__ and sys.__stderr__:
            saved = os.dup(_STDOUT)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, _STDOUT)
            os.dup2(_STDERR, _STDOUT)
        undo.callback(_flush_stdout)
        undo.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield


class _Calls:
    """The calls of users' code that are under way. The latest one's folder is shown.

    A kernel runs on several threads, and a user's file may itself call qfres. So calls overlap in
    any order, and none may wait for another to end.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._folders: list[_Folder | None] = []
        self._shown: _Folder | None = None
        self._redirection = contextlib.ExitStack()

    def begin(self, folder: _Folder | None) -> None:
        with self._lock:
            if not self._folders:
                self._redirection.enter_context(_stdout_to_stderr())
            self._folders.append(folder)
            self._show(folder)

    def end(self, folder: _Folder | None) -> None:
        with self._lock:
            self._folders.remove(folder)
            self._show(self._folders[-1] if self._folders else None)
            if not self._folders:
                self._redirection.close()

    def _show(self, folder: _Folder | None) -> None:
        if folder is self._shown:
            return
        if self._shown:
            self._shown.hide()
        if folder:
            folder.show()
        self._shown = folder


_calls = _Calls()


def has_run_users_code() -> bool:
    """Whether a user's file or module has run in this process, which must then never fork.

    Their code may have started threads, as Qiskit's `transpile` does. A forked copy of the process
    has none of them, and would wait for them for ever.
    """
    return _folder_of.cache_info().currsize > 0


@contextlib.contextmanager
def isolated(file: Path | None) -> Iterator[None]:
    """Let the block import the modules beside `file`, and send what it prints to stderr.

    Args:
        file: The user's file, resolved. Code from an installed module has none.
    """
    folder = _folder_of(file.parent if file else None)
    _calls.begin(folder)
    try:
        yield
    finally:
        _calls.end(folder)
