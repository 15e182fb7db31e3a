"""The tables and figures of the estimate: Tables 1 and 2, the placebo, costs by cell, and the fit."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.inference.intervals import critical_value
from tradeflow.models.per_unit.diagnostics import NullTest, Placebo
from tradeflow.models.per_unit.estimated import Estimated
from tradeflow.models.per_unit.fitting import PAIRS, Problem
from tradeflow.models.per_unit.solution import statistics
from tradeflow.moments.support import support_of
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.standard import ESTIMATES

DOUBTS, COSTS, FIT = "Could it be something else?", "Costs", "Fit"
SHARE = "Per-unit cost over consumer price"
EXTREME_PRODUCTS = 5
FORMATS = dict.fromkeys(("share", "mean_share", "median_share", "sd_share", "cost", "beta", "b"), ".3f")
ROBUST = "Errors of unbounded figures are from the interquartile range of the resamples."


def _summary_row(estimated: Estimated) -> dict[str, Any]:
    problem, flows = estimated.problem, estimated.sample.flows
    figures = estimated.with_errors(partial(statistics, problem))
    names = [name + end for name in ("mean_share", "median_share", "gamma") for end in ("", "_se")]
    return {name: float(figures[name]) for name in names} | {
        "sd_share": float(pd.Series(problem.shares(estimated.solution.theta)).std()),
        "criterion": estimated.solution.best.criterion,
        "cells": len(problem.sizes),
        "destinations": problem.destinations,
        "products": problem.products,
        **dict(zip((FIRMS, TOP_TWO), support_of(flows.firm, flows.value), strict=True)),
    }


def _summary_table(name: str, title: str, keys: pd.DataFrame, rows: list[Estimated], note: str) -> Table:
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


def estimate_exhibits(by_sigma: list[Estimated], variants: list[Estimated]) -> list[Exhibit]:
    """Table 1, and Table 2 if there are variants."""
    ascending = sorted(by_sigma, key=lambda estimated: estimated.problem.sigma[0])
    sigmas = pd.DataFrame({"sigma": [estimated.problem.sigma[0] for estimated in ascending]})
    title = "Per-unit costs by the assumed elasticity of substitution"
    tables: list[Exhibit] = [_summary_table("sigmas", title, sigmas, ascending, "The paper's Table 1.")]
    if variants:
        rows = [by_sigma[0], *variants]
        names = pd.DataFrame({"variant": [" ".join(row.specification[:2]).strip() for row in rows]})
        note = "The paper's Table 2. R1 to R3 match four moments. In R7, gamma is the mean over products."
        tables.append(_summary_table("variants", "Robustness", names, rows, note))
    return tables


def _by_product(estimated: Estimated) -> Table:
    sample, problem = estimated.sample, estimated.problem
    gammas = estimated.with_robust_errors(lambda theta: {"gamma": np.exp(theta[problem.effects :])})
    frame = pd.DataFrame({"product": sample.products, "sigma": problem.sigma} | gammas)
    return Table(
        "gamma_by_product",
        "Sigma and gamma by product, in R7",
        frame.join(sample.support(problem.product)),
        basis="rows",
        section=COSTS,
        note=f"The median gamma is {np.median(gammas['gamma']):.3f}: outliers can raise the mean. {ROBUST}",
    )


def _histogram(values: Any, label: str = "") -> Series:
    return Series("histogram", pd.DataFrame({"x": values}), basis="sample", label=label)


def diagnostic_exhibits(baseline: Estimated, placebo: Placebo, test: NullTest | None) -> list[Exhibit]:
    """The placebo, and the test of no per-unit costs."""
    names = {
        "mean_share": "Mean share",
        "median_share": "Median share",
        "gamma": "Gamma",
        "criterion": "Criterion",
        "skewness": "Skewness of log quantities",
    }
    rows = [
        (label, placebo.data[name], placebo.draws[name].mean(), *placebo.ends(name))
        for name, label in names.items()
    ]
    percent = f"{100 * placebo.level:g}%"
    exhibits: list[Exhibit] = [
        Table(
            "placebo",
            "The estimator on lognormal quantities with no per-unit cost",
            pd.DataFrame(rows, columns=["figure", "records", "placebo", "lower", "upper"]),
            basis="sample",
            section=DOUBTS,
            labels={"figure": "", "placebo": "Placebo, mean", "lower": f"{percent} from", "upper": "to"},
            formats=dict.fromkeys(("records", "placebo", "lower", "upper"), ".3f"),
            note=f"{len(placebo.draws)} samples, with each cell's size and standard deviation of log "
            "quantity. Skewness is the upper tail (P60 to P95) less the lower (P5 to P40), over P5 to P95. "
            f"A lognormal has none; the fitted per-unit model predicts {placebo.model_skewness:.3f}.",
        )
    ]
    plots = [
        Plot(
            [_histogram(placebo.draws[name])],
            x_label=names[name],
            y_label="Placebo samples",
            x_lines=[placebo.data[name]],
        )
        for name in ("mean_share", "skewness")
    ]
    exhibits.append(
        Figure("placebo", "The records (dashed) among the placebo samples", plots, section=DOUBTS)
    )
    if test:
        row = {
            "gamma_without_costs": test.gamma,
            "criterion_without_costs": test.criterion,
            "criterion_with_costs": baseline.solution.best.criterion,
            "drop": test.drop,
            "critical_drop": np.quantile(test.null_drops, placebo.level),
            "p_value": test.p_value,
        }
        exhibits.append(
            Table(
                "no_cost_test",
                "Test of no per-unit costs, given Pareto productivity",
                pd.DataFrame([row]),
                basis="sample",
                section=DOUBTS,
                keys=0,
                formats={"drop": ".1%", "critical_drop": ".1%", "p_value": ".3f"},
                labels={"p_value": "p-value"},
                note="The drop is the share of the criterion that per-unit costs remove, in a fit from one "
                f"fixed start. Its null distribution comes from {len(test.null_drops)} samples of Pareto "
                f"quantities, so the p-value cannot fall below {1 / (len(test.null_drops) + 1):.3f}. A "
                "rejection rules out one common Pareto shape, not other shapes such as the lognormal.",
            )
        )
    return exhibits


def _shares(estimated: Estimated, theta: Floats) -> dict[str, Any]:
    problem, value = estimated.problem, estimated.sample.value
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


def _cost_tables(estimated: Estimated) -> list[Exhibit]:
    sample, problem = estimated.sample, estimated.problem
    detail = estimated.with_errors(partial(_shares, estimated))
    detail |= estimated.with_robust_errors(partial(_effects, problem))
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
        table("cells", "Costs by cell", cells, keys=2, note=ROBUST),
    ]


def _one_destination(estimated: Estimated) -> Figure:
    sample, problem = estimated.sample, estimated.problem
    labels = list(sample.destinations)
    place = labels.index("USA") if "USA" in labels else int(np.bincount(problem.destination).argmax())
    support = sample.pair_support(np.arange(problem.products), np.full(problem.products, place))
    shares = support.assign(x=problem.grid_shares(estimated.solution.theta)[:, place])
    plot = Plot([Series("histogram", shares, basis="rows")], x_label=SHARE, y_label="Products")
    title = f"Costs across products, to {labels[place]}"
    return Figure("costs_by_product", title, [plot], section=COSTS, note="As the paper's Figure 8.")


def _fit(estimated: Estimated) -> list[Exhibit]:
    solution, problem = estimated.solution, estimated.problem
    observed = problem.ratios(solution.moments.observed)
    fitted = problem.ratios(problem.predict(solution.moments, solution.best.theta))
    support = estimated.sample.pair_support(problem.product, problem.destination)
    names = [f"P{upper} / P{lower}" for upper, lower in PAIRS[: problem.moments]]
    plots = [
        Plot(
            [Series("points", support.assign(x=fitted[:, place], y=observed[:, place]), basis="rows")],
            title=name,
            x_label="Log ratio in the model",
            y_label="In the records",
            diagonal=True,
        )
        for place, name in enumerate(names[:4])
    ]
    rmse = np.sqrt(((observed - fitted) ** 2).mean(axis=0))
    means = pd.DataFrame(
        {"ratio": names, "records": observed.mean(axis=0), "model": fitted.mean(axis=0), "rmse": rmse}
    )
    starts = pd.DataFrame(
        {"start": number, "criterion": fit.criterion}
        | statistics(problem, fit.theta)
        | {"steps": fit.steps, "converged": "yes" if fit.converged else "no"}
        for number, fit in enumerate(solution.tries, start=1)
    )
    table = partial(Table, basis="sample", section=FIT)
    return [
        Figure(
            "fit",
            "Percentile ratios of quantity, by cell",
            plots,
            section=FIT,
            note="As the paper's Figure 10.",
        ),
        table("fit", "Log percentile ratios, averaged over cells", means, labels={"rmse": "RMSE over cells"}),
        table("starts", "Where each start ended", starts, note="Before any simulated bias is removed."),
    ]


def result_exhibits(baseline: Estimated, variants: list[Estimated]) -> list[Exhibit]:
    """The fit, then the costs in detail."""
    across_products = [_one_destination(baseline)] if baseline.problem.products > 1 else []
    gammas = [_by_product(variant) for variant in variants if variant.problem.gamma_by_product]
    return [*_fit(baseline), *across_products, *_cost_tables(baseline), *gammas]
