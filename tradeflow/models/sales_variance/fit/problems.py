"""A sample's products as they travel to the workers, and their fits as they come back."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.inference.intervals import critical_value
from tradeflow.models.sales_variance.fit.criterion import Noise, Rule
from tradeflow.models.sales_variance.fit.optimiser import Fit
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.sample.rules import Sample
from tradeflow.models.sales_variance.sample.side_tables import non_sellers
from tradeflow.models.sales_variance.theory.sales import (
    Sales,
    arrange,
)


class Problems(NamedTuple):
    """What the workers need to fit every product."""

    sales: list[Sales]
    non_sellers: Floats | None
    """For each product, where the number of potential firms is known."""
    rule: Rule
    """Its noise has the information of all the products."""
    starts: int
    critical: float | None
    """Of the products' intervals; None skips them."""

    def complete(self, index: int) -> Sales:
        """One product's firms, with those known to sell nowhere."""
        sales = self.sales[index]
        return sales if self.non_sellers is None else sales.with_non_sellers(self.non_sellers[index])

    def with_noise(self, noise: Noise) -> "Problems":
        """The same, at another estimate of the noise."""
        return self._replace(rule=self.rule._replace(noise=noise))

    def held(self) -> Rule:
        """The rule, with the noise held at its estimate."""
        return self.rule._replace(noise=self.rule.noise and Noise(self.rule.noise.centre))


def pose_problems(sample: Sample, options: Options, intervals: bool) -> Problems:
    """With noisy entry, the noise is still to be found."""
    log_sales = np.log(sample.value)
    sales = [
        arrange(sample.firm[rows], sample.destination[rows], log_sales[rows] - log_sales[rows].min())
        for rows in sample.rows()
    ]
    sellers, known = np.array([len(one.weight) for one in sales]), options.potential_firms
    return Problems(
        sales,
        None if known is None else non_sellers(known, sample.products, sellers),
        Rule(options.truncated, options.nodes, Noise(0.0) if options.noisy else None),
        options.starts,
        critical_value(options.level) if intervals else None,
    )


def fits_of(rows: pd.DataFrame, vectors: list[Floats]) -> dict[int, Fit]:
    """The fits that a stage returned, by product: from its frame, and its vectors `parameters`."""
    return {
        int(row.replication): Fit(
            parameters, row.log_likelihood, bool(row.converged), row.angle, row.angle_se, row.seen
        )
        for row, parameters in zip(rows.itertuples(), vectors, strict=True)
        if len(parameters)
    }
