"""The random-effects Tobit's log-likelihood, with its gradient and Hessian.

It is the case of `firms` in which sales and entry have one index, `level[j] + loading * v`: a firm's expected
log sales above the threshold, in units of s_x. `theory.sharp` describes the parameters (level..., h, spread).
"""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel
from tradeflow.models.sales_variance.kernels.firms import add_derived, integrals, mirror, seen_chance
from tradeflow.models.sales_variance.kernels.integration import ROUGH, even_grid

FINE = (0.85, 28.0, 0.0)
"""An accuracy, as `even_grid` takes it. The spacing and the tails each cost about 1e-12."""


@kernel
def _point(parameters: Floats, tilted: bool) -> tuple[Floats, float]:
    """The point of `firms`, and the mean level. Tilted types have the variance 1 / (1 - share)."""
    places, spread, centre = len(parameters) - 2, parameters[-1], 0.0
    point = np.empty(2 * places + 5)
    for j in range(places):
        point[j] = point[places + j] = parameters[j]
        centre += parameters[j] / places
    point[-5] = parameters[-2]
    point[-4] = point[-3] = math.sin(spread) if tilted else spread
    point[-2], point[-1] = (centre * point[-3], math.cos(spread) ** 2) if tilted else (0.0, 1.0)
    return point, centre


@kernel
def _to_parameters(
    spread: float, centre: float, tilted: bool, gradient: Floats, hessian: Floats
) -> tuple[Floats, Floats]:
    """The chain rule of `_point`, from a lower triangle to a whole Hessian."""
    places = max((len(gradient) - 5) // 2, 0)
    size, at_h, at_spread, derived = places + 2, places, places + 1, 2 * places + 1
    sine, cosine = math.sin(spread), math.cos(spread)
    jacobian = np.zeros((4, size))  # Of the point's last four entries.
    jacobian[0, at_spread] = jacobian[1, at_spread] = cosine if tilted else 1.0
    if tilted:
        for j in range(places):
            jacobian[2, j] = sine / places
        jacobian[2, at_spread], jacobian[3, at_spread] = centre * cosine, -2.0 * sine * cosine

    slopes, bends, half = np.zeros(size), np.zeros((size, size)), np.zeros((4, size))
    for j in range(places):
        mean = places + j
        slopes[j] = gradient[j] + gradient[mean]
        bends[at_h, j] = hessian[2 * places, j] + hessian[2 * places, mean]
        for q in range(j + 1):
            bends[j, q] = (
                hessian[j, q] + hessian[mean, q] + hessian[places + q, j] + hessian[mean, places + q]
            )
        for a in range(4):
            half[a, j] = hessian[derived + a, j] + hessian[derived + a, mean]
    slopes[at_h], bends[at_h, at_h] = gradient[2 * places], hessian[2 * places, 2 * places]
    for a in range(4):
        half[a, at_h] = hessian[derived + a, 2 * places]
    if tilted:
        bends[at_spread, at_spread] -= sine * (gradient[-4] + gradient[-3] + centre * gradient[-2])
        bends[at_spread, at_spread] -= 2.0 * math.cos(2.0 * spread) * gradient[-1]
        for j in range(places):
            bends[at_spread, j] += cosine / places * gradient[-2]
    add_derived(gradient, hessian, jacobian, half, slopes, bends)
    return slopes, bends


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
    """Equation 13, or if `truncated` the same given a sale somewhere. Otherwise as `noisy.likelihood`."""
    (point, centre), tabulated = _point(parameters, tilted), len(nodes)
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
    gradient, hessian = _to_parameters(parameters[-1], centre, tilted, gradient, hessian)
    mirror(hessian)
    return total, gradient, hessian, seen_chance(point, log_seen)
