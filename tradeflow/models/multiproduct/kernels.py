"""The compiled loops. They share a file because they call each other."""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel

APPEAL_BITS = 12
"""A product's appeal is one of 2 ** 12 normal quantiles, so that their table stays in the fastest cache."""
VALUE_RANGE = 128.0
"""Log sales and their ratios lie well within half of this of zero."""
MULTIPLIER, INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
"""Each further product's bits come from Knuth's congruential generator. Only the leading ones are used."""
PIECE = 8192
"""NumPy's arithmetic on so many values at a time stays in the cache, and asks the system for no memory."""
BATCH = 1 << 14
"""So many entrants are put in order of scope at a time: their arrays stay in the cache."""
LANES, MOST_SALES = 512, 1 << 15
"""The most pairs that sell side by side, and the most products of theirs, for the same reason."""
LONGEST_COUNTED = 32
"""Up to this scope, counting the products above each one is faster than sorting: it has no branches."""
MOST_BINS, LEAP = 1 << 14, 16
"""The bins in which a cell's quantiles are looked for, and how many of them are passed at once."""
LEADERS = 5
"""A region's strings are made of its five most popular destinations."""


@kernel
def first_draw(key: np.uint64, pair: int) -> np.uint64:
    """A pair's first product's random bits, as a hash (SplitMix64): the same whatever else is drawn."""
    bits = key + np.uint64(pair) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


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
def renumber_firms(firm: Ints, firms: int) -> Ints:
    """Number the firms anew in place, without the gaps. Returns their old numbers."""
    # A bit for each firm, and a count for each 64: a number for each would not stay in the cache.
    words = np.zeros(firms // 64 + 1, np.uint64)
    for pair in range(len(firm)):
        words[np.uint32(firm[pair] >> 6)] |= np.uint64(1) << np.uint64(firm[pair] & 63)
    before = np.zeros(len(words) + 1, np.int32)
    for word in range(len(words)):
        before[word + 1] = before[word] + _ones(words[word])
    members = np.empty(before[-1], np.int32)
    for pair in range(len(firm)):
        place, bit = np.uint32(firm[pair] >> 6), np.uint64(1) << np.uint64(firm[pair] & 63)
        number = np.uint32(before[place] + _ones(words[place] & (bit - np.uint64(1))))
        members[number], firm[pair] = firm[pair], number
    return members


@kernel
def _ones(bits: np.uint64) -> int:
    """How many bits are set. LLVM knows this loop, and makes one instruction of it."""
    count = 0
    while bits:
        bits &= bits - np.uint64(1)
        count += 1
    return count


@kernel
def _admit(shocks: tuple, start: int, end: int, entry: tuple, pairs: Ints, margins: Floats) -> np.int64:
    """List the candidates from `start` to `end` that enter, with their margins. Returns how many."""
    _, _, productivity, luck, _ = shocks
    cutoff, noise = entry
    # Each slot is overwritten unless its count moves on, so there is no branch to mispredict.
    count = np.uint64(0)
    for pair in range(np.uint64(start), np.uint64(end)):
        margin = productivity[pair] + noise * luck[pair] - cutoff
        pairs[count], margins[count] = pair, margin
        count += np.uint64(margin > 0)
    return np.int64(count)


@kernel
def enter_markets(shocks: tuple, markets: tuple, entry: tuple, entrants: tuple, scratch: tuple) -> None:
    """Step (iii) of D.1: who enters where. simulator.py lays out the arguments.

    Entrants are listed region by region. A region's most popular destination must come before its others.
    """
    ends, firm, productivity, luck, _ = shocks
    region, place = markets
    cutoff, noise, luck_in_sales = entry
    spans, pairs, margins, advantages, links, link_spans, strings = entrants
    presence, in_leader = scratch
    first, linked = np.int64(0), np.uint64(0)
    for home in range(len(strings)):
        for destination in range(len(region)):
            if region[destination] != home:
                continue
            rank, threshold = place[destination], cutoff[destination]
            start, end = ends[destination - 1] if destination else 0, ends[destination]
            last = first + _admit(shocks, start, end, (threshold, noise), pairs[first:], margins[first:])
            spans[destination, 0], spans[destination, 1] = first, last
            flags = (1 << LEADERS) | (1 << rank if rank >= 0 else 0)
            for entrant in range(np.uint64(first), np.uint64(last)):
                pair = pairs[entrant]
                advantages[entrant] = productivity[pair] - threshold + luck_in_sales * luck[pair]
                presence[np.uint32(firm[pair])] |= flags
            if rank == 0:
                for entrant in range(np.uint64(first), np.uint64(last)):
                    in_leader[np.uint32(firm[pairs[entrant]])] = entrant
            elif rank > 0:
                link_spans[4 * home + rank - 1, 0] = linked
                for entrant in range(np.uint64(first), np.uint64(last)):
                    owner = np.uint32(firm[pairs[entrant]])
                    links[linked, 0], links[linked, 1] = entrant, in_leader[owner]
                    linked += np.uint64(presence[owner] & 1)
                link_spans[4 * home + rank - 1, 1] = linked
            first = last
        counts = strings[home]
        for member in range(len(presence)):  # Four tallies, so that equal patterns need not wait in line.
            counts[member & 3, presence[member]] += 1
        presence[:] = 0


@kernel
def _optimal_scopes(margins: Floats, tail: float, max_scope: int, scopes: Ints, wide: Ints) -> None:
    """Equation (24). Comparisons settle the scopes up to six, which spares most of the exponentials."""
    two, three, four = tail * math.log(2), tail * math.log(3), tail * math.log(4)
    five, six, seven = tail * math.log(5), tail * math.log(6), tail * math.log(7)
    for entrant in range(len(margins)):
        margin = margins[entrant]
        few = 1 + (margin >= two) + (margin >= three) + (margin >= four) + (margin >= five) + (margin >= six)
        scopes[entrant] = min(few, max_scope)
    count = np.uint64(0)
    for entrant in range(len(margins)):
        wide[count] = entrant
        count += np.uint64(margins[entrant] >= seven)
    for member in wide[:count]:
        scopes[member] = min(max(math.exp(np.float32(margins[member] / tail)), 7), max_scope)


@kernel
def choose_scopes(margins: Floats, batches: Ints, tails: Floats, max_scope: int, chosen: tuple) -> None:
    """Each entrant's scope, each batch's entrants in order of falling scope, and each region's tally."""
    scopes, order, tally = chosen
    # Four counts of each scope, so that equal scopes need not wait in line.
    counts, wide = np.zeros(4 * (max_scope + 1), np.uint32), np.empty(BATCH + 1, np.uint32)
    for batch in range(len(batches)):
        first, last, home, _ = batches[batch]
        own, queue = scopes[first:last], order[first:last]
        _optimal_scopes(margins[first:last], tails[home], max_scope, own, wide)
        for entrant in range(len(own)):
            counts[np.uint32(4 * own[entrant] + (entrant & 3))] += 1
        wider = 0
        for kind in range(len(counts) - 1, -1, -1):
            tally[home, kind >> 2] += counts[kind]
            counts[kind], wider = wider, wider + counts[kind]
        for entrant in range(len(own)):
            own_kind = np.uint32(4 * own[entrant] + (entrant & 3))
            queue[counts[own_kind]] = entrant
            counts[own_kind] += 1
        counts[:] = 0


@kernel
def count_groups(spans: Ints, scopes: Ints, sizes: Ints) -> None:
    """Each destination's entrants in each of the four scope groups."""
    for destination in range(len(spans)):
        own = scopes[spans[destination, 0] : spans[destination, 1]]
        second = third = fourth = 0
        for entrant in range(len(own)):
            second += own[entrant] > 1
            third += own[entrant] > 3
            fourth += own[entrant] > 6
        sizes[destination, 0], sizes[destination, 1] = len(own) - second, second - third
        sizes[destination, 2], sizes[destination, 3] = third - fourth, fourth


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
def _packed(cell: int, cell_span: int, value: float) -> np.int32:
    """The cell and the value in one 32-bit integer, which sorts twice as fast as a float."""
    within = (value + VALUE_RANGE / 2) * (cell_span / VALUE_RANGE)
    return cell * cell_span + np.int32(min(max(within, 0.0), cell_span - 1.0))


@kernel
def pack_sales(spans: Ints, link_spans: Ints, exports: tuple, inverse_theta: float, packing: tuple) -> None:
    """Step (v): the top products' sales in `spans`, and then the ratios of the linked pairs' totals."""
    advantages, scopes, tops, totals, links = exports
    values, cell_span = packing
    filled = np.uint64(0)
    for destination in range(len(spans)):
        first, count = (
            np.uint64(spans[destination, 0]),
            np.uint64(spans[destination, 1] - spans[destination, 0]),
        )
        for row in range(count):
            scope = scopes[first + row]
            cell = 4 * destination + (scope > 1) + (scope > 3) + (scope > 6)
            sales = advantages[first + row] * inverse_theta + tops[first + row]
            values[filled + row] = _packed(cell, cell_span, sales)
        filled += count
    for pairing in range(len(link_spans)):
        for link in range(np.uint64(link_spans[pairing, 0]), np.uint64(link_spans[pairing, 1])):
            own, leader = links[link, 0], links[link, 1]
            level = advantages[own] * inverse_theta - np.float32(advantages[leader] * inverse_theta)
            ratio = level + math.log(np.float32(totals[own] / np.float32(totals[leader])))
            values[filled] = _packed(4 * len(spans) + pairing, cell_span, ratio)
            filled += np.uint64(1)


@kernel
def _bin_of(rank: int, counts: Ints, slot: np.uint64, passed: int) -> tuple[np.uint64, int]:
    """The bin that holds `rank`, from `slot` on, and the count before it. `passed` is that before `slot`."""
    while True:
        ahead = 0
        for step in range(np.uint64(LEAP)):
            ahead += counts[slot + step]
        if passed + ahead > rank:
            break
        slot, passed = slot + np.uint64(LEAP), passed + ahead
    while passed + counts[slot] <= rank:
        slot, passed = slot + np.uint64(1), passed + counts[slot]
    return slot, passed


@kernel
def keep_ranks(values: Ints, sizes: Ints, cell_span: int, ranks: Ints) -> np.int64:
    """Drop most of the packed values that are far from the `ranks` (cells, levels, 2) wanted in their cells.

    `values` lie in runs of four cells, and a cell's pairs of neighbouring ranks rise. The values kept move
    to the front, and `ranks` become positions among them once they are sorted. Returns how many they are.
    Two passes over a histogram cost less than a sort.
    """
    counts, wanted = np.zeros(4 * MOST_BINS + LEAP, np.uint32), np.zeros(4 * MOST_BINS + LEAP, np.uint8)
    start = kept = np.uint64(0)
    for first in range(0, len(sizes), 4):
        run = values[start : start + np.uint64(sizes[first : first + 4].sum())]
        start += np.uint64(len(run))
        # Most of a cell's span is empty, so this leaves several values in a bin where they are dense.
        shift = 0
        while (cell_span >> shift) >= min(MOST_BINS, len(run) + 2):
            shift += 1
        base = first * cell_span
        for row in range(len(run)):
            counts[np.uint32((run[row] - base) >> shift)] += 1
        slot, passed = np.uint64(0), 0
        among, held = np.int64(kept), 0
        for cell in range(first, first + 4):
            for level in range(ranks.shape[1] if sizes[cell] else 0):
                for side in range(2):
                    rank = held + ranks[cell, level, side]
                    if passed + counts[slot] <= rank:
                        among += counts[slot] * wanted[slot]
                        slot, passed = _bin_of(rank, counts, slot, passed)
                    # A rank below `passed` is the last level's lower one, so its bin was kept.
                    wanted[slot] = 1
                    ranks[cell, level, side] = among + rank - passed
            held += sizes[cell]
        for row in range(len(run)):
            values[kept] = value = run[row]
            kept += np.uint64(wanted[np.uint32((value - base) >> shift)])
        counts[: (4 * cell_span >> shift) + 1], wanted[: slot + np.uint64(1)] = 0, 0
    return np.int64(kept)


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
def add_products(potential: Floats, scope: Ints, decay: Floats, appeal: Floats, log_sales: Floats) -> None:
    """Each product's log sales: its pair's potential, less the decay at its rank, plus its appeal."""
    row = np.uint64(0)
    for pair in range(len(scope)):
        for product in range(np.uint64(scope[pair])):
            log_sales[row] = potential[pair] - decay[product] + appeal[row]
            row += np.uint64(1)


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
def count_between(seen: tuple, batch: Ints, family: Ints, edges: Floats, counts: Floats) -> None:
    """Add each value to `counts[its firm's batch, family, the number of its cell's edges below it]`."""
    cell, firm, value = seen
    for row in range(len(value)):
        own, below = np.uint64(cell[row]), np.uint64(0)
        for edge in range(edges.shape[1]):
            below += np.uint64(edges[own, edge] < value[row])
        counts[np.uint64(batch[np.uint64(firm[row])]), np.uint64(family[own]), below] += 1
