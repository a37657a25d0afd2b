"""Keep the remarks of C libraries off stderr. libmpg123, inside libsndfile, has no switch for them.

C's `stderr` stream is pointed at the null device, which the GNU and macOS C libraries allow.
Descriptor 2 is left alone, so that other threads can still draw progress and report Ctrl-C.
"""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Iterator

_swapping = threading.RLock()
_stderr, _null = ctypes.c_void_p(), None
"""C's variable `stderr` and a stream that discards what it gets, or stand-ins for both."""
_libc = ctypes.CDLL(None) if os.name == "posix" else None
if _libc and (sys.platform == "darwin" or hasattr(_libc, "gnu_get_libc_version")):
    _libc.fopen.restype = ctypes.c_void_p
    if _null := _libc.fopen(os.fsencode(os.devnull), b"w"):
        _name = "__stderrp" if sys.platform == "darwin" else "stderr"
        _stderr = ctypes.c_void_p.in_dll(_libc, _name)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Discard what C code prints to `stderr` within the block or the decorated function."""
    with _swapping:
        real, _stderr.value = _stderr.value, _null
        try:
            yield
        finally:
            _stderr.value = real
