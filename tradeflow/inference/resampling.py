"""Resamples as integer weights, so that data is never copied."""

import numpy as np

from tradeflow.arrays import Ints


def bootstrap_weights(units: int, rng: np.random.Generator) -> Ints:
    """How often each of `units` is drawn, with replacement."""
    return np.bincount(rng.integers(0, units, units), minlength=units)


def subsample_weights(units: int, size: int, rng: np.random.Generator) -> Ints:
    """One for each of `size` units drawn without replacement, and zero for the others."""
    weights = np.zeros(units, np.int64)
    weights[rng.choice(units, size, replace=False)] = 1
    return weights


def subsample_scale(units: int, size: int) -> float:
    """From the variance over subsamples to the full sample's, with the finite-population correction."""
    return size / (units - size)
