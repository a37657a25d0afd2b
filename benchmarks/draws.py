"""Time the draw on one chunk of each common shape, for the last table of `benchmarks.speed`.

Each way to draw is timed in a process of its own, which runs this file. That process may import an
earlier release, so this file uses nothing of qfres but `samplers.draws`.
"""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import skimage.data
from numpy.typing import NDArray

from qfres_cli.shots import samplers

RUNS = 8
"""Of each chunk in one process. The quickest counts, as it was disturbed the least."""

_ROUNDS = 3
"""The processes take turns so many times, so that a busy moment cannot slow only one of them."""

_PHOTO_PATCHES = 16_384
"""All the 4x4 patches of the photograph."""


class _Chunk(NamedTuple):
    """One row of the table. Its shots are like those of the default targets."""

    name: str
    probabilities: NDArray[Any]
    """Of shape (outcomes, patches)."""
    shots: NDArray[Any]
    """Of shape (patches,)."""


def _photo_patches(side: int) -> NDArray[np.float32]:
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


def _time_here(way: str) -> list[float]:
    """Each chunk's least time. The way is a sampler, or "uncompiled" for `inverse` without C."""
    sampler = way
    if way == "uncompiled":
        sampler = "inverse"
        sys.modules["qfres_cli.shots._inverse"] = None  # type: ignore[assignment]

    # Once a large array has been freed, as in any real run, glibc stops handing memory back.
    np.ones(3_000_000)
    return [min(_nanoseconds(sampler, chunk) for _ in range(RUNS)) for chunk in _chunks()]


def _time_in_process(way: str, environment: dict[str, str] | None) -> list[float]:
    command = [sys.executable, "-P", __file__, way]
    return json.loads(subprocess.check_output(command, env=environment))


def table(release: dict[str, str] | None) -> str:
    """The times of all ways to draw, as Markdown.

    Args:
        release: The environment of an earlier release to compare with, if there is one.
    """
    columns: list[tuple[str, str, dict[str, str] | None]] = [
        ("`numpy`", "numpy", None),
        ("`inverse` without C", "uncompiled", None),
        ("`inverse`", "inverse", None),
    ]
    if release:
        columns.append(("`inverse` of the release", "inverse", release))

    rounds = []
    for _ in range(_ROUNDS):
        rounds.append([_time_in_process(way, environment) for _, way, environment in columns])
    least_times = np.min(rounds, axis=0).T  # (chunks, columns)

    header = ["draw, ns for each outcome", "outcomes x patches", *(name for name, _, _ in columns)]
    rows = [header, ["---"] * len(header)]
    for chunk, times in zip(_chunks(), least_times, strict=True):
        n_outcomes, n_patches = chunk.probabilities.shape
        shape = f"{n_outcomes:,} x {n_patches:,}"
        rows.append([chunk.name, shape, *(f"{nanoseconds:.1f}" for nanoseconds in times)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    print(json.dumps(_time_here(sys.argv[1])))
