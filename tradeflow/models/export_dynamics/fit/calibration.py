"""One calibration: from its first start, from several, or in a resample of firms."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tradeflow.errors import ConvergenceError, TradeflowError
from tradeflow.models.export_dynamics.fit.bootstrap import without_noise
from tradeflow.models.export_dynamics.fit.criterion import (
    BOUNDS,
    Calibration,
    calibrate,
    pinned_by,
    scattered,
)
from tradeflow.models.export_dynamics.fit.targets import (
    RECORDS,
    Targets,
    icebergs,
)
from tradeflow.models.export_dynamics.options import Options
from tradeflow.models.export_dynamics.report.text import HEADLINES, PARAMETERS
from tradeflow.models.export_dynamics.sample.moments import Tallies, data_moments
from tradeflow.models.export_dynamics.theory.measures import changes
from tradeflow.models.export_dynamics.theory.parameters import (
    FIXED_COST,
    SUNK_COST,
    Experiment,
    Parameters,
)
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after

NODES = 100
"""Half the paper's grid costs a third as much, and moves no calibrated parameter by 0.1%."""
NODES_PER_SHOCK = 20
"""The grid spans fewer unconditional deviations than this, and a step may not exceed a year's shock."""


class Task(NamedTuple):
    """One calibration to do."""

    start: Parameters
    targets: Targets
    experiment: Experiment
    hold: tuple[str, ...]

    @property
    def pins(self) -> dict[str, str]:
        """From each calibrated parameter to its target."""
        return pinned_by(self.targets.values, self.hold)

    @property
    def final(self) -> Experiment:
        """The experiment, with the final iceberg cost that the targets imply."""
        return self.experiment.to(icebergs(self.targets.values, self.start.theta)[1])

    def solve(self) -> Calibration:
        """Calibrate from the start."""
        values = self.targets.values
        iceberg, size = icebergs(values, self.start.theta)[0], float(values["mean_employment"])
        return calibrate(
            self.start.changed(iceberg=iceberg, mean_employment=size), values, self.final, self.hold
        )

    def figures(self, p: Parameters, measured: Mapping[str, Any]) -> dict[str, float]:
        """Every estimate: the model's changes, the data's, and the parameters."""
        growth = changes(*before_and_after(p, self.final))
        return {
            **{name: growth[name] for name in HEADLINES},
            **{name: float(value) for name, value in measured.items() if name.startswith("observed_")},
            "iceberg_before": p.iceberg,
            "iceberg_after": self.final.iceberg_after,
            **{name: getattr(p, name) for name in PARAMETERS if name in self.pins},
        }


def first_start(options: Options, targets: Targets) -> Parameters:
    """Footnote 24: under another theta, Table 2's productivity is rescaled to give the same sales."""
    p = options.parameters()
    scale = (SUNK_COST.theta - 1) / (p.theta - 1)
    unset = [name for name in ("sigma_epsilon", "entrant_mean") if getattr(options, name) is None]
    if options.kappa_bound is None and "sigma_kappa_large" in pinned_by(targets.values, options.hold):
        # The bound is held, so it must not follow a mere starting value.
        p = p.changed(kappa_bound=(FIXED_COST if p.static else SUNK_COST).kappa_bound)
    rho = min(max(p.rho, targets.values.get("sales_persistence", 0)), BOUNDS["rho"][1])
    nodes = options.nodes or max(NODES, int(NODES_PER_SHOCK / np.sqrt(1 - rho**2)))
    return p.changed(nodes=nodes, **{name: scale * getattr(p, name) for name in unset})


def failure(fit: Calibration) -> str:
    if not fit.missed:
        return "The fit to the distributions did not settle. Hold some parameters, as in --set hold=rho."
    gaps = ", ".join(f"{name} by {100 * gap:+.2g}%" for name, gap in fit.missed.items())
    return f"No parameters were found that meet every target: the model misses {gaps}."


def recalibrate(inputs: tuple[Task, Tallies], index: int, rng: np.random.Generator) -> dict[str, float]:
    """On a worker: one resample of whole firms."""
    task, tallies = inputs
    measured = data_moments(tallies, tallies.resample(rng))
    redrawn = {name: measured[name] for name in task.targets.from_source(RECORDS)}
    if not all(np.isfinite(value).all() and np.max(value) > 0 for value in redrawn.values()):
        raise ConvergenceError("A target has no firms in the resample.")
    if not np.isfinite(measured.get("observed_trade", 0)):
        raise ConvergenceError("The data's growth has no firms in the resample.")
    task = task._replace(targets=task.targets._replace(values=task.targets.values | redrawn))
    fit = task.solve()
    if not fit.converged:
        raise ConvergenceError(f"The model cannot meet {', '.join(fit.missed) or 'the distributions'}.")
    figures = without_noise(task.figures(fit.parameters, measured))
    return figures | {"mean_employment": fit.parameters.mean_employment}


def from_each_start(
    task: Task, count: int, rng: np.random.Generator
) -> tuple[Task, Calibration, list[Calibration | None]]:
    """The best start, its fit, and all the fits. Ties go to the earliest start."""
    tasks = [task, *(task._replace(start=scattered(task.start, task.pins, rng)) for _ in range(count - 1))]
    fits: list[Calibration | None] = []
    errors = []
    for each in tasks:
        try:
            fits.append(each.solve())
        except TradeflowError as error:
            fits.append(None)
            errors.append(error)
    solved = [(each, fit) for each, fit in zip(tasks, fits, strict=True) if fit]
    if not solved:
        raise errors[0]

    def rank(pair: tuple[Task, Calibration]) -> tuple[float, bool, float]:
        fit = pair[1]
        return round(sum(gap**2 for gap in fit.missed.values()), 10), not fit.settled, round(fit.criterion, 9)

    return *min(solved, key=rank), fits
