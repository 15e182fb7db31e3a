"""Two steady states, the path between them, and intervals carried from an estimate's draws."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import InputError
from tradeflow.inference.intervals import critical_value
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.export_dynamics.fit.bootstrap import interval, without_noise
from tradeflow.models.export_dynamics.options import CounterfactualOptions
from tradeflow.models.export_dynamics.report import estimates as exhibits
from tradeflow.models.export_dynamics.report.paper_tables import paper_tables
from tradeflow.models.export_dynamics.report.text import HEADLINES, UNSTABLE, assumptions
from tradeflow.models.export_dynamics.sample.side_tables import read_path, read_series
from tradeflow.models.export_dynamics.theory import equations as theory
from tradeflow.models.export_dynamics.theory.measures import changes, classes_of
from tradeflow.models.export_dynamics.theory.parameters import SUNK_COST, Experiment, Parameters
from tradeflow.models.export_dynamics.theory.sequences import Stocks
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState, before_and_after, is_stable
from tradeflow.models.export_dynamics.theory.surprises import (
    Observed,
    fit_surprises,
    trend_end,
    with_surprises,
)
from tradeflow.models.export_dynamics.theory.transition import (
    Course,
    Solver,
    distance_from_rest,
    extended,
    welfare,
)
from tradeflow.results.exhibits import Basis, Exhibit, Table
from tradeflow.results.findings import Findings
from tradeflow.results.result import Result

BASE_YEAR, PHASE_IN = 1987, 20
YEARS_SHOWN_AFTER = 20
"""How far exhibits follow a transition past the last change in costs."""
NEAR_REST = 1e-4
"""The log distance from the final steady state above which the horizon is too short."""
RAREST_EXPORTERS = 1e-9
"""Below this share of plants, exporters lie in the far tail of the grid, and their margins mean nothing."""
BANDED = ("trade", "consumption")


class Schedule(NamedTuple):
    """The timing of a transition."""

    first_year: int
    phase_in: int
    horizon: int
    path: Floats | None
    """The foreseen costs, where they are not a straight line."""
    surprises: Floats
    observed: Observed | None

    def foreseen(self, before: float, after: float) -> Floats:
        """(horizon,): the costs that all expect."""
        given = np.linspace(before, after, self.phase_in + 1)[:-1] if self.path is None else self.path
        return extended(given, self.horizon, after)

    @property
    def span(self) -> int:
        """The years in which costs change."""
        return max(self.phase_in + 1, len(self.surprises), len(self.observed.trade) if self.observed else 0)

    @property
    def is_foreseen(self) -> bool:
        """Whether there are no surprises."""
        return self.observed is None and not self.surprises.any()


class Carried(NamedTuple):
    """What every draw shares."""

    parameters: Parameters
    experiment: Experiment
    schedule: Schedule | None
    drawn: dict[str, Floats]
    """The estimate's draws of each parameter that the user has not replaced."""


def _schedule(options: CounterfactualOptions, base_year: int) -> Schedule:
    starts, path, surprises, observed, phase_in = [], None, np.zeros(1), None, PHASE_IN
    if options.series:
        first, observed = read_series(options.series)
        starts, phase_in = [first], len(observed.trade) - 1
    if options.path:
        first, path, surprises = read_path(options.path)
        starts, phase_in = [*starts, first], len(path) - 1
    starts += [] if options.base_year is None else [options.base_year]
    if len(set(starts)) > 1:
        raise InputError(f"series, path and base_year must start in one year, not in {sorted(set(starts))}.")
    if observed and surprises.any():
        raise InputError("Surprises are fitted to `series`. Remove the column `surprise` from `path`.")
    phase_in = phase_in if options.phase_in is None else options.phase_in
    schedule = Schedule(
        starts[0] if starts else base_year, phase_in, options.horizon, path, surprises, observed
    )
    if 2 * schedule.span > options.horizon:
        raise InputError(
            f"Costs change for {schedule.span} years, too many for a horizon of {options.horizon}.\n"
            f"Set horizon to {2 * schedule.span} or more (at most 1000), or shorten the path."
        )
    return schedule


