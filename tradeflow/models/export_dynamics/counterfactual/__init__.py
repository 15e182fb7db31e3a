"""Two steady states, the path between them, and intervals carried from an estimate's draws."""

from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.export_dynamics.counterfactual.paths import carry_draws, solve_transition, with_bands
from tradeflow.models.export_dynamics.counterfactual.scenario import Scenario, scenario_of
from tradeflow.models.export_dynamics.fit.bootstrap import interval
from tradeflow.models.export_dynamics.options import CounterfactualOptions
from tradeflow.models.export_dynamics.report import text
from tradeflow.models.export_dynamics.report.estimates import (
    parameter_table,
    plant_exhibits,
    size_exhibits,
    steady_state_tables,
    transition_exhibits,
)
from tradeflow.models.export_dynamics.report.paper_tables import paper_tables
from tradeflow.models.export_dynamics.report.warnings import counterfactual_warnings, transition_warnings
from tradeflow.models.export_dynamics.theory.measures import HEADLINES, changes
from tradeflow.models.export_dynamics.theory.parameters import SUNK_COST
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState, before_and_after, is_stable
from tradeflow.models.export_dynamics.theory.transition import distance_from_rest
from tradeflow.results.exhibits import Basis, Exhibit
from tradeflow.results.findings import Findings
from tradeflow.results.result import Result

YEARS_SHOWN_AFTER = 20
"""How far exhibits follow a transition past the last change in costs."""
RAREST_EXPORTERS = 1e-9
"""Below this share of plants, exporters lie in the far tail of the grid, and their margins mean nothing."""


def counterfactual(source: Result | None, options: CounterfactualOptions, engine: Engine) -> Findings:
    """Solve at the point estimate, or at Table 2; then at each of the estimate's draws."""
    scenario = scenario_of(source, options)
    p, experiment, given, schedule, _ = scenario
    before, after = before_and_after(p, experiment)
    _require_exporters(before)
    _require_exporters(after)
    growth, stable = changes(before, after), is_stable(before) and is_stable(after)
    values = {name: growth[name] for name in HEADLINES}
    conventions, warnings = _conventions(source, scenario), counterfactual_warnings(source, given, p, stable)

    if schedule:
        engine.announce("solving the transition")
        transition, path = solve_transition(before, after, schedule)
        values["welfare"], distance = float(path["welfare"][0]), distance_from_rest(transition, after)
        conventions |= text.transition_conventions(schedule.first_year, transition, distance)
        warnings += transition_warnings(schedule, before, after, distance)

    draws = carry_draws(source, scenario, engine) if source and engine.replications else None
    path_draws = draws if schedule and schedule.is_foreseen else None
    if path_draws and path_draws.have_spread:
        path = with_bands(path, path_draws, options.level)
    if draws and schedule and not schedule.is_foreseen:
        conventions["Intervals"] = text.SOLVED_ONCE

    support = source.findings.support if source else None
    basis: Basis = "sample" if support else "model"
    summary = text.counterfactual_summary(p, experiment, options.variant, values, stable)
    shown: list[Exhibit] = [
        *(transition_exhibits(path, schedule.span + YEARS_SHOWN_AFTER, basis) if schedule else []),
        *steady_state_tables(before, after, basis),
        parameter_table(before, after, basis),
        *plant_exhibits(before, basis),
        *size_exhibits(before, after, basis),
    ]
    if options.paper_tables:
        (*tables, every_cell), verdict = paper_tables()
        shown, summary = [*tables, *shown, every_cell], f"{summary} {verdict}"
        printed = text.assumptions(SUNK_COST, bound_given=False, size_known=False, taxed=True)
        conventions |= {name: stated for name, stated in printed.items() if name not in conventions}

    costs = {"iceberg_before": p.iceberg, "iceberg_after": experiment.iceberg_after}
    labels = text.HEADLINE_LABELS | {"welfare": "Welfare, counting the transition"}
    return Findings(
        summary=summary,
        estimates={
            name: interval(
                value, path_draws if name == "welfare" else draws, name, options.level, labels[name]
            )
            for name, value in values.items()
        },
        support=support,
        sample={} if all(cost == getattr(options, name) for name, cost in costs.items()) else costs,
        exhibits=shown,
        draws=draws.frame if draws else None,
        conventions=conventions,
        omitted=[] if schedule else [text.NO_TRANSITION],
        warnings=warnings,
    )


def _require_exporters(state: SteadyState) -> None:
    if state.plants.exporters.sum() < RAREST_EXPORTERS * state.plants.process.mass.sum():
        raise InputError(
            f"With an iceberg cost of {state.parameters.iceberg:g}, next to no plant exports.\n"
            "Write costs as shares (0.529, not 52.9), or lower the export costs."
        )


def _conventions(source: Result | None, scenario: Scenario) -> dict[str, str]:
    state = source.findings.state if source else {}
    conventions = text.assumptions(
        scenario.parameters,
        bound_given="kappa_bound" in scenario.given or state.get("bound_given", False),
        size_known="mean_employment" in scenario.given or state.get("size_known", False),
        taxed="corporate-tax" in scenario.experiment.changes,
    )
    conventions |= state.get("sources", {})
    return conventions | ({"Trend": text.TREND} if scenario.follows_trend else {})
