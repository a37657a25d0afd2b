"""The fields of a report, which is plain JSON. docs/report.md says what each one means."""

from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

if TYPE_CHECKING:
    from qfres_cli.circuits.export import Gates

SCHEMA = 1


class Input(TypedDict):
    """What was read. An array from Python has no path."""

    path: str | None
    kind: str
    shape: list[int]
    sample_rate: int | None
    pages: int


class Output(TypedDict):
    """What was written. A dry run does not know the last two fields."""

    path: str | None
    shape: list[int]
    sample_rate: int | None
    pages: int
    clipped: NotRequired[int]
    lossy: NotRequired[bool]


class Patches(TypedDict):
    """How the input was cut, and the qubits of one patch."""

    shape: list[int]
    count: int
    qubits: int
    input_qubits: int
    output_qubits: int
    classical_values: int
    has_gates: bool


class Outline(TypedDict):
    """What is known before a run."""

    schema: int
    version: str
    operation: str
    method: str
    backend: str
    seed: int | None
    options: dict[str, Any]
    input: Input
    output: Output
    patches: Patches
    warnings: list[str]


class Error(TypedDict):
    """One difference, in the samples' units. Its PSNR is None where it is zero."""

    rmse: float
    max: float
    psnr: float | None


class ShotError(TypedDict):
    """Hardware's true distribution is unknown, so there only the prediction is given."""

    rmse: float | None
    max: float | None
    psnr: float | None
    predicted_rmse: float


class Errors(TypedDict):
    """The errors by source."""

    reference: str
    full_scale: float
    circuit: Error
    device: Error | None
    shot: ShotError
    rounding: Error
    total: Error
    without_shots: Error


class Shots(TypedDict):
    """What was measured."""

    total: int
    circuit_runs: int
    reused: int
    calibration: int
    acceptance_rate: float


class Report(Outline):
    """A finished run."""

    shots: Shots
    device: dict[str, Any] | None
    error: Errors
    seconds: float


class Forecast(Outline):
    """A dry run. Its `shots` and `error` hold only what can be foreseen."""

    dry_run: bool
    gates: "Gates | None"
    shots: dict[str, Any]
    error: dict[str, Any]
    memory_bytes: int
    device_known: bool
    device_copies: int
    device_seconds: float | None
    quote: dict[str, int] | None
