"""Resample arrays from Python."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qfres_cli.core.limits import require_memory
from qfres_cli.core.signals import Array, Source, array_source
from qfres_cli.errors import InputError, UsageError
from qfres_cli.options import Keywords, Options, read_options
from qfres_cli.options.operations import Resize
from qfres_cli.options.spelling import naming_keywords, with_keywords
from qfres_cli.options.values import PerAxis
from qfres_cli.pipeline.plan import make_plan
from qfres_cli.pipeline.run import refuse, started
from qfres_cli.pipeline.totals import Band
from qfres_cli.report import document
from qfres_cli.report.schema import Output

Scale = Fraction | float | str


@dataclass(frozen=True)
class Result:
    """What a run gives."""

    samples: NDArray[np.float64]
    """The estimate, neither rounded nor clipped, with its axes in the input's order."""
    stderr: NDArray[np.float64]
    """One standard error of each sample's shot noise, from the counts alone."""
    report: dict[str, Any]
    """The report that the command line writes as JSON."""


def downsample(
    array: ArrayLike,
    discard: PerAxis = 1,
    *,
    channel_axis: int | None = None,
    full_scale: float | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Shrink each axis of `array` from n to ceil(n / 2^discard) samples.

    Args:
        array: Real samples, in any number of dimensions.
        discard: The qubits to take from each axis: one number, or one for each axis.
        channel_axis: An axis that is not resampled, such as -1 for colour.
        full_scale: What `target_psnr` and the report measure against. The default is max - min.
            With 255 for an 8-bit image or 2 for audio, the samples equal the command line's.
        options: Those of `qfres down`, with underscores. `backend` also takes a Qiskit BackendV2.

    Raises:
        QfresError: With the cause and the way out. Wrong options and samples are also ValueErrors.
    """
    with naming_keywords():
        return _resample(array, read_options("down", discard, **options), channel_axis, full_scale)


def upsample(
    array: ArrayLike,
    pad: PerAxis = 1,
    *,
    channel_axis: int | None = None,
    full_scale: float | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Grow each axis of `array` from n to n * 2^pad samples. The rest is as in `downsample`."""
    with naming_keywords():
        return _resample(array, read_options("up", pad, **options), channel_axis, full_scale)


def resize(
    array: ArrayLike,
    shape: PerAxis | None = None,
    *,
    scale: Scale | Sequence[Scale] | None = None,
    channel_axis: int | None = None,
    full_scale: float | None = None,
    **options: Unpack[Keywords],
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
    with naming_keywords():
        if shape is None and scale is None:
            raise UsageError("the size is missing: give shape=(600, 800) or scale=0.75")
        checked = read_options("resize", Resize.read(shape=shape, scale=scale), **options)
        return _resample(array, checked, channel_axis, full_scale)


def _source(array: ArrayLike, channel_axis: int | None, full_scale: float | None) -> Source:
    if np.ma.is_masked(array):
        raise InputError("masked samples have no value to encode: give array.filled(value)")
    given = np.asarray(array)
    if channel_axis is not None and channel_axis not in range(-given.ndim, given.ndim):
        raise UsageError(
            f"channel_axis={channel_axis} is not an axis of {given.shape}: use -1 for the last"
        )
    return array_source(given, channel_axis).with_full_scale(full_scale)


def _resample(
    array: ArrayLike, options: Options, channel_axis: int | None, full_scale: float | None
) -> Result:
    begun = time.perf_counter()
    source = _source(array, channel_axis, full_scale)
    plan = make_plan(source, options)
    shape = plan.tiling.geometry.out_shape(source.signals[0].shape)
    require_memory(16 * math.prod(shape), "the result", f"use another {options.operation.flag}")
    samples, stderr, row = np.empty(shape), np.zeros(shape), 0

    def write(signal: int, band: Band) -> Array:
        nonlocal row
        rows = slice(row, row := row + len(band.estimate))
        samples[rows] = band.estimate
        if band.variance is not None:
            stderr[rows] = np.sqrt(band.variance)
        return band.estimate

    with started(source, plan, (lambda quote: None) if options.yes else refuse) as run:
        totals = run.execute(write)
    samples, stderr = (
        values[..., 0] if channel_axis is None else np.moveaxis(values, -1, channel_axis)
        for values in (samples, stderr)
    )
    output = Output(
        path=None, shape=list(samples.shape), sample_rate=None, pages=1, clipped=0, lossy=False
    )
    report = document.finished(run, totals, None, output, time.perf_counter() - begun)
    report["warnings"] = list(map(with_keywords, report["warnings"]))
    if full_scale is not None:
        report["options"]["full_scale"] = float(full_scale)
    if channel_axis is not None:
        report["options"]["channel_axis"] = int(channel_axis)
    return Result(samples, stderr, dict(report))
