"""The paper's first three figures: sales in two destinations, their simulated twins, and domestic sales."""

import math

import numpy as np
import pandas as pd

from tradeflow.models.sales_variance.fit.reduced_form import (
    FEWEST_FIRMS,
    Pair,
    firms_in_both,
    line,
    pair_lines,
)
from tradeflow.models.sales_variance.report.series import SUPPORT
from tradeflow.models.sales_variance.sample.rules import POOLED, Sample
from tradeflow.moments.support import support_by_group, support_of
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import FIRMS, Exhibit, Figure, Plot, Series, Shown, Table

SECTION = "Illustrations"
LINE = ["slope", "slope_se", "correlation", "r2"]
SIMULATED_R2 = (0.95, 0.5, 0.1)
SIMULATED_FIRMS = 150
DOMESTIC_BINS = 30


def _scatters(sample: Sample, pair: Pair, names: list[str]) -> list[Exhibit]:
    """Figure 1, for the two products with the most firms in both destinations."""
    matched = firms_in_both(sample, pair)
    plots = []
    for code, _, x, y, _ in sorted(matched, key=lambda one: -len(one[1]))[:2]:
        slope, ends = line(np.log(x), np.log(y))[0], np.array([x.min(), x.max()])
        fit = np.exp(np.log(y).mean() + slope * (np.log(ends) - np.log(x).mean()))
        order = np.lexsort((y, x))  # Not the order of the firms' codes.
        series = [
            Series("points", pd.DataFrame({"x": x[order], "y": y[order]}), basis="firms"),
            Series("line", pd.DataFrame({"x": ends, "y": fit}), basis="firms"),
        ]
        plots.append(
            Plot(
                series,
                title=f"Product {sample.products[code]}",
                x_label=f"Relative sales in {names[0]}",
                y_label=f"Relative sales in {names[1]}",
                x_log=True,
                y_log=True,
            )
        )
    title = f"Firms' sales in {names[0]} and {names[1]}"
    note = (
        "As the paper's Figure 1. Sales are relative to the product's mean there; the line is fitted in logs."
    )
    return [Figure("pair", title, plots, section=SECTION, note=note)] if plots else []


def _simulated_scatters(rng: np.random.Generator) -> Figure:
    """Figure 2."""
    plots = []
    for r2 in SIMULATED_R2:
        x, noise = rng.standard_normal((2, SIMULATED_FIRMS))
        points = Series(
            "points", pd.DataFrame({"x": x, "y": x + math.sqrt(1 / r2 - 1) * noise}), basis="model"
        )
        plots.append(
            Plot(
                [points],
                title=f"R-squared {r2}",
                x_label="First market",
                y_label="Second market",
                diagonal=True,
            )
        )
    note = "As the paper's Figure 2: simulated log sales. A slope of one says nothing of the firm's share."
    return Figure("slopes", "The same slope with different fits", plots, section=SECTION, note=note)


def pair_exhibits(panel: Panel, sample: Sample, pair: Pair, rng: np.random.Generator) -> Shown:
    """Section 2: do a firm's sales in one destination predict those in another?"""
    selection, names = sample.selection, [panel.destinations[place] for place in pair]
    rows = pair_lines(panel, selection, pair)
    if not rows:
        return [], [
            f"Sales in {names[0]} against {names[1]}: no product has {FEWEST_FIRMS} firms in both. "
            "Name two others with --set pair=A,B."
        ]
    lines = pd.DataFrame(rows, columns=["product", "scale", *LINE, *SUPPORT, "firms", "sales"])
    behind = [lines.pop(name)[lines["slope"].notna()].tolist() for name in ("firms", "sales")]
    support = support_of(*map(np.concatenate, behind)) if len(behind[0]) else (0, math.nan)
    labels = panel.products(selection.digits)["product"].to_numpy()
    lines["product"] = [label or POOLED for label in labels[lines["product"]]]
    summary = lines.assign(negative=(lines["slope"] < 0).where(lines["slope"].notna()).astype(float))
    summary = summary.groupby("scale").agg(
        products=("slope", "count"),
        **{
            f"{how}_{name}": (name, how)
            for name in ("slope", "correlation", "r2")
            for how in ("mean", "median")
        },
        negative_slopes=("negative", "mean"),
    )
    title = f"Relative sales in {names[1]} regressed on those in {names[0]}"
    few = lines["product"].nunique() < FEWEST_FIRMS
    return [
        *_scatters(sample, pair, names),
        Table(
            "pair_summary",
            title,
            summary.reset_index().assign(**dict(zip(SUPPORT, support, strict=True))),
            basis="rows",
            section=SECTION,
            labels={"mean_r2": "Mean R-squared", "median_r2": "Median R-squared"},
            formats={"negative_slopes": ".0%"},
            single_firm=list(summary.columns[1:]) if few else (),
            note=f"Over all products with {FEWEST_FIRMS} or more firms in both destinations.",
        ),
        Table(
            "pair_products",
            f"{title}, by product",
            lines,
            basis="rows",
            section=SECTION,
            keys=2,
            labels={"r2": "R-squared"},
            formats={"correlation": ".3f", "r2": ".3f"},
            note="Classical standard errors in parentheses.",
        ),
        _simulated_scatters(rng),
    ], []


def domestic_sales(attributes: pd.DataFrame | None, year: int) -> Shown:
    """Figure 3: are log domestic sales normal, as the model takes the firm effect to be?"""
    firms = None
    if attributes is not None and "domestic_sales" in attributes:
        firms = attributes[(attributes["year"] == year) & (attributes["domestic_sales"] > 0)]
    if firms is None or firms["domestic_sales"].nunique() < 2:
        return [], [f"Domestic sales: ingest firms' domestic_sales in {year} with --set attributes=FILE."]
    sales = firms["domestic_sales"].to_numpy(float)
    logs = np.log(sales)
    # Round edges, since the range itself would give away the smallest and the largest firm.
    width = 2.0 ** math.ceil(math.log2(np.ptp(logs) / DOMESTIC_BINS))
    lower, group = np.unique(np.floor(logs / width), return_inverse=True)
    bars = support_by_group(group, firms["firm"].to_numpy(), sales, len(lower))
    bars = bars.assign(x=(lower + 0.5) * width, y=bars[FIRMS] / (len(sales) * width))
    z = np.linspace(-3.5, 3.5, 71)
    density = np.exp(-0.5 * z**2) / (logs.std() * math.sqrt(math.tau))
    support = dict(zip(SUPPORT, support_of(firms["firm"].to_numpy(), sales), strict=True))
    curve = pd.DataFrame({"x": logs.mean() + z * logs.std(), "y": density} | support)
    series = [
        Series("bars", bars, basis="rows", label="Firms"),
        Series("line", curve, basis="rows", label="Normal"),
    ]
    plot = Plot(series, x_label="Log domestic sales", y_label="Density")
    note = "As the paper's Figure 3, for the firms with positive domestic sales."
    return [Figure("domestic_sales", f"Domestic sales in {year}", [plot], section=SECTION, note=note)], []
