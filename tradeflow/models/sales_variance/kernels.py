"""The random-effects Tobit's log-likelihood, with its gradient and Hessian.

A firm of type v has the index `level[j] + loading * v` in destination j: its expected log sales above the
threshold, in units of s_x. Types have the log density `slope * v - curvature * v**2 / 2`, up to a constant.
A `point` is (level..., h, loading, slope, curvature), with h = 1 / s_x and a loading that is not negative.

All firms share one set of nodes. The censored terms are then tabulated once for each destination and node,
and a firm corrects their sum at its own few destinations, so no firm-by-destination array is ever built.
"""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
SPACING = 0.85
"""Between nodes, in standard deviations of the narrowest integrand. The error is 2 exp(-2 pi^2 / 0.85^2)."""
NEGLIGIBLE = 28.0
"""Nodes this many log units below an integrand's peak add under 1e-12 each."""
REACH = math.sqrt(2 * NEGLIGIBLE)
"""The same distance in standard deviations."""
MOST_NODES = 20_000
"""Only absurd trial values need more. They are given no likelihood, so the search steps back."""


@kernel
def censored(index: float) -> tuple[float, float]:
    """ln Phi(-index), the log probability of no sale, and the Mills ratio phi(index) / Phi(-index)."""
    if index > 35.0:  # Phi is about to underflow: use its asymptotic series.
        inverse = 1.0 / (index * index)
        mills = index / (
            1.0 - inverse * (1.0 - 3.0 * inverse * (1.0 - 5.0 * inverse * (1.0 - 7.0 * inverse)))
        )
        return -0.5 * index * index - LOG_ROOT_TWO_PI - math.log(mills), mills
    tail = 0.5 * math.erfc(abs(index) / math.sqrt(2.0))
    density = math.exp(-0.5 * index * index - LOG_ROOT_TWO_PI)
    if index > 0.0:
        return math.log(tail), density / tail
    return math.log1p(-tail), density / (1.0 - tail)


@kernel
def even_grid(
    point: Floats, start: Ints, destination: Ints, excess: Floats, weight: Floats, truncated: bool
) -> tuple[Floats, Floats, int]:
    """Nodes that cover every firm's integrand, and their log weights. No nodes if too many are needed.

    The third value counts the leading nodes at which censoring matters. The others only carry the upper tail
    of the probability of selling somewhere.
    """
    places = len(point) - 4
    h, loading, slope, curvature = point[places], point[places + 1], point[places + 2], point[places + 3]
    easiest = -math.inf
    for j in range(places):
        easiest = max(easiest, point[j])
    # Without its censored terms, which only push it down, a firm's integrand is a normal density.
    lowest, high, flattest = math.inf, -math.inf, math.inf
    if truncated:
        flattest = curvature + loading**2
        lowest = (slope - loading * easiest) / flattest
    for i in range(len(weight)):
        if weight[i] > 0.0:
            precision, pull = curvature + (start[i + 1] - start[i]) * loading**2, slope
            for row in range(start[i], start[i + 1]):
                pull += loading * (h * excess[row] - point[destination[row]])
            lowest, flattest = min(lowest, pull / precision), min(flattest, precision)
            high = max(high, pull / precision + REACH / math.sqrt(precision))
    low = lowest
    for _ in range(MOST_NODES):  # Walk down to where every integrand is rising, censored terms included.
        push = 0.0
        for j in range(places):
            push += loading * censored(point[j] + loading * low)[1]
        if not push > flattest * (lowest - low):
            break
        low -= 0.5 / math.sqrt(flattest)
    low -= REACH / math.sqrt(flattest)
    step = SPACING / math.sqrt(curvature + places * loading**2)
    if not 0.0 < (high - low) / step < MOST_NODES:
        return np.empty(0), np.empty(0), 0
    count = tabulated = int((high - low) / step) + 2
    if truncated:
        floor = slope * lowest - 0.5 * curvature * lowest**2 + censored(-easiest - loading * lowest)[0]
        while True:
            v = low + count * step
            if slope < curvature * v and slope * v - 0.5 * curvature * v * v < floor - NEGLIGIBLE:
                break
            if count == MOST_NODES + 2:
                return np.empty(0), np.empty(0), 0
            count += 1
            if easiest + loading * v < REACH:
                tabulated = count
    nodes, log_weights = np.empty(count), np.empty(count)
    for k in range(count):
        nodes[k] = v = low + k * step
        log_weights[k] = slope * v - 0.5 * curvature * v * v + math.log(step) - LOG_ROOT_TWO_PI
    return nodes, log_weights, tabulated


@kernel
def _posterior(terms: Floats, count: int) -> tuple[float, int, int]:
    """Turn `count` log terms into probabilities in place. Gives their log sum, and the span that matters."""
    peak = -math.inf
    for k in range(count):
        if terms[k] > peak:
            peak = terms[k]
    first, last = 0, count
    while terms[first] < peak - NEGLIGIBLE:
        first += 1
    while terms[last - 1] < peak - NEGLIGIBLE:
        last -= 1
    total = 0.0
    for k in range(first, last):
        terms[k] = math.exp(terms[k] - peak)
        total += terms[k]
    scale = 1.0 / total
    for k in range(first, last):
        terms[k] *= scale
    return peak + math.log(total), first, last


