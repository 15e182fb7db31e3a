"""Could the estimate arise with no per-unit costs? A test, a placebo, the fit, and the model's prices."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, ndtri_exp, stdtr

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import ConvergenceError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit.fit.criterion import PAIRS, Moments, Problem, statistics
from tradeflow.models.per_unit.fit.optimiser import Refit, Solution
from tradeflow.models.per_unit.sample.rules import Sample
from tradeflow.models.per_unit.theory.equations import from_logs, log_quantity, producer_price

TEST_START = 0.1
TEST_TOLERANCE = 1e-5
"""The data and the null samples are fitted alike, so the test's size does not depend on these two."""
SAME_PRICE = 1e-9
"""Log unit values that vary by less are one price, but for rounding."""

Verdict = Literal["apart", "nearer_lognormal", "alike"]


class NullTest(NamedTuple):
    """The test of B = 0 in every cell."""

    gamma: float
    criterion: float
    """Both of the fit with B = 0."""
    drop: float
    """The share of that criterion which per-unit costs remove."""
    null_drops: Floats

    @property
    def p_value(self) -> float:
        return float(1 + (self.null_drops >= self.drop).sum()) / (1 + len(self.null_drops))


class Placebo(NamedTuple):
    """The estimator's results on the data, and on lognormal samples that have no per-unit cost."""

    data: dict[str, float]
    draws: pd.DataFrame
    model_skewness: float
    """What the fitted per-unit model predicts."""
    level: float

    def ends(self, name: str) -> tuple[float, float]:
        """The range that holds a share `level` of the lognormal samples."""
        lower, upper = np.quantile(self.draws[name], [(1 - self.level) / 2, (1 + self.level) / 2])
        return float(lower), float(upper)

    def matches(self, name: str) -> bool:
        lower, upper = self.ends(name)
        return lower <= self.data[name] <= upper

    @property
    def verdict(self) -> Verdict:
        """By skewness, on which the two disagree even where they give the same share."""
        if self.matches("skewness"):
            return "alike"
        skewness, lognormal = self.data["skewness"], self.draws["skewness"].mean()
        return (
            "apart" if abs(skewness - self.model_skewness) < abs(skewness - lognormal) else "nearer_lognormal"
        )


def without_costs(problem: Problem, moments: Moments) -> tuple[float, float]:
    """Gamma and the criterion at B = 0, where log ratios are proportional to 1 / gamma."""
    slope = problem.ratios(-problem.cell_sigma[:, None] * moments.nodes.mean(axis=2)[moments.pattern])
    observed = problem.ratios(moments.observed)
    inverse_gamma = (slope * observed).sum() / (slope**2).sum()
    return float(1 / inverse_gamma), float(((inverse_gamma * slope - observed) ** 2).sum())


def _drop(problem: Problem, moments: Moments) -> float:
    gamma, criterion = without_costs(problem, moments)
    fit = problem.fit(moments, problem.start(TEST_START, gamma), TEST_TOLERANCE)
    return max(0.0, 1 - fit.criterion / criterion) if criterion else 0.0


def drop_under_null(inputs: tuple[Problem, float], index: int, rng: np.random.Generator) -> dict[str, float]:
    """The test statistic in one sample of Pareto quantities."""
    problem, gamma = inputs
    logs = -np.repeat(problem.cell_sigma, problem.sizes) / gamma * problem.draw_log_survival(rng)
    return {"drop": _drop(problem, problem.measure(from_logs(logs)))}


def no_cost_test(problem: Problem, moments: Moments, samples: int, engine: Engine) -> NullTest:
    """Footnote 56's hypothesis, with a simulated null: the criterion is no likelihood, B = 0 a boundary."""
    gamma, criterion = without_costs(problem, moments)
    draws = engine.replicate("no-cost-test", drop_under_null, (problem, gamma), samples)
    return NullTest(gamma, criterion, _drop(problem, moments), draws.column("drop"))


def skewness(problem: Problem, log_percentiles: Floats) -> float:
    """The upper tail (P60 to P95) less the lower (P5 to P40), over P5 to P95, each summed over cells."""
    (p95, p5), (p60, p40) = log_percentiles.sum(axis=0)[problem.pairs[[0, 3]]]
    return float(((p95 - p60) - (p40 - p5)) / (p95 - p5))


