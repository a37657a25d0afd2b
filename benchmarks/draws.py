"""Time both samplers on one chunk of each common shape: `python -m benchmarks.draws`."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import skimage.data

from qfres_cli.core.arrays import Patches, Probabilities, Shots
from qfres_cli.shots import samplers

RUNS = 25
"""Of each sampler on each chunk. The quickest counts, as it was disturbed the least."""

_PHOTO_PATCHES = 16_384
"""All the 4x4 patches of the photograph."""


class _Chunk(NamedTuple):
    """One row of the table. Its shots are like those of the default targets."""

    name: str
    probabilities: Probabilities
    shots: Shots


def _photo_patches(side: int) -> Patches:
    """Square patches of a photograph, each less its darkest sample, as they are encoded."""
    photo = skimage.data.astronaut()[..., 1].astype(np.float32)
    across = photo.shape[1] // side
    by_patch = photo.reshape(-1, side, across, side).transpose(1, 3, 0, 2)
    patches = by_patch.reshape(side * side, -1)[:, :_PHOTO_PATCHES]
    return patches - patches.min(axis=0)


def _chunks() -> Iterator[_Chunk]:
    """Chunks of pictures, of sound and of filters."""
    block_sums = _photo_patches(4).reshape(2, 2, 2, 2, -1).sum(axis=(1, 3))
    down = block_sums.reshape(4, -1)
    down_shots = (4 * down.sum(axis=0)).astype(np.int64)
    yield _Chunk("photo, down", down, down_shots)

    up = _photo_patches(2).repeat(4, axis=0)
    up_shots = (8 * up.sum(axis=0)).astype(np.int64)
    yield _Chunk("photo, up", up, up_shots)
    yield _Chunk("small photo, down", down[:, :768], down_shots[:768])

    random = np.random.default_rng(0)
    halved = random.random((2, 65_536))
    yield _Chunk("sound, down", halved, np.full(65_536, 10**5))
    converted = random.normal(size=(4705, 50)) ** 2
    yield _Chunk("sound, 48 to 44.1 kHz", converted, np.full(50, 10**11))

    for n_outcomes, n_patches, shots in ((129, 2000, 10**6), (513, 64, 10**5), (513, 64, 10**3)):
        filtered = random.normal(size=(n_outcomes, n_patches)) ** 2
        filtered[-1] = filtered.sum(axis=0)  # half the shots are rejected
        yield _Chunk(f"filter, {shots:,} shots", filtered, np.full(n_patches, shots))


def _nanoseconds(sampler: str, chunk: _Chunk) -> float:
    """The processor time of one pass, for each outcome."""
    start = time.thread_time_ns()
    draw = samplers.draws(sampler, seed=1, stream=(0, 0, 0), probabilities=chunk.probabilities)
    draw(slice(None), chunk.shots)
    return (time.thread_time_ns() - start) / chunk.probabilities.size


def _row(chunk: _Chunk) -> str:
    """The samplers take turns, so that a busy moment of the machine slows both."""
    numpy_times = []
    inverse_times = []
    for _ in range(RUNS):
        numpy_times.append(_nanoseconds("numpy", chunk))
        inverse_times.append(_nanoseconds("inverse", chunk))
    numpy_time = min(numpy_times)
    inverse_time = min(inverse_times)

    n_outcomes, n_patches = chunk.probabilities.shape
    return (
        f"| {chunk.name} | {n_outcomes:,} x {n_patches:,} | {numpy_time:.0f} "
        f"| {inverse_time:.0f} | {numpy_time / inverse_time:.1f} |"
    )


def table() -> str:
    """Both samplers' times on all chunks, as Markdown."""
    # Once a large array has been freed, as in any real run, glibc stops handing memory back.
    np.ones(3_000_000)
    heading = "| draw | outcomes x patches | `numpy`, ns | `inverse`, ns | times faster |"
    rule = "| --- | --- | --- | --- | --- |"
    rows = [_row(chunk) for chunk in _chunks()]
    return "\n".join([heading, rule, *rows])


if __name__ == "__main__":
    print(table())
