"""The simulator's third stage: what each entrant's products sell."""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel

APPEAL_BITS = 12
"""A product's appeal is one of 2 ** 12 normal quantiles, so that their table stays in the fastest cache."""
MULTIPLIER, INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
"""Each further product's bits come from Knuth's congruential generator. Only the leading ones are used."""
LANES, MOST_SALES = 512, 1 << 15
"""The most pairs that sell side by side, and the most products of theirs: they stay in the cache."""


@kernel
def first_draw(key: np.uint64, pair: int) -> np.uint64:
    """A pair's first product's random bits, as a hash (SplitMix64): the same whatever else is drawn."""
    bits = key + np.uint64(pair) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


@kernel
def _draw_products(lanes: tuple, rows: np.int64, products: tuple, summed: bool) -> None:
    """Fill `sales` a row at a time: every pair's first product, then every second one, and so on.

    `factor` and `term` take the generator from a pair's first draw straight to that of the row.
    """
    bits, widths, sales, best, total = lanes
    decay, appeal, fade, both, _ = products
    shift, row = np.uint64(64 - APPEAL_BITS), np.uint64(0)
    factor, term = np.uint64(1), np.uint64(0)
    for product in range(rows):
        width, loss, share = widths[product], decay[product], fade[product]
        if summed:
            for lane in range(width):
                drawn = (bits[lane] * factor + term) >> shift
                sales[row + lane] = both[drawn + drawn] - loss
                total[lane] += both[drawn + drawn + np.uint64(1)] * share
        else:
            for lane in range(width):
                sales[row + lane] = appeal[(bits[lane] * factor + term) >> shift] - loss
        for lane in range(width):  # Without the sum LLVM stores through a mask, which is slow on AMD.
            best[lane] = max(best[lane], sales[row + lane]) + 0.0
        factor, term, row = factor * MULTIPLIER, term * MULTIPLIER + INCREMENT, row + width


@kernel
def _bin_products(lanes: tuple, rows: np.int64, bins_per_log: float, ranked: Ints, gaps: Ints) -> None:
    """Count each product's bin under its rank group. A pair's six lowest bins are its top six products'.

    `ranked` holds those six, and then the bin that has just fallen out of them.
    """
    _, widths, sales, best, _ = lanes
    row, falling, seventh = np.uint64(0), np.uint64(6 * LANES), gaps[2]
    ranked[:] = np.iinfo(np.uint16).max
    for product in range(rows):
        width = widths[product]
        for lane in range(width):
            ranked[falling + lane] = np.int32((best[lane] - sales[row + lane]) * bins_per_log)
        for lane in range(width):
            low = ranked[falling + lane]
            for rank in range(6):
                slot = np.uint64(rank * LANES) + lane
                ranked[slot], low = min(ranked[slot], low), max(ranked[slot], low)
            ranked[falling + lane] = low
        if product >= 6:
            for lane in range(width):
                seventh[ranked[falling + lane]] += 1
        row += width
    for rank in range(1, min(int(rows), 6)):
        for lane in range(widths[rank]):
            gaps[np.uint64(rank > 2), ranked[np.uint64(rank * LANES) + lane]] += 1


@kernel
def sell_products(key: np.uint64, entrants: tuple, batches: Ints, products: tuple, sold: tuple) -> None:
    """Step (iv): each pair's log top product and its total, relative to its core; and the others' bins.

    Pairs of like scope go side by side, so that the loops over them have no branches and use vectors.
    """
    pairs, scopes, order = entrants
    tops, totals, gaps = sold
    max_scope = len(products[0])
    bits, best, total = np.empty(LANES, np.uint64), np.empty(LANES), np.empty(LANES)
    widths, sales = np.empty(max_scope, np.uint64), np.empty(max(max_scope, MOST_SALES))
    lanes, ranked = (bits, widths, sales, best, total), np.empty(7 * LANES, np.uint16)
    for batch in range(len(batches)):
        start, last, home, summed = batches[batch]
        first = np.uint64(start)
        while start < last:
            rows = np.int64(scopes[first + order[start]])
            members = order[start : min(start + min(LANES, len(sales) // rows), last)]
            width = len(members)
            for product in range(rows):
                while scopes[first + members[width - 1]] <= product:
                    width -= 1
                widths[product] = width
            for lane in range(len(members)):
                bits[lane] = first_draw(key, pairs[first + members[lane]])
            best[:], total[:] = -math.inf, 0.0
            _draw_products(lanes, rows, products, summed > 0)
            if rows > 1:
                _bin_products(lanes, rows, products[4], ranked, gaps[home])
            for lane in range(len(members)):
                tops[first + members[lane]] = best[lane]
            if summed:
                for lane in range(len(members)):
                    totals[first + members[lane]] = total[lane]
            start += len(members)


@kernel
def add_products(potential: Floats, scope: Ints, decay: Floats, appeal: Floats, log_sales: Floats) -> None:
    """Each product's log sales: its pair's potential, less the decay at its rank, plus its appeal."""
    row = np.uint64(0)
    for pair in range(len(scope)):
        for product in range(np.uint64(scope[pair])):
            log_sales[row] = potential[pair] - decay[product] + appeal[row]
            row += np.uint64(1)
