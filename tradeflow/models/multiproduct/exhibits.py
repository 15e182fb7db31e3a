"""The report: the other fits, what the estimates imply, and the other modules' exhibits in order."""

from dataclasses import replace
from statistics import NormalDist
from typing import get_args

import numpy as np
import pandas as pd

from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct import theory
from tradeflow.models.multiproduct.destinations import destination_exhibits
from tradeflow.models.multiproduct.facts import fact_exhibits
from tradeflow.models.multiproduct.fitting import Solution, simulated_firms, solve
from tradeflow.models.multiproduct.goodness import SECTION as FIT
from tradeflow.models.multiproduct.goodness import fit_figures, moment_exhibits
from tradeflow.models.multiproduct.options import Variant
from tradeflow.models.multiproduct.problem import Problem, pose
from tradeflow.models.multiproduct.sample import Sample
from tradeflow.models.multiproduct.search import Fit, parameters_at
from tradeflow.models.multiproduct.simulator import Sales, realise
from tradeflow.models.multiproduct.theory import Parameters
from tradeflow.moments.regression import CONVENTION
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Table
from tradeflow.results.findings import Comparison, Findings

SECTION = "What the estimates imply"
WHY_METHODS_DIFFER = (
    "The paper's method weighs the moments by their covariance in the same data, and takes quantiles "
    "in cells "
    "however small; the corrected method takes its weights from the model and leaves small cells out. Where "
    "the model fits poorly, any change of weights moves the estimates."
)


def _row(fit: Fit, sample: Sample) -> dict[str, float | str]:
    values = parameters_at(fit.point).named(sample.regions)
    return {**values, "converged": "yes" if fit.converged else "no"}


def _fits_table(name: str, title: str, rows: list[dict], section: str, note: str) -> Table:
    frame = pd.DataFrame(rows)
    estimates = list(frame.loc[:, frame.columns[1] : "converged"])[:-1]
    formats = dict.fromkeys(estimates, ".3f") | ({"objective": ",.0f"} if "objective" in frame else {})
    return Table(
        name,
        title,
        frame,
        basis="sample",
        section=section,
        note=note,
        labels={e: e for e in estimates},
        formats=formats,
    )


def _variants(
    sample: Sample, problem: Problem, solution: Solution, engine: Engine, omitted: list[str]
) -> Table:
    rows = []
    for variant in get_args(Variant):
        other, fit = problem, solution.final
        if variant != problem.options.variant:
            try:
                other = pose(
                    sample.exports, sample.region, problem.options.model_copy(update={"variant": variant})
                )
            except InputError as error:
                omitted.append(f"The variant {variant}: {error}")
                continue
            fit = solve(other, engine, f"{variant}-", solution.resampled).final
        rows.append({"variant": variant, **_row(fit, sample), "moments": int(other.used.sum())})
    note = (
        "The paper's Table 3. Their fit cannot be compared, since the moments differ. For a "
        "variant's intervals, set the option variant. A theta of 1 or 50 is a limit of the search."
    )
    return _fits_table("variants", "The model without each shock", rows, "Estimates", note)


def _comparison(
    findings: Findings, sample: Sample, problem: Problem, engine: Engine, omitted: list[str]
) -> Comparison | None:
    options = problem.options.other_method()
    try:
        fit = solve(pose(sample.exports, sample.region, options), engine, f"{options.method}-").final
    except InputError as error:
        omitted.append(f"The estimates under method={options.method}: {error}")
        return None
    values = parameters_at(fit.point).named(sample.regions)
    unsettled = "" if fit.converged else f" The search under method={options.method} did not settle."
    return Comparison(
        options.method, {name: values[name] for name in findings.estimates}, WHY_METHODS_DIFFER + unsettled
    )


