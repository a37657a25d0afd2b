"""What the codecs built on Pillow share: 8-bit samples and animations. It serves PBM as it is."""

import io
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import AT_WORK
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Picture, plain_frame
from qfres_cli.media.images.metadata import Metadata, decoded_text, positive_pair

PIXEL_BYTES = 12
"""Up to 4 each for Pillow's image, its bytes and the array."""
_DEFAULT_MILLISECONDS = 100
"""For frames with no timing of their own, as browsers show them."""
_bomb_check: Any = getattr(Image, "_decompression_bomb_check", None)


def _bomb_check_for_others(*arguments: Any, **keywords: Any) -> None:
    """Pillow's only switch, MAX_IMAGE_PIXELS, would disarm the caller's own threads too."""
    if not AT_WORK.get():
        _bomb_check(*arguments, **keywords)


Image._decompression_bomb_check = _bomb_check_for_others


def to_frame(image: Image.Image) -> Frame:
    """The samples of an image's current frame."""
    if image.mode == "CMYK":
        return Frame(np.asarray(image), EIGHT_BIT, "cmyk")
    if image.mode.startswith(("I", "F")):  # `convert` would cut these to 8 bits
        return plain_frame(np.asarray(image, np.float32 if image.mode == "F" else np.uint16))
    grey = image.mode in ("1", "L", "LA")
    mode = ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")
    samples = np.asarray(image if image.mode == mode else image.convert(mode))
    return plain_frame(samples, bilevel=image.mode == "1")


def to_image(frame: Frame) -> Image.Image:
    """An 8-bit frame for Pillow, whose Lab has signed a and b."""
    if frame.bilevel:
        return Image.fromarray(frame.samples[..., 0] > 0)
    height, width, _ = frame.samples.shape
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK", "lab": "LAB"}[frame.colour]
    samples = frame.samples ^ np.array([0, 128, 128], np.uint8) if mode == "LAB" else frame.samples
    mode += "A" if frame.alpha else ""
    return Image.frombytes(mode, (width, height), np.ascontiguousarray(samples).data)


def to_srgb(frame: Frame) -> Frame:
    """A CMYK or Lab frame as 8-bit sRGB, through its profile if it has a usable one."""
    from PIL import ImageCms

    eight_bit = EIGHT_BIT.cast(frame.levels.mapped(frame.samples, EIGHT_BIT))
    colour, alpha = replace(frame, samples=eight_bit).colour_and_alpha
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
    """The metadata in the `info` of an image from Pillow or pillow-heif."""
    comment = info.get("comment")
    return Metadata(
        icc=info.get("icc_profile"),
        exif=info.get("exif"),
        xmp=info.get("xmp"),
        dpi=positive_pair(*info.get("dpi", (0, 0))),
        comment=decoded_text(comment) if isinstance(comment, bytes) else comment,
    ).with_orientation()


def frames_of(image: Image.Image, picture: Picture, found: Metadata) -> Iterator[Frame]:
    """Every frame, composed as it is shown. `image` is still at a frame when that is yielded."""
    picture.loop, picture.poster = image.info.get("loop"), bool(image.info.get("default_image"))
    for number in itertools.count():
        try:
            image.seek(number)
            picture.admit(*found.upright_size(image.height, image.width), PIXEL_BYTES)
            frame = to_frame(image)
        except EOFError:
            return
        except (OSError, SyntaxError, IndexError):
            if number < 2:
                raise
            picture.warn(f"the animation is damaged: only its first {number} frames can be read")
            return
        yield replace(frame, metadata=found, milliseconds=image.info.get("duration"))


def read(
    content: bytes, picture: Picture, found: Metadata | None = None, bits: int = 8
) -> Iterator[Frame]:
    """Every frame. A caller that has read the header gives the metadata `found` and the `bits`."""
    with Image.open(io.BytesIO(content)) as image:
        for frame in frames_of(image, picture, found or metadata_of(image.info)):
            if frame.levels.bits < bits and not frame.levels.floating:
                picture.warn(f"these {bits}-bit samples can only be read at 8 bits")
            yield frame


def durations(frames: list[Frame], picture: Picture) -> list[float]:
    """The milliseconds for which each frame of an animation is shown."""
    times = (frame.milliseconds for frame in (frames[1:] if picture.poster else frames))
    return [_DEFAULT_MILLISECONDS if time is None else time for time in times]


def encode(frames: list[Frame], picture: Picture, target: ImageFormat, **settings: Any) -> bytes:
    """The file for 8-bit frames. `settings` go to `Image.save`, and `images` replace the frames."""
    found = frames[0].metadata
    usual: dict[str, Any] = {"icc_profile": found.icc, "exif": found.exif, "xmp": found.xmp}
    usual |= {"dpi": found.dpi, "comment": (found.comment or "").encode()}
    usual = {word: value for word, value in usual.items() if value}
    first, *rest = settings.pop("images", None) or map(to_image, frames)
    if rest:
        usual |= {"save_all": True, "append_images": rest, "default_image": picture.poster}
        usual["duration"] = list(map(round, durations(frames, picture)))
        usual["loop"] = 1 if picture.loop is None else picture.loop
    content = io.BytesIO()  # given a real file, Pillow would not notice a short write
    content.name = f"image{target.suffixes[0]}"  # by which it chooses the format
    first.save(content, **usual | settings)
    return content.getvalue()
