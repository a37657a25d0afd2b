"""A report in plain words, for the terminal and the HTML page."""

from collections.abc import Mapping
from typing import Any, Literal

from qfres_cli.core.wording import count_text, counted, duration_text, shape_text, size_text
from qfres_cli.methods import METHODS
from qfres_cli.report.schema import Forecast, Outline, Report

SOURCES = {
    "circuit": "the ideal circuit against the classical reference; no number of shots removes it",
    "device": "gate and readout noise, at infinite shots",
    "shot": "the spread of a finite number of shots",
    "rounding": "rounding the estimate to the output's levels, and clipping it to their range",
}
LOSSY = "the output's codec is lossy and adds its own error, which these figures leave out"


def level(error: Mapping[str, Any]) -> str:
    """An error as its RMSE and PSNR. Hardware gives only a prediction of its shot noise."""
    if error["rmse"] is None:
        return f"about {error['predicted_rmse']:.3g}"
    return f"{error['rmse']:.3g} ({error['psnr']:.1f} dB)" if error["rmse"] else "0"


def sizes(report: Report) -> dict[str, float]:
    """The RMSE of each source of error that a run has, by the names in `SOURCES`."""
    errors: Any = report["error"]
    found = {name: errors[name]["rmse"] for name in SOURCES if errors[name]}
    return found | {"shot": errors["shot"]["predicted_rmse"]} if found["shot"] is None else found


def _circuit_remedy(options: dict[str, Any]) -> str:
    if options["method"] not in METHODS:
        return "it is how far your own circuit is from the classical reference"
    smooth = METHODS[options["method"]].smooth
    if options["rescale"] == "peak":
        return "--rescale intensity restores the true brightness"
    if options["encoding"] == "frqi":
        return "frqi averages sin^2 of the samples, where neqr and balanced average the samples"
    if options["encoding"] == ("probability" if smooth else "amplitude"):
        return "--encoding balanced makes this method linear"
    if smooth:
        return "it lies at the Nyquist frequency of each patch, and --method cosine has none"
    return "--method haar gives the block mean exactly, as does qft with its default --patch"


def _device_remedy(options: dict[str, Any]) -> str:
    if options["calibrate"]:
        return "it takes fewer gates or a less noisy --backend to lower it"
    return "--calibrate learns and corrects most of it"


def _dominant(report: Report) -> str | None:
    """The largest source of error, if there is any error."""
    found, total = sizes(report), report["error"]["total"]["rmse"]
    if report["error"]["shot"]["rmse"] is None:  # hardware: its noise is what remains
        found["device"] = max(0, total**2 - sum(size**2 for size in found.values())) ** 0.5
    return max(found, key=found.__getitem__) if total else None


def verdict(report: Report) -> str:
    """Which source of error dominates, and which option reduces it."""
    if (worst := _dominant(report)) is None:
        return "The output equals the classical reference."
    options = report["options"]
    policy = next((name for name in ("shots", "budget") if options[name]), "target-psnr")
    return {
        "circuit": f"The circuit's own error dominates: {_circuit_remedy(options)}.",
        "device": f"Device noise dominates: {_device_remedy(options)}.",
        "shot": f"Shot noise dominates: a higher --{policy} lowers it.",
        "rounding": "Rounding and clipping dominate: -o with .npy keeps the unrounded estimate.",
    }[worst]


def _size_of(report: Outline, side: Literal["input", "output"]) -> str:
    """The size of the "input" or the "output". An image's is its width by its height."""
    shape, kind = report[side]["shape"], report["input"]["kind"]
    if kind == "audio":
        return f"{counted(shape[0], 'frame')} at {report[side]['sample_rate']} Hz"
    if kind == "array":
        return shape_text(shape)
    if kind == "video" or report[side]["pages"] > 1:
        return f"{counted(shape[0], 'frame')} of {shape[2]}x{shape[1]}"
    return f"{shape[1]}x{shape[0]}"


def heading(report: Outline) -> str:
    """The input and the output, each with its size."""
    before, after = _size_of(report, "input"), _size_of(report, "output")
    return f"{report['input']['path']} ({before}) -> {report['output']['path']} ({after})"


