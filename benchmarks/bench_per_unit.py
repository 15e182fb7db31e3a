"""A bootstrap replication of the per-unit model, against NumPy resampling and SciPy's least_squares.

The size is that of the paper's variant R3, whose one fit took 15 hours: 826 products and 42 destinations.
The peer uses the same resample, trimming, moments, start and tolerance, and an analytic sparse Jacobian.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import csr_array
from scipy.special import digamma, polygamma

from benchmarks.measure import Ratio, seconds, show
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit import MODEL
from tradeflow.models.per_unit.fit.bootstrap import Bootstrap, FirmFlows, refit_resampled
from tradeflow.models.per_unit.fit.criterion import REFIT_TOLERANCE, Problem, pose_problem, statistics
from tradeflow.models.per_unit.fit.optimiser import Refit, less_its_bias, search
from tradeflow.models.per_unit.options import Design, Options
from tradeflow.models.per_unit.sample.rules import select_cells
from tradeflow.models.per_unit.simulate import LAST_YEAR, simulate
from tradeflow.panel.panel import Panel

DESIGN = Design(products=826, destinations=42, cells=4000, min_firms=11, firms=25, gamma=1.36, cost=0.6)
OURS_PER_TIMING = 20


def peer_moments(problem: Problem, ordered, uniforms):
    """Log percentiles by cell, and the two values of ln(1 - p) at which the model predicts each."""
    logs, ranks = np.empty((2, len(problem.sizes), len(problem.points)))
    for cell, (first, size) in enumerate(zip(problem.offsets, problem.sizes, strict=False)):
        drawn = ordered[first + (uniforms[first : first + size] * size).astype(int)]
        low, high = np.quantile(drawn, [problem.trim, 1 - problem.trim], method="hazen")
        kept = drawn[(drawn >= low) & (drawn <= high)]
        if problem.order_statistics:
            logs[cell] = np.quantile(np.log(kept), problem.points, method="hazen")
            ranks[cell] = (drawn < low).sum() + np.clip(len(kept) * problem.points + 0.5, 1, len(kept))
        else:
            logs[cell] = np.log(np.quantile(kept, problem.points, method="hazen"))
    if not problem.order_statistics:
        return logs, np.log1p(-problem.points)[None, None, :]
    sizes, below = problem.sizes[:, None], np.floor(ranks + 1e-9).astype(int)
    weight, whole = np.maximum(ranks - below, 0), np.arange(1, sizes.max() + 2)
    one, two = sizes - below, np.maximum(sizes - below - 1, 0)
    first, second = digamma(whole), polygamma(1, whole)
    gap = first[two] - first[one]
    mean = first[one] + weight * gap - first[sizes]
    variance = (1 - weight) * second[one] + weight * second[two] - second[sizes]
    spread = np.sqrt(variance + weight * (1 - weight) * gap**2)
    return logs, np.stack([mean + spread, mean - spread])


def peer_replication(ordered, refit: Refit, rng: np.random.Generator) -> dict[str, float]:
    problem = refit.problem
    logs, nodes = peer_moments(problem, ordered, rng.random(len(ordered)))
    observed, sigma, count = problem.ratios(logs), problem.sigma[0], problem.effects + 1
    columns = [problem.product, problem.products + problem.destination, np.full(len(logs), count - 1)]
    indices = np.repeat(np.column_stack(columns), problem.moments, axis=0).ravel()

    def parts(theta):
        exponent = nodes / np.exp(theta[-1])
        return exponent, np.exp(exponent), problem.costs(theta)[:, None]

    def residuals(theta):
        _, power, cost = parts(theta)
        return (problem.ratios(-sigma * np.log(power + cost).mean(axis=0)) - observed).ravel()

    def jacobian(theta):
        exponent, power, cost = parts(theta)
        by_cost = problem.ratios(-sigma * (cost / (power + cost)).mean(axis=0))
        by_gamma = problem.ratios(sigma * (exponent * power / (power + cost)).mean(axis=0))
        entries = np.stack([by_cost, by_cost, by_gamma], axis=-1).ravel()
        return csr_array((entries, indices, np.arange(0, len(entries) + 1, 3)), (observed.size, count))

    theta = least_squares(residuals, refit.starts[0], jacobian, x_scale="jac", ftol=REFIT_TOLERANCE).x
    return statistics(problem, refit.bias.removed(problem, theta) if refit.bias else theta)


def compare(panel: Panel, method: str) -> Ratio:
    options = Options(method=method, min_firms=DESIGN.min_firms, moments=4)
    sample = select_cells(panel, options, LAST_YEAR)
    problem, ordered = pose_problem(sample, options, DESIGN.sigma), sample.flows.quantity
    refit = less_its_bias(search(problem, ordered, 1), min(options.simulated_for_bias, 20), Engine()).refit
    inputs = Bootstrap(ordered, {"": refit}, FirmFlows.of(sample) if options.resamples_firms else None)

    def ours() -> list[dict[str, float]]:
        return [
            refit_resampled(inputs, index, np.random.default_rng(index)) for index in range(OURS_PER_TIMING)
        ]

    def peer() -> dict[str, float]:
        return peer_replication(ordered, refit, np.random.default_rng(0))

    mine = refit_resampled(inputs._replace(firms=None), 0, np.random.default_rng(0))  # The peer's draws.
    gap = max(abs(mine[name] - value) for name, value in peer().items())
    if gap > 1e-3:
        raise AssertionError(f"The peer's estimates differ from ours by {gap:.2g}.")
    fast, slow = seconds(ours) / OURS_PER_TIMING, seconds(peer)
    return Ratio(
        f"Per-unit replication, {method} method: times faster than NumPy and SciPy",
        slow / fast,
        at_least=40,
        detail=f"{1000 * fast:.1f} ms against {1000 * slow:.0f} ms; 826 products, 42 destinations, "
        f"{len(problem.sizes):,} cells; estimates within {gap:.0e}",
    )


def cost_of_checks() -> Ratio:
    """The placebo and the test of no costs are exhibits too, so a run without checks makes them as well."""
    simulation = simulate(Design(**MODEL.demo["simulation"]), np.random.default_rng(0))
    panel = Panel.in_memory(simulation.records)

    def timed(checks: bool) -> float:
        options = Options(checks=checks, **simulation.options)
        return seconds(lambda: MODEL.estimate(panel, options, Engine(replications=MODEL.replications)), 1)

    checked, unchecked = timed(True), timed(False)
    detail = f"{checked:.1f} s against {unchecked:.1f} s; the demo's records"
    return Ratio(
        "Per-unit: a default run over one without checks", checked / unchecked, at_most=4 / 3, detail=detail
    )


def run() -> list[Ratio]:
    panel = Panel.in_memory(simulate(DESIGN, np.random.default_rng(0)).records)
    return [*(compare(panel, method) for method in ("corrected", "paper")), cost_of_checks()]


if __name__ == "__main__":
    show(run())
