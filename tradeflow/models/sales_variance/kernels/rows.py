"""Passes over a product's rows that need no likelihood. The arguments are the fields of `Sales`."""

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.compiled import kernel


@kernel
def drawn_only(
    start: Ints, destination: Ints, excess: Floats, weight: Floats, places: int
) -> tuple[Ints, Ints, Floats, Floats, int, Bools]:
    """The same fields for the firms with a weight, in the destinations they serve; and which those are."""
    new_start, new_weight = np.zeros(len(start), np.int64), np.empty(len(weight))
    place, new_excess = np.empty(len(excess), np.int64), np.empty(len(excess))
    served, firms, rows = np.zeros(places, np.bool_), 0, 0
    for i in range(len(weight)):
        if weight[i] > 0.0:
            for row in range(start[i], start[i + 1]):
                place[rows], new_excess[rows], served[destination[row]] = destination[row], excess[row], True
                rows += 1
            new_start[firms + 1], new_weight[firms] = rows, weight[i]
            firms += 1
    rank, left = np.empty(places, np.int64), 0
    for j in range(places):
        rank[j] = left
        left += served[j]
    for row in range(rows):
        place[row] = rank[place[row]]
    return new_start[: firms + 1], place[:rows], new_excess[:rows], new_weight[:firms], left, served


@kernel
def destination_sums(
    start: Ints, destination: Ints, excess: Floats, weight: Floats, places: int
) -> tuple[Floats, Floats, float]:
    """Each destination's number of sales and sum of `excess`, and the whole sum of its squares."""
    entrants, sums, squares = np.zeros(places), np.zeros(places), 0.0
    for i in range(len(weight)):
        for row in range(start[i], start[i + 1]):
            entrants[destination[row]] += weight[i]
            sums[destination[row]] += weight[i] * excess[row]
            squares += weight[i] * excess[row] ** 2
    return entrants, sums, squares


@kernel
def pair_sums(start: Ints, destination: Ints, excess: Floats, weight: Floats, places: int) -> Floats:
    """The four sums of `theory.sales.pair_moments`."""
    counted, means = np.zeros(places), np.zeros(places)
    for i in range(len(weight)):
        if start[i + 1] - start[i] > 1:
            for row in range(start[i], start[i + 1]):
                counted[destination[row]] += weight[i]
                means[destination[row]] += weight[i] * excess[row]
    inverse, free_squares = np.empty(places), 0.0
    for j in range(places):
        inverse[j] = 1.0 / max(counted[j], 1.0)
        means[j] *= inverse[j]
        free_squares += counted[j] * (1.0 - inverse[j])

    together, pairs = np.zeros((places, places)), np.zeros((places, places))
    products = squares = free_pairs = 0.0
    for i in range(len(weight)):
        others = start[i + 1] - start[i] - 1
        if others < 1 or weight[i] == 0.0:
            continue
        by_pair, own_sum, own_squares = weight[i] / others, 0.0, 0.0
        for row in range(start[i], start[i + 1]):
            here = np.uint64(destination[row])
            residual = excess[row] - means[here]
            own_sum, own_squares = own_sum + residual, own_squares + residual * residual
            for other in range(np.uint64(start[i]), np.uint64(row)):
                together[here, np.uint64(destination[other])] += weight[i]
                pairs[here, np.uint64(destination[other])] += by_pair
        products += by_pair * (own_sum**2 - own_squares)
        squares += weight[i] * own_squares
    for j in range(places):
        for place in range(j):
            lost = inverse[j] + inverse[place] - together[j, place] * inverse[j] * inverse[place]
            free_pairs += 2.0 * pairs[j, place] * (1.0 - lost)
    moments = np.empty(4)
    moments[0], moments[1], moments[2], moments[3] = products, free_pairs, squares, free_squares
    return moments
