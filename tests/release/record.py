"""Stores what a release gives, for test_release.py to hold every later version to.

Run `python record.py COMMIT` in an empty folder, with a checkout of the release and its tests on
PYTHONPATH, and keep the folder as data/COMMIT. Stored data is never made again.
"""

import itertools
import json
import os
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import av
import numpy as np
import soundfile
from PIL import Image
from qiskit.providers import Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

import qfres_cli

FUNCTIONS = {"down": "downsample", "up": "upsample", "resize": "resize"}
POLICIES = [{}, {"shots": 500}, {"budget": 10**6}, {"target_psnr": 40}, {"exact": True}]
BUDGET = {"budget": 10**5}
KEPT_SAMPLES = 24
NUMPY_SEED = 7
INVERSE_SEED = 2**52 + 7
"""qfres chooses the sampler from the seed's value."""
OWN_CODE = Path(__file__).with_name("own_code.py")
OWN_METHODS = ("rough", "means", "bell", "lobed")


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
        "short line": lambda: random.random(8),
        "two-level line": lambda: np.array([0, 1, 1, 1, 0, 0, 1, 0], dtype=np.uint8),
        "colour picture": lambda: random.integers(256, size=(19, 23, 3), dtype=np.uint8),
        "16-bit picture": lambda: random.integers(2**16, size=(21, 18), dtype=np.uint16),
        "stereo": lambda: random.integers(-9000, 9000, size=(1500, 2), dtype=np.int16),
        # Most patches are flat, and get no shots.
        "sparse picture": lambda: 200 * (random.random((40, 44)) < 0.02).astype(np.uint8),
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


def filter_runs():
    policies = itertools.cycle([*POLICIES, {"budget": 10**8}, {"shots": 20_000}])
    for method in ("area", "linear", "cubic", "lanczos"):
        yield "resize", "picture", {"shape": [7, 20], "method": method, **next(policies)}
        yield "resize", "noisy line", {"scale": "2/3", "method": method, **next(policies)}
        yield "down", "16-bit picture", {"method": method, **next(policies)}
        yield "up", "line", {"method": method, **next(policies)}
    sound = {"method": "sinc", "channel_axis": 1}
    yield "resize", "stereo", {"scale": "147/160", **sound}
    yield "resize", "stereo", {"scale": "3/2", "budget": 10**9, **sound}
    yield "down", "stereo", {"exact": True, **sound}
    yield "resize", "colour picture", {"shape": [12, 31], "channel_axis": 2}
    yield "resize", "volume", {"shape": [4, 9, 5], "method": "cubic", "offset": "global"}
    yield "resize", "sparse picture", {"scale": "5/8", "method": "lanczos", "budget": 10**7}
    yield "resize", "picture", {"shape": [8, 9], "method": "lanczos", "patch": 3}
    yield "resize", "line", {"scale": "3/5", "method": "cubic", "patch": "full"}
    yield "resize", "line", {"scale": "3/2", "method": "linear", "backend": "aer", "shots": 9999}
    yield "resize", "large picture", {"shape": [390, 353], "method": "lanczos"}
    yield "resize", "large picture", {"shape": [130, 600], "method": "area", "budget": 10**9}
    yield "resize", "long line", {"scale": "147/160", "method": "sinc"}
    yield "resize", "long line", {"scale": "2/7", "method": "lanczos", "seed": NUMPY_SEED}


def sampler_runs():
    policies = itertools.cycle([{}, {"shots": 500}, {"budget": 10**6}, {"target_psnr": 40}])
    for encoding in ("probability", "amplitude", "balanced", "frqi", "neqr"):
        yield "down", "picture", {"encoding": encoding, **next(policies)}
        yield "up", "picture", {"encoding": encoding, "method": "haar", **next(policies)}
        yield "down", "sparse picture", {"encoding": encoding, "patch": 8, **next(policies)}
    for shots in (1, 2, 30, 10**4, 10**9, 10**14):
        yield "down", "noisy line", {"patch": 16, "shots": shots}
    yield "down", "sparse picture", {"budget": 300}
    yield "down", "large picture", {}
    yield "down", "large picture", {"shots": 1}
    yield "down", "large picture", {"method": "cosine", "budget": 10**15}
    yield "down", "large picture", {"encoding": "neqr", "budget": 10**7}
    yield "down", "large picture", {"patch": "full", "offset": "global", "budget": 10**8}
    yield "up", "long line", {"method": "fourier"}
    yield "resize", "line", {"scale": "2/3", "method": "cosine"}
    yield "down", "picture", {"rescale": "peak", "patch": "full", "shots": 9999}
    yield "down", "picture", {"sampler": "numpy"}
    yield "down", "picture", {"sampler": "inverse", "seed": NUMPY_SEED}
    for seed in (2**52 - 1, 2**52, 2**52 + 2**32 - 1, 2**52 + 2**32):
        yield "down", "line", {"seed": seed}


