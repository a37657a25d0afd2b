"""Resample arrays, and sweep arrays or files, from Python.

These functions do for an array what `files` does for a file: they check the options, make a source,
run the pipeline and describe the run. Inside, the channels are always the last axis, even if there
is only one. Errors and warnings leave here with keywords in place of flags.
"""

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
from qfres_cli.core.arrays import Rows
from qfres_cli.core.limits import require_memory
from qfres_cli.core.signals import Source, array_source
from qfres_cli.core.wording import count_text, counted
from qfres_cli.errors import UsageError, naming_keywords
from qfres_cli.messages import Message, Option, for_python
from qfres_cli.options import Keywords, Options, read_options, values
from qfres_cli.options.operations import Resize, one_of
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
"""Those of stereo, RGB and RGBA."""

_SHORTEST_SOUND = 32
"""In audio frames. A shorter array is a toy example, whose last axis is hardly channels."""

_SMALLEST_PICTURE = 5
"""In pixels a side. A smaller array, such as 4x4x4, is a toy example too."""

_BYTES_PER_OUTPUT = 16
"""A result holds two float64 numbers for each output: the sample and its standard error."""

_SWEEP_OPTIONS = ("offset", "overlap", "mitigate", "calibrate", "copies", "seed", "sampler", "jobs")
"""The options that all curves of a sweep share."""


class ArrayKeywords(Keywords, total=False):
    """The options of the functions on arrays. `downsample` describes them."""

    sample_rate: int | None
    dry_run: bool
    keep_counts: bool


