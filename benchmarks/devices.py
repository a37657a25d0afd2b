"""Error and two-qubit gates on a noisy device: the table of docs/devices.md."""

import skimage.data

from benchmarks.publishing import table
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

if __name__ == "__main__":
    rows = []
    for resample, method, patch in CASES:
        on, off = (
            resample(
                CROP,
                method=method,
                patch=patch,
                overlap=False,
                backend="fake:fez",
                exact=True,
                mitigate=m,
            ).report
            for m in (True, False)
        )
        run = f"{on['operation']} `{method}`", f"{patch}x{patch}", on["patches"]["qubits"]
        errors = (f"{report['error']['device']['rmse']:.1f}" for report in (on, off))
        rows.append([*run, on["device"]["two_qubit_gates"], on["device"]["depth"], *errors])
    header = ["run", "patch", "qubits", "two-qubit gates", "depth", "device RMSE", "unmitigated"]
    table("devices.md", header, rows)