def amplified_runs():
    auto = {"amplify": "auto"}
    yield "down", "picture", auto
    yield "down", "16-bit picture", {"method": "haar", **auto}
    yield "down", "stereo", {"channel_axis": 1, "budget": 10**7, **auto}
    yield "down", "sparse picture", {"target_psnr": 70, **auto}
    yield "down", "line", {"amplify": 3, "seed": NUMPY_SEED}
    yield "down", "line", {"amplify": 20, "patch": 8, "budget": 10**6}
    yield "up", "line", {"method": "haar", **auto}
    yield "down", "long line", {"discard": 2, "amplify": 4, "target_psnr": 55}
    yield "down", "short line", {"amplify": 2, "backend": "aer"}
    on_device = {"method": "haar", "budget": 10**6}
    yield "down", "line", {"backend": "fake:manila", **auto, **on_device}
    yield "down", "line", {"backend": "fake:guadalupe", "amplify": 1, "copies": 2, **on_device}
    yield "down", "line", {"backend": "noise:1e-4", "amplify": 4, **on_device}
    yield "down", "short line", {"backend": "generic", "amplify": 1, **on_device, "budget": 9999}


def own_method_runs():
    yield "down", "noisy line", {"method": "rough", "patch": 16}
    yield "down", "picture", {"method": "rough", "patch": 8, "exact": True}
    yield "down", "line", {"method": "rough", "patch": 8, "backend": "aer", "shots": 999}
    yield "down", "line", {"method": "rough", "patch": 8, "backend": "noise:1e-3", **BUDGET}
    yield "down", "picture", {"method": "means", "encoding": "balanced", **BUDGET}
    yield "up", "picture", {"method": "means"}
    yield "resize", "picture", {"shape": [7, 20], "method": "bell"}
    yield "resize", "noisy line", {"scale": "5/4", "method": "lobed", "budget": 10**7}
    yield "down", "volume", {"method": "lobed", "exact": True}


def noisy_runs():
    every_part = {"backend": "noise:cx=1e-3:single=1e-4:readout=0.02"}
    yield "down", "picture", {"backend": "noise:1e-3"}
    yield "down", "picture", {"exact": True, **every_part}
    yield "down", "line", {"mitigate": False, "shots": 999, **every_part}
    yield "down", "line", {"calibrate": True, "copies": 3, **every_part, **BUDGET}
    yield "down", "line", {"calibrate": True, "encoding": "frqi", **every_part, **BUDGET}
    yield "down", "two-level line", {"backend": "noise:1e-4", "encoding": "neqr", **BUDGET}
    yield "up", "line", {"backend": "noise:1e-3", "method": "cosine", "patch": 4, **BUDGET}
    yield "down", "line", {"backend": "NoiseModel", "method": "haar", "calibrate": True}
    small_filter = {"scale": "3/4", "method": "linear", "patch": 2, "budget": 10**6}
    yield "resize", "short line", {"backend": "noise:1e-4", **small_filter}
    yield "resize", "short line", {"backend": "fake:manila", "calibrate": True, **small_filter}
    yield "down", "noisy line", {"backend": "fake:manila"}
    yield "down", "line", {"backend": "generic", "max_shots": 40, "max_circuits": 3, "shots": 100}


def runs_of_8eaf7d3():
    for runs in (filter_runs, sampler_runs, amplified_runs, own_method_runs, noisy_runs):
        for operation, name, options in runs():
            yield operation, name, {"seed": INVERSE_SEED} | options


