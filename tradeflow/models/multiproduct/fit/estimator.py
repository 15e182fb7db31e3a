"""The point estimate: weights, a search from each start, and a second step with better weights."""

from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError, TradeflowError
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.inference.resampling import bootstrap_weights
from tradeflow.models.multiproduct.fit import optimiser, weights
from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.fit.optimiser import Fit, Search, parameters_at
from tradeflow.models.multiproduct.options import Options
from tradeflow.models.multiproduct.sample.data_moments import DataMoments
from tradeflow.models.multiproduct.theory.moments import SCOPE, measure, observe
from tradeflow.models.multiproduct.theory.shocks import NOISE_GRID, Shocks, draw_stratified
from tradeflow.models.multiproduct.theory.simulator import Simulator, simulate_exports

NEUTRAL = (1.0, 0.4, 1.0, 1.5)
"""The first start's alpha, 1 / theta, sigma_xi and entry noise: round numbers, and not the paper's."""
START_RANGES = ((0.5, 3.0), (0.15, 0.9), (0.5, 2.5), (0.4, 2.5))
LEAST_SHOCK = 0.3
"""Without its shocks the model makes some moments constant, which would give them infinite weight."""


class Solution(NamedTuple):
    """An estimate, with what its bootstrap and its exhibits need."""

    first: Fit
    first_root: Floats
    final: Fit
    root: Floats
    covariance: Floats
    """Of the used moments."""
    starts: tuple[Fit, ...]
    seed: int
    """Of the simulated firms."""
    resampled: Floats | None
    """The covariance of all moments over resamples, where the weights needed it."""


def simulated_firms(problem: Problem, rng: np.random.Generator, noises: Floats = NOISE_GRID) -> Shocks:
    """A new population for this problem."""
    return draw_stratified(problem.simulated_firms, problem.setting.shares, rng, noises)


def simulator_of(problem: Problem, seed: int) -> Simulator:
    """The problem's simulator on the firms that `seed` gives."""
    return Simulator(
        problem.setting, problem.data.markets, simulated_firms(problem, np.random.default_rng(seed))
    )


def search_of(problem: Problem, seed: int) -> Search:
    """The problem's search on the firms that `seed` gives."""
    return Search(simulator_of(problem, seed), problem.moments, problem.used, problem.free)


def minimise(problem: Problem, fitter: Search, start: Floats, root: Floats) -> Fit:
    """By the chosen optimiser."""
    method = fitter.gauss_newton if problem.options.optimizer == "gauss-newton" else fitter.nelder_mead
    return method(start, root)


def among_used(problem: Problem, covariance: Floats) -> Floats:
    """The rows and columns of the moments that are matched."""
    return covariance[np.ix_(problem.used.ravel(), problem.used.ravel())]


def with_some_shocks(point: Floats) -> Floats:
    """The point at which to measure weights."""
    return np.concatenate([point[: optimiser.APPEAL], np.maximum(point[optimiser.APPEAL :], LEAST_SHOCK)])


def model_covariance(problem: Problem, point: Floats, rng: np.random.Generator) -> Floats:
    """The used moments' covariance in samples of the data's size, on firms that no fit uses.

    Weights from the data, or from the fit's own simulated firms, are correlated with the errors that they
    weigh, and that biases the estimate.
    """
    point = with_some_shocks(point)
    markets, shocks = problem.data.markets, simulated_firms(problem, rng, point[optimiser.NOISE :])
    seen = observe(simulate_exports(parameters_at(point), problem.setting, shocks, rng), markets)
    scale = problem.simulated_firms / problem.potential_firms
    return among_used(problem, weights.influence_covariance(seen, markets, scale, rng))


def resample_moments(data: DataMoments, index: int, rng: np.random.Generator) -> dict[str, Floats]:
    """The moments of one resample of whole firms."""
    return {"moments": measure(data.seen, data.markets, bootstrap_weights(data.exporters, rng)).ravel()}


