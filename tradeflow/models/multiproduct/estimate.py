"""The multi-product estimator, step by step."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct.fit.bootstrap import Bootstrap, resample_firms, with_interval
from tradeflow.models.multiproduct.fit.checks import Scrutiny, scrutinise
from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.fit.destinations import destination_table
from tradeflow.models.multiproduct.fit.estimator import Solution, simulated_firms, solve
from tradeflow.models.multiproduct.fit.optimiser import Fit, parameters_at
from tradeflow.models.multiproduct.fit.variants import fit_other_method, fit_variants, problem_of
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
from tradeflow.results.exhibits import Exhibit, Shown, Table
from tradeflow.results.findings import Comparison, Findings

HELD_AT_ZERO = {"no-appeal-shocks": "sigma_xi", "no-cost-shocks": "sigma_c"}


def estimate(panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
    """Measure the moments, match them with simulated ones, resample firms, and report."""
    engine.announce("measuring scope, scale and rank")
    sample = engine.step(select_sample, panel, options)
    problem = engine.step(problem_of, sample, options)
    engine.part(problem, "used").result()  # A sample that cannot identify the model stops the run here.
    regions = engine.part(sample, "regions")

    engine.announce("fitting the model")
    solving = engine.aside(solve, problem, options, engine)
    other = engine.aside(fit_other_method, sample, options, engine) if exhibits or options.checks else None
    variants = fit_variants(sample, problem, solving, options, engine) if exhibits else []
    of_facts = engine.show(_facts, panel, sample, problem) if exhibits else None

    solution = solving.result()
    values, point = _estimated_values(solution.final, regions.result(), options), solution.final.point
    draws = scrutiny = None
    if engine.replications:
        inputs = engine.step(Bootstrap, problem, solution, regions)
        draws = engine.aside(resample_firms, inputs, list(values), engine)
    if other and options.checks:
        scrutiny = scrutinise(sample, problem, solution, engine.aside(lambda: other.result().fit), engine)
    findings = engine.step(_checked, panel, sample, problem, solution, values, draws, scrutiny)
    if not (other and of_facts):
        return findings.result()

    of_fit = engine.show(_fit, sample, problem, solution, engine.rng("exhibits"))
    by_destination = engine.aside(destination_table, sample, problem, point, engine)
    of_destinations = engine.show(_destinations, by_destination, sample, options, point)
    varied = [variant.result() for variant in variants]
    pairs = [part for one in varied if one.fit for part in (one.problem, one.fit)]
    first = engine.step(_variants, sample, *pairs)
    of_checks = check_tables(scrutiny.result(), list(values)) if scrutiny else []
    (markets, unknown), (facts, lacking) = of_destinations.result(), of_facts.result()
    found, compared = findings.result(), other.result()
    return replace(
        found,
        exhibits=[first.result(), *of_checks, *of_fit.result(), *markets, *facts],
        comparison=_comparison(compared.fit, regions.result(), options) if compared.fit else None,
        omitted=[*(line for one in (compared, *varied) for line in one.omitted), *unknown, *lacking],
        conventions={**found.conventions, "regressions": CONVENTION},
    )


def _variants(sample: Sample, *problems_and_fits: Any) -> Table:
    return variants_table(sample, list(zip(problems_and_fits[::2], problems_and_fits[1::2], strict=True)))


def _fit(sample: Sample, problem: Problem, solution: Solution, rng: np.random.Generator) -> list[Exhibit]:
    point = solution.final.point
    parameters = parameters_at(point)
    sales = simulate_sales(parameters, problem.setting, simulated_firms(problem, rng, point[-1:]), rng)
    return [
        *fit_figures(sample, sales.exports()),
        *moment_exhibits(sample, problem, solution),
        starts_table(sample, solution, problem.options),
        *implication_tables(sample, problem, parameters, sales),
    ]


def _destinations(table: pd.DataFrame, sample: Sample, options: Options, point: Floats) -> Shown:
    omitted: list[str] = []
    return destination_exhibits(table, sample, options, parameters_at(point), omitted), omitted


def _facts(panel: Panel, sample: Sample, problem: Problem) -> Shown:
    omitted: list[str] = []
    return fact_exhibits(panel, sample, problem, omitted), omitted


def _checked(
    panel: Panel,
    sample: Sample,
    problem: Problem,
    solution: Solution,
    values: dict[str, float],
    draws: pd.DataFrame | None,
    scrutiny: Scrutiny | None,
) -> Findings:
    findings, months = _headline(sample, problem, solution, values, draws), panel.months(sample.year)
    if scrutiny is None:
        return findings
    return replace(findings, checks=checks_of(findings, sample, problem, solution, scrutiny, months))


def _estimated_values(fit: Fit, regions: tuple[str, ...], options: Options) -> dict[str, float]:
    values = parameters_at(fit.point).named(regions)
    return {name: value for name, value in values.items() if name != HELD_AT_ZERO.get(options.variant)}


def _comparison(fit: Fit, regions: tuple[str, ...], options: Options) -> Comparison:
    method = options.other_method().method
    return Comparison(
        method, _estimated_values(fit, regions, options), text.why_methods_differ(method, fit.converged)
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
        problem_of(select_sample(panel, options), options)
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
