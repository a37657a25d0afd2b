import socket
import sys

import numpy as np
import pytest
import scipy.stats
from cases import CROP, EIGHT, ideal_backends
from oracles import IMAGE, aer_counts, block_mean
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import QFTGate
from qiskit_aer import AerSimulator

from qfres_cli import downsample


@ideal_backends
def test_the_multinomial_draw_is_like_aers_measurements(backend):
    signal = np.array(EIGHT, float)
    shots = 200_000
    circuit = QuantumCircuit(3, 2)
    circuit.initialize(np.sqrt(signal), normalize=True)
    circuit.h([0, 1, 2])
    circuit.append(QFTGate(3), [0, 1, 2])
    circuit.append(QFTGate(2).inverse(), [0, 1])
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    measured = aer_counts(AerSimulator(), transpile(circuit, AerSimulator()), shots)
    options = {"patch": "full", "offset": "global", "backend": backend}
    drawn = downsample(signal, shots=shots, seed=1, **options).samples * shots / 340
    np.testing.assert_allclose(drawn, drawn.round(), atol=1e-6)
    assert scipy.stats.chi2_contingency([drawn.round(), measured]).pvalue > 0.01
    means = block_mean(signal, 1) * shots / 340  # which the test can tell from the circuit
    assert scipy.stats.chi2_contingency([means, measured]).pvalue < 1e-9


def test_aer_copes_with_flat_patches_among_others():
    signal = np.r_[np.zeros(8), np.arange(5.0)]
    found = downsample(signal, backend="aer", exact=True).samples
    np.testing.assert_allclose(found, block_mean(signal, 1), atol=1e-12)
    assert not downsample(np.zeros(8), backend="aer").samples.any()


def test_a_long_aer_job_runs_in_a_process_that_leaves_ctrl_c_free(monkeypatch):
    here = downsample(CROP[:8, :8], backend="aer", exact=True).samples
    monkeypatch.setattr("qfres_cli.backends.simulators.aer_jobs.LONG_JOB", 0)
    monkeypatch.setattr(AerSimulator, "run", None)
    np.testing.assert_array_equal(downsample(CROP[:8, :8], backend="aer", exact=True).samples, here)


def test_backends_are_listed(qfres):
    assert {"numpy", "aer", "fake:fez", "ibm:least-busy"} <= set(qfres("backends").stdout.split())


def test_a_misspelt_snapshot_gets_a_suggestion(qfres):
    assert "try fake:fez" in qfres.refusal("down", IMAGE, "--backend", "fake:fezz", status=2)


@pytest.mark.parametrize(
    ("words", "extra"),
    [
        ("--backend fake:fez", "ibm"),
        ("--backend ibm:fez --shots 1", "ibm"),
        ("--scheduler tcp://127.0.0.1:{port}", "cluster"),
    ],
)
def test_a_missing_extra_gives_the_install_command(qfres, monkeypatch, words, extra):
    for module in ("qiskit_ibm_runtime", "qiskit_ibm_runtime.fake_provider", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        flags = words.format(port=own.getsockname()[1]).split()
        line = qfres.refusal("down", IMAGE, "-o", "out.png", *flags, status=2)
    assert f'pip install ".[{extra}]"' in line
    assert "not installed" in qfres("backends").stdout
