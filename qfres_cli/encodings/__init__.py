"""Patches to quantum states, and outcomes back to samples. Each encoding has one file."""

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
