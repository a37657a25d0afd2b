"""PGM, PPM, PAM and PFM at any depth. Pillow would cut 16-bit colour."""

from pathlib import Path

import netpbmfile

from qfres_cli.errors import InputError
from qfres_cli.media.formats import images as formats
from qfres_cli.media.images.page import Admit, Levels, Picture, plain_page


def read(path: Path, admit: Admit) -> Picture:
    """The images of a file, with their own maximum value."""
    with netpbmfile.NetpbmFile(path) as file:
        if file.depth > 4:
            raise InputError(f"a PAM image with {file.depth} channels has no colour: use TIFF")
        admit(file.height, file.width, 2 * file.frames * file.depth * file.dtype.itemsize)
        frames = file.asarray().reshape(-1, file.height, file.width, file.depth)
        frames = frames.astype(frames.dtype.newbyteorder("="), copy=False)
        if frames.dtype.kind == "f":  # PFM runs from the bottom up
            return Picture([plain_page(frame[::-1]) for frame in frames])
        return Picture([plain_page(frame, Levels.up_to(file.maxval)) for frame in frames])


def write(path: Path, picture: Picture, target: formats.ImageFormat) -> None:
    """Save one page in the binary variant."""
    page = picture.pages[0]
    samples = page.samples
    height, width, channels = samples.shape
    if target is formats.PFM:
        header = f"P{'f' if channels == 1 else 'F'}\n{width} {height}\n-1.0\n"
        path.write_bytes(header.encode() + samples[::-1].astype("<f4").tobytes())
    elif target is formats.PAM:
        netpbmfile.imwrite(path, samples, magicnumber="P7", maxval=int(page.levels.high))
    elif channels == 1:
        netpbmfile.imwrite(path, samples[..., 0], magicnumber="P5", maxval=int(page.levels.high))
    else:
        netpbmfile.imwrite(path, samples, magicnumber="P6", maxval=int(page.levels.high))
