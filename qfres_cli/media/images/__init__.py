"""Images to signals and back: each frame or page is one signal of (height, width, channels).

The four public functions are those that `media` asks of every kind of file. An image passes through
the other modules in this order:

    reading   has one of the `codecs` decode the file into frames, which `frame` defines
    fitting   gives up what the output's format cannot hold
    canvas    turns each frame into a signal, and the resampled signal back into pixels
    writing   collects those pixels, with the new `metadata`, and hands them to a codec
"""

import contextlib
from dataclasses import replace
from functools import partial
from pathlib import Path

from qfres_cli.core.arrays import Array
from qfres_cli.core.geometry import Dimensions, Geometry, Sizing
from qfres_cli.core.limits import require_pixels
from qfres_cli.core.signals import Source, extent
from qfres_cli.errors import InputError
from qfres_cli.media import arrays
from qfres_cli.media.formats.base import Format
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import writing
from qfres_cli.media.images.fitting import fitted
from qfres_cli.media.images.frame import Picture
from qfres_cli.media.images.reading import Frames, Header, open_frames
from qfres_cli.media.transfer import Transfer


def _shape_in_report(frames: Frames, geometry: Geometry | None = None) -> tuple[int, ...]:
    """(frames, height, width, channels) of the input, or with a geometry, of the output.

    The size is that of the first frame. A single frame or a single channel gets no axis.
    """
    height, width, n_channels = frames.canvases[0].frame.samples.shape
    shape: tuple[int, ...] = (height, width)
    if geometry is not None:
        shape = geometry.out_shape(shape)
    if len(frames) > 1:
        shape = (len(frames), *shape)
    if n_channels > 1:
        shape = (*shape, n_channels)
    return shape


def _integer_bits(frames: Frames) -> int | None:
    """The bit depth, if every sample of every signal is a whole number of just that many bits."""
    levels = frames.canvases[0].frame.levels
    if levels.floating or not all(canvas.as_stored for canvas in frames.canvases):
        return None
    n_levels = levels.full_scale + 1
    return levels.bits if n_levels == 2**levels.bits else None


def _source(in_file: Frames, frames: Frames, picture: Picture) -> Source:
    """Make a source with a signal for each of `frames`.

    Fitting them to the output may have dropped frames or changed channels. So the report describes
    the input by `in_file`, which are the frames as they were read.
    """
    signals = []
    for number, canvas in enumerate(frames.canvases):
        fetch_frame = partial(frames.__getitem__, number)
        signals.append(canvas.signal(fetch_frame))

    first_canvas = frames.canvases[0]
    levels = first_canvas.frame.levels
    low, high = extent(signals) if levels.floating else (levels.low, levels.high)
    return Source(
        kind="image",
        shape=_shape_in_report(in_file),
        signals=signals,
        low=low,
        high=high,
        eight_bit=levels.dtype.itemsize == 1,
        warnings=picture.warnings,
        pages=len(in_file),
        integer_bits=_integer_bits(frames),
        has_gaps=any(canvas.gaps for canvas in in_file.canvases),
        shown=first_canvas.shown,
    )


def read_source(path: Path, input_format: ImageFormat) -> Source:
    """Open an image whose samples are studied and not written.

    Args:
        path: The input file.
        input_format: The format that its content shows.

    Returns:
        A signal for each upright frame.

    Raises:
        InputError: If the file cannot be decoded, or is beyond the limits.
    """
    picture, frames = open_frames(path, input_format)
    return _source(frames, frames, picture)


def dimensions(path: Path, input_format: ImageFormat) -> Dimensions:
    """Find an image's size, from its header alone if that can be read.

    Args:
        path: The input file.
        input_format: The format that its content shows.

    Returns:
        The upright height and width of the first frame.

    Raises:
        InputError: If the header is of no use and the file cannot be decoded either.
    """
    with contextlib.suppress(InputError):
        size = Header(path, input_format).size
        if min(size) > 0:
            return Dimensions("image", size)
    return read_source(path, input_format).dimensions


def default_format(
    path: Path, input_format: ImageFormat, sizing: Sizing
) -> tuple[Format, str | None]:
    """Choose the format of an output that the user did not name.

    Args:
        path: The input file.
        input_format: The format that its content shows.
        sizing: Not used, as an image's new size has no bearing on its format.

    Returns:
        The format, and a notice if it is another because of what this file holds.
    """
    if input_format.reads_more:
        header = Header(path, input_format)
        if header.better_format is not None:
            better, feature = header.better_format
            notice = (
                f"qfres cannot write {feature} as {input_format.name}, so this is {better.name}"
            )
            return better, notice
    if input_format.usual_output is not None:
        return input_format.usual_output, None
    return input_format, None


def _require_output_pixels(frames: Frames, geometry: Geometry) -> None:
    """Refuse an output whose frames have too many pixels in all."""
    n_pixels = 0
    for canvas in frames.canvases:
        height, width, _ = geometry.out_shape(canvas.frame.samples.shape)
        n_pixels += height * width
    require_pixels(n_pixels, "the output", writing.ASK_FOR_SMALLER)


def _transfer_to_array(frames: Frames, picture: Picture, sizing: Sizing) -> Transfer:
    """The way into a .npy file, which takes all frames and channels as they are, unrounded."""
    source = _source(frames, frames, picture)
    geometry = sizing(source.dimensions)
    _require_output_pixels(frames, geometry)
    writing.require_alike(frames, ".npy")
    if source.has_gaps:
        picture.warn(".npy has no nodata value: cells without data are NaN")

    def to_pixels(number: int, estimate: Array) -> Array:
        return frames.canvases[number].unrounded(estimate, geometry)

    transfer = arrays.to_array(source, geometry, _shape_in_report(frames, geometry), to_pixels)
    return replace(transfer, resident_bytes=frames.resident_bytes)


def _transfer_to_image(
    in_file: Frames, picture: Picture, output_format: ImageFormat, sizing: Sizing
) -> Transfer:
    """The way into an image file, which takes as much as its format can hold."""
    frames = fitted(in_file, picture, output_format)
    source = _source(in_file, frames, picture)
    geometry = sizing(source.dimensions)
    _require_output_pixels(frames, geometry)

    output = writing.Output(frames, picture, output_format, geometry)
    return Transfer(
        source=source,
        geometry=geometry,
        shape=_shape_in_report(frames, geometry),
        writing=output.writing,
        lossy=output_format.lossy,
        rounder=output.rounder,
        resident_bytes=output.resident_bytes,
        lost=picture.lost,
    )


def open_transfer(
    path: Path, input_format: ImageFormat, output_format: Format, sizing: Sizing
) -> Transfer:
    """Open an image, and prepare its output.

    Args:
        path: The input file.
        input_format: The format that its content shows.
        output_format: An image format with this run's `quality`, or that of .npy files.
        sizing: Turns the first frame's size into the ratios that the user asked for.

    Returns:
        The signals to be resampled, and the way to write them.

    Raises:
        QfresError: If the input cannot be read, or the output could not be written.
    """
    picture, frames = open_frames(path, input_format)
    if not isinstance(output_format, ImageFormat):
        return _transfer_to_array(frames, picture, sizing)

    # A lossless WebP stays lossless. With --quality, the output's format is a lossy copy.
    if picture.lossless and output_format is input_format:
        output_format = replace(output_format, lossy=False)
    return _transfer_to_image(frames, picture, output_format, sizing)
