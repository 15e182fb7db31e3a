"""The minimum distance criterion: percentile ratios in the cells and in the model, and a local minimum."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import ConvergenceError
from tradeflow.inference.replication.seeds import stream
from tradeflow.models.per_unit import kernels
from tradeflow.models.per_unit.options import Options
from tradeflow.models.per_unit.sample.rules import Sample
from tradeflow.models.per_unit.theory.equations import cost_share, from_logs, log_quantity
from tradeflow.moments.percentiles import RULES

PAIRS = ((95, 5), (90, 10), (75, 25), (60, 40), *((low + 10, low) for low in range(10, 90, 10)))
"""The percentile ratios of section 3.3. "Four moments" are the first four."""
PLAIN_STARTS = ((0.5, 1.0), (0.1, 1.5), (0.02, 3.0), (2.0, 0.7), (0.5, 0.2))
"""B and gamma, along the valley in which a lower gamma offsets a higher cost. The last lies in another
valley, where log quantities are skewed to the left: on real records its minimum can be the lowest."""
TOLERANCE, MOST_STEPS = 1e-12, 20_000
REFIT_TOLERANCE = 1e-8
"""Relative falls in the criterion. A refit's error is then far below its sampling error."""
RESTART_RANGE = 3.0
"""A refit starts with log effects this near their median: at a boundary they would feel no gradient."""


class Moments(NamedTuple):
    """One sample's log percentiles (cells, points), and where the model is evaluated to predict them."""

    observed: Floats
    pattern: Ints
    pattern_gamma: Ints
    nodes: Floats


class Fit(NamedTuple):
    """Where the solver stopped. `theta` is ln beta, ln b and ln gamma."""

    theta: Floats
    criterion: float
    steps: int
    converged: bool


