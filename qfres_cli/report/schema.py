"""The fields of a report, which is plain JSON.

A finished run gives a `Report` and a dry run a `Forecast`. Both begin with an `Outline`. Users'
programs and qfres itself read stored reports, so fields may be added, but never renamed or removed.

Errors are in the samples' units: levels for pictures, and -1 to 1 for sound. Shapes are in array
order: pages or frames if there are several, height, width, and then channels if there are several.
"""

from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

if TYPE_CHECKING:
    from qfres_cli.circuits.export import Gates

SCHEMA = 1
"""The version of the report's format. Adding a field does not change it."""


class Input(TypedDict):
    """What was read."""

    path: str | None
    """None for an array from Python."""

    kind: str
    """It is "image", "audio", "video" or "array"."""

    shape: list[int]
    """Pages of different sizes give the first one's."""

    sample_rate: int | None
    """In hertz. None unless it is a sound, or an array that was given a rate."""

    pages: int
    """The pages or frames in the file, which may be more than its output can hold."""


class Output(TypedDict):
    """What was written, or in a dry run would be."""

    path: str | None
    """None for an array that is returned to Python."""

    shape: list[int]
    """In the same order as the input's."""

    sample_rate: int | None
    """In hertz, if the input has one."""

    pages: int
    """The pages or frames that it holds."""

    clipped: NotRequired[int]
    """How many samples lay outside the range that the file can hold. A dry run leaves it out."""

    lossy: NotRequired[bool]
    """Whether the codec adds an error of its own, which no figure includes. A dry run leaves it
    out."""


class Patches(TypedDict):
    """How the input was cut, and the qubits of one patch."""

    shape: list[int]
    """A patch's side along each axis, in input samples."""

    count: int
    """The patches of all channels and frames. It is 0 for a file that was only copied."""

    qubits: int
    """The circuit's width."""

    input_qubits: int
    """Those that hold the patch before the circuit, with any value register."""

    output_qubits: int
    """Those that hold it afterwards, with any value register."""

    classical_values: int
    """How many numbers are kept outside the circuit for each patch, such as its gain and offset."""

    has_gates: bool
    """False if the circuit holds a unitary that is too wide to be built from gates."""


class Outline(TypedDict):
    """What is known before a run."""

    schema: int
    """The `SCHEMA` of the qfres that wrote it."""

    version: str
    """That of qfres."""

    operation: str
    """It is "down", "up" or "resize"."""

    method: str
    """The name of the method that ran, even if the user left the choice to qfres."""

    backend: str
    """Its name, such as "numpy" or "fake:manila"."""

    seed: int | None
    """The user's, or the one that qfres chose. A dry run chooses none."""

    options: dict[str, Any]
    """All that is needed to repeat the run, as keywords of the Python function that would."""

    input: Input
    """What was read."""

    output: Output
    """What was written."""

    patches: Patches
    """How the input was cut."""

    warnings: list[str]
    """What the user should know, each only once. A run passes them on as `Message`s."""


class Error(TypedDict):
    """The size of the difference between two versions of the output."""

    rmse: float
    """The root of the mean squared difference."""

    max: float
    """The largest difference in any one sample."""

    psnr: float | None
    """The RMSE in decibels below full scale, or None if it is zero."""


class ShotError(TypedDict):
    """An `Error` with a prediction. Hardware's exact output is unknown, so it has only that."""

    rmse: float | None
    """As in `Error`, or None on hardware."""

    max: float | None
    """As in `Error`, or None on hardware."""

    psnr: float | None
    """As in `Error`, or None on hardware."""

    predicted_rmse: float
    """The shot noise that the counts alone predict."""


class Errors(TypedDict):
    """The errors by their cause. `pipeline/totals.py` shows how they follow each other."""

    reference: str
    """The classical resampling that they are measured against, in words."""

    full_scale: float
    """What each PSNR is measured against."""

    circuit: Error
    """The ideal circuit's exact output against the reference."""

    device: Error | None
    """The noisy exact output, after any mitigation, against the ideal one. None without a noise
    model."""

    shot: ShotError
    """The estimate against its limit at infinite shots."""

    rounding: Error
    """The samples that were stored against the estimate, which includes any clipping."""

    total: Error
    """The samples that were stored against the reference."""

    without_shots: Error
    """What the classical numbers give alone, against the reference. It is no part of the total."""


class Shots(TypedDict):
    """What was measured."""

    total: int
    """All shots, with those that post-selection rejected. It is 0 for an exact run."""

    circuit_runs: int
    """The applications of the circuit or its inverse. Without Grover rounds, it equals `total`."""

    reused: int
    """How many of the total came from a checkpoint."""

    calibration: int
    """How many of the total went to calibration states."""

    acceptance_rate: float
    """The share of the patches' shots that passed post-selection, from 0 to 1."""


class Report(Outline):
    """A finished run."""

    shots: Shots
    """What was measured."""

    device: dict[str, Any] | None
    """Where the circuits ran, or None on an ideal simulator.

    - `name`: the device's.
    - `copies`: how many instances of the circuit ran side by side.
    - `physical_qubits` and `depth`: those of all copies together.
    - `two_qubit_gates`: those of one copy.
    - `seconds`: the estimated device time, or None if there is no estimate.
    - `billed_seconds`: what IBM billed for the checkpoint's jobs, or None if that is not known.
    """

    error: Errors
    """How far the output is from the reference, and why."""

    seconds: float
    """The time that the run took on the clock."""


class Forecast(Outline):
    """A dry run."""

    dry_run: bool
    """Always true. A `Report` lacks it, which tells the two apart."""

    gates: "Gates | None"
    """Those of one patch, or None if the circuit cannot be built from gates."""

    shots: dict[str, Any]
    """Estimates of `total`, `circuit_runs` and `calibration`, as in `Shots`, and `paper_bounds`.

    The bounds are the shots that the paper allows for the predicted noise: for this `signal`, and
    for any as the `worst_case`. `paper_bounds` is None if there is no shot noise.
    """

    error: dict[str, Any]
    """Only `full_scale`, and `shot` with its `predicted_rmse` and `predicted_psnr`."""

    memory_bytes: int
    """An estimate of the most memory that the run would take."""

    device_known: bool
    """Whether a snapshot gave the device time. If not, it is a guess for an IBM Heron."""

    device_copies: int
    """How many instances of the circuit would run side by side."""

    device_seconds: float | None
    """The estimated device time. None for another vendor's backend, or without `gates`."""

    device_seconds_at_most: int | None
    """The most that IBM could bill for the jobs of the `quote`. None on any other backend."""

    quote: dict[str, int] | None
    """The `jobs`, `circuits` and `shots` that hardware would be sent. None for a simulator, or if
    the run would be refused."""