@dataclass(frozen=True, repr=False)
class Result:
    """What a run gives. A notebook shows it as its picture or waveform, with its errors.

    Attributes:
        samples: The estimate as float64, neither rounded nor clipped, with its axes in the
            input's order. It is empty after a dry run.
        stderr: One standard error of each sample's shot noise, from the counts alone. It has the
            shape and the units of `samples`.
        report: The report that the command line writes as JSON.
        counts: With `keep_counts`, how often each outcome came, before any correction, as integers
            of shape (outcomes, columns). A column is one patch, or with `amplify` one of a patch's
            circuits. Without `keep_counts` this is None, as are the next two.
        outcomes: What each row of `counts` stands for, as a dict of arrays of shape (outcomes,).
            "output" is the output's number within its patch, in C order, and "value" is what the
            value register held. Both are -1 for rejected shots.
        patches: What each column of `counts` stands for, as a dict of arrays whose last axis goes
            along the columns. "place" is the patch's number along each axis, and "channel" its
            channel. The columns are in C order of these. "gain" and "offset" are the numbers that
            stay outside the circuit. The encoding "neqr" adds "values", the sample that each
            "value" stands for. A filter adds "circuit", its variant along each axis. With
            `amplify`, "circuit" is the parity's output qubits, as bits, and the rounds.

    Example:
        >>> from qfres_cli import downsample
        >>> result = downsample([0, 2, 4, 6, 1, 1, 3, 9], patch=4, shots=100, keep_counts=True)
        >>> result.samples.shape, result.stderr.shape
        ((4,), (4,))
        >>> result.report["shots"]["total"]
        200
        >>> result.counts.sum(axis=0).tolist()  # the shots of each patch
        [100, 100]
        >>> result.outcomes["output"].tolist()
        [0, 1]
        >>> result.patches["offset"].tolist()
        [0.0, 1.0]
    """

    samples: NDArray[np.float64]
    stderr: NDArray[np.float64]
    report: dict[str, Any]

    # These have no annotation, so that they are no fields: see `_WithCounts`.
    counts = cast(Any, None)
    outcomes = cast(Any, None)
    patches = cast(Any, None)

    def __repr__(self) -> str:
        if self.report.get("dry_run"):
            lines = explain.forecast(cast(Forecast, self.report))
            cost = lines.get("quote") or f"{lines['shots']} shots"
            return f"<Result: a dry run, {cost}>"

        phrases = [f"samples of shape {np.shape(self.samples)}"]
        if "error" in self.report:  # a Result can also be made by hand
            phrases += _run_in_phrases(cast(Report, self.report))
        return f"<Result: {', '.join(phrases)}>"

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
        array: Real samples, in any number of dimensions. It is not changed.
        discard: The qubits to take from each axis: one number, or one for each axis.
        channel_axis: An axis that is not resampled, such as -1 for colour. Without it every axis
            is resampled, with a warning if the last one looks like channels.
        full_scale: What `target_psnr` and the report measure against. The default is max - min.
            With 255 for an 8-bit image or 2 for audio, the samples equal the command line's.
        **options: Any of the keywords below. Of `shots`, `budget`, `target_psnr` and `exact`, give
            at most one.

    Keyword Args:
        method: The circuit. The block methods are "qft" (the default), "qft-bare" and "haar". The
            smooth ones are "fourier", "cosine", and the filters "area", "linear", "cubic",
            "lanczos" and "sinc". Your own is a `CircuitMethod`, a `KernelMethod` or "FILE.py:NAME".
        patch: A patch's side in input samples: one number, one for each axis, or "full" for a
            single patch. It is a power of two, except to resize. A filter counts output samples.
        offset: "patch" (the default) subtracts each patch's own offset. "global" subtracts one
            from the whole signal, as the paper does.
        encoding: The name of the way in which samples become a state, such as "probability",
            "amplitude", "balanced", "frqi" or "neqr". The default is the method's own.
        overlap: Whether patches overlap to hide their seams. By default they do for "fourier" and
            "cosine".
        rescale: "intensity" (the default) restores the samples' size. With "peak", the most
            frequent outcome becomes full scale.
        shots: The shots for each patch.
        budget: The most shots for the whole run.
        target_psnr: Take shots until their noise is this many decibels below full scale. This is
            the default, at 54 for 8-bit data and 96 for the rest, or more if there are outliers.
        exact: Give the limit of infinitely many shots.
        amplify: Use amplitude estimation, with at most this many Grover rounds, or with "auto" as
            many as pay.
        backend: "numpy" (the default), "aer", "noise:1e-3", "fake:NAME", "ibm:NAME",
            "FILE.py:NAME", an Aer `NoiseModel` or a Qiskit `BackendV2`. To pass another vendor's
            `BackendV2` is to approve its jobs.
        mitigate: Whether to correct a device's readout error. The default is True.
        calibrate: Learn a device's gate noise from calibration states, and correct it. Their shots
            come out of a `budget`.
        copies: How many patches run side by side on a device, or "auto" for all that fit well. The
            default is 1.
        rep_delay: IBM's pause between shots, in microseconds. The default is the device's.
        max_shots: Another vendor's limit on the shots of one circuit, if its backend does not say.
        max_circuits: Its limit on the circuits of one job, likewise.
        run_options: A dict of keywords for that backend's `run` method, or of the options of
            IBM's Sampler by their dotted names.
        yes: Approve the spending of device time, which IBM's devices and hardware that is named
            as "FILE.py:NAME" need.
        checkpoint: A folder that keeps job ids and counts, to resume a run or to add shots.
        seed: A whole number. The same seed and options give the same samples.
        sampler: How a simulator draws shots: "inverse" or "numpy". The default is "inverse", but
            "numpy" with a `seed` of your own.
        jobs: The workers on this computer. The default is one for each core.
        scheduler: The address of a Dask cluster to work on.
        quality: This is for the lossy files of `resample_file`, and changes no array.
        sample_rate: That of a sound, in Hz. It serves only the report and a notebook's player.
        keep_counts: Fill in the result's `counts`, `outcomes` and `patches`.
        dry_run: Run and send nothing, and give no samples. The report has the cost, with the
            "quote" of a backend that runs every shot.

    Returns:
        The samples, their standard errors and the report.

    Raises:
        QfresError: With the cause and the way out. Wrong options and samples are also ValueErrors.
        TypeError: If a keyword is no option.

    Example:
        At infinitely many shots, the default circuit gives the mean of each pair.

        >>> from qfres_cli import downsample
        >>> signal = [1, 3, 5, 7, 8, 8, 2, 0]
        >>> downsample(signal, exact=True).samples.round(6)
        array([2., 6., 8., 1.])

        A finite number of shots comes close to that.

        >>> downsample(signal, shots=100_000, seed=1).samples.round()
        array([2., 6., 8., 1.])
    """
    with naming_keywords():
        return _resample(array, "down", discard, channel_axis, full_scale, **options)


def upsample(
    array: ArrayLike,
    pad: PerAxis = 1,
    *,
    channel_axis: int | None = None,
    full_scale: float | None = None,
    **options: Unpack[ArrayKeywords],
) -> Result:
    """Grow each axis of `array` from n to n * 2^pad samples.

    The default method repeats each sample. A smooth one, such as "cosine", interpolates.

    Args:
        array: Real samples, in any number of dimensions. It is not changed.
        pad: The qubits to add to each axis: one number, or one for each axis.
        channel_axis: An axis that is not resampled, such as -1 for colour.
        full_scale: What `target_psnr` and the report measure against. The default is max - min.
        **options: Any of the keywords that `downsample` describes, such as `method` and `shots`.

    Returns:
        The samples, their standard errors and the report.

    Raises:
        QfresError: With the cause and the way out. Wrong options and samples are also ValueErrors.
        TypeError: If a keyword is no option.

    Example:
        >>> from qfres_cli import upsample
        >>> upsample([1, 5, 3, 7], exact=True).samples.round(6)
        array([1., 1., 5., 5., 3., 3., 7., 7.])
        >>> upsample([1, 5, 3, 7], method="linear", exact=True).samples.round(6)
        array([1. , 2. , 4. , 4.5, 3.5, 4. , 6. , 7. ])
    """
    with naming_keywords():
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
        array: Real samples, in any number of dimensions. It is not changed.
        shape: The output's length along each axis, in array order and without `channel_axis`.
        scale: In place of `shape`, outputs for each input: one ratio, or one for each axis. On a
            single axis it is exact, so that Fraction(147, 160) keeps a sound's pitch. On several,
            each length is rounded to the nearest, so that a picture keeps its edges.
        channel_axis: An axis that is not resampled, such as -1 for colour.
        full_scale: What `target_psnr` and the report measure against. The default is max - min.
        **options: Any of the keywords that `downsample` describes, such as `method` and `shots`.

    Returns:
        The samples, their standard errors and the report.

    Raises:
        QfresError: With the cause and the way out. Wrong options and samples are also ValueErrors.
        TypeError: If a keyword is no option.

    Example:
        >>> import numpy as np
        >>> from qfres_cli import resize
        >>> resize([3, 6, 9, 9, 6, 3], scale="2/3", method="area", exact=True).samples.round(6)
        array([4., 8., 8., 4.])
        >>> picture = np.random.default_rng(1).random((12, 16, 3))
        >>> resize(picture, shape=(9, 12), channel_axis=-1).samples.shape
        (9, 12, 3)
    """
    with naming_keywords():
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

    Each combination of a method, an encoding, a patch, a backend and `amplify` is one curve, with
    a point for each budget. A combination that cannot run is passed over with a warning.

    Args:
        input: An array, or the path of an image, a recording or a .npy file.
        discard: Shrink each axis by 2^discard. With no other operation, the default is 1.
        pad: Grow each axis by 2^pad.
        shape: Resize to these lengths, as in `resize`.
        size: Resize a picture to a size such as "800x600", as in `resample_file`.
        rate: Resize a recording to this sample rate.
        scale: Resize by one ratio, or by one for each axis.
        budget: The total shots of each point. The default is a few round numbers, from a noisy
            output to one whose shot noise is hard to notice.
        method: One method or a list, each as `downsample` describes it.
        encoding: One encoding or a list. The default is each method's own.
        patch: One patch or a list: [8, (8, 32)] is two patches. The default is each method's own,
            and on the backend "numpy" alone also twice and four times that.
        backend: One simulator or a list, such as ["numpy", "noise:1e-3"]. A dict gives each a
            label, as in {"today": model, "next year": better_model}. Labels that are numbers become
            the plot's x axis, with a curve for each budget.
        amplify: One limit on the Grover rounds or a list, with "off" or None for plain shots.
        sheet: A .png, .pdf or .svg file in which to draw the outputs by method and budget.
        channel_axis: For an array, an axis that is not resampled, such as -1 for colour.
        full_scale: For an array, what errors are measured against. The default is max - min.
        **options: `offset`, `overlap`, `mitigate`, `calibrate`, `copies`, `seed`, `sampler` and
            `jobs`, as `downsample` describes them. They hold for every curve.

    Returns:
        The `points`, the `notes` on what was passed over, `save` for a table, a plot or a page, and
        `figure` for a plot to restyle.

    Raises:
        QfresError: If an option or the input is wrong, or no combination can run.
        TypeError: If a keyword is no option of a sweep.

    Example:
        >>> import numpy as np
        >>> from qfres_cli import sweep
        >>> signal = np.sin(np.arange(256) / 10)
        >>> curves = sweep(signal, method=["haar", "qft"], patch=8, budget=[1e3, 1e7], seed=1)
        >>> curves
        <Sweep of an array, down 1: 2 curves, 4 points>
        >>> few_shots, many_shots = curves.points[:2]
        >>> many_shots.total_rmse < few_shots.total_rmse / 10
        True
        >>> curves.save("sweep.csv")
    """
    unknown = options.keys() - set(_SWEEP_OPTIONS)
    if unknown:
        raise TypeError(f"{min(unknown)!r} is not an option of a sweep: see help(sweep)")
    if all(value is None for value in (discard, pad, size, rate, scale, shape)):
        discard = 1

    with naming_keywords():
        operation, amount = one_of(discard, pad, size=size, rate=rate, scale=scale, shape=shape)
        choices = Choices.read(
            partial(read_options, operation, amount, **options),
            amplify=amplify,
            budget=budget,
            method=method,
            encoding=encoding,
            patch=patch,
            backend=backend,
        )
        file = Path(input) if isinstance(input, str | os.PathLike) else None
        sheet_path = None if sheet is None else Path(values.path_text("sheet", sheet))
        values.output_suffix("sheet", sheet_path, figures.SUFFIXES, file)

        if file is None:
            source = _source(input, channel_axis, full_scale, choices.candidates[0].options)
            measured = sweeps.measure(source, "an array", choices, sheet_path)
        elif channel_axis is not None or full_scale is not None:
            raise UsageError("a file has its own channel_axis and full_scale: leave them out")
        else:
            measured = sweeps.measure(file, file.name, choices, sheet_path)

    notes = [for_python(note) for note in measured.notes]
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return replace(measured, notes=notes)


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
    **keywords: Unpack[Keywords],
) -> Result:
    """The work of `downsample`, `upsample` and `resize`, which must call this directly."""
    start_time = time.perf_counter()
    options = read_options(operation, size, **keywords)
    if values.switch("keep_counts", keep_counts) and options.exact:
        raise UsageError(
            Option("exact", True),
            " takes no shots, so there are no counts to keep: drop one of them",
        )

    source = _source(array, channel_axis, full_scale, options).with_spread()
    source.warnings.extend(stacks.notices(source, options))
    for warning in source.warnings:
        # The level is that of the line which called the public function.
        warnings.warn(for_python(warning), stacklevel=3)

    draft = draft_plan(source, options)
    shape = draft.tiling.geometry.out_shape(source.signals[0].shape)  # (*lengths, channels)
    output = Output(path=None, shape=_callers_shape(shape, channel_axis), sample_rate=None, pages=1)
    if sample_rate is not None:
        input_rate = values.integer("sample_rate", sample_rate, least=1)
        draft = replace(draft, source=replace(source, sample_rate=input_rate))
        output["sample_rate"] = max(1, round(input_rate * draft.tiling.axes[0].ratio))

    result_bytes = _BYTES_PER_OUTPUT * math.prod(shape)
    if values.switch("dry_run", dry_run):
        from qfres_cli.studies import cost

        forecast = cost.dry_run(draft, None, output, result_bytes)
        return Result(np.empty(0), np.empty(0), _array_report(forecast, channel_axis, full_scale))

    require_memory(result_bytes, "the result", Message("use another ", options.operation.option))
    arrays = _OutputArrays(shape)
    with started(draft) as run:
        totals = run.execute(arrays.write, extras=Extras(stderr=True, counts=bool(keep_counts)))
    samples = _in_callers_order(arrays.samples, channel_axis)
    stderr = _in_callers_order(arrays.stderr, channel_axis)

    output["clipped"] = 0
    output["lossy"] = False
    finished = document.finished(run, totals, None, output, time.perf_counter() - start_time)
    report = _array_report(finished, channel_axis, full_scale)
    if not keep_counts:
        return Result(samples, stderr, report)
    counts, outcomes, patches = raw_counts.joined(totals.counts, run.mitigators[0])
    return _WithCounts(samples, stderr, report, counts=counts, outcomes=outcomes, patches=patches)


class _OutputArrays:
    """Collects a run's bands in arrays of shape (*lengths, channels)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.samples = np.empty(shape)
        self.stderr = np.zeros(shape)
        self._next_row = 0

    def write(self, signal: int, band: Band) -> Rows:
        """Store the next band, and return it as it is stored, which here is without rounding."""
        rows = slice(self._next_row, self._next_row + len(band.estimate))
        self._next_row = rows.stop

        self.samples[rows] = band.estimate
        if band.squared_stderr is not None:
            self.stderr[rows] = np.sqrt(band.squared_stderr)
        return band.estimate


