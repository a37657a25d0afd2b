"""A checkpoint tells the user's kernels apart, even under one name."""

import numpy as np

from qfres_cli import KernelMethod, resize


def test_a_kernel_with_another_support_does_not_reuse_the_counts(random):
    signal = random.random(12)

    def reused(support):
        # The weights within the support are the same for any support, and so is the one patch.
        box = KernelMethod(np.ones_like, support, name="box")
        options = {"scale": "2/3", "patch": "full", "shots": 100, "checkpoint": "kept"}
        return resize(signal, method=box, **options).report["shots"]["reused"]

    assert reused(support=1) == 0
    assert reused(support=2) == 0
    assert reused(support=1) == 100
