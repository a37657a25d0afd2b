"""Keep the remarks of C libraries off stderr. libmpg123, inside libsndfile, has no switch for them.

C's `stderr` stream is pointed at the null device, which the GNU and macOS C libraries allow.
Descriptor 2 is left alone, so that other threads can still draw progress and report Ctrl-C.
"""

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Iterator

_swapping = threading.RLock()


@functools.cache
def _streams() -> tuple[ctypes.c_void_p, int | None]:
    """C's variable `stderr` and a stream that discards what it gets, or stand-ins for both."""
    libc = ctypes.CDLL(None) if os.name == "posix" else None
    if libc and (sys.platform == "darwin" or hasattr(libc, "gnu_get_libc_version")):
        libc.fopen.restype = ctypes.c_void_p
        if null := libc.fopen(os.fsencode(os.devnull), b"w"):
            name = "__stderrp" if sys.platform == "darwin" else "stderr"
            return ctypes.c_void_p.in_dll(libc, name), null
    return ctypes.c_void_p(), None


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Discard what C code prints to `stderr` within the block or the decorated function."""
    stderr, null = _streams()
    with _swapping:
        real, stderr.value = stderr.value, null
        try:
            yield
        finally:
            stderr.value = real
