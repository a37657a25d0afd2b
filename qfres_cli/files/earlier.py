"""What an earlier run left under an output's name, and whether it still holds.

This serves two ends. A run that replaces an output removes the old reports beside it, which would
otherwise describe a file that is gone. And --skip-existing keeps an output, but warns if its report
shows that it was made in another way. Only the command skips, so those warnings name flags.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qfres_cli.core.atomic import identity
from qfres_cli.core.signals import Signal, Source
from qfres_cli.errors import QfresError
from qfres_cli.files.naming import REPORT_SUFFIXES, Conversion, report_beside, suited_to
from qfres_cli.files.unchanged import lossless
from qfres_cli.media.formats import by_suffix
from qfres_cli.messages import flag_of
from qfres_cli.options import Options
from qfres_cli.pipeline.choosing import draft_plan
from qfres_cli.report.document import as_flag
from qfres_cli.report.schema import SCHEMA, Input, Report

_RESAMPLED_AXES = {"audio": 1, "image": 2, "video": 3}
"""How many axes come before the channels, by kind of input. An array may have any number."""

_MAKE_AGAIN = "run without --skip-existing to make it again"


def outdated_reports(conversion: Conversion) -> list[Path]:
    """The reports beside the output that the conversion does not write, and so makes false."""
    outdated = []
    for suffix in REPORT_SUFFIXES:
        path = report_beside(conversion.output, suffix)
        if path in conversion.reports or not _is_report(path):
            continue
        # The user may have asked for this very file under another name.
        if identity(path) not in map(identity, conversion.reports):
            outdated.append(path)
    return outdated


def is_finished(output: Path) -> bool:
    """Whether --skip-existing keeps this file. An empty one is what a shell's > leaves."""
    return output.is_file() and output.stat().st_size > 0


def skip_report(conversion: Conversion, options: Options) -> dict[str, Any]:
    """What stands for the report of an input whose output is left alone.

    It has "warnings" only if the output may not be what a run with `options` would now give.
    """
    report: dict[str, Any] = {
        "schema": SCHEMA,
        "input": {"path": conversion.input_label},
        "output": {"path": conversion.output_label},
        "skipped": True,
    }
    warnings = [*_warnings_from_input(conversion), *_warnings_from_report(conversion, options)]
    if warnings:
        report["warnings"] = warnings
    return report


def _stored_report(path: Path) -> Report | None:
    """The JSON report of qfres at this path, if there is one."""
    try:
        if not path.is_file():
            return None
        content: Any = json.loads(path.read_bytes())
        is_report = content["schema"] and content["options"].keys() and content["input"].keys()
    except (OSError, ValueError, LookupError, TypeError, AttributeError):  # JSON of any other form
        return None
    return content if is_report else None


def _is_report(path: Path) -> bool:
    """Whether qfres wrote this file, as it may be a user's own that only has such a name."""
    if path.suffix == ".json":
        return _stored_report(path) is not None
    try:
        if not path.is_file():
            return False
        up_to_title, _, _ = path.read_bytes().partition(b"</title>")
    except OSError:
        return False
    return b": qfres " in up_to_title  # as in <title>photo.png: qfres down</title>


def _warnings_from_input(conversion: Conversion) -> Iterator[str]:
    """A warning if the input is gone, or has changed since the output was written."""
    output = conversion.output
    if not conversion.input.exists():
        yield f"{output} is kept, but there is no such input: check the name and the folder"
    elif not conversion.is_piped and conversion.input.stat().st_mtime > output.stat().st_mtime:
        yield f"{output} is older than its input: {_MAKE_AGAIN}"


