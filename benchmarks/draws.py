"""Time both samplers on one chunk of each common shape: `python -m benchmarks.draws`."""

import time
from collections.abc import Callable, Iterator

import numpy as np
import skimage.data

from qfres_cli.core.arrays import Array
from qfres_cli.shots import inverse
from qfres_cli.shots.counts import multinomial
from qfres_cli.shots.policies import Draw

RUNS = 25
_Sampler = Callable[[int, tuple[int, ...], Array], Draw]


def _numpy(seed: int, stream: tuple[int, ...], probabilities: Array) -> Draw:
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
    return lambda which, shots: multinomial(random, shots, probabilities[:, which])


def _patches(side: int, count: int) -> Array:
    """(samples, patches) of a photograph, each less its darkest sample, as they are encoded."""
    photo = skimage.data.astronaut()[..., 1].astype(np.float32)
    rows = photo.reshape(-1, side, 512 // side, side).transpose(1, 3, 0, 2)
    patches = rows.reshape(side * side, -1)[:, :count]
    return patches - patches.min(axis=0)


def _chunks() -> Iterator[tuple[str, Array, Array]]:
    """A name, the probabilities and the shots, which are like those of the default targets."""
    random = np.random.default_rng(0)
    down = _patches(4, 16_384).reshape(2, 2, 2, 2, -1).sum(axis=(1, 3)).reshape(4, -1)
    yield "photo, down", down, (4 * down.sum(axis=0)).astype(np.int64)
    up = _patches(2, 16_384).repeat(4, axis=0)
    yield "photo, up", up, (8 * up.sum(axis=0)).astype(np.int64)
    yield "small photo, down", down[:, :768], (4 * down[:, :768].sum(axis=0)).astype(np.int64)
    yield "sound, down", random.random((2, 65_536)), np.full(65_536, 10**5)
    yield "sound, 48 to 44.1 kHz", random.normal(size=(4705, 50)) ** 2, np.full(50, 10**11)
    for outcomes, patches, shots in ((129, 2000, 10**6), (513, 64, 10**5), (513, 64, 10**3)):
        filtered = random.normal(size=(outcomes, patches)) ** 2
        filtered[-1] = filtered.sum(axis=0)  # half the shots are rejected
        yield f"filter, {shots:,} shots", filtered, np.full(patches, shots)


def _seconds(sampler: _Sampler, probabilities: Array, shots: Array) -> float:
    begun = time.thread_time()
    sampler(1, (0, 0, 0), probabilities)(slice(None), shots)
    return time.thread_time() - begun


def table() -> str:
    """Nanoseconds of processor time an outcome, in the quickest of `RUNS` turns, as Markdown."""
    lines = ["| draw | outcomes x patches | `numpy`, ns | `inverse`, ns | times faster |"]
    lines.append("| --- " * 5 + "|")
    # Once a large array has been freed, as in any real run, glibc stops handing memory back.
    np.ones(3_000_000)
    for name, probabilities, shots in _chunks():
        turns = [
            [_seconds(sampler, probabilities, shots) for sampler in (_numpy, inverse.draws)]
            for _ in range(RUNS)
        ]
        old, new = np.min(turns, axis=0) / probabilities.size * 1e9
        shape = " x ".join(f"{size:,}" for size in probabilities.shape)
        lines.append(f"| {name} | {shape} | {old:.0f} | {new:.0f} | {old / new:.1f} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
