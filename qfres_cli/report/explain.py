"""A report in plain words, for the terminal, the HTML page and notebooks.

Everything here reads only the report, so it serves a stored one as well as a fresh one. Functions
that give several lines give them by label, for the caller to lay out. Those lines name flags, as
the command line does. Only the `verdict` has Python's spelling too.
"""

from collections.abc import Mapping
from typing import Any, Literal

from qfres_cli.core.wording import count_text, counted, duration_text, shape_text, size_text
from qfres_cli.messages import Message, Option
from qfres_cli.methods import METHODS
from qfres_cli.report.schema import Forecast, Outline, Report

ERROR_CAUSES = {
    "circuit": "the ideal circuit against the classical reference; no number of shots removes it",
    "device": "gate and readout noise, at infinite shots",
    "shot": "the spread of a finite number of shots",
    "rounding": "rounding the estimate to the output's levels, and clipping it to their range",
}
"""What each part of the total error means, by its name in the report."""

LOSSY = "the output's codec is lossy and adds its own error, which these figures leave out"

_ALL_ACCEPTED = 1 - 1e-9
"""An acceptance rate above this is 1 but for rounding, and is not mentioned."""

_VISIBLE_GAP = 0.01
"""Two errors that differ by a smaller share look alike in three digits."""


def error_text(error: Mapping[str, Any]) -> str:
    """One of a report's errors as its RMSE and PSNR, such as "0.255 (60.0 dB)"."""
    if error["rmse"] is None:  # hardware gives only a prediction of its shot noise
        return f"about {error['predicted_rmse']:.3g}"
    if not error["rmse"]:
        return "0"
    return f"{error['rmse']:.3g} ({error['psnr']:.1f} dB)"


def rmse_by_cause(report: Report) -> dict[str, float]:
    """The RMSE of each of the `ERROR_CAUSES` that a run has. Hardware's shot noise is predicted."""
    errors: Any = report["error"]
    rmses = {cause: errors[cause]["rmse"] for cause in ERROR_CAUSES if errors[cause]}
    if _ran_on_hardware(report):
        rmses["shot"] = errors["shot"]["predicted_rmse"]
    return rmses


def _ran_on_hardware(report: Report) -> bool:
    """Only there is the shot noise unknown."""
    return report["error"]["shot"]["rmse"] is None


def _dominant_cause(report: Report) -> str | None:
    """The largest of the `ERROR_CAUSES`, or None if there is no error."""
    total = report["error"]["total"]["rmse"]
    if not total:
        return None

    rmses = rmse_by_cause(report)
    if _ran_on_hardware(report):
        # Independent errors add in squares, so the device's is what the others leave unexplained.
        explained = sum(rmse**2 for rmse in rmses.values())
        rmses["device"] = max(0, total**2 - explained) ** 0.5
    return max(rmses, key=lambda cause: rmses[cause])


def verdict(report: Report) -> Message:
    """A sentence on which cause of error dominates, and which option reduces it."""
    options = report["options"]
    cause = _dominant_cause(report)
    if cause is None:
        return Message("The output equals the classical reference.")
    if cause == "circuit":
        return Message("The circuit's own error dominates: ", _circuit_remedy(options), ".")
    if cause == "device":
        return Message("Device noise dominates: ", _device_remedy(options), ".")
    if cause == "shot":
        return Message("Shot noise dominates: a higher ", _policy_option(options), " lowers it.")
    return Message(
        "Rounding and clipping dominate: ",
        Option("output"),
        " with .npy keeps the unrounded estimate.",
    )


def _circuit_remedy(options: dict[str, Any]) -> str:
    """Why the ideal circuit differs from the reference, and which option changes that."""
    if options["method"] not in METHODS:
        return "it is how far your own circuit is from the classical reference"
    if options["rescale"] == "peak":
        return Message(Option("rescale", "intensity"), " restores the true brightness")
    if options["encoding"] == "frqi":
        return "frqi averages sin^2 of the samples, where neqr and balanced average the samples"

    # A smooth method is linear in the amplitudes, and a block method in the probabilities.
    is_smooth = METHODS[options["method"]].smooth
    nonlinear_encoding = "probability" if is_smooth else "amplitude"
    if options["encoding"] == nonlinear_encoding:
        return Message(Option("encoding", "balanced"), " makes this method linear")

    if is_smooth:
        return Message(
            "it lies at the Nyquist frequency of each patch, and ",
            Option("method", "cosine"),
            " has none",
        )
    return Message(
        Option("method", "haar"),
        " gives the block mean exactly, as does qft with its default ",
        Option("patch"),
    )


