"""Flows that are held in full, recorded or simulated: ranking, weighting and counting them."""

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel

LONGEST_COUNTED = 32
"""Up to this scope, counting the products above each one is faster than sorting: it has no branches."""


@kernel
def rank_products(log_sales: Floats, scope: Ints, top: Floats, relative: Floats, gaps: Floats) -> None:
    """Each pair's top sales, and its products' relative to them from the top down; `gaps` omits the top."""
    start, lesser, counts = np.uint64(0), np.uint64(0), np.zeros(2 * scope.max() + 2, np.uint32)
    for pair in range(len(scope)):
        size = np.uint64(scope[pair])
        if size > LONGEST_COUNTED:
            _sort_by_bins(log_sales[start : start + size], relative[start : start + size], counts)
        else:
            for product in range(size):
                value, above = log_sales[start + product], np.uint64(0)
                for other in range(size):
                    above += np.uint64(log_sales[start + other] > value)
                relative[start + above + counts[above]] = value
                counts[above] += 1  # Ties take the next places.
            for product in range(size):
                counts[product] = 0
        top[pair] = best = relative[start]
        relative[start] -= best
        for product in range(start + np.uint64(1), start + size):
            gaps[lesser] = relative[product] = relative[product] - best
            lesser += np.uint64(1)
        start += size


@kernel
def _sort_by_bins(values: Floats, ranked: Floats, counts: Ints) -> None:
    """Downwards. With two bins to a value, little is left for insertion. `counts` are zeros, and stay so."""
    highest = lowest = values[0]
    for value in values:
        highest, lowest = max(highest, value), min(lowest, value)
    bins = np.uint32(2 * len(values))
    per_log = (bins - 1) / (highest - lowest + 1e-9)
    for value in values:
        counts[min(np.uint32((highest - value) * per_log), bins)] += 1
    before = 0
    for place in range(bins + 1):
        counts[place], before = before, before + counts[place]
    for value in values:
        own = min(np.uint32((highest - value) * per_log), bins)
        ranked[counts[own]] = value
        counts[own] += 1
    counts[: bins + 1] = 0
    for item in range(1, len(values)):
        value, slot = ranked[item], np.uint64(item)
        while slot and ranked[slot - np.uint64(1)] < value:
            ranked[slot] = ranked[slot - np.uint64(1)]
            slot -= np.uint64(1)
        ranked[slot] = value


@kernel
def label_gaps(scope: Ints, first_cell: Ints, firm: Ints, cell: Ints, cell_firm: Ints) -> None:
    """Each lesser product's cell, which is its pair's first plus its rank group, and its firm."""
    row = np.uint64(0)
    for pair in range(len(scope)):
        for rank in range(2, scope[pair] + 1):
            cell[row], cell_firm[row] = first_cell[pair] + (rank > 3) + (rank > 6), firm[pair]
            row += np.uint64(1)


@kernel
def running_total(weights: Ints, firm: Ints, reach: Ints) -> None:
    """Fill `reach` with the sum of the weights of the firms before each, and at last of them all."""
    reach[0] = total = 0
    for row in range(len(firm)):
        total += weights[np.uint32(firm[row])]
        reach[row + 1] = total


@kernel
def add_weights(weights: Ints, firm: Ints, kind: Ints, totals: Ints) -> None:
    """Add each row's firm's weight to its kind's total."""
    for row in range(len(firm)):
        totals[np.uint32(kind[row])] += weights[np.uint32(firm[row])]


@kernel
def count_between(seen: tuple, batch: Ints, family: Ints, edges: Floats, counts: Floats) -> None:
    """Add each value to `counts[its firm's batch, family, the number of its cell's edges below it]`."""
    cell, firm, value = seen
    for row in range(len(value)):
        own, below = np.uint64(cell[row]), np.uint64(0)
        for edge in range(edges.shape[1]):
            below += np.uint64(edges[own, edge] < value[row])
        counts[np.uint64(batch[np.uint64(firm[row])]), np.uint64(family[own]), below] += 1
