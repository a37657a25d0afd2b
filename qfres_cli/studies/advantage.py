"""Where the paper's operation count favours the quantum circuit, for `qfres advantage`.

A signal has d axes of n0 qubits each, and L = 2^b levels. Downsampling discards K qubits of each
axis, leaving N = 2^(d (n0 - K)) outputs. They are wanted to within delta = 1 / L. The costs:

    classical             2^(d n0)
    plain shots           8 d L^2 n0^2 N / delta^2
    amplitude estimation  4 c d L n0^2 N^1.5 / delta

The first two are the paper's. For the third, N outputs of at most L have a gain of at most L N. If
each of their N - 1 parities has the standard error e, an output has less than L sqrt(N) e. That
must be delta / 2, so e = delta / (2 L sqrt(N)). A parity takes c / e runs of the circuit, and all
of them take 2 c L N^1.5 / delta. A run has the paper's 2 d n0^2 gates. The sign flip of a round
grows only as d n0, and is left out. This beats the classical count if

    K > n0 / 3 + (2b + 2 + log2(c d n0^2)) / (1.5 d)

and it beats plain shots until N passes (2 L / (c delta))^2. So one bit gains nothing.

`benchmarks/amplify.py` measures c on 4,096 patches with parities near 0, the worst case. It grows
slowly with the rounds. It is taken as 12, though longer schedules may need a little more.

| `--target-psnr` | 50 | 60 | 70 | 80 |
| --- | --- | --- | --- | --- |
| c | 9.6 | 10.5 | 11.0 | 11.5 |

A quantum cost is below the classical one once K passes a lower bound, and K can be n0 - 1 at most.
In the code d is `dims`, b is `bits`, n0 is `qubits` and K is `discard`.
"""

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
"""What every answer ends with."""

_LEAST_QUBITS = 2
"""An axis must have one qubit to discard and one to keep."""

_ROWS_BEFORE = 4
"""The table shows so many register sizes before the first case."""

_ROWS_AFTER = 8
"""It shows so many after it."""

_RUNS_TIMES_ERROR = 12
"""c: the circuit runs that one parity takes, times the standard error that they leave."""


def least_discard(qubits: int, dims: int, bits: int) -> float:
    """The paper's lower bound on K, at which plain shots cost as much as classical resampling."""
    return (4 * bits + 3 + math.log2(dims * qubits**2)) / dims


def least_amplified_discard(qubits: int, dims: int, bits: int) -> float:
    """The lower bound on K with amplitude estimation."""
    log2_factors = 2 * bits + 2 + math.log2(_RUNS_TIMES_ERROR * dims * qubits**2)
    return qubits / 3 + log2_factors / (1.5 * dims)


def log2_ratio(qubits: int, discard: int, dims: int, bits: int) -> float:
    """log2 of the classical cost over that of plain shots. Above 0, the circuit is cheaper."""
    return dims * (discard - least_discard(qubits, dims, bits))


def first_advantage(dims: int, bits: int) -> dict[str, Any]:
    """Find the smallest signal for which the circuit is cheaper.

    Args:
        dims: The signal's axes.
        bits: Its bit depth.

    Returns:
        What `qfres advantage --json` prints. "first" and "first_amplified" hold that signal's n0
        and K, and "rows" has the bounds for some sizes around it.
    """
    first = _first_case(least_discard, dims, bits)
    qubits = first["qubits"]
    first_row = max(_LEAST_QUBITS, qubits - _ROWS_BEFORE)
    last_row = qubits + _ROWS_AFTER
    return {
        "dims": dims,
        "bits": bits,
        "first": first,
        "samples_per_axis": 2**qubits,
        "samples": 2 ** (dims * qubits),
        "rows": [_table_row(size, dims, bits) for size in range(first_row, last_row + 1)],
        "first_amplified": _first_case(least_amplified_discard, dims, bits),
        "note": CAVEAT,
    }


def _first_case(bound: Callable[[int, int, int], float], dims: int, bits: int) -> dict[str, int]:
    """The smallest n0 at which some K reaches this lower bound, and the least such K."""
    qubits = _LEAST_QUBITS
    while bound(qubits, dims, bits) > qubits - 1:
        qubits += 1
    return {"qubits": qubits, "discard": math.ceil(bound(qubits, dims, bits))}


def _table_row(qubits: int, dims: int, bits: int) -> dict[str, float]:
    most_discard = qubits - 1
    return {
        "qubits": qubits,
        "least_discard": least_discard(qubits, dims, bits),
        "most_discard": most_discard,
        "best_ratio": 2 ** log2_ratio(qubits, most_discard, dims, bits),
        "least_amplified_discard": least_amplified_discard(qubits, dims, bits),
    }


def cost_map(advantage: dict[str, Any]) -> "Figure":
    """Draw the ratio of costs over n0 and K, up to twice the n0 that `first_advantage` gave."""
    from matplotlib.colors import TwoSlopeNorm

    dims = advantage["dims"]
    bits = advantage["bits"]
    first_qubits = advantage["first"]["qubits"]
    first_discard = advantage["first"]["discard"]

    sizes = range(_LEAST_QUBITS, 2 * first_qubits + 1)
    discards = range(1, 2 * first_qubits)
    ratios = []
    for discard in discards:
        ratios.append([_log10_ratio(qubits, discard, dims, bits) for qubits in sizes])

    figure = figures.new(6.2, 5.4)
    axes = figure.add_subplot(xlabel="qubits per axis, n0", ylabel="discarded qubits per axis, K")
    axes.set_title(f"{dims}-D signal of {counted(bits, 'bit')}, state preparation left out")

    mesh = axes.pcolormesh(sizes, discards, ratios, cmap="PuOr", norm=TwoSlopeNorm(vcenter=0))
    # The cells go in as one picture, or PDF viewers would show hairlines between them.
    mesh.set_rasterized(True)
    figure.colorbar(mesh, label="log10 of classical cost / quantum cost")

    plain_bound = [least_discard(qubits, dims, bits) for qubits in sizes]
    amplified_bound = [least_amplified_discard(qubits, dims, bits) for qubits in sizes]
    axes.plot(sizes, plain_bound, "r:", linewidth=2, label="lower bound")
    axes.plot(sizes, amplified_bound, "b--", label="lower bound with --amplify")
    axes.plot(sizes, sizes, "k", label="upper bound, K < n0")

    first_label = f"first case: n0 = {first_qubits}, K = {first_discard}"
    axes.plot(first_qubits, first_discard, "ko", markerfacecolor="w", label=first_label)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return figure


def _log10_ratio(qubits: int, discard: int, dims: int, bits: int) -> float:
    """One cell of the map. NaN leaves it blank where no qubit would be left."""
    if discard >= qubits:
        return math.nan
    return log2_ratio(qubits, discard, dims, bits) * math.log10(2)
