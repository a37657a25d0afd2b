import numpy as np
import pytest

from qfres_cli import QfresError, downsample
from qfres_cli.core.signals import array_source
from qfres_cli.options import read_options
from qfres_cli.pipeline.choosing import draft_plan


def test_a_memory_refusal_names_the_workers_if_they_are_the_cause(monkeypatch):
    monkeypatch.setattr("qfres_cli.core.limits.usable_memory", lambda: 60e6)
    assert downsample(np.arange(8), jobs=2, exact=True).samples[0] == pytest.approx(0.5)
    with pytest.raises(QfresError, match=r"running 16 workers needs .* fewer with `jobs`"):
        downsample(np.arange(8), jobs=16)
    with pytest.raises(QfresError, match="smaller `patch`"):
        downsample(np.arange(8), jobs=16, patch=2**21)


def test_the_default_encoding_gives_way_where_only_its_routing_is_too_wide():
    """Both fit into 10 qubits, but on this sparse chip `balanced` is routed over more."""
    source = array_source(np.arange(512.0), None)
    options = {"method": "fourier", "backend": "fake:guadalupe"}
    wide, narrow = (read_options("down", 1, patch=side, **options) for side in (512, 256))
    with pytest.raises(QfresError, match="spreads the circuit"):
        downsample(np.arange(512.0), patch=512, encoding="balanced", **options)
    assert draft_plan(source, wide).options.encoding == "amplitude"
    assert draft_plan(source, narrow).options.encoding == "balanced"
