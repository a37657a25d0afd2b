"""Keep the remarks of C libraries off stderr. libmpg123, inside libsndfile, has no switch for them.

C code prints to the stream that its global variable `stderr` points at. The GNU and macOS C
libraries let that variable be changed, so it is pointed at the null device for a moment. With
other C libraries, such as musl and that of Windows, nothing is done and the remarks may show.

File descriptor 2 is left alone, so that other threads can still draw progress and report Ctrl-C.
"""

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Iterator

from qfres_cli.core.frozen import frozen

_LOCK = threading.RLock()
"""The variable belongs to the whole process. Two threads at once could leave it silenced."""


@frozen
class _Streams:
    """What is needed to point C's `stderr` elsewhere."""

    variable: ctypes.c_void_p
    """The variable itself. Setting its `value` changes it for all C code."""
    null_stream: int
    """The address of a C stream that discards what it gets."""


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Discard what C code prints to `stderr` within the `with` statement."""
    with _LOCK:
        streams = _find_streams()
        if streams is None:
            yield
            return

        real_stream = streams.variable.value
        streams.variable.value = streams.null_stream
        try:
            yield
        finally:
            streams.variable.value = real_stream


@functools.cache
def _find_streams() -> _Streams | None:
    """Open the null device, once for the process. None if `stderr` cannot be changed here."""
    if os.name != "posix":
        return None

    libc = ctypes.CDLL(None)
    if sys.platform == "darwin":
        variable_name = "__stderrp"
    elif hasattr(libc, "gnu_get_libc_version"):
        variable_name = "stderr"
    else:
        return None

    libc.fopen.restype = ctypes.c_void_p  # the default is an int, which is too small for an address
    null_stream = libc.fopen(os.fsencode(os.devnull), b"w")
    if null_stream is None:
        return None
    return _Streams(ctypes.c_void_p.in_dll(libc, variable_name), null_stream)
