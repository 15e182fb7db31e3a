"""The size and power of the test of no per-unit costs, and the placebo's verdicts, on simulated cells.

Run it as `python -m benchmarks.accuracy_per_unit [SAMPLES]`. Bias and coverage come from
`tradeflow montecarlo per-unit`.
"""

import sys
from collections import Counter

import numpy as np
from scipy.stats import chi2

from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.seeds import stream
from tradeflow.models.per_unit.fit.criterion import pose_problem
from tradeflow.models.per_unit.fit.diagnostics import lognormal_placebo, no_cost_test
from tradeflow.models.per_unit.fit.optimiser import search
from tradeflow.models.per_unit.options import Design, Options
from tradeflow.models.per_unit.sample.rules import select_cells
from tradeflow.models.per_unit.simulate import LAST_YEAR, simulate
from tradeflow.panel.panel import Panel

NOMINAL = 0.05
NULL_SAMPLES = 39
"""With the data that makes 40, so a p-value of 5% is attainable and the test has its nominal size."""
PARETO_GAMMA = 2.7
"""With no per-unit cost, this gives quantities as dispersed as the paper's."""
LOGNORMAL_SPREAD = 1.9
OPTIONS = Options()


def cells(design: Design, index: int, lognormal: bool = False):
    rng = stream(0, "accuracy", index)
    records = simulate(design, rng).records
    if lognormal:
        records["quantity"] = rng.lognormal(0, LOGNORMAL_SPREAD, len(records))
    sample = select_cells(Panel.in_memory(records), OPTIONS, LAST_YEAR)
    return pose_problem(sample, OPTIONS, design.sigma), sample.flows.quantity


def rejections(design: Design, samples: int) -> tuple[float, float]:
    """How often our test rejects, and how often the chi-square test of the paper's footnote 56 does."""
    rejected = []
    for index in range(samples):
        problem, ordered = cells(design, index)
        test = no_cost_test(problem, problem.measure(ordered), NULL_SAMPLES, Engine(seed=index))
        statistic = 2 * len(problem.sizes) * test.drop * test.criterion
        rejected.append((test.p_value <= NOMINAL, chi2.sf(statistic, problem.effects - 1) <= NOMINAL))
    ours, papers = np.mean(rejected, axis=0)
    return ours, papers


def verdicts(lognormal: bool, samples: int) -> str:
    counts, shares = Counter(), []
    for index in range(samples):
        engine = Engine(seed=index)
        solution = search(*cells(Design(), index, lognormal), 4)
        placebo = lognormal_placebo(solution, NULL_SAMPLES, 1 - NOMINAL, engine)
        counts[placebo.verdict] += 1
        shares.append((placebo.data["mean_share"], placebo.draws["mean_share"].mean()))
    estimate, placebo_share = np.mean(shares, axis=0)
    return f"{samples} | {estimate:.3f} | {placebo_share:.3f} | {counts['apart']}"


def main(samples: int) -> None:
    print("| True median B | Samples | Simulated test rejects | Chi-square test rejects |\n|--:|--:|--:|--:|")
    for cost, gamma in (
        (0, PARETO_GAMMA),
        (0.01, PARETO_GAMMA),
        (0.03, PARETO_GAMMA),
        (0.1, PARETO_GAMMA),
        (0.39, 1.31),
    ):
        count = samples // 5 if cost else samples
        ours, papers = rejections(Design(cost=cost, gamma=gamma), count)
        print(f"| {cost:g} | {count} | {ours:.1%} | {papers:.1%} |", flush=True)
    print("\n| True quantities | Samples | Mean share | Placebo's | Told apart |\n|---|--:|--:|--:|--:|")
    for name, lognormal in (("The model's", False), ("Lognormal", True)):
        print(f"| {name} | {verdicts(lognormal, samples // 5)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
