"""Turn a sweep's lists of methods, encodings, patches and backends into the options of each run.

Each combination of the listed values is one curve. A value that is wrong by itself is a slip, and
refuses the whole sweep. Values that only clash with each other are to be expected among so many
combinations, so that curve is passed over with a note. `sweep` then runs the rest.
"""

import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from qfres_cli import backends
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Source
from qfres_cli.core.wording import shape_text
from qfres_cli.encodings import ENCODINGS
from qfres_cli.errors import QfresError, UsageError
from qfres_cli.methods import Method
from qfres_cli.options import Options, values
from qfres_cli.options.backend import BackendChoice, read_backend
from qfres_cli.options.methods import read_method
from qfres_cli.pipeline.layout import tiling_for
from qfres_cli.shots.samplers import fresh_seed

OptionsReader = Callable[..., Options]
"""Checks the operation and the options that all curves share, together with further keywords."""

_ENLARGEMENTS = (2, 4)
"""By default a sweep also tries patches with sides so many times a method's own."""

_MOST_AXES_TO_ENLARGE = 3
"""Four times the side is two more qubits for each axis, which soon grows too slow."""


@frozen
class LabelledBackend:
    """A backend with the user's name for it."""

    backend: BackendChoice

    text: str
    """What tables and plots call it."""

    value: float | None
    """Its place on a plot's x axis, if the label is a number."""

    def __str__(self) -> str:
        return self.text


@frozen
class Candidate:
    """One curve that a sweep will try."""

    name: str
    """What a note or the progress bar calls it."""

    options: Options
    """Those of its runs, with a seed but with no budget yet."""

    enlarged: bool = False
    """Whether it is one of the larger patches that are added by default."""

    backend_label: LabelledBackend | None = None
    """Its backend with a label, if the user gave one."""


@frozen
class PassedOver:
    """A curve or a point that cannot run."""

    name: str
    """What the note calls it."""

    refusal: QfresError
    """Why it cannot."""


@frozen
class Choices:
    """What a sweep was asked to compare."""

    candidates: list[Candidate]
    """At least one."""

    budgets: list[int] | None
    """In ascending order. None leaves them to the sweep."""

    enlarging: bool
    """Whether larger patches are added to each method's own."""

    passed_over: list[PassedOver]
    """The combinations whose options clash."""

    @classmethod
    def read(
        cls,
        options_for: OptionsReader,
        *,
        method: object,
        encoding: object,
        patch: object,
        backend: object,
        amplify: object,
        budget: object,
    ) -> "Choices":
        """Read the lists. Each is None, one value, several, or text with commas between them.

        Args:
            options_for: Gives the options of one combination.
            method: The methods, by name or as the user's own.
            encoding: The encodings, by name.
            patch: The patches. In text, the sides of one are joined by x, as in "8x32".
            backend: The simulators, which may also be a mapping from a label to each.
            amplify: The most rounds, with "off" or None for plain shots.
            budget: The total shots of each point.

        Raises:
            UsageError: If a value is wrong by itself, or if every combination clashes.
        """
        as_listed: dict[str, list[Any]] = {
            "method": _read_methods(method),
            "encoding": [_read_encoding(value) for value in _listed(encoding)],
            "patch": [_read_patch(options_for, value) for value in _listed(patch)],
            "backend": _read_simulators(backend),
            "amplify": [_read_amplify(options_for, value) for value in _listed(amplify)],
        }
        lists = {}
        for keyword, listed in as_listed.items():
            if listed:
                lists[keyword] = list(dict.fromkeys(listed))  # each value once, in order

        budgets = None
        if budget is not None:
            budgets = sorted(values.integers("budget", budget, 1))

        candidates, passed_over = _combine(options_for, lists)
        if not candidates:
            raise passed_over[0].refusal

        # Larger patches would take too long wherever real gates are simulated.
        needs_gates = any(candidate.options.backend.needs_gates for candidate in candidates)
        return cls(
            candidates=candidates,
            budgets=budgets if budgets else None,
            enlarging=not needs_gates and "patch" not in lists,
            passed_over=passed_over,
        )


def larger_patches(source: Source, candidate: Candidate) -> list[Candidate]:
    """The same curve with larger patches than its own, where those are worth trying."""
    # The method is named, as a patch could otherwise change the default.
    options = replace(candidate.options, method=candidate.options.method_for(source.kind))
    default_patch = tiling_for(source, options).patch
    if len(default_patch) > _MOST_AXES_TO_ENLARGE:
        return []

    name = f"larger patches of {candidate.name}"
    larger = []
    for factor in _ENLARGEMENTS:
        patch = tuple(side * factor for side in default_patch)
        # The default patches of `resize` are large already.
        if options.operation.name == "resize" and not _fits_inside(patch, source):
            continue
        larger.append(
            replace(candidate, name=name, options=replace(options, patch=patch), enlarged=True)
        )
    return larger


