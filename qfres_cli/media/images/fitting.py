"""Fit frames to what their output format can hold, with a warning for each thing given up.

Colour and alpha are converted before resampling, so that the report is about the samples written.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qfres_cli.errors import InputError
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.frame import UNIT, Frame, Levels, Picture
from qfres_cli.media.images.reading import Frames

_LUMA = (0.299, 0.587, 0.114)
"""The shares of red, green and blue in grey, from ITU-R BT.601."""


def _recoloured(frame: Frame, target: ImageFormat, picture: Picture) -> Frame:
    if frame.colour in target.colours:
        return frame
    if frame.colour == "multichannel":
        raise InputError(
            f"{target.name} cannot hold {frame.samples.shape[2]} channels that are not colours: "
            "write .tif or .npy with -o"
        )
    if frame.colour in ("cmyk", "lab"):
        name = {"cmyk": "CMYK", "lab": "Lab"}[frame.colour]
        picture.warn(f"{target.name} cannot hold {name}: converted to 8-bit sRGB")
        from qfres_cli.media.images.codecs.pillow import to_srgb

        return _recoloured(to_srgb(frame), target, picture)
    if frame.metadata.icc:
        picture.lost.append("ICC profile")
        frame = replace(frame, metadata=replace(frame.metadata, icc=None))
    colour, alpha = frame.colour_and_alpha
    if frame.colour == "grey":
        return replace(frame, samples=np.dstack([colour] * 3 + [alpha]), colour="rgb")
    picture.warn(f"{target.name} cannot hold colour: converted to grey")
    grey = frame.levels.cast(colour @ _LUMA)
    return replace(frame, samples=np.dstack([grey, alpha]), colour="grey")


def _flattened(frame: Frame, target: ImageFormat, picture: Picture) -> Frame:
    colour, alpha = frame.colour_and_alpha
    if not frame.opaque:
        picture.warn(f"{target.name} cannot hold alpha: the image is laid on white")
        cover = frame.levels.of_alpha.mapped(alpha, UNIT)
        white = frame.levels.low if frame.colour == "cmyk" else frame.levels.high
        ink = colour if frame.premultiplied else colour * cover
        colour = frame.levels.cast(ink + white * (1 - cover))
    return replace(frame, samples=colour, alpha=False, premultiplied=False)


def _wanted(frames: Frames, picture: Picture, target: ImageFormat) -> range:
    """The numbers of the frames that the format has room for."""
    poster, picture.poster = picture.poster, picture.poster and target.poster
    if len(frames) > 1 and not target.frames:
        picture.warn(
            f"{target.name} holds one image: only the first of {len(frames)} is written, where "
            ".tif would keep them all"
        )
        return range(1)
    if poster and not picture.poster and target.frames == "animation":
        picture.warn(f"{target.name} has no still image beside its animation: dropped")
        return range(1, len(frames))
    return range(len(frames))


def fitted(frames: Frames, picture: Picture, target: ImageFormat) -> Frames:
    """Only the frames, colours and alpha that the format can hold."""
    wanted = _wanted(frames, picture, target)
    kept = [frames.canvases[number].frame for number in wanted]
    if len(kept) > 1 and target.frames == "pages" and kept[-1].milliseconds is not None:
        picture.lost.append("the frames' timing and loop count")
    kinds = {(frame.colour, frame.alpha) for frame in kept}
    mixed = len(kinds) > 1 and target.frames == "animation"
    any_alpha = any(alpha for _, alpha in kinds)
    suits = all(colour in target.colours for colour, _ in kinds) and (target.alpha or not any_alpha)
    if suits and not mixed and len(kept) == len(frames):
        return frames
    if mixed and any(colour != "grey" for colour, _ in kinds):
        target = replace(target, colours=("rgb",))

    def converted() -> Iterator[Frame]:
        for number in wanted:
            frame = _recoloured(frames[number], target, picture)
            if not target.alpha:
                frame = _flattened(frame, target, picture)
            elif mixed and any_alpha and not frame.alpha:  # an animation's frames are all alike
                opaque = np.full_like(frame.samples[..., :1], frame.levels.of_alpha.high)
                frame = replace(frame, samples=np.dstack([frame.samples, opaque]), alpha=True)
            yield frame

    return Frames(converted)


def output_levels(levels: Levels, target: ImageFormat, picture: Picture) -> Levels:
    """The same levels if the format has them, or else the nearest that lose least."""
    unsigned = levels.dtype.kind == "u"
    if (unsigned and levels.high in target.peaks) or (not unsigned and target.any_samples):
        return levels
    if not target.peaks:
        if levels.dtype.itemsize > 4:
            picture.warn(f"{target.name} holds 32-bit floats: the samples are cut to that")
        return replace(levels, dtype=UNIT.dtype) if levels.floating else UNIT
    span = np.inf if levels.floating else levels.high - levels.low
    nearest = Levels.up_to(next((peak for peak in target.peaks if peak >= span), target.peaks[-1]))
    if not unsigned or nearest.high < span:
        picture.warn(f"{target.name} cannot hold {levels} samples: scaled to {nearest}")
    return nearest
