"""How well the model fits, and what it implies for each product and destination."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tradeflow.models.sales_variance.fit.diagnostics import TENTH, Distribution
from tradeflow.models.sales_variance.fit.intervals import STATISTICS
from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.report.series import BINS, SUPPORT, bars_by_tenth, tenth_of
from tradeflow.models.sales_variance.sample.rules import pair_key
from tradeflow.moments.support import support_by_group
from tradeflow.results.exhibits import Exhibit, Figure, Plot, Table
from tradeflow.results.findings import Findings

FIT = "Fit"


def _destination_effects(fitted: Fitted, labels: Sequence[str]) -> Table:
    sample = fitted.sample
    _, first, cell = np.unique(
        pair_key(sample.product, sample.destination), return_index=True, return_inverse=True
    )
    effects, relative = [], []
    for structure, row in zip(fitted.structures(), fitted.table.itertuples(), strict=True):
        unknown = np.full(row.destinations, math.nan)
        effects.append(structure.effects + row.threshold if structure else unknown)
        relative.append(structure.relative_effects if structure else unknown)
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


def shape_table(shapes: pd.DataFrame, findings: Findings) -> Table:
    """The estimates under each departure that was tried."""
    frame = shapes[["departure", "size", "gain"]].copy()
    for name, statistic in STATISTICS.items():
        frame[name] = (findings.estimates[name].value + shapes[statistic]).clip(0, 1)
    return Table(
        "shapes",
        "The firm's share under other distributions",
        frame,
        basis="sample",
        section=FIT,
        keys=2,
        labels={"gain": "Log-lik. gain"},
        formats={"size": ".2f", "gain": ",.1f"} | dict.fromkeys(STATISTICS, ".3f"),
        note="The size is a skewness, or the standard deviation of luck over that of a destination's shocks "
        "to entry. Each departure grows while the likelihood does, and the intervals reach half a step "
        "beyond the best. Of a large sample, about 10,000 flows are refitted.",
    )


def fit_exhibits(fitted: Fitted, distribution: Distribution, destinations: Sequence[str]) -> list[Exhibit]:
    """How the observed sales sit in the fitted distribution, and each fit's remaining parameters."""
    sample, ranks = fitted.sample, distribution.ranks
    known = ~np.isnan(ranks)
    tenth = tenth_of(ranks[known])
    support = support_by_group(tenth, sample.firm[known], sample.value[known], BINS)
    plot = Plot(
        [bars_by_tenth(np.bincount(tenth, minlength=BINS) / len(tenth), support)],
        x_label="Rank in the fitted distribution of sales",
        y_label="Share of flows",
        y_lines=[TENTH],
    )
    table = fitted.table.assign(
        lowest_tenth=pd.Series(tenth == 0).groupby(sample.product[known]).mean(),
        seen_variance_ratio=distribution.variance_ratios,
        starts_agreeing=fitted.table["starts_agreeing"].fillna(0).astype(int),
    )
    columns = ["product", "threshold", "observed_variance", "variance_ratio", "seen_variance_ratio"]
    columns += ["lowest_tenth", "entry_noise", "potential_firms", "pareto_index", "starts_agreeing", *SUPPORT]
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
            labels={"variance_ratio": "Potential / observed", "seen_variance_ratio": "Fitted / observed"},
            formats={"potential_firms": ",.0f", "variance_ratio": ",.1f", "lowest_tenth": ".1%"},
            note="The threshold is the smallest log sale. Over the variance of observed log sales within "
            "destinations are the fitted variances of potential sales, and of those that are seen; the "
            "second should be near one. The fitted distribution's lowest tenth should hold 10% of flows. "
            f"A Pareto index is given at a share of one. Of {fitted.problems.starts} starts, those agreeing "
            "reached the highest likelihood.",
        ),
        _destination_effects(fitted, destinations),
    ]
