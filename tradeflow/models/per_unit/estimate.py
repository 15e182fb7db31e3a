"""The per-unit estimator, step by step."""

from dataclasses import replace

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit.fit.bootstrap import fit_each_sigma, fit_variant
from tradeflow.models.per_unit.fit.diagnostics import lognormal_placebo, no_cost_test, price_link
from tradeflow.models.per_unit.fit.intervals import FittedSpecification
from tradeflow.models.per_unit.fit.optimiser import Solution
from tradeflow.models.per_unit.fit.prices import Corroboration, corroborate
from tradeflow.models.per_unit.fit.variants import Variants, fit_other_method
from tradeflow.models.per_unit.options import Options, PercentileOptions
from tradeflow.models.per_unit.report import text
from tradeflow.models.per_unit.report.checks import checks_of
from tradeflow.models.per_unit.report.data import Evidence
from tradeflow.models.per_unit.report.estimates import cost_exhibits, estimate_exhibits
from tradeflow.models.per_unit.report.fit import (
    diagnostic_estimates,
    fit_exhibits,
    no_cost_table,
    placebo_exhibits,
    price_tables,
)
from tradeflow.models.per_unit.report.theory import theory_figures
from tradeflow.models.per_unit.report.warnings import fit_warnings
from tradeflow.models.per_unit.sample.rules import Sample, select_cells
from tradeflow.moments.percentiles import cell_percentiles
from tradeflow.moments.support import funnel, support_of
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Comparison, Findings
from tradeflow.results.relations import LEFT_OUT, Groups, Parts, Relation, Shows, in_year, sample_name

SHARE_DECIMALS = 3


def estimate(
    panel: Panel,
    options: Options,
    engine: Engine,
    *,
    exhibits: bool = True,
    other_records: Panel | None = None,
) -> Findings:
    """Select the cells, fit and resample; then ask what else could explain the fit, and report."""
    year, warnings = panel.choose_year(options.year)
    engine.announce("selecting the cells")
    sample = select_cells(panel, options, year)
    evidence = Evidence(panel, sample, options)  # Bad side files should stop the run before its long part.
    specifications, unavailable = (
        Variants(panel, sample, options, other_records).build() if exhibits else ([], [])
    )

    engine.announce("fitting the model")
    by_sigma = fit_each_sigma(sample, options.sigma if exhibits else options.sigma[:1], options, engine)
    baseline, solution = by_sigma[0], by_sigma[0].solution
    variants = [fit_variant(one, options, engine, baseline.draws.requested) for one in specifications]
    engine.announce("measuring freight and prices")
    prices = corroborate(panel, options.digits, year, evidence.traits, options.level)
    findings = _headline(baseline, prices, options)
    if not (exhibits or options.checks):
        return findings

    placebo = lognormal_placebo(solution, options.null_samples, options.level, engine)
    test = None
    if engine.replications:
        test = no_cost_test(solution.problem, solution.moments, options.null_samples, engine)
    if options.checks:
        checks = checks_of(baseline, findings.estimates["mean_share"], placebo, test, prices)
        findings = replace(findings, checks=checks)
    if not exhibits:
        return findings

    engine.announce("computing the evidence")
    shown = [
        *estimate_exhibits(by_sigma, variants),
        *price_tables(prices),
        *placebo_exhibits(placebo),
        *([no_cost_table(baseline, test, options.level)] if test else []),
        *fit_exhibits(baseline),
        *cost_exhibits(baseline, variants),
        *evidence.exhibits(baseline),
        *(theory_figures(baseline) if options.theory_figures else []),
    ]
    other_values, trimmed = fit_other_method(sample, options, engine), _with_trimming(sample, solution)
    return replace(
        findings,
        estimates={**findings.estimates, **diagnostic_estimates(placebo, test)},
        sample={**findings.sample, "share_of_export_value": round(sample.share_of_exports, SHARE_DECIMALS)},
        left_out=trimmed.left_out,
        relations=_relations(sample, trimmed),
        exhibits=shown,
        comparison=Comparison(options.other_method().method, other_values, text.why_methods_differ(options)),
        omitted=[*unavailable, *([] if test else [text.NO_TEST]), *evidence.omitted],
        warnings=[
            *warnings,
            *panel.unit_warnings(options.digits),
            *(warning for fitted in (*by_sigma[1:], *variants) for warning in fit_warnings(fitted)),
            *unavailable,
        ],
    )


