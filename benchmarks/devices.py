"""Error and two-qubit gates on a noisy device."""

from typing import Any

import numpy as np
import skimage.data
from PIL import Image

from benchmarks.publishing import SAMPLES, table
from qfres_cli import downsample, upsample

CROP = skimage.data.camera()[128:160, 240:272]
CASES = [
    *((downsample, method, patch) for patch in (4, 8) for method in ("haar", "qft", "qft-bare")),
    (downsample, "fourier", 4),
    (downsample, "fourier", 8),
    (downsample, "cosine", 4),
    *((upsample, method, patch) for patch in (2, 4) for method in ("haar", "qft", "fourier")),
    (upsample, "cosine", 2),
]
CORRECTIONS: tuple[dict[str, Any], ...] = ({"mitigate": False}, {}, {"calibrate": True})
WHOLE_PICTURE: tuple[dict[str, Any], ...] = (
    {},
    {"calibrate": True},
    {"copies": "auto"},
    {"calibrate": True, "copies": "auto"},
)


def device_errors() -> None:
    """Each small circuit at infinite shots, under each correction."""
    rows = []
    for resample, method, patch in CASES:
        options: dict[str, Any] = {
            "method": method,
            "patch": patch,
            "overlap": False,
            "backend": "fake:fez",
        }
        reports = [resample(CROP, exact=True, **options, **more).report for more in CORRECTIONS]
        report, device = reports[0], reports[0]["device"]
        run = f"{report['operation']} `{method}`", f"{patch}x{patch}", report["patches"]["qubits"]
        errors = (f"{report['error']['device']['rmse']:.2f}" for report in reports)
        rows.append([*run, device["two_qubit_gates"], device["depth"], *errors])
    header = ["run", "patch", "qubits", "two-qubit gates", "depth"]
    table([*header, "unmitigated", "device RMSE", "calibrated"], rows)


def whole_picture() -> None:
    """The sample image on one budget, with and without each flag."""
    image, rows = np.asarray(Image.open(SAMPLES / "image.png")), []
    options: dict[str, Any] = {"method": "haar", "backend": "fake:fez", "budget": 1.5e7, "seed": 1}
    for flags in WHOLE_PICTURE:
        report = downsample(image, channel_axis=-1, **options, **flags).report
        words = " ".join(f"--{name} {value}".removesuffix(" True") for name, value in flags.items())
        errors = (f"{report['error'][name]['rmse']:.2f}" for name in ("device", "shot", "total"))
        share = f"{report['shots']['calibration'] / report['shots']['total']:.0%}"
        time = report["device"]["copies"], f"{report['device']['seconds']:,.0f} s"
        rows.append([f"`{words}`" if words else "none", *time, share, *errors])
    header = ["flags", "copies", "device time", "shots for calibration"]
    table([*header, "device RMSE", "shot RMSE", "total RMSE"], rows)


if __name__ == "__main__":
    device_errors()
    whole_picture()
