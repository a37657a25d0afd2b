"""Images to signals and back."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from qfres_cli.core.geometry import Dimensions, Geometry, Sizing
from qfres_cli.core.limits import require_memory, require_pixels
from qfres_cli.core.signals import Array, Source, extent
from qfres_cli.errors import InputError
from qfres_cli.media import arrays
from qfres_cli.media.formats import images as formats
from qfres_cli.media.formats.base import Format
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import fitting, metadata
from qfres_cli.media.images.canvas import Canvas
from qfres_cli.media.images.page import EIGHT_BIT, Admit, Page, Picture
from qfres_cli.media.transfer import Rounder, Store, Transfer, decoding

_MODULES: dict[Format, str] = {
    formats.PNG: "png",
    formats.TIFF: "tiff",
    formats.AVIF: "avif",
    **dict.fromkeys((formats.PGM, formats.PPM, formats.PNM, formats.PAM, formats.PFM), "netpbm"),
}


def _codec(known: Format) -> ModuleType:
    """The module whose `read` and `write` handle a format."""
    return import_module(f"{__name__}.{_MODULES.get(known, 'pillow')}")


def _admission(sizing: Sizing | None) -> Admit:
    """Adds up the pages of a file, and stops it as soon as it is too large."""
    pixels = 0

    def admit(height: int, width: int, pixel_bytes: int) -> None:
        nonlocal pixels
        pixels += height * width
        growth = math.prod(sizing(Dimensions("image", (height, width))).ratios) if sizing else 0
        require_pixels(pixels, "the image", "cut it into tiles first, if its header is not damaged")
        require_pixels(int(pixels * growth), "the output", "use a smaller --pad")
        size = int(height * width * pixel_bytes * (1 + 2 * growth))
        require_memory(size, f"an image of {width}x{height}", "cut it into tiles first")

    return admit


def _shape(pages: list[Page], geometry: Geometry | None = None) -> tuple[int, ...]:
    """The first page's, after the number of pages if there are several. Grey has no last axis."""
    *size, channels = pages[0].samples.shape
    frames = [len(pages)] * (len(pages) > 1)
    return (
        *frames,
        *(geometry.out_shape(size) if geometry else size),
        *[channels] * (channels > 1),
    )


def _source(decoded: list[Page], canvases: list[Canvas], warnings: list[str]) -> Source:
    levels = canvases[0].page.levels
    signals = [canvas.signal for canvas in canvases]
    low, high = extent(signals) if levels.dtype.kind == "f" else (levels.low, levels.high)
    eight_bit = levels.dtype.itemsize == 1
    return Source(
        "image", _shape(decoded), signals, low, high, eight_bit, None, warnings, len(decoded)
    )


def _require_alike(pages: list[Page], holder: str) -> None:
    if len({page.samples.shape for page in pages}) > 1:
        raise InputError(f"the pages differ in shape, which {holder} cannot hold: write .tif")


def _blank_output(page: Page, target: ImageFormat, geometry: Geometry, warnings: list[str]) -> Page:
    height, width = geometry.out_shape(page.samples.shape[:2])
    if max(height, width) > target.max_side:
        raise InputError(
            f"the output would be {width}x{height} and {target.name} stops at {target.max_side} "
            "pixels a side: write .png or .tif with -o"
        )
    levels = fitting.output_levels(page.levels, target, warnings)
    entries = metadata.resized(page.metadata, geometry, (height, width))
    if dropped := [name for name in entries if name not in target.metadata]:
        warnings.append(f"not carried into {target.name}: {', '.join(dropped)}")
    return replace(
        page,
        samples=np.empty((height, width, page.samples.shape[2]), levels.dtype),
        levels=levels,
        premultiplied=page.premultiplied and target is formats.TIFF,
        metadata={name: value for name, value in entries.items() if name not in dropped},
    )


def _settled(page: Page, target: ImageFormat, warnings: list[str]) -> Page:
    """A finished page for its encoder. One bit a pixel stays so if no grey has come of it."""
    if target is formats.PBM:
        return replace(page, samples=page.samples * 255, levels=EIGHT_BIT, bilevel=True)
    if target is formats.GIF and page.alpha and not np.isin(page.samples[..., -1], (0, 255)).all():
        warnings.append("GIF has no partial transparency: alpha is cut at one half")
    if not page.bilevel:
        return page
    holds = target in (formats.PNG, formats.TIFF, formats.BMP) and page.samples.shape[2] == 1
    if holds and np.isin(page.samples, (0, 255)).all():
        return page
    warnings.append("the 1-bit image is written as 8-bit grey, which can hold its means")
    return replace(page, bilevel=False)


