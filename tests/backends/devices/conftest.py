import numpy as np
import pytest
import stand_in

from qfres_cli.backends.devices import compiling


@pytest.fixture
def cloud(monkeypatch):
    """A function that starts a stand-in for IBM's service. in.npy gets 8 patches of 4 samples."""
    monkeypatch.setattr(compiling, "_ATTEMPTS", 1)  # these tests are about jobs, not routing
    np.save("in.npy", np.random.default_rng(0).random(32))

    def start(*instances, folder="cloud", errors=()):
        return stand_in.Service(folder, monkeypatch, instances or [stand_in.OPEN], errors)

    return start


@pytest.fixture
def service(cloud):
    return cloud()
