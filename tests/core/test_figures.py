from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest


@pytest.mark.parametrize(
    "words",
    [
        "sweep down a.npy --patch 4 --budget 100 --seed 0 -o",
        "sweep down a.npy --patch 4 --budget 100 --seed 0 --sheet",
        "circuit down --qubits 2 -o",
        "advantage --dims 1 --bits 1 -o",
    ],
)
def test_every_figure_can_be_printed(qfres, words):
    np.save("a.npy", np.arange(8))
    for name in ("f.pdf", "f.svg"):
        qfres(*words.split(), name)
    pdf = Path("f.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/FontFile2" in pdf  # an embedded TrueType font
    assert b"/Type3" not in pdf
    assert len(ElementTree.parse("f.svg").findall(".//{*}path")) > 10
