"""Change how the image libraries behave inside qfres's own calls, and nowhere else.

qfres says what is wrong with a file in its own words, and has its own limits on size. So inside
`at_work`, three habits of the libraries are turned off:

- Pillow's Python warnings, such as one for each damaged EXIF tag.
- Log records, which Python prints on stderr as long as a logger has no handler.
- Pillow's guard against decompression bombs, which refuses images far below qfres's limit.

The libraries' own switches are global, and a program that calls qfres may use the same libraries,
even in another thread at the same time. So the warnings and the guard ask `AT_WORK`, which each
thread has to itself, and log records still reach any handler that the program has set up.
"""

import contextlib
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from qfres_cli.media.images.frame import Picture

AT_WORK: ContextVar[Picture | None] = ContextVar("at_work", default=None)
"""The picture that this thread is reading or writing, or None outside `at_work`."""

_LOGGER_NAMES = ("imagecodecs", "tifffile", "netpbmfile", "PIL")


class _PillowAtWork:
    """Stands where a warnings filter has its pattern for the name of the warning's module."""

    def match(self, module_name: str) -> bool:
        return module_name.startswith("PIL.") and AT_WORK.get() is not None


@contextlib.contextmanager
def _without_pillows_warnings() -> Iterator[None]:
    """Put one filter first, and take only that one out again.

    `warnings.catch_warnings` swaps the whole list, so two threads would restore each other's.
    """
    filters: Any = warnings.filters
    # A filter is (action, message, category, module, line), where None and 0 match anything.
    ignore_pillow = ("ignore", None, Warning, _PillowAtWork(), 0)
    filters.insert(0, ignore_pillow)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # another thread has reset the filters
            filters.remove(ignore_pillow)


@contextlib.contextmanager
def _without_logs_on_stderr() -> Iterator[None]:
    """Give each library's logger a handler that does nothing."""
    if logging.root.handlers:  # then Python prints nothing by itself, and a batch saves 3%
        yield
        return

    loggers = [logging.getLogger(name) for name in _LOGGER_NAMES]
    handler = logging.NullHandler()
    for logger in loggers:
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


class _BombCheckForOthers:
    """Pillow's check of an image's size, skipped in a thread that is inside `at_work`."""

    def __init__(self, pillows_check: Callable[..., None]) -> None:
        self._pillows_check = pillows_check

    def __call__(self, *arguments: Any, **keywords: Any) -> None:
        if AT_WORK.get() is None:
            self._pillows_check(*arguments, **keywords)


def lift_pillows_size_limit() -> None:
    """Make Pillow's guard against decompression bombs spare qfres, if Pillow is loaded.

    Pillow's only switch, `MAX_IMAGE_PIXELS`, would disarm it for the caller's threads too. So its
    check is wrapped, once and for good, in one that does the same for everyone else.

    `at_work` calls this. Code that first imports Pillow inside `at_work` must call it again.
    """
    image_module: Any = sys.modules.get("PIL.Image")
    check = getattr(image_module, "_decompression_bomb_check", None)
    if check is not None and not isinstance(check, _BombCheckForOthers):
        image_module._decompression_bomb_check = _BombCheckForOthers(check)


@contextlib.contextmanager
def at_work(picture: Picture) -> Iterator[None]:
    """Mark a call into a codec, or into a parser of metadata.

    A generator must not yield inside this block, as its caller would then be inside it too.

    Args:
        picture: The file being read or written, which a codec finds in `AT_WORK`.
    """
    lift_pillows_size_limit()
    token = AT_WORK.set(picture)
    try:
        with _without_pillows_warnings(), _without_logs_on_stderr():
            yield
    finally:
        AT_WORK.reset(token)
