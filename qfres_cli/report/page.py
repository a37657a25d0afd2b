"""The HTML report: one file with no script, which loads nothing from anywhere."""

import re
from html import escape
from importlib import resources
from pathlib import PurePath
from typing import Any

from qfres_cli.circuits import drawings, export
from qfres_cli.circuits.blocks import build
from qfres_cli.core.signals import Source
from qfres_cli.core.wording import counted, printable
from qfres_cli.methods.stages import Program
from qfres_cli.pipeline.plan import Plan
from qfres_cli.report import document, explain, panels
from qfres_cli.report.excerpts import View
from qfres_cli.report.schema import Report

_POLICY = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'"


def as_text(text: object) -> str:
    """Anything as HTML in which it can only be text."""
    return escape(printable(str(text)))


def _with_flags(text: str) -> str:
    """Text whose flags are set as code, which is never broken at a hyphen."""
    return re.sub(r"(?<!\S)--?[a-z][a-z-]*", r"<code>\g<0></code>", as_text(text))


def _signal(source: Source, plan: Plan, views: dict[str, View]) -> str:
    for block in source.signals[0].strips():
        for view in views.values():
            view.input.add(block)
    body, rate, ratio = "", source.sample_rate, float(plan.tiling.axes[0].ratio)
    for number, (heading, view) in enumerate(views.items()):
        body += f"<h3>{heading}</h3>"
        if len(view.input.box) > 1:
            body += panels.pictures(view, source)
        elif rate and number == 0:
            body += panels.sounds(view, rate, rate * ratio)
        else:
            body += panels.curves(view, rate, ratio, plan.method.name)
    return body


def style(*names: str) -> str:
    """A <style> element with these style sheets of the package."""
    folder = resources.files(__package__)
    return f"<style>{''.join(folder.joinpath(name).read_text('utf-8') for name in names)}</style>"


def warning_list(warnings: list[str]) -> str:
    """The warnings, or nothing."""
    items = "".join(f"<li>Warning: {_with_flags(warning)}</li>" for warning in warnings)
    return items and f'<ul class="warnings">{items}</ul>'


def error_table(report: Report) -> str:
    """Each source of error with a bar for its size, and notes on how to read them."""
    errors: Any = report["error"]
    sizes = explain.rmse_by_cause(report) | {"total": errors["total"]["rmse"]}
    meanings = explain.ERROR_CAUSES | {
        "total": f"the output against the {errors['reference']}",
        "without_shots": "what the classical numbers would give alone, with each patch flat",
    }
    # The last is no part of the total, and its bar would dwarf the others.
    rows = "".join(
        f"<tr><th>{name.capitalize().replace('_', ' ')}<small>{as_text(meaning)}</small></th>"
        f'<td class="number">{explain.level(errors[name])}<div class="bar" '
        f'style="width:{sizes.get(name, 0) / (max(sizes.values()) or 1):.1%}"></div></td></tr>'
        for name, meaning in meanings.items()
        if errors[name]
    )
    notes = [
        f"Full scale is {errors['full_scale']:g}.",
        f"The largest single error is {errors['total']['max']:.3g}.",
        f"The counts alone predicted shot noise of {errors['shot']['predicted_rmse']:.3g}.",
        f"Samples clipped: {report['output']['clipped']:,}.",
        f"{explain.LOSSY.capitalize()}." if report["output"]["lossy"] else "",
    ]
    return (
        f"<table><tr><th>Source</th><th class='number'>RMSE (PSNR)</th></tr>{rows}</table>"
        f'<p class="soft">{as_text(" ".join(notes))}</p>'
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
    return f'<p class="soft">For one patch, after its state is prepared.{roles}</p>{drawing}'


def _resources(report: Report, program: Program) -> str:
    facts = explain.resources(report)
    if program.has_gates:
        facts |= explain.gate_lines(export.gate_counts(program))
    kept = counted(report["patches"]["classical_values"], "number")
    facts["classical"] = f"{kept} for each patch, kept outside the circuit"
    facts["time"] = f"{report['seconds']:.2f} s with qfres {report['version']}"
    rows = (f"<tr><th>{k}</th><td>{as_text(v)}</td></tr>" for k, v in facts.items())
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


def render(report: Report, source: Source, plan: Plan, views: dict[str, View]) -> str:
    """The page for a finished run, whose output has been added to the `views`."""
    title = f"{PurePath(str(report['input']['path'])).name}: qfres {report['operation']}"
    body = f"""<h1>{as_text(title)} with {as_text(report["method"])}</h1>
<p>{as_text(explain.heading(report))}</p>
{warning_list(report["warnings"])}
<h2>Signal</h2>{_signal(source, plan, views)}
<h2>Error</h2><p class="verdict">{_with_flags(explain.verdict(report))}</p>{error_table(report)}
<h2>Circuit</h2>{_circuit(plan.program)}
<h2>Resources</h2>{_resources(report, plan.program)}
<h2>Repeat this run</h2><pre>{_with_flags(document.command(report))}</pre>
<p class="soft">A classical resizer is faster than this circuit on any real file.</p>
"""
    return whole(title, body)
