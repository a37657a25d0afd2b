"""FFmpeg's frames as arrays of shape (height, width, channels), and back."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array

_COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
_PLANAR = {"yuv": "yuv444p", "rgb": "gbrp", "grey": "gray"}
_PLANE_OF_CHANNEL = {"yuv": (0, 1, 2), "rgb": (2, 0, 1), "grey": (0,)}
_DEPTHS = (8, 10, 12, 16)
"""Those that FFV1 holds in all three colour models."""
_BT709, _UNSPECIFIED, _BT601 = 1, 2, 6
_CONVERTIBLE = (1, 4, 5, 6, 7, 9)
"""The YUV matrices that FFmpeg turns into RGB. All codes are those of ITU-T H.273."""


def _suffix(bits: int) -> str:
    return "" if bits == 8 else f"{bits}le"


def converted(frame: av.VideoFrame, pixel_format: str, **how: Any) -> av.VideoFrame:
    """`frame.reformat` shares one converter, for whose threads a forked worker waits for ever."""
    return VideoReformatter().reformat(frame, format=pixel_format, threads=1, **how)


@frozen
class Pixels:
    """What a video's samples mean. The last four fields are FFmpeg's colour tags, by its names."""

    model: str
    """One of "yuv", "rgb" and "grey"."""
    bits: int
    color_range: int
    colorspace: int
    color_primaries: int
    color_trc: int

    @classmethod
    def of(cls, frame: av.VideoFrame) -> "Pixels":
        """The samples of a frame, with no conversion of colour."""
        stored = frame.format
        colours = [part for part in stored.components if not part.is_alpha]
        rgb = stored.is_rgb or stored.has_palette
        model = "rgb" if rgb else "yuv" if len(colours) > 1 else "grey"
        bits = next((depth for depth in _DEPTHS if depth >= colours[0].bits), _DEPTHS[-1])
        color_range = ColorRange.JPEG if "yuvj" in stored.name else frame.color_range
        tags = frame.colorspace, frame.color_primaries, frame.color_trc
        return cls(model, bits, color_range, *tags)

    @property
    def channels(self) -> int:
        """How many samples a pixel has."""
        return len(_PLANE_OF_CHANNEL[self.model])

    @property
    def planar(self) -> str:
        """FFmpeg's pixel format that holds these samples exactly."""
        return _PLANAR[self.model] + _suffix(self.bits)

    @property
    def dtype(self) -> np.dtype:
        """Of the samples."""
        return np.dtype("u1" if self.bits == 8 else "<u2")

    def output_tags(self, old: Sequence[int], new: Sequence[int], lossy: bool) -> dict[str, int]:
        """The colour tags at a `new` size. A `lossy` output has the frames of `subsampled_frame`.

        Players take untagged colours for BT.709 in HD pictures, and for BT.601 in smaller ones.
        """
        tags = {tag: getattr(self, tag) for tag in _COLOUR_TAGS}
        was_hd, is_hd = (width >= 1280 or height > 576 for height, width in (old, new))
        untagged = self.model == "yuv" and self.colorspace == _UNSPECIFIED
        if untagged and was_hd:
            tags |= {tag: _BT709 for tag in _COLOUR_TAGS[1:] if tags[tag] == _UNSPECIFIED}
        elif untagged and is_hd:
            tags.update(colorspace=_BT601)
        elif lossy and self.model == "rgb":
            tags.update(color_range=ColorRange.MPEG, colorspace=_BT709)
        elif lossy and self.model == "grey":
            tags.update(color_range=self.color_range or ColorRange.JPEG, colorspace=_UNSPECIFIED)
        return tags

    def _planes(self, frame: av.VideoFrame) -> list[Array]:
        """Views of a planar frame, one for each channel."""
        planes: list[Any] = [frame.planes[index] for index in _PLANE_OF_CHANNEL[self.model]]
        return [
            np.ndarray(
                (p.height, p.width), self.dtype, p, strides=(p.line_size, self.dtype.itemsize)
            )
            for p in planes
        ]

    def samples(self, frame: av.VideoFrame, height: int, width: int) -> Array:
        """A frame at this size. Subsampled colour is repeated over the pixels that share it."""
        if (self.model, self.bits) == ("rgb", 8):  # FFmpeg's way to planar RGB rounds differently
            return converted(frame, "rgb24", width=width, height=height).to_ndarray()
        planar_yuv = re.fullmatch(rf"yuv[aj]?4\d\dp{_suffix(self.bits)}", frame.format.name)
        if not (
            planar_yuv and self.model == "yuv" and frame.width == width and frame.height == height
        ):
            frame = converted(frame, self.planar, width=width, height=height)
        down, across = 4 // frame.format.chroma_height(4), 4 // frame.format.chroma_width(4)
        samples = np.empty((self.channels, height, width), self.dtype)
        samples[0], *colours = self._planes(frame)
        for channel, plane in zip(samples[1:], colours, strict=True):
            for row, column in itertools.product(range(down), range(across)):
                sharing = channel[row::down, column::across]
                sharing[:] = plane[: sharing.shape[0], : sharing.shape[1]]
        return samples.transpose(1, 2, 0)

    def frame(self, levels: Array) -> av.VideoFrame:
        """Whole levels as a frame of the format `planar`."""
        frame = av.VideoFrame(levels.shape[1], levels.shape[0], self.planar)
        for channel, plane in enumerate(self._planes(frame)):
            plane[:] = levels[..., channel]
        return frame

    def subsampled_frame(self, levels: Array, pixel_format: str) -> av.VideoFrame:
        """Whole levels as a frame in one of FFmpeg's 4:2:0 formats."""
        pixels, matrix = self, "ITU709" if self.model == "rgb" else None
        if self.model == "grey":  # FFmpeg would squeeze it into the limited range
            neutral = np.full_like(levels, 2 ** (self.bits - 1))
            pixels, levels = replace(self, model="yuv"), np.dstack([levels, neutral, neutral])
        frame = pixels.frame(levels)
        return converted(frame, pixel_format, dst_colorspace=matrix, interpolation="AREA")

    def shown(self, samples: Array) -> Array:
        """Samples as 8-bit RGB, for a page."""
        frame = self.frame(np.rint(samples).clip(0, 2**self.bits - 1))
        if self.model == "yuv":
            frame.color_range = self.color_range
            frame.colorspace = self.colorspace if self.colorspace in _CONVERTIBLE else _UNSPECIFIED
        return converted(frame, "rgb24").to_ndarray()
