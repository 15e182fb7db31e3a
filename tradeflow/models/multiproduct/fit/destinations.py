"""A delta and a first-product cost for each destination, and what explains them: Section 4.5."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.multiproduct.fit import optimiser, weights
from tradeflow.models.multiproduct.fit.criterion import OVERSAMPLING, Problem
from tradeflow.models.multiproduct.fit.estimator import with_some_shocks
from tradeflow.models.multiproduct.fit.optimiser import parameters_at
from tradeflow.models.multiproduct.sample.data_moments import measure_sample
from tradeflow.models.multiproduct.sample.rules import Sample
from tradeflow.models.multiproduct.theory.equations import first_product_cost
from tradeflow.models.multiproduct.theory.moments import observe
from tradeflow.models.multiproduct.theory.shocks import draw_entrants
from tradeflow.models.multiproduct.theory.simulator import Simulator, simulate_sales
from tradeflow.moments.support import support_by_group

FEWEST_ENTRANTS = 6000


class LoneDestination(NamedTuple):
    """One destination's problem, and its region's estimate."""

    problem: Problem
    point: Floats


def _alone(sample: Sample, problem: Problem, point: Floats, destination: int) -> LoneDestination:
    exports = sample.exports.take(sample.exports.destination == destination)
    count, region = len(exports.firm), np.zeros(1, np.int64)
    data = measure_sample(
        exports._replace(firm=np.arange(count), destination=np.zeros(count, np.int64)),
        region,
        problem.options,
    )
    setting = problem.setting._replace(region=region, shares=problem.setting.shares[[destination]])
    lone = problem._replace(
        data=data, weights=np.ones(count, np.int64), moments=data.moments, setting=setting
    )
    return LoneDestination(
        lone, np.concatenate([point[[sample.region[destination]]], point[optimiser.ALPHA :]])
    )


def fit_destination(
    destinations: list[LoneDestination], index: int, rng: np.random.Generator
) -> dict[str, float]:
    """Delta from the first three sets of moments, with the other parameters held at their estimates."""
    problem, point = destinations[index]
    markets, setting, used = problem.data.markets, problem.setting, problem.used
    entrants = max(FEWEST_ENTRANTS, OVERSAMPLING * problem.data.exporters)
    scale, share = entrants / problem.data.exporters, float(setting.shares[0])
    simulator = Simulator(setting, markets, draw_entrants(entrants, share, point[optimiser.NOISE], rng))
    fitter = optimiser.Search(simulator, problem.moments, used, np.arange(len(point)) == 0)
    for _ in range(2):  # Weights at the region's delta, and then at the destination's own.
        at = parameters_at(with_some_shocks(point))
        sales = simulate_sales(at, setting, draw_entrants(entrants, share, at.entry_noise, rng), rng)
        covariance = weights.influence_covariance(observe(sales.exports(), markets), markets, scale, rng)
        covariance = covariance[np.ix_(used[0], used[0])]
        root = weights.shrunk_root(covariance)
        point, _, converged = fitter.gauss_newton(point, root)
    if not converged or point[0] > optimiser.HIGHEST[0] - 1e-3:
        raise ConvergenceError("delta did not settle; the destination has too few multi-product firms")
    effect = optimiser.sensitivity(fitter.jacobian(point), root)[0] * point[optimiser.INVERSE_THETA]
    variance = effect @ covariance @ effect * (1 + 1 / scale)
    return {"delta": float(parameters_at(point).delta[0]), "delta_se": float(np.sqrt(variance))}


def _large(sample: Sample, problem: Problem, point: Floats) -> list[LoneDestination]:
    """Those with enough firms for a delta of their own, which come first."""
    count = int((np.bincount(sample.exports.destination) >= problem.options.destination_firms).sum())
    return [_alone(sample, problem, point, destination) for destination in range(count)]


def destination_table(
    sample: Sample | Later[Sample], problem: Problem | Later[Problem], point: Floats, engine: Engine
) -> pd.DataFrame:
    """A row per destination. One without a delta of its own takes its region's for the first-product cost."""
    large, fits = engine.step(_large, sample, problem, point), pd.DataFrame({"replication": []})
    if count := engine.step(len, large).result():
        fits = engine.replicate("destination-fits", fit_destination, large, count).frame
    return engine.step(_by_destination, sample, problem, point, fits).result()


def _by_destination(sample: Sample, problem: Problem, point: Floats, fits: pd.DataFrame) -> pd.DataFrame:
    exports, count, parameters = sample.exports, len(sample.destinations), parameters_at(point)
    exporters = np.bincount(exports.destination)
    own = fits.set_index("replication").reindex(index=range(count), columns=["delta", "delta_se"])
    delta = np.where(own["delta"].isna(), parameters.delta[sample.region], own["delta"])
    mean_sales = np.bincount(exports.destination, sample.value) / exporters
    cost = first_product_cost(mean_sales, parameters._replace(delta=delta).nu, problem.setting.max_scope)
    table = pd.DataFrame(
        {
            "destination": sample.destinations,
            "region": np.array(sample.regions)[sample.region],
            "firms": exporters,
            "mean_scope": np.bincount(exports.destination, exports.scope) / exporters,
            "delta": own["delta"].to_numpy(float),
            "delta_se": own["delta_se"].to_numpy(float),
            "first_product_cost": cost / cost[0],
        }
    )
    return table.join(support_by_group(exports.destination, exports.firm, sample.value, count))


def analysis_of_variance(outcome: Floats, predictors: pd.DataFrame, weight: Floats) -> pd.DataFrame | None:
    """Weighted partial F tests, and then the whole model's; None with too few complete rows."""
    rows = np.isfinite(outcome) & np.isfinite(predictors).all(axis=1).to_numpy()
    predictors = predictors[rows].loc[:, lambda frame: frame.nunique() > 1]
    root, terms = np.sqrt(weight[rows]), list(predictors)
    freedom = int(rows.sum()) - len(terms) - 1
    if not terms or freedom < 3:
        return None

    def unexplained(kept: list[str]) -> float:
        design = np.column_stack([root, predictors[kept].to_numpy(float) * root[:, None]])
        target = outcome[rows] * root
        return float(np.sum((target - design @ np.linalg.lstsq(design, target)[0]) ** 2))

    full = unexplained(terms)
    tests = [(term, unexplained([other for other in terms if other != term]), 1) for term in terms]
    table = pd.DataFrame(
        [*tests, ("all", unexplained([]), len(terms))], columns=["factor", "without", "terms"]
    )
    statistic = (table["without"] - full) / table["terms"] / (full / freedom)
    return table[["factor"]].assign(
        f_statistic=statistic,
        p_value=fdtrc(table["terms"], freedom, np.maximum(statistic, 0)),
        destinations=int(rows.sum()),
        r2=1 - full / unexplained([]),
    )
