"""The per-unit estimator, step by step."""

from dataclasses import replace

import numpy as np

from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit import wording
from tradeflow.models.per_unit.cautions import cautions
from tradeflow.models.per_unit.diagnostics import lognormal_placebo, no_cost_test
from tradeflow.models.per_unit.estimated import Estimated
from tradeflow.models.per_unit.options import Options
from tradeflow.models.per_unit.sample.rules import Sample, select_cells
from tradeflow.models.per_unit.solution import Bootstrap, Solution, refit_resampled, solve, statistics
from tradeflow.models.per_unit.variants import Specification, Unavailable, Variants
from tradeflow.moments.support import support_of
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Comparison, Estimate, Findings


def _solve(specification: Specification, options: Options, engine: Engine) -> Solution:
    name, _, sample, problem, _ = specification
    return solve(problem, sample.flows.quantity, options.starts, options.simulated_for_bias, engine, name)


def _by_sigma(sample: Sample, sigmas: tuple[float, ...], options: Options, engine: Engine) -> list[Estimated]:
    """The baseline, then the other sigmas. They share the main stage, and so their resamples."""
    names = ["", *(f"sigma_{sigma}".removesuffix(".0") for sigma in sigmas[1:])]
    specifications = [
        Specification(name, "Baseline", sample, sample.problem(options, sigma))
        for name, sigma in zip(names, sigmas, strict=True)
    ]
    solutions = [_solve(specification, options, engine) for specification in specifications]
    refits = {name and f"_{name}": solution.refit for name, solution in zip(names, solutions, strict=True)}
    draws = engine.replicate("bootstrap", refit_resampled, Bootstrap(sample.flows.quantity, refits))
    return [Estimated(*parts, draws) for parts in zip(specifications, solutions, refits, strict=True)]


def _variant(specification: Specification, options: Options, engine: Engine, replications: int) -> Estimated:
    solution = _solve(specification, options, engine)
    inputs = Bootstrap(solution.ordered, {"": solution.refit})
    draws = engine.replicate(f"bootstrap-{specification.name}", refit_resampled, inputs, replications)
    return Estimated(specification, solution, "", draws)


def _variant_samples(
    panel: Panel, sample: Sample, options: Options, engine: Engine
) -> tuple[list[Specification], list[str]]:
    """The variants that can be estimated, and a line for each of the others."""
    variants, built, omitted = Variants(panel, sample, options, engine), [], []
    for name in sorted(options.variant):
        try:
            built.append(variants.build(name))
        except Unavailable as reason:
            omitted.append(f"Variant {name} is left out. {' '.join(str(reason).split())}")
    return built, omitted


def _other_method(sample: Sample, options: Options, engine: Engine) -> Comparison:
    method = "paper" if options.method == "corrected" else "corrected"
    departures = dict.fromkeys(("order_statistics", "bias_samples", "reject_mirror"))
    other = options.model_copy(update={"method": method, **departures})
    solution = _solve(
        Specification(method, "", sample, sample.problem(other, options.sigma[0])), other, engine
    )
    return Comparison(
        method, statistics(solution.problem, solution.theta), wording.why_methods_differ(options)
    )


def _with_trimming(sample: Sample, solution: Solution) -> Sample:
    """The sample as the percentiles see it."""
    reason = f"trimmed: the outer {100 * solution.problem.trim:g}% of a cell's quantities, at each end"
    return sample.where(solution.problem.untrimmed(solution.ordered), reason)


def _headline(baseline: Estimated, options: Options) -> Findings:
    sample, problem = baseline.sample, baseline.problem
    support = support_of(sample.flows.firm, sample.flows.value)
    return Findings(
        summary="",
        estimates=baseline.estimates(options.level),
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
        conventions=wording.conventions(options),
        converged=baseline.solution.best.converged,
    )


def estimate(panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
    """Select the cells, fit and resample; then ask what else could explain the fit, and report."""
    year, warnings = panel.choose_year(options.year)
    engine.announce("selecting the cells")
    sample = select_cells(panel, options, year)
    if not exhibits:
        return _headline(_by_sigma(sample, options.sigma[:1], options, engine)[0], options)

    from tradeflow.models.per_unit.evidence import Evidence
    from tradeflow.models.per_unit.exhibits import diagnostic_exhibits, estimate_exhibits, result_exhibits
    from tradeflow.models.per_unit.theory_exhibits import theory_figures

    evidence = Evidence(panel, sample, options)  # Bad side files should stop the run before its long part.
    specifications, omitted = _variant_samples(panel, sample, options, engine)
    engine.announce("fitting the model")
    by_sigma = _by_sigma(sample, options.sigma, options, engine)
    baseline, solution = by_sigma[0], by_sigma[0].solution
    variants = [_variant(one, options, engine, baseline.draws.requested) for one in specifications]
    findings = _headline(baseline, options)

    placebo = lognormal_placebo(solution, options.null_samples, options.level, engine)
    beside = {
        "placebo_share": Estimate(
            float(placebo.draws["mean_share"].mean()), label="Mean share in a lognormal placebo"
        )
    }
    test = None
    if engine.replications:
        test = no_cost_test(solution.problem, solution.moments, options.null_samples, engine)
        beside["no_cost_p_value"] = Estimate(test.p_value, label="p-value of no such cost, with Pareto firms")
    else:
        omitted.append("The test of no per-unit costs is left out. It needs --replications above 0.")

    engine.announce("computing the evidence")
    shown = [
        *estimate_exhibits(by_sigma, variants),
        *diagnostic_exhibits(baseline, placebo, test),
        *result_exhibits(baseline, variants),
        *evidence.exhibits(baseline),
    ]
    if options.theory_figures:
        cost = float(np.median(solution.problem.costs(solution.theta)))
        shown += theory_figures(options.sigma[0], baseline.point["gamma"], cost)
    trimmed = _with_trimming(sample, solution)
    covered = sample.value.sum() / (sample.value.sum() + sum(rule.value for rule in sample.left_out))
    return replace(
        findings,
        summary=wording.summary(findings, options, placebo),
        estimates={**findings.estimates, **beside},
        sample={**findings.sample, "share_of_export_value": round(float(covered), 3)},
        left_out=trimmed.left_out,
        exhibits=shown,
        comparison=_other_method(sample, options, engine),
        omitted=[*omitted, *evidence.omitted],
        warnings=[
            *([] if placebo.verdict == "apart" else [wording.PLACEBO_WARNING]),
            *warnings,
            *panel.unit_warnings(options.digits),
            *options.unused(),
            *(caution for estimated in (*by_sigma, *variants) for caution in cautions(estimated)),
            *omitted[: len(options.variant) - len(variants)],
        ],
    )
