"""The integral over firms' types, on one set of nodes for all firms."""

import math

import numpy as np
from scipy.special import log_ndtr

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
TABULATED, PER_UNIT = 12, 64
MOST_NODES = 20_000
"""Only absurd trial values need more. They are given no likelihood, so the search steps back."""
ROUGH = (1.8, 12.0, 4.0)
"""The accuracy of `even_grid` for resamples. Its errors differ in sign from firm to firm."""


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


def _series() -> Floats:
    """(indices, 6): the Taylor coefficients of ln Phi(-index), at every 1 / PER_UNIT up to TABULATED."""
    index = np.arange(-TABULATED * PER_UNIT, TABULATED * PER_UNIT + 1) / PER_UNIT
    ratio = np.exp(-0.5 * index**2 - LOG_ROOT_TWO_PI - log_ndtr(-index))
    first = ratio * (ratio - index)  # The Mills ratio's derivatives follow from this one.
    second = first * (2 * ratio - index) - ratio
    third = second * (2 * ratio - index) + 2 * first * (first - 1)
    fourth = third * (2 * ratio - index) + 3 * second * (2 * first - 1)
    return np.column_stack((log_ndtr(-index), -ratio, -first / 2, -second / 6, -third / 24, -fourth / 120))


SERIES = _series()


@kernel
def censored_quickly(index: float) -> tuple[float, float]:
    """`censored` to about nine digits, from the nearest series. It takes a tenth of the time."""
    if not -TABULATED < index < TABULATED:
        return censored(index)
    row = int((index + TABULATED) * PER_UNIT + 0.5)
    x = index + TABULATED - row / PER_UNIT
    a, b, c, d, e = SERIES[row, 1], SERIES[row, 2], SERIES[row, 3], SERIES[row, 4], SERIES[row, 5]
    log_none = SERIES[row, 0] + x * (a + x * (b + x * (c + x * (d + x * e))))
    return log_none, -(a + x * (2.0 * b + x * (3.0 * c + x * (4.0 * d + x * 5.0 * e))))


@kernel
def even_grid(
    point: Floats,
    start: Ints,
    destination: Ints,
    excess: Floats,
    weight: Floats,
    truncated: bool,
    accuracy: tuple[float, float, float],
) -> tuple[Floats, Floats, int]:
    """Nodes that cover every firm's integrand at a `point` of `firms`, and their log weights. No nodes if too
    many are needed. The third value counts the leading nodes at which censoring matters. The others only
    carry the upper tail of the probability of selling somewhere.

    `accuracy` has three parts. The spacing s of the nodes is in standard deviations of the narrowest
    integrand, whose error is then 2 exp(-2 pi^2 / s^2). Nodes that lie so many log units below an
    integrand's peak are negligible. The last adds to the narrowest precision where most firms are nearly as
    narrow, so that their errors would add up: at a low share, and where the average firm has many sales.
    """
    places, most, firms, sales = (len(point) - 5) // 2, 0, 0, 0
    level, mean = point[:places], point[places:-5]
    h, loading, entry, slope, curvature = point[-5:]
    spacing, negligible, refinement = accuracy
    reach = math.sqrt(2 * negligible)
    easiest = -math.inf
    for j in range(places):
        easiest = max(easiest, level[j])
    # Without its censored terms, which only push it down, a firm's integrand is a normal density.
    lowest, high, flattest = math.inf, -math.inf, math.inf
    if truncated:
        flattest = curvature + entry**2
        lowest = (slope - entry * easiest) / flattest
    for i in range(len(weight)):
        if weight[i] > 0.0:
            precision, pull = curvature + (start[i + 1] - start[i]) * loading**2, slope
            for row in range(start[i], start[i + 1]):
                pull += loading * (h * excess[row] - mean[destination[row]])
            most, firms, sales = (
                max(most, start[i + 1] - start[i]),
                firms + 1,
                sales + start[i + 1] - start[i],
            )
            lowest, flattest = min(lowest, pull / precision), min(flattest, precision)
            high = max(high, pull / precision + reach / math.sqrt(precision))
    low = lowest
    for _ in range(MOST_NODES):  # Walk down to where every integrand is rising, censored terms included.
        push = 0.0
        for j in range(places):
            push += entry * censored_quickly(level[j] + entry * low)[1]
        if not push > flattest * (lowest - low):
            break
        low -= 0.5 / math.sqrt(flattest)
    low -= reach / math.sqrt(flattest)
    narrowest = curvature + most * loading**2 + (places - most) * entry**2
    step = spacing / math.sqrt(narrowest + refinement * max(1.0, 0.5 * sales / firms * loading**2))
    if not 0.0 < (high - low) / step < MOST_NODES:
        return np.empty(0), np.empty(0), 0
    count = tabulated = int((high - low) / step) + 2
    if truncated:
        floor = slope * lowest - 0.5 * curvature * lowest**2 + censored(-easiest - entry * lowest)[0]
        while True:
            v = low + count * step
            if slope < curvature * v and slope * v - 0.5 * curvature * v * v < floor - negligible:
                break
            if count == MOST_NODES + 2:
                return np.empty(0), np.empty(0), 0
            count += 1
            if easiest + entry * v < reach:
                tabulated = count
    nodes, log_weights = np.empty(count), np.empty(count)
    for k in range(count):
        nodes[k] = v = low + k * step
        log_weights[k] = slope * v - 0.5 * curvature * v * v + math.log(step) - LOG_ROOT_TWO_PI
    return nodes, log_weights, tabulated


@kernel
def exp_quickly(x: float) -> float:
    """exp(x) for x up to zero, to within 1e-13: a series at x / 128, squared seven times. It vectorises."""
    y = max(x, -40.0) / 128
    y = 1 + y * (
        1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040))))))
    )
    for _ in range(7):
        y *= y
    return y


@kernel
def posterior(terms: Floats, count: int, negligible: float) -> tuple[float, int, int]:
    """Turn `count` log terms into probabilities in place. Gives their log sum, and the span that matters."""
    even = odd = -math.inf  # Two maxima, so that neither waits for the other.
    for k in range(count // 2):
        even, odd = max(even, terms[2 * k]), max(odd, terms[2 * k + 1])
    peak = max(even, odd, terms[count - 1])
    first, last = 0, count
    while terms[first] < peak - negligible:
        first += 1
    while terms[last - 1] < peak - negligible:
        last -= 1
    total, begin, end = 0.0, np.uint64(first), np.uint64(last)  # Unsigned, so that loops are vectorised.
    for k in range(begin, end):
        terms[k] = exp_quickly(terms[k] - peak)
    for k in range(begin, end):
        total += terms[k]
    scale = 1.0 / total
    for k in range(begin, end):
        terms[k] *= scale
    return peak + math.log(total), first, last
