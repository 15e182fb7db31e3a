"""The tables and figures of every run: the sample, the shares, and how well the model fits."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.models.sales_variance.diagnostics import TENTH
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.products import Fitted
from tradeflow.models.sales_variance.sample.rules import Sample, pair_key
from tradeflow.moments.support import support_by_group, support_of
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Series, Support, Table
from tradeflow.results.standard import SAMPLE

SHARES, FIT = "Shares by product", "Fit"
SUPPORT = [FIRMS, TOP_TWO]
BINS = 10
ESTIMATORS = {"firm_share": "Tobit", "ols_share": "OLS"}


def group_support(sample: Sample, group: Ints, groups: int) -> pd.DataFrame:
    """The disclosure columns of groups of products. `group` is each product's, or -1 for none."""
    rows = group[sample.product] >= 0
    return support_by_group(group[sample.product[rows]], sample.firm[rows], sample.value[rows], groups)


def products_support(fitted: Fitted, products: pd.Series) -> Support:
    """Of a figure that rests on the named products alone."""
    sample = fitted.sample
    rows = fitted.table["product"].isin(products).to_numpy()[sample.product]
    return support_of(sample.firm[rows], sample.value[rows])


def product_points(table: pd.DataFrame, x: str, y: str, label: str = "") -> Series:
    """A point for each product."""
    frame = table[SUPPORT].assign(x=table[x], y=table[y]).dropna(subset=["x", "y"])
    return Series("points", frame, basis="rows", label=label)


def tenth_of(shares: Floats) -> Ints:
    """Which tenth of the unit interval each share is in; -1 for a missing one."""
    return np.where(np.isnan(shares), -1, np.minimum(np.nan_to_num(shares) * BINS, BINS - 1)).astype(int)


def _bars(heights: Floats | Ints, support: pd.DataFrame, label: str = "") -> Series:
    frame = support.assign(x=(np.arange(BINS) + 0.5) / BINS, y=heights)
    return Series("bars", frame, basis="rows", label=label)


def share_histogram(fitted: Fitted, column: str, label: str) -> Series:
    """Products by tenth of a share."""
    tenth = tenth_of(fitted.table[column].to_numpy())
    return _bars(
        np.bincount(tenth[tenth >= 0], minlength=BINS), group_support(fitted.sample, tenth, BINS), label
    )