def _narrowed(target: ImageFormat, picture: Picture) -> ImageFormat:
    """What a format holds can depend on the picture."""
    if len(picture.pages) > 1 and target.frames == "animation":
        _require_alike(picture.pages, "an animation")
        return replace(target, peaks=(255,))
    if target is formats.AVIF and picture.pages[0].levels.high in (1023, 4095):
        return replace(target, peaks=(1023, 4095), metadata=())
    return target


def _to_array(canvases: list[Canvas], source: Source, geometry: Geometry) -> Transfer:
    pages = [canvas.page for canvas in canvases]
    _require_alike(pages, ".npy")
    transfer = arrays.to_array(source, geometry, _shape(pages, geometry))

    @contextlib.contextmanager
    def writing(path: Path) -> Iterator[Store]:
        with transfer.writing(path) as append:

            def store(part: int, estimate: Array) -> Array:
                page = pages[part]
                append(part, canvases[part].to_pixels(estimate, page.levels, page.premultiplied))
                return estimate

            yield store

    return replace(transfer, writing=writing, shown=canvases[0].shown)


def _decoded(path: Path, found: ImageFormat, sizing: Sizing | None) -> Picture:
    with decoding(found.name):
        picture = _codec(found).read(path, _admission(sizing))
        if not all(page.samples.size for page in picture.pages):
            raise ValueError("a page has no pixels")
        return replace(picture, pages=[metadata.upright(page) for page in picture.pages])


def read_source(path: Path, found: ImageFormat) -> Source:
    """An image with a signal for each frame or page."""
    picture = _decoded(path, found, None)
    canvases = [Canvas(page, picture.pages[0].levels) for page in picture.pages]
    return _source(picture.pages, canvases, picture.warnings)


def dimensions(path: Path, found: ImageFormat) -> Dimensions:
    """The upright height and width of the first frame or page."""
    return read_source(path, found).dimensions


def default_format(path: Path, found: ImageFormat, sizing: Sizing) -> tuple[Format, str | None]:
    """The input's format, but PGM for PBM: means of black and white are grey."""
    return formats.PGM if found is formats.PBM else found, None


def open_transfer(path: Path, found: ImageFormat, target: Format, sizing: Sizing) -> Transfer:
    """Decode an image, and prepare the output that it is resampled into."""
    picture = _decoded(path, found, sizing)
    decoded, warnings = picture.pages, picture.warnings
    if isinstance(target, ImageFormat):
        picture = fitting.fitted(picture, target)
    canvases = [Canvas(page, picture.pages[0].levels) for page in picture.pages]
    source = _source(decoded, canvases, warnings)
    geometry = sizing(source.dimensions)
    if not isinstance(target, ImageFormat):
        return _to_array(canvases, source, geometry)
    holds, rounder = _narrowed(target, picture), Rounder()
    outputs = [_blank_output(page, holds, geometry, warnings) for page in picture.pages]

    @contextlib.contextmanager
    def writing(path: Path) -> Iterator[Store]:
        rows = [0] * len(outputs)

        def store(part: int, estimate: Array) -> Array:
            rows[part] += len(estimate)
            return canvases[part].store(
                estimate, outputs[part], rows[part] - len(estimate), rounder
            )

        yield store
        pages = [_settled(page, target, warnings) for page in outputs]
        try:
            _codec(target).write(path, replace(picture, pages=pages), target)
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"the {target.name} encoder refused the image ({error}): write .png or .tif with -o"
            ) from error

    lossy = target.lossy and not (target is formats.WEBP and picture.lossless)
    held = sum(page.samples.nbytes for page in picture.pages + outputs)
    shown = canvases[0].shown
    return Transfer(
        source,
        geometry,
        _shape(outputs),
        writing,
        lossy=lossy,
        rounder=rounder,
        held_bytes=held,
        shown=shown,
    )
