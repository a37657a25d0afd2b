"""The sizes of chunks and strips change no sample."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import block_mean, repeated

from qfres_cli import downsample, upsample
from qfres_cli.backends.simulators import numpy_engine
from qfres_cli.core.signals import Signal
from qfres_cli.core.tiling import Axis, Tiling


@settings(max_examples=60)
@given(
    st.lists(st.integers(1, 30), min_size=2, max_size=3),
    st.sampled_from(["qft", "haar", "fourier", "cosine"]),
    st.booleans(),
    st.sampled_from([downsample, upsample]),
    st.sampled_from([2**4, 2**8, 2**10]),
)
def test_any_chunk_size_gives_the_same_samples(shape, method, overlap, resample, amplitudes):
    signal = np.random.default_rng(0).normal(size=(*shape[:-1], shape[-1] % 3 + 1))
    options = {"method": method, "overlap": overlap, "patch": 8, "exact": True, "channel_axis": -1}
    whole = resample(signal, **options).samples
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(numpy_engine, "CHUNK_AMPLITUDES", amplitudes)
        np.testing.assert_allclose(resample(signal, **options).samples, whole, atol=1e-12)


@given(st.integers(1, 70), st.integers(1, 20), st.integers(1, 4), st.sampled_from([0, 2, 4]))
def test_strips_of_any_length_give_mirrored_patches(length, strip, patches, margin):
    samples = np.arange(float(length))[:, None]
    strips = [samples[start : start + strip] for start in range(0, length, strip)]
    signal = Signal(samples.shape, lambda: iter(strips))
    axis = Axis(8, Fraction(1, 2), margin, blend=margin == 4)
    tiling = Tiling((axis,), mirror=True, dtype=np.float64)
    columns = np.hstack(
        [tiling.split(region, box, signal.shape) for box, region in tiling.regions(signal, patches)]
    )
    padded = np.pad(samples[:, 0], (margin, 16), "symmetric")
    expected = [padded[j * axis.step :][:8] for j in range(columns.shape[1])]
    np.testing.assert_array_equal(columns.T, expected)


@pytest.mark.parametrize("shape", [(37,), (19, 23)])
def test_overlap_leaves_block_methods_exact(shape, random):
    signal = random.normal(size=shape)
    ones = [1] * len(shape)
    options = {"method": "haar", "patch": 16, "overlap": True, "exact": True}
    np.testing.assert_allclose(downsample(signal, **options).samples, block_mean(signal, *ones))
    np.testing.assert_allclose(upsample(signal, **options).samples, repeated(signal, *ones))


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_may_lie_on_any_axis(axis, random):
    signal = random.random((5, 6, 7))
    discards = [1, 1, 1]
    discards[axis] = 0
    result = downsample(signal, channel_axis=axis, exact=True)
    np.testing.assert_allclose(result.samples, block_mean(signal, *discards))
    assert result.report["output"]["shape"] == list(result.stderr.shape)
