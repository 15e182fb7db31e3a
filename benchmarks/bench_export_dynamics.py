"""The export-dynamics model's solvers, against value-function iteration and against each other."""

import time

import numpy as np

from benchmarks.measure import Ratio, seconds, show
from tests.models.export_dynamics import value_iteration
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.export_dynamics import MODEL
from tradeflow.models.export_dynamics.options import Options, SimulationOptions
from tradeflow.models.export_dynamics.theory.parameters import SUNK_COST, Experiment
from tradeflow.models.export_dynamics.theory.sequences import Stocks
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after, steady_state
from tradeflow.models.export_dynamics.theory.transition import Solver, extended
from tradeflow.panel.panel import Panel

YEARS = 300
BATCH = 20


def transition(iceberg: np.ndarray) -> None:
    """From nothing: both steady states, the Jacobian, its factors, and the path."""
    before, after = before_and_after(SUNK_COST, Experiment())
    solver = Solver(after, YEARS)
    solver.transition(solver.solve(Stocks.of(before), extended(iceberg, YEARS, after.parameters.iceberg)))


def cost_of_checks() -> Ratio:
    """With customs records alone, where most is borrowed and the checks cost most."""
    records = MODEL.simulate(SimulationOptions(firms=10_000), np.random.default_rng(0)).records
    panel = Panel.in_memory(records.query("year < 2000"))

    def taken(checks: bool, replications: int) -> float:
        start = time.process_time()
        MODEL.estimate(panel, Options(checks=checks), Engine(replications=replications))
        return time.process_time() - start

    whole = taken(False, MODEL.replications)
    extra = taken(True, 0) - taken(False, 0)
    detail = f"{extra:.1f} s on {whole:.0f} s; customs records alone"
    return Ratio("export-dynamics: checks over a default run", extra / whole, at_most=1 / 3, detail=detail)


def run() -> list[Ratio]:
    """The paper's benchmark, on its 200 nodes."""
    newton = seconds(lambda: [steady_state(SUNK_COST) for _ in range(BATCH)]) / BATCH
    plain = seconds(lambda: value_iteration.solve(SUNK_COST))
    ratios = [
        Ratio(
            "export-dynamics: a steady state, times faster than value-function iteration",
            plain / newton,
            at_least=15,
            detail=f"{1000 * newton:.1f} ms against {1000 * plain:.0f} ms in NumPy; 200 nodes",
        )
    ]
    for name, iceberg in (("gradual", np.linspace(0.738, 0.529, 21)), ("one-step", np.array([0.529]))):
        taken = seconds(lambda iceberg=iceberg: transition(iceberg))
        what = f"export-dynamics: a {YEARS}-year transition after a {name} cut, in steady states"
        detail = f"{1000 * taken:.0f} ms against {1000 * newton:.1f} ms"
        ratios.append(Ratio(what, taken / newton, at_most=100, detail=detail))
    return [*ratios, cost_of_checks()]


if __name__ == "__main__":
    show(run())