def _fits_inside(patch: tuple[int, ...], source: Source) -> bool:
    lengths = source.dimensions.lengths
    return all(side <= length for side, length in zip(patch, lengths, strict=True))


def _listed(value: Any) -> list[Any]:
    """The items of one value or of several. Text may list several with commas."""
    if value is None:
        return []
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = [value]

    items = []
    for item in value:
        if isinstance(item, str):
            items += [part.strip() for part in item.split(",")]
        else:
            items.append(item)
    return items


def _read_methods(value: object) -> list[Method]:
    """The methods, each once. Those from files lose any label that would not tell them apart."""
    methods = list(dict.fromkeys(read_method("method", item) for item in _listed(value)))
    names = [method.name for method in methods]
    if len(set(names)) < len(names):
        raise UsageError("two methods have the same name: give each its own with name=")

    shown = [method.label or method.name for method in methods]
    for index, method in enumerate(methods):
        if shown.count(shown[index]) > 1:
            methods[index] = replace(method, label=None)
    return methods


def _read_encoding(value: object) -> str:
    return values.choice("encoding", value, ENCODINGS)


def _read_patch(options_for: OptionsReader, value: object) -> object:
    if isinstance(value, str):
        value = value.lower().replace("x", ",")  # a single run has commas between the sides
    return options_for(patch=value).patch


def _read_simulators(value: object) -> list[BackendChoice] | list[LabelledBackend]:
    if not isinstance(value, Mapping):
        return [_read_simulator(item) for item in _listed(value)]
    if not value:
        raise UsageError("backend={} has no backend: give a label and a backend for each curve")

    labelled = [_read_labelled(label, backend) for label, backend in value.items()]
    texts = [backend.text for backend in labelled]
    for text in texts:
        if texts.count(text) > 1:
            raise UsageError(f"two backends have the label {text!r}: give each its own")
    return labelled


def _read_labelled(label: object, backend: object) -> LabelledBackend:
    text = str(label).strip()
    value = None
    if isinstance(label, numbers.Real) and not isinstance(label, bool):
        value = float(label)
        text = f"{value:.12g}"  # so that 0.1 * 3 is 0.3
    if not text or (value is not None and not math.isfinite(value)):
        raise UsageError(f"{label!r} cannot label a backend: give some text, or a finite number")
    return LabelledBackend(_read_simulator(backend), text, value)


def _read_simulator(value: object) -> BackendChoice:
    backend = read_backend("backend", value)
    if backend.runs_every_shot:
        raise UsageError(
            "a sweep needs a simulator, from which it draws each budget's shots: use fake:NAME or "
            "noise:1e-3"
        )
    backends.require_known(backend)
    return backend


def _read_amplify(options_for: OptionsReader, value: object) -> object:
    if str(value).lower() in ("off", "none"):
        return None
    return options_for(amplify=value).amplify


def _combine(
    options_for: OptionsReader, lists: dict[str, list[Any]]
) -> tuple[list[Candidate], list[PassedOver]]:
    """Every combination of the values that are listed by keyword, and those that clash."""
    varying = [keyword for keyword, listed in lists.items() if len(listed) > 1]
    candidates = []
    passed_over = []
    shared_seed = None
    for combination in itertools.product(*lists.values()):
        keywords = dict(zip(lists, combination, strict=True))
        name = _curve_name({keyword: keywords[keyword] for keyword in varying})
        label = None
        if isinstance(keywords.get("backend"), LabelledBackend):
            label = keywords["backend"]
            keywords["backend"] = label.backend
        try:
            options = options_for(**keywords)
        except UsageError as refusal:
            passed_over.append(PassedOver(name, refusal))
            continue

        if options.seed is None:
            # All curves get the same seed, so that giving it repeats the whole sweep.
            if shared_seed is None:
                shared_seed = fresh_seed(options.sampler)
            options = replace(options, seed=shared_seed)
        candidates.append(Candidate(name, options, backend_label=label))
    return candidates, passed_over


def _curve_name(keywords: dict[str, Any]) -> str:
    """A combination in words, from the values that set it apart from the others."""
    if not keywords:
        return "the curve"

    words = []
    for keyword, value in keywords.items():
        if keyword == "patch" and value:
            sides = value if value == "full" else shape_text(value)
            words.append(f"patch {sides}")
        elif keyword == "amplify":
            words.append(f"amplify {value}" if value else "amplify off")
        else:
            words.append(str(value))
    return " with ".join(words)
