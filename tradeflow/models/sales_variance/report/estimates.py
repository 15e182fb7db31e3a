"""The firm's share by each estimator, over products and product by product."""

import numpy as np
import pandas as pd

from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.report.series import (
    BINS,
    ESTIMATORS,
    SUPPORT,
    bars_by_tenth,
    group_support,
    product_points,
    tenth_of,
)
from tradeflow.results.exhibits import Exhibit, Figure, Plot, Series, Table

SHARES = "Shares by product"


def share_histogram(fitted: Fitted, column: str, label: str) -> Series:
    """Products by tenth of a share."""
    tenth = tenth_of(fitted.table[column].to_numpy())
    return bars_by_tenth(
        np.bincount(tenth[tenth >= 0], minlength=BINS), group_support(fitted.sample, tenth, BINS), label
    )


def _products(fitted: Fitted, other: Fitted, method: str) -> Table:
    table = fitted.table.assign(**{f"{method}_share": other.table["firm_share"]})
    columns = ["product", "firm_share", "se", "lower", "upper", f"{method}_share", "ols_share"]
    columns += ["firm_variance", "firm_destination_variance", "log_likelihood", "converged"]
    columns += ["firms", "destinations", "observations", *SUPPORT]
    return Table(
        "products",
        "The firm's share of variance, by product",
        table[columns],
        basis="rows",
        section=SHARES,
        labels={"se": "S.e.", "ols_share": "OLS share", "firm_destination_variance": "Firm-dest. variance"}
        | {"log_likelihood": "Log-lik.", "destinations": "Dest.", "observations": "Obs."},
        formats=dict.fromkeys(columns[1:7], ".3f") | dict.fromkeys(columns[7:10], ",.2f"),
        note="Intervals invert the likelihood-ratio test, and hold at zero and one, where there is no "
        "standard error. At a share of one the firm variance is infinite.",
    )


def _ols_exhibits(fitted: Fitted) -> list[Exhibit]:
    """Figure 6, and the means that section 6.1 reads off it."""
    table = fitted.table
    tenth = tenth_of(table["firm_share"].where(table["ols_share"].notna()).to_numpy())
    means = table[list(ESTIMATORS)].groupby(tenth).mean().reindex(range(BINS))
    bins = pd.DataFrame(
        {
            "tobit_share": [f"{low / BINS:.1f} to {(low + 1) / BINS:.1f}" for low in range(BINS)],
            "products": np.bincount(tenth[tenth >= 0], minlength=BINS),
            "mean_firm_share": means["firm_share"],
            "mean_ols_share": means["ols_share"],
        }
    ).join(group_support(fitted.sample, tenth, BINS))
    bins = bins[bins["products"] > 0].reset_index(drop=True)
    line = bins[SUPPORT].assign(x=bins["mean_firm_share"], y=bins["mean_ols_share"])
    series = [
        product_points(table, "firm_share", "ols_share", "Products"),
        Series("line", line, basis="rows", label="Mean in each tenth"),
    ]
    plot = Plot(series, x_label="Tobit share", y_label="OLS share", diagonal=True)
    labels = {"mean_firm_share": "Mean Tobit share", "mean_ols_share": "Mean OLS share"}
    return [
        Figure("ols", "OLS against the Tobit", [plot], section=SHARES, note="As the paper's Figure 6."),
        Table("ols_by_share", "OLS by the Tobit's share", bins, basis="rows", section=SHARES, labels=labels),
    ]


def share_exhibits(fitted: Fitted, other: Fitted, method: str, options: Options) -> list[Exhibit]:
    """The shares by each estimator: over products, as histograms, and product by product."""
    estimators = [
        (f"Tobit, {options.method}", fitted, "firm_share"),
        (f"Tobit, {method}", other, "firm_share"),
        ("OLS", fitted, "ols_share"),
    ]
    rows = [
        (label, shares.count(), shares.mean(), *shares.quantile([0.25, 0.5, 0.75]))
        for label, shares in ((label, one.table[column]) for label, one, column in estimators)
    ]
    columns = ["estimator", "products", "mean", "lower_quartile", "median", "upper_quartile"]
    exhibits: list[Exhibit] = [
        Table(
            "estimators",
            "The firm's share, by estimator",
            pd.DataFrame(rows, columns=columns),
            basis="sample",
            section=SHARES,
            formats=dict.fromkeys(columns[2:], ".3f"),
            note="OLS is the adjusted R-squared of firm dummies, or zero if that is negative.",
            headline=True,
        )
    ]
    if len(fitted.table) > 1:
        plot = Plot(
            [share_histogram(one, column, label) for label, one, column in estimators],
            x_label="The firm's share of variance",
            y_label="Products",
        )
        note = "As the paper's Figures 5, 7, 8 and 11."
        exhibits += [Figure("shares", "Shares across products", [plot], section=SHARES, note=note)]
        exhibits += _ols_exhibits(fitted)
    return [*exhibits, _products(fitted, other, method)]
