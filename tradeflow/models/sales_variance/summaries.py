"""The median and mean share over products, with intervals that hold at zero and one too."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from tradeflow.arrays import Floats
from tradeflow.inference.intervals import normal
from tradeflow.results.findings import Estimate

STATISTICS = {"median_firm_share": "median", "mean_firm_share": "mean"}
BIAS_MULTIPLE = 1 / (math.sqrt(2) - 1)
"""How many times the draws' bias a product's true one can be. Resampling doubles the variance about the
truth. A smooth bias grows with the variance, so the draws show all of it. At zero or one it grows with the
standard deviation, and they show only sqrt(2) - 1 of it. For the median, the same multiple is cautious."""
LABELS = {
    "median_firm_share": "The firm's share of variance in the median product",
    "mean_firm_share": "Its mean over products",
}


def point_values(table: pd.DataFrame) -> dict[str, float]:
    """The estimates, from a table of products."""
    return {name: float(table["firm_share"].agg(statistic)) for name, statistic in STATISTICS.items()}


def _could_all_be(end: float, table: pd.DataFrame, level: float) -> bool:
    """Whether as many products' intervals exclude `end` as chance would give if every share were there."""
    ends = table["upper" if end else "lower"].dropna()
    excluding, tail = int((ends != end).sum()), (1 - level) / 2
    return len(ends) > 1 and (excluding == 0 or bdtrc(excluding - 1, len(ends), tail) > tail)


def summarise(name: str, table: pd.DataFrame, draws: Floats, level: float) -> Estimate:
    """One estimate. Its interval is the normal one, stretched to allow for bias.

    A product's share is biased in small samples, and averaging products shrinks the noise but not the bias.
    Resampling fails at zero and one, so the products' likelihood-ratio intervals take over there.
    """
    value = point_values(table)[name]
    estimate = normal(value, draws, level, LABELS[name])
    own_ends = table[["lower", "upper"]].median().tolist()
    alone = table["firm_share"].count() == 1
    if estimate.lower is None or estimate.upper is None:
        if not alone:
            return estimate
        return replace(estimate, se=float(table["se"].max()), lower=own_ends[0], upper=own_ends[1])
    bias = BIAS_MULTIPLE * (float(np.mean(draws)) - value)
    ends = [estimate.lower, estimate.upper, estimate.lower - bias, estimate.upper - bias]
    if alone or value in (0, 1):
        ends += [end for end in own_ends if not math.isnan(end)]
    ends += [end for end in (0.0, 1.0) if _could_all_be(end, table, level)]
    return replace(estimate, lower=max(0.0, min(ends)), upper=min(1.0, max(ends)))