def resampled_covariance(problem: Problem | Later[Problem], count: int, engine: Engine, stage: str) -> Floats:
    """The covariance of all moments over `count` resamples, on the cluster."""
    data: Later[DataMoments] = engine.part(problem, "data")
    draws = engine.replicate(stage, resample_moments, data, count)
    if not draws.have_spread:
        raise TradeflowError(f"The resamples for the weights failed: {next(iter(draws.failures.values()))}")
    return weights.resampled_covariance(
        draws.matrix("moments"), engine.part(data, "moments").result().ravel()
    )


def weight_root(problem: Problem, covariance: Floats) -> Floats:
    """The root of the chosen weight matrix."""
    roots = {
        "simulated": weights.shrunk_root,
        "resampled": weights.pseudo_inverse_root,
        "diagonal": weights.diagonal_root,
    }
    return roots[problem.options.weighting](covariance)


def starting_points(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    """Scope tails from the shares of multi-product firms; the rest neutral at first, and then at random."""
    tails = np.clip(-np.log2(np.maximum(problem.moments[:, SCOPE.start], 1e-3)), 0.3, 6)
    low, high = np.transpose(START_RANGES)
    others = np.vstack([NEUTRAL, low + (high - low) * rng.random((count - 1, len(low)))])
    return np.hstack([np.tile(tails, (count, 1)), others]) * problem.free


class Starts(NamedTuple):
    """What the searches from each start share."""

    problem: Problem
    seed: int
    root: Floats
    points: Floats


def search_from_start(shared: Starts, index: int, rng: np.random.Generator) -> dict[str, Floats | float]:
    """One start's search. All use the same simulated firms, so that their objectives can be compared."""
    fit = minimise(shared.problem, search_of(shared.problem, shared.seed), shared.points[index], shared.root)
    return {"point": fit.point, "objective": fit.objective, "converged": float(fit.converged)}


class FirstStep(NamedTuple):
    """Where the searches start, and their weights."""

    seed: int
    root: Floats
    points: Floats
    covariance: Floats
    resampled: Floats | None
    rng: np.random.Generator
    """To go on with, in the second step."""


def _first_step(
    problem: Problem, resampled: Floats | None, rng: np.random.Generator, for_starts: np.random.Generator
) -> FirstStep:
    seed, points = int(rng.integers(2**63)), starting_points(problem, problem.options.starts, for_starts)
    if resampled is None:
        covariance = model_covariance(problem, points[0], rng)
        return FirstStep(seed, weights.diagonal_root(covariance), points, covariance, None, rng)
    covariance = among_used(problem, resampled)
    return FirstStep(seed, weight_root(problem, covariance), points, covariance, resampled, rng)


def _second_step(problem: Problem, begun: FirstStep, starts: tuple[Fit, ...]) -> Solution:
    """With weights from the model at the best start's end. Weights from resamples have no second step."""
    first = final = min(starts, key=lambda fit: fit.objective)
    covariance, root = begun.covariance, begun.root
    if begun.resampled is None:
        covariance = model_covariance(problem, first.point, begun.rng)
        root = weight_root(problem, covariance)
        final = minimise(problem, search_of(problem, begun.seed), first.point, root)
    return Solution(first, begun.root, final, root, covariance, starts, begun.seed, begun.resampled)


def solve(
    problem: Problem | Later[Problem],
    options: Options,
    engine: Engine,
    name: str = "",
    resampled: Floats | None = None,
) -> Solution:
    """Estimate. `name` tells this fit's stages from a run's others; `resampled` saves resampling again."""
    if options.weighting != "simulated" and resampled is None:
        resampled = resampled_covariance(problem, options.weight_resamples, engine, f"{name}weights")
    generators = engine.rng(f"{name}fit"), engine.rng(f"{name}starts")
    begun = engine.step(_first_step, problem, resampled, *generators).result()
    shared = engine.step(Starts, problem, begun.seed, begun.root, begun.points)
    found = engine.replicate(f"{name}starts", search_from_start, shared, options.starts)
    if not found.completed:
        raise ConvergenceError(f"Every search failed. The first: {next(iter(found.failures.values()))}")
    objectives, converged = found.column("objective").tolist(), (found.column("converged") > 0).tolist()
    starts = tuple(map(Fit, found.vectors("point"), objectives, converged))
    return engine.saved(f"{name}fit", _second_step, problem, begun, starts)
