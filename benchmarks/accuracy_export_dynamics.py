"""The export-dynamics model's benchmark by three routes: Newton, value iteration, and a long transition."""

import numpy as np

from tests.models.export_dynamics import value_iteration
from tradeflow.models.export_dynamics.theory.measures import changes, classes_of
from tradeflow.models.export_dynamics.theory.parameters import SUNK_COST, Experiment
from tradeflow.models.export_dynamics.theory.sequences import Stocks
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after, residuals
from tradeflow.models.export_dynamics.theory.transition import Solver

NAMES = ("trade", "participation", "premium", "consumption")
YEARS, LATE = 300, 250


def compare(gamma: float) -> None:
    """Print a row for each route."""
    p = SUNK_COST.changed(gamma=gamma)
    before, after = before_and_after(p, Experiment())
    first, second = (value_iteration.solve(state.parameters) for state in (before, after))
    solver = Solver(after, YEARS)
    solved = solver.transition(solver.solve(Stocks.of(before), np.full(YEARS, after.parameters.iceberg)))
    path = solved.margins.growth_since(classes_of(before, before).margins())._asdict()
    path["consumption"] = 100 * np.log(solved.consumption / before.consumption)
    routes = {
        "Newton": changes(before, after),
        "Value-function iteration": {name: 100 * np.log(second[name] / first[name]) for name in NAMES},
        f"Year {LATE} after a one-step cut": {name: path[name][LATE] for name in NAMES},
    }
    for route, found in routes.items():
        print(f"| {gamma} | {route} | {' | '.join(f'{found[name]:.3f}' for name in NAMES)} |")
    print(
        f"Largest residual: {max(map(abs, residuals(after).values())):.0e} at rest, {solved.residual:.0e} on "
        f"the path. Least entry: {solved.entry.min():g}, in {(solved.entry == 0).sum()} sector-years."
    )


if __name__ == "__main__":
    for elasticity in (0.5, 1.3):
        compare(elasticity)
