"""The compiled loops. They share a file because they call each other."""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel

APPEAL_BITS = 12
"""A product's appeal is one of 2 ** 12 normal quantiles, so that their table stays in the fastest cache."""
VALUE_RANGE = 128.0
"""Log sales and their ratios lie well within half of this of zero."""
CONTENDERS = np.uint64(24)
"""Products further from the core so seldom rank in the top six that it pays to ask first."""
LEADERS = 5
"""A region's strings are made of its five most popular destinations."""


@kernel
def first_draw(key: np.uint64, pair: int) -> np.uint64:
    """A pair's first product's random bits, as a hash (SplitMix64): the same whatever else is drawn."""
    bits = key + np.uint64(pair) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


@kernel
def next_draw(bits: np.uint64) -> np.uint64:
    """The next product's, by Knuth's 64-bit congruential generator. Only the leading bits are used."""
    return bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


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
def _pack(cell: int, cell_span: int, levels: Floats, shifts: Floats, values: Ints) -> None:
    """Put the cell and each level plus shift in one 32-bit integer, which sorts twice as fast as a float."""
    per_log = cell_span / VALUE_RANGE
    for row in range(len(levels)):
        within = (levels[row] + shifts[row] + VALUE_RANGE / 2) * per_log
        values[row] = cell * cell_span + np.int32(min(max(within, 0.0), cell_span - 1.0))


@kernel
def _queue_entrants(
    productivity: Floats,
    luck: Floats,
    noise: float,
    cutoff: float,
    tail: float,
    scratch: Ints,
    margins: Floats,
    ends: Ints,
) -> None:
    """Put a destination's entrants in `scratch[0]` in order of scope: 1 to 6, then 7 or more.

    Taken so, they make the branches on scope predictable. `ends[k]` is where those of scope k end.
    """
    queued, waiting = scratch[0], scratch[1]
    # Each slot is overwritten unless its count moves on, so there is no branch to mispredict.
    placed = left = np.uint64(0)
    for pair in range(len(luck)):
        margin = productivity[pair] + noise * luck[pair] - cutoff
        waiting[left], margins[left] = pair, margin
        left += np.uint64(margin > 0)
    ends[0] = 0
    for queue in range(1, 8):
        least, count, left = tail * math.log(queue + 1) if queue < 7 else math.inf, left, np.uint64(0)
        for entrant in range(count):
            member, margin = waiting[entrant], margins[entrant]
            queued[placed], waiting[left], margins[left] = member, member, margin
            placed += np.uint64(margin < least)
            left += np.uint64(margin >= least)
        ends[queue] = placed


@kernel
def _sell(
    key: np.uint64, pairs: Ints, scopes: Ints, products: tuple, tops: Floats, totals: Floats, gaps: Ints
) -> None:
    """Each pair's log top product and its total, relative to its core; and the others' bins in `gaps`."""
    decay, appeal, fade, lift, bins_per_log = products
    shift, lesser = np.uint64(64 - APPEAL_BITS), np.empty(len(decay))
    second, fourth, seventh = gaps[0], gaps[1], gaps[2]
    for entrant in range(len(pairs)):
        bits, scope = first_draw(key, pairs[entrant]), np.uint64(scopes[entrant])
        best, total = appeal[bits >> shift], lift[bits >> shift]
        if scope == 2:
            bits = next_draw(bits)
            total += lift[bits >> shift] * fade[1]
            best, y2 = _exchange(best, appeal[bits >> shift] - decay[1])
            second[np.uint32((best - y2) * bins_per_log)] += 1
        elif scope > 2:
            y2 = y3 = y4 = y5 = y6 = -math.inf
            for product in range(np.uint64(1), scope):
                bits = next_draw(bits)
                total += lift[bits >> shift] * fade[product]
                sales = appeal[bits >> shift] - decay[product]
                if product < CONTENDERS or sales > y6:
                    best, sales = _exchange(best, sales)
                    y2, sales = _exchange(y2, sales)
                    y3, sales = _exchange(y3, sales)
                    y4, sales = _exchange(y4, sales)
                    y5, sales = _exchange(y5, sales)
                    y6, sales = _exchange(y6, sales)
                lesser[product] = sales
            second[np.uint32((best - y2) * bins_per_log)] += 1
            second[np.uint32((best - y3) * bins_per_log)] += 1
            if scope > 3:
                fourth[np.uint32((best - y4) * bins_per_log)] += 1
            if scope > 4:
                fourth[np.uint32((best - y5) * bins_per_log)] += 1
            if scope > 5:
                fourth[np.uint32((best - y6) * bins_per_log)] += 1
                for product in range(np.uint64(6), scope):
                    seventh[np.uint32((best - lesser[product]) * bins_per_log)] += 1
        tops[entrant], totals[entrant] = best, total


