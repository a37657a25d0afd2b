"""The key of a run's checkpoint: all that decides what a shot measures, besides the samples.

Its hash names the checkpoint's folder. So an entry that changes loses every stored checkpoint, and
a new entry must be left out of the runs that do not use it. The number of shots is not in the key,
so that a later run can add some.
"""

import math
from fractions import Fraction

import numpy as np

from qfres_cli.backends.devices.checkpoint import Record
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.options import Options
from qfres_cli.options.backend import noise_digest
from qfres_cli.options.values import dotted
from qfres_cli.pipeline.draft import Draft
from qfres_cli.shots.samplers import sampler_of


def checkpoint_key(draft: Draft) -> Record:
    """The key, as values that JSON can store. The draft must not have drawn its own seed yet."""
    options = draft.options
    key: Record = {
        "method": draft.method.name,
        "offset": options.offset,
        "encoding": options.encoding,
        "axes": [
            [axis.side, _stored_ratio(axis.ratio), axis.margin, axis.blend]
            for axis in draft.tiling.axes
        ],
        "backend": options.backend.name,
        "precision": np.dtype(draft.tiling.dtype).name,
        **_seed_and_sampler(options),
    }

    if draft.tiling.has_variants:
        key["outputs"] = list(draft.tiling.out_sides)
    if draft.program.own_gates:
        key["gates"] = [gates.digest for gates in draft.program.own_gates]
    if draft.method.kernel:
        key["kernel"] = draft.method.kernel.digest()
    if options.calibrate:
        key["calibrate"] = True
    if options.amplify:
        key["amplify"] = options.amplify
    if options.copies != 1:
        key["copies"] = options.copies
    if options.run_options and options.backend.is_given_simulator:
        run_options = dict(sorted(options.run_options.items()))
        noise_model = run_options.pop("noise_model", None)
        key["run_options"] = noise_digest(noise_model, run_options)
    if _ibm_options(options):
        key["run_options"] = noise_digest(None, _ibm_options(options))
    if conditions(draft):
        key["conditions"] = conditions(draft)
    return key


def conditions(draft: Draft) -> Record:
    """The part of the key that version 0.1.0 left out, and whose checkpoints are still used."""
    entries = {"scale": draft.encoding.scale, "noise": draft.options.backend.digest}
    return {name: value for name, value in entries.items() if value}


def _ibm_options(options: Options) -> Record:
    """Those options of IBM's Sampler that can change the counts, in the order of their names."""
    if options.backend.kind != "ibm":
        return {}
    by_name = dotted(options.run_options or {})
    return {name: by_name[name] for name in sorted(by_name) if not name.startswith("environment.")}


def _seed_and_sampler(options: Options) -> Record:
    """What fixes a simulator's draws. Counts from hardware serve any seed."""
    if options.backend.runs_every_shot:
        return {"seed": None}
    entries: Record = {"seed": options.seed}
    implied_sampler = None if options.seed is None else sampler_of(options.seed)
    if options.sampler not in (None, implied_sampler):
        entries["sampler"] = options.sampler
    return entries


def _stored_ratio(ratio: Fraction) -> int | str:
    """k for a ratio of 2^k, and otherwise "p/q"."""
    if is_power_of_two(ratio):
        return round(math.log2(ratio))
    return f"{ratio.numerator}/{ratio.denominator}"
