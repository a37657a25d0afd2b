import pytest

from qfres_cli.backends.devices import timing


def test_each_job_costs_two_seconds_besides_its_shots():
    assert timing.device_seconds(3, 1000, 0.004) == pytest.approx(3 * 2 + 4)
