"""Standard errors and confidence intervals from draws."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from tradeflow.arrays import Floats, Ints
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


def cut_to(estimate: Estimate, least: float, most: float) -> Estimate:
    """The interval, cut to the parameter's range."""
    if estimate.lower is None or estimate.upper is None:
        return estimate
    lower, upper = np.clip([estimate.lower, estimate.upper], least, most)
    return replace(estimate, lower=float(lower), upper=float(upper))


def percentile(value: float, draws: Floats, level: float, label: str = "") -> Estimate:
    """The interval between two quantiles of the draws. None without two draws."""
    if len(draws) < 2:
        return Estimate(float(value), label=label)
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    return Estimate(float(value), float(np.std(draws, ddof=1)), float(lower), float(upper), label=label)


def basic(value: float, draws: Floats, level: float, label: str = "") -> Estimate:
    """The percentile interval, mirrored about the estimate."""
    return percentile(value, 2 * value - draws, level, label)


def acceleration(jackknife: Floats, stratum: Ints) -> float:
    """The skewness term of the BCa interval, from the estimates that each leave one unit out.

    Efron and Tibshirani, An Introduction to the Bootstrap, equation 15.36.
    """
    size = np.bincount(stratum)[stratum]
    mean = np.bincount(stratum, jackknife)[stratum] / size
    influence = (size - 1) / size * (mean - jackknife)
    variance = np.sum(influence**2)
    return float(np.sum(influence**3) / (6 * variance**1.5)) if variance > 0 else 0.0


def bca(value: float, draws: Floats, level: float, acceleration: float) -> Estimate:
    """Efron's bias-corrected and accelerated interval. It has no ends where its correction is undefined."""
    estimate = normal(value, draws, level)
    if len(draws) < 2:
        return estimate
    below = (np.mean(draws < value) + np.mean(draws <= value)) / 2
    bias = NormalDist().inv_cdf(below) if 0 < below < 1 else math.nan
    shifted = bias + np.array([-1, 1]) * critical_value(level)
    if not np.all(acceleration * shifted < 1):
        return replace(estimate, lower=None, upper=None)
    lower, upper = np.quantile(draws, [NormalDist().cdf(bias + z / (1 - acceleration * z)) for z in shifted])
    return replace(estimate, lower=float(lower), upper=float(upper))
