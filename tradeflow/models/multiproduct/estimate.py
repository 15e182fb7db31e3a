"""The multi-product estimator, step by step."""

from dataclasses import replace

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct.fit.bootstrap import Bootstrap, resample_firms, with_interval
from tradeflow.models.multiproduct.fit.checks import scrutinise
from tradeflow.models.multiproduct.fit.criterion import Problem, pose_problem
from tradeflow.models.multiproduct.fit.destinations import destination_table
from tradeflow.models.multiproduct.fit.estimator import Solution, simulated_firms, solve
from tradeflow.models.multiproduct.fit.optimiser import Fit, parameters_at
from tradeflow.models.multiproduct.fit.variants import fit_other_method, fit_variants
from tradeflow.models.multiproduct.options import MomentOptions, Options
from tradeflow.models.multiproduct.report import text
from tradeflow.models.multiproduct.report.checks import check_tables, checks_of
from tradeflow.models.multiproduct.report.data import fact_exhibits
from tradeflow.models.multiproduct.report.destinations import destination_exhibits
from tradeflow.models.multiproduct.report.estimates import implication_tables, starts_table, variants_table
from tradeflow.models.multiproduct.report.fit import fit_figures, moment_exhibits
from tradeflow.models.multiproduct.report.moment_table import moment_table
from tradeflow.models.multiproduct.report.warnings import lost_moments, option_warnings
from tradeflow.models.multiproduct.sample.data_moments import measure_sample
from tradeflow.models.multiproduct.sample.rules import Sample, select_sample
from tradeflow.models.multiproduct.theory.simulator import simulate_sales
from tradeflow.moments.regression import CONVENTION
from tradeflow.moments.support import support_of
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Comparison, Findings

HELD_AT_ZERO = {"no-appeal-shocks": "sigma_xi", "no-cost-shocks": "sigma_c"}


def estimate(panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
    """Measure the moments, match them with simulated ones, resample firms, and report."""
    engine.announce("measuring scope, scale and rank")
    sample = select_sample(panel, options)
    problem = pose_problem(sample.exports, sample.region, options)
    engine.announce("fitting the model")
    solution = solve(problem, engine)
    values = _estimated_values(solution.final, sample, options)
    draws = resample_firms(Bootstrap(problem, solution, sample.regions), list(values), engine)
    findings = _headline(sample, problem, solution, values, draws)
    omitted: list[str] = []
    other = fit_other_method(sample, options, engine, omitted) if exhibits or options.checks else None
    scrutiny = None
    if options.checks:
        engine.announce("checking the fit, and refitting")
        scrutiny = scrutinise(sample, problem, solution, other, engine)
        months = panel.months(sample.year)
        findings = replace(findings, checks=checks_of(findings, sample, problem, solution, scrutiny, months))
    if not exhibits:
        return findings

    variants = fit_variants(sample, problem, solution, engine, omitted)
    point, rng = solution.final.point, engine.rng("exhibits")
    parameters = parameters_at(point)
    by_destination = destination_table(sample, problem, point, engine)

    engine.announce("measuring the fit and the facts")
    sales = simulate_sales(parameters, problem.setting, simulated_firms(problem, rng, point[-1:]), rng)
    shown = [
        variants_table(sample, variants),
        *(check_tables(scrutiny, list(values)) if scrutiny else []),
        *fit_figures(sample, sales.exports()),
        *moment_exhibits(sample, problem, solution),
        starts_table(sample, solution, options),
        *implication_tables(sample, problem, parameters, sales),
        *destination_exhibits(by_destination, sample, options, parameters, omitted),
        *fact_exhibits(panel, sample, problem, omitted),
    ]
    return replace(
        findings,
        exhibits=shown,
        comparison=_comparison(other, sample, options) if other else None,
        omitted=omitted,
        conventions={**findings.conventions, "regressions": CONVENTION},
    )


def _estimated_values(fit: Fit, sample: Sample, options: Options) -> dict[str, float]:
    values = parameters_at(fit.point).named(sample.regions)
    return {name: value for name, value in values.items() if name != HELD_AT_ZERO.get(options.variant)}


def _comparison(fit: Fit, sample: Sample, options: Options) -> Comparison:
    method = options.other_method().method
    return Comparison(
        method, _estimated_values(fit, sample, options), text.why_methods_differ(method, fit.converged)
    )


def _headline(
    sample: Sample, problem: Problem, solution: Solution, values: dict[str, float], draws: pd.DataFrame | None
) -> Findings:
    """The findings without their exhibits: all that a Monte Carlo reads."""
    options = problem.options
    estimates = {
        name: with_interval(name, value, draws, options.level, text.label(name, sample))
        for name, value in values.items()
    }
    several = sample.exports.scope > 1
    return Findings(
        summary=text.summary(sample, estimates, options.level),
        evidence=text.evidence(sample, options),
        evidence_support=support_of(sample.exports.firm[several], sample.value[several]),
        estimates=estimates,
        support=support_of(sample.exports.firm, sample.value),
        sample={
            "year": sample.year,
            "exporters": problem.data.exporters,
            "destinations": len(sample.destinations),
            "firm_destination_pairs": len(sample.value),
            "flows": int(sample.exports.scope.sum()),
            "moments": int(problem.used.sum()),
            "potential_firms": round(problem.potential_firms),
            "simulated_firms": problem.simulated_firms,
            "objective": solution.final.objective,
        },
        left_out=sample.left_out,
        draws=draws,
        conventions=text.conventions(problem),
        warnings=[
            *sample.warnings,
            *lost_moments(problem.data, sample.regions, options),
            *option_warnings(problem),
        ],
        converged=solution.final.converged,
        state={"regions": list(sample.regions)},
    )


def obstacle(panel: Panel, options: Options) -> str | None:
    """Why the sample cannot identify the model, if so."""
    try:
        sample = select_sample(panel, options)
        pose_problem(sample.exports, sample.region, options)
    except InputError as error:
        return str(error)
    return None


def data_moments(panel: Panel, options: MomentOptions) -> tuple[pd.DataFrame, list[str]]:
    """`tradeflow moments strings`."""
    sample = select_sample(panel, options)
    data = measure_sample(sample.exports, sample.region, options)
    table = moment_table(sample, data, data.available).rename(columns={"data": "value"})
    left_out = [f"{rule.reason}: {rule.flows:,} flows are left out." for rule in sample.left_out]
    return table, [*sample.warnings, *left_out, *lost_moments(data, sample.regions, options)]