def _profile(problem: Problem, moments: Moments, theta: Floats, criterion: float) -> dict[str, float]:
    shape = {"criterion": criterion, "skewness": skewness(problem, moments.observed)}
    return statistics(problem, theta) | shape


def refit_lognormal(inputs: tuple[Refit, Floats], index: int, rng: np.random.Generator) -> dict[str, float]:
    """Estimate from lognormal quantities, with each cell's size and standard deviation of logs."""
    refit, spread = inputs
    problem = refit.problem
    logs = -np.repeat(spread, problem.sizes) * ndtri_exp(problem.draw_log_survival(rng))
    moments = problem.measure(from_logs(logs))
    fit = refit(moments)
    return _profile(problem, moments, fit.theta, fit.criterion)


def lognormal_placebo(solution: Solution, samples: int, level: float, engine: Engine) -> Placebo:
    """Run the whole estimator, bias correction included, on lognormal samples.

    They start from the estimate alone: a mean over its minimum and a rival's would compare with neither.
    """
    problem, moments = solution.problem, solution.moments
    refit = solution.refit._replace(starts=solution.refit.starts[:1])
    draws = engine.replicate("placebo", refit_lognormal, (refit, solution.spread), samples)
    if not draws.completed:
        raise ConvergenceError(
            f"No placebo sample could be fitted: {next(iter(draws.failures.values()))}\n"
            "Try larger cells, with a higher --set min_firms=N."
        )
    data = _profile(problem, moments, solution.theta, solution.best.criterion)
    return Placebo(data, draws.frame, skewness(problem, problem.predict(moments, solution.theta)), level)


class Misfit(NamedTuple):
    """What the model misses alike in all cells."""

    size: float
    """The root mean square of the ratios' mean misses, over that of their means."""
    errors: float
    """The largest mean miss, in standard errors across cells, as the normal's equal of Student's t. NaN
    with one cell."""


def misfit(solution: Solution, ordered: Floats) -> Misfit:
    """Over all twelve ratios, however many were matched."""
    problem = replace(solution.problem, moments=len(PAIRS))
    moments = problem.measure(ordered)
    observed = problem.ratios(moments.observed)
    misses = pd.DataFrame(observed - problem.ratios(problem.predict(moments, solution.best.theta)))
    size = np.linalg.norm(misses.mean()) / np.linalg.norm(observed.mean(axis=0))
    largest = (misses.mean() / misses.sem()).abs().max()
    return Misfit(float(size), float(-ndtri(stdtr(len(misses) - 1, -largest))))


class PriceLink(NamedTuple):
    """How log quantity moves with the log unit value, within cells."""

    slope: float
    correlation: float


def _link(cell: Ints, log_price: Floats, log_quantities: Floats) -> PriceLink:
    price, quantity = (
        one - (np.bincount(cell, one) / np.bincount(cell))[cell] for one in (log_price, log_quantities)
    )
    if price.std() < SAME_PRICE:
        return PriceLink(math.nan, math.nan)
    return PriceLink(float(price @ quantity / (price @ price)), float(np.corrcoef(price, quantity)[0, 1]))


def price_link(sample: Sample) -> PriceLink:
    """In the records. NaN if no cell's unit values vary."""
    flows = sample.flows
    return _link(sample.cell, np.log(flows.value / flows.quantity), np.log(flows.quantity))


def model_price_link(sample: Sample, solution: Solution) -> PriceLink:
    """In the fitted model, with each cell's firms at evenly spaced percentiles. No price was fitted."""
    problem, cell = solution.problem, sample.cell
    log_survival = np.log((problem.offsets[1:][cell] - np.arange(len(cell)) - 0.5) / problem.sizes[cell])
    cost, gamma = problem.costs(solution.theta)[cell], problem.gammas(solution.theta)[cell]
    sigma = float(problem.sigma[0])
    with np.errstate(over="ignore"):
        price = producer_price(np.exp(-log_survival / gamma), 1.0, 1.0, cost, sigma)
    return _link(cell, np.log(price), log_quantity(log_survival, cost, gamma, sigma))
