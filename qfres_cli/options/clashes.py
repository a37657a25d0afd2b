"""Refuse options that cannot go together, whatever the input.

Each refusal proposes ways out, which `ways_out.py` tries before the user sees them.
"""

from collections.abc import Iterable

from qfres_cli.encodings import ENCODINGS
from qfres_cli.errors import UsageError
from qfres_cli.messages import Message, Option, WayOut, joined
from qfres_cli.options import patches, values
from qfres_cli.options.checked import Options
from qfres_cli.options.operations import PowerOfTwo

_POLICIES = ("shots", "budget", "target_psnr", "exact")
"""The options that each say how many shots to take."""

_TRIAL_BUDGET = 10**6
"""A budget to propose where there is none. It is about four minutes of an IBM Heron."""

_SET_BY_QFRES = {
    "default_shots": Message("use ", Option("shots"), " or ", Option("budget")),
    "execution.rep_delay": Message("use ", Option("rep_delay")),
    "execution.meas_type": "leave it out, as qfres needs bits",
    "max_execution_time": "leave it out, as the quote's bound relies on it",
    "environment.max_execution_time": "leave it out, as the quote's bound relies on it",
    "environment.job_tags": "leave it out, as a lost job is found by its tags",
    "environment.private": "leave it out, as a rerun may have to read a result again",
    "twirling.num_randomizations": "set twirling.shots_per_randomization in its place",
}
"""The options of IBM's Sampler that a user may not give, each with the way out."""


def refuse_clashes(options: Options) -> None:
    """Raise a `UsageError` for options that no command can use together."""
    if options.method and options.operation.name == "up":
        options.method.require_up()

    is_filter = options.method is not None and options.method.kernel is not None
    sides = None if is_filter else options.patch  # any sides suit a filter
    if isinstance(sides, tuple) and isinstance(options.operation, PowerOfTwo):
        patches.check_for_qubits(sides, options.operation)

    _check_policy(options)
    _check_rescale(options)
    _check_backend(options)


def refuse_for_method(options: Options) -> None:
    """Raise a `UsageError` if the method cannot be measured as the other options ask.

    This is apart from `refuse_clashes`, as it only matters where samples are resampled, and as the
    default method depends on the input. What the options leave open is not checked.
    """
    method = options.method
    is_smooth = method is not None and method.smooth
    if is_smooth and options.encoding and ENCODINGS[options.encoding].block_methods_only:
        raise UsageError(
            Option("encoding", options.encoding),
            " suits only the block methods, which change sizes by powers of two",
            ways_out=[{"method": "haar"}, {"encoding": "balanced"}],
        )

    if method is not None and method.kernel:
        _check_filter(options)
    if options.amplify:
        _require_plain_probabilities(options)


def _require_plain_probabilities(options: Options) -> None:
    """Grover rounds need an output that is a plain probability."""
    changes: dict[str, str | None] = {}
    if options.encoding not in (None, "probability"):
        changes["encoding"] = "probability"
    if options.rescale == "peak":
        changes["rescale"] = None
    if changes:
        raise cannot_amplify(changes)


def cannot_amplify(changes: WayOut) -> UsageError:
    """The refusal of --amplify, which proposes these changes first."""
    return UsageError(
        Option("amplify"),
        " needs ",
        Option("encoding", "probability"),
        ", ",
        Option("rescale", "intensity"),
        " and a circuit that rejects no shots",
        ways_out=[changes, {"amplify": None}],
    )


def _check_filter(options: Options) -> None:
    method = Option("method", options.method)
    if options.encoding not in (None, "balanced"):
        raise UsageError(
            method,
            " is read only by ",
            Option("encoding", "balanced"),
            ways_out=[{"encoding": None}, {"method": "cosine"}, {"method": "haar"}],
        )
    if options.overlap is not None:
        raise UsageError(
            Option("overlap", options.overlap),
            " does not apply to ",
            method,
            ", whose patches always share their inputs",
            ways_out=[{"overlap": None}, {"method": "cosine"}],
        )


def _given_policies(options: Options) -> list[str]:
    return [name for name in _POLICIES if getattr(options, name)]


def _check_policy(options: Options) -> None:
    policies = _given_policies(options)
    if len(policies) > 1:
        keeping_one = [{name: None for name in policies if name != kept} for kept in policies]
        named = joined(" and ", map(Option, policies))
        raise UsageError(named, " exclude each other", ways_out=keeping_one)

    if options.amplify and (options.shots or options.exact):
        raise UsageError(
            Option("amplify"),
            " shares out the shots itself, by ",
            Option("budget"),
            " or ",
            Option("target_psnr"),
            ways_out=[{policies[0]: None}, {"amplify": None}],
        )


def _check_rescale(options: Options) -> None:
    if options.rescale != "peak":
        return
    peak = Option("rescale", "peak")
    if options.patch != "full":
        raise UsageError(
            peak,
            " would stretch every patch to full scale by itself",
            ways_out=[{"patch": "full"}, {"rescale": None}],
        )
    if options.has_value_register:
        raise UsageError(
            peak,
            " stretches intensities, which ",
            Option("encoding", options.encoding),
            " does not measure",
            ways_out=[{"encoding": "probability"}, {"encoding": "amplitude"}, {"rescale": None}],
        )


def _check_backend(options: Options) -> None:
    backend = options.backend
    if backend.runs_every_shot and not (options.shots or options.budget):
        dropped = dict.fromkeys(_given_policies(options))
        raise UsageError(
            f"{backend} really runs every shot, so it needs a limit from ",
            Option("shots"),
            " or ",
            Option("budget"),
            ways_out=[{"budget": _TRIAL_BUDGET, **dropped}],
        )
    if backend.runs_every_shot and options.scheduler:
        raise UsageError(
            f"{backend} runs its own jobs, which need no cluster", ways_out=[{"scheduler": None}]
        )

    for name in ("max_shots", "max_circuits"):
        if getattr(options, name) and not backend.is_from_other_vendor:
            raise UsageError(
                Option(name), " is for other vendors' backends", ways_out=[{name: None}]
            )
    if options.run_options and not backend.runs_every_shot:
        raise UsageError(
            Option("run_options"),
            " is for IBM's devices and other vendors' backends",
            ways_out=[{"run_options": None}],
        )
    if options.run_options and not backend.is_from_other_vendor:
        _check_sampler_options(values.dotted(options.run_options))
    if options.rep_delay and backend.is_from_other_vendor:
        raise UsageError(
            Option("rep_delay"),
            " is for IBM's devices, and others take theirs from ",
            Option("run_options"),
            ways_out=[{"rep_delay": None}],
        )

    for key in ("seed_simulator", "shots"):
        if key in (options.run_options or {}):
            raise UsageError(
                f"qfres sets {key} itself: use ",
                Option("shots"),
                ", ",
                Option("budget"),
                " or ",
                Option("seed"),
            )


def _check_sampler_options(names: Iterable[str]) -> None:
    """Refuse those that qfres sets. IBM's library checks all others, once it is loaded."""
    for name in names:
        if name in _SET_BY_QFRES:
            raise UsageError(f"qfres sets the Sampler's {name} itself: ", _SET_BY_QFRES[name])
