"""Appendix D of Arkolakis, Ganapati and Muendler in vectorised NumPy, as the paper states it.

It shares no code with tradeflow: the tests take it as their reference, and the benchmark as its peer.
Parameters are (delta by region, alpha, theta, sigma_xi, sigma_c).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd


class Draws(NamedTuple):
    percentile: np.ndarray
    cost: np.ndarray
    """(destinations, firms). Appeal is drawn only for products that are sold: all of it would not fit."""
    seed: int


class Rows(NamedTuple):
    firm: np.ndarray
    destination: np.ndarray
    product: np.ndarray
    sales: np.ndarray


def draw(firms, destinations, rng):
    percentile = 1 - rng.random(firms)
    return Draws(percentile, rng.standard_normal((destinations, firms), np.float32), int(rng.integers(2**32)))


def simulate(parameters, draws, shares, region, max_scope, cost_moves_sales=False):
    """Steps (i) to (iv), with cutoffs at the simulated firms' own quantiles."""
    delta, alpha, theta, sigma_xi, sigma_c = parameters
    log_phi = (-np.log(draws.percentile) / theta).astype(np.float32)
    rng, parts = np.random.default_rng(draws.seed), []
    for destination, share in enumerate(shares):
        adjusted = log_phi - np.float32(sigma_c) * draws.cost[destination]
        outside = len(log_phi) - round(share * len(log_phi)) - 1
        cutoff = np.partition(adjusted, outside)[outside]
        firm = np.flatnonzero(adjusted > cutoff)
        ratio = np.exp(adjusted[firm].astype(float) - cutoff)
        scope = np.minimum(ratio ** (1 / (delta[region[destination]] + alpha)), max_scope).astype(int)
        product = np.arange(scope.sum()) - np.repeat(np.cumsum(scope) - scope, scope) + 1
        core = ratio if cost_moves_sales else ratio * np.exp(sigma_c * draws.cost[destination, firm])
        sales = np.repeat(core, scope) * product ** -float(alpha) * rng.lognormal(0, sigma_xi, len(product))
        parts.append((np.repeat(firm, scope), np.full(len(product), destination), product, sales))
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))


def records(rows, labels):
    """As a customs file."""
    columns = {"firm": rows.firm.astype(str), "product": (840000 + rows.product).astype(str)}
    return pd.DataFrame(
        columns | {"destination": np.array(labels)[rows.destination], "year": 2000, "value": rows.sales}
    )


def moments(rows, region, min_firms=30, method="normal_unbiased"):
    """Step (v) and Appendix D.2: (regions, 105). Each region needs five destinations."""

    def quantiles(values, levels):
        return np.quantile(values, levels, method=method) if len(values) else np.full(len(levels), np.nan)

    def spread(values, levels):
        found = quantiles(values, [*levels, 0.5])
        return found[:-1] - found[-1]

    key = rows.destination * (rows.firm.max() + 1) + rows.firm
    order = np.lexsort((-rows.sales, key))
    key, sales = key[order], rows.sales[order]
    first = np.flatnonzero(np.diff(key, prepend=-1))
    scope, total, top = np.diff(first, append=len(key)), np.add.reduceat(sales, first), np.log(sales[first])
    firm, destination = rows.firm[order[first]], rows.destination[order[first]]
    rank, gap = np.arange(len(key)) - np.repeat(first, scope) + 1, np.log(sales) - np.repeat(top, scope)
    edges = np.searchsorted(destination, np.arange(len(region) + 1))
    within = [slice(*ends) for ends in pairwise(edges)]
    groups, result = ((1, 1), (2, 3), (4, 6), (7, np.inf)), []
    for number in range(region.max() + 1):
        members, inside, found = np.flatnonzero(region == number), region[destination] == number, []
        for low, high in groups:
            cells = [top[within[d]][(scope[within[d]] >= low) & (scope[within[d]] <= high)] for d in members]
            cells = [cell for cell in cells if len(cell) >= min_firms] or [np.full(1, np.nan)]
            spreads = [spread(cell, [0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.25]) for cell in cells]
            found += list(np.average(spreads, axis=0, weights=[len(cell) for cell in cells]))
        products = np.repeat(inside, scope)
        for low, high in groups[1:]:
            found += list(
                quantiles(gap[products & (rank >= low) & (rank <= high)], [0.9, 0.75, 0.5, 0.25, 0.1])
            )
        found += [np.mean(scope[inside] >= least) for least in (2, 4, 6, 8, 12, 16)]
        leaders = [within[d] for d in members[np.argsort(-np.diff(edges)[members], kind="stable")[:5]]]
        exporters = np.unique(firm[inside])
        string = sum(np.isin(exporters, firm[leader]) * 2**place for place, leader in enumerate(leaders))
        found += list(np.bincount(string, minlength=32) / len(exporters))
        for other in leaders[1:]:
            _, here, there = np.intersect1d(firm[other], firm[leaders[0]], True, return_indices=True)
            found += list(
                spread(
                    np.log(total[other][here] / total[leaders[0]][there]), [0.95, 0.9, 0.85, 0.7, 0.6, 0.25]
                )
            )
        result.append(found)
    return np.array(result)