def _device_remedy(options: dict[str, Any]) -> str:
    if options["calibrate"]:
        return Message("it takes fewer gates or a less noisy ", Option("backend"), " to lower it")
    return Message(Option("calibrate", True), " learns and corrects most of it")


def _policy_option(options: dict[str, Any]) -> Option:
    """The option that decided the run's shots."""
    if options["shots"]:
        return Option("shots")
    if options["budget"]:
        return Option("budget")
    return Option("target_psnr")


def heading(report: Outline) -> str:
    """The input and the output, each with its size."""
    input_size = _size(report, "input")
    output_size = _size(report, "output")
    return f"{report['input']['path']} ({input_size}) -> {report['output']['path']} ({output_size})"


def _size(report: Outline, end: Literal["input", "output"]) -> str:
    """The size of the input or of the output. A picture's is its width by its height."""
    kind = report["input"]["kind"]
    shape = report[end]["shape"]
    if kind == "audio":
        return f"{counted(shape[0], 'frame')} at {report[end]['sample_rate']} Hz"
    if kind == "array":
        return shape_text(shape)
    if kind == "video" or report[end]["pages"] > 1:
        n_frames, height, width = shape[:3]
        return f"{counted(n_frames, 'frame')} of {width}x{height}"
    height, width = shape[:2]
    return f"{width}x{height}"


def _patch_size(report: Outline) -> str:
    """The sides of a patch. A picture's are its width by its height, as in `_size`."""
    sides = report["patches"]["shape"]
    if report["input"]["kind"] not in ("image", "video"):
        return shape_text(sides)

    text = shape_text(reversed(sides[-2:]))
    for n_frames in sides[:-2]:
        text += f" by {counted(n_frames, 'frame')}"
    return text


def _circuit_line(report: Outline) -> str:
    patches = report["patches"]
    line = (
        f"{report['method']} on {report['backend']}, {report['options']['encoding']} encoding, "
        f"{counted(patches['count'], 'patch')} of {_patch_size(report)} "
        f"on {counted(patches['qubits'], 'qubit')}"
    )
    if not patches["has_gates"]:
        line += ", too wide to turn into gates"
    return line


def _shots_line(report: Report | Forecast) -> str:
    options = report["options"]
    shots = report["shots"]
    line = "infinite (--exact)" if options["exact"] else count_text(shots["total"])
    if shots["calibration"]:
        line += f", {count_text(shots['calibration'])} of them for calibration"
    if options.get("amplify"):
        line += f", with {count_text(shots['circuit_runs'])} runs of the circuit"
    return line


def _device_line(device: dict[str, Any]) -> str:
    qubits = device["physical_qubits"]
    gates = counted(device["two_qubit_gates"], "two-qubit gate")
    if device["copies"] > 1:
        placement = f"{device['copies']} copies on {len(qubits)} qubits"
        gates += " each"
    else:
        placement = "qubits " + " ".join(map(str, qubits))

    line = f"{device['name']}, {placement}, depth {device['depth']}, {gates}"
    if device["seconds"]:
        line += f", about {duration_text(device['seconds'])} of its time"
    if device.get("billed_seconds"):  # older reports lack it
        line += f", billed as {duration_text(device['billed_seconds'])}"
    return line


def resources(report: Report) -> dict[str, str]:
    """The circuit, the shots and any device that a finished run used, by label."""
    shots = report["shots"]
    lines = {"circuit": _circuit_line(report), "shots": _shots_line(report)}
    if shots["reused"]:
        lines["shots"] += f", {count_text(shots['reused'])} from the checkpoint"
    if shots["acceptance_rate"] < _ALL_ACCEPTED:
        lines["shots"] += f", {shots['acceptance_rate']:.2%} accepted"
    if report["device"]:
        lines["device"] = _device_line(report["device"])
    return lines


