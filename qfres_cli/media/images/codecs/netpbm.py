"""PGM, PPM, PAM and PFM at any depth. Pillow would cut 16-bit colour."""

from collections.abc import Iterator
from pathlib import Path

import netpbmfile

from qfres_cli.media.formats import images as formats
from qfres_cli.media.images.frame import Admit, Frame, Levels, Picture, plain_frame


def size(path: Path) -> tuple[int, int]:
    """The height and width."""
    with netpbmfile.NetpbmFile(path) as file:
        return file.height, file.width


def read(path: Path, picture: Picture, admit: Admit) -> Iterator[Frame]:
    """The images under a file's first header, with their own maximum value."""
    with netpbmfile.NetpbmFile(path) as file:
        for _ in range(file.frames):
            admit(file.height, file.width, 2 * file.frames * file.depth * file.dtype.itemsize)
        stack = file.asarray().reshape(-1, file.height, file.width, file.depth)
    stack = stack.astype(stack.dtype.newbyteorder("="), copy=False)
    if file.magicnumber not in ("P2", "P3"):  # those are text, of no fixed length
        with path.open("rb") as whole:
            whole.seek(file.dataoffset + stack.nbytes)
            picture.note_trailing(whole.read())
    for samples in stack:
        if samples.dtype.kind == "f":  # PFM runs from the bottom up
            yield plain_frame(samples[::-1])
        else:
            frame = plain_frame(samples, Levels.up_to(file.maxval))
            yield frame.as_cmyk() if "CMYK" in file.tupltype else frame


def read_spare(path: Path, picture: Picture, admit: Admit) -> Iterator[Frame]:
    """The first image from Pillow, which allows comments in more places."""
    from qfres_cli.media.images.codecs import pillow

    yield from pillow.read(path, picture, admit)


def write(path: Path, frames: list[Frame], picture: Picture, target: formats.ImageFormat) -> None:
    """Save one frame in the binary variant."""
    samples, peak = frames[0].samples, int(frames[0].levels.high)
    height, width, channels = samples.shape
    if target is formats.PFM:
        header = f"P{'f' if channels == 1 else 'F'}\n{width} {height}\n-1.0\n"
        path.write_bytes(header.encode() + samples[::-1].astype("<f4").tobytes())
    elif target is formats.PAM:
        netpbmfile.imwrite(path, samples, magicnumber="P7", maxval=peak)
    elif channels == 1:
        netpbmfile.imwrite(path, samples[..., 0], magicnumber="P5", maxval=peak)
    else:
        netpbmfile.imwrite(path, samples, magicnumber="P6", maxval=peak)
