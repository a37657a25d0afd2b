"""Stores what a release gives, for test_release.py to hold every later version to.

Run `python record.py COMMIT` in an empty folder, with a checkout of the release and its tests on
PYTHONPATH, and keep the folder as data/COMMIT. Stored data is never made again.
"""

import itertools
import json
import os
import sys
import tempfile
from pathlib import Path

import av
import numpy as np
import soundfile
from PIL import Image
from qiskit.providers.fake_provider import GenericBackendV2

import qfres_cli

FUNCTIONS = {"down": "downsample", "up": "upsample", "resize": "resize"}
POLICIES = [{}, {"shots": 500}, {"budget": 10**6}, {"target_psnr": 40}, {"exact": True}]
BUDGET = {"budget": 10**5}
KEPT_SAMPLES = 24


def signal(name):
    """The large ones take several chunks, so that they pin the chunks' sizes too."""
    random = np.random.default_rng(0)
    return {
        "line": lambda: random.normal(size=37),
        "picture": lambda: random.integers(256, size=(11, 14), dtype=np.uint8),
        "volume": lambda: random.random((5, 6, 7)),
        "long line": lambda: random.normal(size=300_000),
        "large picture": lambda: random.integers(256, size=(520, 530), dtype=np.uint8),
        "noisy line": lambda: random.random(600),
    }[name]()


def spread(samples):
    """A few samples from all over an output."""
    return samples.ravel()[np.linspace(0, samples.size - 1, KEPT_SAMPLES).astype(int)]


def runs_of_d6534f4():
    turn = 0
    for method in ("qft", "qft-bare", "haar", "fourier", "cosine"):
        for operation in ("down",) if method == "qft-bare" else ("down", "up"):
            for encoding in ("probability", "amplitude"):
                for name in ("line", "picture"):
                    turn += 1
                    options = {"method": method, "encoding": encoding, **POLICIES[turn % 5]}
                    yield operation, name, options
    yield "down", "volume", {"discard": [0, 1, 2], "offset": "global"}
    yield "up", "volume", {"pad": [1, 0], "method": "cosine", "channel_axis": 0}
    yield "down", "picture", {"method": "haar", "patch": 16, "overlap": True}
    yield "down", "picture", {"rescale": "peak", "patch": "full", "shots": 9999, "full_scale": 255}
    yield "down", "large picture", {}
    yield "down", "large picture", {"method": "cosine", "budget": 10**9}
    yield "down", "large picture", {"backend": "aer", "shots": 99}
    yield "up", "long line", {"method": "fourier"}
    yield "down", "noisy line", {"backend": "fake:manila"}
    yield "down", "line", {"backend": "fake:manila", "method": "cosine", "patch": 8, "shots": 999}
    yield "down", "picture", {"backend": "fake:fez", "budget": 10**5, "mitigate": False}
    yield "down", "line", {"backend": "generic", "budget": 3000}


def checkpoints_of_d6534f4():
    yield "down", "line", {"shots": 100}
    yield "up", "line", {"method": "fourier", "budget": 10**5}
    yield "down", "picture", {"method": "cosine", "patch": 8, "target_psnr": 30, "seed": 5}
    yield "down", "line", {"backend": "fake:manila", "shots": 100}
    yield "down", "line", {"backend": "generic", "shots": 100}
    yield "down", "line", {"backend": "ibm:manila", "shots": 100, "yes": True}
    yield "down", "line", {"backend": "ibm:least-busy", "method": "haar", "shots": 9, "yes": True}


