"""The compiled loops. They share a file because they call each other."""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel

APPEAL_BITS = 12
"""A product's appeal is one of 2 ** 12 normal quantiles, so that their table stays in the fastest cache."""
CELL_WIDTH = 512.0
"""Values of different cells are set this far apart, so that one sort orders every cell."""
LEADERS = 5
"""A region's strings are made of its five most popular destinations."""


@kernel
def appeal_index(key: np.uint64, pair: int, product: int) -> np.uint64:
    """A product's draw, as a hash (SplitMix64) of its place: it is the same whatever else is drawn."""
    bits = key + ((np.uint64(pair) << np.uint64(24)) + np.uint64(product)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits >> np.uint64(64 - APPEAL_BITS)


@kernel
def pick_candidates(
    edges: Ints, chance: Floats, waits: Floats, firm: Ints, bound: Floats, ends: Ints
) -> bool:
    """Pick each firm of block b for destination d with `chance[d, b]`, by skipping those not picked.

    `waits` are standard exponentials. Fills `firm`, `bound` (its chance) and each destination's end in
    them. False if the waits ran out.
    """
    count = 0
    wait = waits[0]
    for destination in range(chance.shape[0]):
        for block in range(chance.shape[1]):
            rate = -math.log1p(-chance[destination, block]) if chance[destination, block] < 1 else 1e300
            position = edges[block]
            while wait < rate * (edges[block + 1] - position):
                position = min(position + int(wait / rate), edges[block + 1] - 1)
                firm[count], bound[count] = position, chance[destination, block]
                position += 1
                count += 1
                if count == len(waits):
                    return False
                wait = waits[count]
            wait -= rate * (edges[block + 1] - position)
        ends[destination] = count
    return True


@kernel
def _exchange(kept: float, falling: float) -> tuple[float, float]:
    return (kept if kept > falling else falling), (kept if kept < falling else falling)


@kernel
def tally_exports(shocks: tuple, markets: tuple, economy: tuple, tallies: tuple) -> int:
    """Steps (iii) to (v) of D.1 for every candidate pair. Returns how many `values` it filled.

    The arguments are the named tuples of simulator.py. A region's most popular destination must come
    before its others.
    """
    ends, firm, productivity, luck, key = shocks
    region, place, counted = markets
    cutoff, scope_tail, noise, inverse_theta, luck_in_sales, decay, appeal, fade, lift, bins_per_log = economy
    values, cell_size, gaps, scopes, presence, leader_sales, entrants = tallies
    max_scope = len(decay)
    lesser = np.empty(max_scope + 6)
    filled = 0
    for destination in range(len(region)):
        home, rank = region[destination], place[destination]
        flags = (1 << LEADERS) | (1 << rank if rank >= 0 else 0)
        threshold, inverse_tail = cutoff[destination], 1 / scope_tail[home]
        second, third, seventh = gaps[home, 0], gaps[home, 1], gaps[home, 2]
        entered = 0
        for pair in range(ends[destination - 1] if destination else 0, ends[destination]):
            entrants[entered] = pair  # Kept only if the count moves on: a branch here would be mispredicted.
            entered += productivity[pair] + noise * luck[pair] > threshold
        for entrant in range(entered):
            pair = entrants[entrant]
            log_scope = (productivity[pair] + noise * luck[pair] - threshold) * inverse_tail
            scope = 1 if log_scope < math.log(2) else int(min(math.exp(log_scope), max_scope))
            index = appeal_index(key, pair, 0)
            best, total = appeal[index], lift[index]
            if scope > 1:
                y2 = y3 = y4 = y5 = y6 = -math.inf
                for product in range(1, scope):
                    index = appeal_index(key, pair, product)
                    total += lift[index] * fade[np.uint64(product)]
                    best, sales = _exchange(best, appeal[index] - decay[np.uint64(product)])
                    y2, sales = _exchange(y2, sales)
                    y3, sales = _exchange(y3, sales)
                    y4, sales = _exchange(y4, sales)
                    y5, sales = _exchange(y5, sales)
                    y6, lesser[np.uint64(product)] = _exchange(y6, sales)
                lesser[1], lesser[2], lesser[3], lesser[4], lesser[5] = y2, y3, y4, y5, y6
                for product in range(1, min(scope, 3)):
                    second[np.uint32((best - lesser[product]) * bins_per_log)] += 1
                for product in range(3, min(scope, 6)):
                    third[np.uint32((best - lesser[product]) * bins_per_log)] += 1
                for product in range(6, scope):
                    seventh[np.uint32((best - lesser[np.uint64(product)]) * bins_per_log)] += 1
            scopes[home, scope] += 1
            presence[home, firm[pair]] |= flags
            level = (productivity[pair] + luck_in_sales * luck[pair] - threshold) * inverse_theta
            group = (scope > 1) + (scope > 3) + (scope > 6)
            if counted[destination, group]:
                cell = 4 * destination + group
                values[filled] = cell * CELL_WIDTH + level + best
                cell_size[cell] += 1
                filled += 1
            if rank == 0:
                leader_sales[home, firm[pair]] = level + math.log(total)
            elif rank > 0 and presence[home, firm[pair]] & 1:
                cell = 4 * (len(region) + home) + rank - 1
                values[filled] = cell * CELL_WIDTH + level + math.log(total) - leader_sales[home, firm[pair]]
                cell_size[cell] += 1
                filled += 1
    return filled


@kernel
def sort_within(values: Floats, sizes: Ints) -> None:
    """Sort each run of `values` downwards, in place. Shell's method, since most runs are very short."""
    start = 0
    for size in sizes:
        stride = 1
        while stride < size // 9:
            stride = 3 * stride + 1
        while stride:
            for item in range(start + stride, start + size):
                value, slot = values[item], item
                while slot - stride >= start and values[slot - stride] < value:
                    values[slot] = values[slot - stride]
                    slot -= stride
                values[slot] = value
            stride //= 3
        start += size


@kernel
def count_between(
    cell: Ints, batch: Ints, value: Floats, family: Ints, edges: Floats, counts: Floats
) -> None:
    """Add each value to `counts[batch, family, the number of its cell's edges below it]`."""
    for row in range(len(value)):
        below = 0
        for edge in range(edges.shape[1]):
            below += edges[cell[row], edge] < value[row]
        counts[batch[row], family[cell[row]], below] += 1
