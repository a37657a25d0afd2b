"""The HTML report: one file with no script, which loads nothing from anywhere."""

import re
from html import escape
from importlib import resources
from pathlib import PurePath

from qfres_cli.circuits import export
from qfres_cli.circuits.blocks import build
from qfres_cli.core.wording import counted, printable
from qfres_cli.methods.stages import Program
from qfres_cli.pipeline.plan import Plan
from qfres_cli.report import document, drawings, explain, panels
from qfres_cli.report.excerpts import Excerpts
from qfres_cli.report.schema import Error, Report, ShotError
from qfres_cli.report.video_excerpts import VideoExcerpts

_DONE = {"down": "downsampled", "up": "upsampled", "resize": "resized"}
_OPEN_GATES = 50
"""A longer circuit would fill several screens, so its drawing starts closed."""
_POLICY = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'"


def as_text(text: object) -> str:
    """Anything as HTML in which it can only be text."""
    return escape(printable(str(text)))


def _with_numbers(text: str) -> str:
    """Text in which a number such as 1.5e-05 is never broken at its hyphen."""
    return re.sub(r"[\d.]+e-\d+", r'<span class="number">\g<0></span>', as_text(text))


def _with_flags(text: str) -> str:
    """Text whose flags are set as code, which is never broken at a hyphen."""
    return re.sub(r"(?<!\S)--?[a-z][a-z-]*", r"<code>\g<0></code>", as_text(text))


def _signal(report: Report, excerpts: Excerpts) -> str:
    excerpts.read_input()
    view, loudest, shown = excerpts.main, excerpts.loudest, excerpts.source.shown
    axes = len(view.input.box)
    if loudest:
        note = f"Channel {loudest.channel + 1}, around the input's loudest moment."
        body = f"{panels.sounds(view, report)}<h3>The loudest moment</h3>"
        body += panels.curves(view, report, loudest)
    elif isinstance(excerpts, VideoExcerpts):
        note = "The output's first, middle and last frame, before any lossy codec."
        body = "".join(
            f"<h3>Frame {number + 1:,}</h3>{panels.pictures(frame, shown)}"
            for number, frame in excerpts.frames.items()
        )
    elif axes == 1:
        note, body = "The middle of the array.", panels.curves(view, report)
    else:
        note = "The central slice through the last two axes." if axes > 2 else ""
        body = panels.pictures(view, shown)
    if excerpts.detail:
        body += f"<h3>The centre, enlarged</h3>{panels.pictures(excerpts.detail, shown)}"
    return f'<p class="soft">{note}</p>{body}'


def style(*names: str) -> str:
    """A <style> element with these style sheets of the package."""
    folder = resources.files(__package__)
    return f"<style>{''.join(folder.joinpath(name).read_text('utf-8') for name in names)}</style>"


def warning_list(warnings: list[str]) -> str:
    """The warnings, or nothing."""
    items = "".join(f"<li>Warning: {_with_flags(warning)}</li>" for warning in warnings)
    return items and f'<ul class="warnings">{items}</ul>'


def _error_row(name: str, meaning: str, error: Error | ShotError, bar: float) -> str:
    return (
        f"<tr><th>{name.capitalize()}<small>{as_text(meaning)}</small></th>"
        f'<td class="number">{explain.level(error)}'
        f'<div class="bar" style="width:{bar:.1%}"></div></td></tr>'
    )


