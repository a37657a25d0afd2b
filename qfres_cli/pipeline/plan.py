"""All that is decided about a run before its first shot."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.arrays import Patches
from qfres_cli.core.frozen import frozen
from qfres_cli.encodings.base import Encoded
from qfres_cli.pipeline.draft import Draft
from qfres_cli.pipeline.opening import Backend
from qfres_cli.shots.estimator import Estimator

if TYPE_CHECKING:
    from qfres_cli.pipeline.calibrating import Calibration


@frozen
class Plan(Draft):
    """A draft with its shots and its backend. Only `finish_plan` makes one."""

    estimator: Estimator
    """Its policy leaves room for any calibration."""

    backend: Backend

    calibration: "Calibration | None"

    chunk_patches: int
    """How many patches make a chunk of the run. With the seed, this fixes the random streams."""

    warnings: tuple[str, ...]

    def encoded_chunks(self) -> Iterator[tuple[Patches, Encoded]]:
        """The whole source's patches and states, for work that takes no shots."""
        n_patches = self.estimator.chunk_patches(chunk_patches(self.program))
        return self.encoder.chunks(self.source, n_patches)
