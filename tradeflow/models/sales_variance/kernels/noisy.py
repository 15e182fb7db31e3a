"""The log-likelihood when entry is noisy, with its gradient and Hessian.

In units of s_x, a firm of type v has log sales `mean[j] + loading * v + x` in destination j. It sells there
with the probability Phi(level[j] + entry * v). Types have the log density `slope * v - curvature * v**2 / 2`.
A `point` is (level..., mean..., h, loading, entry, slope, curvature), with h = 1 / s_x. It is a function of
the `parameters` (level..., mean..., ln(s_nu / s_x), h, spread), which `theory` describes.

The chance that a sale is seen, given its size, does not depend on the type, and so leaves the integral.
Hessians are filled below the diagonal, until the last step.
"""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel
from tradeflow.models.sales_variance.kernels.integration import (
    LOG_ROOT_TWO_PI,
    censored_quickly,
    even_grid,
    posterior,
)

SPACING = 1.2
"""Between nodes, in standard deviations of the narrowest integrand. Its error is at most 2e-6."""
NEGLIGIBLE = 16.0
"""Nodes this many log units below an integrand's peak add at most 1e-7 of it each."""


@kernel
def point_of(parameters: Floats, tilted: bool) -> Floats:
    """The point of `parameters`."""
    places = (len(parameters) - 3) // 2
    point, spread = np.empty(2 * places + 5), parameters[-1]
    centre = 0.0
    for j in range(places):
        point[j], point[places + j] = parameters[j], parameters[places + j]
        centre += parameters[j] / places
    point[-5], point[-4] = parameters[-2], math.sin(spread) if tilted else spread
    point[-3] = point[-4] / math.sqrt(1.0 + math.exp(2.0 * parameters[-3]))
    point[-2], point[-1] = (centre * point[-3], math.cos(spread) ** 2) if tilted else (0.0, 1.0)
    return point


@kernel
def _grid(
    point: Floats, start: Ints, destination: Ints, excess: Floats, weight: Floats, truncated: bool
) -> tuple[Floats, Floats, int]:
    """The `even_grid` of a point. The firm with the most sales has the narrowest integrand."""
    places, most = (len(point) - 5) // 2, 0
    for i in range(len(weight)):
        most = max(most, start[i + 1] - start[i])
    h, loading, entry, slope, curvature = point[-5:]
    level, mean, scalars = point[:places], point[places:-5], (h, loading, entry, slope, curvature)
    # At a low share every firm is as narrow as the narrowest, and nodes are few: one more unit refines them.
    narrowest = 1.0 + curvature + most * loading**2 + (places - most) * entry**2
    return even_grid(
        level, mean, scalars, start, destination, excess, weight, truncated, narrowest, (SPACING, NEGLIGIBLE)
    )


