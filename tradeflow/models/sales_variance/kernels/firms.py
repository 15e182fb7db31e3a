"""The firms' integrals over their types, with the gradient and Hessian: the core of either kind of entry.

In units of s_x, a firm of type v has log sales `mean[j] + loading * v + x` in destination j. It sells there
with the probability Phi(level[j] + entry * v). Types have the log density `slope * v - curvature * v**2 / 2`.
A `point` is (level..., mean..., h, loading, entry, slope, curvature), with h = 1 / s_x.

All firms share one set of nodes. The censored terms are then tabulated once for each destination and node,
and a firm corrects their sum at its own few destinations.

A firm's Hessian is the posterior mean of the nodes' Hessians plus the posterior covariance of their scores.
Those of the levels are Mills ratios. All others are linear in v, its square q, and the score e of `entry`.

Hessians are filled below the diagonal. Indices are unsigned, or visibly not negative, which spares each
access the test for a negative one and lets loops be vectorised.
"""

import math
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel
from tradeflow.models.sales_variance.kernels.integration import LOG_ROOT_TWO_PI, censored_quickly, posterior

BLOCK = 128
"""Firms whose sums over nodes are taken in one matrix product. Their rows stay in the processor's cache."""


class _Table(NamedTuple):
    """The censored terms, (places, nodes), and their sums over destinations."""

    log_none: Floats
    mills: Floats
    nowhere: Floats
    all_mills: Floats


@kernel
def _scalars(
    linear: tuple[float, float, float], v: float, q: float, e: float
) -> tuple[float, float, float, float, float]:
    """Covariances with the scores of the point's last five entries, from those with v, q and e."""
    h_on_v, loading_on_v, loading_on_q = linear
    return h_on_v * v, loading_on_v * v + loading_on_q * q, e, v, -0.5 * q


