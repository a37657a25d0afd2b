"""Where the paper's operation count favours the quantum circuit, as figures and as a map."""

import math
from typing import Any

import numpy as np

from qfres_cli.core.wording import count_text, counted
from qfres_cli.studies.bounds import first_advantage, least_discard, log2_ratio

CAVEAT = (
    "State preparation is left out. For an arbitrary signal it takes about one gate for each "
    "sample in every shot, so no real file is resampled faster by a quantum computer."
)


def advantage(dims: int, bits: int) -> dict[str, Any]:
    """The first case with an advantage, and the bounds and best ratio of the sizes around it."""
    qubits, discard = first_advantage(dims, bits)
    rows = [
        {
            "qubits": n,
            "least_discard": least_discard(n, dims, bits),
            "most_discard": n - 1,
            "best_ratio": 2 ** log2_ratio(n, n - 1, dims, bits),
        }
        for n in range(max(2, qubits - 4), qubits + 9)
    ]
    return {
        "dims": dims,
        "bits": bits,
        "first": {"qubits": qubits, "discard": discard},
        "samples_per_axis": 2**qubits,
        "samples": 2 ** (dims * qubits),
        "rows": rows,
        "note": CAVEAT,
    }


def headline(found: dict[str, Any]) -> str:
    """The first case in words."""
    qubits, discard = found["first"]["qubits"], found["first"]["discard"]
    return (
        f"The paper's bound first holds at {qubits} qubits an axis with {discard} discarded: a "
        f"signal of {count_text(found['samples_per_axis'])} samples a side "
        f"({count_text(found['samples'])} in all), shrunk to {2 ** (qubits - discard)} a side."
    )


def as_map(dims: int, bits: int, suffix: str) -> bytes:
    """The cost ratio over register size and discard, with both bounds."""
    from matplotlib.colors import TwoSlopeNorm

    from qfres_cli.report import figures

    first = first_advantage(dims, bits)
    sizes = range(2, 2 * first[0] + 1)
    ratios = [
        [log2_ratio(n, k, dims, bits) * math.log10(2) if k < n else np.nan for n in sizes]
        for k in range(1, sizes[-1])
    ]
    figure = figures.new(6.2, 5)
    axes = figure.subplots()
    mesh = axes.pcolormesh(sizes, range(1, sizes[-1]), ratios, cmap="PuOr", norm=TwoSlopeNorm(0))
    figure.colorbar(mesh, label="log10 of classical cost / quantum cost")
    axes.plot(sizes, [least_discard(n, dims, bits) for n in sizes], "r:", lw=2, label="lower bound")
    axes.plot(sizes, sizes, "k", label="upper bound, K < n0")
    axes.plot(*first, "ko", mfc="w", label=f"first case: n0 = {first[0]}, K = {first[1]}")
    axes.set(xlabel="qubits an axis, n0", ylabel="discarded qubits an axis, K")
    axes.set_title(f"{dims}-D signal of {counted(bits, 'bit')}, state preparation left out")
    axes.legend(loc="upper left")
    return figures.as_file(figure, suffix)
