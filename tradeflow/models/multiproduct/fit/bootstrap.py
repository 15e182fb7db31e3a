"""The estimator repeated on resampled firms, and the intervals that follow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError
from tradeflow.inference.intervals import critical_value, normal
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.inference.resampling import bootstrap_weights
from tradeflow.models.multiproduct.fit import weights
from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.fit.estimator import (
    Solution,
    among_used,
    minimise,
    model_covariance,
    search_of,
    weight_root,
)
from tradeflow.models.multiproduct.fit.optimiser import parameters_at
from tradeflow.models.multiproduct.theory.moments import measure
from tradeflow.results.findings import Estimate

NO_SPREAD = 1e-9


class Bootstrap(NamedTuple):
    """What every replication shares."""

    problem: Problem
    solution: Solution
    regions: tuple[str, ...]


def _covariance_within_resample(problem: Problem, rng: np.random.Generator) -> Floats:
    data, chances = problem.data, problem.weights / problem.weights.sum()
    resamples = [
        measure(data.seen, data.markets, rng.multinomial(data.exporters, chances)).ravel()
        for _ in range(problem.options.weight_resamples)
    ]
    return among_used(problem, weights.resampled_covariance(np.array(resamples), problem.moments.ravel()))


def refit_resampled(inputs: Bootstrap, index: int, rng: np.random.Generator) -> dict[str, float]:
    """One replication: resampled firms, their own counts by destination, and new simulated firms."""
    solution, options = inputs.solution, inputs.problem.options
    problem = inputs.problem.resampled(bootstrap_weights(inputs.problem.data.exporters, rng))
    fitter = search_of(problem, int(rng.integers(2**63)))
    start, root = solution.final.point, solution.root
    if options.reweights and options.weighting == "simulated":
        first = minimise(problem, fitter, solution.first.point, solution.first_root)
        # From its own first step, as the estimate went: a search from the estimate tends to stay near it.
        start, root = first.point, weight_root(problem, model_covariance(problem, first.point, rng))
    elif options.reweights:
        root = weight_root(problem, _covariance_within_resample(problem, rng))
    fit = minimise(problem, fitter, start, root)
    if not fit.converged:
        raise ConvergenceError("the search did not settle; try --set optimizer=nelder-mead")
    return parameters_at(fit.point).named(inputs.regions)


def resample_firms(inputs: Later[Bootstrap], names: list[str], engine: Engine) -> pd.DataFrame:
    """The draws of the estimates `names`."""
    frame = engine.replicate("bootstrap", refit_resampled, inputs).frame
    return frame.reindex(columns=["replication", *names])


def with_interval(name: str, value: float, draws: pd.DataFrame | None, level: float, label: str) -> Estimate:
    """Theta's interval is normal in 1 / theta: sales are linear in that, while theta can be very skewed.

    Draws that never leave a limit of the search give no interval, and not one of no width.
    """
    spread = np.empty(0) if draws is None else draws[name].to_numpy()
    found = normal(value, spread, level, label)
    if found.se is not None and found.se < NO_SPREAD:
        return Estimate(value, label=label)
    if name != "theta" or found.se is None:
        return found
    margin = critical_value(level) * float(np.std(1 / spread, ddof=1))
    upper = 1 / (1 / value - margin) if margin < 1 / value else np.inf
    return replace(found, lower=1 / (1 / value + margin), upper=upper)
