"""The tables of the estimate: the other fits, and what the estimates imply."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.fit.diagnostics import decomposition
from tradeflow.models.multiproduct.fit.estimator import Solution
from tradeflow.models.multiproduct.fit.optimiser import Fit, parameters_at
from tradeflow.models.multiproduct.options import Options
from tradeflow.models.multiproduct.report.fit import FIT
from tradeflow.models.multiproduct.sample.rules import Sample
from tradeflow.models.multiproduct.theory.equations import Parameters, conditions, power_sum
from tradeflow.models.multiproduct.theory.simulator import Sales
from tradeflow.results.exhibits import Table

SECTION = "What the estimates imply"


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


def variants_table(sample: Sample, fits: list[tuple[Problem, Fit]]) -> Table:
    """Table 3."""
    rows = [
        {"variant": problem.options.variant, **_row(fit, sample), "moments": int(problem.used.sum())}
        for problem, fit in fits
    ]
    note = (
        "The paper's Table 3. Their fit cannot be compared, since the moments differ. For a "
        "variant's intervals, set the option variant. A theta of 1 or 50 is a limit of the search."
    )
    return _fits_table("variants", "The model without each shock", rows, "Estimates", note)


def starts_table(sample: Sample, solution: Solution, options: Options) -> Table:
    """Where each start ended."""
    rows = [
        {"start": number, **_row(fit, sample), "objective": fit.objective}
        for number, fit in enumerate(solution.starts, 1)
    ]
    first_step = "With the first step's diagonal weights. " if options.weighting == "simulated" else ""
    return _fits_table(
        "starts", "Where each start ended", rows, FIT, f"{first_step}The lowest objective is kept."
    )


def implication_tables(sample: Sample, problem: Problem, parameters: Parameters, sales: Sales) -> list[Table]:
    """Table 1 and section 4.3."""
    quartiles = 2 * NormalDist().inv_cdf(0.75)
    figures = {
        "Tail exponent of scope": parameters.scope_tail,
        "Mean scope, equation (21), up to the largest scope": power_sum(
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
            for assumption, values in conditions(parameters).items()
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
