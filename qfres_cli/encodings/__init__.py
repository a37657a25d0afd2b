"""Patches to quantum states, and outcomes back to samples. Each encoding has one file."""

from qfres_cli.encodings.amplitude import Amplitude
from qfres_cli.encodings.base import Encoding
from qfres_cli.encodings.probability import Probability

ENCODINGS: dict[str, type[Encoding]] = {
    "probability": Probability,
    "amplitude": Amplitude,
}
