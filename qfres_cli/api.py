"""Resample arrays, and sweep arrays or files, from Python."""

import math
import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qfres_cli.core import figures
from qfres_cli.core.arrays import Array
from qfres_cli.core.limits import require_memory
from qfres_cli.core.signals import Source, array_source
from qfres_cli.core.wording import count_text, counted
from qfres_cli.errors import UsageError
from qfres_cli.options import Keywords, Options, read_options, values
from qfres_cli.options.operations import Resize, one_of
from qfres_cli.options.spelling import naming_keywords, with_keywords
from qfres_cli.options.values import PerAxis, Scale
from qfres_cli.pipeline import raw_counts
from qfres_cli.pipeline.choosing import draft_plan
from qfres_cli.pipeline.chunk import Extras
from qfres_cli.pipeline.run import started
from qfres_cli.pipeline.totals import Band
from qfres_cli.report import document, explain, stacks
from qfres_cli.report.schema import Forecast, Outline, Output, Report
from qfres_cli.studies import sweep as sweeps
from qfres_cli.studies.combinations import Choices

_CHANNEL_COUNTS = (2, 3, 4)
_SHORTEST_SOUND, _SMALLEST_PICTURE = 32, 5
"""In samples, and in pixels a side. A smaller array is a toy example, not a sound or a picture."""
_SWEEP_OPTIONS = ("offset", "overlap", "mitigate", "calibrate", "copies", "seed", "sampler", "jobs")


class ArrayKeywords(Keywords, total=False):
    """The options of the functions on arrays."""

    sample_rate: int | None
    dry_run: bool
    keep_counts: bool


@dataclass(frozen=True, repr=False)
class Result:
    """What a run gives. A notebook shows it as its picture or waveform, with its errors."""

    samples: NDArray[np.float64]
    """The estimate, neither rounded nor clipped, with its axes in the input's order."""
    stderr: NDArray[np.float64]
    """One standard error of each sample's shot noise, from the counts alone."""
    report: dict[str, Any]
    """The report that the command line writes as JSON."""
    counts = outcomes = patches = cast(Any, None)
    """Only with `keep_counts`: the raw counts, and the labels of their rows and columns."""

    def __repr__(self) -> str:
        if self.report.get("dry_run"):
            lines = explain.forecast(cast(Forecast, self.report))
            return f"<Result: a dry run, {lines.get('quote') or lines['shots'] + ' shots'}>"
        facts = [f"samples of shape {np.shape(self.samples)}"]
        if "error" in self.report:  # a Result can also be made by hand
            report = cast(Report, self.report)
            exact, total = report["options"]["exact"], report["shots"]["total"]
            shots = "infinite" if exact else count_text(total)
            facts += [f"{report['method']} {report['operation']}", f"{shots} shots"]
            facts += [f"RMSE {explain.level(report['error']['total'])}"]
            facts += [counted(len(report["warnings"]), "warning")] if report["warnings"] else []
        return f"<Result: {', '.join(facts)}>"

    def _repr_html_(self) -> str | None:
        from qfres_cli.report import notebook

        if "without_shots" not in self.report.get("error", ()):  # made by hand, or an older report
            return None
        return notebook.render(self.samples, self.stderr, cast(Report, self.report))


@dataclass(frozen=True, repr=False)
class _WithCounts(Result):
    """A class of its own, as programs may rely on a `Result` having three fields."""

    counts: Any = None
    outcomes: Any = None
    patches: Any = None


def downsample(
    array: ArrayLike,
    discard: PerAxis = 1,
    *,
    channel_axis: int | None = None,
    full_scale: float | None = None,
    **options: Unpack[ArrayKeywords],
) -> Result:
    """Shrink each axis of `array` from n to ceil(n / 2^discard) samples.

    Args:
        array: Real samples, in any number of dimensions.
        discard: The qubits to take from each axis: one number, or one for each axis.
        channel_axis: An axis that is not resampled, such as -1 for colour. Without it every axis
            is resampled, with a warning if the last one looks like channels.
        full_scale: What `target_psnr` and the report measure against. The default is max - min.
            With 255 for an 8-bit image or 2 for audio, the samples equal the command line's.
        options: Those of `qfres down`, with underscores. `method` also takes a CircuitMethod or a
            KernelMethod, and `backend` a Qiskit BackendV2 or an Aer NoiseModel. Arrays have three
            more. `sample_rate` is a sound's, for the report and a notebook's player. `keep_counts`
            fills in the result's raw counts. `dry_run` runs and sends nothing, and gives no
            samples: the report has the cost, with the "quote" of a backend that runs every shot.

    Raises:
        QfresError: With the cause and the way out. Wrong options and samples are also ValueErrors.
    """
    with naming_keywords(options.get("checkpoint")):
        return _resample(array, "down", discard, channel_axis, full_scale, **options)