@kernel
def tally_exports(shocks: tuple, markets: tuple, economy: tuple, products: tuple, tallies: tuple) -> int:
    """Steps (iii) to (v) of D.1 for every candidate pair. Returns how many `values` it filled.

    simulator.py lays out the arguments. A region's most popular destination must come before its others.
    Short loops with unsigned indices run faster here than one loop that does everything.
    """
    ends, firm, productivity, luck, key = shocks
    region, place, counted = markets
    cutoff, scope_tail, noise, inverse_theta, luck_in_sales = economy
    values, cell_span, cell_size, gaps, scopes, presence, leader_sales, scratch, sums = tallies
    max_scope, filled, queue_ends = len(products[0]), 0, np.empty(8, np.int64)
    pairs, owners, scope_of, levels, tops, totals = (
        scratch[0],
        scratch[1],
        scratch[2],
        sums[0],
        sums[1],
        sums[2],
    )
    for destination in range(len(region)):
        home, rank, threshold = region[destination], place[destination], cutoff[destination]
        start, end, tail = ends[destination - 1] if destination else 0, ends[destination], scope_tail[home]
        _queue_entrants(
            productivity[start:end], luck[start:end], noise, threshold, tail, scratch, levels, queue_ends
        )
        entered, present, in_leader = queue_ends[7], presence[home], leader_sales[home]
        flags = (1 << LEADERS) | (1 << rank if rank >= 0 else 0)
        for entrant in range(entered):
            pairs[entrant] = pair = np.uint64(start + pairs[entrant])
            owners[entrant] = firm[pair]
            levels[entrant] = (productivity[pair] - threshold + luck_in_sales * luck[pair]) * inverse_theta
        for entrant in range(entered):
            present[owners[entrant]] |= flags
        for scope in range(1, 7):
            scope_of[queue_ends[scope - 1] : queue_ends[scope]] = min(scope, max_scope)
            scopes[home, min(scope, max_scope)] += queue_ends[scope] - queue_ends[scope - 1]
        for entrant in range(queue_ends[6], entered):
            margin = productivity[pairs[entrant]] + noise * luck[pairs[entrant]] - threshold
            scope_of[entrant] = min(max(math.exp(np.float32(margin / tail)), 7), max_scope)
            scopes[home, scope_of[entrant]] += 1
        _sell(key, pairs[:entered], scope_of, products, tops, totals, gaps[home])

        for queue in range(1, 8):
            scope, first, last = min(queue, max_scope), queue_ends[queue - 1], queue_ends[queue]
            group = (scope > 1) + (scope > 3) + (scope > 6)
            if counted[destination, group]:
                _pack(
                    4 * destination + group, cell_span, levels[first:last], tops[first:last], values[filled:]
                )
                cell_size[4 * destination + group] += last - first
                filled += last - first
        if rank == 0:
            for entrant in range(entered):
                in_leader[owners[entrant], 0], in_leader[owners[entrant], 1] = (
                    levels[entrant],
                    totals[entrant],
                )
        elif rank > 0:
            cell, paired = 4 * (len(region) + home) + rank - 1, 0
            for entrant in range(entered):
                slot, owner = np.uint64(paired), owners[entrant]
                levels[slot] = levels[entrant] - in_leader[owner, 0]
                tops[slot] = totals[entrant] / in_leader[owner, 1]
                paired += present[owner] & 1
            for entrant in range(paired):
                tops[entrant] = math.log(np.float32(tops[entrant]))
            _pack(cell, cell_span, levels[:paired], tops[:paired], values[filled:])
            cell_size[cell] = paired
            filled += paired
    return filled


@kernel
def count_strings(presence: Ints, strings: Ints) -> None:
    """Count each region's patterns of presence, and clear them for the next evaluation."""
    for region in range(len(presence)):
        counts, patterns = strings[region], presence[region]
        for firm in range(len(patterns)):
            counts[firm & 3, patterns[firm]] += (
                1  # Four tallies, so that equal patterns need not wait in line.
            )
        patterns[:] = 0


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