def _source(
    array: object, channel_axis: int | None, full_scale: float | None, options: Options
) -> Source:
    """The caller's array as a source, with a warning if `channel_axis` seems forgotten."""
    source = array_source(array, channel_axis).with_full_scale(full_scale)
    if channel_axis is not None or not _looks_like_channels(source.shape):
        return source

    try:
        geometry = options.geometry(source.dimensions)
    except UsageError as refusal:  # most likely, there is a value for each axis but the channels
        raise UsageError(
            refusal.message, ", or channel_axis=-1 if the last axis is channels"
        ) from None

    if geometry.ratios[-1] != 1:
        new_length = geometry.out_shape(source.shape)[-1]
        source.warnings.append(
            f"the last axis of {source.shape} looks like channels, and is resampled to "
            f"{new_length}: give channel_axis=-1 to keep them apart"
        )
    return source


def _looks_like_channels(shape: tuple[int, ...]) -> bool:
    """Whether this is the shape of a sound, a picture or a film with its channels last."""
    *lengths, channels = shape
    if channels not in _CHANNEL_COUNTS:
        return False
    if len(lengths) == 1:
        return lengths[0] >= _SHORTEST_SOUND
    is_picture_or_film = len(lengths) in (2, 3)
    return is_picture_or_film and min(lengths[-2:]) >= _SMALLEST_PICTURE


