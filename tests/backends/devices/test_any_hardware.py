"""What holds on every backend that costs money, whichever service is behind it."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from oracles import ROOT, block_mean, rmse
from qiskit.providers import Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from stand_in import chip

from qfres_cli import QfresError, downsample, upsample
from qfres_cli.backends.devices import compiling, timing
from qfres_cli.backends.devices.vendor_hardware import VendorHardware

SIGNAL = np.random.default_rng(0).random(32)  # 8 patches
UNEQUAL = SIGNAL * np.repeat([1, 1, 0.3, 0.1, 0.03, 0.01, 0.01, 0.01], 4)
PICTURE = np.random.default_rng(1).random((4, 16)) ** 4  # 4 patches with 4 outcomes each


@pytest.fixture(autouse=True)
def quick_compiling(monkeypatch):
    monkeypatch.setattr(compiling, "_ATTEMPTS", 1)


class Paid(GenericBackendV2):
    """Another vendor's perfect device, which notes what it is paid for."""

    max_circuits = None

    def __init__(self, qubits=2, misread=None):
        super().__init__(qubits, noise_info=False, seed=0)
        self.jobs = []
        self.misread = misread

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, circuits, shots):
        self.jobs.append(len(circuits) * shots)
        job = AerSimulator().run(circuits, shots=shots, seed_simulator=10**6 * len(self.jobs))
        if self.misread:
            for experiment in job.result().results:
                n_bits = experiment.header["memory_slots"]
                counts = Counter()
                for outcome, count in experiment.data.counts.items():
                    bits = f"{int(outcome, 16):0{n_bits}b}"
                    counts.update(hex(int(self.misread(bits), 2)) for _ in range(count))
                experiment.data.counts = dict(counts)
        return job


def test_a_rerun_buys_only_the_shots_that_a_job_did_not_give(monkeypatch):
    whole_counts = VendorHardware._counts

    def without_one_patch(hardware, record):
        counts = whole_counts(hardware, record)
        counts[:, 3] = 0
        return counts

    backend = Paid()
    options = {"backend": backend, "shots": 2000, "checkpoint": "kept"}
    with monkeypatch.context() as patched:
        patched.setattr(VendorHardware, "_counts", without_one_patch)
        with pytest.raises(QfresError, match="gave only 14,000 of its 16,000 shots"):
            downsample(SIGNAL, **options)

    result = downsample(SIGNAL, **options)
    assert backend.jobs == [16_000, 2000]
    assert rmse(result.samples, block_mean(SIGNAL, 1)) < 0.02


# A budget is a limit.


@pytest.fixture(params=["ibm", "vendor", "simulator"])
def on_hardware(request, service):
    """The options for each kind of backend that runs every shot."""
    backends = {
        "ibm": "ibm:manila",
        "vendor": Paid(),
        "simulator": GenericBackendV2(2, noise_info=False, seed=0),
    }
    return {"backend": backends[request.param], "method": "haar", "checkpoint": "kept", "yes": True}


def shots_after(signal, **options):
    return downsample(signal, **options).report["shots"]


@pytest.mark.parametrize(("budget", "least", "most"), [(3000, 2800, 3000), (1000, 2000, 2000)])
def test_a_budget_counts_the_shots_that_were_shared_out_equally(on_hardware, budget, least, most):
    assert shots_after(UNEQUAL, shots=250, **on_hardware)["total"] == 2000
    shots = shots_after(UNEQUAL, budget=budget, **on_hardware)
    assert least <= shots["total"] <= most
    assert shots_after(UNEQUAL, budget=budget, **on_hardware)["reused"] == shots["total"]


@pytest.mark.parametrize("signal", [UNEQUAL, np.tile([0, 1, 2, 4], 8)], ids=["unequal", "equal"])
def test_the_patches_and_the_calibration_share_one_budget(on_hardware, signal):
    on_hardware["calibrate"] = True
    stored = shots_after(signal, shots=20, **on_hardware)["total"]  # nearly all for calibration
    for budget in (stored + 100, stored + 1200, stored + 1250):
        assert stored <= shots_after(signal, budget=budget, **on_hardware)["total"] <= budget


