"""Fit frames to what their output format can hold, with a warning for each thing given up.

`fitted` converts colour and alpha before resampling, so that the report is about the samples that
are written. The bit depth changes only afterwards, when `Canvas.store` rounds each band to the
`output_levels`, so that no sample is rounded twice.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qfres_cli.errors import InputError
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.frame import UNIT, Frame, Levels, Picture
from qfres_cli.media.images.reading import Frames
from qfres_cli.messages import Option

_LUMA = (0.299, 0.587, 0.114)
"""The shares of red, green and blue in grey, from ITU-R BT.601."""

_CONVERTED_TO_SRGB = {"cmyk": "CMYK", "lab": "Lab"}
"""The colours that become sRGB where they cannot stay, with their names in the warning."""


def _recoloured(frame: Frame, output_format: ImageFormat, picture: Picture) -> Frame:
    """The frame in a kind of colour that the format can hold."""
    if frame.colour in output_format.colours:
        return frame
    format_name = output_format.name
    if frame.colour == "multichannel":
        raise InputError(
            f"{format_name} cannot hold {frame.samples.shape[2]} channels that are not colours: "
            "write .tif or .npy with ",
            Option("output"),
        )
    if frame.colour in _CONVERTED_TO_SRGB:
        from qfres_cli.media.images.codecs.pillow import to_srgb

        colour_name = _CONVERTED_TO_SRGB[frame.colour]
        picture.warn(f"{format_name} cannot hold {colour_name}: converted to 8-bit sRGB")
        return _recoloured(to_srgb(frame), output_format, picture)  # it may have to be grey

    # What is left is grey to RGB, or RGB to grey. A profile for one is false of the other.
    if frame.metadata.icc:
        picture.lost.append("ICC profile")
        frame = replace(frame, metadata=replace(frame.metadata, icc=None))
    colour, alpha = frame.colour_and_alpha
    if frame.colour == "grey":
        return replace(frame, samples=np.dstack([colour, colour, colour, alpha]), colour="rgb")
    picture.warn(f"{format_name} cannot hold colour: converted to grey")
    grey = frame.levels.cast(colour @ _LUMA)
    return replace(frame, samples=np.dstack([grey, alpha]), colour="grey")


def _without_alpha(frame: Frame, output_format: ImageFormat, picture: Picture) -> Frame:
    """The frame as it looks on white paper."""
    colour, alpha = frame.colour_and_alpha
    if not frame.opaque:
        picture.warn(f"{output_format.name} cannot hold alpha: the image is laid on white")
        levels = frame.levels
        opacity = levels.of_alpha.mapped(alpha, UNIT)
        white = levels.low if frame.colour == "cmyk" else levels.high  # in CMYK, white is no ink
        foreground = colour if frame.premultiplied else colour * opacity
        colour = levels.cast(foreground + white * (1 - opacity))
    return replace(frame, samples=colour, alpha=False, premultiplied=False)


def _with_opaque_alpha(frame: Frame) -> Frame:
    opaque = np.full_like(frame.samples[..., :1], frame.levels.of_alpha.high)
    return replace(frame, samples=np.dstack([frame.samples, opaque]), alpha=True)


def _numbers_to_write(n_frames: int, picture: Picture, output_format: ImageFormat) -> range:
    """The frames that the format has room for. From here on, `picture.poster` is the output's."""
    loses_poster = picture.poster and not output_format.poster
    if loses_poster:
        picture.poster = False

    if n_frames > 1 and not output_format.frames:
        picture.warn(
            f"{output_format.name} holds one image: only the first of {n_frames} is written, where "
            ".tif would keep them all"
        )
        return range(1)
    if loses_poster and output_format.frames == "animation":
        picture.warn(f"{output_format.name} has no still image beside its animation: dropped")
        return range(1, n_frames)
    return range(n_frames)


def fitted(frames: Frames, picture: Picture, output_format: ImageFormat) -> Frames:
    """Keep only the frames, colours and alpha that a format can hold.

    Args:
        frames: All frames of the input.
        picture: Gains a warning, or the name of a loss, for each thing that is given up.
        output_format: The format to be written.

    Returns:
        `frames` itself if all fits, and otherwise frames that are converted as they are decoded.

    Raises:
        InputError: If the channels are not colours, and the format holds only colours.
    """
    numbers = _numbers_to_write(len(frames), picture, output_format)
    blanks = [frames.canvases[number].frame for number in numbers]
    is_animation = len(blanks) > 1 and blanks[-1].milliseconds is not None
    if is_animation and output_format.frames == "pages":
        picture.lost.append("the frames' timing and loop count")

    # Pages may differ, but an animation's frames must all have the same channels.
    colours = {blank.colour for blank in blanks}
    any_alpha = any(blank.alpha for blank in blanks)
    all_alpha = all(blank.alpha for blank in blanks)
    channels_differ = len(colours) > 1 or any_alpha != all_alpha
    must_unify = channels_differ and output_format.frames == "animation"

    colours_fit = colours.issubset(output_format.colours)
    alpha_fits = output_format.alpha or not any_alpha
    if colours_fit and alpha_fits and not must_unify and len(numbers) == len(frames):
        return frames
    if must_unify and colours != {"grey"}:
        output_format = replace(output_format, colours=("rgb",))

    def convert() -> Iterator[Frame]:
        for number in numbers:
            frame = _recoloured(frames[number], output_format, picture)
            if not output_format.alpha:
                frame = _without_alpha(frame, output_format, picture)
            elif must_unify and any_alpha and not frame.alpha:
                frame = _with_opaque_alpha(frame)
            yield frame

    return Frames(convert)


def _nearest_peak(needed: float, output_format: ImageFormat) -> int:
    """The format's least value for white that reaches `needed`, or else its greatest."""
    for peak in output_format.peaks:
        if peak >= needed:
            return peak
    return output_format.peaks[-1]


def output_levels(levels: Levels, output_format: ImageFormat, picture: Picture) -> Levels:
    """Choose the type and scale of an output's samples.

    Args:
        levels: Those of the input's frame.
        output_format: The format to be written.
        picture: Gains a warning if precision is lost, or if the samples change their kind.

    Returns:
        The same levels if the format has them, and otherwise those that lose least.
    """
    is_unsigned = levels.dtype.kind == "u"
    fits = levels.high in output_format.peaks if is_unsigned else output_format.any_samples
    if fits:
        return levels

    holds_only_floats = not output_format.peaks
    if holds_only_floats:
        if levels.dtype.itemsize > UNIT.dtype.itemsize:
            picture.warn(f"{output_format.name} holds 32-bit floats: the samples are cut to that")
        return replace(levels, dtype=UNIT.dtype) if levels.floating else UNIT

    needed = math.inf if levels.floating else levels.full_scale
    nearest = Levels.up_to(_nearest_peak(needed, output_format))
    if not is_unsigned or nearest.high < needed:
        picture.warn(f"{output_format.name} cannot hold {levels} samples: scaled to {nearest}")
    return nearest
