"""Any mix of options gives a clear refusal, or a result whose numbers are true."""

import json
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from oracles import block_mean, dct_resampled, repeated, rmse
from PIL import Image
from qiskit.providers.fake_provider import GenericBackendV2

import qfres_cli
from qfres_cli import QfresError

BLOCK_METHODS = ["qft", "haar", "qft-bare"]
SMOOTH_METHODS = ["cosine", "fourier"]
FILTERS = ["lanczos", "area", "linear", "cubic", "sinc"]
ENCODINGS = ["probability", "amplitude", "balanced", "frqi", "neqr"]
PILLOW_FILTERS = {
    "linear": Image.Resampling.BILINEAR,
    "cubic": Image.Resampling.BICUBIC,
    "lanczos": Image.Resampling.LANCZOS,
}
SIGNALS = {
    "8-bit": lambda random, shape: random.integers(256, size=shape, dtype=np.uint8),
    "16-bit": lambda random, shape: random.integers(-9000, 9000, size=shape, dtype=np.int16),
    "two levels": lambda random, shape: random.integers(2, size=shape, dtype=np.uint8),
    "spikes": lambda random, shape: 255 * (random.random(shape) < 0.1).astype(np.uint8),
    "constant": lambda random, shape: np.full(shape, 7, np.uint8),
    "signed": lambda random, shape: random.normal(size=shape),
    "tiny": lambda random, shape: 1e-20 * random.random(shape),
    "far from zero": lambda random, shape: 1e4 + random.random(shape),
}
WHOLE_NUMBER_SIGNALS = ["8-bit", "16-bit", "two levels", "spikes", "constant"]


@dataclass
class Case:
    """One call. Its printed form is all that is needed to repeat a failure."""

    function: str
    signal: str
    shape: tuple
    options: dict

    @property
    def samples(self):
        return SIGNALS[self.signal](np.random.default_rng(0), self.shape)

    @property
    def n_axes(self):
        return len(self.shape) - ("channel_axis" in self.options)

    def run(self, options):
        if options.get("backend", "").startswith("generic"):
            options = options | {"backend": GenericBackendV2(6, noise_info=False, seed=0)}
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # NumPy's word for a NaN or an overflow
            warnings.simplefilter("ignore", UserWarning)
            return getattr(qfres_cli, self.function)(self.samples, **options)


def usually(suitable, everything):
    """One in ten is drawn from everything, so that refusals are tried without crowding out runs."""
    lists = [suitable] * 9 + [everything]
    return st.sampled_from(lists).flatmap(st.sampled_from)


def encodings_for(method, signal):
    if method in FILTERS:
        return [None, "balanced"]
    if method in SMOOTH_METHODS:
        return [None, "amplitude", "balanced"]
    return [None, *(ENCODINGS if signal in WHOLE_NUMBER_SIGNALS else ENCODINGS[:-1])]


@st.composite
def sizes(draw, function, lengths, most_qubits):
    """The option that gives the output's size."""
    if function != "resize":
        name = "discard" if function == "downsample" else "pad"
        return {name: draw(st.integers(1, most_qubits))}
    if len(lengths) == 1 and draw(st.booleans()):
        return {"scale": draw(st.sampled_from(["2/3", "3/2", "3/4", "1/3"]))}
    return {"shape": [draw(st.integers(1, 2 * length)) for length in lengths]}


@st.composite
def shot_policies(draw, can_amplify, needs_limit):
    limits = ["budget", "shots"]
    everything = [*limits, "target_psnr", "exact", "default"]
    name = draw(usually(limits if needs_limit else everything, everything))
    values = {
        "budget": [3000, 300] if needs_limit else [10**5, 3000, 300, 10**12],
        "shots": [100, 1] if needs_limit else [1000, 1, 30, 10**10],
        "target_psnr": [45, 20, 80],
        "exact": [True],
    }
    policy = {} if name == "default" else {name: draw(st.sampled_from(values[name]))}
    if can_amplify and name not in ("shots", "exact"):
        policy["amplify"] = draw(st.sampled_from([None, 2]))
    return policy


