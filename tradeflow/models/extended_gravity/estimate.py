"""The estimator, step by step: sample, profits, deviations, the set, its intervals, and entries."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.extended_gravity.fit import costs, entry, first_stage, instruments, intervals
from tradeflow.models.extended_gravity.fit.covariances import BothStages
from tradeflow.models.extended_gravity.fit.deviations import Deviations, Recipe, as_table, sum_deviations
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
from tradeflow.models.extended_gravity.sample.patterns import count_patterns
from tradeflow.models.extended_gravity.sample.rules import Sample, choose_setting, draw_sample, short_years
from tradeflow.models.extended_gravity.sample.side_tables import read_moment_table
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Exhibit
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


def _deviations(
    sample: Sample, profits: first_stage.Profits, options: DeviationOptions, detailed: bool = False
) -> tuple[Deviations, tuple[Recipe, ...]]:
    """The moments' sums, and the recipes of those that instruments add."""
    histories, recipe = sample.histories, Recipe.of(sample)
    paper = sum_deviations(histories, recipe, profits, detailed=detailed)
    sharper = instruments.sharper_recipes(histories, recipe, profits, paper) if options.instruments else ()
    return instruments.with_sharper(histories, sharper, profits, paper), sharper


def from_records(panel: Panel, options: Options, engine: Engine, exhibits: bool) -> Findings:
    combinations = costs.with_total(costs.to_bound(options.combinations))
    count = len(combinations.names)

    engine.announce("finding each firm's years and destinations")
    sample = draw_sample(panel, options)
    markets, histories, countries = sample.setting.markets, sample.histories, sample.histories.grid.countries
    destinations = positions(options.cost_destinations, markets, sample.setting.world, "cost_destinations")
    kinds = intervals.interval_kinds(options, engine.replications, countries, exhibits)

    if not sample.setting.profits:
        engine.announce("predicting profits")
    errors: first_stage.Errors = "robust" if options.method == "paper" else "clustered"
    profits, stage = first_stage.gross_profits(sample, options, errors if exhibits else None)

    engine.announce("summing the deviations")
    detailed = any(covariance != "firms" for _, covariance in kinds)
    deviations, sharper = _deviations(sample, profits, options, detailed)
    table = as_table(deviations)
    patterns = count_patterns(sample, destinations) if exhibits else None
    if patterns:
        by_history = costs.by_history(markets, patterns.destinations, patterns.counts.served)
        combinations = costs.joined(combinations, by_history)

    engine.announce("bounding the costs")
    resampled = None
    if stage and options.resample_firms and kinds:
        resampled = BothStages(histories.gathered(), stage.design, Recipe.of(sample), sharper)
    solution = intervals.solve(table, deviations, combinations, kinds, resampled, countries, options, engine)
    if solution.found.empty and options.method == "corrected":
        solution = intervals.without_bounds(solution, kinds, options.level)

    engine.announce("regressing entries on links")
    short = short_years(panel, sample)
    entries = entry.fit(histories, markets.geography.links, short)
    estimates = estimates_of(solution, count, options)

    shown: list[Exhibit] = []
    if patterns:
        cost_rows = list(range(count, len(combinations.names)))
        stages = first_stage.at_cut_offs(histories, stage, errors, options.min_firms) if stage else []
        shown = [
            *bounds_exhibits(solution, count, options.level, "sample"),
            *entry_tables(entries, options.level),
            *cost_exhibits(solution, cost_rows, options.headline, "sample"),
            profit_table(solution, cost_rows, sample, profits, patterns),
            *moment_exhibits(solution, deviations),
            *([first_stage_table(stages, errors)] if stages else []),
            *descriptive_exhibits(sample, patterns),
        ]
    return Findings(
        summary=text.summary(solution, options),
        evidence=text.evidence(entries, options.level),
        checks=checks_of(solution, entries, stage, short, options) if options.checks else {},
        estimates=estimates | entry_estimates(entries, options.level) | estimates,
        support=sample_support(sample),
        sample={**sample_sizes(sample, table), "entries": entries.entries, **set_account(solution)},
        left_out=sample.left_out,
        exhibits=shown,
        draws=solution.draws.frame if solution.draws and solution.best_fit is None else None,
        comparison=text.comparison(options),
        conventions=text.conventions_of(sample, solution, options),
        omitted=[text.NO_DRAWS] if engine.replications < 2 else [],
        warnings=[*warnings.run_warnings(solution), *sample.warnings, *warnings.dropped_terms(stage)],
        state=intervals.state_of(solution) if exhibits else {},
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
    profits, stage = first_stage.gross_profits(sample, options)
    table = as_table(_deviations(sample, profits, options)[0])
    return table, [
        *sample.warnings,
        *(f"Left out, {rule.flows:,} flows: {rule.reason}." for rule in sample.left_out),
        *warnings.dropped_terms(stage),
        *filter(None, [stage and warnings.fragile_level(stage)]),
        *warnings.empty_warnings(table),
    ]
