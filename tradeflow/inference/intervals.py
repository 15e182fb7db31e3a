"""Standard errors and confidence intervals from draws."""

from statistics import NormalDist

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.results.findings import Estimate


def critical_value(level: float) -> float:
    """The normal quantile of a two-sided interval: 1.96 at 0.95."""
    return NormalDist().inv_cdf((1 + level) / 2)


def wald(value: float, se: float, level: float, label: str = "") -> Estimate:
    """The estimate plus and minus a multiple of its standard error."""
    margin = critical_value(level) * se
    return Estimate(float(value), float(se), float(value - margin), float(value + margin), label=label)


def normal(value: float, draws: Floats, level: float, label: str = "") -> Estimate:
    """A Wald interval whose standard error is the draws' standard deviation. None without two draws."""
    if len(draws) < 2:
        return Estimate(float(value), label=label)
    return wald(value, float(np.std(draws, ddof=1)), level, label)


def percentile(value: float, draws: Floats, level: float, label: str = "") -> Estimate:
    """The interval between two quantiles of the draws. None without two draws."""
    if len(draws) < 2:
        return Estimate(float(value), label=label)
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    return Estimate(float(value), float(np.std(draws, ddof=1)), float(lower), float(upper), label=label)
