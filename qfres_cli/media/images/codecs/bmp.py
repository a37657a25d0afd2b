"""BMP through Pillow. imagecodecs knows some bit masks that Pillow does not."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import Admit, Frame, Picture, plain_frame

size, write = pillow.size, pillow.write


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(74)


def read(path: Path, picture: Picture, admit: Admit) -> Iterator[Frame]:
    """The one frame. Pillow passes over the colour profile that a header of version 5 can name."""
    header = _header(path)
    profile = header[14] == 124 and header[70:] in (b"DEBM", b"KNIL")  # embedded or linked
    for frame in pillow.read(path, picture, admit):
        yield replace(frame, metadata=frame.metadata.dropping(*["ICC profile"] * profile))


def read_spare(path: Path, picture: Picture, admit: Admit) -> Iterator[Frame]:
    """The one frame, from imagecodecs."""
    import imagecodecs

    width, height = struct.unpack_from("<ii", _header(path), 18)
    admit(abs(height), abs(width), 4)
    yield plain_frame(imagecodecs.bmp_decode(path.read_bytes()))
