"""Turn FFmpeg's frames into arrays of shape (height, width, channels), and back.

A *planar* frame keeps each channel in a plane of its own. Most video is YUV, with the brightness Y
at full size and the two colour planes *subsampled*: in 4:2:0, each U and V serves 2x2 pixels. They
are repeated over those pixels here, so that all three channels go through the same circuit. A
lossy output averages them back to 4:2:0.

Four *colour tags* say which colours the numbers stand for. qfres carries them over, and converts
colours only where the output has another colour model.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen

_PLANAR_NAMES = {"yuv": "yuv444p", "rgb": "gbrp", "grey": "gray"}
"""For each colour model, FFmpeg's 8-bit pixel format that has all planes at full size."""

_PLANE_OF_CHANNEL = {"yuv": (0, 1, 2), "rgb": (2, 0, 1), "grey": (0,)}
"""Which plane holds each channel. FFmpeg orders the planes of RGB as green, blue, red."""

_BIT_DEPTHS = (8, 10, 12, 16)
"""The bit depths that FFV1 holds in all three colour models."""

_COARSEST_SUBSAMPLING = 4
"""The most pixels along one axis that share a colour sample, as in 4:1:0."""

_BT709 = 1
"""The code in ITU-T H.273 for the matrix, primaries and transfer curve of HD television."""

_UNSPECIFIED = 2
"""The code in H.273 for a colour tag that says nothing."""

_BT601 = 6
"""The code in H.273 for the matrix of standard-definition television."""

_CONVERTIBLE_MATRICES = (1, 4, 5, 6, 7, 9)
"""The codes in H.273 of the YUV matrices that FFmpeg can turn into RGB."""

_NARROWEST_HD = 1280
"""Players take an untagged picture for HD if it has this width, which is that of 720p, or more."""

_TALLEST_SD = 576
"""They also do if it has more than this height, which is that of PAL."""


def convert_frame(frame: av.VideoFrame, pixel_format_name: str, **options: Any) -> av.VideoFrame:
    """Convert a frame as `frame.reformat` does, but safely in a forked worker.

    PyAV's method shares one converter, for whose threads a forked worker would wait for ever.

    Args:
        frame: A frame in any pixel format.
        pixel_format_name: FFmpeg's name of the new pixel format, such as "rgb24".
        **options: Further arguments of PyAV's `reformat`, such as `width` and `height`.

    Returns:
        The converted frame, or `frame` itself if there is nothing to change.
    """
    return VideoReformatter().reformat(frame, format=pixel_format_name, threads=1, **options)


def _is_hd(size: Sequence[int]) -> bool:
    height, width = size
    return width >= _NARROWEST_HD or height > _TALLEST_SD


def _holding_bit_depth(bits: int) -> int:
    """The least of `_BIT_DEPTHS` that holds samples of so many bits, or else the greatest."""
    for bit_depth in _BIT_DEPTHS:
        if bit_depth >= bits:
            return bit_depth
    return _BIT_DEPTHS[-1]


