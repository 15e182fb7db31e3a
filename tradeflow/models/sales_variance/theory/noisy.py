"""Noisy entry: a potential sale y = a_j + b + x is seen when y + nu > c_j, with nu normal.

Parameters are (level..., mean..., ln(s_nu / s_x), h, spread), with h = 1 / s_x.

- Plain: level_j = (a_j - c_j) / sqrt(s_x^2 + s_nu^2), mean_j = a_j / s_x and spread = s_b / s_x.
- Tilted, for the truncated likelihood, which can peak at a share of one as in `sharp`. Spread is the angle
  with share = sin(spread)^2. Level and mean are those of a firm at the margin of the average destination,
  and not those of the average firm, and so stay finite.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri, softmax

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance.kernels.rows import destination_sums
from tradeflow.models.sales_variance.theory.sales import Sales, Structure

POINTS = 800
"""On which the fitted distribution of seen sales is summed. Ranks are then good to about 0.001."""


def selectivity(log_noise: float) -> float:
    """rho = s_x / sqrt(s_x^2 + s_nu^2): how far a firm's entry follows its own sales there."""
    return 1 / math.sqrt(1 + math.exp(2 * log_noise))


def _moved(parameters: Floats, rise: float, spread: float) -> Floats:
    """The parameters of a firm whose level is higher by `rise` everywhere."""
    places, moved = len(parameters) // 2 - 1, parameters.copy()
    moved[:places] += rise
    moved[places:-3] += rise / selectivity(parameters[-3])
    moved[-1] = spread
    return moved


def to_tilted(plain: Floats) -> Floats:
    """The same model in the tilted form."""
    odds = (selectivity(plain[-3]) * plain[-1]) ** 2
    centre = plain[: (places := len(plain) // 2 - 1)].sum() / places
    return _moved(plain, -centre * odds / (1 + odds), math.atan(plain[-1]))


def to_plain(tilted: Floats) -> Floats:
    """The inverse of `to_tilted`, for a share below one."""
    spread = math.tan(tilted[-1])
    return _moved(
        tilted, tilted[: len(tilted) // 2 - 1].mean() * (selectivity(tilted[-3]) * spread) ** 2, spread
    )


def matching(sales: Sales, share: float, log_noise: float, firms: float) -> Floats:
    """Plain parameters at which `firms` potential firms give the observed entry, means and variance."""
    entrants, sums, squares = destination_sums(*sales)
    means, rate = sums / entrants, entrants / firms
    probit = ndtri(rate)
    mills = np.exp(-0.5 * probit**2) / (math.sqrt(math.tau) * rate)
    spread, rho = math.sqrt(share / (1 - share)), selectivity(log_noise)
    of_sales, of_entry = math.hypot(1, spread), math.hypot(1, rho * spread)
    selection = rho * of_sales**2 / of_entry  # The covariance of h y with the standardised index of entry.
    expected = entrants @ (of_sales**2 - selection**2 * mills * (mills + probit))
    h = math.sqrt(expected / max(squares - sums @ means, 1e-6))
    return np.concatenate((probit * of_entry, h * means - selection * mills, (log_noise, h, spread)))


def structure(parameters: Floats, share: float, tilted: bool) -> Structure:
    """The paper's parameters from ours, and s_nu."""
    places, s_x = len(parameters) // 2 - 1, 1 / parameters[-2]
    mean, s_nu = parameters[places:-3], s_x * math.exp(parameters[-3])
    relative = s_x * (mean - mean.mean())
    if share == 1:
        tail = -parameters[:places].mean() * selectivity(parameters[-3]) / s_x
        return Structure(1.0, math.inf, s_x**2, np.full(places, -math.inf), tail, relative, s_nu)
    effects = s_x * (to_plain(parameters) if tilted else parameters)[places:-3]
    return Structure(share, share / (1 - share) * s_x**2, s_x**2, effects, math.nan, relative, s_nu)


def seen_distribution(sales: Sales, parameters: Floats, tilted: bool) -> tuple[Floats, Floats]:
    """Each sale's rank among its destination's fitted sales, and each destination's fitted variance.

    The density of a seen sale is that of a potential one, times Phi((y - c_j) / s_nu).
    """
    level, mean = parameters[: sales.places, None], parameters[sales.places : -3, None]
    rho, (log_noise, h, spread) = selectivity(parameters[-3]), parameters[-3:]
    slope, precision = 0.0, 1 / (1 + spread**2)
    if tilted:
        slope, precision = level.mean() * rho * math.sin(spread) ** 2, math.cos(spread) ** 2
    span = max(np.ptp(sales.excess), 1 / h)
    edges = np.linspace(-span, 2.5 * span, POINTS + 1)
    y = (edges[1:] + edges[:-1]) / 2
    gap = h * y - mean
    log_density = slope * gap - 0.5 * precision * gap**2 + log_ndtr((level / rho + gap) / math.exp(log_noise))
    density = softmax(log_density, axis=1)
    cell, part = np.divmod((sales.excess - edges[0]) / (edges[1] - edges[0]), 1)
    at = sales.destination, cell.astype(int)
    return density.cumsum(axis=1)[at] - (1 - part) * density[at], density @ y**2 - (density @ y) ** 2
