from pathlib import Path

import numpy as np
import pytest

from qfres_cli.backends.devices.checkpoint import opened
from qfres_cli.backends.devices.folders import checkpoint_exists, folder_for
from qfres_cli.core.signals import array_source
from qfres_cli.options import read_options

SOURCE = array_source(np.arange(8.0))
FEZ = ["ibm:fez", "ibm:ibm_fez", "ibm:least-busy"]


def run_on(backend, source=SOURCE):
    options = read_options("down", 1, backend=backend, shots=10, checkpoint="kept")
    return source, {"method": "qft", "backend": backend}, options


def open_checkpoint(*run):
    return opened(folder_for(*run))


def store(backend, device):
    with open_checkpoint(*run_on(backend)) as kept:
        kept.save("device", {"summary": {"name": device}})
        return kept.folder


def test_looking_for_a_checkpoint_creates_nothing():
    assert not checkpoint_exists(*run_on("numpy"))
    assert not checkpoint_exists(*run_on("ibm:least-busy"))
    assert not Path("kept").exists()
    with open_checkpoint(*run_on("numpy")) as kept:
        kept.save("run", {"seed": 1})
    assert checkpoint_exists(*run_on("numpy"))
    assert not checkpoint_exists(*run_on("aer"))


@pytest.mark.parametrize("first", FEZ)
def test_every_name_of_a_device_finds_the_same_run(first):
    folder = store(first, "ibm_fez")
    for name in FEZ:
        assert checkpoint_exists(*run_on(name))
        assert not checkpoint_exists(*run_on(name, array_source(np.ones(8))))
        with open_checkpoint(*run_on(name)) as kept:
            assert kept.folder == folder
    assert not checkpoint_exists(*run_on("ibm:miami"))


def test_damage_to_another_run_is_no_obstacle():
    folder = store("ibm:fez", "ibm_fez")
    (store("ibm:miami", "ibm_miami") / "device.npz").write_bytes(b"damaged")
    with open_checkpoint(*run_on("ibm:least-busy")) as kept:
        assert kept.folder == folder
