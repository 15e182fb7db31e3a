"""Compiled loops: plants' export choices, and the passes backward and forward along a transition."""

import math

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.compiled import kernel

ROOT_HALF = math.sqrt(0.5)


@kernel
def choose(gain: Floats, cost: float, shock: Floats, bound: float, chance: Floats, paid: Floats) -> None:
    """Fill in the chance that `cost` times exp(kappa) is below `gain`, and the cost paid on average.

    `gain`, `chance` and `paid` are (nodes,). `shock` is (nodes, 2, 5), as `plants.cost_shock` builds it.
    """
    for node in range(len(gain)):
        chance[node] = paid[node] = 0.0
        if gain[node] <= 0:
            continue
        cutoff = min(max(math.log(gain[node] / cost), -bound), bound)
        for part in range(2):
            weight, deviation = shock[node, part, 0], shock[node, part, 1]
            if weight > 0:
                score = cutoff / deviation
                below = 0.5 * math.erfc(-score * ROOT_HALF) - shock[node, part, 2]
                tilted = 0.5 * math.erfc((deviation - score) * ROOT_HALF) - shock[node, part, 3]
                chance[node] += weight * max(below, 0.0)
                paid[node] += weight * cost * shock[node, part, 4] * max(tilted, 0.0)


@kernel
def look_back(
    discounted: Floats,
    export_profit: Floats,
    costs: Floats,
    shock: Floats,
    bound: float,
    static: bool,
    last_advantage: Floats,
    chance: Floats,
    paid: Floats,
    option: Floats,
) -> None:
    """Solve eqs. 15-17 from the last year to the first, filling in `chance`, `paid` and `option`.

    `discounted` is beta times the chance of surviving from one node to another. `export_profit` and `option`
    (a non-exporter's expected gain from its choice) are (years, nodes); `costs` is (years, 2), and `chance`
    and `paid` are (years, 2, nodes), for non-exporters and exporters.
    """
    years, nodes = export_profit.shape
    advantage = last_advantage.copy()
    for year in range(years - 1, -1, -1):
        gain = export_profit[year] if static else np.dot(discounted, advantage)
        for status in range(2):
            choose(gain, costs[year, status], shock, bound, chance[year, status], paid[year, status])
        for node in range(nodes):
            option[year, node] = chance[year, 0, node] * gain[node] - paid[year, 0, node]
            staying = chance[year, 1, node] * gain[node] - paid[year, 1, node]
            advantage[node] = export_profit[year, node] + staying - option[year, node]


@kernel
def move_exporters(moves: Floats, chance: Floats, plants: Floats, exporters: Floats) -> None:
    """Eq. 26: fill in `exporters`, (years + 1, nodes), from its first row and the masses of all `plants`."""
    years, _, nodes = chance.shape
    paying = np.empty(nodes)
    for year in range(years):
        for node in range(nodes):
            inside = exporters[year, node]
            paying[node] = (
                chance[year, 0, node] * (plants[year, node] - inside) + chance[year, 1, node] * inside
            )
        arriving = np.dot(paying, moves)
        for node in range(nodes):
            exporters[year + 1, node] = arriving[node]
