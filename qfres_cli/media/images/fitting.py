"""Fit a picture to what its output format can hold, with a warning for each thing given up.

Colour and alpha are converted before resampling, so that the report is about the samples written.
"""

import io
from dataclasses import replace

import numpy as np

from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError
from qfres_cli.media.formats import images as formats
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import pillow
from qfres_cli.media.images.page import EIGHT_BIT, UNIT, Levels, Page, Picture


def as_levels(values: Array, levels: Levels) -> Array:
    """Values on the scale of `levels` as samples of its type."""
    if levels.dtype.kind != "f":
        values = np.rint(values).clip(levels.low, levels.high)
    return values.astype(levels.dtype)


def _without_profile(page: Page, **changes: object) -> Page:
    kept = {name: value for name, value in page.metadata.items() if name != "ICC profile"}
    return replace(page, metadata=kept, **changes)  # type: ignore[arg-type]


def _parts(page: Page) -> tuple[Array, Array]:
    colours = page.samples.shape[2] - page.alpha
    return page.samples[..., :colours], page.samples[..., colours:]


def to_srgb(page: Page) -> Page:
    """A CMYK or Lab page as 8-bit sRGB, through its profile if it has a usable one."""
    from PIL import ImageCms

    colour, alpha = (as_levels(page.levels.mapped(p, EIGHT_BIT), EIGHT_BIT) for p in _parts(page))
    image = pillow.to_image(Page(colour, EIGHT_BIT, page.colour))
    try:
        profile = io.BytesIO(page.metadata.get("ICC profile", b""))
        converted = ImageCms.profileToProfile(
            image,
            ImageCms.ImageCmsProfile(profile),
            ImageCms.createProfile("sRGB"),
            outputMode="RGB",
        )
    except (OSError, ImageCms.PyCMSError):
        converted = image.convert("RGB")
    samples = np.dstack([np.asarray(converted), alpha])
    return _without_profile(page, samples=samples, levels=EIGHT_BIT, colour="rgb")


def _recoloured(page: Page, target: ImageFormat, warnings: list[str]) -> Page:
    if page.colour in target.colours:
        return page
    if page.colour == "multichannel":
        raise InputError(
            f"{target.name} cannot hold {page.samples.shape[2]} channels that are not colours: "
            "write .tif or .npy with -o"
        )
    if page.colour in ("cmyk", "lab"):
        name = {"cmyk": "CMYK", "lab": "Lab"}[page.colour]
        warnings.append(f"{target.name} cannot hold {name}: converted to 8-bit sRGB")
        return _recoloured(to_srgb(page), target, warnings)
    if "ICC profile" in page.metadata:
        warnings.append(f"the ICC profile does not suit the colours of {target.name}: dropped")
    colour, alpha = _parts(page)
    if page.colour == "grey":
        return _without_profile(page, samples=np.dstack([colour] * 3 + [alpha]), colour="rgb")
    warnings.append(f"{target.name} cannot hold colour: converted to grey")
    grey = as_levels(colour @ [0.299, 0.587, 0.114], page.levels)
    return _without_profile(page, samples=np.dstack([grey, alpha]), colour="grey")


def is_opaque(page: Page) -> bool:
    """Whether nothing shows through the page."""
    return not page.alpha or bool(page.samples[..., -1].min() >= page.levels.high)


def alpha_levels(levels: Levels) -> Levels:
    """The scale of alpha among samples of these levels."""
    return UNIT if levels.dtype.kind == "f" else levels


def _flattened(page: Page, target: ImageFormat, warnings: list[str]) -> Page:
    colour, alpha = _parts(page)
    if not is_opaque(page):
        warnings.append(f"{target.name} cannot hold alpha: the image is laid on white")
        cover = alpha_levels(page.levels).mapped(alpha, UNIT)
        white = page.levels.low if page.colour == "cmyk" else page.levels.high
        ink = colour if page.premultiplied else colour * cover
        colour = as_levels(ink + white * (1 - cover), page.levels)
    return replace(page, samples=colour, alpha=False, premultiplied=False)


def _as_frames(pages: list[Page]) -> list[Page]:
    """An animation's frames all have the same channels."""
    rgb, alpha = any(page.colour == "rgb" for page in pages), any(page.alpha for page in pages)

    def widened(page: Page) -> Page:
        colour, cover = _parts(page)
        if alpha and not page.alpha:
            cover = np.full_like(colour[..., :1], alpha_levels(page.levels).high)
        samples = np.dstack([colour] * (3 if rgb and page.colour == "grey" else 1) + [cover])
        name = "rgb" if rgb else page.colour
        return replace(page, samples=samples, colour=name, alpha=alpha, bilevel=False)

    return [widened(page) for page in pages]


def fitted(picture: Picture, target: ImageFormat) -> Picture:
    """The picture with only the frames, colours and alpha that the format can hold."""
    pages, warnings = picture.pages, picture.warnings
    poster = picture.poster and target is formats.PNG
    if len(pages) > 1 and not target.frames:
        warnings.append(
            f"{target.name} holds one image: only the first of {len(pages)} is written, where "
            ".tif would keep them all"
        )
        pages = pages[:1]
    elif picture.poster and not poster and target.frames == "animation":
        warnings.append(f"{target.name} has no still image beside its animation: dropped")
        pages = pages[1:]
    pages = [_recoloured(page, target, warnings) for page in pages]
    if not target.alpha:
        pages = [_flattened(page, target, warnings) for page in pages]
    if len(pages) > 1 and target.frames == "animation":
        pages = _as_frames(pages)
    if len(pages) > 1 and target.frames == "pages" and pages[-1].milliseconds is not None:
        warnings.append(f"{target.name} cannot hold the frames' timing and loop count: dropped")
    if target is formats.AVIF and picture.loop:
        warnings.append("the loop count is not written to AVIF: the animation repeats for ever")
    return replace(picture, pages=pages, poster=poster)


def output_levels(levels: Levels, target: ImageFormat, warnings: list[str]) -> Levels:
    """The same levels if the format has them, or else the nearest that lose least."""
    kind = levels.dtype.kind
    if (kind == "u" and levels.high in target.peaks) or (kind != "u" and target is formats.TIFF):
        return levels
    if target.floats and not target.peaks:
        nearest = replace(levels, dtype=UNIT.dtype) if kind == "f" else UNIT
        if levels.dtype.itemsize > 4:
            warnings.append(f"{target.name} holds 32-bit floats: the samples are cut to that")
        return nearest
    span = levels.high - levels.low if kind != "f" else np.inf
    nearest = Levels.up_to(next((p for p in target.peaks if p >= span), target.peaks[-1]))
    if kind != "u" or nearest.high < span:
        warnings.append(f"{target.name} cannot hold {levels} samples: scaled to {nearest}")
    return nearest