def summary(report: Report) -> dict[str, str]:
    """A finished run in a few lines, by label: its resources, and then its errors."""
    errors = report["error"]
    output = report["output"]

    lines = resources(report)
    lines["error"] = f"RMSE {error_text(errors['total'])} against the {errors['reference']}"
    lines["of which"] = _causes_line(report)
    if _dominant_cause(report) == "device" and not report["options"]["calibrate"]:
        lines["hint"] = "device noise dominates, and --calibrate can correct most of it"
    if report["shots"]["total"]:
        lines["no shots"] = f"would give {error_text(errors['without_shots'])}"
    if output["clipped"]:
        lines["clipped"] = counted(output["clipped"], "sample")
        if _clipping_hides_noise(report):
            lines["clipped"] += "; that cut off some of the noise, so the total is below its parts"
    if output["lossy"]:
        lines["note"] = LOSSY
    return lines


def _causes_line(report: Report) -> str:
    """Each cause of error with its RMSE."""
    parts = []
    for cause, rmse in rmse_by_cause(report).items():
        label = cause
        if cause == "rounding" and report["output"]["clipped"]:
            label = "clipping and rounding"
        elif cause == "shot" and _ran_on_hardware(report):
            label = "shot about"
        parts.append(f"{label} {rmse:.3g}")
    return ", ".join(parts)


def _clipping_hides_noise(report: Report) -> bool:
    """Whether the total error is visibly below one of its parts, and clipping explains that."""
    if _ran_on_hardware(report):
        return False
    errors = report["error"]
    largest_part = max(rmse_by_cause(report).values())
    gap = largest_part - errors["total"]["rmse"]

    # Clipping explains a gap only up to its own size.
    return _VISIBLE_GAP * largest_part < gap <= errors["rounding"]["rmse"]


def gate_lines(gates: Mapping[str, Any]) -> dict[str, str]:
    """The gates of one patch, as `export.gate_counts` gives them, in two lines by label."""
    alone = gates["resampling"]
    with_preparation = gates["with_preparation"]
    return {
        "gates": f"{alone:,} a patch, or {with_preparation:,} with preparation",
        "CNOTs": f"{gates['resampling_cnots']:,}, or {gates['with_preparation_cnots']:,}",
    }


def forecast(report: Forecast) -> dict[str, str]:
    """A dry run in a few lines, by label."""
    lines = {"circuit": _circuit_line(report)}
    if report["gates"]:
        lines |= gate_lines(report["gates"])
    lines["shots"] = _shots_line(report)

    bounds = report["shots"]["paper_bounds"]  # None if there is no shot noise to bound
    if bounds:
        lines["paper"] = (
            f"{count_text(bounds['signal'])} shots by its bound for this signal and error, "
            f"{count_text(bounds['worst_case'])} for any signal"
        )
        shot = report["error"]["shot"]
        lines["error"] = (
            f"shot noise of RMSE {shot['predicted_rmse']:.3g} ({shot['predicted_psnr']:.1f} dB); "
            "circuit and device error need a run"
        )

    quote = report["quote"]
    if quote:
        jobs = counted(quote["jobs"], "job")
        circuits = counted(quote["circuits"], "circuit")
        shots = counted(quote["shots"], "shot")
        lines["quote"] = f"{jobs} with {circuits} and {shots}"
        if report["device_seconds_at_most"]:
            lines["quote"] += f", which IBM can bill at most {report['device_seconds_at_most']:,} s"

    if bounds and report["device_seconds"]:
        device = "IBM hardware" if report["device_known"] else "an IBM Heron, as a guess"
        lines["device"] = f"about {duration_text(report['device_seconds'])} on {device}"
        if report["device_copies"] > 1:
            lines["device"] += f", with {report['device_copies']} copies side by side"
    lines["memory"] = f"about {size_text(report['memory_bytes'])}"
    return lines