@frozen
class PixelFormat:
    """What a video's samples mean. The last four fields are the colour tags, by FFmpeg's names."""

    model: str
    """The colour model: "yuv", "rgb" or "grey"."""

    bits: int
    """The bit depth: 8, 10, 12 or 16."""

    color_range: int
    """Whether black and white are the end levels (JPEG) or, at 8 bits, 16 and 235 (MPEG)."""

    colorspace: int
    """The matrix between YUV and RGB, as a code of ITU-T H.273."""

    color_primaries: int
    """Which red, green and blue are meant, as a code of H.273."""

    color_trc: int
    """The transfer curve between light and levels, as a code of H.273."""

    @classmethod
    def of(cls, frame: av.VideoFrame) -> "PixelFormat":
        """The format that holds a decoded frame with no conversion of colour, less any alpha."""
        stored = frame.format
        components = [component for component in stored.components if not component.is_alpha]
        if stored.is_rgb or stored.has_palette:
            model = "rgb"
        elif len(components) > 1:
            model = "yuv"
        else:
            model = "grey"

        # FFmpeg's older formats state the full range by a "j" in their name.
        color_range = ColorRange.JPEG if "yuvj" in stored.name else frame.color_range
        return cls(
            model=model,
            bits=_holding_bit_depth(components[0].bits),
            color_range=color_range,
            colorspace=frame.colorspace,
            color_primaries=frame.color_primaries,
            color_trc=frame.color_trc,
        )

    @property
    def n_channels(self) -> int:
        """How many samples a pixel has."""
        return len(_PLANE_OF_CHANNEL[self.model])

    @property
    def highest_level(self) -> int:
        """The greatest value of a sample. The least is 0."""
        return 2**self.bits - 1

    @property
    def planar_name(self) -> str:
        """The name of FFmpeg's pixel format that holds these samples exactly."""
        return _PLANAR_NAMES[self.model] + self._name_suffix

    @property
    def _name_suffix(self) -> str:
        """How FFmpeg's names end at this bit depth. "le" is little-endian."""
        return "" if self.bits == 8 else f"{self.bits}le"

    @property
    def _dtype(self) -> np.dtype:
        return np.dtype("u1" if self.bits == 8 else "<u2")

    def output_tags(
        self, old_size: Sequence[int], new_size: Sequence[int], *, lossy: bool
    ) -> dict[str, int]:
        """Choose the colour tags under which an output looks as the input did.

        Players take untagged colours for BT.709 in HD pictures, and for BT.601 in smaller ones. A
        new size could change their guess, so the old guess is written down.

        Args:
            old_size: The input's stored height and width.
            new_size: The output's height and width.
            lossy: Whether the output's frames come from `to_subsampled_frame`, and so are YUV.

        Returns:
            The four tags, by the names of the encoder's attributes.
        """
        tags = {
            "color_range": self.color_range,
            "colorspace": self.colorspace,
            "color_primaries": self.color_primaries,
            "color_trc": self.color_trc,
        }
        is_untagged = self.model == "yuv" and self.colorspace == _UNSPECIFIED

        if is_untagged and _is_hd(old_size):
            for name in ("colorspace", "color_primaries", "color_trc"):
                if tags[name] == _UNSPECIFIED:
                    tags[name] = _BT709
        elif is_untagged and _is_hd(new_size):
            tags["colorspace"] = _BT601
        elif lossy and self.model == "rgb":
            tags["color_range"] = ColorRange.MPEG
            tags["colorspace"] = _BT709
        elif lossy and self.model == "grey":
            # Untagged grey has the full range, but untagged YUV would be taken for limited.
            if self.color_range == ColorRange.UNSPECIFIED:
                tags["color_range"] = ColorRange.JPEG
            tags["colorspace"] = _UNSPECIFIED
        return tags

    def to_samples(self, frame: av.VideoFrame, height: int, width: int) -> Array:
        """Read a decoded frame's samples in this format.

        Args:
            frame: A frame of any pixel format and size. FFmpeg converts it if those differ.
            height: The rows of the result.
            width: Its columns.

        Returns:
            Unsigned integers of shape (height, width, channels).
        """
        if self.model == "rgb" and self.bits == 8:
            # FFmpeg's way to planar RGB rounds differently from its usual one, to packed RGB.
            return convert_frame(frame, "rgb24", width=width, height=height).to_ndarray()

        has_size = frame.height == height and frame.width == width
        if not (has_size and self._is_own_planar_yuv(frame)):
            frame = convert_frame(frame, self.planar_name, width=width, height=height)

        # So many rows and columns of pixels share one colour sample.
        row_step = _COARSEST_SUBSAMPLING // frame.format.chroma_height(_COARSEST_SUBSAMPLING)
        column_step = _COARSEST_SUBSAMPLING // frame.format.chroma_width(_COARSEST_SUBSAMPLING)

        planes = self._plane_views(frame)
        samples = np.empty((self.n_channels, height, width), self._dtype)
        samples[0] = planes[0]  # the first channel is never subsampled
        for channel in range(1, self.n_channels):
            for row, column in itertools.product(range(row_step), range(column_step)):
                pixels = samples[channel, row::row_step, column::column_step]
                n_rows, n_columns = pixels.shape  # one less than the plane's, at an odd edge
                pixels[:] = planes[channel][:n_rows, :n_columns]
        return samples.transpose(1, 2, 0)

    def _is_own_planar_yuv(self, frame: av.VideoFrame) -> bool:
        """Whether a frame's planes hold this format's samples, with any subsampling or alpha."""
        pattern = rf"yuv[aj]?4\d\dp{self._name_suffix}"
        return self.model == "yuv" and re.fullmatch(pattern, frame.format.name) is not None

    def _plane_views(self, frame: av.VideoFrame) -> list[Array]:
        """Writable views of a planar frame, one of shape (rows, columns) for each channel."""
        dtype = self._dtype
        views = []
        for index in _PLANE_OF_CHANNEL[self.model]:
            plane: Any = frame.planes[index]
            view: Array = np.ndarray(
                shape=(plane.height, plane.width),
                dtype=dtype,
                buffer=plane,
                strides=(plane.line_size, dtype.itemsize),  # FFmpeg pads each row
            )
            views.append(view)
        return views

    def to_frame(self, levels: Array) -> av.VideoFrame:
        """Make a frame that holds samples exactly.

        Args:
            levels: Whole numbers from 0 to `highest_level`, of shape (height, width, channels).

        Returns:
            A frame of the pixel format `planar_name`.
        """
        height, width, _ = levels.shape
        frame = av.VideoFrame(width, height, self.planar_name)
        for channel, plane in enumerate(self._plane_views(frame)):
            plane[:] = levels[..., channel]
        return frame

    def to_subsampled_frame(self, levels: Array, pixel_format_name: str) -> av.VideoFrame:
        """Make a frame for a lossy codec, in which 2x2 pixels share their mean colour.

        Args:
            levels: Whole numbers from 0 to `highest_level`, of shape (height, width, channels).
            pixel_format_name: One of FFmpeg's 4:2:0 pixel formats, such as "yuv420p".

        Returns:
            A frame of that format, whose colours are as `output_tags` says.
        """
        if self.model == "grey":
            # FFmpeg would squeeze grey into the limited range, so it is made YUV here.
            no_colour = np.full_like(levels, 2 ** (self.bits - 1))
            yuv_levels = np.dstack([levels, no_colour, no_colour])
            frame = replace(self, model="yuv").to_frame(yuv_levels)
        else:
            frame = self.to_frame(levels)

        matrix = "ITU709" if self.model == "rgb" else None
        return convert_frame(frame, pixel_format_name, dst_colorspace=matrix, interpolation="AREA")

    def to_rgb(self, samples: Array) -> Array:
        """Convert one frame's samples for display on the report's page.

        Args:
            samples: Shape (height, width, channels). They need be neither rounded nor clipped.

        Returns:
            8-bit RGB of shape (height, width, 3).
        """
        levels = np.rint(samples).clip(0, self.highest_level)
        frame = self.to_frame(levels)
        if self.model == "yuv":
            is_convertible = self.colorspace in _CONVERTIBLE_MATRICES
            frame.color_range = self.color_range
            frame.colorspace = self.colorspace if is_convertible else _UNSPECIFIED
        return convert_frame(frame, "rgb24").to_ndarray()