def solve_transition(
    before: SteadyState, after: SteadyState, schedule: Schedule
) -> tuple[Course, pd.DataFrame]:
    """What happens, and the same as a row per year of changes from the first steady state."""
    if not (is_stable(before) and is_stable(after)):
        raise InputError(f"There is no transition to solve.\n{UNSTABLE}")
    p, solver = before.parameters, Solver(after, schedule.horizon)
    foreseen = schedule.foreseen(p.iceberg, after.parameters.iceberg)
    if schedule.observed:
        _, course = fit_surprises(solver, before, foreseen, schedule.observed)
    else:
        course = with_surprises(solver, Stocks.of(before), foreseen, schedule.surprises)
    base = classes_of(before, before).margins()
    growth = course.margins.growth_since(base)
    columns = {
        "year": schedule.first_year + np.arange(schedule.horizon),
        "iceberg": course.iceberg,
        **growth._asdict(),
        "intensive_share": _share(growth.intensity, growth.trade),
        "consumption": 100 * np.log(course.consumption / before.consumption),
        "welfare": welfare(course.consumption, before, after),
        "capital": 100 * np.log(course.capital / before.markets.capital),
        "wage": 100 * np.log(course.wage / before.markets.wage),
        "tradable_entry": course.entry[0] / before.entrants[0],
        "nontradable_entry": course.entry[1] / before.entrants[1],
    }
    if not schedule.is_foreseen:
        columns["foreseen_iceberg"] = foreseen
        columns["foreseen_intensity"] = 100 * np.log(theory.intensity_of(foreseen, p.theta) / base.intensity)
    if schedule.observed:
        trade, intensity = (extended(series, schedule.horizon, np.nan) for series in schedule.observed)
        columns |= {"observed_trade": trade, "observed_intensity": intensity}
        columns["observed_intensive_share"] = _share(intensity, trade)
    return course, pd.DataFrame(columns)


def _share(part: Floats, whole: Floats) -> Floats:
    """Unknown where the whole is too near zero for a share of it to mean anything."""
    return part / np.where(np.abs(whole) > 0.5, whole, np.nan)


def _with(
    p: Parameters, experiment: Experiment, values: Mapping[str, float]
) -> tuple[Parameters, Experiment]:
    rest = dict(values)
    iceberg, after = (
        rest.pop("iceberg_before", p.iceberg),
        rest.pop("iceberg_after", experiment.iceberg_after),
    )
    return p.changed(iceberg=iceberg, **rest), experiment.to(after)