@kernel
def _integrals(
    point: Floats,
    start: Ints,
    destination: Ints,
    excess: Floats,
    weight: Floats,
    truncated: bool,
    nodes: Floats,
    log_weights: Floats,
    tabulated: int,
) -> tuple[float, Floats, Floats, float]:
    """The firms' log integrals over types, summed; the derivatives in `point`; and the log mass of sellers.

    A firm's Hessian is the posterior mean of the nodes' Hessians plus the posterior covariance of their
    scores. Those of the levels are Mills ratios. All others are linear in v, v^2 and the score of `entry`.
    Indices are unsigned, or visibly not negative, to spare each access the test for a negative one.
    """
    size, places = len(point), max((len(point) - 5) // 2, 0)
    at_h, at_loading, at_entry, at_slope = 2 * places, 2 * places + 1, 2 * places + 2, 2 * places + 3
    h, loading, entry = point[at_h], point[at_loading], point[at_entry]
    log_none, mills = np.empty((places, tabulated)), np.empty((places, tabulated))
    nowhere, all_mills = np.zeros(tabulated), np.zeros(tabulated)
    for j in range(places):
        for k in range(tabulated):
            log_none[j, k], mills[j, k] = censored_quickly(point[j] + entry * nodes[k])
            nowhere[k] += log_none[j, k]
            all_mills[k] += mills[j, k]

    total, firms, log_h = 0.0, 0.0, math.log(h)
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    mass, selling = np.zeros(tabulated), np.zeros((places, tabulated))  # Firms at each node; and sellers.
    chance, by_entry, centred = np.empty(len(nodes)), np.empty(tabulated), np.empty((3, tabulated))
    score, linear = np.empty(size), np.zeros((5, 3))  # `linear`: the five scalars' scores, by those three.
    scores, with_level, by_type = np.zeros((len(weight), places)), np.zeros((places, 5)), np.empty(places)
    linear[2, 2], linear[3, 0], linear[4, 1] = 1.0, 1.0, -0.5
    for i in range(len(weight)):
        times, sales = weight[i], start[i + 1] - start[i]
        if times == 0.0:
            continue
        firms += times
        rows, rows_end = np.uint64(start[i]), np.uint64(start[i + 1])
        gaps = gap_squares = excesses = excess_gaps = excess_squares = 0.0
        for row in range(rows, rows_end):
            z = excess[row]
            gap = h * z - point[np.uint64(places + destination[row])]
            gaps, gap_squares = gaps + gap, gap_squares + gap * gap
            excesses, excess_gaps = excesses + z, excess_gaps + z * gap
            excess_squares += z * z
        for k in range(tabulated):
            effect = loading * nodes[k]
            chance[k] = log_weights[k] + nowhere[k] + effect * (gaps - 0.5 * sales * effect)
        for row in range(rows, rows_end):
            here = np.uint64(destination[row])
            for k in range(tabulated):
                chance[k] -= log_none[here, k]
        log_sum, begin, end = posterior(chance, tabulated, NEGLIGIBLE, True)
        total += times * (log_sum - 0.5 * gap_squares + sales * (log_h - LOG_ROOT_TWO_PI))
        first, last = np.uint64(begin), np.uint64(end)

        for k in range(first, last):
            by_entry[k] = -nodes[k] * all_mills[k]
        for row in range(rows, rows_end):
            here = np.uint64(destination[row])
            for k in range(first, last):
                selling[here, k] += times * chance[k]
                by_entry[k] += nodes[k] * mills[here, k]
        mean_v = mean_q = mean_e = 0.0  # Of v, its square q, and the score e of `entry`.
        for k in range(first, last):
            mass[k] += times * chance[k]
            mean_v += chance[k] * nodes[k]
            mean_q += chance[k] * nodes[k] ** 2
            mean_e += chance[k] * by_entry[k]
        vv = vq = ve = qq = qe = ee = 0.0
        for k in range(first, last):
            v, q, e = nodes[k] - mean_v, nodes[k] ** 2 - mean_q, by_entry[k] - mean_e
            pv, pq, pe = chance[k] * v, chance[k] * q, chance[k] * e
            centred[0, k], centred[1, k], centred[2, k] = pv, pq, pe
            vv, vq, ve = vv + pv * v, vq + pv * q, ve + pv * e
            qq, qe, ee = qq + pq * q, qe + pq * e, ee + pe * e

        linear[0, 0], linear[1, 0], linear[1, 1] = loading * excesses, gaps, -sales * loading
        gradient[at_h] += times * (sales / h - excess_gaps + loading * excesses * mean_v)
        hessian[at_h, at_h] -= times * (sales / h**2 + excess_squares)
        hessian[at_loading, at_h] += times * excesses * mean_v
        hessian[at_loading, at_loading] -= times * sales * mean_q
        for a in range(5):
            on_v, on_q, on_e = times * linear[a, 0], times * linear[a, 1], times * linear[a, 2]
            if a:
                gradient[at_h + a] += on_v * mean_v + on_q * mean_q + on_e * mean_e
            with_v = on_v * vv + on_q * vq + on_e * ve
            with_q, with_e = on_v * vq + on_q * qq + on_e * qe, on_v * ve + on_q * qe + on_e * ee
            for b in range(a + 1):
                hessian[at_h + a, at_h + b] += (
                    with_v * linear[b, 0] + with_q * linear[b, 1] + with_e * linear[b, 2]
                )
            for row in range(rows, rows_end):
                hessian[np.uint64(at_h + a), np.uint64(places + destination[row])] -= loading * with_v

        next_sale, root = start[i], math.sqrt(times)
        for j in range(places):
            if next_sale < start[i + 1] and destination[next_sale] == j:
                p, by_type[j] = places + j, 0.0
                gradient[p] += times * (h * excess[next_sale] - point[p] - loading * mean_v)
                hessian[p, p] -= times
                hessian[at_h, p] += times * excess[next_sale]
                hessian[at_loading, p] -= times * mean_v
                for other in range(start[i], next_sale + 1):
                    there, both = np.uint64(destination[other]), 0.0
                    hessian[p, np.uint64(places) + there] += times * loading**2 * vv
                    for k in range(first, last):  # The sum over nodes, below, takes this firm off twice.
                        both += chance[k] * mills[j, k] * mills[there, k]
                    hessian[j, there] += times * both
                next_sale += 1
                continue
            mean = with_v = with_q = with_e = 0.0
            for k in range(first, last):
                ratio = mills[j, k]
                mean, with_v = mean - ratio * chance[k], with_v - ratio * centred[0, k]
                with_q, with_e = with_q - ratio * centred[1, k], with_e - ratio * centred[2, k]
            scores[i, j] = root * mean
            gradient[j] += times * mean
            with_v, with_q = times * with_v, times * with_q
            with_level[j, 0] += loading * excesses * with_v
            with_level[j, 1] += gaps * with_v - sales * loading * with_q
            with_level[j, 2] += times * with_e
            with_level[j, 3] += with_v
            with_level[j, 4] -= 0.5 * with_q
            by_type[j] = loading * with_v
        for row in range(rows, rows_end):
            here = np.uint64(places + destination[row])
            for j in range(places):
                hessian[here, j] -= by_type[j]
    squares = scores.T @ scores
    for j in range(places):
        for a in range(5):
            hessian[at_h + a, j] += with_level[j, a]
        for place in range(j + 1):
            hessian[j, place] -= squares[j, place]

    log_seen = 0.0
    if truncated:  # One more "firm", whose integrand is the chance of a sale and whose weight is negative.
        for k in range(len(nodes)):
            chance[k] = log_weights[k] + (math.log(-math.expm1(nowhere[k])) if k < tabulated else 0.0)
        log_seen, begin, end = posterior(chance, len(nodes), NEGLIGIBLE, True)
        total -= firms * log_seen
        for p in range(size):
            score[p] = 0.0
        for k in range(begin, end):
            v, q = nodes[k], -0.5 * nodes[k] ** 2
            score[at_slope] += chance[k] * v
            score[-1] += chance[k] * q
            hessian[at_slope, at_slope] -= firms * chance[k] * v * v
            hessian[-1, at_slope] -= firms * chance[k] * v * q
            hessian[-1, -1] -= firms * chance[k] * q * q
            if k < tabulated and chance[k] > 0.0:
                odds, e = chance[k] / math.expm1(-nowhere[k]), -v * all_mills[k]
                mass[k] += firms * odds
                for p in range(places + 1):
                    at, own = (p, -mills[p, k]) if p < places else (at_entry, e)
                    score[at] -= odds * own
                    hessian[at_entry, at] += firms * odds * own * e
                    hessian[at_slope, at] += firms * odds * own * v
                    hessian[-1, at] += firms * odds * own * q
        for p in range(size):
            gradient[p] -= firms * score[p]
            for r in range(p + 1):
                hessian[p, r] += firms * score[p] * score[r]

    absent = np.empty_like(mills)
    for j in range(places):  # Firms absent from two destinations are all, less the sellers in each.
        for k in range(tabulated):
            absent[j, k] = (0.5 * mass[k] - selling[j, k]) * mills[j, k]
    half = absent @ mills.T
    for j in range(places):
        plain = on_v = on_q = 0.0
        for k in range(tabulated):
            v = nodes[k]
            second = (mass[k] - selling[j, k]) * mills[j, k] * (mills[j, k] - point[j] - entry * v)
            plain, on_v, on_q = plain + second, on_v + second * v, on_q + second * v * v
        hessian[j, j] -= plain
        hessian[at_entry, j] -= on_v
        hessian[at_entry, at_entry] -= on_q
        for place in range(j + 1):
            hessian[j, place] += half[j, place] + half[place, j]
    return total, gradient, hessian, log_seen


@kernel
def _to_parameters(
    parameters: Floats, tilted: bool, gradient: Floats, hessian: Floats
) -> tuple[Floats, Floats]:
    """The chain rule of `point_of`."""
    size, places = len(parameters), (len(parameters) - 3) // 2
    at_noise, at_spread, derived = size - 3, size - 1, size - 2  # The point's last four entries are derived.
    spread, centre = parameters[-1], 0.0
    for j in range(places):
        centre += parameters[j] / places
    loading, rise, bend = spread, 1.0, 0.0
    if tilted:
        loading, rise, bend = math.sin(spread), math.cos(spread), -math.sin(spread)
    rho = 1.0 / math.sqrt(1.0 + math.exp(2.0 * parameters[at_noise]))
    rho_rise = -rho * (1.0 - rho**2)
    jacobian = np.zeros((4, size))
    jacobian[0, at_spread] = rise
    jacobian[1, at_noise], jacobian[1, at_spread] = rho_rise * loading, rho * rise
    if tilted:
        for j in range(places):
            jacobian[2, j] = rho * loading / places
        jacobian[2, at_noise], jacobian[2, at_spread] = centre * rho_rise * loading, centre * rho * rise
        jacobian[3, at_spread] = -math.sin(2.0 * spread)

    slopes, bends, half = np.zeros(size), np.zeros((size, size)), np.zeros((4, size))
    for p in range(derived):  # The entries that are parameters themselves: h comes one place later.
        to = p + (p == at_noise)
        slopes[to] = gradient[p]
        for q in range(p + 1):
            bends[to, q + (q == at_noise)] = hessian[p, q]
        for a in range(4):
            half[a, to] = hessian[derived + a, p]
    for a in range(4):
        for b in range(4):
            second = 0.5 * hessian[derived + max(a, b), derived + min(a, b)]
            for p in range(size):
                half[a, p] += second * jacobian[b, p]
        for p in range(size):
            slopes[p] += gradient[derived + a] * jacobian[a, p]
            for q in range(p + 1):
                bends[p, q] += jacobian[a, p] * half[a, q] + half[a, p] * jacobian[a, q]

    by_slope, by_curvature = (gradient[-2], gradient[-1]) if tilted else (0.0, 0.0)
    by_entry = gradient[-3] + centre * by_slope
    bends[at_noise, at_noise] -= by_entry * loading * rho_rise * (1.0 - 3.0 * rho**2)
    bends[at_spread, at_noise] += by_entry * rho_rise * rise
    bends[at_spread, at_spread] += (gradient[-4] + by_entry * rho) * bend
    bends[at_spread, at_spread] -= by_curvature * 2.0 * math.cos(2.0 * spread)
    for j in range(places):
        bends[at_noise, j] += by_slope * rho_rise * loading / places
        bends[at_spread, j] += by_slope * rho * rise / places
    return slopes, bends


@kernel
def add_selection(
    parameters: Floats,
    start: Ints,
    destination: Ints,
    excess: Floats,
    weight: Floats,
    gradient: Floats,
    hessian: Floats,
) -> float:
    """The sum over sales of ln Phi((y - c_j) / s_nu). Its derivatives are added in place."""
    total = 0.0
    size, places = len(parameters), (len(parameters) - 3) // 2
    at_noise, at_h = size - 3, size - 2
    on_gap = math.exp(-parameters[at_noise])
    on_level = math.sqrt(1.0 + on_gap**2)
    level_rise = -(on_gap**2) / on_level
    level_bend = -level_rise * (2.0 + level_rise / on_level)
    for i in range(len(weight)):
        for row in range(start[i], start[i + 1] if weight[i] else 0):
            j, z = destination[row], excess[row]
            level, pull = parameters[j], on_gap * (parameters[at_h] * z - parameters[places + j])
            index = on_level * level + pull  # (y - c_j) / s_nu
            log_chance, ratio = censored_quickly(-index)
            total += weight[i] * log_chance
            first, second = weight[i] * ratio, -weight[i] * ratio * (ratio + index)
            at, by = (
                (j, places + j, at_noise, at_h),
                (on_level, -on_gap, level_rise * level - pull, on_gap * z),
            )
            for a in range(4):
                gradient[at[a]] += first * by[a]
                for b in range(a + 1):
                    hessian[at[a], at[b]] += second * by[a] * by[b]
            hessian[at_noise, j] += first * level_rise
            hessian[at_noise, places + j] += first * on_gap
            hessian[at_noise, at_noise] += first * (level_bend * level + pull)
            hessian[at_h, at_noise] -= first * on_gap * z
    return total


@kernel
def likelihood(
    parameters: Floats,
    tilted: bool,
    start: Ints,
    destination: Ints,
    excess: Floats,
    weight: Floats,
    truncated: bool,
    nodes: Floats,
    log_weights: Floats,
) -> tuple[float, Floats, Floats, float]:
    """The log-likelihood, its gradient and Hessian in `parameters`, and the chance of selling somewhere.

    Without `nodes` it makes its own grid; the likelihood is minus infinity if that would be too large.
    Firm i counts `weight[i]` times. Its sales are rows `start[i]` to `start[i + 1]`, by rising `destination`.
    """
    point, tabulated = point_of(parameters, tilted), len(nodes)
    if not tabulated:
        nodes, log_weights, tabulated = _grid(point, start, destination, excess, weight, truncated)
    if not tabulated:
        return -math.inf, np.empty(0), np.empty((0, 0)), math.nan
    total, gradient, hessian, log_seen = _integrals(
        point, start, destination, excess, weight, truncated, nodes, log_weights, tabulated
    )
    gradient, hessian = _to_parameters(parameters, tilted, gradient, hessian)
    total += add_selection(parameters, start, destination, excess, weight, gradient, hessian)
    for p in range(len(parameters)):
        for q in range(p):
            hessian[q, p] = hessian[p, q]
    log_seen += (
        0.5 * math.log(point[-1]) - 0.5 * point[-2] ** 2 / point[-1]
    )  # The constant of types' density.
    return total, gradient, hessian, math.exp(min(log_seen, 0.0))
