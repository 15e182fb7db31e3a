"""The simulator's last stage: each cell's quantiles of sales, without a full sort."""

import math

import numpy as np

from tradeflow.arrays import Ints
from tradeflow.compiled import kernel

VALUE_RANGE = 128.0
"""Log sales and their ratios lie well within half of this of zero."""
MOST_BINS, LEAP = 1 << 14, 16
"""The bins in which a cell's quantiles are looked for, and how many of them are passed at once."""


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
