"""The tables and figures of the estimate: Tables 1 and 2, and the costs in detail."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.inference.intervals import critical_value
from tradeflow.models.per_unit.fit.criterion import Problem, statistics
from tradeflow.models.per_unit.fit.intervals import FittedSpecification
from tradeflow.moments.support import support_of
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.standard import ESTIMATES

COSTS = "Costs"
SHARE = "Per-unit cost over consumer price"
EXTREME_PRODUCTS = 5
FORMATS = dict.fromkeys(("share", "mean_share", "median_share", "sd_share", "cost", "beta", "b"), ".3f")
ROBUST = "Errors of unbounded figures are from the interquartile range of the resamples."


def _summary_row(fitted: FittedSpecification) -> dict[str, Any]:
    problem, flows = fitted.problem, fitted.sample.flows
    figures = fitted.with_errors(partial(statistics, problem))
    names = [name + end for name in ("mean_share", "median_share", "gamma") for end in ("", "_se")]
    return {name: float(figures[name]) for name in names} | {
        "sd_share": float(pd.Series(problem.shares(fitted.solution.theta)).std()),
        "criterion": fitted.solution.best.criterion,
        "cells": len(problem.sizes),
        "destinations": problem.destinations,
        "products": problem.products,
        **dict(zip((FIRMS, TOP_TWO), support_of(flows.firm, flows.value), strict=True)),
    }


def _summary_table(
    name: str, title: str, keys: pd.DataFrame, rows: list[FittedSpecification], note: str
) -> Table:
    frame = pd.concat([keys, pd.DataFrame(map(_summary_row, rows))], axis="columns")
    return Table(
        name,
        title,
        frame,
        basis="rows",
        section=ESTIMATES,
        note=f"{note} Shares are per-unit costs over the consumer price, across the cells used. Bootstrap "
        "standard errors in parentheses.",
        labels={"sd_share": "S.d.", "destinations": "Markets"},
        formats=FORMATS | {"criterion": ",.1f", "sigma": "g"},
        headline=len(rows) > 1,
    )


def estimate_exhibits(
    by_sigma: list[FittedSpecification], variants: list[FittedSpecification]
) -> list[Exhibit]:
    """Table 1, and Table 2 if there are variants."""
    ascending = sorted(by_sigma, key=lambda fitted: fitted.problem.sigma[0])
    sigmas = pd.DataFrame({"sigma": [fitted.problem.sigma[0] for fitted in ascending]})
    title = "Per-unit costs by the assumed elasticity of substitution"
    tables: list[Exhibit] = [_summary_table("sigmas", title, sigmas, ascending, "The paper's Table 1.")]
    if variants:
        rows = [by_sigma[0], *variants]
        names = pd.DataFrame({"variant": [" ".join(row.specification[:2]).strip() for row in rows]})
        note = "The paper's Table 2. R1 to R3 match four moments. In R7, gamma is the mean over products."
        tables.append(_summary_table("variants", "Robustness", names, rows, note))
    return tables


def _by_product(fitted: FittedSpecification) -> Table:
    sample, problem = fitted.sample, fitted.problem
    gammas = fitted.with_robust_errors(lambda theta: {"gamma": np.exp(theta[problem.effects :])})
    frame = pd.DataFrame({"product": sample.products, "sigma": problem.sigma} | gammas)
    return Table(
        "gamma_by_product",
        "Sigma and gamma by product, in R7",
        frame.join(sample.support(problem.product)),
        basis="rows",
        section=COSTS,
        note=f"The median gamma is {np.median(gammas['gamma']):.3f}: outliers can raise the mean. {ROBUST}",
    )


def _shares(fitted: FittedSpecification, theta: Floats) -> dict[str, Any]:
    problem, value = fitted.problem, fitted.sample.value
    shares, grid = problem.shares(theta), problem.grid_shares(theta)
    return {
        "share": shares,
        "product_share": grid.mean(axis=1),
        "destination_share": grid.mean(axis=0),
        "weighted": shares @ value / value.sum(),
    }


def _effects(problem: Problem, theta: Floats) -> dict[str, Any]:
    cells_in = np.bincount(problem.destination)
    log_beta, log_b = theta[: problem.products], theta[problem.products : problem.effects]
    beta, b = np.exp(log_beta + log_b[cells_in.argmax()]), np.exp(log_b - log_b[cells_in.argmax()])
    mix = np.bincount(problem.destination, beta[problem.product]) / cells_in
    varies = np.ptp(b) > 0 and np.ptp(mix) > 1e-12 * mix.max()
    return {
        "cost": problem.costs(theta),
        "beta": beta,
        "b": b,
        "beta_ratio": np.divide(*np.quantile(beta, [0.9, 0.1])),
        "b_ratio": np.divide(*np.quantile(b, [0.9, 0.1])),
        "selection": np.corrcoef(b, mix)[0, 1] if varies else np.nan,
    }


def _columns(detail: dict[str, Any], **names: str) -> dict[str, Any]:
    return {column + end: detail[name + end] for column, name in names.items() for end in ("", "_se")}


def _structure(detail: dict[str, Any]) -> Table:
    names = {
        "weighted": "Mean share, weighted by export value",
        "beta_ratio": "P90 over P10 of the product effects, beta",
        "b_ratio": "P90 over P10 of the destination effects, b",
        "selection": "Correlation of b with the mean beta sold there",
    }
    rows = [(label, float(detail[name]), float(detail[f"{name}_se"])) for name, label in names.items()]
    for name in ("beta", "b"):
        free = detail[f"{name}_se"] > 0  # Not the normalised effect, and none without a bootstrap.
        if free.any():
            significant = detail[name][free] > critical_value(0.95) * detail[f"{name}_se"][free]
            rows.append((f"Share of the {name} that differ from zero at 5%", significant.mean(), np.nan))
    return Table(
        "structure",
        "How costs vary",
        pd.DataFrame(rows, columns=["figure", "value", "value_se"]),
        basis="sample",
        section=COSTS,
        labels={"figure": ""},
        note="Section 3.5 of the paper. Whether an effect differs from zero depends on the normalisation, "
        f"and is no test of per-unit costs. {ROBUST}",
    )


def _cost_tables(fitted: FittedSpecification) -> list[Exhibit]:
    sample, problem = fitted.sample, fitted.problem
    detail = fitted.with_errors(partial(_shares, fitted))
    detail |= fitted.with_robust_errors(partial(_effects, problem))
    keys = {
        "product": sample.products[problem.product],
        "destination": sample.destinations[problem.destination],
    }
    cells = pd.DataFrame(keys | {"firms": problem.sizes} | _columns(detail, share="share", cost="cost")).join(
        sample.pair_support(problem.product, problem.destination)
    )
    products = pd.DataFrame(
        {"product": sample.products, "cells": np.bincount(problem.product)}
        | {"firms": sample.support(problem.product)[FIRMS]}
        | _columns(detail, share="product_share", beta="beta")
    ).join(sample.product_support)
    destinations = pd.DataFrame(
        {"destination": sample.destinations, "cells": np.bincount(problem.destination)}
        | {"firms": sample.support(problem.destination)[FIRMS]}
        | _columns(detail, share="destination_share", b="b")
    ).join(sample.support(problem.destination))
    table = partial(Table, basis="rows", section=COSTS, formats=FORMATS, labels={"cost": "B", "b": "b"})
    every = "The share is a mean over every {}, traded or not, so that selection does not move it. " + ROBUST
    tables: list[Exhibit] = [
        _structure(detail),
        table("destinations", "Costs by destination", destinations, note=every.format("product")),
    ]
    if len(products) > 2 * EXTREME_PRODUCTS:
        ranked = products.sort_values("share", ascending=False, kind="stable")
        ends = pd.concat([ranked.head(EXTREME_PRODUCTS), ranked.tail(EXTREME_PRODUCTS)], ignore_index=True)
        # Even a product's absence says where it ranks, so each row and its label rest on every product.
        ends = ends.assign(**{FIRMS: products[FIRMS].min(), TOP_TWO: products[TOP_TWO].max()})
        title = "The costliest and the cheapest products to ship"
        tables.append(table("extreme_products", title, ends, keys=0))
    return [
        *tables,
        table("products", "Costs by product", products, note=every.format("destination")),
        table(
            "cells", "Costs by cell", cells, keys=2, note=f"{ROBUST} At a cost of zero they are unreliable."
        ),
    ]


def _one_destination(fitted: FittedSpecification) -> Figure:
    sample, problem = fitted.sample, fitted.problem
    labels = list(sample.destinations)
    place = labels.index("USA") if "USA" in labels else int(np.bincount(problem.destination).argmax())
    support = sample.pair_support(np.arange(problem.products), np.full(problem.products, place))
    shares = support.assign(x=problem.grid_shares(fitted.solution.theta)[:, place])
    plot = Plot([Series("histogram", shares, basis="rows")], x_label=SHARE, y_label="Products")
    title = f"Costs across products, to {labels[place]}"
    return Figure("costs_by_product", title, [plot], section=COSTS, note="As the paper's Figure 8.")


def cost_exhibits(baseline: FittedSpecification, variants: list[FittedSpecification]) -> list[Exhibit]:
    """The costs by destination, product and cell."""
    across_products = [_one_destination(baseline)] if baseline.problem.products > 1 else []
    gammas = [_by_product(variant) for variant in variants if variant.problem.gamma_by_product]
    return [*across_products, *_cost_tables(baseline), *gammas]
