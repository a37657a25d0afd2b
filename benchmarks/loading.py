"""Loading by upsampling beside matrix product states.

The table needs `pip install mps-to-circuit`, which no extra of qfres holds.
"""

import numpy as np
import skimage.color
import skimage.data
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

from benchmarks.publishing import FIGURES, table
from qfres_cli.circuits import loading_circuit
from qfres_cli.core import figures
from qfres_cli.core.arrays import Array

SIDE = 256

BONDS = {"`camera`": (4, 8, 16), "`astronaut`": (4, 8, 16), "field": (4, 8), "Gaussian": (2, 4)}
"""For each input, the bond dimensions at which its matrix product state is cut."""

SHOWN_CNOTS = (150, 750, 5000)
"""The most CNOTs for each picture of the figure."""


def halved(name: str) -> Array:
    """A photograph of scikit-image in grey from 0 to 255, halved to 256x256 by block means."""
    photo = getattr(skimage.data, name)()
    if photo.ndim == 3:
        photo = 255 * skimage.color.rgb2gray(photo)
    return photo.reshape(SIDE, 2, SIDE, 2).mean(axis=(1, 3))


def field() -> Array:
    """A peak, a slanted trough and a wave, at the centres of the unit square's 256x256 cells."""
    y, x = (np.indices((SIDE, SIDE)) + 0.5) / SIDE
    peak = np.exp(-((x - 0.3) ** 2 + (y - 0.4) ** 2) / 0.02)
    trough = np.exp(-((x + y - 1.3) ** 2) / 0.03 - (x - y) ** 2 / 0.2)
    return peak - 0.7 * trough + 0.3 * np.sin(5 * x * y)


def gaussian() -> Array:
    """A bell curve on 12 qubits."""
    x = (np.arange(4096) + 0.5) / 4096
    return np.exp(-((x - 0.5) ** 2) / 0.02)


def matrix_product_state(samples: Array, bond: int) -> list[Array]:
    """A tensor of the shape (left, bit, right) for each bit of the index, from the highest."""
    tensors = []
    rest = samples.reshape(1, -1)
    while rest.shape[1] > 1:
        left_bond = len(rest)
        left, values, right = np.linalg.svd(rest.reshape(2 * left_bond, -1), full_matrices=False)
        tensors.append(left[:, :bond].reshape(left_bond, 2, -1))
        rest = values[:bond, None] * right[:bond]
    return tensors


def peer_circuit(samples: Array, bond: int) -> QuantumCircuit:
    """The exact method of `mps-to-circuit`, as CNOTs and one-qubit gates."""
    from mps_to_circuit import mps_to_circuit

    tensors = matrix_product_state(samples, bond)
    circuit = mps_to_circuit(tensors, method="exact", shape="lpr").reverse_bits()
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)


def measured(circuit: QuantumCircuit, samples: Array) -> list[str]:
    """A circuit's CNOTs, and its fidelity by simulation."""
    target = samples.ravel() / np.linalg.norm(samples)
    state = Statevector(circuit).data[: len(target)]
    return [f"{circuit.count_ops()['cx']:,}", f"{abs(state @ target) ** 2:.5f}"]


def comparison() -> None:
    """Each of the peer's circuits, beside the best that qfres finds with no more CNOTs."""
    inputs = [halved("camera"), halved("astronaut"), field(), gaussian()]
    rows = []
    for (name, bonds), samples in zip(BONDS.items(), inputs, strict=True):
        for bond in bonds:
            peer = peer_circuit(samples, bond)
            ours = loading_circuit(samples, cnots=peer.count_ops()["cx"]).circuit
            rows.append([name, bond, *measured(peer, samples), *measured(ours, samples)])
    header = ["input", "bond", "its CNOTs", "its fidelity", "qfres's CNOTs", "qfres's fidelity"]
    table(header, rows)


def pictures() -> None:
    """`camera` at three numbers of CNOTs, and as it is."""
    camera = halved("camera")
    panels = {}
    for most_cnots in SHOWN_CNOTS:
        loaded = loading_circuit(camera, cnots=most_cnots)
        title = f"{loaded.cnots:,} CNOTs\nfidelity {loaded.fidelity:.3f}, {loaded.psnr:.1f} dB"
        panels[title] = loaded.samples
    panels[f"{loaded.exact_cnots:,} CNOTs\nexact"] = camera

    figure = figures.new(10, 3.3)
    for axes, (title, samples) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(samples, cmap="gray", vmin=0, vmax=255)
        axes.set_title(title)
        axes.set_axis_off()
    (FIGURES / "loading.png").write_bytes(figures.as_file(figure, ".png", dpi=100))


if __name__ == "__main__":
    pictures()
    comparison()