def _circuit(report: Outline) -> str:
    patches, sides = report["patches"], report["patches"]["shape"]
    shape = shape_text(sides)
    if report["input"]["kind"] in ("image", "video"):  # width by height, as their sizes are
        shape = shape_text(sides[:-3:-1]) + "".join(
            f" by {counted(n, 'frame')}" for n in sides[:-2]
        )
    return (
        f"{report['method']} on {report['backend']}, {report['options']['encoding']} encoding, "
        f"{counted(patches['count'], 'patch')} of "
        f"{shape} on {counted(patches['qubits'], 'qubit')}"
        f"{'' if patches['has_gates'] else ', too wide to turn into gates'}"
    )


def _shots(report: Report | Forecast) -> str:
    exact = report["options"]["exact"]
    text = "infinite (--exact)" if exact else count_text(report["shots"]["total"])
    if calibration := report["shots"]["calibration"]:
        text += f", {count_text(calibration)} of them for calibration"
    if report["options"].get("amplify"):
        text += f", with {count_text(report['shots']['circuit_runs'])} runs of the circuit"
    return text


def resources(report: Report) -> dict[str, str]:
    """What a finished run used, by label."""
    shots = report["shots"]
    spent = _shots(report)
    if shots["reused"]:
        spent += f", {count_text(shots['reused'])} from the checkpoint"
    if shots["acceptance_rate"] < 1 - 1e-9:
        spent += f", {shots['acceptance_rate']:.2%} accepted"
    lines = {"circuit": _circuit(report), "shots": spent}
    if device := report["device"]:
        qubits, copies = device["physical_qubits"], device["copies"]
        where = f"qubits {' '.join(map(str, qubits))}"
        if copies > 1:
            where = f"{copies} copies on {len(qubits)} qubits"
        lines["device"] = (
            f"{device['name']}, {where}, depth {device['depth']}, "
            f"{counted(device['two_qubit_gates'], 'two-qubit gate')}{' each' if copies > 1 else ''}"
        )
        if seconds := device["seconds"]:
            lines["device"] += f", about {duration_text(seconds)} of its time"
    return lines


def summary(report: Report) -> dict[str, str]:
    """A finished run in a few labelled lines."""
    errors, lines = report["error"], resources(report)
    lines["error"] = f"RMSE {level(errors['total'])} against the {errors['reference']}"
    clipped = report["output"]["clipped"]
    names = {"rounding": "clipping and rounding"} if clipped else {}
    predicted = errors["shot"]["rmse"] is None  # on hardware
    names |= {"shot": "shot about"} if predicted else {}
    parts = (f"{names.get(name, name)} {size:.3g}" for name, size in sizes(report).items())
    lines["of which"] = ", ".join(parts)
    if _dominant(report) == "device" and not report["options"]["calibrate"]:
        lines["hint"] = "device noise dominates, and --calibrate can correct most of it"
    if report["shots"]["total"]:
        lines["no shots"] = f"would give {level(errors['without_shots'])}"
    if clipped:
        lines["clipped"] = counted(clipped, "sample")
        # Clipping explains a gap only up to its own size. Under 1% does not show in three digits.
        total, largest = errors["total"]["rmse"], max(sizes(report).values())
        if not predicted and 0.01 * largest < largest - total <= errors["rounding"]["rmse"]:
            lines["clipped"] += "; that cut off some of the noise, so the total is below its parts"
    if report["output"]["lossy"]:
        lines["note"] = LOSSY
    return lines


def gate_lines(gates: Mapping[str, Any]) -> dict[str, str]:
    """The gates of one patch, by label."""
    alone, prepared = gates["resampling"], gates["with_preparation"]
    return {
        "gates": f"{alone:,} a patch, or {prepared:,} with preparation",
        "CNOTs": f"{gates['resampling_cnots']:,}, or {gates['with_preparation_cnots']:,}",
    }


def forecast(report: Forecast) -> dict[str, str]:
    """A dry run in a few labelled lines."""
    gates, bounds = report["gates"], report["shots"]["paper_bounds"]
    lines = {"circuit": _circuit(report), **(gate_lines(gates) if gates else {})}
    lines["shots"] = _shots(report)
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
    if quote := report["quote"]:
        jobs, circuits = counted(quote["jobs"], "job"), counted(quote["circuits"], "circuit")
        lines["quote"] = f"{jobs} with {circuits} and {counted(quote['shots'], 'shot')}"
    if bounds and report["device_seconds"]:
        device = "IBM hardware" if report["device_known"] else "an IBM Heron, as a guess"
        lines["device"] = f"about {duration_text(report['device_seconds'])} on {device}"
        if report["device_copies"] > 1:
            lines["device"] += f", with {report['device_copies']} copies side by side"
    lines["memory"] = f"about {size_text(report['memory_bytes'])}"
    return lines
