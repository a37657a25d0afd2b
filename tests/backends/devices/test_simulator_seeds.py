"""A given simulator seeds each circuit from the job's seed and the circuit's place in the job."""

from collections import Counter

import pytest
from qiskit.providers.fake_provider import GenericBackendV2

from qfres_cli import downsample


class Noting(GenericBackendV2):
    """Counts how often each state is run under each seed at each place."""

    def __init__(self):
        super().__init__(2, noise_info=False, seed=0)
        self.runs = Counter()

    def run(self, circuits, **options):
        for place, circuit in enumerate(circuits):
            angles = tuple(angle for gate in circuit.data for angle in gate.params)
            self.runs[angles, options["seed_simulator"], place] += 1
        return super().run(circuits, **options)


@pytest.mark.parametrize("max_circuits", [2, 3])
def test_no_patch_gets_the_same_shots_twice(max_circuits):
    # The first patch gets 50 times the shots of the second. Only its circuits fill several jobs.
    signal = [0, 300, 100, 100, 0, 1, 4, 5]
    backend = Noting()
    limits = {"max_shots": 20, "max_circuits": max_circuits}
    downsample(signal, backend=backend, budget=1100, seed=0, **limits)
    assert backend.runs.total() > 50
    assert max(backend.runs.values()) == 1
