"""`qfres backends`: the values that --backend can take on this computer."""

from qfres_cli.cli import terminal
from qfres_cli.core.limits import MAX_NOISY_QUBITS
from qfres_cli.errors import UsageError


def backends() -> None:
    """List the simulators and hardware that --backend can name, offline."""
    from qfres_cli.backends.devices.snapshots import snapshots

    lines = {
        "numpy": "simulates an ideal quantum computer (the default, and fastest)",
        "aer": "simulates an ideal one gate by gate, with Qiskit Aer",
        "noise:1e-3": "simulates a depolarising error of that chance after each CNOT; in full, "
        "noise:cx=1e-3:single=1e-4:readout=0.02",
        "FILE.py:NAME": "any Qiskit backend or Aer noise model, from your own file or module:NAME",
    }
    heading = "A backend is where the circuits run. Choose one with --backend:"
    with terminal.reporting():
        try:
            snapshot_names = sorted(snapshots())
        except UsageError as missing_extra:
            lines["fake:NAME, ibm:NAME"] = f"not installed: {missing_extra}"
            terminal.labelled(lines, heading)
        else:
            terminal.labelled(lines | _ibm_lines(), heading)
            fakes = " ".join(f"fake:{name}" for name in snapshot_names)
            terminal.paragraph(f"These devices of IBM's can be simulated: {fakes}")
        terminal.paragraph(_how_shots_are_drawn())


def _how_shots_are_drawn() -> str:
    from qfres_cli.shots import inverse

    sentence = f"Simulators draw their shots in {inverse.quickest().name}."
    if inverse.compiled():
        return sentence
    return f"{sentence} Install qfres again with a C compiler for quicker, equal draws."


def _ibm_lines() -> dict[str, str]:
    """The backends that need IBM's library, which must be installed."""
    from qfres_cli.backends.devices.ibm import saved_accounts

    account = "uses your saved account" if saved_accounts() else "needs an account; none is saved"
    return {
        "fake:NAME": f"simulates an IBM device with its noise, on up to {MAX_NOISY_QUBITS} qubits",
        "ibm:NAME": f"real hardware of IBM's, which {account}",
        "ibm:least-busy": "the same, on the device with the shortest queue",
    }