def _spread(counts: Ints) -> dict[str, float]:
    """Of the numbers whose frequencies are `counts`."""
    sizes, below = np.flatnonzero(counts), np.cumsum(counts)
    middle = np.searchsorted(below, [(below[-1] + 1) // 2, below[-1] // 2 + 1])
    mean = sizes @ counts[sizes] / below[-1]
    return {"mean": mean, "median": middle.mean(), "min": sizes[0], "max": sizes[-1]}


def sample_tables(sample: Sample, whole_codes: Sample | None) -> list[Exhibit]:
    """Table 1, at the chosen level and at the records' own."""
    digits = sample.selection.digits
    levels = {f"{digits} digits" if digits else "pooled": sample, "whole codes": whole_codes}
    sizes, spreads = [], []
    for level, one in levels.items():
        for name, scope in (("full", one.full), ("restricted", one.restricted)) if one else ():
            key, support = {"level": level, "sample": name}, dict(zip(SUPPORT, scope.support, strict=True))
            counts = {"products": scope.products, "firms": scope.support.firms}
            counts |= {"destinations": scope.destinations, "observations": scope.flows}
            sizes.append(key | counts | {"value": scope.value} | support)
            for measure, frequencies in (
                ("destinations per firm-product", scope.destinations_per_firm),
                ("firms per product-destination", scope.firms_per_destination),
            ):
                if scope.flows:
                    spreads.append({"measure": measure} | key | _spread(frequencies) | support)
    return [
        Table(
            "sample",
            "The full and the restricted sample",
            pd.DataFrame(sizes),
            basis="rows",
            section=SAMPLE,
            keys=2,
            formats={"value": ",.0f"},
            note="As the paper's Table 1. The full sample is every flow of the year.",
        ),
        Table(
            "sample_spread",
            "Destinations per firm, and firms per destination",
            pd.DataFrame(spreads).sort_values("measure", kind="stable", ignore_index=True),
            basis="rows",
            section=SAMPLE,
            keys=3,
            formats={"mean": ".1f", "median": ".1f"},
            single_firm=("min", "max"),
        ),
    ]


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


def _destination_effects(fitted: Fitted, labels: Sequence[str]) -> Table:
    sample = fitted.sample
    _, first, cell = np.unique(
        pair_key(sample.product, sample.destination), return_index=True, return_inverse=True
    )
    effects, relative = [], []
    for fit, structure, row in zip(fitted.fits, fitted.structures(), fitted.table.itertuples(), strict=True):
        unknown = np.full(row.destinations, math.nan)
        effects.append(structure.effects + row.threshold if structure else unknown)
        relative.append(
            (fit.parameters[:-2] - fit.parameters[:-2].mean()) / fit.parameters[-2] if fit else unknown
        )
    frame = pd.DataFrame(
        {
            "product": np.array(sample.products)[sample.product[first]],
            "destination": np.array(labels)[sample.destination[first]],
            "effect": np.concatenate(effects),
            "relative_effect": np.concatenate(relative),
        }
    )
    return Table(
        "destinations",
        "Destination effects",
        frame.join(support_by_group(cell, sample.firm, sample.value, len(first))),
        basis="rows",
        section=FIT,
        keys=2,
        note="The effect is the mean of potential log sales, the paper's a. The relative effect is that less "
        "the product's mean effect, and stays finite at a share of one.",
    )


def _measurement_error(fitted: Fitted) -> Table:
    """Section 6.2: how noisy would records be, if all that is not the firm's were error?"""
    log_sales = np.log(fitted.sample.value)
    mean, variance = log_sales.mean(), log_sales.var(ddof=1)
    error = math.sqrt((1 - fitted.table["firm_share"].median()) * variance)
    row = {"mean_log_sales": mean, "variance": variance, "error_sd": error}
    values = {"typical_sale": mean, "one_sd_below": mean - error, "one_sd_above": mean + error}
    return Table(
        "measurement_error",
        "If all but the firm's share were measurement error",
        pd.DataFrame([row | {name: math.exp(value) for name, value in values.items()}]),
        basis="sample",
        section=FIT,
        keys=0,
        labels={"error_sd": "Error s.d.", "one_sd_below": "One s.d. below", "one_sd_above": "One s.d. above"},
        formats=dict.fromkeys(values, ",.0f"),
        note="Where a typical recorded sale would truly lie 68% of the time, at the median share.",
    )


def fit_exhibits(fitted: Fitted, ranks: Floats, destinations: Sequence[str]) -> list[Exhibit]:
    """How the observed sales sit in the fitted distribution, and each fit's remaining parameters."""
    sample, known = fitted.sample, ~np.isnan(ranks)
    tenth = tenth_of(ranks[known])
    support = support_by_group(tenth, sample.firm[known], sample.value[known], BINS)
    plot = Plot(
        [_bars(np.bincount(tenth, minlength=BINS) / len(tenth), support)],
        x_label="Rank in the fitted distribution of sales",
        y_label="Share of flows",
        y_lines=[TENTH],
    )
    table = fitted.table.assign(
        lowest_tenth=pd.Series(tenth == 0).groupby(sample.product[known]).mean(),
        starts_agreeing=fitted.table["starts_agreeing"].fillna(0).astype(int),
    )
    columns = ["product", "threshold", "observed_variance", "variance_ratio", "lowest_tenth"]
    columns += ["potential_firms", "pareto_index", "starts_agreeing", *SUPPORT]
    return [
        Figure(
            "fit",
            "Observed sales in the fitted distribution",
            [plot],
            section=FIT,
            note="If the model holds, every bar is near the dashed line.",
        ),
        _measurement_error(fitted),
        Table(
            "diagnostics",
            "Diagnostics by product",
            table[columns],
            basis="rows",
            section=FIT,
            single_firm=("threshold",),
            formats={"potential_firms": ",.0f", "variance_ratio": ",.1f", "lowest_tenth": ".1%"},
            note="The threshold is the smallest log sale. The ratio is of the fitted variance to that of "
            "observed log sales within destinations. The lowest tenth of the fitted distribution should hold "
            f"10% of flows. A Pareto index is given at a share of one. Of {fitted.problems.starts} starts, "
            "those agreeing reached the highest likelihood.",
        ),
        _destination_effects(fitted, destinations),
    ]
