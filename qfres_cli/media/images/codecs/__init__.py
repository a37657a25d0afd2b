"""One module for each family of image files, which turns its bytes into frames and back.

Each `ImageFormat` in `media.formats.images` names its codec. That module, with its libraries, loads
when it is first used. `Codec` says what the module must offer. `reading` and `writing` make every
call to it inside `at_work`.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs.libraries import at_work as at_work
from qfres_cli.media.images.frame import Frame, Picture


class Codec(Protocol):
    """The functions of a codec's module.

    It has `read` and `encode`. If its format is `page_by_page`, it has `read_pages` and
    `page_writer` in their place, so that a large stack is never in memory whole.
    """

    def read(self, content: bytes, picture: Picture) -> Iterator[Frame]:
        """Decode a file, after a call to `picture.admit` with the size that its header states.

        Args:
            content: The whole input file.
            picture: Gathers what holds for all frames, the warnings, and the metadata that is lost.

        Returns:
            The frames as they are stored, in order. The caller turns them upright.

        Raises:
            Exception: Any error, for a file that cannot be decoded. The codec is then called once
                more with `picture.spare` set, and may try another decoder.
        """

    def encode(self, frames: list[Frame], picture: Picture, output_format: ImageFormat) -> bytes:
        """Encode an output.

        Args:
            frames: The finished frames, which hold only what the format can.
            picture: What reading the input has gathered. Encoding may add warnings and losses.
            output_format: The output's format, with this run's `quality` and `lossy`.

        Returns:
            The whole file.

        Raises:
            ValueError: If the encoder refuses the frames. RuntimeError and OSError do as well.
        """

    def read_pages(self, path: Path, picture: Picture) -> Iterator[Frame]:
        """Do as `read` does, but fetch each page from the file as it is reached.

        Args:
            path: The input file.
            picture: As for `read`.

        Returns:
            The frames as they are stored, in order.
        """

    def page_writer(
        self, path: Path, blanks: list[Frame], picture: Picture, output_format: ImageFormat
    ) -> AbstractContextManager[Callable[[Frame], None]]:
        """Do as `encode` does, but write each page to the file as it is finished.

        Args:
            path: The file to write.
            blanks: All frames to come, with their shapes and metadata but no real samples.
            picture: As for `encode`.
            output_format: As for `encode`.

        Returns:
            A context that gives a function, which takes the finished frames in order. The file is
            complete when the context ends.
        """


def codec_for(image_format: ImageFormat) -> Codec:
    """Load the codec of a format.

    Args:
        image_format: One of `media.formats.images.FORMATS`.

    Returns:
        The module that its `codec` field names.
    """
    module = import_module(f"{__name__}.{image_format.codec}")
    return cast(Codec, module)
