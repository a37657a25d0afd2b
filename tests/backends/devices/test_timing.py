import pytest

from qfres_cli.backends.devices import timing


def test_circuits_share_jobs_of_two_seconds_and_ten_million_executions():
    assert timing.run_seconds([1000, 500], [0.004, 0.002]) == pytest.approx(2 + 4 + 1)
    assert timing.run_seconds([6e6] * 3, [1e-4] * 3) == pytest.approx(2 * 2 + 1800)