def upsample(
    array: ArrayLike,
    pad: PerAxis = 1,
    *,
    channel_axis: int | None = None,
    full_scale: float | None = None,
    **options: Unpack[ArrayKeywords],
) -> Result:
    """Grow each axis of `array` from n to n * 2^pad samples. The rest is as in `downsample`."""
    with naming_keywords(options.get("checkpoint")):
        return _resample(array, "up", pad, channel_axis, full_scale, **options)


def resize(
    array: ArrayLike,
    shape: PerAxis | None = None,
    *,
    scale: Scale | Sequence[Scale] | None = None,
    channel_axis: int | None = None,
    full_scale: float | None = None,
    **options: Unpack[ArrayKeywords],
) -> Result:
    """Resample `array` to any shape. The default method is "cosine"; use "fourier" for sound.

    Args:
        array: Real samples, in any number of dimensions.
        shape: The output's length along each axis, in array order and without `channel_axis`.
        scale: In place of `shape`, outputs for each input: one ratio, or one for each axis. On a
            single axis it is exact, so that Fraction(147, 160) keeps a sound's pitch. On several,
            each length is rounded to the nearest, so that a picture keeps its edges.
        channel_axis, full_scale, options: As in `downsample`.
    """
    with naming_keywords(options.get("checkpoint")):
        if shape is None and scale is None:
            raise UsageError("the size is missing: give shape=(600, 800) or scale=0.75")
        size = Resize.read(shape=shape, scale=scale)
        return _resample(array, "resize", size, channel_axis, full_scale, **options)


def sweep(
    input: ArrayLike | str | os.PathLike[str],
    *,
    discard: PerAxis | None = None,
    pad: PerAxis | None = None,
    shape: PerAxis | None = None,
    size: str | None = None,
    rate: int | str | None = None,
    scale: Scale | Sequence[Scale] | None = None,
    budget: float | str | Sequence[float] | None = None,
    method: Any = None,
    encoding: str | Sequence[str] | None = None,
    patch: int | str | Sequence[PerAxis] | None = None,
    backend: Any = None,
    amplify: int | str | Sequence[int | str | None] | None = None,
    sheet: str | os.PathLike[str] | None = None,
    channel_axis: int | None = None,
    full_scale: float | None = None,
    **options: Any,
) -> sweeps.Sweep:
    """Measure the error against total shots, as `qfres sweep` does.

    Args:
        input: An array, or the path of an image, a recording or a .npy file.
        discard, pad, shape, size, rate, scale: The operation, as in `resize` and `resample_file`.
            The default is discard=1.
        budget: The total shots of each point. The default is powers of ten.
        method, encoding, patch, backend: One value or a list. Each combination is a curve, and one
            that cannot run is passed over with a warning. patch=[8, (8, 32)] is two patches.
        amplify: Likewise, with "off" or None for plain shots.
        sheet: A .png, .pdf or .svg file in which to draw the outputs by method and budget.
        channel_axis, full_scale: For an array, as in `downsample`.
        options: `offset`, `overlap`, `mitigate`, `calibrate`, `copies`, `seed`, `sampler`, `jobs`.

    Returns:
        The `points`, the `notes` on what was passed over, and `save` for a table, a plot or a page.
    """
    if unknown := options.keys() - set(_SWEEP_OPTIONS):
        raise TypeError(f"{min(unknown)!r} is not an option of a sweep: see help(sweep)")
    with naming_keywords(input, sheet):
        sizes = {"size": size, "rate": rate, "scale": scale, "shape": shape}
        if all(value is None for value in (discard, pad, *sizes.values())):
            discard = 1
        reader = partial(read_options, *one_of(discard, pad, **sizes), **options)
        lists = {"method": method, "encoding": encoding, "patch": patch, "backend": backend}
        choices = Choices.read(reader, amplify=amplify, budget=budget, **lists)
        file = Path(input) if isinstance(input, str | os.PathLike) else None
        sheet_path = None if sheet is None else Path(values.path_text("sheet", sheet))
        values.output_suffix("sheet", sheet_path, figures.SUFFIXES, file)
        if file is None:
            source = _source(input, channel_axis, full_scale, choices.candidates[0].options)
            found = sweeps.measure(source, "an array", choices, sheet_path)
        elif channel_axis is not None or full_scale is not None:
            raise UsageError("a file has its own channel_axis and full_scale: leave them out")
        else:
            found = sweeps.measure(file, file.name, choices, sheet_path)
    found = replace(found, notes=[with_keywords(note, input, sheet) for note in found.notes])
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    return found


