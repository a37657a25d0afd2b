"""Turn a sweep's lists of methods, encodings, patches and backends into the options of each run."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from qfres_cli import backends
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Source
from qfres_cli.core.wording import shape_text
from qfres_cli.encodings import ENCODINGS
from qfres_cli.errors import QfresError, UsageError
from qfres_cli.options import Options, values
from qfres_cli.options.backend import BackendChoice, read_backend
from qfres_cli.options.methods import read_method
from qfres_cli.pipeline.layout import tiling_for
from qfres_cli.shots.samplers import fresh_seed

_LARGER = (2, 4)
"""By default a sweep also tries patches with sides so many times a method's own."""
_MOST_AXES_TO_ENLARGE = 3
"""Four times the side is two more qubits for each axis, which soon grows too slow."""


@frozen
class Candidate:
    """The options of one curve, and how a note names it."""

    name: str
    options: Options
    enlarged: bool = False
    """Whether it is one of the larger patches that are added by default."""


def _listed(given: Any) -> list[Any]:
    """One value or several. Text may list several with commas."""
    if given is None:
        return []
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    split = (item.split(",") if isinstance(item, str) else [item] for item in items)
    return [part.strip() if isinstance(part, str) else part for parts in split for part in parts]


def _name(keywords: dict[str, Any]) -> str:
    """A combination in words, from the values that set it apart from the others."""
    words = {key: str(value) for key, value in keywords.items()}
    if patch := keywords.get("patch"):
        words["patch"] = f"patch {patch if patch == 'full' else shape_text(patch)}"
    if "amplify" in keywords:
        words["amplify"] = f"amplify {keywords['amplify'] or 'off'}"
    return " with ".join(words.values()) or "the curve"


def _backend(given: object) -> BackendChoice:
    backend = read_backend("backend", given)
    if backend.runs_every_shot:
        raise UsageError("a sweep redraws shots from a simulation: use fake:NAME or noise:1e-3")
    backends.require_known(backend)
    return backend


@frozen
class Choices:
    """What a sweep was asked to compare."""

    candidates: list[Candidate]
    budgets: list[int] | None
    """None leaves them to the sweep."""
    enlarging: bool
    """Whether larger patches are added to each method's own."""
    passed_over: list[tuple[str, QfresError]]
    """What cannot run, by name, and why."""

    @classmethod
    def read(
        cls,
        options_for: Callable[..., Options],
        *,
        method: object,
        encoding: object,
        patch: object,
        backend: object,
        amplify: object,
        budget: object,
    ) -> "Choices":
        """A value that is wrong by itself is refused. One that clashes with another is passed over.

        Args:
            options_for: Checks the operation and the other options, with these further keywords.
        """
        sides = (p.lower().replace("x", ",") if isinstance(p, str) else p for p in _listed(patch))
        lists: dict[str, list[Any]] = {
            "method": [read_method("method", each) for each in _listed(method)],
            "encoding": [values.choice("encoding", e, ENCODINGS) for e in _listed(encoding)],
            "patch": [options_for(patch=side).patch for side in sides],
            "backend": [_backend(name) for name in _listed(backend)],
            "amplify": [
                None if str(n).lower() in ("off", "none") else options_for(amplify=n).amplify
                for n in _listed(amplify)
            ],
        }
        lists = {key: list(dict.fromkeys(listed)) for key, listed in lists.items() if listed}
        names = [str(each) for each in lists.get("method", ())]
        if len(set(names)) < len(names):
            raise UsageError("two methods have the same name: give each its own with name=")
        budgets = None if budget is None else values.integers("budget", budget, 1)
        candidates, passed_over = [], list[tuple[str, QfresError]]()
        drawn_seed = None  # one for all curves
        for chosen in itertools.product(*lists.values()):
            keywords = dict(zip(lists, chosen, strict=True))
            name = _name({key: value for key, value in keywords.items() if len(lists[key]) > 1})
            try:
                options = options_for(**keywords)
            except UsageError as refusal:
                passed_over.append((name, refusal))
                continue
            drawn_seed = drawn_seed or fresh_seed(options.sampler)
            seed = drawn_seed if options.seed is None else options.seed
            candidates.append(Candidate(name, replace(options, seed=seed)))
        if not candidates:
            raise passed_over[0][1]
        on_numpy = not any(each.needs_gates for each in lists.get("backend", ()))
        enlarging = on_numpy and "patch" not in lists
        return cls(candidates, sorted(budgets) if budgets else None, enlarging, passed_over)


def larger_patches(source: Source, candidate: Candidate) -> list[Candidate]:
    """The same run with larger patches. `resize` starts large, so its must fit inside the input."""
    options = replace(candidate.options, method=candidate.options.method_for(source.kind))
    lengths = source.dimensions.lengths
    own = tiling_for(source, options).patch
    if len(own) > _MOST_AXES_TO_ENLARGE:
        return []
    patches = [tuple(side * factor for side in own) for factor in _LARGER]
    if options.operation.name == "resize":
        patches = [p for p in patches if all(s <= n for s, n in zip(p, lengths, strict=True))]
    name = f"larger patches of {candidate.name}"
    return [Candidate(name, replace(options, patch=patch), enlarged=True) for patch in patches]
