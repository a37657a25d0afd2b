"""A report in plain words, for the terminal, the HTML page and notebooks.

Everything here but `backend_line` reads only the report, so it serves a stored one as well as a
fresh one. Functions that give several lines give them by label, for the caller to lay out. Each
line must make sense to a reader who has no manual, and a usual one fits into 80 columns. The lines
name flags, as the command line does. Only the `verdict` has Python's spelling too.
"""

from collections.abc import Mapping
from typing import Any, Literal

from qfres_cli.core.wording import count_text, counted, duration_text, shape_text, size_text
from qfres_cli.messages import Message, Option
from qfres_cli.methods import METHODS
from qfres_cli.options.backend import NUMPY, BackendChoice
from qfres_cli.report.schema import Forecast, Outline, Report

ERROR_CAUSES = {
    "circuit": "what even an ideal circuit gets wrong; no number of shots removes it",
    "device": "what a device's faulty gates and misread bits add; no number of shots removes it",
    "shot": "the random error of a finite number of shots; four times the shots halve it",
    "rounding": "rounding each sample to the output's levels, and clipping it to their range",
}
"""What each part of the total error means, by its name in the report."""

CAUSE_NAMES = {
    "circuit": "the circuit itself",
    "device": "device noise",
    "shot": "shot noise",
    "rounding": "rounding",
}
"""What the reader is told each of the `ERROR_CAUSES` is called."""

LOSSY = "the output's lossy codec adds an error that these figures leave out"

_BLOCK_REFERENCES = {
    "block mean": "classical resampling that averages each block of samples",
    "repetition": "classical resampling that repeats each sample",
    "block mean and repetition": "classical resampling that averages and repeats samples",
}
"""The references whose names in a report do not explain themselves."""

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


def reference_text(report: Report) -> str:
    """What the errors are measured against, such as "the classical lanczos filter"."""
    name = report["error"]["reference"]
    return _BLOCK_REFERENCES.get(name, f"the classical {name}")


def rmse_by_cause(report: Report) -> dict[str, float]:
    """The RMSE of each of the `ERROR_CAUSES` that a run has. Hardware's shot noise is predicted."""
    errors: Any = report["error"]
    rmses = {cause: errors[cause]["rmse"] for cause in ERROR_CAUSES if errors[cause]}
    if ran_on_hardware(report):
        rmses["shot"] = errors["shot"]["predicted_rmse"]
    return rmses


def ran_on_hardware(report: Report) -> bool:
    """Whether the backend ran every shot and gave only counts, so the shot noise is unknown."""
    return report["error"]["shot"]["rmse"] is None


def _dominant_cause(report: Report) -> str | None:
    """The largest of the `ERROR_CAUSES`, or None if there is no error."""
    total = report["error"]["total"]["rmse"]
    if not total:
        return None

    rmses = rmse_by_cause(report)
    if ran_on_hardware(report):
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
        rate = report[end]["sample_rate"]
        assert rate is not None
        return f"{duration_text(shape[0] / rate)} at {rate} Hz"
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


def backend_line(report: Outline, backend: BackendChoice) -> str:
    """Whether a run is simulated or on real hardware.

    Args:
        report: That of a run or of a dry run.
        backend: The one that the user chose. A report has only its name, which does not tell a
            vendor's simulator from its device.
    """
    name = report["backend"]
    if name == NUMPY.name or not backend.is_device:  # a file that keeps its size ignores the choice
        return f"simulated: an ideal quantum computer, with no device noise ({name})"
    if backend.kind == "fake":
        return f"simulated: one of IBM's devices, with its noise ({name})"
    if backend.kind == "noise":
        return f"simulated: a device with the noise that you chose ({name})"
    if backend.is_local:
        return f"simulated, shot by shot, by a Qiskit backend ({name})"
    if backend.made_by_ibm:
        return f"real hardware: one of IBM's quantum computers ({name})"
    return f"a provider's own backend, which may be real hardware ({name})"


def _circuit_lines(report: Outline) -> dict[str, str]:
    """How the input is cut, and the circuit that each piece passes through."""
    patches = report["patches"]
    pieces = f"{counted(patches['count'], 'patch')} of {_patch_size(report)}"
    circuit = (
        f"the {report['method']} method on {counted(patches['qubits'], 'qubit')}, "
        f"in the {report['options']['encoding']} encoding"
    )
    if not patches["has_gates"]:
        circuit += "; it is too wide to turn into gates"
    return {"input": f"cut into {pieces} samples, each a quantum state", "circuit": circuit}


def _shots_line(report: Report | Forecast) -> str:
    options = report["options"]
    shots = report["shots"]
    if options["exact"]:
        line = "infinitely many (--exact), so there is no shot noise"
    elif options.get("amplify"):
        line = (
            f"{counted(shots['total'], 'measurement')}, "
            f"after {count_text(shots['circuit_runs'])} runs of the circuit in all"
        )
    else:
        line = f"{counted(shots['total'], 'measurement')}, each after one run of the circuit"
    if shots["calibration"]:
        line += f"; {count_text(shots['calibration'])} of them for calibration"
    return line


