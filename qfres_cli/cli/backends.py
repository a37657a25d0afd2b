"""`qfres backends`: the values that --backend can take on this computer."""

from qfres_cli.cli import terminal
from qfres_cli.core.limits import MAX_NOISY_QUBITS
from qfres_cli.errors import UsageError


def backends() -> None:
    """List the backends that can be used here. This needs no network."""
    from qfres_cli.backends.devices.snapshots import snapshots

    lines = {
        "numpy": "ideal, and the fastest (default)",
        "aer": "ideal: the Qiskit circuit on Aer's statevector simulator",
        "noise:1e-3": "that depolarising error after each CNOT. In full, "
        "noise:cx=1e-3:single=1e-4:readout=0.02",
        "FILE.py:NAME": "any Qiskit backend or Aer noise model, from your file or module:NAME",
    }
    with terminal.reporting():
        terminal.paragraph(_how_shots_are_drawn())
        try:
            snapshot_names = sorted(snapshots())
        except UsageError as missing_extra:
            lines["fake:NAME, ibm:NAME"] = f"not installed: {missing_extra}"
            terminal.labelled(lines)
            return

        terminal.labelled(lines | _ibm_lines())
        terminal.paragraph(" ".join(f"fake:{name}" for name in snapshot_names))


def _how_shots_are_drawn() -> str:
    from qfres_cli.shots import inverse

    sentence = f"Simulators draw their shots in {inverse.quickest().name}."
    if inverse.compiled():
        return sentence
    return f"{sentence} Install qfres again with a C compiler for quicker, equal draws."


def _ibm_lines() -> dict[str, str]:
    """The backends that need IBM's library, which must be installed."""
    from qfres_cli.backends.devices.ibm import saved_accounts

    account = "your saved account" if saved_accounts() else "an account, and none is saved yet"
    return {
        "fake:NAME": f"a model of an IBM device's noise, on up to {MAX_NOISY_QUBITS} qubits",
        "ibm:NAME": f"IBM's hardware, with {account}",
        "ibm:least-busy": "the same, on the device with the shortest queue",
    }
