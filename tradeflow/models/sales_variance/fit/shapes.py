"""How far the answer leans on normal effects and independent luck: the products fitted again without them.

Records show only the sales that were made. The variance of those that were not is an extrapolation, which
follows the shape that is assumed. A fat upper tail, the only one that records show, passes for a skew.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.sales_variance.fit.criterion import Noise, Rule
from tradeflow.models.sales_variance.fit.optimiser import unfitted
from tradeflow.models.sales_variance.fit.pooling import fit_together
from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.theory.sales import Sales, arrange
from tradeflow.models.sales_variance.theory.shapes import Shape, size_of

LADDERS = {
    "firm effect skewed right": [Shape(firm_skew=size) for size in (0.35, 1.0)],
    "firm effect skewed left": [Shape(firm_skew=size) for size in (-0.25, -0.6)],
    "firm-destination effect skewed right": [Shape(market_skew=size) for size in (0.4, 1.2, 3.0)],
    "firm-destination effect skewed left": [Shape(market_skew=size) for size in (-0.4, -1.2, -3.0)],
    "luck in entry common to a firm's destinations": [Shape(firm_luck=size) for size in (0.4, 0.8)],
}
"""Each leads away from the model, and is climbed while the fit improves. A rung is worth up to 0.1."""
SIGNIFICANT = 1.92
"""The gain in log-likelihood that a left-skewed firm effect needs. Its long tail is among firms that sell
nowhere, so it raises the share without limit while it barely changes the fit."""
MOST_FLOWS = 10_000
"""Enough to tell the rungs apart. Of a larger sample, evenly spaced products are used, and then firms."""
FEWEST_FIRMS = 5
"""In a destination of a thinned product, as in the paper's sample rule."""
START_SHARES = (0.05, 0.7)


class Ladders(NamedTuple):
    """What the workers need: some products, and their shares with normal effects."""

    products: list[Sales]
    rule: Rule
    shares: Floats
    log_likelihood: float


def thinned(sales: Sales, stride: int) -> Sales:
    """Every `stride`-th seller, in the destinations that keep enough of them; and as many non-sellers."""
    firm = np.repeat(np.arange(len(sales.weight)), np.diff(sales.start))
    rows = firm % stride == 0
    rows &= np.bincount(sales.destination, rows)[sales.destination] >= FEWEST_FIRMS
    thin = arrange(firm[rows], sales.destination[rows], sales.excess[rows])
    if stride == 1 or not thin.linked():
        return sales
    if sales.start[-1] == sales.start[-2]:
        return thin.with_non_sellers(max(sales.weight.sum() / stride - len(thin.weight), 0))
    return thin


def _ladders(fitted: Fitted) -> Ladders:
    """A part of the sample is fitted afresh, since its own best noise is not the whole's."""
    problems, rule = fitted.problems, fitted.problems.held()
    usable = [(index, fit) for index, fit in enumerate(fitted.fits) if fit]
    stride = math.ceil(len(fitted.sample.value) / MOST_FLOWS)
    products = [problems.complete(index) for index, _ in usable[::stride]]
    if stride == 1:
        total = math.fsum(fit.log_likelihood for _, fit in usable)
        return Ladders(products, rule, np.array([fit.share for _, fit in usable]), total)
    products = [thinned(sales, math.ceil(len(sales.excess) / MOST_FLOWS)) for sales in products]
    pooled = fit_together(products, rule, [unfitted(sales, rule) for sales in products])
    return Ladders(products, rule, pooled.shares, pooled.log_likelihood)


def climb_ladder(inputs: Ladders, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """On a worker: each rung's gain in log-likelihood over the normal, and its shift of the estimates."""
    rule, shares, best, rungs = inputs.rule, inputs.shares, 0.0, []
    for shape in list(LADDERS.values())[index]:
        rule = rule._replace(shape=shape)
        starts = [
            unfitted(one, rule, share)
            for one, share in zip(inputs.products, shares.clip(*START_SHARES), strict=True)
        ]
        pooled = fit_together(inputs.products, rule, starts)
        assert pooled.noise
        shares, gain = pooled.shares, pooled.log_likelihood - inputs.log_likelihood
        rule = rule._replace(noise=Noise(pooled.noise.centre))
        kept = gain > best + (SIGNIFICANT if shape.firm_skew < 0 else 0.0)
        rungs.append((gain, kept, *(how(shares) - how(inputs.shares) for how in (np.median, np.mean))))
        best = gain
        if not kept:
            break
    return dict(zip(("gain", "kept", "median", "mean"), np.array(rungs, float).T, strict=True))


def fit_shapes(fitted: Later[Fitted], engine: Engine) -> pd.DataFrame:
    """A row for each shape that was tried. `median` and `mean` are the shifts of those estimates."""
    draws = engine.replicate("other-shapes", climb_ladder, engine.step(_ladders, fitted), len(LADDERS))
    columns, names = ["gain", "kept", "median", "mean"], np.array(list(LADDERS))
    climbed = names[draws.column("replication").astype(int)].tolist()
    rows = [
        (name, size_of(shape), *rung)
        for name, *found in zip(climbed, *map(draws.vectors, columns), strict=True)
        for shape, *rung in zip(LADDERS[name], *found, strict=False)
    ]
    return pd.DataFrame(rows, columns=["departure", "size", *columns]).astype({"kept": bool})


def allowance(shapes: pd.DataFrame, statistic: str) -> tuple[float, float]:
    """How far down and up the departures could move an estimate.

    The truth may lie half a step beyond a ladder's best rung. The shifts of ladders that improve the fit add
    up, since several departures may hold at once. Of the others, only the largest half step counts.
    """
    improving, idle = [0.0], [0.0]
    for _, rungs in shapes.groupby("departure"):
        shifts, kept = [0.0, *rungs[statistic]], int(rungs["kept"].sum())
        (improving if kept else idle).append(shifts[kept] + (shifts[-1] - shifts[-2]) / 2)
    return np.minimum(improving, 0).sum() + min(idle), np.maximum(improving, 0).sum() + max(idle)
