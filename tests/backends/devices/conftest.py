import numpy as np
import pytest
import stand_in

from qfres_cli.backends.devices import compiling


@pytest.fixture
def cloud(monkeypatch):
    """Starts a stand-in for IBM's service, and writes 8 patches of 4 samples to in.npy."""
    monkeypatch.setattr(compiling, "_ATTEMPTS", 1)  # these tests are about jobs, not routing
    np.save("in.npy", np.random.default_rng(0).random(32))
    return lambda *instances, folder="cloud", errors=(): stand_in.Service(
        folder, monkeypatch, instances or [stand_in.OPEN], errors
    )


@pytest.fixture
def service(cloud):
    return cloud()
