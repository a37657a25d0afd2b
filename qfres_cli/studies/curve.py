"""Run one combination of a sweep at each of its budgets.

A curve is simulated only once, at infinite shots. Its probabilities stay in memory, and each point
is an ordinary run that finds them there and draws its own shots.
"""

import contextlib
import math
from dataclasses import replace

from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.pace import Pace
from qfres_cli.core.signals import Source
from qfres_cli.core.wording import shape_text
from qfres_cli.errors import InputError
from qfres_cli.options import Options
from qfres_cli.pipeline.choosing import draft_plan
from qfres_cli.pipeline.chunk import Extras
from qfres_cli.pipeline.draft import Draft
from qfres_cli.pipeline.finishing import with_other_shots
from qfres_cli.pipeline.run import Run, start
from qfres_cli.pipeline.totals import Band, Spent
from qfres_cli.report import document
from qfres_cli.report.contact_sheet import Crops
from qfres_cli.report.excerpts import Excerpt
from qfres_cli.report.schema import Errors
from qfres_cli.report.sweep_table import Point
from qfres_cli.studies import budgets as default_budgets
from qfres_cli.studies.bounds import shot_bounds
from qfres_cli.studies.budgets import Visibility
from qfres_cli.studies.combinations import Candidate, PassedOver


@frozen
class Curve:
    """What is kept of a combination that has run. Its probabilities are not, as they are large."""

    candidate: Candidate

    encoding: str
    """The one that ran, which the candidate may have left open."""

    bound: float
    """The paper's bound on shots times variance, for this curve's own patches."""

    crops: Crops
    """The points, each with an excerpt of its output. There are none if no budget was enough."""

    warnings: tuple[str, ...]
    """Those of its plan."""


class _StoredProbabilities(Checkpoint):
    """A checkpoint in memory that keeps what was simulated, and forgets the counts."""

    def __init__(self) -> None:
        super().__init__()
        self.active = True
        self._records: dict[str, Record] = {}

    def load(self, name: str) -> Record:
        return self._records.get(name, {})

    def save(self, name: str, record: Record) -> None:
        simulated = ("probabilities", "ideal")
        self._records[name] = {key: value for key, value in record.items() if key in simulated}


@frozen
class _Measured:
    """What one run of a curve gave."""

    spent: Spent
    errors: Errors

    crops: dict[str, Array]
    """An excerpt of each field of `Band` that was asked for."""


