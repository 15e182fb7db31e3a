"""One calibration: its targets, its starting points, and the best of them."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from tradeflow.errors import TradeflowError
from tradeflow.models.export_dynamics.fit.criterion import (
    BOUNDS,
    Calibration,
    calibrate,
    corners,
    pinned_by,
    scattered,
)
from tradeflow.models.export_dynamics.fit.targets import (
    OF_EXPORTS,
    Evidence,
    Targets,
    choose_targets,
    icebergs,
)
from tradeflow.models.export_dynamics.options import Options
from tradeflow.models.export_dynamics.theory.measures import HEADLINES, changes
from tradeflow.models.export_dynamics.theory.parameters import (
    FIXED_COST,
    ICEBERG_AFTER,
    SUNK_COST,
    Experiment,
    Parameters,
)
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after

CALIBRATED = (
    *("sunk_cost", "continuation_cost", "sigma_kappa_small", "sigma_kappa_large", "rho", "sigma_epsilon"),
    *("entrant_mean", "exit_decay", "exit_floor", "entry_cost", "tradable_weight", "alpha", "zeta"),
)
"""The parameters that a target can pin down, in the order of the estimates."""
NODES = 100
"""Half the paper's grid costs a third as much, and moves no calibrated parameter by 0.1%."""
NODES_PER_SHOCK = 20
"""The grid spans fewer unconditional deviations than this, and a step may not exceed a year's shock."""


class Problem(NamedTuple):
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
            **{name: getattr(p, name) for name in CALIBRATED if name in self.pins},
        }


def first_start(options: Options, targets: Targets) -> Parameters:
    """Footnote 24: under another theta, Table 2's productivity is rescaled to give the same sales."""
    p = options.parameters()
    scale = (SUNK_COST.theta - 1) / (p.theta - 1)
    unset = [name for name in ("sigma_epsilon", "entrant_mean") if getattr(options, name) is None]
    if options.kappa_bound is None and "sigma_kappa_large" in pinned_by(targets.values, options.hold):
        # The bound is held, so it must not follow a mere starting value.
        p = p.changed(kappa_bound=(FIXED_COST if p.static else SUNK_COST).kappa_bound)
    persistence = [value for name, value in targets.values.items() if name.endswith("_persistence")]
    rho = min(max([p.rho, *persistence]), BOUNDS["rho"][1])
    nodes = options.nodes or max(NODES, int(NODES_PER_SHOCK / np.sqrt(1 - rho**2)))
    return p.changed(nodes=nodes, **{name: scale * getattr(p, name) for name in unset})


def from_each_start(
    problem: Problem, count: int, rng: np.random.Generator
) -> tuple[Problem, Calibration, list[Calibration | None]]:
    """The best start, its fit, and all the fits. Ties go to the earliest start."""
    problems = [
        problem,
        *(problem._replace(start=scattered(problem.start, problem.pins, rng)) for _ in range(count - 1)),
    ]
    fits: list[Calibration | None] = []
    errors = []
    for each in problems:
        try:
            fits.append(each.solve())
        except TradeflowError as error:
            fits.append(None)
            errors.append(error)
    solved = [(each, fit) for each, fit in zip(problems, fits, strict=True) if fit]
    if not solved:
        raise errors[0]

    def rank(pair: tuple[Problem, Calibration]) -> tuple[float, bool, float]:
        fit = pair[1]
        return (
            round(sum(gap**2 for gap in fit.missed.values()), 10),
            not fit.terminated,
            round(fit.criterion, 9),
        )

    return *min(solved, key=rank), fits


def with_most_targets(
    evidence: Evidence | None, options: Options, rng: np.random.Generator
) -> tuple[Problem, Calibration, list[Calibration | None]]:
    """`from_each_start`, with as many of OF_EXPORTS as the model can meet without ending in a corner."""
    *richer, fewest = (
        Problem(first_start(options, targets), targets, options.experiment(ICEBERG_AFTER), options.hold)
        for targets in (choose_targets(evidence, options, OF_EXPORTS[:count]) for count in (2, 1, 0))
    )
    tried = [fewest.targets.sources]
    for problem in richer:
        if problem.targets.sources not in tried:
            tried.append(problem.targets.sources)
            with suppress(TradeflowError):
                best, fit, fits = from_each_start(problem, options.starts, deepcopy(rng))
                if fit.converged and not corners(fit.parameters, best.pins):
                    return best, fit, fits
    return from_each_start(fewest, options.starts, rng)
