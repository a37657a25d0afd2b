"""Each way out that a refusal offers is typed as it stands, and the run must then start."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

import qfres_cli
from qfres_cli import QfresError
from qfres_cli.options import read_options
from qfres_cli.options.operations import Resize

USER_CODE = """
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qfres_cli import CircuitMethod
from qfres_cli.circuits import ResamplingCircuit

def keeping_even_samples(before, after, hadamards):
    circuit, qubits = QuantumCircuit(before), list(range(before))
    dropped = qubits[: before - after]
    if hadamards:
        circuit.h(dropped)
    return ResamplingCircuit(circuit, qubits, qubits[before - after :], [], dropped)

loses_half = CircuitMethod(lambda n, m: keeping_even_samples(n, m, False), like="haar")
keeps_flat = CircuitMethod(lambda n, m: keeping_even_samples(n, m, True), like="haar")
as_fourier = CircuitMethod(loses_half.build, like="fourier")
vendor = GenericBackendV2(3, noise_info=False)
"""

CLASHES = [
    "down line.npy --method haar --encoding balanced --amplify auto",
    "down line.npy --method fourier --encoding probability --amplify 2",
    "down line.npy --method cosine --amplify 2",
    "down line.npy --rescale peak --patch full --amplify 2",
    "down line.npy --amplify 2 --exact",
    "down line.npy --amplify 2 --shots 9 --budget 999",
    "down long.npy --amplify 2 --patch 1024",
    "resize in.png --scale 2/3 --method lanczos --no-overlap",
    "resize in.png --scale 2/3 --method lanczos --encoding frqi --overlap",
    "resize in.png --scale 2/3 --method area --encoding amplitude",
    "resize in.png --scale 2/3 --encoding neqr",
    "resize in.png --scale 1/2 --encoding neqr",
    "resize in.png --scale 2/3 --method haar",
    "resize in.png --scale 2/3 --method cosine --patch 4",
    "resize in.png --scale 2/3 --method lanczos --rescale peak --patch full",
    "resize in.png --scale 2/3 --budget 1 --patch 3",
    "resize in.wav --rate 7999 --backend aer",
    "resize long.npy --scale 100/101 --method linear --patch 1 --backend noise:1e-3",
    "down line.npy --patch 3",
    "down line.npy --patch 12 --discard 3",
    "down in.png --patch 2,8",
    "up line.npy --patch 1",
    "up line.npy --method qft-bare",
    "up in.png --encoding neqr --backend fake:manila",
    "up line.npy --pad 6 --backend fake:manila --method haar",
    "down in.png --patch 16 --backend fake:manila --method haar",
    "down line.npy --rescale peak",
    "down line.npy --rescale peak --encoding frqi",
    "down line.npy --shots 9 --exact --target-psnr 30",
    "down line.npy --budget 2",
    "down line.npy --budget 20 --calibrate --backend noise:1e-3",
    "down bytes.npy --encoding neqr --calibrate --backend noise:1e-3 --shots 9",
    "down long.npy --backend noise:1e-3 --copies 60",
    "down line.npy --encoding neqr",
    "down line.npy --backend fake:manila --copies 3",
    "down line.npy --backend fake:manila --rep-delay 99999",
    "down line.npy --max-shots 9 --run-options a=1",
    "down line.npy --backend own.py:vendor --shots 9 --rep-delay 30 --scheduler tcp://x",
    "down line.npy --method own.py:keeps_flat",
    "down line.npy --method own.py:as_fourier --encoding balanced",
]


@pytest.fixture(autouse=True)
def _inputs(_scratch_home, random):
    np.save("line.npy", random.random(16))
    np.save("long.npy", random.random(1024))
    np.save("bytes.npy", np.array([0, 255, 7, 99], np.uint8))
    Image.fromarray(random.integers(256, size=(12, 12), dtype=np.uint8)).save("in.png")
    soundfile.write("in.wav", random.random(40) - 0.5, 8000)
    Path("own.py").write_text(USER_CODE)


def flags_in(words):
    """From each flag to its value, which is empty for a switch."""
    flags = {}
    for word in words:
        if word.startswith("--"):
            flag = word
            flags[flag] = []
        else:
            flags[flag].append(word)
    return flags


def followed(command, advice):
    """A command's words after one piece of advice, such as "use --patch 4 and drop --exact"."""
    operation, path, *rest = shlex.split(command)
    flags = flags_in(rest)
    to_use, _, to_drop = advice.partition("drop ")
    for flag in filter(None, to_drop.split(" and ")):
        (typed,) = {flag, flag.replace("--", "--no-")} & flags.keys()  # it must have been given
        del flags[typed]
    flags |= flags_in(shlex.split(to_use.removeprefix("use ").removesuffix(" and ")))
    return [operation, path, *(word for flag in flags for word in (flag, *flags[flag]))]


