"""Exporters that start small, win customers or lose them, and mostly leave.

As in the paper, firms differ in a persistent productivity, die more often when small, and choose whether to
export with rational expectations; starting costs more than going on. The rest departs from it. A new exporter
reaches few customers, and each year may climb a rung, or lose them all and have to start again. Productivity
is more persistent than the paper's, with logistic shocks. Export costs are exponential, and are paid in the
year of the sale. Values have errors. In `large-sunk-cost` the last year has four months.

The truths are `trade`, `participation`, `intensity` and `premium`: 100 times their log changes between steady
states, when the iceberg cost falls as in the paper, which is the cut that a run on customs records borrows.
The firms' problem is solved again at the lower cost. Countries are alike and entry is free, so all sales are
rescaled, in the unit of entry and export costs, until a new firm is worth what it was. The foreign market is
of a size that gives exporters about the paper's intensity at first, so that this borrowed target is right.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from benchmarks.worlds import World, customs
from tradeflow.extend import Simulation

FIRMS, YEARS = 9_000, 9
THETA, PATIENCE = 5, 0.96
DEMAND_GROWTH = (1.738 / 1.529) ** (THETA - 1)
"""What the paper's fall in the iceberg cost does to export sales."""


def _logistic_weights(gap, scale):
    density = np.cosh(gap / scale / 2) ** -2
    return density / density.sum(-1, keepdims=True)


LOG_SIZE = np.linspace(-6, 6, 61)
SIZE = np.exp(LOG_SIZE)
"""Domestic sales, in millions of dollars."""
MOVES = _logistic_weights(LOG_SIZE - 0.92 * LOG_SIZE[:, None], 0.28)
NEWBORN = _logistic_weights(LOG_SIZE + 1, 0.55)
SURVIVAL = 0.98 - 0.12 / (1 + SIZE)

REACH = np.array([0.2, 0.35, 0.6, 0.8, 1.0])
"""The share of foreign customers on each rung. A firm on the first must pay the cost of starting."""
LADDER = np.array(
    [
        [0.35, 0.65, 0.00, 0.00, 0.00],
        [0.15, 0.25, 0.60, 0.00, 0.00],
        [0.08, 0.00, 0.32, 0.60, 0.00],
        [0.04, 0.00, 0.00, 0.36, 0.60],
        [0.02, 0.00, 0.00, 0.00, 0.98],
    ]
)
"""From an exporter's rung to its next. A firm that does not export falls to the first."""


class Economy(NamedTuple):
    starting_cost: float
    continuation_cost: float
    """Both are means, in millions of dollars."""
    foreign_market: float
    """Exports over domestic sales, on the top rung."""

    def exports(self):
        """By size and rung."""
        return self.foreign_market * np.outer(SIZE, REACH)


def solve(economy, scale=1.0):
    """The chance of exporting by size and rung, and a new firm's value, with all sales times `scale`."""
    cost = np.where(np.arange(len(REACH)) == 0, economy.starting_cost, economy.continuation_cost)
    profit = scale * economy.exports() / THETA
    value = np.zeros_like(profit)
    for _ in range(300):
        future = PATIENCE * SURVIVAL[:, None] * (MOVES @ value)
        gain = profit + future @ LADDER.T - future[:, :1]
        chance = -np.expm1(-gain / cost)
        # With an exponential cost, the expected surplus is the gain less the mean cost times the chance.
        value = scale * SIZE[:, None] / THETA + future[:, :1] + gain - cost * chance
    return chance, NEWBORN @ value[:, 0]


def steady_state(chance):
    """The shares of firms by size and rung."""
    firms = np.zeros_like(chance)
    for _ in range(500):
        climbed = (firms * chance) @ LADDER
        climbed[:, 0] += (firms * (1 - chance)).sum(1)
        firms = MOVES.T @ (SURVIVAL[:, None] * climbed)
        firms[:, 0] += (1 - firms.sum()) * NEWBORN
    return firms


def aggregates(economy, chance):
    firms = steady_state(chance)
    exporters = firms * chance
    exports = (exporters * economy.exports()).sum()
    sales, exporters_sales = (SIZE @ group.sum(1) + exports for group in (firms, exporters))
    return {
        "trade": exports / sales,
        "intensity": exports / exporters_sales,
        "participation": exporters.sum(),
        "premium": exporters_sales / exporters.sum() / sales,
    }


@cache
def responses(economy):
    chance, worth = solve(economy)
    opened = economy._replace(foreign_market=economy.foreign_market * DEMAND_GROWTH)
    scale = brentq(lambda scale: solve(opened, scale)[1] - worth, 0.5, 1.5)
    before, after = aggregates(economy, chance), aggregates(opened, solve(opened, scale)[0])
    return {name: float(100 * np.log(after[name] / before[name])) for name in before}


def _choose(rng, chances):
    """A column for each row of `chances`."""
    return (rng.random((len(chances), 1)) > chances.cumsum(1)[:, :-1]).sum(1)


def draw(economy, last_months, rng):
    chance, _ = solve(economy)
    states = rng.choice(chance.size, FIRMS, p=steady_state(chance).ravel())
    size, rung = np.unravel_index(states, chance.shape)
    name, flows = np.arange(FIRMS), []
    for year in range(YEARS):
        sells = rng.random(FIRMS) < chance[size, rung]
        flows.append((name[sells], 1e6 * economy.exports()[size, rung][sells], np.full(sells.sum(), year)))
        dies = rng.random(FIRMS) > SURVIVAL[size]
        rung = np.where(sells & ~dies, _choose(rng, LADDER[rung]), 0)
        size = _choose(rng, np.where(dies[:, None], NEWBORN, MOVES[size]))
        name = name + FIRMS * dies

    firm, value, year = map(np.concatenate, zip(*flows, strict=True))
    # A small exporter ships seldom, so a short year may miss it altogether.
    shipments = 1 + rng.poisson(np.sqrt(value / 2_000))
    value *= rng.binomial(shipments, np.where(year == YEARS - 1, last_months / 12, 1)) / shipments
    firm, value, year = (column[value > 0] for column in (firm, value, year))
    value *= customs.misreported(rng, value, 0.2)
    destination = customs.markets(10).country[firm % 10]
    return Simulation(
        records=customs.as_records(firm, 0, destination, value, customs.YEAR - YEARS + 1 + year),
        truth=dict(responses(economy)),
        options={"home": customs.HOME, "potential_firms": FIRMS},
    )


SMALL_SUNK_COST = Economy(starting_cost=0.12, continuation_cost=0.08, foreign_market=0.171)
LARGE_SUNK_COST = Economy(starting_cost=0.5, continuation_cost=0.04, foreign_market=0.156)

WORLDS = {
    "small-sunk-cost": World(partial(draw, SMALL_SUNK_COST, 12), "trade"),
    "large-sunk-cost": World(partial(draw, LARGE_SUNK_COST, 4), "trade"),
}
