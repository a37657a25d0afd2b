"""Keep a user's code apart: from the modules of their other files, and from the output on stdout.

Python has one `sys.modules` and one stdout for the whole process. So both are changed while the
user's code runs, and changed back when it returns. That lets two files in different folders each
import a params.py of their own, and keeps their prints out of `-o -` and `--json`.

A `_Folder` holds the modules beside one user's file. `_Calls` decides which folder is shown, and
`isolated` is the way in, which `user_code.py` puts around every call of a user's code.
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
"""The modules that a user's file of the same name must never replace."""

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
"""A path through one of these is an installed library's, even inside the user's folder."""

_STDOUT = 1
_STDERR = 2


def _location(spec: ModuleSpec) -> Path:
    """A module's file, or the folder of a package that has no __init__.py."""
    if spec.origin:
        return Path(spec.origin).resolve()
    folders = list(spec.submodule_search_locations or ())
    return Path(folders[0]).resolve()


def _is_library(path: Path) -> bool:
    return not _LIBRARY_FOLDERS.isdisjoint(path.parts)


def _take_modules(names: set[str]) -> dict[str, ModuleType]:
    """Remove these modules and their submodules from `sys.modules`, and return them."""
    loaded = [name for name in names if name in sys.modules]
    packages = [name for name in loaded if hasattr(sys.modules[name], "__path__")]
    if packages:
        prefixes = tuple(f"{package}." for package in packages)
        loaded += [name for name in list(sys.modules) if name.startswith(prefixes)]
    return {name: sys.modules.pop(name) for name in loaded}


class _Folder:
    """The modules beside a user's file. Only between `show` and `hide` can they be imported."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._entries = [str(path)]
        """Its part of `sys.path`: itself, and the folders in it that the user's code has added."""

        self._names: set[str] | None = None
        """The names of its own top-level modules, once they have been looked for."""

        self._modules: dict[str, ModuleType] = {}
        """Those that have been imported, which wait here while it is hidden."""

        # How `show` found things, so that `hide` can put them back and tell what is new.
        self._outer_path: list[str] = []
        self._outer_modules: dict[str, ModuleType] = {}
        self._module_count = 0

    def find_spec(self, name: str, *unused: object) -> ModuleSpec | None:
        """As the first of `sys.meta_path`, this puts its own modules before others of that name."""
        if self._names is None or name not in self._names:
            return None
        return PathFinder.find_spec(name, self._added_entries() + self._entries)

    def _added_entries(self) -> list[str]:
        """What `sys.path` has gained since just before `show`."""
        return [entry for entry in sys.path if entry not in self._outer_path]

    def _is_own(self, name: str) -> bool:
        """Whether the module of this name is to come from this folder, and be kept apart."""
        spec_here = PathFinder.find_spec(name, self._entries)
        if spec_here is None or name in _NEVER_OWN:
            return False

        spec_outside = PathFinder.find_spec(name, self._outer_path)
        if spec_outside is None:
            return True
        if spec_outside.origin and not spec_here.origin:  # a plain folder, which may only hold data
            return False

        # A file is shared if the caller would import it too, and it never replaces a library.
        location_outside = _location(spec_outside)
        is_shared = location_outside == _location(spec_here)
        return not is_shared and not _is_library(location_outside)

    def _own_names(self) -> set[str]:
        """Look through its entries for the names of its own top-level modules."""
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

        # A folder elsewhere that the user's code has added to `sys.path` stays there.
        own_entries = [entry for entry in self._added_entries() if self._holds(entry)]
        sys.path[:] = [entry for entry in sys.path if entry not in own_entries]
        self._entries = list(dict.fromkeys(own_entries + self._entries))  # each once, in order

        names = self._names or set()
        if len(sys.modules) != self._module_count:  # there may be new files, or new entries
            names |= self._own_names()
        self._names = names
        self._modules = _take_modules(names)
        sys.modules.update(self._outer_modules)

    def _holds(self, entry: str) -> bool:
        """Whether an entry of `sys.path` belongs to this folder."""
        if entry in self._entries:
            return True
        path = Path(entry).resolve()
        return path.is_relative_to(self._path) and not _is_library(path)


@functools.cache
def _folder_of(parent: Path | None) -> _Folder | None:
    """The one `_Folder` of all files in `parent`, so that they share their modules.

    An installed module has none. Its call is cached all the same, for `has_run_users_code`.
    """
    return _Folder(parent) if parent else None


def _flush_stdout() -> None:
    for stream in (sys.stdout, sys.__stdout__):
        with contextlib.suppress(AttributeError, OSError, ValueError):  # it is missing or closed
            stream.flush()  # type: ignore[union-attr]


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Redirect `sys.stdout`, and its descriptor too, to which C code and subprocesses write."""
    with contextlib.ExitStack() as undo:
        _flush_stdout()

        # If either was closed when Python started, its number may now be some file's.
        if sys.__stdout__ and sys.__stderr__:
            saved = os.dup(_STDOUT)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, _STDOUT)
            os.dup2(_STDERR, _STDOUT)

        undo.callback(_flush_stdout)  # callbacks run last to first, so this goes to stderr
        undo.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield


class _Calls:
    """The calls of users' code that are under way. The latest one's folder is shown.

    A kernel runs on several threads, and a user's file may itself call qfres. So calls overlap in
    any order, and none may wait for another to end.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._folders: list[_Folder | None] = []  # one for each call, the latest last
        self._shown: _Folder | None = None
        self._redirection = contextlib.ExitStack()

    def begin(self, folder: _Folder | None) -> None:
        """Show a new call's folder. The first call also redirects stdout."""
        with self._lock:
            if not self._folders:
                self._redirection.enter_context(_stdout_to_stderr())
            self._folders.append(folder)
            self._show(folder)

    def end(self, folder: _Folder | None) -> None:
        """Go back to the latest other call's folder. The last call gives stdout back."""
        with self._lock:
            self._folders.remove(folder)
            if self._folders:
                self._show(self._folders[-1])
            else:
                self._show(None)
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
