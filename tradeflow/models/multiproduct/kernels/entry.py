"""The simulator's first two stages: who enters where, and with how many products."""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel

LEADERS = 5
"""A region's strings are made of its five most popular destinations."""
BATCH = 1 << 14
"""So many entrants are put in order of scope at a time: their arrays stay in the cache."""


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
