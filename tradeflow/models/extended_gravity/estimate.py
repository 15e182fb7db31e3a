"""The estimator, step by step: sample, profits, deviations, the set, its intervals."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.extended_gravity.fit import costs, first_stage
from tradeflow.models.extended_gravity.fit import intervals as inference
from tradeflow.models.extended_gravity.fit.covariances import BothStages
from tradeflow.models.extended_gravity.fit.deviations import (
    Recipe,
    as_table,
    empty_warnings,
    read_moment_table,
    sum_deviations,
)
from tradeflow.models.extended_gravity.options import Options
from tradeflow.models.extended_gravity.report import data as descriptives
from tradeflow.models.extended_gravity.report import estimates as show
from tradeflow.models.extended_gravity.report import text as wording
from tradeflow.models.extended_gravity.sample.markets import positions
from tradeflow.models.extended_gravity.sample.rules import Sample, draw_sample
from tradeflow.models.extended_gravity.theory import MEANINGS
from tradeflow.moments.support import support_of
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Exhibit, Table
from tradeflow.results.findings import Estimate, Findings

CUT_OFFS = (1000.0, 5000.0)
"""The least flows in the other columns of Table A.1."""


def estimate(panel: Panel | None, options: Options, engine: Engine, exhibits: bool) -> Findings:
    if options.moment_table is None:
        assert panel is not None
        return _from_records(panel, options, engine, exhibits)
    if panel is not None:
        raise InputError("`moment_table` replaces the records. Give one or the other.")
    return _from_table(options.moment_table, options)


def _headline(options: Options) -> inference.Kind:
    return options.interval_kind, options.covariance_kind


def _estimates(solution: inference.Solution, count: int, options: Options) -> dict[str, Estimate]:
    ends = solution.found.ends
    lower, upper = solution.intervals.get(_headline(options), np.full(ends.shape, np.nan)).tolist()
    return {
        name: Estimate(
            lower=lower[place],
            upper=upper[place],
            identified=(float(ends[0, place]), float(ends[1, place])),
            label=MEANINGS.get(name, ""),
        )
        for place, name in enumerate(solution.combinations.names[:count])
    }


def _set_account(solution: inference.Solution) -> dict[str, int | float | str]:
    found = solution.found
    state = "empty" if found.empty else "unbounded" if np.isinf(found.ends).any() else "bounded"
    account: dict[str, int | float | str] = {"moments": len(solution.rows), "identified_set": state}
    if found.empty:
        account["criterion"] = float(np.sum((found.violation * found.weights) ** 2))
    if verdict := solution.verdict:
        account |= {
            "chi_square": verdict.statistic * bool(verdict.freedom),
            "degrees_of_freedom": verdict.freedom,
        }
        account["p_value"] = verdict.p_value
    return account


def _cost_rows(combinations: costs.Combinations) -> list[int]:
    return np.flatnonzero(combinations.labels["destination"] != "").tolist()


def _from_table(path: Path, options: Options) -> Findings:
    table, combinations = read_moment_table(path), costs.estimated(options.combinations)
    solution = inference.solve_table(table, inference.used_rows(table, options.drop_moments), combinations)
    count, cost_rows = len(combinations.names), _cost_rows(combinations)
    omitted = ["Confidence intervals need the moments' covariance: estimate from the records."]
    if not cost_rows:
        omitted.append(
            "For costs by destination, give `combinations` with a destination and a previous column."
        )
    return Findings(
        summary=wording.summary(solution, options, predicted=False),
        estimates=_estimates(solution, count, options),
        support=None,
        sample=_set_account(solution),
        exhibits=[
            *show.bounds_exhibits(solution, count, options.level, "model"),
            *show.cost_exhibits(solution, cost_rows, _headline(options), "model"),
            *show.moment_exhibits(solution, None),
        ],
        omitted=omitted,
        warnings=wording.set_warnings(solution, options) + empty_warnings(table),
    )


def _first_stage_table(
    sample: Sample,
    design: first_stage.Design,
    stage: first_stage.FirstStage,
    errors: first_stage.Errors,
    min_firms: int,
) -> Table:
    """A release takes the table to rest on the whole sample, so a cut-off that few firms pass is left out."""
    stages = {design.min_value: stage}
    for least in (least for least in CUT_OFFS if least > design.min_value):
        with suppress(InputError):  # In records kept in millions, a year may have no flow so large.
            cut = first_stage.fit(sample.histories, design._replace(min_value=least), errors)
            if cut.firms >= min_firms:
                stages[least] = cut
    return show.first_stage_table(design, stages, str(errors))


def _conventions(sample: Sample, options: Options) -> dict[str, str]:
    markets = sample.setting.markets
    conventions = {
        "firm-years": sample.roster.description,
        "bundle of moment 5": " ".join(np.array(markets.keys)[sample.rules.bundle]),
        "intervals": wording.title_of(_headline(options)).lower(),
        "traits": f"as of {sample.setting.years[0]}; countries share a language if they have any in common",
    }
    if options.selection not in ("wide", "firms"):
        conventions["big countries"] = "first-year GDP above the median of all that the moment could use"
    if not options.profits:
        conventions["prices"] = "the panel's: current, unless its records were read with a `deflator`"
    return conventions | markets.conventions


def _sample_warnings(sample: Sample, options: Options, firm_effects: bool) -> list[str]:
    warnings = list(sample.warnings)
    if options.year is not None:
        warnings.append("The extended gravity model uses all years, and `year` has no effect.")
    if firm_effects:
        bias = (
            "With alive=span a firm's first and last years are never deviated from, which favours survivors."
            if options.alive == "span"
            else "With alive=always, firms not yet born, or closed, count as choosing not to export."
        )
        warnings.append(
            "On customs records alone, non-exporters are unseen and a firm's profits are predicted from its "
            f"own sales. {bias} Firm attributes avoid both."
        )
    return warnings


def _from_records(panel: Panel, options: Options, engine: Engine, exhibits: bool) -> Findings:
    combinations = costs.estimated(options.combinations)
    count = len(combinations.names)
    engine.announce("finding each firm's years and destinations")
    sample = draw_sample(panel, options)
    setting, histories, alive = sample.setting, sample.histories, sample.histories.grid.alive
    markets, countries = setting.markets, histories.grid.countries
    shown = positions(options.cost_destinations, markets, setting.world, "cost_destinations")
    recipe = Recipe(markets.geography, sample.rules, alive, sample.big)
    kinds = inference.kinds_of(options, engine.replications, countries, exhibits)

    warnings = _sample_warnings(sample, options, not setting.profits and not sample.roster.terms)
    background: list[Exhibit] = []
    both_stages = None
    if setting.profits:
        profits = first_stage.Profits(setting.profits.values)
    else:
        engine.announce("predicting profits")
        design = first_stage.design_of(sample, options)
        errors: first_stage.Errors = "robust" if options.method == "paper" else "clustered"
        stage = first_stage.fit(histories, design, errors if exhibits else None)
        profits, warnings = stage.profits, warnings + first_stage.warnings_of(stage, design)
        background += (
            [_first_stage_table(sample, design, stage, errors, options.min_firms)] if exhibits else []
        )
        if options.resample_firms and engine.replications:
            both_stages = BothStages(histories.gathered(), design, recipe)
        elif options.resample_firms:
            kinds = []

    engine.announce("summing the deviations")
    detailed = any(covariance != "firms" for _, covariance in kinds)
    deviations = sum_deviations(histories, recipe, profits, detailed=detailed)
    table = as_table(deviations.means, deviations.counts)
    if exhibits:
        counted = descriptives.tally(sample)
        shown = shown or costs.typical_destinations(markets, counted.served)
        quartiles, serves = descriptives.second_look(sample, counted, shown)
        background += show.descriptive_exhibits(sample, counted, quartiles)
        combinations = costs.joined(combinations, costs.by_history(markets, shown, counted.served))

    engine.announce("bounding the costs")
    solution = inference.solve(
        table, deviations, combinations, kinds, both_stages, countries, options, engine
    )
    results: list[Exhibit] = []
    if exhibits:
        cost_rows = list(range(count, len(combinations.names)))
        results = [
            *show.bounds_exhibits(solution, count, options.level, "sample"),
            *show.cost_exhibits(solution, cost_rows, _headline(options), "sample"),
            show.profit_table(solution, cost_rows, sample, profits, shown, serves),
            *show.moment_exhibits(solution, deviations),
        ]
    exporters = np.flatnonzero(sample.exports.any(axis=1))
    sizes = {
        "firms": int(alive.any(axis=1).sum()),
        "exporters": len(exporters),
        "firm_years": int(alive.sum()),
    }
    sizes |= {
        "countries": countries,
        "years": int(alive.any(axis=0).sum()),
        "deviations": int(table["n_obs"].sum()),
    }
    return Findings(
        summary=wording.summary(solution, options, predicted=not setting.profits),
        estimates=_estimates(solution, count, options),
        support=support_of(exporters, sample.exports[exporters].sum(axis=1)),
        sample={**sizes, **_set_account(solution)},
        left_out=sample.left_out,
        exhibits=results + background,
        draws=solution.draws,
        comparison=wording.comparison(options),
        conventions=_conventions(sample, options) | solution.conventions,
        omitted=["The intervals of section 7 need draws: try --replications 1000."]
        * (engine.replications < 2),
        warnings=wording.set_warnings(solution, options)
        + empty_warnings(table)
        + solution.warnings
        + warnings,
    )
