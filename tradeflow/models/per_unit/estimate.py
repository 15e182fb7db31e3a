"""The per-unit estimator, step by step."""

import numpy as np

from tradeflow.inference.engine import Engine
from tradeflow.inference.intervals import normal
from tradeflow.models.per_unit import wording
from tradeflow.models.per_unit.options import Options
from tradeflow.models.per_unit.sample import select_cells
from tradeflow.models.per_unit.solution import Bootstrap, refit_resampled, solve, statistics
from tradeflow.moments.support import support_of
from tradeflow.records.panel import Panel
from tradeflow.results.findings import Findings


def estimate(panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
    """Select the cells, fit, and resample."""
    year, warnings = panel.choose_year(options.year)
    sample = select_cells(panel, options, year)
    problem, ordered = sample.problem(options, options.sigma[0]), sample.flows.quantity
    solution = solve(problem, ordered, options.starts, options.simulated_for_bias, engine)
    draws = engine.replicate("bootstrap", refit_resampled, Bootstrap(ordered, {"": solution.refit}))
    point = statistics(problem, solution.theta)
    return Findings(
        summary=f"Per-unit trade costs average {point['mean_share']:.1%} of the consumer price.",
        estimates={name: normal(value, draws.column(name), options.level) for name, value in point.items()},
        support=support_of(sample.flows.firm, sample.flows.value),
        sample={
            "cells": len(np.diff(sample.offsets)),
            "products": problem.products,
            "destinations": problem.destinations,
        },
        left_out=sample.left_out,
        draws=draws.frame,
        conventions=wording.conventions(options),
        warnings=warnings,
        converged=solution.best.converged,
    )
