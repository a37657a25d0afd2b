"""Expected values that owe nothing to qfres."""

import time
from pathlib import Path

import numpy as np
import png
import scipy.fft
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate
from qiskit.quantum_info import Statevector

ROOT = Path(__file__).parent.parent
IMAGE, AUDIO = ROOT / "sample_data/image.png", ROOT / "sample_data/audio.wav"


def paper_algorithm(signal, ks, operation):
    """Algorithm 1 or 2 on a non-negative array, written from the paper for Qiskit's Statevector."""
    sizes = [int(np.log2(n)) for n in signal.shape][::-1]
    ks = list(ks)[::-1]
    inputs, pads = sum(sizes), sum(ks) * (operation == "up")
    circuit, measured, shape = QuantumCircuit(inputs + pads), [], []
    circuit.h(range(inputs + pads))
    for axis, (n, k) in enumerate(zip(sizes, ks, strict=True)):
        register = [sum(sizes[:axis]) + q for q in range(n)]
        circuit.append(QFTGate(n), register)
        if operation == "up":
            register += [inputs + sum(ks[:axis]) + q for q in range(k)]
        else:
            register = register[: n - k]
        circuit.append(QFTGate(len(register)).inverse(), register)
        circuit.h(register)
        measured += register
        shape.insert(0, 2 ** len(register))
    state = np.zeros(2 ** (inputs + pads))
    state[: signal.size] = np.sqrt(signal.ravel() / signal.sum())
    probabilities = Statevector(state).evolve(circuit).probabilities(measured)
    return probabilities.reshape(shape) * signal.mean() * probabilities.size


def aer_counts(simulator, circuit, shots):
    """How often each outcome is measured."""
    counts = simulator.run(circuit, shots=shots, seed_simulator=7).result().get_counts()
    found = counts.int_outcomes()
    return np.array([found.get(outcome, 0) for outcome in range(2**circuit.num_clbits)])


def block_mean(samples, *ks):
    """Over the first len(ks) axes. A partial block is the mean of its real samples."""
    samples = np.asarray(samples, float)
    for axis, k in enumerate(ks):
        edges = np.arange(0, samples.shape[axis], 2**k)
        counts = np.add.reduceat(np.ones_like(samples), edges, axis)
        samples = np.add.reduceat(samples, edges, axis) / counts
    return samples


def repeated(samples, *ks):
    samples = np.asarray(samples, float)
    for axis, k in enumerate(ks):
        samples = samples.repeat(2**k, axis)
    return samples


def dct_resampled(samples, shape):
    return scipy.fft.idctn(scipy.fft.dctn(samples, norm="forward"), s=shape, norm="forward")


def worst_gain(n, m, mirrored):
    """The largest output that resampling n samples within [-1, 1] to m can give."""
    if mirrored:
        weights = np.array([dct_resampled(impulse, [m]) for impulse in np.eye(n)])
    else:
        bins = np.arange(min(n, m)) - min(n, m) // 2  # the circuit keeps one Nyquist bin
        turns = np.subtract.outer(np.arange(n) / n, np.arange(m) / m)
        weights = np.exp(2j * np.pi * turns[..., None] * bins).sum(axis=-1) / n
    return np.abs(weights).sum(axis=0).max()


def rmse(first, second):
    return float(np.sqrt(np.mean((np.asarray(first, float) - second) ** 2)))


def halving_error():
    """Of the file that `qfres down in.npy` wrote."""
    return rmse(np.load("in.down1.npy"), block_mean(np.load("in.npy"), 1))


def read_png(path):
    """(height, width, channels) levels and their bit depth, decoded in pure Python."""
    width, height, rows, info = png.Reader(bytes=Path(path).read_bytes()).asDirect()
    return np.array(list(rows), float).reshape(height, width, -1), info["bitdepth"]


def write_png(path, samples, **options):
    height, width, channels = samples.shape
    kind = {"greyscale": channels < 3, "alpha": channels % 2 == 0, "bitdepth": 8 * samples.itemsize}
    with open(path, "wb") as file:
        png.Writer(width, height, **kind | options).write(
            file, samples.reshape(height, -1).tolist()
        )


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    raise TimeoutError
