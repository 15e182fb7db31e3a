"""The log-likelihood when entry is noisy, with its gradient and Hessian.

The `parameters` are (level..., mean..., ln(s_nu / s_x), h, spread), which `theory.noisy` describes.

The chance that a sale is seen, given its size, does not depend on the type, and so leaves the integral
of `firms`.
Hessians are filled below the diagonal, until the last step.
"""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel
from tradeflow.models.sales_variance.kernels.firms import add_derived, integrals, mirror, seen_chance
from tradeflow.models.sales_variance.kernels.integration import ROUGH, censored_quickly, even_grid

FINE = (1.2, 16.0, 1.0)
"""An accuracy, as `even_grid` takes it. The spacing costs at most 2e-6, and a negligible node 1e-7."""


@kernel
def _point(parameters: Floats, tilted: bool) -> Floats:
    """The point of `firms`."""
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
def _to_parameters(
    parameters: Floats, tilted: bool, gradient: Floats, hessian: Floats
) -> tuple[Floats, Floats]:
    """The chain rule of `_point`."""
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
        for q in range(min(p + 1, at_noise)):
            bends[to, q] = hessian[p, q]
        for a in range(4):
            half[a, to] = hessian[derived + a, p]
    bends[size - 2, size - 2] = hessian[at_noise, at_noise]
    add_derived(gradient, hessian, jacobian, half, slopes, bends)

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
    # By destination: the sums of the first derivative in the index, then of the second; times powers of z.
    sums = np.zeros((places, 5))
    for i in range(len(weight)):
        for row in range(np.uint64(start[i]), np.uint64(start[i + 1] if weight[i] else 0)):
            j, z = np.uint64(destination[row]), excess[row]
            gap = parameters[at_h] * z - parameters[np.uint64(places) + j]
            index = on_level * parameters[j] + on_gap * gap  # (y - c_j) / s_nu
            log_chance, ratio = censored_quickly(-index)
            total += weight[i] * log_chance
            first, second = weight[i] * ratio, -weight[i] * ratio * (ratio + index)
            sums[j, 0] += first
            sums[j, 1] += first * z
            sums[j, 2] += second
            sums[j, 3] += second * z
            sums[j, 4] += second * z * z
    for place in range(places):
        level, mean = parameters[place], parameters[places + place]
        first, first_z, second, second_z, second_zz = sums[place]
        at = (place, places + place, at_noise, at_h)
        plain = (on_level, -on_gap, level_rise * level + on_gap * mean, 0.0)  # The index's slopes in those.
        by_z = (0.0, 0.0, -on_gap * parameters[at_h], on_gap)
        for a in range(4):
            gradient[at[a]] += first * plain[a] + first_z * by_z[a]
            for b in range(a + 1):
                hessian[at[a], at[b]] += plain[a] * (second * plain[b] + second_z * by_z[b])
                hessian[at[a], at[b]] += by_z[a] * (second_z * plain[b] + second_zz * by_z[b])
        pull = on_gap * (parameters[at_h] * first_z - mean * first)
        hessian[at_noise, place] += first * level_rise
        hessian[at_noise, places + place] += first * on_gap
        hessian[at_noise, at_noise] += first * level_bend * level + pull
        hessian[at_h, at_noise] -= first_z * on_gap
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
    rough: bool,
) -> tuple[float, Floats, Floats, float]:
    """The log-likelihood, its gradient and Hessian in `parameters`, and the chance of selling somewhere.

    Without `nodes` it makes its own grid; the likelihood is minus infinity if that would be too large.
    """
    point, tabulated = _point(parameters, tilted), len(nodes)
    accuracy = ROUGH if rough else FINE
    if not tabulated:
        nodes, log_weights, tabulated = even_grid(
            point, start, destination, excess, weight, truncated, accuracy
        )
    if not tabulated:
        return -math.inf, np.empty(0), np.empty((0, 0)), math.nan
    total, gradient, hessian, log_seen = integrals(
        point, start, destination, excess, weight, truncated, nodes, log_weights, tabulated, accuracy[1]
    )
    gradient, hessian = _to_parameters(parameters, tilted, gradient, hessian)
    total += add_selection(parameters, start, destination, excess, weight, gradient, hessian)
    mirror(hessian)
    return total, gradient, hessian, seen_chance(point, log_seen)