def decomposition(
    sales: Sales, parameters: Parameters, region: np.ndarray, names: tuple[str, ...]
) -> pd.DataFrame:
    """Section 4.3: the shares of the components of log sales, in each of two measures of spread."""
    row_region, scope = np.repeat(region[sales.destination], sales.scope), np.repeat(sales.scope, sales.scope)
    scope_term = (parameters.delta + parameters.alpha)[row_region] * np.log(scope)
    components = {
        "rank_and_scope": scope_term - parameters.alpha * sales.log_rank,
        "productivity_and_cost": np.repeat(sales.potential, sales.scope) - scope_term,
        "appeal": sales.appeal,
    }
    rows = []
    for number, name in enumerate(names):
        inside = row_region == number
        for unit, weight in (("product", None), ("firm", 1 / scope[inside])):
            variances = pd.Series(
                {part: float(np.cov(values[inside], aweights=weight)) for part, values in components.items()}
            )
            for measure, spread in (("variance", variances), ("standard deviation", np.sqrt(variances))):
                rows.append(
                    {
                        "region": name,
                        "measure": measure,
                        "equal_weight_to_each": unit,
                        **(spread / spread.sum()),
                    }
                )
    return pd.DataFrame(rows)


def _implications(sample: Sample, problem: Problem, parameters: Parameters, sales: Sales) -> list[Table]:
    quartiles = 2 * NormalDist().inv_cdf(0.75)
    figures = {
        "Tail exponent of scope": parameters.scope_tail,
        "Mean scope, equation (21), up to the largest scope": theory.power_sum(
            parameters.scope_tail, problem.setting.max_scope
        ),
        "Trade's response to the second product's cost over the first's, equation (20)": 2**-parameters.nu,
        "Upper over lower quartile of appeal": np.exp(quartiles * parameters.sigma_xi),
        "Upper over lower quartile of market access costs": np.exp(quartiles * parameters.sigma_c),
    }
    implied = (
        pd.DataFrame(figures, [f"in {name}" for name in sample.regions])
        .T.rename_axis("quantity")
        .reset_index()
    )
    margins = pd.DataFrame(
        [
            (assumption, name, margin, "yes" if margin > 0 else "no")
            for assumption, values in theory.conditions(parameters).items()
            for name, margin in zip(sample.regions, values, strict=True)
        ],
        columns=["assumption", "region", "margin", "holds"],
    )
    shares = decomposition(sales, parameters, sample.region, sample.regions)
    return [
        Table(
            "implications",
            "Scope and dispersion",
            implied,
            basis="sample",
            section=SECTION,
            labels={name: name for name in implied.columns[1:]},
        ),
        Table(
            "conditions",
            "The model's assumptions",
            margins,
            basis="sample",
            section=SECTION,
            keys=2,
            note="The paper's Table 1. The search imposes only the first two.",
        ),
        Table(
            "decomposition",
            "Sources of the spread in product sales",
            shares,
            basis="sample",
            section=SECTION,
            keys=3,
            formats=dict.fromkeys(shares.columns[3:], ".0%"),
            note="The paper's components A+B, C and D in simulated sales, scaled to add to one without "
            "covariances. "
            "The paper speaks of variances, but its figures are nearest to those of standard "
            "deviations by firm.",
        ),
    ]


def with_exhibits(
    findings: Findings, panel: Panel, sample: Sample, problem: Problem, solution: Solution, engine: Engine
) -> Findings:
    """The findings with the other method's estimates, and every table and figure."""
    omitted: list[str] = []
    point, rng = solution.final.point, engine.rng("exhibits")
    parameters = parameters_at(point)
    variants = _variants(sample, problem, solution, engine, omitted)
    comparison = _comparison(findings, sample, problem, engine, omitted)
    destinations = destination_exhibits(sample, problem, point, engine, omitted)
    engine.announce("measuring the fit and the facts")
    sales = realise(parameters, problem.setting, simulated_firms(problem, rng, point[-1:]), rng)
    starts = [
        {"start": number, **_row(fit, sample), "objective": fit.objective}
        for number, fit in enumerate(solution.starts, 1)
    ]
    first_step = (
        "With the first step's diagonal weights. " if problem.options.weighting == "simulated" else ""
    )
    exhibits = [
        variants,
        *fit_figures(sample, sales.exports()),
        *moment_exhibits(sample, problem, solution),
        _fits_table(
            "starts", "Where each start ended", starts, FIT, f"{first_step}The lowest objective is kept."
        ),
        *_implications(sample, problem, parameters, sales),
        *destinations,
        *fact_exhibits(panel, sample, problem, omitted),
    ]
    conventions = {**findings.conventions, "regressions": CONVENTION}
    return replace(
        findings, exhibits=exhibits, comparison=comparison, omitted=omitted, conventions=conventions
    )