def _looks_like_channels(shape: tuple[int, ...]) -> bool:
    """Whether this is the shape of a sound, a picture or a film with its channels last."""
    if shape[-1] not in _CHANNEL_COUNTS:
        return False
    if len(shape) == 2:
        return shape[0] >= _SHORTEST_SOUND
    return len(shape) in (3, 4) and min(shape[-3:-1]) >= _SMALLEST_PICTURE


def _channel_warnings(source: Source, options: Options) -> list[str]:
    """For an array that was given no `channel_axis`."""
    if not _looks_like_channels(source.shape):
        return []
    try:
        geometry = options.geometry(source.dimensions)
    except UsageError as refusal:  # most likely, a value for each axis but the channels
        raise UsageError(f"{refusal}, or channel_axis=-1 if the last axis is channels") from None
    if geometry.ratios[-1] == 1:
        return []
    return [
        f"the last axis of {source.shape} looks like channels, and is resampled to "
        f"{geometry.out_shape(source.shape)[-1]}: give channel_axis=-1 to keep them apart"
    ]


def _source(
    array: object, channel_axis: int | None, full_scale: float | None, options: Options
) -> Source:
    source = array_source(array, channel_axis).with_full_scale(full_scale)
    if channel_axis is None:
        source.warnings.extend(_channel_warnings(source, options))
    return source


def _resample(
    array: ArrayLike,
    operation: str,
    size: PerAxis | Resize,
    channel_axis: int | None,
    full_scale: float | None,
    *,
    sample_rate: int | None = None,
    dry_run: bool = False,
    keep_counts: bool = False,
    **given: Unpack[Keywords],
) -> Result:
    begun, options = time.perf_counter(), read_options(operation, size, **given)
    if values.switch("keep_counts", keep_counts) and options.exact:
        raise UsageError("--exact takes no shots, so there are no counts to keep: drop one of them")
    source = _source(array, channel_axis, full_scale, options).with_spread()
    source.warnings.extend(map(with_keywords, stacks.notices(source, options)))
    for warning in source.warnings:
        warnings.warn(warning, stacklevel=3)  # at the line that called the public function
    draft = draft_plan(source, options)
    shape = draft.tiling.geometry.out_shape(source.signals[0].shape)
    lengths = list(shape[:-1])
    if channel_axis is not None:
        lengths.insert(channel_axis % len(shape), shape[-1])
    output = Output(path=None, shape=lengths, sample_rate=None, pages=1)
    if sample_rate is not None:
        rate = values.integer("sample_rate", sample_rate, 1)
        draft = replace(draft, source=replace(source, sample_rate=rate))
        output["sample_rate"] = max(1, round(rate * draft.tiling.axes[0].ratio))
    if values.switch("dry_run", dry_run):
        from qfres_cli.studies import cost

        expected = cost.dry_run(draft, None, output, 16 * math.prod(shape))
        return Result(np.empty(0), np.empty(0), _for_python(expected, channel_axis, full_scale))
    require_memory(16 * math.prod(shape), "the result", f"use another {options.operation.option}")
    samples, stderr, row = np.empty(shape), np.zeros(shape), 0

    def write(signal: int, band: Band) -> Array:
        nonlocal row
        rows = slice(row, row := row + len(band.estimate))
        samples[rows] = band.estimate
        if band.squared_stderr is not None:
            stderr[rows] = np.sqrt(band.squared_stderr)
        return band.estimate

    with started(draft) as run:
        totals = run.execute(write, extras=Extras(stderr=True, counts=bool(keep_counts)))
    samples, stderr = (
        layer[..., 0] if channel_axis is None else np.moveaxis(layer, -1, channel_axis)
        for layer in (samples, stderr)
    )
    output["clipped"], output["lossy"] = 0, False
    report = document.finished(run, totals, None, output, time.perf_counter() - begun)
    found = samples, stderr, _for_python(report, channel_axis, full_scale)
    if keep_counts:
        return _WithCounts(*found, *raw_counts.joined(totals.counts, run.mitigators[0]))
    return Result(*found)


def _for_python(
    report: Outline, channel_axis: int | None, full_scale: float | None
) -> dict[str, Any]:
    """The report with keywords in its warnings, and with the options that only arrays have."""
    report["warnings"] = list(map(with_keywords, report["warnings"]))
    if full_scale is not None:
        report["options"]["full_scale"] = float(full_scale)
    if channel_axis is not None:
        report["options"]["channel_axis"] = int(channel_axis)
    return dict(report)
