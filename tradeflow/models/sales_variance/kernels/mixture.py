"""The noisy-entry log-likelihood and its gradient in a wider model, to see what the narrower one leans on.

The firm-destination effect is a mixture of normals, and a firm may have luck that lifts all its levels.
"""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel
from tradeflow.models.sales_variance.kernels.integration import LOG_ROOT_TWO_PI, censored_quickly, posterior
from tradeflow.models.sales_variance.kernels.noisy import FINE

TINY = 1e-300
"""Keeps the log of a density finite at nodes that carry no weight."""


@kernel
def _no_sale(index: float, rho: float, parts: Floats) -> tuple[float, float, float]:
    """The log probability of no sale, and its slopes in the index and in rho."""
    chance, by_index, by_rho = TINY, 0.0, 0.0
    for c in range(len(parts)):
        share, mean, sd = parts[c, 0], parts[c, 1], parts[c, 2]
        scale = math.sqrt(1.0 + rho**2 * (sd**2 - 1.0))
        own = (index + rho * mean) / scale
        log_none, mills = censored_quickly(own)
        part = share * math.exp(log_none)
        chance, by_index = chance + part, by_index - part * mills / scale
        by_rho -= part * mills * (mean - own * rho * (sd**2 - 1.0) / scale) / scale
    return math.log(chance), by_index / chance, by_rho / chance


@kernel
def _density(x: float, parts: Floats) -> tuple[float, float]:
    """The log density of the firm-destination effect, and minus its slope."""
    if len(parts) == 1:
        return -0.5 * x * x - LOG_ROOT_TWO_PI, x
    density, slope = TINY, 0.0
    for c in range(len(parts)):
        inverse = 1.0 / parts[c, 2]
        own = (x - parts[c, 1]) * inverse
        part = parts[c, 0] * inverse * math.exp(-0.5 * own * own)
        density, slope = density + part, slope + part * own * inverse
    return math.log(density) - LOG_ROOT_TWO_PI, slope / density


@kernel
def likelihood(
    parameters: Floats,
    parts: Floats,
    luck: Floats,
    start: Ints,
    destination: Ints,
    excess: Floats,
    weight: Floats,
    truncated: bool,
    nodes: Floats,
    log_weights: Floats,
) -> tuple[float, Floats]:
    """As `noisy.likelihood`, at plain parameters.

    `parts` is (normals, 3): each one's share, mean and s.d. `luck` is (kinds, 2): each one's share and lift.
    Tables over nodes hold each kind's in turn.
    """
    size, places, types = len(parameters), (len(parameters) - 3) // 2, len(nodes)
    kinds, count = len(luck), len(luck) * len(nodes)
    on_gap, h, spread = math.exp(-parameters[-3]), parameters[-2], parameters[-1]
    on_level = math.sqrt(1.0 + on_gap**2)
    rho, log_h = on_gap / on_level, math.log(h)
    table, nowhere, prior = np.empty((3, places, count)), np.zeros(count), np.empty(count)
    for k in range(count):
        prior[k] = log_weights[k % types] + math.log(luck[k // types, 0])
        rise = rho * spread * nodes[k % types] + luck[k // types, 1]
        for j in range(places):
            table[0, j, k], table[1, j, k], table[2, j, k] = _no_sale(parameters[j] + rise, rho, parts)
            nowhere[k] += table[0, j, k]

    total, firms, gradient = 0.0, 0.0, np.zeros(size)
    absent, mass, chance = np.zeros((places, count)), np.zeros(count), np.empty(count)
    density, pull, ratio = np.empty(types), np.empty((places, types)), np.empty((places, kinds))
    for i in range(len(weight)):
        times, firms = weight[i], firms + weight[i]
        for k in range(count):
            chance[k] = prior[k] + nowhere[k]
        for row in range(start[i], start[i + 1]):
            j = destination[row]
            gap = h * excess[row] - parameters[places + j]
            for k in range(types):
                density[k], pull[j, k] = _density(gap - spread * nodes[k], parts)
            for c in range(kinds):
                log_chosen, ratio[j, c] = censored_quickly(
                    -on_level * (parameters[j] + luck[c, 1]) - on_gap * gap
                )
                for k in range(types):
                    chance[c * types + k] += log_h + log_chosen + density[k] - table[0, j, c * types + k]
        log_sum, first, last = posterior(chance, count, FINE[1])
        total += times * log_sum
        for k in range(first, last):
            mass[k] += times * chance[k]
        for row in range(start[i], start[i + 1]):
            j = destination[row]
            gap = h * excess[row] - parameters[places + j]
            for c in range(kinds):
                share = pulled = by_type = 0.0
                for k in range(max(first - c * types, 0), min(last - c * types, types)):
                    here = times * chance[c * types + k]
                    absent[j, c * types + k] -= here
                    share, pulled = share + here, pulled + here * pull[j, k]
                    by_type += here * pull[j, k] * nodes[k]
                chosen = share * ratio[j, c]
                gradient[j] += chosen * on_level
                gradient[places + j] += pulled - chosen * on_gap
                gradient[-3] -= chosen * on_gap * (rho * (parameters[j] + luck[c, 1]) + gap)
                gradient[-2] += share / h + (chosen * on_gap - pulled) * excess[row]
                gradient[-1] += by_type
    if truncated:
        seen = 0.0
        for k in range(count):
            seen -= math.exp(prior[k]) * math.expm1(nowhere[k])
        total -= firms * math.log(seen)
        for k in range(count):
            mass[k] += firms * math.exp(prior[k] + nowhere[k]) / seen
    for j in range(places):
        for k in range(count):
            here, v = absent[j, k] + mass[k], nodes[k % types]
            gradient[j] += here * table[1, j, k]
            gradient[-1] += here * table[1, j, k] * rho * v
            gradient[-3] -= here * (table[1, j, k] * spread * v + table[2, j, k]) * rho * (1.0 - rho**2)
    return total, gradient
