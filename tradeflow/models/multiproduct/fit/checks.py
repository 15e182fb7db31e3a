"""What the checks judge: the fit of each family of moments, and refits under other weights and families."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from tradeflow.arrays import Bools, Floats
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.multiproduct.fit import optimiser, weights
from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.fit.diagnostics import slopes_of
from tradeflow.models.multiproduct.fit.estimator import (
    Solution,
    model_covariance,
    search_of,
    simulated_firms,
)
from tradeflow.models.multiproduct.fit.optimiser import Fit, parameters_at
from tradeflow.models.multiproduct.fit.reduced_form import top_product_slopes
from tradeflow.models.multiproduct.options import Options
from tradeflow.models.multiproduct.sample.rules import Sample
from tradeflow.models.multiproduct.theory.equations import conditions
from tradeflow.models.multiproduct.theory.moments import SETS
from tradeflow.models.multiproduct.theory.simulator import simulate_exports

SET_OF_MOMENT = np.array([name for name, block in SETS.items() for _ in range(block.start, block.stop)])
UNTOLD = 15
"""A refit cannot tell delta if chance moves it by this many of the run's standard errors. That is the rule
without the top product's moments: scope gives only theta (delta + alpha), and they alone give theta."""
Slopes = tuple[pd.DataFrame, pd.DataFrame]


class Refit(NamedTuple):
    """The sample fitted again."""

    name: str
    fit: Fit
    values: pd.Series
    chance: pd.Series
    """By estimate: the standard deviation of its move from the run's own, were the model true; or NaN."""


class Scrutiny(NamedTuple):
    """All that the checks need beyond the estimate and its draws."""

    families: pd.DataFrame
    """A row for each `family`: see `family_fit`."""
    slopes: pd.DataFrame
    """By region, `top_product_slopes` in the `records` and the `model`, and the gap's error by `chance`."""
    values: pd.Series
    errors: pd.Series
    """The estimates, and their standard errors to first order."""
    refits: list[Refit]
    skipped: list[str]
    """The refits that could not tell delta."""
    margins: pd.DataFrame
    """By assumption and region: its `margin`, and that margin's standard `error` to first order."""


class Refitted(NamedTuple):
    """The fields of a `Scrutiny` that need neither the slopes nor the other method."""

    families: pd.DataFrame
    values: pd.Series
    errors: pd.Series
    refits: list[Refit]
    skipped: list[str]
    margins: pd.DataFrame


def family_fit(
    family: np.ndarray, data: Floats, model: Floats, covariance: Floats, error: float
) -> pd.DataFrame:
    """Each family's misfit, against chance and in size. The arrays have an entry for each used moment.

    `distance` is the weighted sum of squared misses over its expectation, and `chance` its upper tail by
    Satterthwaite's chi-squared. `reach` is how far errors in the moments as large as the excess could move
    an efficient estimate whose standard error is `error`: to first order, by Cauchy and Schwarz, that error
    times the root of the excess. Like `relative_miss`, it does not grow with the sample.
    """
    rows, spread = [], np.sqrt(np.diag(covariance))
    for name in dict.fromkeys(family):
        inside = family == name
        miss, among = (data - model)[inside], covariance[np.ix_(inside, inside)]
        root = weights.shrunk_root(among)
        whitened = root @ among @ root.T
        found, expected = np.sum((root @ miss) ** 2), np.trace(whitened)
        freedom = expected**2 / np.sum(whitened**2)
        excess = max(np.sum((miss / spread[inside]) ** 2) - len(miss), 0)
        size = np.sum((np.maximum(np.abs(data), np.abs(model)) / spread)[inside] ** 2)
        rows.append(
            {
                "family": name,
                "moments": len(miss),
                "distance": found / expected,
                "chance": chdtrc(freedom, freedom * found / expected),
                "relative_miss": np.sqrt(excess / size) if size else 0.0,
                "reach": error * np.sqrt(max(found - expected, 0)),
            }
        )
    return pd.DataFrame(rows)


def simulated_slopes(sample: Sample, problem: Problem, point: Floats, rng: np.random.Generator) -> Slopes:
    """`top_product_slopes` in the records, and in the model."""
    simulated = simulate_exports(
        parameters_at(point), problem.setting, simulated_firms(problem, rng, point[-1:]), rng
    )
    records, model = (
        top_product_slopes(exports, sample.region, sample.regions) for exports in (sample.exports, simulated)
    )
    return records, model


