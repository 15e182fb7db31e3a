"""The estimator, step by step: sample, profits, deviations, the set, its intervals, and entries."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.extended_gravity.fit import costs, entry, first_stage, instruments, intervals
from tradeflow.models.extended_gravity.fit.covariances import BothStages, Totals
from tradeflow.models.extended_gravity.fit.deviations import Recipe, as_table, sum_deviations
from tradeflow.models.extended_gravity.fit.first_stage import Errors, Predicted
from tradeflow.models.extended_gravity.options import DeviationOptions, Options
from tradeflow.models.extended_gravity.report import text, warnings
from tradeflow.models.extended_gravity.report.checks import checks_of
from tradeflow.models.extended_gravity.report.data import descriptive_exhibits, sample_sizes, sample_support
from tradeflow.models.extended_gravity.report.entry import entry_estimates, entry_tables
from tradeflow.models.extended_gravity.report.estimates import (
    bounds_exhibits,
    cost_exhibits,
    estimates_of,
    profit_table,
    set_account,
)
from tradeflow.models.extended_gravity.report.fit import first_stage_table, moment_exhibits
from tradeflow.models.extended_gravity.sample.markets import positions
from tradeflow.models.extended_gravity.sample.patterns import Patterns, count_patterns
from tradeflow.models.extended_gravity.sample.rules import Sample, choose_setting, draw_sample, short_years
from tradeflow.models.extended_gravity.sample.side_tables import read_moment_table
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Exhibit, Support
from tradeflow.results.findings import Estimate, Findings
from tradeflow.results.result import Result

DECISIVE = ("method", "level", "drop_moments", "intervals", "covariance", "resample_firms")
"""The options that act on a table of moments. The others may name files that are gone."""


def obstacle(panel: Panel, options: Options) -> str | None:
    """Why the panel cannot support the model, as far as that shows without reading its flows."""
    try:
        if options.moment_table is None:
            choose_setting(panel, options)
    except InputError as error:
        return " ".join(str(error).split("\n"))
    return None


def estimate(panel: Panel | None, options: Options, engine: Engine, *, exhibits: bool) -> Findings:
    if options.moment_table is None:
        assert panel is not None
        return from_records(panel, options, engine, exhibits)
    if panel is not None:
        raise InputError("`moment_table` replaces the records. Give one or the other.")
    return from_table(options.moment_table, options)


class Summed(NamedTuple):
    """The pass over the deviations."""

    totals: Totals
    sharper: list[Floats]
    """The ceilings of the moments that instruments add."""


class Outline(NamedTuple):
    """What the driver needs to know of the sample."""

    countries: int
    destinations: list[int]
    """Those whose costs the user asked for."""
    short: list[int]


def _outline(panel: Panel, sample: Sample, options: Options) -> Outline:
    markets = sample.setting.markets
    asked = positions(options.cost_destinations, markets, sample.setting.world, "cost_destinations")
    return Outline(len(markets.keys), asked, short_years(panel, sample))


def _deviations(
    sample: Sample, predicted: Predicted, options: DeviationOptions, detailed: bool = False
) -> Summed:
    histories, recipe, profits = sample.histories, Recipe.of(sample), predicted.profits
    paper = sum_deviations(histories, recipe, profits, detailed=detailed)
    sharper = instruments.sharper_recipes(histories, recipe, profits, paper) if options.instruments else ()
    totals = Totals.of(instruments.with_sharper(histories, sharper, profits, paper))
    return Summed(totals, [one.ceilings for one in sharper])


def _both_stages(sample: Sample, predicted: Predicted, ceilings: list[Floats]) -> BothStages:
    assert predicted.stage is not None
    recipe = Recipe.of(sample)
    return BothStages(
        sample.histories.gathered(),
        predicted.stage.design,
        recipe,
        instruments.with_ceilings(recipe, ceilings),
    )


def _entries(sample: Sample, short: list[int]) -> entry.Entry:
    return entry.fit(sample.histories, sample.setting.markets.geography.links, short)


def _costs_by_history(sample: Sample, patterns: Patterns) -> costs.Combinations:
    return costs.by_history(sample.setting.markets, patterns.destinations, patterns.counts.served)


def _first_stages(sample: Sample, predicted: Predicted, errors: Errors, min_firms: int) -> list[Exhibit]:
    stage = predicted.stage
    return (
        [first_stage_table(first_stage.at_cut_offs(sample.histories, stage, errors, min_firms), errors)]
        if stage
        else []
    )


def from_records(panel: Panel, options: Options, engine: Engine, exhibits: bool) -> Findings:
    combinations = costs.with_total(costs.to_bound(options.combinations))
    count = len(combinations.names)

    engine.announce("finding each firm's years and destinations")
    sample = engine.step(draw_sample, panel, options)
    outline = engine.step(_outline, panel, sample, options).result()
    kinds = intervals.interval_kinds(options, engine.replications, outline.countries, exhibits)

    engine.announce("summing the deviations, and regressing entries on links")
    errors: Errors = "robust" if options.method == "paper" else "clustered"
    predicted = engine.step(first_stage.gross_profits, sample, options, errors if exhibits else None)
    detailed = any(covariance != "firms" for _, covariance in kinds)
    name = "deviations by country" if detailed else "deviations"
    summed = engine.aside(engine.saved, name, _deviations, sample, predicted, options, detailed)
    entries = engine.aside(engine.saved, "entries", _entries, sample, outline.short)
    if exhibits:
        patterns = engine.step(count_patterns, sample, outline.destinations)
        last = [
            engine.show(_first_stages, sample, predicted, errors, options.min_firms),
            engine.show(descriptive_exhibits, sample, patterns),
        ]
        combinations = costs.joined(combinations, engine.step(_costs_by_history, sample, patterns).result())

    totals, ceilings = summed.result()
    engine.announce("bounding the costs")
    resampled = None
    if not options.profits and options.resample_firms and kinds:
        resampled = engine.step(_both_stages, sample, predicted, ceilings)
    table = as_table(*totals[:3])
    solution = intervals.solve(
        table, totals, combinations, kinds, resampled, outline.countries, options, engine
    )
    if solution.found.empty and options.method == "corrected":
        solution = intervals.without_bounds(solution, kinds, options.level)

    findings = engine.step(_findings, sample, predicted, solution, entries, outline.short, count, options)
    omitted = [text.NO_DRAWS] if engine.replications < 2 else []
    if not exhibits:
        return replace(findings.result(), omitted=omitted)
    first = engine.show(
        _results, sample, predicted, patterns, solution, totals.supports, entries, count, options
    )
    shown = [one for part in (first, *last) for one in part.result()]
    return replace(findings.result(), exhibits=shown, omitted=omitted, state=intervals.state_of(solution))


def _results(
    sample: Sample,
    predicted: Predicted,
    patterns: Patterns,
    solution: intervals.Solution,
    supports: list[Support],
    entries: entry.Entry,
    count: int,
    options: Options,
) -> list[Exhibit]:
    cost_rows = list(range(count, len(solution.combinations.names)))
    return [
        *bounds_exhibits(solution, count, options.level, "sample"),
        *entry_tables(entries, options.level),
        *cost_exhibits(solution, cost_rows, options.headline, "sample"),
        profit_table(solution, cost_rows, sample, predicted.profits, patterns),
        *moment_exhibits(solution, supports),
    ]


def _findings(
    sample: Sample,
    predicted: Predicted,
    solution: intervals.Solution,
    entries: entry.Entry,
    short: list[int],
    count: int,
    options: Options,
) -> Findings:
    """All but the exhibits. The first `count` of the solution's combinations are the estimates."""
    estimates, stage = estimates_of(solution, count, options), predicted.stage
    counts = {"entries": entries.entries} | ({"entries_after_a_short_year": entries.unused} if short else {})
    return Findings(
        summary=text.summary(solution, options),
        evidence=text.evidence(entries, options.level),
        checks=checks_of(solution, entries, stage, short, options) if options.checks else {},
        estimates=estimates | entry_estimates(entries, options.level) | estimates,
        support=sample_support(sample),
        sample={**sample_sizes(sample, solution.table), **counts, **set_account(solution)},
        left_out=sample.left_out,
        draws=solution.draws.frame if solution.draws and solution.best_fit is None else None,
        comparison=text.comparison(options),
        conventions=text.conventions_of(sample, solution, options),
        warnings=[*warnings.run_warnings(solution), *sample.warnings, *warnings.dropped_terms(stage)],
    )