@st.composite
def cases(draw, backend):
    """Only `numpy` is quick on wide circuits, so other backends get one axis and small patches."""
    is_small = backend != "numpy"
    functions = ["downsample", "upsample", "resize"]
    if backend in ("generic", "fake:manila"):
        functions.remove("resize")  # whose circuits take seconds to compile for a device
    function = draw(st.sampled_from(functions))
    signal = draw(st.sampled_from(list(SIGNALS)))
    n_axes = 1 if is_small else draw(st.sampled_from([1, 2, 1, 2, 3]))
    longest = 12 if is_small else {1: 90, 2: 20, 3: 6}[n_axes]
    lengths = [draw(usually(range(4, longest + 1), range(1, 4))) for _ in range(n_axes)]
    options = draw(sizes(function, lengths, most_qubits=1 if is_small or n_axes == 3 else 2))

    any_ratio = SMOOTH_METHODS + (FILTERS[1:3] if is_small else FILTERS)
    suitable = {
        "downsample": BLOCK_METHODS * 2 + any_ratio,
        "upsample": BLOCK_METHODS[:2] * 3 + any_ratio,
        "resize": any_ratio,
    }
    method = draw(usually(suitable[function], BLOCK_METHODS + any_ratio))
    encoding = draw(usually(encodings_for(method, signal), ENCODINGS))
    options |= {"method": method, "encoding": encoding, "backend": backend}

    if is_small and method in FILTERS:
        options["patch"] = 2
    elif is_small:
        options["patch"] = "full" if function == "resize" else 4
    else:
        patches = [None, "full"] if function == "resize" else [None, "full", 8]
        options["patch"] = draw(usually(patches, [2, 3, 16]))
    options["overlap"] = draw(usually([None] if method in FILTERS else [None, True, False], [True]))
    options["offset"] = draw(st.sampled_from(["patch", "global"]))

    can_amplify = method in BLOCK_METHODS and encoding in (None, "probability")
    if is_small and function == "upsample":
        can_amplify = False  # its rounds take seconds to compile
    options |= draw(shot_policies(can_amplify, needs_limit=backend == "generic"))
    if backend not in ("numpy", "aer", "generic"):
        options["calibrate"] = draw(st.booleans())
    options["seed"] = draw(st.sampled_from([None, 1]))

    channels = draw(st.sampled_from([(), (), (2,)]))
    if channels:
        options["channel_axis"] = -1
    given_options = {name: value for name, value in options.items() if value is not None}
    return Case(function, signal, (*lengths, *channels), given_options)


def filter_weights(method, n_inputs, n_outputs):
    """A filter along one axis, as (outputs, inputs)."""
    impulses = np.eye(n_inputs)
    if method == "area":
        fine = impulses.repeat(n_outputs, axis=0)
        return fine.reshape(n_outputs, n_inputs, n_inputs).mean(axis=1)
    picture = Image.fromarray(impulses.astype(np.float32))
    weights = np.array(picture.resize((n_inputs, n_outputs), PILLOW_FILTERS[method]), float)
    return weights / weights.sum(axis=1, keepdims=True)  # which single precision left inexact


def classical_answer(case, out_shape):
    """What the method stands for, or None where that depends on qfres's own patches or grid."""
    options = case.options
    method = options["method"]
    samples = case.samples.astype(float)
    if method in BLOCK_METHODS and case.function == "downsample":
        return block_mean(samples, *[options["discard"]] * case.n_axes)
    if method in BLOCK_METHODS and case.function == "upsample":
        return repeated(samples, *[options["pad"]] * case.n_axes)
    if method in ("area", *PILLOW_FILTERS) and "scale" not in options:
        for axis in range(case.n_axes):
            weights = filter_weights(method, samples.shape[axis], out_shape[axis])
            samples = np.moveaxis(np.tensordot(weights, samples, (1, axis)), 0, axis)
        return samples
    if method == "cosine" and options.get("patch") == "full" and "shape" in options:
        return dct_resampled(samples, out_shape)
    return None


def check_shots(case, report):
    shots = report["shots"]
    assert 0 <= shots["calibration"] <= shots["total"] <= shots["circuit_runs"]
    if "budget" in case.options:
        assert shots["total"] <= case.options["budget"]
    if "shots" in case.options:
        n_measured, rest = divmod(shots["total"] - shots["calibration"], case.options["shots"])
        assert n_measured <= report["patches"]["count"]
        assert rest == 0
    if "exact" in case.options:
        assert shots["total"] == 0