def error_table(report: Report) -> str:
    """Each source of error with a bar for its size, and notes on how to read them."""
    errors = report["error"]
    entries = {**explain.sources(report), "total": errors["total"]}
    sizes = explain.sizes(report) | {"total": errors["total"]["rmse"]}
    meanings = {**explain.SOURCES, "total": f"the output against the {errors['reference']}"}
    rows = "".join(
        _error_row(name, meanings[name], entries[name], size / (max(sizes.values()) or 1))
        for name, size in sizes.items()
    )
    # This one is no part of the total, and its bar would dwarf the others.
    rows += _error_row("without shots", explain.WITHOUT_SHOTS, errors["without_shots"], 0)
    notes = [
        f"Full scale is {errors['full_scale']:g}.",
        f"The largest single error is {errors['total']['max']:.3g}.",
        f"The counts alone predicted shot noise of {errors['shot']['predicted_rmse']:.3g}.",
        f"Samples clipped: {report['output']['clipped']:,}.",
        f"{explain.LOSSY.capitalize()}." * report["output"]["lossy"],
    ]
    return (
        f"<table><tr><th>Source</th><th class='number'>RMSE (PSNR)</th></tr>{rows}</table>"
        f'<p class="soft">{_with_numbers(" ".join(notes))}</p>'
    )


def _circuit(program: Program) -> str:
    if not program.has_gates:
        return (
            '<p class="soft">At this ratio the circuit holds a unitary that is too wide to turn '
            "into gates. The simulator applied it directly, and there is nothing to draw.</p>"
        )
    block = build(program)
    roles = "".join(
        f" {role.capitalize()}: {qubits}." for role, qubits in drawings.roles(block).items()
    )
    if block.circuit.size() > drawings.MAX_DRAWN_GATES:
        drawing = '<p class="soft">It has too many gates to draw.</p>'
    else:
        url = panels.data_url(drawings.as_picture(block.circuit, block, ".svg"), "image/svg+xml")
        drawing = f'<div class="scroll"><img src="{url}" alt="The circuit for one patch"></div>'
        if block.circuit.size() > _OPEN_GATES:
            drawing = f"<details><summary>Show the drawing</summary>{drawing}</details>"
    return f'<p class="soft">For one patch, after its state is prepared.{roles}</p>{drawing}'


def _resources(report: Report, program: Program) -> str:
    facts = explain.resources(report)
    if program.has_gates:
        gates = export.gate_counts(program)
        facts["gates"] = (
            f"{gates['resampling']:,} to resample a patch "
            f"({counted(gates['resampling_cnots'], 'CNOT')}), or {gates['with_preparation']:,} "
            "with the preparation of its state "
            f"({counted(gates['with_preparation_cnots'], 'CNOT')})"
        )
    kept = counted(report["patches"]["classical_values"], "number")
    facts["classical"] = f"{kept} for each patch, kept outside the circuit"
    facts["time"] = f"{report['seconds']:.2f} s with qfres {report['version']}"
    rows = (f"<tr><th>{k.capitalize()}</th><td>{as_text(v)}</td></tr>" for k, v in facts.items())
    return f'<table class="facts">{"".join(rows)}</table>'


def whole(title: str, body: str) -> str:
    """A page around some HTML."""
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,"><title>{as_text(title)}</title>
{style("page.css", "panels.css")}</head><body class="qfres">
{body}</body></html>
"""


def render(report: Report, plan: Plan, excerpts: Excerpts) -> str:
    """The page for a finished run."""
    name = PurePath(report["input"]["path"] or "array").name
    body = f"""<h1>{as_text(name)}, {_DONE[report["operation"]]} with {report["method"]}</h1>
<p>From {explain.size_of(report, "input")} to {explain.size_of(report, "output")}, with an
RMSE of {_with_numbers(explain.level(report["error"]["total"]))} against the
{report["error"]["reference"]}.</p>
{warning_list(report["warnings"])}
<h2>Signal</h2>{_signal(report, excerpts)}
<h2>Error</h2><p class="verdict">{_with_flags(explain.verdict(report))}</p>{error_table(report)}
<h2>Circuit</h2>{_circuit(plan.program)}
<h2>Resources</h2>{_resources(report, plan.program)}
<h2>Repeat this run</h2><pre>{_with_flags(document.command(report))}</pre>
<p class="soft">A classical resizer is faster than this circuit on any real file.</p>
"""
    return whole(f"{name}: qfres {report['operation']}", body)