def test_a_budget_limits_schedules_that_differ_from_the_stored_ones(service):
    options = {"backend": "ibm:manila", "method": "haar", "amplify": 3, "yes": True}
    for budget in (30_000, 31_000, 20_000, 33_000):
        before = service.shots
        downsample(UNEQUAL, budget=budget, **options)
        assert service.shots <= max(budget, before)


def test_a_budget_that_cannot_reach_the_unmeasured_patches_is_refused(service, monkeypatch):
    monkeypatch.setattr(timing, "MAX_EXECUTIONS", 1000)
    options = {"backend": "ibm:manila", "yes": True}
    service.faults = {"posting": [None, 409]}
    with pytest.raises(QfresError, match="refused"):
        downsample(UNEQUAL, shots=500, **options)
    with pytest.raises(QfresError, match="holds 1,000 shots, so budget=900 cannot") as refusal:
        downsample(UNEQUAL, budget=900, **options)
    assert service.shots == 1000

    (way_out,) = refusal.value.ways_out
    downsample(UNEQUAL, **way_out, **options)
    assert service.shots <= way_out["budget"]


# The order of the bits.


def reverse(bits):
    return bits[::-1]


@pytest.mark.parametrize(
    ("resample", "signal", "options"),
    [
        (downsample, PICTURE, {}),
        (downsample, PICTURE[:, :4], {"calibrate": True, "shots": 20_000}),
        (downsample, SIGNAL, {"copies": 2}),  # reversal swaps two copies of one bit
        (downsample, SIGNAL, {"method": "fourier", "patch": 4, "overlap": False}),
        (upsample, SIGNAL[:8], {}),
    ],
)
def test_reversed_bits_stop_a_run_after_one_job(resample, signal, options):
    backend = Paid(5, misread=reverse)
    options = {"method": "haar", "shots": 1000, "max_shots": 500, "max_circuits": 4, **options}
    with pytest.raises(QfresError, match="bits reversed"):
        resample(signal, backend=backend, **options)
    assert len(backend.jobs) == 1


def test_reversed_bits_stop_ibm_after_the_first_job_of_a_picture(qfres, service, monkeypatch):
    run = chip.run
    monkeypatch.setattr(chip, "run", lambda *arguments: {"c": run(*arguments)["c"][..., ::-1]})
    words = ("--method", "haar", "--backend", "ibm:manila", "--budget", 1e5, "--yes", "-o", "o.png")
    assert "bits reversed" in qfres("down", ROOT / "sample_data/image.png", *words, status=1).stderr
    assert len(service.accepted) == 1
    assert not Path("o.png").exists()


def test_reversed_bits_are_found_across_jobs_that_are_each_too_small():
    with pytest.raises(QfresError, match="bits reversed"):
        downsample(np.tile(PICTURE, 8), backend=Paid(4, reverse), shots=40, max_circuits=1)


def test_stored_counts_with_reversed_bits_give_no_output_and_get_no_more_shots():
    backend = Paid(4, misread=reverse)
    for shots in (500, 500, 900):
        with pytest.raises(QfresError, match="bits reversed"):
            downsample(PICTURE, backend=backend, shots=shots, checkpoint="kept")
    assert backend.jobs == [2000]


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize(("to_one", "to_zero"), [(0.5, 0.5), (0.2, 0.2), (0, 0.3), (0, 1)])
def test_noise_is_not_taken_for_reversed_bits(random, to_one, to_zero, copies):
    def misread(bits):
        chances_of_one = [1 - to_zero if bit == "1" else to_one for bit in bits]
        return "".join(str(int(random.random() < chance)) for chance in chances_of_one)

    options = {"method": "haar", "shots": 1000, "copies": copies}
    assert shots_after(PICTURE, backend=Paid(9, misread), **options)["total"] == 4000


def test_reversed_bits_do_no_harm_to_a_symmetric_patch():
    patch = PICTURE[:, :4] + PICTURE[:, :4].T
    result = downsample(patch, backend=Paid(4, reverse), method="haar", shots=5000)
    assert rmse(result.samples, patch.reshape(2, 2, 2, 2).mean(axis=(1, 3))) < 0.02
