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
from tradeflow.models.sales_variance.kernels.integration import (
    LOG_ROOT_TWO_PI,
    censored,
    even_grid,
    posterior,
)

SPACING = 0.85
"""Between nodes, in standard deviations of the narrowest integrand. The error is 2 exp(-2 pi^2 / 0.85^2)."""
NEGLIGIBLE = 28.0
"""Nodes this many log units below an integrand's peak add under 1e-12 each."""


@kernel
def grid(
    point: Floats, start: Ints, destination: Ints, excess: Floats, weight: Floats, truncated: bool
) -> tuple[Floats, Floats, int]:
    """The `even_grid` of a point. Sales and entry have the same index."""
    level, (h, loading, slope, curvature) = point[:-4], point[-4:]
    scalars, narrowest = (h, loading, loading, slope, curvature), curvature + len(level) * loading**2
    return even_grid(
        level, level, scalars, start, destination, excess, weight, truncated, narrowest, (SPACING, NEGLIGIBLE)
    )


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
        log_sum, begin, end = posterior(chance, tabulated, NEGLIGIBLE, False)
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
        log_seen, begin, end = posterior(chance, len(nodes), NEGLIGIBLE, False)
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
