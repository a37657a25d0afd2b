"""Images to signals and back."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from qfres_cli.core.limits import require_memory, require_pixels
from qfres_cli.core.signals import Array, Source, extent, resized
from qfres_cli.errors import InputError
from qfres_cli.media import arrays, formats
from qfres_cli.media.formats import Format, ImageFormat
from qfres_cli.media.images import fitting, metadata
from qfres_cli.media.images.canvas import Canvas
from qfres_cli.media.images.page import EIGHT_BIT, Admit, Page, Picture
from qfres_cli.media.transfer import Rounder, Shifts, Store, Transfer, decoding

_MODULES: dict[Format, str] = {
    formats.PNG: "png",
    formats.TIFF: "tiff",
    formats.AVIF: "avif",
    **dict.fromkeys((formats.PGM, formats.PPM, formats.PNM, formats.PAM, formats.PFM), "netpbm"),
}


def _codec(known: Format) -> ModuleType:
    """The module whose `read` and `write` handle a format."""
    return import_module(f"{__name__}.{_MODULES.get(known, 'pillow')}")


def _admission(shifts: tuple[int, ...]) -> Admit:
    """Adds up the pages of a file, and stops it as soon as it is too large."""
    pixels = 0
    growth = 2.0 ** sum(shifts)

    def admit(height: int, width: int, pixel_bytes: int) -> None:
        nonlocal pixels
        pixels += height * width
        require_pixels(pixels, "the image", "cut it into tiles first, if its header is not damaged")
        require_pixels(int(pixels * growth), "the output", "use a smaller --pad")
        size = int(height * width * pixel_bytes * (1 + 2 * growth))
        require_memory(size, f"an image of {width}x{height}", "cut it into tiles first")

    return admit


def _shape(pages: list[Page], shifts: tuple[int, ...] = (0, 0)) -> tuple[int, ...]:
    """The first page's, after the number of pages if there are several. Grey has no last axis."""
    *size, channels = pages[0].samples.shape
    frames = [len(pages)] * (len(pages) > 1)
    return (*frames, *map(resized, size, shifts), *[channels] * (channels > 1))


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


def _blank_output(
    page: Page, target: ImageFormat, shifts: tuple[int, ...], warnings: list[str]
) -> Page:
    height, width = map(resized, page.samples.shape, shifts)
    if max(height, width) > target.max_side:
        raise InputError(
            f"the output would be {width}x{height} and {target.name} stops at {target.max_side} "
            "pixels a side: write .png or .tif with -o"
        )
    levels = fitting.output_levels(page.levels, target, warnings)
    entries = metadata.resized(page.metadata, shifts, (height, width))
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


def _to_array(canvases: list[Canvas], source: Source, shifts: tuple[int, ...]) -> Transfer:
    pages = [canvas.page for canvas in canvases]
    _require_alike(pages, ".npy")
    transfer = arrays.to_array(source, _shape(pages, shifts))

    @contextlib.contextmanager
    def writing(path: Path) -> Iterator[Store]:
        with transfer.writing(path) as append:

            def store(part: int, estimate: Array) -> Array:
                page = pages[part]
                append(part, canvases[part].to_pixels(estimate, page.levels, page.premultiplied))
                return estimate

            yield store

    return replace(transfer, writing=writing, shown=canvases[0].shown)


def open_image(path: Path, found: ImageFormat, target: Format, axis_shifts: Shifts) -> Transfer:
    """Decode an image, and prepare the output that it is resampled into."""
    shifts = axis_shifts(2)
    with decoding(found.name):
        picture = _codec(found).read(path, _admission(shifts))
        if not all(page.samples.size for page in picture.pages):
            raise ValueError("a page has no pixels")
        picture = replace(picture, pages=[metadata.upright(page) for page in picture.pages])
    decoded, warnings = picture.pages, picture.warnings
    if isinstance(target, ImageFormat):
        picture = fitting.fitted(picture, target)
    canvases = [Canvas(page, picture.pages[0].levels) for page in picture.pages]
    source = _source(decoded, canvases, warnings)
    if not isinstance(target, ImageFormat):
        return _to_array(canvases, source, shifts)
    holds, rounder = _narrowed(target, picture), Rounder()
    outputs = [_blank_output(page, holds, shifts, warnings) for page in picture.pages]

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
        source, _shape(outputs), writing, lossy=lossy, rounder=rounder, held_bytes=held, shown=shown
    )
