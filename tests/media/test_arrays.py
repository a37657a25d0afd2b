from pathlib import Path

import numpy as np
import pytest
from oracles import block_mean


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", ">i2", "u8", "f2", ">f4", "f8", "g"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_any_real_type_and_layout(qfres, random, dtype, order):
    samples = np.asarray(random.integers(0, 2 if dtype == "?" else 120, (5, 6, 7)), dtype, order)
    np.save("in.npy", samples)
    report = qfres.report("down", "in.npy", "--discard", "0,1,2", "--exact")
    np.testing.assert_allclose(
        np.load("in.down0x1x2.npy"), block_mean(samples, 0, 1, 2), atol=1e-12
    )
    assert report["error"]["full_scale"] == np.ptp(samples.astype(float))


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_pickled_objects_are_never_loaded(qfres):
    np.save("in.npy", np.array([Trap()]))
    assert "pickled" in qfres.refusal("down", "in.npy")


def test_an_output_too_large_for_the_disk_is_refused(qfres):
    np.save("in.npy", np.arange(10_000.0).reshape(100, 100))
    assert "smaller size" in qfres.refusal("up", "in.npy", "--pad", 20)


def test_an_array_that_is_cut_short_is_refused(qfres):
    np.save("in.npy", np.arange(10_000.0).reshape(100, 100))
    Path("in.npy").write_bytes(Path("in.npy").read_bytes()[:-8])
    assert "cut short" in qfres.refusal("down", "in.npy")
