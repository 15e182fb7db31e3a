"""Coverage of extended gravity's intervals where many moments nearly bind.

Firms that really optimise leave much slack, so their intervals are easy. Here each moment's profit is lowered
until only a tenth of the population's slack at the true costs is left, as in data that nearly reject the
model. An interval covers when it holds the whole identified interval of that population.

    python -m benchmarks.accuracy_extended_gravity [--samples 300] [--draws 100] [--firms 200] [--slack 0.1]
"""

import argparse

import numpy as np
import pandas as pd

from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.seeds import stream
from tradeflow.models.extended_gravity import simulate
from tradeflow.models.extended_gravity.fit import costs, intervals
from tradeflow.models.extended_gravity.fit.bounds import identified_set
from tradeflow.models.extended_gravity.fit.covariances import Totals
from tradeflow.models.extended_gravity.fit.deviations import as_table, deviations_of
from tradeflow.models.extended_gravity.options import Options, SimulationOptions
from tradeflow.models.extended_gravity.report.text import title_of

LEVEL = 0.9
LINKED_ENTRY = [1, 1, 0, 1, 1, 1, 1, 1, 1, 0, 0, -1, -1]
"""The paper's "US from UK": entering a country unlike home, knowing its language and income group."""
KINDS = [
    ("chi-square", "firms"),
    ("simulated", "firms"),
    ("simulated", "independent"),
    ("simulated", "countries"),
]
"""The corrected method; section 7 clustered by firm; and the paper's two."""


def coverage(samples: int, draws: int, firms: int, slack: float, seed: int = 0) -> pd.DataFrame:
    """For each estimate and kind of interval, its coverage and median width, in units of 100,000."""
    design = SimulationOptions(sunk_swaps="all")
    economy, population = simulate.economy_of(design), simulate.population_means(design)
    shift = np.zeros(population.shape)
    shift[:, 0] = (1 - slack) * (population[:, 0] - population[:, 1:] @ economy.theta)
    labels = pd.DataFrame([("US from UK", "", "")], columns=costs.LABELS)
    targets = costs.joined(costs.to_bound(None), costs.Combinations(labels, np.array([LINKED_ENTRY], float)))
    truth = identified_set(population - shift, targets.weights).ends
    options = Options(level=LEVEL, subsample_scale="paper")
    kinds, rows = KINDS if draws else KINDS[:1], []
    for sample in range(samples):
        drawn = simulate.draw_firms(design, firms, stream(seed, "firms", sample))
        sums = deviations_of(drawn.served, drawn.profit, simulate.recipe_of(economy, drawn), detailed=True)
        totals = Totals.of(sums)
        table, engine = as_table(*totals[:3]), Engine(seed=sample, replications=draws)
        table["d_profit"] -= shift[:, 0]
        solution = intervals.solve(table, totals, targets, kinds, None, design.destinations, options, engine)
        assert not engine.warnings(), engine.warnings()
        for kind, (lower, upper) in solution.intervals.items():
            covers = (lower <= truth[0] + 1e-9) & (truth[1] <= upper + 1e-9)
            rows += zip(targets.names, [title_of(kind)] * len(covers), covers, upper - lower, strict=True)
    frame = pd.DataFrame(rows, columns=["estimate", "interval", "coverage", "width"])
    summary = frame.groupby(["estimate", "interval"], sort=False).agg({"coverage": "mean", "width": "median"})
    wide = summary.unstack(sort=False)
    wide["width", "Population"] = truth[1] - truth[0]
    return wide


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, default in {"samples": 300, "draws": 100, "firms": 200, "slack": 0.1, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    found = coverage(**vars(parser.parse_args()))
    print(found["coverage"].to_string(float_format="{:.1%}".format), end="\n\nMedian widths\n")
    print(found["width"].to_string(float_format="{:.2f}".format))
