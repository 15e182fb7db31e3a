"""The estimator, and its repetition on a resample."""

from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError, TradeflowError
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.resampling import bootstrap_weights
from tradeflow.models.multiproduct import search, weights
from tradeflow.models.multiproduct.moments import SCOPE, measure, observe
from tradeflow.models.multiproduct.problem import Evidence, Problem
from tradeflow.models.multiproduct.search import Fit, Search, parameters_at
from tradeflow.models.multiproduct.shocks import NOISE_GRID, Shocks, draw_shocks, stratified_productivity
from tradeflow.models.multiproduct.simulator import Simulator, realise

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
    return draw_shocks(
        stratified_productivity(problem.simulated_firms, rng), problem.setting.shares, rng, noises
    )


def simulator_of(problem: Problem, seed: int) -> Simulator:
    """The problem's simulator on the firms that `seed` gives."""
    return Simulator(
        problem.setting, problem.evidence.markets, simulated_firms(problem, np.random.default_rng(seed))
    )


def search_of(problem: Problem, seed: int) -> Search:
    """The problem's search on the firms that `seed` gives."""
    return Search(simulator_of(problem, seed), problem.moments, problem.used, problem.free)


def _minimise(problem: Problem, fitter: Search, start: Floats, root: Floats) -> Fit:
    method = fitter.gauss_newton if problem.options.optimizer == "gauss-newton" else fitter.nelder_mead
    return method(start, root)


def _among_used(problem: Problem, covariance: Floats) -> Floats:
    return covariance[np.ix_(problem.used.ravel(), problem.used.ravel())]


def with_some_shocks(point: Floats) -> Floats:
    """The point at which to measure weights."""
    return np.concatenate([point[: search.APPEAL], np.maximum(point[search.APPEAL :], LEAST_SHOCK)])


def model_covariance(problem: Problem, point: Floats, rng: np.random.Generator) -> Floats:
    """The used moments' covariance in samples of the data's size, on firms that no fit uses.

    Weights from the data, or from the fit's own simulated firms, are correlated with the errors that they
    weigh, and that biases the estimate.
    """
    point = with_some_shocks(point)
    shocks = simulated_firms(problem, rng, point[search.NOISE :])
    markets = problem.evidence.markets
    seen = observe(realise(parameters_at(point), problem.setting, shocks, rng).exports(), markets)
    scale = problem.simulated_firms / problem.potential_firms
    return _among_used(problem, weights.influence_covariance(seen, markets, scale, rng))


def resample_moments(evidence: Evidence, index: int, rng: np.random.Generator) -> dict[str, Floats]:
    """The moments of one resample of whole firms."""
    return {
        "moments": measure(
            evidence.seen, evidence.markets, bootstrap_weights(evidence.exporters, rng)
        ).ravel()
    }


def resampled_covariance(evidence: Evidence, count: int, engine: Engine, stage: str) -> Floats:
    """The covariance of all moments over `count` resamples, on the cluster."""
    draws = engine.replicate(stage, resample_moments, evidence, count)
    if draws.completed < 2:
        raise TradeflowError(f"The resamples for the weights failed: {next(iter(draws.failures.values()))}")
    return weights.resampled_covariance(draws.matrix("moments"), evidence.moments.ravel())


def _covariance_within_resample(problem: Problem, rng: np.random.Generator) -> Floats:
    evidence, chances = problem.evidence, problem.weights / problem.weights.sum()
    resamples = [
        measure(evidence.seen, evidence.markets, rng.multinomial(evidence.exporters, chances)).ravel()
        for _ in range(problem.options.weight_resamples)
    ]
    return _among_used(problem, weights.resampled_covariance(np.array(resamples), problem.moments.ravel()))


def _root(problem: Problem, covariance: Floats) -> Floats:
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


class Opening(NamedTuple):
    """What the searches from each start share."""

    problem: Problem
    seed: int
    root: Floats
    points: Floats


def search_from_start(opening: Opening, index: int, rng: np.random.Generator) -> dict[str, Floats | float]:
    """One start's search. All use the same simulated firms, so that their objectives can be compared."""
    fit = _minimise(
        opening.problem, search_of(opening.problem, opening.seed), opening.points[index], opening.root
    )
    return {"point": fit.point, "objective": fit.objective, "converged": float(fit.converged)}


def solve(problem: Problem, engine: Engine, name: str = "", resampled: Floats | None = None) -> Solution:
    """Estimate. `name` tells this fit's stages from a run's others; `resampled` saves resampling again."""
    options, rng = problem.options, engine.rng(f"{name}fit")
    seed = int(rng.integers(2**63))
    points = starting_points(problem, options.starts, engine.rng(f"{name}starts"))
    if options.weighting == "simulated":
        covariance = model_covariance(problem, points[0], rng)
        first_root = weights.diagonal_root(covariance)
    else:
        if resampled is None:
            resampled = resampled_covariance(
                problem.evidence, options.weight_resamples, engine, f"{name}weights"
            )
        covariance = _among_used(problem, resampled)
        first_root = _root(problem, covariance)

    found = engine.replicate(
        f"{name}starts", search_from_start, Opening(problem, seed, first_root, points), len(points)
    )
    if not found.completed:
        raise ConvergenceError(f"Every search failed. The first: {next(iter(found.failures.values()))}")
    columns = (
        found.vectors("point"),
        found.column("objective").tolist(),
        (found.column("converged") > 0).tolist(),
    )
    starts = tuple(map(Fit, *columns))
    first = min(starts, key=lambda fit: fit.objective)
    if options.weighting != "simulated":
        return Solution(first, first_root, first, first_root, covariance, starts, seed, resampled)
    covariance = model_covariance(problem, first.point, rng)
    root = _root(problem, covariance)
    final = _minimise(problem, search_of(problem, seed), first.point, root)
    return Solution(first, first_root, final, root, covariance, starts, seed, resampled)


class Bootstrap(NamedTuple):
    """What every replication shares."""

    problem: Problem
    solution: Solution
    regions: tuple[str, ...]


def refit_resampled(inputs: Bootstrap, index: int, rng: np.random.Generator) -> dict[str, float]:
    """One replication: resampled firms, their own counts by destination, and new simulated firms."""
    solution, options = inputs.solution, inputs.problem.options
    problem = inputs.problem.resampled(bootstrap_weights(inputs.problem.evidence.exporters, rng))
    fitter = search_of(problem, int(rng.integers(2**63)))
    start, root = solution.final.point, solution.root
    if options.reweights and options.weighting == "simulated":
        first = _minimise(problem, fitter, solution.first.point, solution.first_root)
        # From its own first step, as the estimate went: a search from the estimate tends to stay near it.
        start, root = first.point, _root(problem, model_covariance(problem, first.point, rng))
    elif options.reweights:
        root = _root(problem, _covariance_within_resample(problem, rng))
    fit = _minimise(problem, fitter, start, root)
    if not fit.converged:
        raise ConvergenceError("the search did not settle; try --set optimizer=nelder-mead")
    return parameters_at(fit.point).named(inputs.regions)