def _device_line(device: dict[str, Any]) -> str:
    qubits = device["physical_qubits"]
    gates = counted(device["two_qubit_gates"], "two-qubit gate")
    if device["copies"] > 1:
        placement = f"{device['copies']} copies on {len(qubits)} qubits"
        gates += " each"
    else:
        placement = "qubits " + " ".join(map(str, qubits))

    line = f"{device['name']}, {placement}, {gates}, {device['depth']} layers of gates"
    if device["seconds"]:
        line += f", about {duration_text(device['seconds'])} on the real device"
    if device.get("billed_seconds"):  # older reports lack it
        line += f", billed as {duration_text(device['billed_seconds'])}"
    return line


def resources(report: Report) -> dict[str, str]:
    """The patches, the circuit, the shots and any device that a finished run used, by label."""
    shots = report["shots"]
    lines = _circuit_lines(report)
    lines["shots"] = _shots_line(report)
    if shots["reused"]:
        lines["shots"] += f"; {count_text(shots['reused'])} from the checkpoint"
    if shots["acceptance_rate"] < _ALL_ACCEPTED:
        lines["accepted"] = (
            f"{shots['acceptance_rate']:.2%} of the shots gave an outcome that the method can use"
        )
    if report["device"]:
        lines["device"] = _device_line(report["device"])
    return lines


def summary(report: Report) -> dict[str, str]:
    """A finished run in a few lines, by label: its resources, and then its errors."""
    errors = report["error"]
    output = report["output"]

    lines = resources(report)
    total = errors["total"]
    lines["error"] = _scaled_error(total["rmse"], total["psnr"], errors["full_scale"])
    lines["against"] = reference_text(report)
    lines["causes"] = _causes_line(report)
    if report["shots"]["total"]:
        flat_error = error_text(errors["without_shots"])
        lines["compare"] = f"without the circuit, the error would be {flat_error}"
    if _dominant_cause(report) == "device" and not report["options"]["calibrate"]:
        lines["hint"] = "device noise dominates, and --calibrate can correct most of it"
    if output["clipped"]:
        lines["clipped"] = f"{counted(output['clipped'], 'sample')} fell outside the output's range"
        if _clipping_hides_noise(report):
            lines["clipped"] += "; that cut off some of the noise, so the total is below its parts"
    if output["lossy"]:
        lines["note"] = LOSSY
    return lines


def _scaled_error(rmse: float, psnr: float | None, full_scale: float) -> str:
    """An error with the scale that gives it meaning. `psnr` is None if there is no error."""
    if psnr is None:
        return "none"
    return f"{rmse:.3g} (root mean square) on a scale of {full_scale:g}, a PSNR of {psnr:.1f} dB"


def _causes_line(report: Report) -> str:
    """Each cause of error with its RMSE, the largest first."""
    rmses = rmse_by_cause(report)
    parts = []
    for cause in sorted(rmses, key=lambda cause: -rmses[cause]):
        name = CAUSE_NAMES[cause]
        if cause == "rounding" and report["output"]["clipped"]:
            name = "clipping and rounding"
        elif cause == "shot" and ran_on_hardware(report):
            name += " about"
        parts.append(f"{name} {rmses[cause]:.3g}")
    return ", ".join(parts)


def _clipping_hides_noise(report: Report) -> bool:
    """Whether the total error is visibly below one of its parts, and clipping explains that."""
    if ran_on_hardware(report):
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
    cnots = gates["resampling_cnots"]
    cnots_with_preparation = gates["with_preparation_cnots"]
    return {
        "gates": f"{alone:,} for each patch, or {with_preparation:,} with preparation of its state",
        "CNOTs": f"{cnots:,} controlled NOT gates, or {cnots_with_preparation:,} with preparation",
    }


def forecast(report: Forecast) -> dict[str, str]:
    """A dry run's "shots" as a bare number, and any "quote" for hardware."""
    is_exact = report["options"]["exact"]
    costs = {"shots": "infinite" if is_exact else count_text(report["shots"]["total"])}

    quote = report["quote"]
    if quote:
        jobs = counted(quote["jobs"], "job")
        circuits = counted(quote["circuits"], "circuit")
        shots = counted(quote["shots"], "shot")
        costs["quote"] = f"{jobs} with {circuits} and {shots}"
        if report["device_seconds_at_most"]:
            costs["quote"] += f", which IBM can bill at most {report['device_seconds_at_most']:,} s"
    return costs


def dry_run_summary(report: Forecast) -> dict[str, str]:
    """A dry run in a few lines, by label."""
    lines = _circuit_lines(report)
    if report["gates"]:
        lines |= gate_lines(report["gates"])
    lines["shots"] = _shots_line(report)

    bounds = report["shots"]["paper_bounds"]  # None if there is no shot noise to bound
    if bounds:
        shot = report["error"]["shot"]
        full_scale = report["error"]["full_scale"]
        lines["error"] = _scaled_error(shot["predicted_rmse"], shot["predicted_psnr"], full_scale)
        lines["causes"] = "that is shot noise alone; only a run shows any other error"
        lines["theory"] = (
            f"that error needs at most {count_text(bounds['signal'])} shots, "
            f"or {count_text(bounds['worst_case'])} for any input"
        )

    if report["quote"]:
        lines["quote"] = forecast(report)["quote"]
    if bounds and report["device_seconds"]:
        lines["time"] = f"about {duration_text(report['device_seconds'])} on real IBM hardware"
        if not report["device_known"]:
            lines["time"] += ", as a guess for a Heron chip"
        if report["device_copies"] > 1:
            lines["time"] += f", with {report['device_copies']} copies side by side"
    lines["memory"] = f"about {size_text(report['memory_bytes'])} on this computer"
    return lines