class CurveRunner:
    """Runs one combination at each budget. Making it plans the runs, and raises if it cannot.

    Args:
        source: The input.
        candidate: The combination.
        budgets: Those that the user gave, in rising order, or None for the default ones.
        visibility: Tells when the default budgets have gone far enough.

    Attributes:
        passed_over: The points whose budgets the user gave, and which were too small.
    """

    def __init__(
        self,
        source: Source,
        candidate: Candidate,
        budgets: list[int] | None,
        visibility: Visibility,
    ) -> None:
        self._source = source
        self._candidate = candidate
        self._budgets = budgets
        self._visibility = visibility
        self.passed_over: list[PassedOver] = []

        draft = _draft_for(source, candidate.options, budgets)
        self._n_patches_with_shots = draft.survey().patches
        if not self._n_patches_with_shots:
            raise InputError("every patch is flat, so no shot is needed: sweep another input")

        self._bound = shot_bounds(source, draft.tiling)["signal"]
        self._stored = _StoredProbabilities()
        self._plan = start(draft, self._stored).plan
        self._seed = self._plan.options.seed or 0  # `start` has always set one
        self._crops = Crops(source, draft.tiling)

    def run(self) -> Curve:
        """Simulate the curve, and measure a point for each budget that is large enough."""
        exact_run = self._prepare(budget=None, seed=self._seed)
        exact = self._measure(exact_run, layers=["without_shots", "reference"])
        self._crops.without_shots = exact.crops["without_shots"]
        self._crops.reference = exact.crops["reference"]

        for budget, seed in self._seeds_by_budget():
            try:
                run = self._prepare(budget, seed)
            except InputError as refusal:
                if self._budgets:
                    name = f"a point of {self._candidate.name}"
                    self.passed_over.append(PassedOver(name, refusal))
                continue
            measured = self._measure(run, layers=["estimate"])
            point = self._point(budget, seed, measured, exact.errors)
            self._crops.outputs[point] = measured.crops["estimate"]

            points = list(self._crops.outputs)
            if not self._budgets and default_budgets.has_gone_far_enough(points, self._visibility):
                break

        return Curve(
            candidate=self._candidate,
            encoding=str(self._plan.options.encoding),
            bound=self._bound,
            crops=self._crops,
            warnings=self._plan.warnings,
        )

    def _seeds_by_budget(self) -> list[tuple[int, int]]:
        """Each budget with a seed of its own, or every point would have the same luck."""
        if self._budgets:
            return [(budget, self._seed + step) for step, budget in enumerate(self._budgets)]
        ladder = default_budgets.ladder(self._n_patches_with_shots)
        return [(budget, self._seed + step) for budget, step in ladder.items()]

    def _prepare(self, budget: int | None, seed: int) -> Run:
        """A run with this budget, or with infinite shots for None. Too small a one is refused."""
        options = replace(self._plan.options, budget=budget, exact=budget is None, seed=seed)
        plan = with_other_shots(self._plan, options, self._stored)
        return Run(plan, self._stored, Pace())

    def _measure(self, run: Run, layers: list[str]) -> _Measured:
        """Carry out a run, and keep an excerpt of each of these fields of `Band`."""
        excerpts = {layer: Excerpt(self._crops.box, self._crops.channels) for layer in layers}

        def keep_excerpts(signal: int, band: Band) -> Array:
            if signal == 0:  # only the first signal is shown
                for layer, excerpt in excerpts.items():
                    excerpt.add(getattr(band, layer))
            return band.estimate

        extras = Extras(all_layers="without_shots" in layers)
        totals = run.execute(keep_excerpts, extras=extras)

        crops = {}
        for layer, excerpt in excerpts.items():
            if len(excerpt.box) > 1:
                crops[layer] = excerpt.pixels(self._source)
            else:
                crops[layer] = excerpt.samples[:, 0]  # only the loudest channel was kept
        return _Measured(totals.spent, document.errors(run, totals), crops)

    def _point(self, budget: int, seed: int, measured: _Measured, exact_errors: Errors) -> Point:
        """One row of the table. The sweep may later give it another curve's bound."""
        # With no circuit error and no device error, the exact total is only rounding.
        floor = 0.0
        if exact_errors["circuit"]["rmse"] or exact_errors["device"]:
            floor = exact_errors["total"]["rmse"]

        options = self._plan.options
        label = self._candidate.backend_label
        shots = measured.spent.shots
        shot_noise = measured.errors["shot"]
        return Point(
            method=str(options.method),
            patch=shape_text(self._plan.tiling.patch),
            backend=options.backend.name if label is None else label.text,
            shots=shots,
            total_rmse=measured.errors["total"]["rmse"],
            shot_rmse=shot_noise["rmse"] or 0.0,
            predicted_rmse=shot_noise["predicted_rmse"],
            floor_rmse=floor,
            paper_bound_rmse=math.sqrt(self._bound / shots),
            seed=self._seed,
            encoding=str(options.encoding),
            without_shots_rmse=exact_errors["without_shots"]["rmse"],
            budget=budget,
            amplify=str(options.amplify) if options.amplify else "off",
            circuit_runs=measured.spent.runs,
            run_seed=seed,
            method_label=self._plan.method.label or self._plan.method.name,
            backend_value=None if label is None else label.value,
        )


def _draft_for(source: Source, options: Options, budgets: list[int] | None) -> Draft:
    """A curve's draft. Its default method is the one that a run with the largest budget gets."""
    if budgets and not options.method:
        # If even that budget is too small, each point is refused later with its own message.
        with contextlib.suppress(InputError):
            return draft_plan(source, replace(options, budget=budgets[-1]))
    return draft_plan(source, options)
