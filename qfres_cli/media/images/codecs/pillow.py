"""What the codecs built on Pillow share: 8-bit samples, metadata and animations.

Pillow names the layout of an image's samples by its *mode*, such as "L" for grey, "RGBA", or "P"
for a palette. This module converts between such images and frames. Its `read` and `encode` are also
the whole codec of a format that needs nothing more, such as PBM.
"""

import io
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs.libraries import lift_pillows_size_limit
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Picture, plain_frame
from qfres_cli.media.images.metadata import Metadata, decoded_text, positive_pair

PIXEL_BYTES = 12
"""The memory that decoding takes for a pixel: up to 4 each in Pillow's image, bytes and array."""

_DEFAULT_MILLISECONDS = 100
"""For frames with no timing of their own, as browsers show them."""

_SHORTEST_ANIMATION = 2
"""The whole frames that a damaged animation must have. With fewer, it is refused."""

_MODES = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK", "lab": "LAB"}
"""Pillow's mode for each value of `Frame.colour`. With alpha, the mode has an "A" at its end."""

_LAB_SIGN_BITS = np.array([0, 128, 128], np.uint8)
"""Flipping these bits turns a frame's offset a and b into the signed bytes that Pillow reads."""


def to_frame(image: Image.Image) -> Frame:
    """Decode an image's current frame.

    Args:
        image: In any mode. A palette becomes true colour, and a transparent colour becomes alpha.

    Returns:
        The samples, with no metadata or timing.
    """
    if image.mode == "CMYK":
        return Frame(np.asarray(image), EIGHT_BIT, "cmyk")
    # `convert` would cut floats and deep integers to 8 bits.
    if image.mode == "F":
        return plain_frame(np.asarray(image, np.float32))
    if image.mode.startswith("I"):
        return plain_frame(np.asarray(image, np.uint16))

    bilevel = image.mode == "1"
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.has_transparency_data:
        mode += "A"
    if image.mode != mode:
        image = image.convert(mode)
    return plain_frame(np.asarray(image), bilevel=bilevel)


def to_image(frame: Frame) -> Image.Image:
    """Hand a frame to Pillow.

    Args:
        frame: With 8-bit samples in grey, RGB, CMYK or Lab.

    Returns:
        An image of those samples, with no metadata.
    """
    samples = frame.samples
    if frame.bilevel:
        return Image.fromarray(samples[..., 0] > 0)

    if frame.colour == "lab":
        samples = samples ^ _LAB_SIGN_BITS
    mode = _MODES[frame.colour]
    if frame.alpha:
        mode += "A"
    height, width, _ = samples.shape
    return Image.frombytes(mode, (width, height), np.ascontiguousarray(samples).data)


def to_srgb(frame: Frame) -> Frame:
    """Convert a frame's colours to sRGB, through its ICC profile if it has a usable one.

    Args:
        frame: In CMYK or Lab, at any bit depth.

    Returns:
        The frame in 8-bit RGB, with its alpha and without the profile.
    """
    from PIL import ImageCms

    unrounded = frame.levels.mapped(frame.samples, EIGHT_BIT)
    eight_bit = replace(frame, samples=EIGHT_BIT.cast(unrounded))
    colour, alpha = eight_bit.colour_and_alpha
    image = to_image(Frame(colour, EIGHT_BIT, frame.colour))

    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(frame.metadata.icc or b""))
        srgb = ImageCms.createProfile("sRGB")
        converted = ImageCms.profileToProfile(image, profile, srgb, outputMode="RGB")
    except (OSError, ImageCms.PyCMSError):
        converted = image.convert("RGB")

    samples = np.dstack([np.asarray(converted), alpha])
    untagged = replace(frame.metadata, icc=None)
    return replace(frame, samples=samples, levels=EIGHT_BIT, colour="rgb", metadata=untagged)


def metadata_of(info: dict[Any, Any]) -> Metadata:
    """Collect the metadata that Pillow or pillow-heif has read.

    Args:
        info: The `info` attribute of an opened image.

    Returns:
        What can be carried of it, with the orientation that its EXIF or XMP states.
    """
    comment = info.get("comment")
    if isinstance(comment, bytes):
        comment = decoded_text(comment)
    across, down = info.get("dpi", (0, 0))
    metadata = Metadata(
        icc=info.get("icc_profile"),
        exif=info.get("exif"),
        xmp=info.get("xmp"),
        dpi=positive_pair(across, down),
        comment=comment,
    )
    return metadata.with_orientation()


