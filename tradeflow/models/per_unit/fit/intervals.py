"""A specification with its fit and its draws, from which any function of the parameters gets an error."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.inference.intervals import critical_value, cut_to, normal
from tradeflow.inference.replication.draws import Draws
from tradeflow.models.per_unit.fit.criterion import statistics
from tradeflow.models.per_unit.fit.optimiser import Solution
from tradeflow.models.per_unit.fit.variants import Specification
from tradeflow.results.findings import Estimate

MOST_DRAWS = 10_000
"""The tables' standard errors rest on so many draws at most, which gives them to under 1%."""


class FittedSpecification:
    """`suffix` ends this specification's names among the `draws`, which others may share."""

    def __init__(
        self,
        specification: Specification,
        solution: Solution,
        suffix: str,
        draws: Draws,
        thetas: list[Floats],
    ) -> None:
        """`thetas` are the parameters of the first MOST_DRAWS resamples."""
        self.specification, self.solution, self.suffix, self.draws = specification, solution, suffix, draws
        self.sample, self.problem = specification.sample, specification.problem
        self._thetas = thetas if draws.have_spread else []

    @cached_property
    def point(self) -> dict[str, float]:
        return statistics(self.problem, self.solution.theta)

    def interval(self, name: str, level: float, label: str) -> Estimate:
        """Normal, cut to what the model allows.

        Resamples lie off the estimate, so percentile intervals would miss.
        """
        most = np.inf if name == "gamma" else 1 - 1 / float(self.problem.sigma.max())
        return cut_to(normal(self.point[name], self.draws.column(name + self.suffix), level, label), 0, most)

    def with_errors(self, figures: Callable[[Floats], Mapping[str, Any]]) -> dict[str, Any]:
        """`figures(theta)`, each followed by its standard error as NAME_se; NaN without two draws."""
        point, count = figures(self.solution.theta), len(self._thetas)
        sums = {name: np.zeros((2, *np.shape(value))) for name, value in point.items()}
        for theta in self._thetas:
            for name, value in figures(theta).items():
                sums[name][0] += value - point[name]
                sums[name][1] += (value - point[name]) ** 2
        result: dict[str, Any] = {}
        for name, (total, squares) in sums.items():
            variance = (
                (squares - total**2 / count) / (count - 1) if self.draws.have_spread else squares * np.nan
            )
            result |= {name: point[name], f"{name}_se": np.sqrt(np.maximum(variance, 0))}
        return result

    def with_robust_errors(self, figures: Callable[[Floats], Mapping[str, Any]]) -> dict[str, Any]:
        """The same for figures without a bound, which one resample at a boundary can send to 1e12.

        The error is the standard deviation of a normal with the draws' interquartile range.
        """
        drawn = [figures(theta) for theta in self._thetas]
        result: dict[str, Any] = {}
        for name, value in figures(self.solution.theta).items():
            lower, upper = np.quantile(
                [draw[name] for draw in drawn] or [value * np.nan], [0.25, 0.75], axis=0
            )
            result |= {name: value, f"{name}_se": (upper - lower) / (2 * critical_value(0.5))}
        return result
