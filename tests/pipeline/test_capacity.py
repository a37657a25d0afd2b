import numpy as np
import pytest

from qfres_cli import QfresError, downsample


def test_a_memory_refusal_names_the_workers_if_they_are_the_cause(monkeypatch):
    monkeypatch.setattr("qfres_cli.core.limits._usable_memory", lambda: 60e6)
    assert downsample(np.arange(8), jobs=2, exact=True).samples[0] == pytest.approx(0.5)
    with pytest.raises(QfresError, match=r"running 16 workers needs .* fewer with jobs="):
        downsample(np.arange(8), jobs=16)
    with pytest.raises(QfresError, match="smaller patch="):
        downsample(np.arange(8), jobs=16, patch=2**21)