@kernel
def likelihood(
    point: Floats,
    start: Ints,
    destination: Ints,
    excess: Floats,
    weight: Floats,
    truncated: bool,
    nodes: Floats,
    log_weights: Floats,
    tabulated: int,
    size: int,
) -> tuple[float, Floats, Floats, float]:
    """Equation 13, or if `truncated` the same given a sale somewhere; its gradient and Hessian in the first
    `size` entries of `point`; and the log of the weights' mass on firms that sell somewhere.

    Firm i counts `weight[i]` times. Its sales are rows `start[i]` to `start[i + 1]`, by rising `destination`.

    A firm's Hessian is the posterior mean of the nodes' Hessians plus the posterior covariance of their
    scores. A node's score is `common` to all firms, plus the firm's `own`, which has few entries.
    """
    places = len(point) - 4
    at_h, at_loading = places, places + 1
    h, loading = point[at_h], point[at_loading]
    log_none, mills = np.empty((places, tabulated)), np.empty((places, tabulated))
    bend = np.empty((places, tabulated))
    nowhere, common = np.zeros(tabulated), np.zeros((tabulated, size))
    for j in range(places):
        for k in range(tabulated):
            index = point[j] + loading * nodes[k]
            log_none[j, k], ratio = censored(index)
            mills[j, k], bend[j, k] = ratio, ratio * (ratio - index)
            nowhere[k] += log_none[j, k]
            common[k, j] = -ratio
            common[k, at_loading] -= ratio * nodes[k]

    total, firms = 0.0, 0.0
    gradient, hessian = np.zeros(size), np.zeros((size, size))  # Only its lower triangle is filled at first.
    mass, cross = np.zeros(tabulated), np.zeros((size, tabulated))
    chance, own, score = np.empty(len(nodes)), np.empty((size, tabulated)), np.empty(size)
    weighted, entry = np.empty(tabulated), np.empty(size, np.int64)
    for i in range(len(weight)):
        times, sales = weight[i], start[i + 1] - start[i]
        if times == 0.0:
            continue
        firms += times
        gaps = gap_squares = excesses = excess_gaps = excess_squares = 0.0
        for row in range(start[i], start[i + 1]):
            z = excess[row]
            gap = h * z - point[destination[row]]
            gaps, gap_squares = gaps + gap, gap_squares + gap * gap
            excesses, excess_gaps, excess_squares = (
                excesses + z,
                excess_gaps + z * gap,
                excess_squares + z * z,
            )
        for k in range(tabulated):
            effect = loading * nodes[k]
            chance[k] = log_weights[k] + nowhere[k] + effect * (gaps - 0.5 * sales * effect)
        for row in range(start[i], start[i + 1]):
            j = destination[row]
            for k in range(tabulated):
                chance[k] -= log_none[j, k]
        log_sum, begin, end = _posterior(chance, tabulated)
        total += times * (log_sum - 0.5 * gap_squares + sales * (math.log(h) - LOG_ROOT_TWO_PI))
        first, last = np.uint64(begin), np.uint64(end)  # Unsigned indices let the loops be vectorised.

        for p in range(size):
            score[p] = 0.0
        mean_type = 0.0
        for k in range(first, last):
            v = nodes[k]
            mass[k] += times * chance[k]
            mean_type += chance[k] * v
            own[sales, k] = sales / h - excess_gaps + loading * v * excesses
            own[sales + 1, k] = 0.0
            if size > places + 2:
                own[sales + 2, k], own[sales + 3, k] = v, -0.5 * v * v
            for p in range(size):
                score[p] += chance[k] * common[k, p]
        for a in range(sales):
            j, z = destination[start[i] + a], excess[start[i] + a]
            entry[a], gap = j, h * z - point[j]
            plain = by_type = by_square = 0.0
            for k in range(first, last):
                v = nodes[k]
                own[a, k] = gap - loading * v + mills[j, k]
                own[sales + 1, k] += v * own[a, k]
                second = chance[k] * (bend[j, k] - 1.0)
                plain, by_type, by_square = plain + second, by_type + second * v, by_square + second * v * v
            hessian[j, j] += times * plain
            hessian[at_loading, j] += times * by_type
            hessian[at_loading, at_loading] += times * by_square
            hessian[at_h, j] += times * z
        hessian[at_h, at_h] -= times * (sales / h**2 + excess_squares)
        hessian[at_loading, at_h] += times * excesses * mean_type
        for p in range(places, size):
            entry[sales + p - places] = p
        for a in range(sales + size - places):
            p, mean = entry[a], 0.0
            for k in range(first, last):
                weighted[k] = chance[k] * own[a, k]
                cross[p, k] += times * weighted[k]
                mean += weighted[k]
            score[p] += mean
            for b in range(a + 1):
                moment = 0.0
                for k in range(first, last):
                    moment += weighted[k] * own[b, k]
                hessian[p, entry[b]] += times * moment
        for p in range(size):
            scaled = times * score[p]
            gradient[p] += scaled
            for q in range(p + 1):
                hessian[p, q] -= scaled * score[q]

    log_seen = 0.0
    if truncated:  # One more "firm", whose integrand is the chance of a sale and whose weight is negative.
        for k in range(len(nodes)):
            chance[k] = log_weights[k] + (math.log(-math.expm1(nowhere[k])) if k < tabulated else 0.0)
        log_seen, begin, end = _posterior(chance, len(nodes))
        total -= firms * log_seen
        for p in range(size):
            score[p] = 0.0
        for k in range(begin, end):
            v, odds = nodes[k], 0.0
            if k < tabulated and chance[k] > 0.0:
                odds = chance[k] / math.expm1(-nowhere[k])
                mass[k] += firms * odds
                for p in range(size):
                    score[p] -= odds * common[k, p]
            for p in range(places + 2, size):
                natural = v if p == places + 2 else -0.5 * v * v
                score[p] += chance[k] * natural
                if k < tabulated:
                    cross[p, k] += firms * odds * natural
                for q in range(places + 2, p + 1):
                    hessian[p, q] -= firms * chance[k] * natural * (v if q == places + 2 else -0.5 * v * v)
        for p in range(size):
            gradient[p] -= firms * score[p]
            for q in range(p + 1):
                hessian[p, q] += firms * score[p] * score[q]

    for k in range(tabulated):
        if mass[k] == 0.0:
            continue
        for j in range(places):
            second = mass[k] * bend[j, k]
            hessian[j, j] -= second
            hessian[at_loading, j] -= second * nodes[k]
            hessian[at_loading, at_loading] -= second * nodes[k] ** 2
        for p in range(size):
            score[p] = cross[p, k] + 0.5 * mass[k] * common[k, p]
        for p in range(size):
            left, right = score[p], common[k, p]
            for q in range(p + 1):
                hessian[p, q] += left * common[k, q] + right * score[q]
    for p in range(size):
        for q in range(p):
            hessian[q, p] = hessian[p, q]
    return total, gradient, hessian, log_seen