def carry_draw(carried: Carried, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """On a worker: the counterfactual at one of the estimate's draws."""
    drawn = {name: float(values[index]) for name, values in carried.drawn.items()}
    before, after = before_and_after(*_with(carried.parameters, carried.experiment, drawn))
    growth = changes(before, after)
    row: dict[str, Any] = without_noise({name: growth[name] for name in HEADLINES})
    if carried.schedule:
        _, path = solve_transition(before, after, carried.schedule)
        row |= {"welfare": path["welfare"][0]} | {f"{name}_path": path[name].to_numpy() for name in BANDED}
    return row


def _starting_point(
    source: Result | None, options: CounterfactualOptions
) -> tuple[Parameters, Experiment, set[str]]:
    """The first economy, the experiment, and the parameters that the user has set."""
    given = set(options.given_parameters()) | ({"iceberg_before", "iceberg_after"} & options.model_fields_set)
    p, experiment = options.parameters(), options.experiment(options.iceberg_after)
    if source:
        calibrated = Parameters(**source.findings.state["parameters"])
        if options.static and not calibrated.static:
            raise InputError(
                "That estimate has a sunk cost, and its parameters do not fit a model without one.\n"
                "Estimate again with --set variant=no-sunk-cost."
            )
        p = options.parameters(calibrated)
        if "iceberg_after" not in given:
            experiment = experiment.to(source.findings.state["iceberg_after"])
    if not source or "iceberg_before" in given:
        p = p.changed(iceberg=options.iceberg_before)
    return p, experiment, given | ({"sunk_cost"} if p.static and "continuation_cost" in given else set())


def _require_exporters(state: SteadyState) -> None:
    if state.plants.exporters.sum() < RAREST_EXPORTERS * state.plants.process.mass.sum():
        raise InputError(
            f"With an iceberg cost of {state.parameters.iceberg:g}, next to no plant exports.\n"
            "Write costs as shares (0.529, not 52.9), or lower the export costs."
        )


def _warnings(source: Result | None, given: set[str], before: SteadyState, after: SteadyState) -> list[str]:
    found = [] if is_stable(before) and is_stable(after) else [UNSTABLE]
    if source is None:
        if before.parameters.theta != SUNK_COST.theta and "sigma_epsilon" not in given:
            found.append(
                "Changing theta alone also changes the dispersion of sales and export intensity. To keep the "
                "paper's targets, first run `tradeflow estimate export-dynamics` with that theta."
            )
        return found
    if moved := ", ".join(sorted(given - {"iceberg_after", "nodes", "large", "risk_aversion"})):
        found.append(f"With {moved} changed, the first steady state no longer meets the estimate's targets.")
    return found + [f"From the estimate: {warning}" for warning in source.warnings if warning != UNSTABLE]


def _transition_notes(
    course: Course, before: SteadyState, after: SteadyState, schedule: Schedule
) -> tuple[dict[str, str], list[str]]:
    distance, stopped = distance_from_rest(course, after), (course.entry == 0).sum(axis=1)
    notes = {
        "Transition": f"Announced in {schedule.first_year}, when any other change of the variant takes "
        f"effect at once. The largest error in a condition is {course.residual:.0e}. Years without entry: "
        f"{stopped[0]} in tradables, {stopped[1]} in non-tradables.",
        "Horizon": f"{schedule.horizon} years. Three quarters of the way, the log distance from the final "
        f"steady state is {distance:.0e}.",
    }
    warnings = []
    if distance > NEAR_REST:
        warnings.append(
            f"The path is still {distance:.2%} from its steady state near the end. Raise horizon."
        )
    ends = (before.parameters.iceberg, after.parameters.iceberg)
    if schedule.path is not None and not min(ends) - 1e-3 <= schedule.path[0] <= max(ends) + 1e-3:
        warnings.append(
            f"The cost jumps from iceberg_before, {ends[0]:.3f}, to the path's {schedule.path[0]:.3f}. "
            "If the economy starts at the latter, set iceberg_before to it."
        )
    return notes, warnings


def _summary(
    p: Parameters, experiment: Experiment, variant: tuple[str, ...], values: Mapping[str, float]
) -> str:
    under = "" if variant == ("benchmark",) else f", under the variant {'+'.join(variant)}"
    if p.static and "no-sunk-cost" not in experiment.changes:
        under += ", without a sunk cost"
    text = (
        f"When the iceberg cost goes from {p.iceberg:.3f} to {experiment.iceberg_after:.3f}{under}, "
        f"exports over sales change by {values['trade']:+.1f} log points in the long run: "
        f"{values['intensity']:+.1f} from exporters' intensity, {values['participation']:+.1f} from "
        f"participation and {values['premium']:+.1f} from their relative size. Consumption changes by "
        f"{values['consumption']:+.2f}"
    )
    return text + (
        f", and welfare, counting the transition, by {values['welfare']:+.2f}."
        if "welfare" in values
        else "."
    )


def counterfactual(source: Result | None, options: CounterfactualOptions, engine: Engine) -> Findings:
    """Solve at the point estimate, or at Table 2; then at each of the estimate's draws."""
    p, experiment, given = _starting_point(source, options)
    state = source.findings.state if source else {}
    schedule = _schedule(options, state.get("base_year") or BASE_YEAR) if options.wants_transition else None
    conventions = assumptions(
        p,
        bound_given="kappa_bound" in given or state.get("bound_given", False),
        size_known="mean_employment" in given or state.get("size_known", False),
        taxed="corporate-tax" in experiment.changes,
    )
    conventions |= state.get("sources", {})
    if schedule and schedule.path is not None:
        experiment, given = experiment.to(float(schedule.path[-1])), given | {"iceberg_after"}
    elif schedule and schedule.observed and "iceberg_after" not in given:
        end = trend_end(p, experiment, schedule.observed, schedule.phase_in)
        experiment, given = experiment.to(end), given | {"iceberg_after"}
        conventions["Trend"] = (
            "It ends at the cost whose long-run trade growth is that of the series' linear trend."
        )

    before, after = before_and_after(p, experiment)
    _require_exporters(before)
    _require_exporters(after)
    growth = changes(before, after)
    values = {name: growth[name] for name in HEADLINES}
    support = source.findings.support if source else None
    basis: Basis = "sample" if support else "model"
    warnings, draws = _warnings(source, given, before, after), None
    shown: list[Table] = []
    if schedule:
        engine.announce("solving the transition")
        course, path = solve_transition(before, after, schedule)
        values["welfare"] = float(path["welfare"][0])
        notes, doubts = _transition_notes(course, before, after, schedule)
        conventions, warnings = conventions | notes, warnings + doubts
    carried_path = schedule if schedule and schedule.is_foreseen else None
    if source and engine.replications:
        names = ({field.name for field in fields(Parameters)} | {"iceberg_before", "iceberg_after"}) - given
        drawn = {name: column.to_numpy(float) for name, column in source.draws.items() if name in names}
        draws = engine.replicate("draws", carry_draw, Carried(p, experiment, carried_path, drawn))
        if carried_path and draws.completed > 1:
            for name in BANDED:
                margin = critical_value(options.level) * draws.spread(f"{name}_path", len(path))
                path[f"{name}_lower"], path[f"{name}_upper"] = path[name] - margin, path[name] + margin
        elif schedule and not carried_path:
            conventions["Intervals"] = "For the steady states alone: a path with surprises is solved once."

    summary = _summary(p, experiment, options.variant, values)
    if UNSTABLE in warnings:
        summary += " But the steady state is unstable, so that figure means nothing."
    if options.paper_tables:
        shown, verdict = paper_tables()
        summary += f" {verdict}"
        printed = assumptions(SUNK_COST, bound_given=False, size_known=False, taxed=True)
        conventions = conventions | {name: text for name, text in printed.items() if name not in conventions}
    report: list[Exhibit] = [*shown[:-1]]
    if schedule:
        report += exhibits.transition_exhibits(path, schedule.span + YEARS_SHOWN_AFTER, basis)
    report += [
        *exhibits.steady_state_tables(before, after, basis),
        exhibits.parameter_table(before, after, basis),
    ]
    report += [
        *exhibits.plant_exhibits(before, basis),
        *exhibits.size_exhibits(before, after, basis),
        *shown[-1:],
    ]
    costs = {"iceberg_before": p.iceberg, "iceberg_after": experiment.iceberg_after}
    labels = HEADLINES | {"welfare": "Welfare, counting the transition"}
    return Findings(
        summary=summary,
        estimates={
            name: interval(
                value, draws if name in HEADLINES or carried_path else None, name, options.level, labels[name]
            )
            for name, value in values.items()
        },
        support=support,
        sample={} if all(cost == getattr(options, name) for name, cost in costs.items()) else costs,
        exhibits=report,
        draws=draws.frame if draws else None,
        conventions=conventions,
        omitted=[] if schedule else ["The transition, welfare and Figure 5: add --set transition=true."],
        warnings=warnings,
    )