def _slope_gaps(slopes: Slopes, errors: pd.Series) -> pd.DataFrame:
    """`errors` are those of delta + alpha by region, with which the model's slope moves about one for one."""
    records, model = slopes
    chance = np.sqrt(records["se"] ** 2 + model["se"] ** 2 + errors**2)
    return pd.DataFrame({"records": records["estimate"], "model": model["estimate"], "chance": chance})


def _root_among(kept: Bools, covariance: Floats) -> Floats:
    """The model's weights on some of the moments, and none on the others."""
    root = np.zeros((int(kept.sum()), len(kept)))
    root[:, kept] = weights.shrunk_root(covariance[np.ix_(kept, kept)])
    return root


def _other_roots(problem: Problem, family: np.ndarray, covariance: Floats) -> dict[str, Floats]:
    roots = {
        "diagonal weights": weights.diagonal_root(covariance),
        # The scale of the weights only sets the search's tolerance.
        "equal weights": np.eye(len(family)) / np.sqrt(np.diag(covariance).mean()),
    }
    if problem.options.weighting != "simulated":
        roots["the model's weights"] = weights.shrunk_root(covariance)
    return roots | {
        f"no {name} moments": _root_among(family != name, covariance) for name in dict.fromkeys(family)
    }


def scrutinise(
    sample: Sample | Later[Sample],
    problem: Problem | Later[Problem],
    solution: Solution,
    other: Later[Fit | None] | Fit | None,
    engine: Engine,
) -> Later[Scrutiny]:
    """Measure the fit, and refit. `other` is the other method's fit, which counts as one more."""
    slopes = engine.step(simulated_slopes, sample, problem, solution.final.point, engine.rng("check-slopes"))
    refitted = engine.step(_refit, engine.part(sample, "regions"), problem, solution, engine.rng("checks"))
    return engine.step(_completed, refitted, slopes, other, engine.part(problem, "options"))


def _completed(own: Refitted, slopes: Slopes, other: Fit | None, options: Options) -> Scrutiny:
    regions = tuple(slopes[0].index)
    if other:  # The paper's method is biased where the model holds too, so chance is no measure of this move.
        values = pd.Series(parameters_at(other.point).named(regions))
        refit = Refit(f"method={options.other_method().method}", other, values, own.errors * np.nan)
        own = own._replace(refits=[*own.refits, refit])
    errors = own.margins["error"].iloc[: len(regions)].droplevel(0)
    return Scrutiny(slopes=_slope_gaps(slopes, errors), **own._asdict())


def _refit(
    regions: tuple[str, ...], problem: Problem, solution: Solution, rng: np.random.Generator
) -> Refitted:
    """The refits start from the estimate, on its simulated firms, with one set of derivatives taken there."""
    point, covariance = solution.final.point, solution.covariance
    if problem.options.weighting != "simulated":  # Resamples give a moment that no firm informs no variance.
        covariance = model_covariance(problem, point, rng)
    covariance = covariance * (1 + problem.potential_firms / problem.simulated_firms)
    family = SET_OF_MOMENT[np.nonzero(problem.used)[1]]
    fitter = search_of(problem, solution.seed)
    jacobian = fitter.anchor_at(point)
    own = optimiser.sensitivity(jacobian, solution.root)

    def named(at: Floats) -> dict[str, float]:
        return parameters_at(at).named(regions)

    def margins(at: Floats) -> dict[tuple[str, str], float]:
        return {
            (assumption, region): margin
            for assumption, by_region in conditions(parameters_at(at)).items()
            for region, margin in zip(regions, by_region, strict=True)
        }

    def spread(figures: Callable[[Floats], Mapping], sensitivity: Floats) -> pd.Series:
        effects = sensitivity.T @ slopes_of(figures, point, problem.free)
        return np.sqrt((effects * (covariance @ effects.to_numpy())).sum().clip(lower=0))

    errors, deltas = spread(named, own), slice(len(regions))
    refits, skipped = [], []
    for name, root in _other_roots(problem, family, covariance).items():
        chance = spread(named, optimiser.sensitivity(jacobian, root) - own)
        singular = not len(root) or np.linalg.matrix_rank(root @ jacobian) < np.linalg.matrix_rank(jacobian)
        if singular or (chance > UNTOLD * errors).iloc[deltas].all():
            skipped.append(name)
        else:
            fit = copy(fitter).gauss_newton(point, root)
            refits.append(Refit(name, fit, pd.Series(named(fit.point)), chance))
    assumed = pd.DataFrame({"margin": pd.Series(margins(point)), "error": spread(margins, own)})
    data, model = problem.moments[problem.used], fitter.moments(point)
    families = family_fit(family, data, model, covariance, errors.iloc[0])
    return Refitted(families, pd.Series(named(point)), errors, refits, skipped, assumed)
