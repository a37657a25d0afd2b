"""The HTML report: one file with no script, which loads nothing from anywhere.

`render` makes the page of a run. A sweep's page and a notebook reuse its parts. Whatever may come
from a user, such as a file's or a method's name, must pass through `as_text`.
"""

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
from qfres_cli.report import document, explain, panels, sound_panels
from qfres_cli.report.excerpts import View
from qfres_cli.report.schema import Report

_SECURITY_POLICY = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'"
"""It tells the browser to run no script and to fetch nothing, even if some text escaped wrongly."""

_FLAG = r"(?<!\S)--?[a-z][a-z-]*"
"""A word that begins with one or two dashes, such as -o or --target-psnr."""


def render(report: Report, source: Source, plan: Plan, views: dict[str, View]) -> str:
    """The HTML of the page for a finished run.

    Args:
        report: That of the run.
        source: The input, which is read once more for its excerpts.
        plan: The run's plan, for its circuit and its ratio.
        views: What `excerpts.page_views` gave, after the whole output was added to each.
    """
    input_name = PurePath(str(report["input"]["path"])).name
    title = f"{input_name}: qfres {report['operation']}"
    _fill_inputs(views, source)
    body = f"""<h1>{as_text(title)} with {as_text(report["method"])}</h1>
<p>{as_text(explain.heading(report))}</p>
<p>Backend: {as_text(explain.backend_line(report, plan.options.backend))}.</p>
{warning_list(report["warnings"])}
<h2>Signal</h2>{_signal_section(source, plan, views)}
<h2>Error</h2><p class="verdict">{_with_flags(explain.verdict(report))}</p>{error_table(report)}
<h2>Circuit</h2>{_circuit_section(plan.program)}
<h2>Resources</h2>{_resources_table(report, plan.program)}
<h2>Repeat this run</h2><pre>{_with_flags(document.command(report))}</pre>
<p class="soft">A classical resizer is faster than this circuit on any real file.</p>
"""
    return whole(title, body)


