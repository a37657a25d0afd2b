"""Pass --run-options on to IBM's Sampler, in such a way that the quote stays true.

Twirling runs a circuit in random versions that all do the same, which turns its coherent errors
into plain noise. Left to itself, the Sampler would make up to 32 versions of each parameter set,
and round its shots up to at least 64. So qfres packs jobs with few shots per circuit, and has each
set run as one version. A patch then meets as many versions as it has sets.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qfres_cli.backends.devices import ibm
from qfres_cli.backends.devices.jobs import MAX_SHOTS_PER_CIRCUIT
from qfres_cli.core.arrays import Shots
from qfres_cli.errors import UsageError
from qfres_cli.messages import Option
from qfres_cli.options.values import dotted

_SHOTS_PER_VERSION = 64
_VERSIONS_PER_PATCH = 32
"""The Sampler's own defaults: at least so many shots in a version, and at most so many versions."""


class SamplerSettings:
    """The user's options for the Sampler. `options/clashes.py` has refused those that qfres sets.

    Args:
        run_options: By dotted name, or as nested dicts.

    Attributes:
        twirls: Whether each parameter set runs as a random version of its circuit.
        twirls_readout: Whether bits are flipped at random before they are read, and back after.
    """

    def __init__(self, run_options: Mapping[str, Any] | None) -> None:
        self._by_name = dotted(run_options or {})
        self.twirls = False
        self.twirls_readout = False
        self._shots_per_version: int | str = "auto"
        if self._by_name:  # without any, finished counts open with no runtime installed
            twirling = self._checked().twirling
            self.twirls_readout = bool(twirling.enable_measure)
            self.twirls = self.twirls_readout or bool(twirling.enable_gates)
            self._shots_per_version = twirling.shots_per_randomization

    def most_shots_per_circuit(self, wanted: Shots) -> int:
        """The shots that one parameter set may have, given those that the columns want."""
        if not self.twirls:
            return MAX_SHOTS_PER_CIRCUIT
        shots = self._shots_per_version
        if isinstance(shots, str):
            typical = np.median(wanted[wanted > 0])
            shots = max(_SHOTS_PER_VERSION, math.ceil(typical / _VERSIONS_PER_PATCH))
        return min(shots, MAX_SHOTS_PER_CIRCUIT)

    def for_job(self, shots: int) -> Any:
        """New `SamplerOptions` for a job with these shots per circuit."""
        options = self._checked()
        if self.twirls:
            options.twirling.num_randomizations = 1
            options.twirling.shots_per_randomization = shots
        return options

    def _checked(self) -> Any:
        """The `SamplerOptions`. Raises `UsageError` if the runtime does not take them."""
        nested: dict[str, Any] = {}
        options = ibm.runtime().SamplerOptions()
        for name, value in self._by_name.items():
            *groups, last = name.split(".")
            try:
                group = nested
                for group_name in groups:
                    group = group.setdefault(group_name, {})
                group[last] = value
                options = ibm.runtime().SamplerOptions(**nested)
            except (ValueError, TypeError, AttributeError):
                raise UsageError(
                    "IBM's Sampler does not take ",
                    Option("run_options", {name: value}),
                    ": give a name and a value from its SamplerOptions, such as ",
                    Option("run_options", {"twirling.enable_gates": True}),
                ) from None
        return options
