"""One module for each family of image files. It and its libraries load when they are first used.

Each module offers:

- `read(path, picture, admit)`, a generator of the stored frames in order. It fills in `picture`,
  and calls `admit` before it decodes each frame. It may be called again for another pass.
- `size(path)`, the upright height and width of the first frame, without decoding it.
- `write(path, frames, picture, target)` for frames that already suit the format, or else
  `encoder`, like the function here, if it can write each frame as that is finished.
- Optionally `read_spare`, which is tried when `read` fails, with another library.
"""

import contextlib
import logging
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.frame import Admit, Frame, Picture

Read = Callable[[Path, Picture, Admit], Iterator[Frame]]

for _library in ("imagecodecs", "tifffile", "netpbmfile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())  # or they print on stderr


def codec_for(known: ImageFormat) -> ModuleType:
    """The module that handles a format."""
    return import_module(f"{__name__}.{known.codec}")


@contextlib.contextmanager
def encoder(
    path: Path, blanks: list[Frame], picture: Picture, target: ImageFormat
) -> Iterator[Callable[[Frame], None]]:
    """Yield a function that takes the finished frames in order. `blanks` are their outlines."""
    codec = codec_for(target)
    if hasattr(codec, "encoder"):
        with codec.encoder(path, blanks, picture, target) as add:
            yield add
    else:
        frames: list[Frame] = []
        yield frames.append
        codec.write(path, frames, picture, target)
