"""One module for each family of image files. It and its libraries load when they are first used."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.frame import Frame, Picture

for _library in ("imagecodecs", "tifffile", "netpbmfile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())  # or they print on stderr

AT_WORK: ContextVar[Picture | None] = ContextVar("at_work", default=None)
"""The picture whose codec this thread is inside, where qfres's limits on size replace Pillow's."""


@contextmanager
def at_work(picture: Picture) -> Iterator[None]:
    """Mark a call into a codec."""
    token = AT_WORK.set(picture)
    try:
        yield
    finally:
        AT_WORK.reset(token)


class Codec(Protocol):
    """The functions of such a module. Its format's row says whether it is `page_by_page`.

    `content` is the whole input file. `picture` gathers what holds for all its frames, with the
    warnings. `target` is the output's row, with this run's `quality` and `lossy`.
    """

    def read(self, content: bytes, picture: Picture) -> Iterator[Frame]:
        """Yield the stored frames, after a call to `picture.admit`.

        It may raise any error, and is then called once more with `picture.spare` set.
        """

    def encode(self, frames: list[Frame], picture: Picture, target: ImageFormat) -> bytes:
        """The file for finished `frames`, which hold only what `target` can."""

    def read_pages(self, path: Path, picture: Picture) -> Iterator[Frame]:
        """With `page_by_page`, in place of `read`: the frames of the file at `path`."""

    def page_writer(
        self, path: Path, blanks: list[Frame], picture: Picture, target: ImageFormat
    ) -> AbstractContextManager[Callable[[Frame], None]]:
        """With `page_by_page`, in place of `encode`: what saves each of the `blanks`, once full."""


def codec_for(known: ImageFormat) -> Codec:
    """The module that handles a format."""
    return cast(Codec, import_module(f"{__name__}.{known.codec}"))