@kernel
def integrals(
    point: Floats,
    start: Ints,
    destination: Ints,
    excess: Floats,
    weight: Floats,
    truncated: bool,
    nodes: Floats,
    log_weights: Floats,
    tabulated: int,
    negligible: float,
) -> tuple[float, Floats, Floats, float]:
    """The firms' log integrals, summed; the derivatives in `point`; and the log mass of sellers.

    Firm i counts `weight[i]` times. Its sales are rows `start[i]` to `start[i + 1]`, by rising `destination`.
    If `truncated`, each integral is divided by that mass.
    """
    size, places = len(point), max((len(point) - 5) // 2, 0)
    at_h, at_loading, at_entry = 2 * places, 2 * places + 1, 2 * places + 2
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
    # Each score's posterior mean less the score, summed over firms. The levels' rows are filled at the end.
    by_node = np.zeros((size, tabulated))
    by_scalar = by_node[at_h:]
    chance, by_entry = np.empty(tabulated), np.empty(tabulated)
    on_v, on_q, on_e = np.empty(tabulated), np.empty(tabulated), np.empty(tabulated)
    drawn = np.flatnonzero(weight)
    for block in range(0, len(drawn), BLOCK):
        members = drawn[block : block + BLOCK]
        chances = np.zeros((len(members), tabulated))
        for member in range(len(members)):
            i = members[member]
            times, sales = weight[i], start[i + 1] - start[i]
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
            log_sum, begin, end = posterior(chance, tabulated, negligible)
            total += times * (log_sum - 0.5 * gap_squares + sales * (log_h - LOG_ROOT_TWO_PI))
            first, last = np.uint64(begin), np.uint64(end)

            root = math.sqrt(times)
            for k in range(first, last):
                by_entry[k] = -nodes[k] * all_mills[k]
                chances[member, k] = root * chance[k]
            for row in range(rows, rows_end):
                here = np.uint64(destination[row])
                for k in range(first, last):
                    by_entry[k] += nodes[k] * mills[here, k]
            mean_v = mean_q = mean_e = 0.0
            for k in range(first, last):
                mean_v += chance[k] * nodes[k]
                mean_q += chance[k] * nodes[k] ** 2
                mean_e += chance[k] * by_entry[k]
                chance[k] *= times
                mass[k] += chance[k]
            # From here on, sums over nodes count the firm `times` times.
            h_on_v, loading_on_q = loading * excesses, -sales * loading
            vv = vq = ve = qq = qe = ee = 0.0
            for k in range(first, last):
                v, q, e = nodes[k] - mean_v, nodes[k] ** 2 - mean_q, by_entry[k] - mean_e
                pv, pq, pe = chance[k] * v, chance[k] * q, chance[k] * e
                on_v[k], on_q[k], on_e[k] = pv, pq, pe
                vv, vq, ve = vv + pv * v, vq + pv * q, ve + pv * e
                qq, qe, ee = qq + pq * q, qe + pq * e, ee + pe * e
                by_scalar[0, k] -= h_on_v * pv
                by_scalar[1, k] -= gaps * pv + loading_on_q * pq
                by_scalar[2, k] -= pe
                by_scalar[3, k] -= pv
                by_scalar[4, k] += 0.5 * pq

            gradient[at_h] += times * (sales / h - excess_gaps + h_on_v * mean_v)
            gradient[at_loading] += times * (gaps * mean_v + loading_on_q * mean_q)
            gradient[at_entry] += times * mean_e
            gradient[at_entry + 1] += times * mean_v
            gradient[at_entry + 2] -= times * 0.5 * mean_q
            hessian[at_h, at_h] -= times * (sales / h**2 + excess_squares)
            hessian[at_loading, at_h] += times * excesses * mean_v
            hessian[at_loading, at_loading] -= times * sales * mean_q
            linear = (h_on_v, gaps, loading_on_q)
            with_v, with_q, with_e = (
                _scalars(linear, vv, vq, ve),
                _scalars(linear, vq, qq, qe),
                _scalars(linear, ve, qe, ee),
            )
            for a in range(5):
                both_scalars = _scalars(linear, with_v[a], with_q[a], with_e[a])
                for b in range(a + 1):
                    hessian[np.uint64(at_h + a), np.uint64(at_h + b)] += both_scalars[b]

            for row in range(rows, rows_end):
                here, p = np.uint64(destination[row]), np.uint64(places + destination[row])
                gradient[p] += times * (h * excess[row] - point[p] - loading * mean_v)
                hessian[p, p] -= times
                hessian[at_h, p] += times * excess[row]
                hessian[at_loading, p] -= times * mean_v
                # The sums over nodes, below, treat every firm as absent. This one's sales are put right here.
                mills_v = mills_q = mills_e = 0.0
                for k in range(first, last):
                    ratio = mills[here, k]
                    mills_v, mills_q = mills_v + ratio * on_v[k], mills_q + ratio * on_q[k]
                    mills_e += ratio * on_e[k]
                    selling[here, k] += chance[k]
                    by_node[p, k] += loading * on_v[k]
                with_mills = _scalars(linear, mills_v, mills_q, mills_e)
                for a in range(5):
                    hessian[np.uint64(at_h + a), here] += with_mills[a]
                    hessian[np.uint64(at_h + a), p] -= loading * with_v[a]
                for other in range(rows, rows_end):
                    hessian[np.uint64(places + destination[other]), here] -= loading * mills_v
                for other in range(rows, row + np.uint64(1)):
                    there, both = np.uint64(destination[other]), 0.0
                    hessian[p, np.uint64(places) + there] += loading**2 * vv
                    for k in range(first, last):
                        both += chance[k] * mills[here, k] * mills[there, k]
                    hessian[here, there] += both
        _take_squares(chances @ mills.T, members, start, destination, hessian)
    for j in range(places):
        for k in range(tabulated):
            gradient[j] -= (mass[k] - selling[j, k]) * mills[j, k]

    table, log_seen = _Table(log_none, mills, nowhere, all_mills), 0.0
    if truncated:
        log_seen = _take_sellers(firms, table, nodes, log_weights, negligible, mass, gradient, hessian)
    _add_absences(point, mills, nodes, mass, selling, by_node, hessian)
    return total - firms * log_seen, gradient, hessian, log_seen


@kernel
def _take_squares(scores: Floats, members: Ints, start: Ints, destination: Ints, hessian: Floats) -> None:
    """The squared posterior means of the levels' scores. `scores` has them as if `members` sold nowhere."""
    for member in range(len(members)):
        for row in range(start[members[member]], start[members[member] + 1]):
            scores[member, destination[row]] = 0.0
    squares = scores.T @ scores
    for j in range(len(squares)):
        for place in range(j + 1):
            hessian[j, place] -= squares[j, place]


@kernel
def _take_sellers(
    firms: float,
    table: _Table,
    nodes: Floats,
    log_weights: Floats,
    negligible: float,
    mass: Floats,
    gradient: Floats,
    hessian: Floats,
) -> float:
    """One more "firm", whose integrand is the chance of a sale and whose weight is minus all the others'."""
    _, mills, nowhere, all_mills = table
    size, (places, tabulated) = len(gradient), mills.shape
    at_entry, at_slope = size - 3, size - 2
    chance, score = log_weights.copy(), np.zeros(size)
    for k in range(tabulated):
        chance[k] += math.log(-math.expm1(nowhere[k]))
    log_seen, begin, end = posterior(chance, len(nodes), negligible)
    odds = np.zeros(tabulated)
    for k in range(begin, end):
        v, q = nodes[k], -0.5 * nodes[k] ** 2
        score[at_slope] += chance[k] * v
        score[-1] += chance[k] * q
        hessian[at_slope, at_slope] -= firms * chance[k] * v * v
        hessian[-1, at_slope] -= firms * chance[k] * v * q
        hessian[-1, -1] -= firms * chance[k] * q * q
        if k < tabulated:
            odds[k] = chance[k] / math.expm1(-nowhere[k])
            mass[k] += firms * odds[k]
    for p in range(places + 1):
        plain = with_e = with_v = with_q = 0.0
        for k in range(tabulated):
            v, e = nodes[k], -nodes[k] * all_mills[k]
            own = -mills[p, k] if p < places else e
            own *= odds[k]
            plain, with_e = plain + own, with_e + own * e
            with_v, with_q = with_v + own * v, with_q - 0.5 * own * v * v
        at = p if p < places else at_entry
        score[at] = -plain
        hessian[at_entry, at] += firms * with_e
        hessian[at_slope, at] += firms * with_v
        hessian[-1, at] += firms * with_q
    for p in range(size):
        scaled = firms * score[p]
        if scaled != 0.0:
            gradient[p] -= scaled
            for r in range(p + 1):
                hessian[p, r] += scaled * score[r]
    return log_seen


@kernel
def _add_absences(
    point: Floats,
    mills: Floats,
    nodes: Floats,
    mass: Floats,
    selling: Floats,
    by_node: Floats,
    hessian: Floats,
) -> None:
    """The censored terms' own curvature, and the mean products of the levels' scores with all others.

    The firms that are absent from two destinations are all, less the sellers in each, plus those in both.
    """
    (places, tabulated), at_entry = mills.shape, len(point) - 3
    entry = point[at_entry]
    for j in range(places):
        for k in range(tabulated):
            by_node[j, k] = (0.5 * mass[k] - selling[j, k]) * mills[j, k]
    half = by_node @ mills.T  # For two levels, it and its transpose add up to the whole.
    for p in range(places, len(point)):
        for j in range(places):
            hessian[np.uint64(p), j] += half[np.uint64(p), j]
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


@kernel
def seen_chance(point: Floats, log_seen: float) -> float:
    """The probability of selling somewhere, from the log mass of sellers, which lacks the types' constant."""
    slope, curvature = point[-2], point[-1]  # A cosine is never exactly zero in floating point.
    return math.exp(min(log_seen + 0.5 * math.log(curvature) - 0.5 * slope**2 / curvature, 0.0))


@kernel
def add_derived(
    gradient: Floats, hessian: Floats, jacobian: Floats, half: Floats, slopes: Floats, bends: Floats
) -> None:
    """The chain rule for a point's last four entries, from its derivatives to the parameters', in place.

    `jacobian` is theirs, (4, parameters). `half` has their second derivatives with the parameters, through
    the point's other entries. The terms for their own curvature in the parameters are left to the caller.
    """
    size, derived = len(slopes), len(gradient) - 4
    for a in range(4):
        for b in range(4):
            second = 0.5 * hessian[derived + max(a, b), derived + min(a, b)]
            for p in range(size):
                half[a, p] += second * jacobian[b, p]
        for p in range(size):
            rise, cross = jacobian[a, p], half[a, p]
            slopes[p] += gradient[derived + a] * rise
            if a == 2 or p >= size - 3:  # All but the slope depend on the last three parameters alone.
                for q in range(p + 1):
                    bends[p, q] += rise * half[a, q] + cross * jacobian[a, q]


@kernel
def mirror(hessian: Floats) -> None:
    """Copy the lower triangle to the upper."""
    for p in range(len(hessian)):
        for q in range(p):
            hessian[q, p] = hessian[p, q]