def frames_of(image: Image.Image, picture: Picture, metadata: Metadata) -> Iterator[Frame]:
    """Decode every frame of an opened image, composed as a viewer shows it.

    Args:
        image: It stays at a frame until the next one is asked for.
        picture: Gains the loop count, and a warning if the animation stops early.
        metadata: What each frame is given.

    Yields:
        The frames, with their timing.
    """
    picture.loop = image.info.get("loop")
    picture.poster = bool(image.info.get("default_image"))
    for number in itertools.count():
        try:
            image.seek(number)
            height, width = metadata.upright_size(image.height, image.width)
            picture.admit(height, width, PIXEL_BYTES)
            frame = to_frame(image)
        except EOFError:
            return
        except (OSError, SyntaxError, IndexError):
            if number < _SHORTEST_ANIMATION:
                raise
            picture.warn(f"the animation is damaged: only its first {number} frames can be read")
            return
        yield replace(frame, metadata=metadata, milliseconds=image.info.get("duration"))


def read(
    content: bytes, picture: Picture, metadata: Metadata | None = None, bit_depth: int = 8
) -> Iterator[Frame]:
    """Decode a file in any format that Pillow knows, as `Codec.read` does.

    Args:
        content: The whole input file.
        picture: Gathers what holds for all frames, and the warnings.
        metadata: What the caller has read from the file itself. By default, Pillow's is used.
        bit_depth: As the file's header states it. A warning says so if Pillow gives less.

    Yields:
        The frames as they are stored, in order.
    """
    lift_pillows_size_limit()
    with Image.open(io.BytesIO(content)) as image:
        if metadata is None:
            metadata = metadata_of(image.info)
        for frame in frames_of(image, picture, metadata):
            if frame.levels.bits < bit_depth and not frame.levels.floating:
                picture.warn(f"these {bit_depth}-bit samples can only be read at 8 bits")
            yield frame


def durations(frames: list[Frame], picture: Picture) -> list[float]:
    """List how long each frame of an animation is shown.

    Args:
        frames: All frames of the output.
        picture: Says whether the first is a poster, which is not part of the animation.

    Returns:
        Milliseconds for each frame but a poster, not rounded.
    """
    animation = frames[1:] if picture.poster else frames
    milliseconds: list[float] = []
    for frame in animation:
        if frame.milliseconds is None:
            milliseconds.append(_DEFAULT_MILLISECONDS)
        else:
            milliseconds.append(frame.milliseconds)
    return milliseconds


def _metadata_settings(metadata: Metadata) -> dict[str, Any]:
    """The keywords of `Image.save` for the metadata that is present."""
    comment = metadata.comment or ""
    settings = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif,
        "xmp": metadata.xmp,
        "dpi": metadata.dpi,
        "comment": comment.encode(),
    }
    return {keyword: value for keyword, value in settings.items() if value}


def _animation_settings(frames: list[Frame], picture: Picture) -> dict[str, Any]:
    """The keywords of `Image.save` for an animation's timing."""
    return {
        "save_all": True,
        "default_image": picture.poster,
        "duration": [round(milliseconds) for milliseconds in durations(frames, picture)],
        "loop": 1 if picture.loop is None else picture.loop,
    }


def encode(
    frames: list[Frame],
    picture: Picture,
    output_format: ImageFormat,
    *,
    images: Iterable[Image.Image] | None = None,
    **settings: Any,
) -> bytes:
    """Encode an output in any format that Pillow knows, as `Codec.encode` does.

    Args:
        frames: The finished 8-bit frames. The file gets the metadata of the first.
        picture: Has an animation's loop count, and says whether it has a poster.
        output_format: The output's format.
        images: One for each frame, to be saved in place of its samples.
        **settings: Keywords for `Image.save`, which win over those that are made here.

    Returns:
        The whole file.
    """
    lift_pillows_size_limit()
    if images is None:
        images = map(to_image, frames)
    first_image, *later_images = images

    keywords = _metadata_settings(frames[0].metadata)
    if later_images:
        keywords["append_images"] = later_images
        keywords.update(_animation_settings(frames, picture))
    keywords.update(settings)

    content = io.BytesIO()  # given a real file, Pillow would not notice a short write
    content.name = f"image{output_format.suffixes[0]}"  # Pillow chooses the format by this name
    first_image.save(content, **keywords)
    return content.getvalue()