def _headline(baseline: FittedSpecification, prices: Corroboration, options: Options) -> Findings:
    """The estimates and their sample: all that a Monte Carlo reads."""
    sample, problem = baseline.sample, baseline.problem
    support = support_of(sample.flows.firm, sample.flows.value)
    estimates = {name: baseline.interval(name, options.level, label) for name, label in text.LABELS.items()}
    for name, measured in prices.found.items():
        estimates[name] = replace(measured.estimate, label=text.PRICE_LABELS[name])
    return Findings(
        summary=text.summary(estimates["mean_share"], sample.year, options),
        evidence=text.evidence(prices, price_link(sample), options.level),
        estimates=estimates,
        support=support,
        sample={
            "year": sample.year,
            "cells": len(problem.sizes),
            "products": problem.products,
            "destinations": problem.destinations,
            "firms": support.firms,
            "flows": len(sample.flows.value),
        },
        draws=baseline.draws.frame,
        resampled="firms" if options.resamples_firms else "",
        conventions=text.conventions(options),
        converged=baseline.solution.best.converged,
    )


def _with_trimming(sample: Sample, solution: Solution) -> Sample:
    """The sample as the percentiles see it."""
    reason = f"trimmed: the outer {100 * solution.problem.trim:g}% of a cell's quantities, at each end"
    return sample.where(solution.problem.untrimmed(solution.ordered), reason)


def _relations(sample: Sample, trimmed: Sample) -> list[Relation]:
    """The share of export value is that of the cells, before they are trimmed."""
    year, kept, cells = sample.year, trimmed.flows, in_year(sample.year, "the cells")
    ends = [LEFT_OUT + rule.reason for rule in trimmed.left_out[len(sample.left_out) :]]
    return [
        *funnel(float(kept.value.sum()), support_of(kept.firm, kept.value), trimmed.left_out, year),
        Groups([cells], [sample.value.sum()], [support_of(sample.flows.firm, sample.flows.value)]),
        Parts(cells, [sample_name(year), *ends]),
        Shows("share_of_export_value", [cells], over=in_year(year), error=0.5 / 10**SHARE_DECIMALS),
    ]


def obstacle(panel: Panel, options: Options) -> str | None:
    """Why there is no baseline sample, if there is none."""
    try:
        select_cells(panel, options, panel.choose_year(options.year)[0])
    except InputError as error:
        return str(error)
    return None


def data_moments(panel: Panel, options: PercentileOptions) -> tuple[pd.DataFrame, list[str]]:
    """The table of `tradeflow moments percentiles`, and its warnings."""
    warnings = []
    if options.of is None and not panel.has("quantity"):
        warnings.append(
            "The records have no quantity, so these are percentiles of value. For quantities, name their "
            "column with --map quantity=COLUMN."
        )
    of = options.of or ("value" if warnings else "quantity")
    table = cell_percentiles(
        panel,
        options.percentiles,
        of=of,
        rule=options.percentile_rule,
        digits=options.digits,
        years=None if options.year is None else [panel.choose_year(options.year)[0]],
        min_firms=options.min_firms,
    )
    if table.empty:
        raise InputError(
            f"No product-destination cell has {options.min_firms} or more firms for which the variable is "
            "known.\nTry a lower --set min_firms=N, or coarser products with --set digits=4."
        )
    return table, warnings if of == "value" else panel.unit_warnings(options.digits)
