"""The answer's range over each figure that is borrowed from the paper: one recalibration at each end."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.errors import TradeflowError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.export_dynamics.fit.calibration import Problem
from tradeflow.models.export_dynamics.fit.criterion import KAPPAS
from tradeflow.models.export_dynamics.options import PAPER, Options
from tradeflow.models.export_dynamics.theory import paper
from tradeflow.models.export_dynamics.theory.parameters import Parameters

FAIR_FACTORS = (2.0, 2**0.5, 2**0.25)
"""A fair range is from half to twice a figure, or a share's odds: for the 5-year exit rate, 23% to 54%. Where
the model cannot meet an end, the next factor is tried."""
NO_ASSUMPTION = ("plants", "intensity_after")
"""One is a choice of units, and the other the size of the experiment, which the answer states."""
ANSWERS = ("trade", "participation", "consumption", "cost_ratio")


class Borrowed(NamedTuple):
    """What the workers need. The problem starts from the estimate."""

    problem: Problem
    figures: dict[str, float]


def borrowed_targets(problem: Problem) -> list[str]:
    """The paper's targets that describe an economy."""
    return [name for name in problem.targets.from_source(PAPER) if name not in NO_ASSUMPTION]


def _moved(problem: Problem, name: str, value: float) -> Problem:
    if name in KAPPAS:
        return problem._replace(start=problem.start.changed(**{name: value}))
    return problem._replace(targets=problem.targets._replace(values=problem.targets.values | {name: value}))


def solve_end(inputs: Borrowed, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """On a worker: the low end of a figure if `index` is even, or else its high end. NaN if none is met."""
    name, value = list(inputs.figures.items())[index // 2]
    for factor in np.power(FAIR_FACTORS, 1 if index % 2 else -1).tolist():
        is_share = name not in (*KAPPAS, "mean_employment")
        end = value * factor / (1 + value * (factor - 1) * is_share)
        problem = _moved(inputs.problem, name, end)
        try:
            fit = problem.solve()
            if fit.converged:
                p = fit.parameters
                found = problem.figures(p, {}) | {"cost_ratio": p.sunk_cost / p.continuation_cost}
                return {"end": end} | {answer: found[answer] for answer in ANSWERS}
        except TradeflowError:
            continue
    return dict.fromkeys(("end", *ANSWERS), np.nan)


def borrowed_ranges(problem: Problem, p: Parameters, options: Options, engine: Engine) -> pd.DataFrame:
    """A row for each borrowed target, and each dispersion of export costs that is Table 2's.

    It has the figure's `value`, then `low` and `high`, and each of ANSWERS at those, such as `trade_low`.
    """
    figures = {name: paper.TARGETS[name] for name in borrowed_targets(problem)}
    figures |= {name: getattr(p, name) for name in KAPPAS if name not in {*problem.pins, *options.given()}}
    table = pd.DataFrame({"figure": list(figures), "value": list(figures.values())})
    if not figures:
        return table
    inputs, count = Borrowed(problem._replace(start=p), figures), 2 * len(figures)
    ends = engine.replicate("borrowed-targets", solve_end, inputs, count).frame.set_index("replication")
    ends = ends.reindex(index=range(count), columns=["end", *ANSWERS])
    for name in ends:
        for offset, side in enumerate(("low", "high")):
            table[side if name == "end" else f"{name}_{side}"] = ends[name].to_numpy()[offset::2]
    return table
