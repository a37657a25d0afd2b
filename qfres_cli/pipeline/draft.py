"""What the input and the options alone decide about a run: its patches, circuit and encoding.

A draft is enough to name the run's checkpoint and to encode its patches. `finishing.py` adds all
that depends on the backend.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.arrays import Patches, Rows
from qfres_cli.core.frozen import frozen
from qfres_cli.core.pace import Pace
from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Box, Tiling
from qfres_cli.encodings.base import Encoded, Encoding
from qfres_cli.methods import Method
from qfres_cli.methods.filters import ColumnFilters, FilterVariant
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options
from qfres_cli.shots.policies import Survey


@frozen
class Encoder:
    """Cuts samples into patches, and turns those into states. It holds no samples itself."""

    tiling: Tiling
    program: Program
    encoding: Encoding

    def encode(self, region: Rows, box: Box, shape: tuple[int, ...]) -> tuple[Patches, Encoded]:
        """The patches of one chunk, and their states.

        Args:
            region: The samples under the chunk, as `Tiling.regions` gives them.
            box: Which patches the chunk has.
            shape: That of the whole signal.
        """
        patches = self.tiling.split(region, box, shape)
        encoded = self.encoding.encode(patches)
        if not self.tiling.has_variants:
            return patches, encoded

        # A filter's circuit applies its matrix of weights A, divided by that matrix's norm g.
        # A constant passes A unchanged, so the share of its shots that are accepted is
        # (outputs / inputs) / g^2. The gain makes up for that.
        program = self.program
        variants = ColumnFilters(program.filters, self.tiling.variants(box, shape))
        passing = program.outputs / program.inputs / variants.norms**2
        gain = (encoded.gain / passing).astype(patches.dtype)
        return patches, replace(encoded, gain=gain, variants=variants, passing=passing)

    def chunks(self, source: Source, n_patches: int) -> Iterator[tuple[Patches, Encoded]]:
        """Encode a whole source in the order of a run, at most `n_patches` patches at a time."""
        for signal in source.signals:
            for box, region in self.tiling.regions(signal, n_patches):
                yield self.encode(region, box, signal.shape)

    def survey(self, source: Source) -> Survey:
        """Count the patches that are not flat and sum their gains, which reads the whole source."""
        n_patches = chunk_patches(self.program)
        pace = Pace()  # under a filter at an awkward ratio, even this can take minutes
        pace.start(self.tiling.chunk_count(source.signals, n_patches), workers=1)
        sum_gains = pace.listening(self._sum_gains)
        return sum_gains(self.chunks(source, n_patches))

    @staticmethod
    def _sum_gains(chunks: Iterator[tuple[Patches, Encoded]]) -> Survey:
        n_patches = 0
        gain = 0.0
        squared_gain = 0.0
        for _, encoded in chunks:
            n_patches += int(np.count_nonzero(encoded.gain))
            gain += float(encoded.gain.sum(dtype=float))
            squared_gain += float(np.square(encoded.gain, dtype=float).sum())
        return Survey(n_patches, gain, squared_gain)


@frozen
class Draft:
    """A run whose method, patches and encoding are chosen, and are known to fit."""

    source: Source

    given: Options
    """The options as the user gave them. Only warnings and ways out look at these."""

    options: Options
    """The same with every default named, and without those that have no effect."""

    method: Method
    encoder: Encoder

    filter_variants: tuple[FilterVariant, ...]
    """The distinct circuits of a filter, if a device must compile each. Otherwise it is empty."""

    survey: Callable[[], Survey]
    """`Encoder.survey` of the source. Few runs need it, and it is only worked out once."""

    @property
    def tiling(self) -> Tiling:
        """How the source is cut into patches."""
        return self.encoder.tiling

    @property
    def program(self) -> Program:
        """A patch's circuit."""
        return self.encoder.program

    @property
    def encoding(self) -> Encoding:
        """How a patch becomes a state."""
        return self.encoder.encoding

    @property
    def patch_count(self) -> int:
        """The patches of all channels and signals, flat ones too."""
        grids = (self.tiling.grid(signal.shape) for signal in self.source.signals)
        return sum(map(math.prod, grids))