def check_total_error(case, result):
    """Returns whether there was an independent answer."""
    assert np.isfinite([result.samples, result.stderr]).all()
    json.dumps(result.report, allow_nan=False)
    total = result.report["error"]["total"]
    # 8-bit samples may run in single precision, and Pillow's weights always do.
    rounding = 1e-5 * result.report["error"]["full_scale"]
    expected = classical_answer(case, result.samples.shape)
    if expected is not None:
        assert result.samples.shape == expected.shape
        true = [rmse(result.samples, expected), np.abs(result.samples - expected).max()]
        assert [total["rmse"], total["max"]] == pytest.approx(true, rel=1e-4, abs=rounding)
        return True

    # An ideal run with infinite shots lies its own total error away from the same reference.
    ideal = {"exact": True, "backend": "numpy", "calibrate": False}
    no_shots = dict.fromkeys(["shots", "budget", "target_psnr", "amplify"])
    limit = case.run(result.report["options"] | ideal | no_shots)
    distance = rmse(result.samples, limit.samples)
    slack = limit.report["error"]["total"]["rmse"] + rounding
    assert total["rmse"] == pytest.approx(distance, rel=1e-4, abs=slack)
    return False


def claims_to_know_the_shots(forecast):
    """A dry run must warn where its guess of the outcomes, or of a device's noise, is too rough."""
    return not any("unknown" in warning for warning in forecast["warnings"])


def check_dry_run(case, report):
    forecast = case.run(case.options | {"dry_run": True}).report
    assert forecast["method"] == report["method"]
    assert forecast["patches"] == report["patches"]
    assert forecast["output"]["shape"] == report["output"]["shape"]
    expected = forecast["shots"]["total"]
    taken = report["shots"]["total"]
    if "budget" in case.options:
        assert expected <= case.options["budget"]
    if "shots" in case.options or "exact" in case.options:
        assert expected == taken
    elif claims_to_know_the_shots(forecast):
        assert taken / 2 <= expected <= taken * 2


def check_repeat(case, result):
    again = case.run(result.report["options"])
    np.testing.assert_array_equal(again.samples, result.samples)
    np.testing.assert_array_equal(again.stderr, result.stderr)
    assert again.report["shots"] == result.report["shots"]


def outcome_of(case):
    """Checks one case, and says how far it got."""
    try:
        result = case.run(case.options)
    except QfresError as refusal:
        message = str(refusal)
    else:
        check_shots(case, result.report)
        has_oracle = check_total_error(case, result)
        check_dry_run(case, result.report)
        check_repeat(case, result)
        return "held to an oracle" if has_oracle else "held to an exact run"
    cause, _, way_out = message.partition(": ")
    assert cause
    assert way_out
    assert "\n" not in message
    return "refused"


RARE_MIXES = {
    "frqi where a device never gives one of its values": Case(
        "downsample",
        "constant",
        (8,),
        {"discard": 1, "method": "qft", "encoding": "frqi", "backend": "noise:1e-4", "shots": 1000},
    ),
    "calibration on patches of one sample": Case(
        "resize",
        "two levels",
        (1,),
        {"scale": "1/3", "method": "linear", "backend": "noise:1e-4", "calibrate": True},
    ),
}


@pytest.mark.parametrize("case", RARE_MIXES.values(), ids=RARE_MIXES)
def test_a_mix_that_chance_seldom_draws_gives_true_numbers(case):
    assert outcome_of(case) != "refused"


@pytest.mark.parametrize(
    ("backend", "n_cases"),
    [("numpy", 350), ("aer", 30), ("noise:1e-4", 20), ("fake:manila", 10), ("generic", 15)],
)
def test_any_mix_is_refused_clearly_or_gives_true_numbers(backend, n_cases):
    outcomes = Counter()

    @settings(max_examples=n_cases, suppress_health_check=[HealthCheck.too_slow])
    @given(cases(backend))
    def check(case):
        outcomes[outcome_of(case)] += 1

    check()
    assert outcomes["held to an oracle"] > 0
    if n_cases > 100:  # among fewer, chance and a small device decide the shares
        assert outcomes["refused"] < 0.2 * outcomes.total()
        assert outcomes["held to an oracle"] > 0.4 * outcomes.total()