def checkpoints_of_8eaf7d3():
    small_filter = {"scale": "3/4", "method": "linear", "patch": 2}
    amplified = {"method": "haar", "amplify": 1, "budget": 20_000}
    yield "resize", "picture", {"shape": [7, 20], "method": "lanczos", "shots": 9999}
    yield "resize", "line", {"scale": "2/3", "method": "area", "seed": INVERSE_SEED, **BUDGET}
    yield "resize", "line", {"scale": "2/3", "method": "bell", **BUDGET}
    yield "down", "line", {"method": "rough", "patch": 8, "shots": 100}
    yield "down", "line", {"sampler": "inverse", "seed": NUMPY_SEED, "shots": 100}
    yield "down", "sparse picture", {"encoding": "neqr", "budget": 10**4}
    yield "down", "line", {"amplify": "auto", **BUDGET}
    yield "down", "line", {"backend": "noise:1e-3", "calibrate": True, **BUDGET}
    yield "down", "line", {"backend": "NoiseModel", "shots": 100}
    yield "down", "line", {"backend": "fake:manila", **amplified}

    for vendor in ("generic", "vendor"):
        yield "down", "line", {"backend": vendor, "max_shots": 40, "max_circuits": 9, "shots": 80}
        yield "down", "short line", {"backend": vendor, **amplified}
    yield "down", "line", {"backend": "generic", "run_options": {"memory": True}, "shots": 50}
    yield "down", "line", {"backend": "vendor", "calibrate": True, "budget": 20_000}
    yield "resize", "short line", {"backend": "vendor", "shots": 999, **small_filter}

    on_ibm = {"backend": "ibm:manila", "yes": True}
    yield "down", "line", {**on_ibm, **amplified}
    yield "down", "line", {**on_ibm, "calibrate": True, "copies": 2, "rep_delay": 300, **BUDGET}
    yield "resize", "short line", {**on_ibm, "calibrate": True, **small_filter, **BUDGET}
    yield "down", "short line", {**on_ibm, "method": "means", "encoding": "balanced", "shots": 99}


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
    "8eaf7d3": (
        runs_of_8eaf7d3,
        checkpoints_of_8eaf7d3,
        [
            "resize in.png --size 9x --checkpoint kept",
            "resize in.png --size 20x --method own_code.py:bell --checkpoint kept",
            "down in.png --method haar --backend noise:1e-3 --calibrate",
            "resize in.wav --rate 11025",
            "down in.wav --amplify auto",
            "resize in.mkv --size 18x12!",
            "down in.mkv",
        ],
    ),
}
"""For each release: its seeded runs, the runs whose checkpoints are stored, and its commands."""


class Vendor(GenericBackendV2):
    """It takes no seed, so qfres treats it as another vendor's real device."""

    def __init__(self):
        super().__init__(4, seed=0, noise_info=False)
        self.name = "vendor"
        self._jobs_run = 0

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, circuits, shots):
        self._jobs_run += 1
        return AerSimulator().run(circuits, shots=shots, seed_simulator=10**6 * self._jobs_run)


def with_objects(options):
    """The options, with each backend or method that is an object in place of its name."""
    options = dict(options)
    backend = options.get("backend", "")
    if backend.startswith("generic"):
        options["backend"] = GenericBackendV2(3, seed=0)
    elif backend == "vendor":
        options["backend"] = Vendor()
    elif backend.startswith("NoiseModel"):
        options["backend"] = runpy.run_path(OWN_CODE)["noise_model"]()
    if options.get("method") in OWN_METHODS:
        options["method"] = runpy.run_path(OWN_CODE)[options["method"]]
    return options


def run(operation, name, options):
    function = getattr(qfres_cli, FUNCTIONS[operation])
    return function(signal(name), **with_objects(options))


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
    seeded = (entry(operation, name, {"seed": NUMPY_SEED} | o) for operation, name, o in runs())
    Path("runs.jsonl").write_text("\n".join(seeded) + "\n")
    stand_in.Service(tempfile.mkdtemp(), pytest.MonkeyPatch())
    kept = (entry(op, name, o | {"checkpoint": "kept"}) for op, name, o in checkpointed_runs())
    Path("checkpoints.jsonl").write_text("\n".join(kept) + "\n")
    write_inputs()
    shutil.copy(OWN_CODE, ".")
    for words in commands:
        os.system(f"python -m qfres_cli {words} --quiet")
    os.remove(OWN_CODE.name)
