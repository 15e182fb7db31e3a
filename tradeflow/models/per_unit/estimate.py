"""The per-unit estimator, step by step."""

from dataclasses import replace

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import as_list
from tradeflow.models.per_unit.fit.bootstrap import fit_each_sigma, fit_other_method, fit_variant
from tradeflow.models.per_unit.fit.criterion import Problem
from tradeflow.models.per_unit.fit.diagnostics import (
    NullTest,
    Placebo,
    lognormal_placebo,
    no_cost_test,
    price_link,
)
from tradeflow.models.per_unit.fit.intervals import FittedSpecification
from tradeflow.models.per_unit.fit.prices import Corroboration, corroborate
from tradeflow.models.per_unit.fit.variants import variants_of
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
from tradeflow.results.exhibits import Exhibit, Shown
from tradeflow.results.findings import Comparison, Findings
from tradeflow.results.relations import LEFT_OUT, Groups, Parts, Relation, Shows, in_year, sample_name

SHARE_DECIMALS = 3
Fits = list[FittedSpecification]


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
    sample = engine.step(select_cells, panel, options, year)
    evidence = engine.step(Evidence, panel, sample, options)
    traits = engine.part(evidence, "traits").result()  # Bad side files stop the run before its long part.
    others, unavailable = variants_of(panel, sample, options, other_records, engine) if exhibits else ({}, [])

    engine.announce("fitting the model")
    by_sigma = fit_each_sigma(sample, options.sigma if exhibits else options.sigma[:1], options, engine)
    variants = [fit_variant(*named, by_sigma[0], options, engine) for named in others.items()]
    prices = engine.step(corroborate, panel, options.digits, year, traits, options.level)
    if not (exhibits or options.checks):
        return engine.step(_headline, by_sigma[0].fitted(engine), prices, options).result()
    other = engine.aside(fit_other_method, sample, options, engine) if exhibits else None

    solution, samples = by_sigma[0].solution.result(), options.null_samples
    placebo = engine.aside(lognormal_placebo, solution, samples, options.level, engine)
    test = None
    if engine.replications:
        test = engine.aside(no_cost_test, solution.problem, solution.moments, samples, engine)
    if other is None:
        return engine.step(_checked, by_sigma[0].fitted(engine), prices, placebo, test, options).result()

    point = by_sigma[0].without_draws(engine)
    of_placebo, of_fit = engine.show(placebo_exhibits, placebo), engine.show(fit_exhibits, point)
    of_evidence = engine.show(_evidence, evidence, point, options)
    baseline, *at_sigmas = (one.fitted(engine) for one in by_sigma)
    rest = [engine.step(as_list, *some) for some in (at_sigmas, [one.fitted(engine) for one in variants])]
    findings = engine.step(_checked, baseline, prices, placebo, test, options)
    full = engine.step(_in_full, findings, baseline, *rest, placebo, test)
    of_estimates = engine.show(_estimates, baseline, *rest, prices)
    of_test = engine.show(_test_table, baseline, test, options.level)
    of_costs = engine.show(cost_exhibits, baseline, rest[1])
    shown = [one for part in (of_estimates, of_placebo, of_test, of_fit, of_costs) for one in part.result()]
    found, (last, omitted) = full.result(), of_evidence.result()
    return replace(
        found,
        exhibits=[*shown, *last],
        comparison=Comparison(
            options.other_method().method, other.result(), text.why_methods_differ(options)
        ),
        omitted=[*unavailable, *([] if test else [text.NO_TEST]), *omitted],
        warnings=[*warnings, *panel.unit_warnings(options.digits), *found.warnings, *unavailable],
    )


def _estimates(
    baseline: FittedSpecification, at_sigmas: Fits, variants: Fits, prices: Corroboration
) -> list[Exhibit]:
    return [*estimate_exhibits([baseline, *at_sigmas], variants), *price_tables(prices)]


def _test_table(baseline: FittedSpecification, test: NullTest | None, level: float) -> list[Exhibit]:
    return [no_cost_table(baseline, test, level)] if test else []


def _evidence(evidence: Evidence, baseline: FittedSpecification, options: Options) -> Shown:
    shown = [*evidence.exhibits(baseline), *(theory_figures(baseline) if options.theory_figures else [])]
    return shown, evidence.omitted


def _checked(
    baseline: FittedSpecification,
    prices: Corroboration,
    placebo: Placebo,
    test: NullTest | None,
    options: Options,
) -> Findings:
    findings = _headline(baseline, prices, options)
    if not options.checks:
        return findings
    return replace(
        findings, checks=checks_of(baseline, findings.estimates["mean_share"], placebo, test, prices)
    )


def _in_full(
    findings: Findings,
    baseline: FittedSpecification,
    at_sigmas: Fits,
    variants: Fits,
    placebo: Placebo,
    test: NullTest | None,
) -> Findings:
    """With what a Monte Carlo does without, but for the exhibits."""
    sample = baseline.sample
    trimmed = _with_trimming(sample, baseline.problem)
    return replace(
        findings,
        estimates={**findings.estimates, **diagnostic_estimates(placebo, test)},
        sample={**findings.sample, "share_of_export_value": round(sample.share_of_exports, SHARE_DECIMALS)},
        left_out=trimmed.left_out,
        relations=_relations(sample, trimmed),
        warnings=[warning for fitted in (*at_sigmas, *variants) for warning in fit_warnings(fitted)],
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


def _with_trimming(sample: Sample, problem: Problem) -> Sample:
    """The sample as the percentiles see it."""
    reason = f"trimmed: the outer {100 * problem.trim:g}% of a cell's quantities, at each end"
    return sample.where(problem.untrimmed(sample.flows.quantity), reason)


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