def _warnings_from_report(conversion: Conversion, options: Options) -> Iterator[str]:
    """A warning if the output's report names another input, operation or options."""
    output = conversion.output
    for path in (report_beside(output, ".json"), *conversion.reports):
        report = _stored_report(path)
        if report is not None:
            break
    else:
        return

    earlier_input = Path(str(report["input"].get("path")))
    if earlier_input.name != Path(conversion.input_label).name:
        yield f"{output} was made from {earlier_input}: {_MAKE_AGAIN}"
        return

    earlier_operation = report.get("operation")
    if earlier_operation != options.operation.name:
        yield f"{output} was made by qfres {earlier_operation}: {_MAKE_AGAIN}"
        return

    changed = _changed_options(report, suited_to(by_suffix(output), options))
    if changed:
        flags = ", ".join(_as_typed(name, report["options"].get(name)) for name in changed)
        yield f"{output} was made with other options ({flags}): {_MAKE_AGAIN}"


def _as_typed(name: str, value: object) -> str:
    """A stored option as "--patch 8", or as "no --budget" if it was not set."""
    words = as_flag(name, value)
    return " ".join(words) if words else f"no {flag_of(name)}"


def _changed_options(report: Report, options: Options) -> list[str]:
    """The names of the options in which a report differs from a run with `options`.

    A report holds defaults as values, so those of `options` are settled too. The input is not
    decoded for that, so there may be several outcomes, and a report that matches any is accepted.
    """
    if report["operation"] == "resize" and report["input"]["shape"] == report["output"]["shape"]:
        options = lossless(options)
    stored = report["options"]

    requested = options.repeatable()
    try:
        alternatives = _settled_options(report["input"], options)
        names = list(requested)
    except (QfresError, LookupError, TypeError, ValueError):
        # The defaults cannot be settled, so only what the user gave is compared.
        alternatives = [requested]
        names = [name for name, value in requested.items() if value is not None]
    if options.budget:
        budgeted = {"budget": options.budget, "shots": None}
        alternatives = [settled | budgeted for settled in alternatives]

    # A run settles these two, so they count only if they are given.
    ignored = {name for name in ("seed", "sampler") if getattr(options, name) is None}

    # Outliers raise the default target, and only the samples would show them.
    default_target = alternatives[-1]["target_psnr"]
    stored_target = stored.get("target_psnr") or 0
    if default_target and not options.target_psnr and stored_target > default_target:
        ignored.add("target_psnr")

    changed = []
    for name in names:
        if name in ignored:
            continue
        # An option that is newer than the report was at its default then.
        earlier_value = stored.get(name, getattr(Options, name, None))
        if all(settled[name] != earlier_value for settled in alternatives):
            changed.append(name)
    return changed


def _settled_options(described: Input, options: Options) -> list[dict[str, Any]]:
    """The options that a new report could hold, for an input of either bit depth."""
    sources = [_blank_source(described, eight_bit=True), _blank_source(described, eight_bit=False)]

    candidates = [options]
    if options.budget:
        # Sharing out a budget would read the samples, and it settles no option.
        candidates = [replace(options, budget=None, shots=1)]
        if not options.method:  # a small budget falls back to the last default method
            last_method = options.methods_for(sources[0].kind)[-1]
            candidates.append(replace(candidates[0], method=last_method))

    alternatives = []
    for candidate in candidates:
        for source in sources:
            alternatives.append(draft_plan(source, candidate).options.repeatable())
    return alternatives


def _blank_source(described: Input, *, eight_bit: bool) -> Source:
    """A source with the outline that a report describes. That is enough to settle the defaults."""
    kind = described["kind"]
    shape = tuple(described["shape"])
    page_shape = shape[1:] if described["pages"] > 1 else shape
    lengths = page_shape[: _RESAMPLED_AXES.get(kind)]

    signal_shape = (*lengths, 1)  # one channel
    one_sample = np.zeros((1,) * len(signal_shape))
    signal = Signal(signal_shape, lambda: iter([one_sample]))
    return Source(
        kind=kind,
        shape=shape,
        signals=[signal],
        low=0,
        high=1,
        eight_bit=eight_bit,
        sample_rate=described["sample_rate"],
    )
