"""How well the model fits, and whether something other than per-unit costs would fit as well."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.models.per_unit.fit.criterion import PAIRS, statistics
from tradeflow.models.per_unit.fit.diagnostics import NullTest, Placebo
from tradeflow.models.per_unit.fit.intervals import FittedSpecification
from tradeflow.models.per_unit.fit.prices import Corroboration
from tradeflow.models.per_unit.report.text import PRICE_LABELS
from tradeflow.results.exhibits import Exhibit, Figure, Plot, Series, Table
from tradeflow.results.findings import Estimate

DOUBTS, FIT = "Could it be something else?", "Fit"


def _histogram(values: Any, label: str = "") -> Series:
    return Series("histogram", pd.DataFrame({"x": values}), basis="sample", label=label)


def diagnostic_estimates(placebo: Placebo, test: NullTest | None) -> dict[str, Estimate]:
    """The figures that stand beside the estimates."""
    share = float(placebo.draws["mean_share"].mean())
    estimates = {"placebo_share": Estimate(share, label="Mean share in a lognormal placebo")}
    if test:
        estimates["no_cost_p_value"] = Estimate(
            test.p_value, label="p-value of no such cost, with Pareto firms"
        )
    return estimates


def price_tables(prices: Corroboration) -> list[Exhibit]:
    """The estimates from freight and distance, with what each rests on."""
    rows = [
        (PRICE_LABELS[name], one.estimate.value, one.estimate.se, one.flows, one.firms)
        for name, one in prices.found.items()
    ]
    table = Table(
        "freight_and_distance",
        "What freight and distance say, without the model",
        pd.DataFrame(rows, columns=["figure", "value", "value_se", "flows", "firms"]),
        basis="sample",
        section=DOUBTS,
        labels={"figure": ""},
        formats={"value": ".3f"},
        note="From cells of any size, with errors clustered by firm. The figures on freight use only the "
        "records that have one. Each regression uses only firms that sell a product in several destinations, "
        "beside other such firms. The per-unit part is one less the elasticity of freight per unit to the "
        "unit value, within cells, with the firm's relative price elsewhere as the instrument. The slope is "
        "that of log quantity on the firm's mean log relative price times log distance, with firm-product "
        "and cell effects, and the same interaction with log GDP per capita where that is given.",
    )
    return [table] if rows else []


def placebo_exhibits(placebo: Placebo) -> list[Exhibit]:
    """The records beside the lognormal samples."""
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
    table = Table(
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
    plots = [
        Plot(
            [_histogram(placebo.draws[name])],
            x_label=names[name],
            y_label="Placebo samples",
            x_lines=[placebo.data[name]],
        )
        for name in ("mean_share", "skewness")
    ]
    return [table, Figure("placebo", "The records (dashed) among the placebo samples", plots, section=DOUBTS)]


def no_cost_table(baseline: FittedSpecification, test: NullTest, level: float) -> Table:
    """The test of no per-unit costs."""
    row = {
        "gamma_without_costs": test.gamma,
        "criterion_without_costs": test.criterion,
        "criterion_with_costs": baseline.solution.best.criterion,
        "drop": test.drop,
        "critical_drop": np.quantile(test.null_drops, level),
        "p_value": test.p_value,
    }
    return Table(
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


def fit_exhibits(fitted: FittedSpecification) -> list[Exhibit]:
    """Figure 10, the mean ratios, and where each start ended."""
    solution, problem = fitted.solution, fitted.problem
    observed = problem.ratios(solution.moments.observed)
    predicted = problem.ratios(problem.predict(solution.moments, solution.best.theta))
    support = fitted.sample.pair_support(problem.product, problem.destination)
    names = [f"P{upper} / P{lower}" for upper, lower in PAIRS[: problem.moments]]
    plots = [
        Plot(
            [Series("points", support.assign(x=predicted[:, place], y=observed[:, place]), basis="rows")],
            title=name,
            x_label="Log ratio in the model",
            y_label="In the records",
            diagonal=True,
        )
        for place, name in enumerate(names[:4])
    ]
    rmse = np.sqrt(((observed - predicted) ** 2).mean(axis=0))
    means = pd.DataFrame(
        {"ratio": names, "records": observed.mean(axis=0), "model": predicted.mean(axis=0), "rmse": rmse}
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
