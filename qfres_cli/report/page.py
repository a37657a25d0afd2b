"""The HTML report: one file with no script, which loads nothing from anywhere."""

import re
from collections.abc import Callable
from html import escape
from importlib import resources
from pathlib import PurePath

from qfres_cli.circuits import export
from qfres_cli.circuits.blocks import build
from qfres_cli.core.signals import Array
from qfres_cli.core.wording import counted, printable
from qfres_cli.methods.stages import Program
from qfres_cli.pipeline.plan import Plan
from qfres_cli.report import document, drawings, explain, panels
from qfres_cli.report.excerpts import Excerpts
from qfres_cli.report.schema import Report

_DONE = {"down": "downsampled", "up": "upsampled", "resize": "resized"}
_POLICY = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'"


def _text(text: object) -> str:
    return escape(printable(str(text)))


def _with_flags(text: str) -> str:
    """Text whose flags are set as code, which is never broken at a hyphen."""
    return re.sub(r"(?<!\S)--?[a-z][a-z-]*", r"<code>\g<0></code>", _text(text))


def _signal(report: Report, excerpts: Excerpts, shown: Callable[[Array], Array] | None) -> str:
    excerpts.read_input()
    whole, *details = excerpts.views
    kind, axes = report["input"]["kind"], len(whole["input"].box)
    if kind == "audio":
        note, body = "The first channel, from the middle of the file.", panels.sounds(whole, report)
    elif axes == 1:
        note, body = "The middle of the array.", panels.curves(whole, report)
    else:
        note = "The central slice through the last two axes." if axes > 2 else ""
        body = panels.pictures(whole, shown)
        body += "".join(
            f"<h3>The centre, enlarged</h3>{panels.pictures(d, shown)}" for d in details
        )
    return f'<p class="soft">{note}</p>{body}'


def _errors(report: Report) -> str:
    errors = report["error"]
    ends = {"total": errors["total"], "without shots": errors["without_shots"]}
    entries = {**explain.sources(report), **ends}
    found = explain.sizes(report) | {name: error["rmse"] for name, error in ends.items()}
    meanings = {**explain.SOURCES, "total": f"the output against the {errors['reference']}"}
    meanings["without shots"] = explain.WITHOUT_SHOTS
    rows = "".join(
        f"<tr><th>{name.capitalize()}<small>{_text(meanings[name])}</small></th>"
        f'<td class="number">{explain.level(entries[name])}'
        f'<div class="bar" style="width:{size / (max(found.values()) or 1):.1%}"></div></td></tr>'
        for name, size in found.items()
    )
    notes = [
        f"Full scale is {errors['full_scale']:g}.",
        f"The largest single error is {errors['total']['max']:.3g}.",
        f"The counts alone predicted shot noise of {errors['shot']['predicted_rmse']:.3g}.",
        f"Samples clipped: {report['output']['clipped']:,}.",
        f"{explain.LOSSY.capitalize()}." * report["output"]["lossy"],
    ]
    return (
        f"<table><tr><th>Source</th><th class='number'>RMSE (PSNR)</th></tr>{rows}</table>"
        f'<p class="soft">{_text(" ".join(notes))}</p>'
    )


def _circuit(program: Program) -> tuple[str, dict[str, str]]:
    if not program.has_gates:
        return (
            '<p class="soft">It is too wide to turn into gates.</p>',
            {},
        )
    block, gates = build(program), export.gate_counts(program)
    url = panels.data_url(drawings.as_picture(block.circuit, ".svg"), "image/svg+xml")
    roles = "".join(
        f" {role.capitalize()}: {qubits}." for role, qubits in drawings.roles(block).items()
    )
    facts = {
        "gates": f"{gates['resampling']:,} to resample a patch "
        f"({counted(gates['resampling_cnots'], 'CNOT')}), or {gates['with_preparation']:,} with "
        f"the preparation of its state ({counted(gates['with_preparation_cnots'], 'CNOT')})"
    }
    drawing = f'<div class="scroll"><img src="{url}" alt="The circuit for one patch"></div>'
    return f'<p class="soft">For one patch, after its state is prepared.{roles}</p>{drawing}', facts


def render(
    report: Report, plan: Plan, excerpts: Excerpts, shown: Callable[[Array], Array] | None
) -> str:
    """The page for a finished run."""
    name = _text(PurePath(report["input"]["path"] or "array").name)
    circuit, gates = _circuit(plan.program)
    facts = explain.resources(report) | gates
    facts["classical"] = (
        f"{report['patches']['classical_values']} numbers for each patch, kept outside the circuit"
    )
    facts["time"] = f"{report['seconds']:.2f} s with qfres {report['version']}"
    table = "".join(
        f"<tr><th>{k.capitalize()}</th><td>{_text(v)}</td></tr>" for k, v in facts.items()
    )
    warnings = "".join(
        f"<li>Warning: {_with_flags(warning)}</li>" for warning in report["warnings"]
    )
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,"><title>{name}: qfres {report["operation"]}</title>
<style>{style}</style></head><body>
<h1>{name}, {_DONE[report["operation"]]} with {report["method"]}</h1>
<p>From {explain.size_of(report, "input")} to {explain.size_of(report, "output")}, with an
RMSE of {explain.level(report["error"]["total"])} against the {report["error"]["reference"]}.</p>
{warnings and f'<ul class="warnings">{warnings}</ul>'}
<h2>Signal</h2>{_signal(report, excerpts, shown)}
<h2>Error</h2><p class="verdict">{_with_flags(explain.verdict(report))}</p>{_errors(report)}
<h2>Circuit</h2>{circuit}
<h2>Resources</h2><table class="facts">{table}</table>
<h2>Repeat this run</h2><pre>{_with_flags(document.command(report))}</pre>
<p class="soft">A classical resizer is faster than this circuit on any real file.</p>
</body></html>
"""
