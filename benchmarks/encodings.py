"""The five encodings on one picture."""

from typing import Any

import numpy as np
import skimage.data
import soundfile
from qiskit import transpile

from benchmarks.publishing import SAMPLES, table
from qfres_cli import QfresError, downsample, upsample
from qfres_cli.circuits import downsample_circuit, encoding_circuit

CAMERA = skimage.data.camera()
ENCODINGS = ("probability", "amplitude", "balanced", "frqi", "neqr")


def report(discard: int, encoding: str, **options: Any) -> dict[str, Any]:
    """Of `camera` going down by the paper's circuit."""
    return downsample(CAMERA, discard, encoding=encoding, full_scale=255, seed=0, **options).report


def shots_for_rmse_1(discard: int, encoding: str) -> str:
    """Noise falls about as 1 / sqrt(shots), so a few corrected budgets find it."""
    budget = 10**7
    for _ in range(3):
        budget = round(
            budget * report(discard, encoding, budget=budget)["error"]["shot"]["rmse"] ** 2
        )
    return f"{budget:.1e}"


def cnots(encoding: str) -> int:
    """To prepare and halve a 4x4 patch of 8-bit samples."""
    state = encoding_circuit(np.arange(16).reshape(4, 4) * 17, encoding)
    circuit = state.circuit.compose(downsample_circuit((2, 2)).circuit, state.position_qubits)
    elementary = circuit.decompose(["qft", "qft_dg"])
    return transpile(elementary, basis_gates=["u", "cx"], optimization_level=0).num_nonlocal_gates()


def device_error(encoding: str) -> str:
    """With readout corrected."""
    try:
        return (
            f"{report(1, encoding, backend='fake:fez', exact=True)['error']['device']['rmse']:.1f}"
        )
    except QfresError:
        return "too wide"


def comparison() -> None:
    """What each encoding costs, and what it gets wrong."""
    rows = []
    for encoding in ENCODINGS:
        exact = report(1, encoding, exact=True)
        sizes = exact["patches"]["qubits"], exact["patches"]["classical_values"], cnots(encoding)
        shots = (shots_for_rmse_1(discard, encoding) for discard in (1, 2))
        errors = f"{exact['error']['circuit']['rmse']:.1f}", device_error(encoding)
        rows.append([f"`{encoding}`", *sizes, *shots, *errors])
    header = ["encoding", "qubits", "classical numbers", "CNOTs", "shots for RMSE 1"]
    table([*header, "the same at discard 2", "circuit RMSE", "device RMSE"], rows)


def savings() -> None:
    """How many times fewer shots balanced takes than amplitude, at the default target."""
    chimes = soundfile.read(SAMPLES / "audio.wav")[0]
    rows = []
    for name, signal, method, scale in (
        ("`cosine` on `camera`", CAMERA, "cosine", 255),
        ("`fourier` on audio.wav", chimes, "fourier", 2),
    ):
        for resample in (downsample, upsample):
            old, new = (
                resample(signal, method=method, encoding=encoding, full_scale=scale, seed=0).report
                for encoding in ("amplitude", "balanced")
            )
            shots = old["shots"]["total"], new["shots"]["total"]
            cells = (f"{count:.1e}" for count in shots)
            rows.append([f"{name}, {new['operation']}", *cells, f"{shots[0] / shots[1]:.0f}"])
    table(["run", "`amplitude` shots", "`balanced` shots", "times fewer"], rows)


if __name__ == "__main__":
    comparison()
    savings()
