"""Decode a file's frames within the limits, without holding them all.

`open_frames` decodes the whole file once, so that any damage shows before a shot is spent, and
keeps a `Canvas` for each frame. The samples of the first few frames are kept too. Later frames are
decoded again as the pipeline reaches them. `Header` reads only as far as the first frame's size.
"""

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
"""The first frames stay decoded up to this size, which spares small animations a second decoding
and bounds the memory of large ones. The very first frame is kept whatever its size."""

_SPARE_USED = (
    "the usual {} decoder refused this file, which is damaged or of a rare kind: another one read "
    "it, so look at the result"
)


class Frames:
    """A file's frames, as a sequence that does not hold them all.

    Frames beyond `KEPT_BYTES` are decoded again when they are asked for. A decoder can only go
    forwards, so that is quick only in their order.

    Attributes:
        canvases: One for each frame.
    """

    def __init__(self, decode: Callable[[], Iterator[Frame]]) -> None:
        """Go through all frames once.

        Args:
            decode: Yields the upright frames from the first, each time that it is called.
        """
        self._decode = decode
        self._rewind()
        self._latest: Frame | None = None

        self.canvases: list[Canvas] = []
        self._kept: list[Frame] = []
        total_bytes = 0
        for frame in decode():
            total_bytes += frame.samples.nbytes
            if total_bytes <= KEPT_BYTES or not self._kept:
                self._kept.append(frame)
            common_levels = self._kept[0].levels
            self.canvases.append(Canvas(frame, common_levels))

    def _rewind(self) -> None:
        """Start the decoder that serves `__getitem__` afresh. It does no work until it is asked."""
        self._stream = self._decode()
        self._n_streamed = 0

    def __len__(self) -> int:
        return len(self.canvases)

    def __iter__(self) -> Iterator[Frame]:
        if len(self._kept) == len(self):
            return iter(self._kept)
        return self._decode()

    def __getitem__(self, number: int) -> Frame:
        if number < len(self._kept):
            return self._kept[number]

        latest_number = self._n_streamed - 1
        if number < latest_number:
            self._rewind()
        while self._n_streamed <= number:
            self._latest = next(self._stream, None)
            self._n_streamed += 1

        expected_shape = self.canvases[number].frame.samples.shape
        if self._latest is None or self._latest.samples.shape != expected_shape:
            raise InputError("the file changed while it was read: run again once it is whole")
        return self._latest

    @property
    def resident_bytes(self) -> int:
        """The most that the decoded frames take at once: those that are kept, and one more."""
        sizes = [canvas.frame.samples.nbytes for canvas in self.canvases]
        n_kept = len(self._kept)
        return sum(sizes[:n_kept]) + max(sizes[n_kept:], default=0)


def _decode_upright(path: Path, image_format: ImageFormat, picture: Picture) -> Iterator[Frame]:
    """Go through a file once. Whatever its decoder raises becomes an `InputError`."""
    codec = codecs.codec_for(image_format)
    with decoding(image_format.name), codecs.at_work(picture):
        if image_format.page_by_page:
            frames = codec.read_pages(path, picture)
        else:
            frames = codec.read(path.read_bytes(), picture)

    n_pixels = 0
    while True:
        # Each step is guarded on its own, so that the code that takes the frames is not.
        with decoding(image_format.name), codecs.at_work(picture):
            frame = next(frames, None)
        if frame is None and n_pixels > 0:
            return
        if frame is None or frame.samples.size == 0:
            raise InputError("the image has no pixels: export it again from its source")

        height, width, _ = frame.samples.shape
        n_pixels += height * width
        require_input_pixels(n_pixels)
        yield frame.upright()


class _HeaderRead(QfresError):
    """Stops a reader before it decodes any samples. `decoding` lets a `QfresError` through."""


class Header(Picture):
    """What a reader knows when it asks to decode the first frame.

    Attributes:
        size: That frame's upright height and width.
    """

    def __init__(self, path: Path, image_format: ImageFormat) -> None:
        """Run the format's codec as far as its first call to `admit`.

        Args:
            path: The input file.
            image_format: The format that its content shows.

        Raises:
            InputError: If the header cannot be read.
        """
        super().__init__()
        with contextlib.suppress(_HeaderRead):
            next(_decode_upright(path, image_format, self))

    def admit(self, height: int, width: int, pixel_bytes: int) -> None:
        self.size = (height, width)
        raise _HeaderRead


def open_frames(path: Path, image_format: ImageFormat) -> tuple[Picture, Frames]:
    """Decode a file with its format's usual decoder, or else with the spare one.

    Args:
        path: The input file.
        image_format: The format that its content shows.

    Returns:
        What holds for the whole file, and its upright frames.

    Raises:
        InputError: If neither decoder can read the file, or if it is beyond the limits.
    """
    try:
        picture = Picture()
        frames = Frames(partial(_decode_upright, path, image_format, picture))
        return picture, frames
    except InputError as refusal:
        if refusal.__cause__ is None:  # qfres itself refused, and not the decoder
            raise
        picture = Picture(spare=True)
        picture.warn(_SPARE_USED.format(image_format.name))
        with contextlib.suppress(InputError):
            frames = Frames(partial(_decode_upright, path, image_format, picture))
            return picture, frames
        raise  # the usual decoder's refusal
