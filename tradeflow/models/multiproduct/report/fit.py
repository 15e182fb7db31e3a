"""Data against model, and which moments drive which parameter: Sections 4.1 and 4.4."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.fit.diagnostics import moment_effects
from tradeflow.models.multiproduct.fit.estimator import Solution, search_of
from tradeflow.models.multiproduct.report import curves
from tradeflow.models.multiproduct.report.data import plotted_scopes
from tradeflow.models.multiproduct.report.moment_table import moment_table
from tradeflow.models.multiproduct.sample.rules import Sample, leaders_of
from tradeflow.models.multiproduct.theory.exports import Exports
from tradeflow.models.multiproduct.theory.moments import SETS
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.relations import Percentile

FIT = "Fit"


def moment_exhibits(sample: Sample, problem: Problem, solution: Solution) -> list[Exhibit]:
    """Every matched moment, and summaries by set."""
    fitter, covariance = search_of(problem, solution.seed), solution.covariance
    table, spread = moment_table(sample, problem.data, problem.used), np.sqrt(np.diag(covariance))
    table.insert(4, "data_se", spread)
    table.insert(5, "model", fitter.moments(solution.final.point))
    table.insert(6, "miss", (table["data"] - table["model"]) / np.where(spread > 0, spread, np.nan))
    effects = moment_effects(sample, problem, solution, fitter.jacobian(solution.final.point))
    variance = effects * (covariance @ effects.to_numpy())
    names, by_set = {name: name for name in effects}, [table["region"], table["set"]]
    summary = (
        table["miss"]
        .groupby(by_set, sort=False)
        .agg(
            moments="size",
            typical_miss=lambda miss: np.sqrt((miss**2).mean()),
            within_two=lambda miss: (miss.abs() <= 2).mean(),
        )
    )
    drivers = (variance / variance.sum()).groupby(by_set, sort=False).sum()
    each = table[["region", "set", "moment"]].join(effects.mul(spread, axis=0) / np.sqrt(variance.sum()))
    plots = [
        Plot(
            [
                Series(
                    "points",
                    rows.assign(x=rows["model"], y=rows["data"])[["x", "y", FIRMS, TOP_TWO]],
                    basis="rows",
                    label=str(region),
                )
                for region, rows in table[table["set"] == name].groupby("region", sort=False)
            ],
            title=name.capitalize(),
            x_label="Model",
            y_label="Data",
            diagonal=True,
        )
        for name in SETS
        if (table["set"] == name).any()
    ]
    miss = "A miss is data less model, in standard errors of the moment as the weights measure them."
    return [
        Table(
            "fit",
            "Fit by set of moments",
            summary.reset_index(),
            basis="sample",
            section=FIT,
            keys=2,
            labels={"typical_miss": "Root mean squared miss", "within_two": "Within two"},
            formats={"within_two": ".0%", "typical_miss": ".1f"},
            note=f"{miss} The objective is not chi-squared, so no p-value is given.",
        ),
        Figure("moments", "Data against model, for each moment", plots, section=FIT),
        Table(
            "moments",
            "The moments",
            table,
            basis="rows",
            section=FIT,
            keys=3,
            note=miss,
            formats={"miss": ".1f"} | dict.fromkeys(("data", "data_se", "model"), ".3f"),
        ),
        Table(
            "drivers",
            "Which moments drive which parameter",
            drivers.reset_index(),
            basis="sample",
            section=FIT,
            keys=2,
            labels=names,
            formats=dict.fromkeys(effects, "z.0%"),
            note="Each set's share of an estimate's sampling variance. A set that offsets the others' "
            "errors has a negative share.",
        ),
        Table(
            "sensitivity",
            "Sensitivity to each moment",
            each,
            basis="sample",
            section=FIT,
            keys=3,
            labels=names,
            formats=dict.fromkeys(effects, "z.2f"),
            note="By how many of its standard errors an estimate moves when a moment rises by one "
            "of its own.",
        ),
    ]


def _by_region(
    sample: Sample,
    simulated: Exports,
    curve: Callable[..., pd.DataFrame],
    smoothed: Callable[..., list[Percentile]] | None = None,
) -> list[Series]:
    series = []
    for region, name in enumerate(sample.regions):
        leaders = leaders_of(sample, region)
        points, relations = (
            curve(sample.exports, leaders, sample.value),
            smoothed(sample.exports, leaders) if smoothed else [],
        )
        series.append(Series("points", points, basis="rows", label=name, relations=relations))
        series.append(Series("line", curve(simulated, leaders), basis="sample"))
    return series


def fit_figures(sample: Sample, simulated: Exports) -> list[Figure]:
    """Figures 4 and 5."""
    observed = sample.exports
    level = np.exp(
        observed.top[observed.destination == 0].mean() - simulated.top[simulated.destination == 0].mean()
    )
    ranks = []
    for scope in plotted_scopes(sample, 0):
        model, label = curves.sales_by_rank(simulated, 0, scope), f"{scope} products"
        ranks.append(
            Series(
                "points", curves.sales_by_rank(observed, 0, scope, sample.value), basis="rows", label=label
            )
        )
        ranks.append(Series("line", model.assign(y=model["y"] * level), basis="sample"))
    targeted = [
        Plot(
            ranks,
            x_label=f"Local rank in {sample.destinations[0]}",
            y_label="Sales, geometric mean",
            x_log=True,
            y_log=True,
        ),
        Plot(
            _by_region(sample, simulated, curves.scope_by_percentile, curves.smoothed_scope),
            x_label="Percentile of firms",
            y_label="Scope",
            y_log=True,
        ),
    ]
    untargeted = [
        Plot(
            _by_region(sample, simulated, curves.scale_by_scope),
            x_label="Scope",
            y_label="Scale, single-product firms = 1",
            x_log=True,
            y_log=True,
        ),
        Plot(
            _by_region(sample, simulated, curves.sales_by_percentile, curves.smoothed_sales),
            x_label="Percentile of firms",
            y_label="Total sales, median firm = 1",
            y_log=True,
        ),
    ]
    key = "Points are data, and lines the model."
    return [
        Figure(
            "targeted",
            "Facts that the moments target",
            [plot for plot in targeted if plot.series],
            section=FIT,
            note=f"The paper's Figure 4. {key} The model's sales are scaled to the data's mean log "
            "top product.",
        ),
        Figure(
            "untargeted",
            "Facts that the moments do not target",
            untargeted,
            section=FIT,
            note=f"The paper's Figure 5. {key}",
        ),
    ]