@pytest.mark.parametrize("command", CLASHES)
def test_the_run_starts_after_each_way_out(qfres, command):
    refusal = qfres(*shlex.split(command), status=(1, 2)).stderr.strip()
    offered = refusal.rpartition(": ")[2].split(", or ")
    ways_out = [advice for advice in offered if re.match("(use|drop) --", advice)]
    assert ways_out, refusal
    for advice in ways_out:
        qfres(*followed(command, advice))


@pytest.mark.parametrize("encoding", ["probability", "balanced"])
def test_a_circuit_that_no_encoding_can_read_is_sent_to_none(qfres, encoding):
    words = ["down", "line.npy", "--method", "own.py:loses_half", "--encoding", encoding]
    refusal = qfres.refusal(*words, status=2)
    assert "use --encoding" not in refusal
    assert 'like="fourier"' in refusal
    qfres("down", "line.npy", "--method", "own.py:as_fourier")


def test_a_backend_that_runs_every_shot_is_offered_a_budget():
    from qiskit.providers.fake_provider import GenericBackendV2

    with pytest.raises(QfresError, match="use budget=1000000 and drop `exact`"):
        qfres_cli.downsample([1, 2, 3, 9], backend=GenericBackendV2(2), exact=True)


def test_a_switch_is_named_as_it_was_given():
    with pytest.raises(QfresError, match=r"^overlap=False does not apply .* drop `overlap`"):
        qfres_cli.downsample([1, 2, 3, 9], method="lanczos", overlap=False)


def test_a_users_own_exception_keeps_its_words():
    def kernel(distance):
        raise RuntimeError("git clone --depth 1")

    with pytest.raises(QfresError, match=r"git clone --depth 1$"):
        qfres_cli.downsample([1, 2, 3, 9], method=qfres_cli.KernelMethod(kernel, 1))


MIXES = st.fixed_dictionaries(
    {},
    optional={
        "method": st.sampled_from(["qft", "qft-bare", "haar", "fourier", "cosine", "lanczos"]),
        "encoding": st.sampled_from(["probability", "amplitude", "balanced", "frqi", "neqr"]),
        "patch": st.sampled_from([1, 2, 3, 4, 6, 16, "full"]),
        "overlap": st.booleans(),
        "rescale": st.just("peak"),
        "shots": st.just(9),
        "budget": st.sampled_from([1, 999]),
        "amplify": st.just(2),
    },
)
SIZES = [
    (qfres_cli.downsample, {}, ("down", 1)),
    (qfres_cli.upsample, {}, ("up", 1)),
    (qfres_cli.resize, {"scale": "2/3"}, ("resize", Resize.read(scale="2/3"))),
]


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(SIZES), MIXES)
def test_any_mix_reaches_a_run_through_its_ways_out(size, options):
    """A clash that is found before the input is read may hide one that needs the input."""
    function, keywords, operation = size
    samples = np.arange(24) ** 2 % 17

    def refusal_of(options):
        try:
            function(samples, **keywords, **options)
        except QfresError as refusal:
            return refusal
        return None

    def follow(options, refusals_left):
        refusal = refusal_of(options)
        if refusal is not None:
            assert refusals_left, refusal
            assert refusal.ways_out, refusal
            for way_out in refusal.ways_out:
                follow(options | way_out, refusals_left - 1)

    try:
        read_options(*operation, **options)
    except QfresError:
        follow(options, refusals_left=2)
    else:
        follow(options, refusals_left=1)
