"""Normal intervals from the draws, for estimates and for counterfactuals."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tradeflow.inference.intervals import normal
from tradeflow.inference.replication.draws import Draws
from tradeflow.models.export_dynamics.fit.criterion import BOUNDS
from tradeflow.results.findings import Estimate

CONSTANT = 1e-7
"""Draws that vary by less than this hold rounding error alone."""
RANGES = BOUNDS | dict.fromkeys(("iceberg_before", "iceberg_after"), (0.0, np.inf))


def without_noise(figures: Mapping[str, float]) -> dict[str, float]:
    """A draw in which assumed figures are exactly constant, so that histograms and `precision` skip them."""
    return {name: value if name in BOUNDS else round(value, 10) for name, value in figures.items()}


def interval(value: float, draws: Draws | None, name: str, level: float, label: str) -> Estimate:
    """Cut to a parameter's range. A figure that is the same in every draw was assumed, and gets none."""
    column = draws.column(name) if draws else np.empty(0)
    if len(column) < 2 or np.ptp(column) <= CONSTANT:
        return Estimate(float(value), label=label)
    found = normal(value, column, level, label)
    lower, upper = np.clip(np.array([found.lower, found.upper]), *RANGES.get(name, (-np.inf, np.inf)))
    return replace(found, lower=float(lower), upper=float(upper))