def _callers_shape(shape: tuple[int, ...], channel_axis: int | None) -> list[int]:
    """The shape that `_in_callers_order` gives an array of shape (*lengths, channels)."""
    *lengths, channels = shape
    if channel_axis is not None:
        lengths.insert(channel_axis % len(shape), channels)
    return lengths


def _in_callers_order(rows: Rows, channel_axis: int | None) -> NDArray[np.float64]:
    """Move the channels back to where the caller had them, or drop that axis if there was none."""
    if channel_axis is None:
        return rows[..., 0]
    return np.moveaxis(rows, -1, channel_axis)


def _array_report(
    report: Outline, channel_axis: int | None, full_scale: float | None
) -> dict[str, Any]:
    """The report with keywords in its warnings, and with the options that only arrays have."""
    report["warnings"] = [for_python(warning) for warning in report["warnings"]]
    if full_scale is not None:
        report["options"]["full_scale"] = float(full_scale)
    if channel_axis is not None:
        report["options"]["channel_axis"] = int(channel_axis)
    return dict(report)


def _run_in_phrases(report: Report) -> list[str]:
    """A finished run's method, shots, error and warnings, for the one line of a `Result`."""
    shots = "infinite" if report["options"]["exact"] else count_text(report["shots"]["total"])
    phrases = [
        f"{report['method']} {report['operation']}",
        f"{shots} shots",
        f"RMSE {explain.error_text(report['error']['total'])}",
    ]
    if report["warnings"]:
        phrases.append(counted(len(report["warnings"]), "warning"))
    return phrases
