"""Decode a file's frames within the limits, without holding them all."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from qfres_cli.errors import InputError, QfresError
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import codecs
from qfres_cli.media.images.canvas import Canvas
from qfres_cli.media.images.frame import Frame, Picture, require_input_pixels
from qfres_cli.media.transfer import decoding

KEPT_BYTES = 2**25
"""The first frames stay decoded up to this size, which spares small animations a second pass."""
_SPARE_USED = (
    "the usual {} decoder refused this file, which is damaged or of a rare kind: another one read "
    "it, so look at the result"
)


class Frames:
    """A file's frames. One pass makes their canvases, and finds any damage before work begins.

    Frames beyond `KEPT_BYTES` are then decoded again when they are asked for, which is quick only
    in their order.
    """

    def __init__(self, decode: Callable[[], Iterator[Frame]]) -> None:
        self._decode = decode
        self._stream, self._position = decode(), -1
        self._current: Frame | None = None
        self._kept: list[Frame] = []
        self.canvases: list[Canvas] = []
        size = 0
        for frame in decode():
            first = self._kept[0] if self._kept else frame
            self.canvases.append(Canvas(frame, first.levels))
            size += frame.samples.nbytes
            if size <= KEPT_BYTES or not self._kept:
                self._kept.append(frame)

    def __len__(self) -> int:
        return len(self.canvases)

    def __iter__(self) -> Iterator[Frame]:
        return iter(self._kept) if len(self._kept) == len(self) else self._decode()

    def __getitem__(self, number: int) -> Frame:
        if number < len(self._kept):
            return self._kept[number]
        if number < self._position:
            self._stream, self._position = self._decode(), -1
        while self._position < number:
            self._current, self._position = next(self._stream, None), self._position + 1
        shape = self.canvases[number].frame.samples.shape
        if self._current is None or self._current.samples.shape != shape:
            raise InputError("the file changed while it was read: run again once it is whole")
        return self._current

    @property
    def held_bytes(self) -> int:
        """The most that the decoded frames take at once."""
        sizes = [canvas.frame.samples.nbytes for canvas in self.canvases]
        return sum(sizes[: len(self._kept)]) + max(sizes[len(self._kept) :], default=0)


def _upright(path: Path, found: ImageFormat, picture: Picture) -> Iterator[Frame]:
    """One pass over a file."""
    codec, pixels = codecs.codec_for(found), 0
    with decoding(found.name), codecs.at_work(picture):
        if found.page_by_page:
            frames = codec.read_pages(path, picture)
        else:
            frames = codec.read(path.read_bytes(), picture)
    while True:
        with decoding(found.name), codecs.at_work(picture):
            frame = next(frames, None)
        if frame is None and pixels:
            return
        if frame is None or not frame.samples.size:
            raise InputError("the image has no pixels: export it again from its source")
        pixels += frame.samples[..., 0].size
        require_input_pixels(pixels)
        yield frame.upright()


class _HeaderRead(QfresError):
    """Stops a reader before it decodes any samples."""


class Header(Picture):
    """What a reader knows when it asks to decode the first frame, with that one's upright size."""

    def __init__(self, path: Path, found: ImageFormat) -> None:
        super().__init__()
        with contextlib.suppress(_HeaderRead):
            next(_upright(path, found, self))

    def admit(self, height: int, width: int, pixel_bytes: int) -> None:
        self.size = (height, width)
        raise _HeaderRead


def open_frames(path: Path, found: ImageFormat) -> tuple[Picture, Frames]:
    """The upright frames, from the format's usual decoder or else from its spare one."""
    try:
        picture = Picture()
        return picture, Frames(partial(_upright, path, found, picture))
    except InputError as refusal:
        if refusal.__cause__ is None:  # qfres itself refused, and not the decoder
            raise
        picture = Picture(spare=True, warnings=[_SPARE_USED.format(found.name)])
        with contextlib.suppress(InputError):
            return picture, Frames(partial(_upright, path, found, picture))
        raise