@kernel
def to_angle(gradient: Floats, hessian: Floats, angle: float, centre: float) -> None:
    """The chain rule, in place, from a `point` to (level..., h, angle): see `theory.tilted_point`."""
    size = len(gradient)
    places, at = size - 4, size - 3
    sine, cosine = math.sin(angle), math.cos(angle)
    by_level, by_slope, by_curvature = sine / places, centre * cosine, -2.0 * sine * cosine
    for p in range(size):
        for j in range(places):
            hessian[p, j] += by_level * hessian[p, at + 1]
        hessian[p, at] = (
            cosine * hessian[p, at] + by_slope * hessian[p, at + 1] + by_curvature * hessian[p, -1]
        )
    for q in range(at + 1):
        for j in range(places):
            hessian[j, q] += by_level * hessian[at + 1, q]
        hessian[at, q] = (
            cosine * hessian[at, q] + by_slope * hessian[at + 1, q] + by_curvature * hessian[-1, q]
        )
    hessian[at, at] -= sine * (gradient[at] + centre * gradient[at + 1])
    hessian[at, at] -= 2.0 * math.cos(2.0 * angle) * gradient[-1]
    for j in range(places):
        hessian[at, j] += cosine / places * gradient[at + 1]
        hessian[j, at] += cosine / places * gradient[at + 1]
        gradient[j] += by_level * gradient[at + 1]
    gradient[at] = cosine * gradient[at] + by_slope * gradient[at + 1] + by_curvature * gradient[-1]


@kernel
def newton_step(gradient: Floats, hessian: Floats, free: int, size: int) -> tuple[Floats, float, float, bool]:
    """An uphill step in the first `free` of `size` parameters; twice the gain that it promises; the
    information on the last free parameter, with the others profiled out; and whether the Hessian is concave.

    Where it is not, Cholesky's negative pivots change sign, which turns the step away from a saddle.
    """
    root, step = np.zeros((free, free)), np.zeros(size)
    concave, promise, pivot = True, 0.0, 0.0
    for p in range(free):
        for q in range(p + 1):
            pivot = -hessian[p, q]
            for r in range(q):
                pivot -= root[p, r] * root[q, r]
            if q < p:
                root[p, q] = pivot / root[q, q]
        smallest = 1e-12 * abs(hessian[p, p]) + 1e-14
        concave = concave and pivot > smallest
        root[p, p] = math.sqrt(max(abs(pivot), smallest))
        rest = gradient[p]
        for q in range(p):
            rest -= root[p, q] * step[q]
        step[p] = rest / root[p, p]
        promise += step[p] ** 2
    for p in range(free - 1, -1, -1):
        for q in range(p + 1, free):
            step[p] -= root[q, p] * step[q]
        step[p] /= root[p, p]
    return step, promise, pivot, concave