def runs_of_fe9e326():
    policies = itertools.cycle(POLICIES)
    for encoding in ("balanced", "frqi", "neqr"):
        for method in ("qft", "haar", *(("fourier", "cosine") if encoding == "balanced" else ())):
            for operation in ("down", "up"):
                options = {"method": method, "encoding": encoding, **next(policies)}
                yield operation, "picture", options
    for method in ("fourier", "cosine"):
        for encoding in ("amplitude", "balanced"):
            options = {"method": method, "encoding": encoding}
            yield "resize", "line", {"scale": "2/3", **options, **next(policies)}
            yield "resize", "picture", {"shape": [17, 9], **options, **next(policies)}
    yield "resize", "picture", {"shape": [7, 20]}
    yield "resize", "picture", {"scale": 0.5, "method": "haar"}
    yield "resize", "volume", {"shape": [4, 9], "channel_axis": 0}
    yield "resize", "large picture", {"shape": [390, 353]}
    yield "resize", "long line", {"scale": "147/160", "method": "fourier"}
    yield "down", "large picture", {"encoding": "neqr", "budget": 10**7}
    yield "down", "large picture", {"encoding": "frqi", "full_scale": 300}
    yield "resize", "line", {"scale": "3/2", "backend": "aer", "shots": 999}
    yield "down", "picture", {"encoding": "neqr", "backend": "aer", "shots": 99}
    yield "down", "line", {"backend": "fake:manila", "calibrate": True}
    yield (
        "down",
        "line",
        {"backend": "fake:manila", "encoding": "frqi", "calibrate": True, **BUDGET},
    )
    yield "down", "line", {"backend": "fake:guadalupe", "copies": 3, "calibrate": True, **BUDGET}
    yield "down", "line", {"backend": "fake:guadalupe", "copies": "auto", "method": "haar"}
    yield "down", "line", {"backend": "generic", "encoding": "balanced", "shots": 50}


def checkpoints_of_fe9e326():
    yield "resize", "picture", {"shape": [7, 20], "shots": 999}
    yield "down", "line", {"method": "cosine", "budget": 10**5}
    yield "down", "picture", {"encoding": "frqi", "full_scale": 255, "shots": 100}
    yield "down", "picture", {"encoding": "neqr", "budget": 10**4, "seed": 5}
    yield "down", "line", {"backend": "fake:guadalupe", "copies": 2, "calibrate": True, **BUDGET}
    yield "down", "line", {"backend": "generic", "calibrate": True, "shots": 100}
    on_ibm = {"backend": "ibm:manila", "method": "haar", "yes": True}
    yield "down", "line", {**on_ibm, "calibrate": True, "copies": 2, **BUDGET}
    yield "down", "line", {**on_ibm, "encoding": "frqi", "shots": 100}


RELEASES = {
    "d6534f4": (
        runs_of_d6534f4,
        checkpoints_of_d6534f4,
        ["down in.png", "up in.png --method cosine", "down in.wav --method fourier"],
    ),
    "fe9e326": (
        runs_of_fe9e326,
        checkpoints_of_fe9e326,
        [
            "resize in.png --size 9x --checkpoint kept",
            "resize in.wav --rate 11025",
            "down in.png --encoding neqr",
            "down in.mkv --checkpoint kept",
            "down in.mkv --discard 1,1,1 --encoding balanced",
            "resize in.mkv --size 18x12! --checkpoint kept",
        ],
    ),
}
"""For each release: its seeded runs, the runs whose checkpoints are stored, and its commands."""


def run(operation, name, options):
    if options.get("backend", "").startswith("generic"):
        options = options | {"backend": GenericBackendV2(3, seed=0)}
    return getattr(qfres_cli, FUNCTIONS[operation])(signal(name), **options)


def write_inputs():
    import films

    films.save("in.mkv", codec="ffv1")
    Image.fromarray(signal("picture")).save("in.png")
    soundfile.write("in.wav", signal("noisy line") - 0.5, 8000)


def decoded(path):
    if path.suffix == ".mkv":
        with av.open(path) as container:
            return np.array([frame.to_ndarray() for frame in container.decode(video=0)])
    return soundfile.read(path)[0] if path.suffix == ".wav" else np.asarray(Image.open(path))


def entry(operation, name, options):
    result = run(operation, name, options)
    arrays = {key: spread(getattr(result, key)).tolist() for key in ("samples", "stderr")}
    return json.dumps({"signal": name, "given": options, "report": result.report, **arrays})


if __name__ == "__main__":
    import pytest
    import stand_in

    runs, checkpointed_runs, commands = RELEASES[sys.argv[1]]
    seeded = (entry(operation, name, o | {"seed": 7}) for operation, name, o in runs())
    Path("runs.jsonl").write_text("\n".join(seeded) + "\n")
    stand_in.Service(tempfile.mkdtemp(), pytest.MonkeyPatch())
    kept = (entry(op, name, o | {"checkpoint": "kept"}) for op, name, o in checkpointed_runs())
    Path("checkpoints.jsonl").write_text("\n".join(kept) + "\n")
    write_inputs()
    for words in commands:
        os.system(f"python -m qfres_cli {words} --quiet")