def from_table(path: Path, options: Options) -> Findings:
    """The estimated set alone: a table of moments holds no covariances."""
    table, combinations = read_moment_table(path), costs.with_total(costs.to_bound(options.combinations))
    solution = intervals.solve_table(table, intervals.used_rows(table, options.drop_moments), combinations)
    if solution.found.empty and options.method == "corrected":
        solution = intervals.without_bounds(solution, [], options.level)
    count = len(combinations.names)
    cost_rows = np.flatnonzero(combinations.labels["destination"] != "").tolist()
    return Findings(
        summary=text.summary(solution, options),
        estimates=estimates_of(solution, count, options),
        support=None,
        sample=set_account(solution),
        exhibits=[
            *bounds_exhibits(solution, count, options.level, "model"),
            *cost_exhibits(solution, cost_rows, options.headline, "model"),
            *moment_exhibits(solution, None),
        ],
        omitted=[text.NO_COVARIANCE] if cost_rows else [text.NO_COVARIANCE, text.NO_COSTS],
        warnings=warnings.table_warnings(solution),
    )


def bound(source: Result, weights: Mapping[str, float]) -> Estimate:
    """A linear combination in a finished run: what the option `combinations` would have given."""
    options = Options.parse({key: value for key, value in source.options.items() if key in DECISIVE})
    engine = Engine(seed=source.account.provenance["seed"], replications=len(source.draws))
    table, combination = source.tables["moments"], costs.of_estimates(weights)
    solution = intervals.solve_again(table, source.findings.state, combination, options, engine)
    if solution.found.empty and options.method == "corrected":
        solution = intervals.without_bounds(solution, [], options.level)
    return estimates_of(solution, 1, options)["combination"]


def data_moments(panel: Panel, options: DeviationOptions) -> tuple[pd.DataFrame, list[str]]:
    """What `tradeflow moments deviations` writes, and its warnings."""
    sample = draw_sample(panel, options)
    predicted = first_stage.gross_profits(sample, options)
    table, stage = as_table(*_deviations(sample, predicted, options).totals[:3]), predicted.stage
    return table, [
        *sample.warnings,
        *(f"Left out, {rule.flows:,} flows: {rule.reason}." for rule in sample.left_out),
        *warnings.dropped_terms(stage),
        *filter(None, [stage and warnings.fragile_level(stage)]),
        *warnings.empty_warnings(table),
    ]
