"""The calibration again in resamples of whole firms, and normal intervals from those draws."""

from collections.abc import Mapping

import numpy as np

from tradeflow.errors import ConvergenceError
from tradeflow.inference.intervals import cut_to, normal
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.export_dynamics.fit.calibration import Problem
from tradeflow.models.export_dynamics.fit.criterion import BOUNDS
from tradeflow.models.export_dynamics.fit.targets import Evidence
from tradeflow.models.export_dynamics.options import RECORDS
from tradeflow.models.export_dynamics.sample.moments import FirmSums, data_moments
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
    return cut_to(normal(value, column, level, label), *RANGES.get(name, (-np.inf, np.inf)))


def recalibrate(inputs: tuple[Problem, FirmSums], index: int, rng: np.random.Generator) -> dict[str, float]:
    """On a worker: one resample of whole firms."""
    problem, firm_sums = inputs
    measured = data_moments(firm_sums, firm_sums.resample(rng))
    redrawn = {name: measured[name] for name in problem.targets.from_source(RECORDS)}
    if not all(np.isfinite(value).all() and np.max(value) > 0 for value in redrawn.values()):
        raise ConvergenceError("A target has no firms in the resample.")
    if not np.isfinite(measured.get("observed_trade", 0)):
        raise ConvergenceError("The data's growth has no firms in the resample.")
    problem = problem._replace(targets=problem.targets._replace(values=problem.targets.values | redrawn))
    fit = problem.solve()
    if not fit.converged:
        raise ConvergenceError(f"The model cannot meet {', '.join(fit.missed) or 'the distributions'}.")
    figures = without_noise(problem.figures(fit.parameters, measured))
    return figures | {"mean_employment": fit.parameters.mean_employment}


def _inputs(problem: Problem, evidence: Evidence) -> tuple[Problem, FirmSums]:
    return problem, evidence.firm_sums


def resample_firms(problem: Problem, evidence: Later[Evidence], engine: Engine) -> Draws:
    """The bootstrap."""
    return engine.replicate(
        "bootstrap", recalibrate, engine.step(_inputs, problem, evidence)
    ).without_vectors()
