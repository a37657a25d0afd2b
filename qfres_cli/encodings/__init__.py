"""Encodings: how a patch's samples become a state, and how counts become samples again.

Each encoding is a subclass of `base.Encoding`, in a file that opens with its formulas:

    Encoding
        Lifted           no value register; an offset leaves no sample negative
            Probability  the encoding of the paper's Algorithms 1 and 2 (arXiv:2501.16283)
            Amplitude
        Balanced         one value qubit, which keeps every sign
        Positional       all positions are equally likely, and the value register holds the sample
            Frqi
            Neqr
        Peak             another way to decode a `Lifted` state, for --rescale peak

To add an encoding:

1. Subclass `Encoding` in a new file here. Write its five abstract methods, and set
   `classical_values` and `reading_formula`. `probability.py` and `balanced.py` are good models.
2. If it needs qubits beside the positions, override `value_register`. `circuits/preparation.py`
   prepares any real state with no value qubit or one, or with a whole number at each position. Any
   other state needs its gates added there.
3. List it in `ENCODINGS`, under the name that --encoding takes.
4. Test it against Qiskit's `Statevector`, as `tests/encodings/test_value_registers.py` does.
"""

from qfres_cli.encodings.amplitude import Amplitude
from qfres_cli.encodings.balanced import Balanced
from qfres_cli.encodings.base import Encoding
from qfres_cli.encodings.frqi import Frqi
from qfres_cli.encodings.neqr import Neqr
from qfres_cli.encodings.probability import Probability

ENCODINGS: dict[str, type[Encoding]] = {
    "probability": Probability,
    "amplitude": Amplitude,
    "balanced": Balanced,
    "frqi": Frqi,
    "neqr": Neqr,
}
"""Each encoding by the name that --encoding takes."""
