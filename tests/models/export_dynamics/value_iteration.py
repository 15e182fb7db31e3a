"""The steady state by the paper's own route, in plain NumPy: it shares only `Parameters` with the product.

Productivity and export costs are both on grids, values and distributions are iterated, and thresholds are
interpolated by eqs. 53 and 49.
"""

import numpy as np
from scipy.optimize import brentq, fsolve
from scipy.special import ndtr

TOLERANCE = 1e-9


def cells(z, mean, deviation):
    edges = np.concatenate([[-np.inf], (z[1:] + z[:-1]) / 2, [np.inf]])
    return np.diff(ndtr((edges - np.asarray(mean)[..., None]) / deviation), axis=-1)


def iterate(step, value):
    while True:
        new = step(value)
        if np.max(np.abs(new - value) / (1 + np.abs(new))) < TOLERANCE:
            return new
        value = new


def share_above_threshold(z, surplus):
    """Eqs. 53 and 49, for a surplus (kappa, z) that rises with z."""
    step, rows = z[1] - z[0], np.arange(len(surplus))
    last = np.clip((surplus < 0).sum(axis=1) - 1, 0, len(z) - 2)
    below, above = surplus[rows, last], surplus[rows, last + 1]
    with np.errstate(divide="ignore"):
        threshold = z[last] - step * below / (above - below)
    return np.clip((z + step / 2 - threshold[:, None]) / step, 0, 1)


def solve(p, kappas=61):
    z = np.linspace(-3, 3.6, 200)
    size, xi = np.exp((p.theta - 1) * z), (1 + p.iceberg) ** (1 - p.theta)
    alive = 1 - np.clip(p.exit_decay * np.exp(-p.exit_decay * np.exp(z)) + p.exit_floor, 0, 1)
    moves = alive[:, None] * cells(z, p.rho * z, p.sigma_epsilon)
    newborn = cells(z, p.entrant_mean, p.sigma_epsilon / np.sqrt(1 - p.rho**2))
    plants = iterate(lambda mass: mass @ moves + newborn, newborn)

    edges = np.linspace(-p.kappa_bound, p.kappa_bound, kappas + 1)
    kappa = (edges[1:] + edges[:-1]) / 2
    small, large = (np.diff(ndtr(edges / s)) for s in (p.sigma_kappa_small, p.sigma_kappa_large))
    weight = np.interp(
        z, np.interp([0.01, 0.99], np.cumsum(plants) / plants.sum(), z + (z[1] - z[0]) / 2), [1, 0]
    )
    chance = np.outer(small / small.sum(), weight) + np.outer(large / large.sum(), 1 - weight)
    costs = np.array([p.sunk_cost, p.continuation_cost])[:, None, None] * np.exp(kappa)[:, None]
    status = np.array([0, 1])[:, None, None]
    value = np.zeros((2, kappas, len(z)))

    def onward(value):
        return p.beta * (value * chance).sum(axis=1) @ moves.T

    def entry_gap(profit):
        nonlocal value
        if p.static:
            flow = profit * size + np.maximum(profit * xi * size - costs, 0)
        else:
            flow = profit * size * (1 + status * xi)

        def bellman(value):
            outside, inside = onward(value)
            return flow + (outside if p.static else np.maximum(outside, inside - costs))

        value = iterate(bellman, value)
        return p.beta * newborn @ (value[0] * chance).sum(axis=0) - p.entry_cost

    lifetime = p.beta * newborn @ iterate(lambda v: size + p.beta * moves @ v, size)
    profit = brentq(entry_gap, p.entry_cost / lifetime / (1 + xi), p.entry_cost / lifetime, xtol=1e-10)
    outside, inside = onward(value)
    gain = profit * xi * size if p.static else inside - outside
    pays = np.stack([share_above_threshold(z, gain - cost) for cost in costs]) * chance
    (start, stay), (spent_out, spent_in) = pays.sum(axis=1), (pays * costs).sum(axis=1)
    exporters = start * plants
    if not p.static:
        exporters = iterate(lambda e: (start * (plants - e) + stay * e) @ moves, exporters)
    sales, spent = size @ (plants + xi * exporters), spent_out @ (plants - exporters) + spent_in @ exporters

    def economy(unknowns):
        wage, tradable, nontradable = np.exp(unknowns)
        rent, markup, materials = 1 / p.beta - 1 + p.delta, p.theta / (p.theta - 1), p.alpha_x
        unit = (rent / p.alpha) ** p.alpha * (wage / (1 - p.alpha)) ** (1 - p.alpha)
        entry_price = p.zeta**-p.zeta * (wage / (1 - p.zeta)) ** (1 - p.zeta)
        variety = (tradable * sales) ** (1 / (1 - p.theta))
        price_t = (markup * materials**-materials * variety) ** (1 / (1 - materials)) * unit / (1 - materials)
        price_n = markup * unit * (nontradable * size @ plants) ** (1 / (1 - p.theta))
        share_t = p.tradable_weight * price_t ** (1 - p.gamma)
        share_n = (1 - p.tradable_weight) * price_n ** (1 - p.gamma)
        sales_t = p.theta * profit * entry_price * tradable * sales
        sales_n = p.theta * p.entry_cost / lifetime * entry_price * nontradable * size @ plants
        fixed = entry_price * (p.entry_cost * (tradable + nontradable) + tradable * spent)
        pay, final_t = ((1 - materials) * sales_t + sales_n) / markup, sales_t * (1 - materials / markup)
        labour = ((1 - p.alpha) * pay + (1 - p.zeta) * fixed) / wage
        consumption = final_t + sales_n - p.delta * p.alpha * pay / rent - p.zeta * fixed
        return np.log([share_t + share_n, final_t / sales_n * share_n / share_t, labour]), consumption

    unknowns = fsolve(lambda unknowns: economy(unknowns)[0], np.log([0.8, 0.05, 0.07]), xtol=1e-11)
    return {
        "trade": xi * size @ exporters / sales,
        "participation": exporters.sum() / plants.sum(),
        "premium": (1 + xi) * size @ exporters / exporters.sum() / (sales / plants.sum()),
        "consumption": economy(unknowns)[1],
        "wage": np.exp(unknowns[0]),
        "plants": np.exp(unknowns[1:]).sum() * plants.sum(),
    }
