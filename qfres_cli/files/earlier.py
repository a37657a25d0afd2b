"""What an earlier run left under an output's name, and whether it still holds."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qfres_cli.core.signals import Signal, Source
from qfres_cli.errors import QfresError
from qfres_cli.files.naming import REPORT_SUFFIXES, Conversion, identity, report_beside, suited_to
from qfres_cli.files.unchanged import lossless
from qfres_cli.media.formats import by_suffix
from qfres_cli.messages import flag_of
from qfres_cli.options import Options
from qfres_cli.pipeline.choosing import draft_plan
from qfres_cli.report.document import as_flag
from qfres_cli.report.schema import SCHEMA, Input, Report


def _stored_report(path: Path) -> Report | None:
    """The JSON report of qfres at this path, if there is one."""
    try:
        found: Any = json.loads(path.read_bytes()) if path.is_file() else {}
        return (
            found if found["schema"] and found["options"].keys() and found["input"].keys() else None
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def _is_report(path: Path) -> bool:
    """Whether qfres wrote this file, as it may be a user's own that only has such a name."""
    if path.suffix == ".json":
        return _stored_report(path) is not None
    try:
        return path.is_file() and b": qfres " in path.read_bytes().partition(b"</title>")[0]
    except OSError:
        return False


def outdated_reports(conversion: Conversion) -> list[Path]:
    """The reports beside the output that the conversion does not write, and so makes false."""
    beside = (report_beside(conversion.output, suffix) for suffix in REPORT_SUFFIXES)
    return [
        path
        for path in beside
        if path not in conversion.reports
        and _is_report(path)
        and identity(path) not in map(identity, conversion.reports)
    ]


def is_finished(output: Path) -> bool:
    """Whether --skip-existing keeps this file. An empty one is what a shell's > leaves."""
    return output.is_file() and output.stat().st_size > 0


def _blank_source(described: Input, eight_bit: bool) -> Source:
    """An input's outline from its report. That is enough to settle the defaults."""
    kind, shape = described["kind"], tuple(described["shape"])
    frame = shape[1:] if described["pages"] > 1 else shape
    lengths = frame[: {"audio": 1, "image": 2, "video": 3}.get(kind)]
    signal = Signal((*lengths, 1), lambda: iter([np.zeros((1,) * len(lengths) + (1,))]))
    return Source(kind, shape, [signal], 0, 1, eight_bit, described["sample_rate"])


def _changed_options(report: Report, options: Options) -> list[str]:
    """The names of the options in which a report differs from a run with `options`.

    A report holds defaults as values, so those of `options` are settled too. The input is not
    decoded for that, which leaves its depth and outliers unknown: any default target is accepted.
    """
    if report["operation"] == "resize" and report["input"]["shape"] == report["output"]["shape"]:
        options = lossless(options)
    stored, given = report["options"], options.repeatable()
    # Sharing out a budget would read the samples, and it settles no option.
    planned = replace(options, budget=None, shots=1) if options.budget else options
    settled = [given]
    try:
        sources = [_blank_source(report["input"], eight_bit) for eight_bit in (True, False)]
        drafts = [draft_plan(source, planned) for source in sources]
        if options.budget and not options.method:  # a small one falls back to the last default
            fallback = replace(planned, method=options.methods_for(sources[0].kind)[-1])
            drafts += [draft_plan(source, fallback) for source in sources]
        settled = [draft.options.repeatable() for draft in drafts]
    except (QfresError, LookupError, TypeError, ValueError):
        given = {name: value for name, value in given.items() if value is not None}
    if options.budget:
        settled = [each | {"budget": options.budget, "shots": None} for each in settled]
    usual_target = settled[-1]["target_psnr"]
    if usual_target and not options.target_psnr and (stored.get("target_psnr") or 0) > usual_target:
        del given["target_psnr"]
    for name in ("seed", "sampler"):  # a run settles these, so they count only if they are given
        if getattr(options, name) is None:
            given.pop(name, None)
    # An option that is newer than the report was at its default then.
    earlier = {name: stored.get(name, getattr(Options, name, None)) for name in given}
    return [name for name in given if all(each[name] != earlier[name] for each in settled)]


def _doubts(conversion: Conversion, options: Options) -> Iterator[str]:
    """Warnings that an existing output may not be what the conversion would now give."""
    output, remedy = conversion.output, "run without --skip-existing to make it again"
    piped = conversion.input_label != str(conversion.input)
    if not conversion.input.exists():
        yield f"{output} is kept, but there is no such input: check the name and the folder"
    elif not piped and conversion.input.stat().st_mtime > output.stat().st_mtime:
        yield f"{output} is older than its input: {remedy}"
    paths = (report_beside(output, ".json"), *conversion.reports)
    report = next(filter(None, map(_stored_report, paths)), None)
    if report is None:
        return
    source = Path(str(report["input"].get("path")))
    if source.name != Path(conversion.input_label).name:
        yield f"{output} was made from {source}: {remedy}"
    elif report.get("operation") != options.operation.name:
        yield f"{output} was made by qfres {report.get('operation')}: {remedy}"
    elif changed := _changed_options(report, suited_to(by_suffix(output), options)):
        stored = {name: as_flag(name, report["options"].get(name)) for name in changed}
        typed = ", ".join(
            " ".join(words) or f"no {flag_of(name)}" for name, words in stored.items()
        )
        yield f"{output} was made with other options ({typed}): {remedy}"


def skip_report(conversion: Conversion, options: Options) -> dict[str, Any]:
    """What stands for the report of an input whose output is left alone."""
    paths = {"input": {"path": conversion.input_label}, "output": {"path": conversion.output_label}}
    report = {"schema": SCHEMA, **paths, "skipped": True}
    warnings = list(_doubts(conversion, options))
    return report | {"warnings": warnings} if warnings else report
