"""Which moments drive which parameter, and what spreads sales."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats
from tradeflow.models.multiproduct.fit import optimiser
from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.fit.estimator import Solution
from tradeflow.models.multiproduct.fit.optimiser import parameters_at
from tradeflow.models.multiproduct.sample.rules import Sample
from tradeflow.models.multiproduct.theory.equations import Parameters
from tradeflow.models.multiproduct.theory.simulator import Sales

ENTRY_NOISE = "theta*sigma_c"
"""Strings tell this product well. Its split into the two parameters falls to other moments."""


def slopes_of(figures: Callable[[Floats], Mapping], point: Floats, free: Bools) -> pd.DataFrame:
    """(free coordinates, figures): the derivatives of smooth functions of the search's point."""
    step, here = 1e-6, pd.Series(figures(point))
    return pd.DataFrame(
        [(pd.Series(figures(point + move)) - here) / step for move in step * np.eye(len(point))[free]]
    )


def moment_effects(sample: Sample, problem: Problem, solution: Solution, jacobian: Floats) -> pd.DataFrame:
    """(used moments, parameters): the change in each estimate for a unit change in a moment."""
    point = solution.final.point
    chain = slopes_of(lambda at: parameters_at(at).named(sample.regions), point, problem.free)
    chain = chain.iloc[:, : len(point)]
    moved = optimiser.sensitivity(jacobian, solution.root)
    frame = pd.DataFrame(moved.T @ chain.to_numpy(), columns=chain.columns).loc[:, problem.free]
    return frame.assign(**{ENTRY_NOISE: moved[-1]}) if problem.free[optimiser.NOISE] else frame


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
