"""Where the paper's operation count favours the quantum circuit."""

import itertools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from qfres_cli.core import figures
from qfres_cli.core.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAVEAT = (
    "State preparation is left out. For an arbitrary signal it takes about one gate for each "
    "sample in every shot, so no real file is resampled faster by a quantum computer."
)
_ROWS_BEFORE, _ROWS_AFTER = 4, 8
"""The table shows so many register sizes on each side of the first case."""
_RUNS_A_PARITY = 12
"""With --amplify, the runs that a parity takes times the error that they leave, as measured."""


def least_discard(qubits: int, dims: int, bits: int) -> float:
    """The paper's lower bound on K for n0 = `qubits` an axis, at delta^2 = 1 / L^2, L = 2^bits."""
    return (4 * bits + 3 + math.log2(dims * qubits**2)) / dims


def least_amplified_discard(qubits: int, dims: int, bits: int) -> float:
    """The same with the readout of --amplify. docs/paper.md derives it."""
    return qubits / 3 + (2 * bits + 2 + math.log2(_RUNS_A_PARITY * dims * qubits**2)) / (1.5 * dims)


def log2_ratio(qubits: int, discard: int, dims: int, bits: int) -> float:
    """Classical cost 2^(d n0) over quantum cost 8 d L^2 delta^-2 n0^2 2^(d (n0 - K))."""
    return dims * (discard - least_discard(qubits, dims, bits))


def _first_case(least: Callable[[int, int, int], float], dims: int, bits: int) -> dict[str, int]:
    """The smallest n0, and its K, at which one of the two bounds holds."""
    qubits = next(n for n in itertools.count(2) if least(n, dims, bits) <= n - 1)
    return {"qubits": qubits, "discard": math.ceil(least(qubits, dims, bits))}


def first_advantage(dims: int, bits: int) -> dict[str, Any]:
    """The smallest signal at which the bound holds, as `qfres advantage --json` prints it."""
    first = _first_case(least_discard, dims, bits)
    qubits = first["qubits"]
    return {
        "dims": dims,
        "bits": bits,
        "first": first,
        "samples_per_axis": 2**qubits,
        "samples": 2 ** (dims * qubits),
        "rows": [
            {
                "qubits": n,
                "least_discard": least_discard(n, dims, bits),
                "most_discard": n - 1,
                "best_ratio": 2 ** log2_ratio(n, n - 1, dims, bits),
                "least_amplified_discard": least_amplified_discard(n, dims, bits),
            }
            for n in range(max(2, qubits - _ROWS_BEFORE), qubits + _ROWS_AFTER + 1)
        ],
        "first_amplified": _first_case(least_amplified_discard, dims, bits),
        "note": CAVEAT,
    }


def cost_map(found: dict[str, Any]) -> "Figure":
    """The cost ratio for registers up to twice as large as what `first_advantage` found."""
    from matplotlib.colors import TwoSlopeNorm

    dims, bits, (qubits, discard) = found["dims"], found["bits"], found["first"].values()
    sizes, discards = range(2, 2 * qubits + 1), range(1, 2 * qubits)
    ratios = [
        [log2_ratio(n, k, dims, bits) * math.log10(2) if k < n else math.nan for n in sizes]
        for k in discards
    ]
    figure = figures.new(6.2, 5.4)
    axes = figure.add_subplot(xlabel="qubits an axis, n0", ylabel="discarded qubits an axis, K")
    axes.set_title(f"{dims}-D signal of {counted(bits, 'bit')}, state preparation left out")
    # The cells go in as one picture, or PDF viewers would show hairlines between them.
    mesh = axes.pcolormesh(sizes, discards, ratios, cmap="PuOr", norm=TwoSlopeNorm(0))
    mesh.set_rasterized(True)
    figure.colorbar(mesh, label="log10 of classical cost / quantum cost")
    axes.plot(sizes, [least_discard(n, dims, bits) for n in sizes], "r:", lw=2, label="lower bound")
    amplified = [least_amplified_discard(n, dims, bits) for n in sizes]
    axes.plot(sizes, amplified, "b--", label="lower bound with --amplify")
    axes.plot(sizes, sizes, "k", label="upper bound, K < n0")
    axes.plot(qubits, discard, "ko", mfc="w", label=f"first case: n0 = {qubits}, K = {discard}")
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return figure