@dataclass(frozen=True)
class Problem:
    """The cells and the estimator's settings: all that a fit needs but the quantities."""

    offsets: Ints
    """(cells + 1,): where each cell begins among the quantities."""
    product: Ints
    destination: Ints
    """(cells,): numbered from zero without gaps, and sorted by product, then destination."""
    sigma: Floats
    """(products,)."""
    moments: int = 12
    alpha: float = 0.5
    """The percentile rule, as Hyndman and Fan's plotting position: a half is Hazen's."""
    trim: float = 0.01
    order_statistics: bool = True
    gamma_by_product: bool = False
    reject_mirror: bool = True

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Without the cached properties, so that equal problems are equal as bytes."""
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @property
    def products(self) -> int:
        return len(self.sigma)

    @cached_property
    def destinations(self) -> int:
        return int(self.destination.max()) + 1

    @property
    def effects(self) -> int:
        """How many of the parameters are product and destination effects."""
        return self.products + self.destinations

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def points(self) -> Floats:
        """The percentiles used, as ascending shares."""
        return np.unique(PAIRS[: self.moments]) / 100

    @cached_property
    def pairs(self) -> Ints:
        """(moments, 2): positions in `points`."""
        return np.searchsorted(self.points, np.array(PAIRS[: self.moments]) / 100)

    @cached_property
    def cell_sigma(self) -> Floats:
        return self.sigma[self.product]

    @cached_property
    def _gamma_place(self) -> Ints:
        return self.effects + self.product * self.gamma_by_product

    @cached_property
    def _first_cell(self) -> Ints:
        return np.searchsorted(self.product, np.arange(self.products + 1))

    @cached_property
    def _harmonic(self) -> Floats:
        inverse = np.concatenate([[0], 1 / np.arange(1, self.sizes.max() + 1)])
        return np.cumsum([inverse, inverse**2], axis=1)

    def costs(self, theta: Floats) -> Floats:
        """B by cell."""
        return np.exp(theta[self.product] + theta[self.products + self.destination])

    def gammas(self, theta: Floats) -> Floats:
        """Gamma by cell."""
        return np.exp(theta[self._gamma_place])

    def shares(self, theta: Floats) -> Floats:
        """The per-unit cost as a share of the mean consumer price, by cell."""
        return cost_share(self.costs(theta), self.gammas(theta), self.cell_sigma)

    def grid_shares(self, theta: Floats) -> Floats:
        """The same for every pair, traded or not: (products, destinations)."""
        costs = np.outer(np.exp(theta[: self.products]), np.exp(theta[self.products : self.effects]))
        return cost_share(costs, np.exp(theta[self.effects :, None]), self.sigma[:, None])

    def measure(self, ordered: Floats) -> Moments:
        """The moments of quantities that are sorted within cells."""
        observed, cut, kept = kernels.read_percentiles(
            ordered, self.offsets, self.points, self.trim, self.alpha, self.order_statistics
        )
        if self.order_statistics:
            pattern, example, nodes = kernels.order_statistic_nodes(
                self.offsets, cut, kept, self._gamma_place, self.points, self.alpha, self._harmonic
            )
            return Moments(observed, pattern, self._gamma_place[example], nodes)
        pattern = self._gamma_place - self.effects
        nodes = np.tile(np.log1p(-self.points)[:, None], (pattern[-1] + 1, 1, 2))
        return Moments(observed, pattern, self.effects + np.arange(len(nodes)), nodes)

    def untrimmed(self, ordered: Floats) -> Bools:
        """Which of the quantities survive trimming."""
        _, cut, kept = kernels.read_percentiles(
            ordered, self.offsets, self.points, self.trim, self.alpha, False
        )
        rank = np.arange(len(ordered)) - np.repeat(self.offsets[:-1] + cut, self.sizes)
        return (rank >= 0) & (rank < np.repeat(kept, self.sizes))

    def predict(self, moments: Moments, theta: Floats) -> Floats:
        """The model's log percentiles (cells, points), up to each cell's scale."""
        by_cell = (self.costs(theta), self.gammas(theta), self.cell_sigma)
        logs = log_quantity(moments.nodes[moments.pattern], *(array[:, None, None] for array in by_cell))
        return logs.mean(axis=2)

    def ratios(self, log_percentiles: Floats) -> Floats:
        """Log percentile ratios, (cells, moments)."""
        return log_percentiles[:, self.pairs[:, 0]] - log_percentiles[:, self.pairs[:, 1]]

    def draw(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """Sorted quantities from the model, in cells of these sizes."""
        by_cell = (self.costs(theta), self.gammas(theta), self.cell_sigma)
        logs = log_quantity(self.draw_log_survival(rng), *(np.repeat(array, self.sizes) for array in by_cell))
        return from_logs(logs)

    def draw_log_survival(self, rng: np.random.Generator) -> Floats:
        """ln(1 - p) at each cell's sorted uniforms p."""
        return kernels.ordered_log_survival(self.offsets, rng.standard_exponential(self.offsets[-1]))

    def start(self, cost: float, gamma: float) -> Floats:
        """The parameters with one B in every cell."""
        counts = (self.products, self.destinations, self.products if self.gamma_by_product else 1)
        return np.repeat(np.log([cost, 1.0, gamma]), counts)

    def restart(self, theta: Floats) -> Floats:
        """`theta` drawn in from the boundaries, as a start for similar data."""
        parts = np.split(theta, [self.products, self.effects])
        centre = np.median(parts[0]) + np.median(parts[1])
        beta, b = (np.clip(part - np.median(part), -RESTART_RANGE, RESTART_RANGE) for part in parts[:2])
        centre = np.clip(centre, -2 * RESTART_RANGE, RESTART_RANGE)
        return np.concatenate([beta + centre, b, np.clip(parts[2], -RESTART_RANGE, RESTART_RANGE)])

    def fit(self, moments: Moments, start: Floats, tolerance: float = TOLERANCE) -> Fit:
        """The local minimum that the solver reaches from `start`."""
        theta = start.copy()
        outcome = kernels.minimise(
            theta,
            self.product,
            self.products + self.destination,
            self.cell_sigma,
            moments.observed,
            self.pairs,
            moments.pattern,
            moments.pattern_gamma,
            moments.nodes,
            self._first_cell,
            self.destinations,
            tolerance,
            MOST_STEPS,
        )
        return Fit(theta, *outcome)

    def refit(self, moments: Moments, start: Floats) -> Fit:
        """A replication's fit. One that does not converge raises, so that it is counted as failed."""
        fit = self.fit(moments, start, REFIT_TOLERANCE)
        if not fit.converged:
            raise ConvergenceError(f"The criterion was still falling after {MOST_STEPS:,} steps.")
        return fit

    def starts(self, count: int) -> list[Floats]:
        """Plain starts, then scattered ones. They ignore the run's seed, as a point estimate should."""
        starts = [self.start(*PLAIN_STARTS[index % len(PLAIN_STARTS)]) for index in range(count)]
        for index in range(len(PLAIN_STARTS), count):
            starts[index][: self.effects] += stream(0, "starts", index).standard_normal(self.effects)
        return starts


def pose_problem(sample: Sample, options: Options, sigma: float | Floats) -> Problem:
    """What the estimator needs of these cells. A sigma for each product frees gamma by product too."""
    return Problem(
        sample.offsets,
        sample.product,
        sample.destination,
        np.full(len(sample.product_codes), sigma, dtype=float),
        moments=options.moments,
        alpha=RULES[options.percentile_rule][0],
        trim=options.trim,
        order_statistics=options.matches_order_statistics,
        gamma_by_product=np.ndim(sigma) > 0,
        reject_mirror=options.rejects_mirror,
    )


def statistics(problem: Problem, theta: Floats) -> dict[str, float]:
    """The paper's headline figures. With a gamma for each product, `gamma` is their mean."""
    shares = problem.shares(theta)
    return {
        "gamma": float(np.exp(theta[problem.effects :]).mean()),
        "mean_share": float(shares.mean()),
        "median_share": float(np.median(shares)),
    }
