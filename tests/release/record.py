"""Stores what a release gives, for test_release.py to hold every later version to.

Run it in an empty folder, with a checkout of the release and its tests on PYTHONPATH, and keep the
folder as data/COMMIT. Stored data is never made again.
"""

import json
import os
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import soundfile
from PIL import Image
from qiskit.providers.fake_provider import GenericBackendV2

from qfres_cli import downsample, upsample

RESAMPLE = {"down": downsample, "up": upsample}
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


def runs():
    policies = [{}, {"shots": 500}, {"budget": 10**6}, {"target_psnr": 40}, {"exact": True}]
    turn = 0
    for method in ("qft", "qft-bare", "haar", "fourier", "cosine"):
        for operation in ("down",) if method == "qft-bare" else RESAMPLE:
            for encoding in ("probability", "amplitude"):
                for name in ("line", "picture"):
                    turn += 1
                    options = {"method": method, "encoding": encoding, **policies[turn % 5]}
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


def checkpointed_runs():
    yield "down", "line", {"shots": 100}
    yield "up", "line", {"method": "fourier", "budget": 10**5}
    yield "down", "picture", {"method": "cosine", "patch": 8, "target_psnr": 30, "seed": 5}
    yield "down", "line", {"backend": "fake:manila", "shots": 100}
    yield "down", "line", {"backend": "generic", "shots": 100}
    yield "down", "line", {"backend": "ibm:manila", "shots": 100, "yes": True}
    yield "down", "line", {"backend": "ibm:least-busy", "method": "haar", "shots": 9, "yes": True}


def run(operation, name, options):
    if options.get("backend", "").startswith("generic"):
        options = options | {"backend": GenericBackendV2(3, seed=0)}
    return RESAMPLE[operation](signal(name), **options)


def write_inputs():
    Image.fromarray(signal("picture")).save("in.png")
    soundfile.write("in.wav", signal("noisy line") - 0.5, 8000)


def decoded(path):
    return soundfile.read(path)[0] if path.suffix == ".wav" else np.asarray(Image.open(path))


def entry(operation, name, options):
    result = run(operation, name, options)
    arrays = {key: spread(getattr(result, key)).tolist() for key in ("samples", "stderr")}
    return json.dumps({"signal": name, "given": options, "report": result.report, **arrays})


if __name__ == "__main__":
    import pytest
    import stand_in

    seeded = (entry(operation, name, o | {"seed": 7}) for operation, name, o in runs())
    Path("runs.jsonl").write_text("\n".join(seeded) + "\n")
    stand_in.Service(tempfile.mkdtemp(), pytest.MonkeyPatch())
    kept = (entry(op, name, o | {"checkpoint": "kept"}) for op, name, o in checkpointed_runs())
    Path("checkpoints.jsonl").write_text("\n".join(kept) + "\n")
    write_inputs()
    for words in ("down in.png", "up in.png --method cosine", "down in.wav --method fourier"):
        os.system(f"python -m qfres_cli {words} --quiet")
    libraries = ("numpy", "qiskit", "qiskit-aer", "qiskit-ibm-runtime")
    Path("versions.json").write_text(json.dumps({name: version(name) for name in libraries}))
