"""--run-options reach IBM's Sampler, and the quote and the checkpoint stay true."""

import json

import numpy as np
import pytest
from oracles import halving_error

from qfres_cli import downsample

RUN = ("down", "in.npy", "--method", "haar", "--backend", "ibm:manila", "--checkpoint", "kept")
TWIRL = ("--run-options", "twirling.enable_gates=true")


@pytest.mark.parametrize("amount", [("--shots", 3), ("--shots", 397), ("--budget", 5000)])
def test_twirling_runs_just_the_quoted_circuits_and_shots(qfres, service, amount):
    quote = qfres.report(*RUN, *amount, *TWIRL, "--dry-run")["quote"]
    report = qfres.report(*RUN, *amount, *TWIRL, "--yes")
    assert quote["circuits"] == sum(job.rows for job in service.accepted)
    assert quote["shots"] == service.shots == report["shots"]["total"]
    assert max(job.row_shots for job in service.accepted) <= 64


def test_twirled_readout_is_corrected_as_the_same_both_ways(qfres, cloud):
    service = cloud(errors=["readout"])
    chances = {"prob_meas1_prep0": 0.02, "prob_meas0_prep1": 0.25}
    for qubit in service.served("ibm_manila", "props")["qubits"]:
        for entry in qubit:
            entry["value"] = chances.get(entry["name"], entry["value"])
    settings = ("twirling.enable_measure=true", "twirling.shots_per_randomization=16")
    qfres(*RUN, "--shots", 4000, "--yes", *(f"--run-options={text}" for text in settings))
    assert halving_error() < 0.02


def test_dynamical_decoupling_is_sent(qfres, service):
    qfres(*RUN, "--shots", 3000, "--yes", "--run-options", "dynamical_decoupling.enable=true")
    program = json.loads((service.folder / "job0.json").read_text())["quantum_program"]
    sent_options = program["passthrough_data"]["post_processor"]["options"]
    assert sent_options["dynamical_decoupling"]["enable"]
    assert halving_error() < 0.03


def test_only_counts_with_the_same_options_are_reused(service):
    def reused(run_options):
        options = {"backend": "ibm:manila", "shots": 5, "yes": True, "run_options": run_options}
        return downsample(np.load("in.npy"), **options).report["shots"]["reused"]

    assert reused(None) == 0
    assert reused({"twirling.enable_gates": True}) == 0
    assert reused({"twirling": {"enable_gates": True}, "environment.log_level": "INFO"}) == 40


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("twirling.enable=true", "does not take --run-options twirling.enable=true"),
        ("twirling.enable_gates=often", "does not take"),
        ("twirling=true", "does not take"),
        ("twirling..a=1", "is not KEY=VALUE"),
        ("max_execution_time=9999", "itself"),
        ('execution={"rep_delay": 0}', "use --rep-delay"),
        ("twirling.num_randomizations=300", "shots_per_randomization"),
    ],
)
def test_a_wrong_option_is_refused_before_anything_is_sent(qfres, service, setting, cause):
    assert cause in qfres(*RUN, "--shots", 9, "--yes", "--run-options", setting, status=2).stderr
    assert not service.requests