def whole(title: str, body: str) -> str:
    """A whole page, from its title as plain text and its body as HTML."""
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_SECURITY_POLICY}">
<link rel="icon" href="data:,"><title>{as_text(title)}</title>
{style("page.css", "panels.css")}</head><body class="qfres">
{body}</body></html>
"""


def style(*file_names: str) -> str:
    """A <style> element with these style sheets of the package."""
    folder = resources.files(__package__)
    sheets = [folder.joinpath(name).read_text("utf-8") for name in file_names]
    return f"<style>{''.join(sheets)}</style>"


def as_text(text: object) -> str:
    """Anything as HTML in which it can only be text."""
    return escape(printable(str(text)))


def _with_flags(text: str) -> str:
    """Text as HTML whose flags are set as code, which is never broken at a hyphen."""
    return re.sub(_FLAG, r"<code>\g<0></code>", as_text(text))


def warning_list(warnings: list[str]) -> str:
    """The warnings as an HTML list, or "" if there are none."""
    if not warnings:
        return ""
    items = [f"<li>Warning: {_with_flags(warning)}</li>" for warning in warnings]
    return f'<ul class="warnings">{"".join(items)}</ul>'


def _fill_inputs(views: dict[str, View], source: Source) -> None:
    """Read the first signal, and give each view its part."""
    for strip in source.signals[0].strips():
        for view in views.values():
            view.input.add(strip)


def _signal_section(source: Source, plan: Plan, views: dict[str, View]) -> str:
    """Each view under its heading, as pictures, as sounds or as curves."""
    rate = source.sample_rate
    ratio = float(plan.tiling.axes[0].ratio)
    parts = []
    for number, (heading, view) in enumerate(views.items()):
        parts.append(f"<h3>{heading}</h3>")
        if len(view.input.box) > 1:
            parts.append(panels.pictures(view, source))
        elif rate and number == 0:  # a sound's second view is a close-up, too short to play
            parts.append(sound_panels.sounds(view, input_rate=rate, output_rate=rate * ratio))
        else:
            parts.append(panels.curves(view, rate, ratio, centred=plan.method.centred))
    return "".join(parts)


def error_table(report: Report) -> str:
    """An HTML table of each error with a bar for its size, and notes on how to read them."""
    errors: Any = report["error"]
    meanings = {
        **explain.ERROR_CAUSES,
        "total": f"the output against {explain.reference_text(report)}",
        "without_shots": "for comparison: each patch left flat, from the numbers that qfres keeps",
    }
    labels = {**explain.CAUSE_NAMES, "total": "total", "without_shots": "without the circuit"}

    # The error without shots gets no bar. It is no part of the total, and would dwarf the others.
    bar_rmses = explain.rmse_by_cause(report)
    bar_rmses["total"] = errors["total"]["rmse"]
    longest_bar = max(bar_rmses.values())

    rows = ["<tr><th>Cause</th><th class='number'>RMSE (PSNR)</th></tr>"]
    for name, meaning in meanings.items():
        if errors[name] is None:
            continue
        label = labels[name].capitalize()
        bar_share = bar_rmses.get(name, 0) / longest_bar if longest_bar else 0
        bar = f'<div class="bar" style="width:{bar_share:.1%}"></div>'
        rows.append(
            f"<tr><th>{label}<small>{as_text(meaning)}</small></th>"
            f'<td class="number">{explain.error_text(errors[name])}{bar}</td></tr>'
        )
    return f'<table>{"".join(rows)}</table><p class="soft">{as_text(_error_notes(report))}</p>'


def _error_notes(report: Report) -> str:
    errors = report["error"]
    output = report["output"]
    notes = (
        "RMSE is the root mean square of the error. PSNR is the same in decibels below the "
        f"samples' full scale of {errors['full_scale']:g}, so higher is better. "
        f"The largest single error is {errors['total']['max']:.3g}. "
        f"The counts alone predicted shot noise of {errors['shot']['predicted_rmse']:.3g}. "
        f"Samples clipped: {output['clipped']:,}. "
    )
    if output["lossy"]:
        notes += f"{explain.LOSSY.capitalize()}."
    return notes


def _circuit_section(program: Program) -> str:
    """What the circuit's qubits are for, and its drawing, as far as there can be one."""
    if not program.has_gates:
        return (
            '<p class="soft">At this ratio the circuit holds a unitary that is too wide to turn '
            "into gates. The simulator applied it directly, and there is nothing to draw.</p>"
        )

    block = build(program)
    introduction = "For one patch, after its state is prepared."
    for role, qubits in drawings.roles(block).items():
        introduction += f" {role.capitalize()}: {qubits}."

    if block.circuit.size() > drawings.MAX_DRAWN_GATES:
        drawing = '<p class="soft">It has too many gates to draw.</p>'
    else:
        svg = drawings.as_picture(block.circuit, block, ".svg")
        url = panels.data_url(svg, "image/svg+xml")
        drawing = f'<div class="scroll"><img src="{url}" alt="The circuit for one patch"></div>'
    return f'<p class="soft">{introduction}</p>{drawing}'


def _resources_table(report: Report, program: Program) -> str:
    """The terminal's lines on what the run used, and some that only the page has room for."""
    lines = explain.resources(report)
    if program.has_gates:
        lines |= explain.gate_lines(export.gate_counts(program))
    classical_numbers = counted(report["patches"]["classical_values"], "number")
    lines["classical"] = f"{classical_numbers} for each patch, kept outside the circuit"
    lines["time"] = f"{report['seconds']:.2f} s with qfres {report['version']}"

    rows = [f"<tr><th>{label}</th><td>{as_text(line)}</td></tr>" for label, line in lines.items()]
    return f'<table class="facts">{"".join(rows)}</table>'
