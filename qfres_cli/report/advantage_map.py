"""The paper's cost ratio as a map over register size and discarded qubits."""

from collections.abc import Sequence

from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from qfres_cli.report import figures


def plot(
    qubits: range,
    log_ratios: Sequence[Sequence[float]],
    least_discards: Sequence[Sequence[float]],
    first: tuple[int, int],
    title: str,
) -> Figure:
    """The map, with the bounds between which the circuit is cheaper.

    Args:
        qubits: The columns: n0, the qubits of an axis.
        log_ratios: log10 of classical over quantum cost, in rows for a discard of K = 1, 2, ...
        least_discards: The lower bound on K for each column: the paper's, then with --amplify.
        first: The smallest n0 with an advantage, and its K.
    """
    figure = figures.new(6.2, 5.4)
    axes = figure.subplots()
    discards = range(1, len(log_ratios) + 1)
    # The cells go in as one picture, or PDF viewers would show hairlines between them.
    mesh = axes.pcolormesh(
        qubits, discards, log_ratios, cmap="PuOr", norm=TwoSlopeNorm(0), rasterized=True
    )
    figure.colorbar(mesh, label="log10 of classical cost / quantum cost")
    axes.plot(qubits, least_discards[0], "r:", lw=2, label="lower bound")
    axes.plot(qubits, least_discards[1], "b--", label="lower bound with --amplify")
    axes.plot(qubits, qubits, "k", label="upper bound, K < n0")
    axes.plot(*first, "ko", mfc="w", label=f"first case: n0 = {first[0]}, K = {first[1]}")
    axes.set(xlabel="qubits an axis, n0", ylabel="discarded qubits an axis, K", title=title)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return figure
