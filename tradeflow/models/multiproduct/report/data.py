"""The tables and figures that describe the data: Section 3 and Appendices B.1 and D.2."""

import numpy as np
import pandas as pd

from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.fit.reduced_form import fact_regressions, two_part_regressions
from tradeflow.models.multiproduct.report import curves
from tradeflow.models.multiproduct.report.markets import SECTION, market_tables
from tradeflow.models.multiproduct.report.moment_table import pair_strings, string_name
from tradeflow.models.multiproduct.sample.product_lines import ProductLines, product_lines, rank_correlations
from tradeflow.models.multiproduct.sample.rules import Sample, destination_trait, leaders_of
from tradeflow.models.multiproduct.theory.moments import STRINGS
from tradeflow.moments.regression import Unidentified, regress
from tradeflow.moments.support import support_by_group
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import FIRMS, Exhibit, Figure, Plot, Series, Table

PLOTTED_SCOPES = (2, 4, 8, 16)
FEWEST_PLOTTED = 3


def _strings(sample: Sample, problem: Problem) -> Table:
    """The strings that respect the order of popularity."""
    string, tables = pair_strings(sample, problem.data), []
    for region, name in enumerate(sample.regions):
        leaders = [sample.destinations[leader] for leader in leaders_of(sample, region)]
        ordered = 2 ** np.arange(1, len(leaders) + 1) - 1
        rows = string // STRINGS == region
        bits, firm, value = string[rows] % STRINGS, sample.exports.firm[rows], sample.value[rows]
        group = np.where(np.isin(bits, ordered), np.searchsorted(ordered, bits), len(ordered))
        support = support_by_group(group, firm, value, len(ordered) + 1)
        labels = [*(string_name(bits, leaders) for bits in ordered.tolist()), "any other"]
        share = support[FIRMS] / support[FIRMS].sum()
        tables.append(
            pd.DataFrame({"region": name, "string": labels, "firms": support[FIRMS], "share": share}).join(
                support
            )
        )
    note = (
        "The paper's Table D.2. A string's firms sell to those of the region's five leading destinations, "
        "and to no other of the five."
    )
    frame = pd.concat(tables, ignore_index=True)
    return Table(
        "strings",
        "Destination strings",
        frame,
        basis="rows",
        section=SECTION,
        keys=2,
        note=note,
        formats={"share": ".1%"},
    )


def _regression_tables(sample: Sample, lines: ProductLines, omitted: list[str]) -> list[Table]:
    arguments = (sample.exports, sample.region, sample.regions, lines.industry)
    industry = f"Industry is {lines.industry_source}."
    facts, fact_notes = fact_regressions(*arguments)
    two_part, two_part_notes = two_part_regressions(*arguments)
    tables = [
        Table(
            "regressions",
            "Scope and sales within firms",
            facts,
            basis="sample",
            section=SECTION,
            keys=3,
            labels={"r2": "R²"},
            note=" ".join(
                [
                    f"The paper's Section 3.2 and footnote 26. Errors are clustered by firm. {industry}",
                    *fact_notes,
                ]
            ),
        ),
        Table(
            "two_part_regression",
            "The parameters by least squares",
            two_part,
            basis="rows",
            section=SECTION,
            labels={name: name for name in two_part.columns[1:-2]},
            note=" ".join(
                [
                    "The paper's Table 2: equation (27) in two parts, with firm effects. It is "
                    "consistent only "
                    f"without appeal and cost shocks. Errors are clustered by industry. {industry}",
                    *two_part_notes,
                ]
            ),
        ),
    ]
    omitted += [
        f"{table.title}: too few firms sell in several destinations." for table in tables if table.frame.empty
    ]
    return [table for table in tables if len(table.frame)]


def plotted_scopes(sample: Sample, destination: int) -> list[int]:
    """Those of PLOTTED_SCOPES that a few firms have in the destination."""
    scopes = sample.exports.scope[sample.exports.destination == destination]
    return [scope for scope in PLOTTED_SCOPES if (scopes == scope).sum() >= FEWEST_PLOTTED]


def _sales_by_rank(sample: Sample) -> list[Figure]:
    plots = []
    for destination, name in enumerate(sample.destinations[:3]):
        series = [
            Series(
                kind,
                curves.sales_by_rank(sample.exports, destination, scope, sample.value),
                basis="rows",
                label=f"{scope} products" if kind == "points" else "",
            )
            for scope in plotted_scopes(sample, destination)
            for kind in ("points", "line")
        ]
        if series:
            plots.append(
                Plot(
                    series,
                    title=name,
                    x_label="Local rank",
                    y_label="Sales, geometric mean",
                    x_log=True,
                    y_log=True,
                )
            )
    note = "The paper's Figures 1 and B.1, for the most popular destinations."
    return (
        [Figure("sales_by_rank", "Sales by rank and scope", plots, section=SECTION, note=note)]
        if plots
        else []
    )


def _with_fitted_line(points: pd.DataFrame, label: str = "") -> tuple[list[Series], tuple[float, float]]:
    """Points and their least-squares line in logs; and its slope with a robust standard error."""
    series = [Series("points", points, basis="rows", label=label)]
    try:
        fit = regress(np.log(points[["x", "y"]].astype(float)), "y", ["x"]).table
    except Unidentified:
        return series, (np.nan, np.nan)
    # Drawn point by point: a line's far end would give the x of a point that a release withholds.
    level, slope = fit["estimate"]
    line = points.assign(y=np.exp(level) * points["x"] ** slope).sort_values("x", ignore_index=True)
    return [*series, Series("line", line, basis="rows")], (slope, fit["se"].iloc[1])


def _scope_and_scale(sample: Sample) -> Figure:
    scope, scale = [], []
    for region, name in enumerate(sample.regions):
        arguments = (sample.exports, leaders_of(sample, region), sample.value)
        points, smoothed = curves.scope_by_percentile(*arguments), curves.smoothed_scope(*arguments[:2])
        scope.append(Series("points", points, basis="rows", label=name, relations=smoothed))
        scale += _with_fitted_line(curves.scale_by_scope(*arguments), name)[0]
    plots = [
        Plot(scope, x_label="Percentile of firms", y_label="Scope", y_log=True),
        Plot(scale, x_label="Scope", y_label="Scale, single-product firms = 1", x_log=True, y_log=True),
    ]
    note = (
        "The paper's Figures 2 and 3, over each region's five leading destinations. Scale is a geometric "
        "mean; lines are fitted to the points."
    )
    return Figure("scope_and_scale", "Scope and scale", plots, section=SECTION, note=note)


def _reach_and_size(
    sample: Sample, lines: ProductLines, home: str | None, omitted: list[str]
) -> list[Exhibit]:
    exports = sample.exports
    reach = np.bincount(exports.firm)
    counts = support_by_group(reach[exports.firm], exports.firm, sample.value, int(reach.max()) + 1)
    series, slope = _with_fitted_line(
        counts.assign(x=counts.index, y=counts[FIRMS])[counts[FIRMS] > 0].reset_index(drop=True)
    )
    plots = [Plot(series, x_label="Number of destinations", y_label="Firms", x_log=True, y_log=True)]
    pearson, spearman = rank_correlations(lines.rank_pairs)
    ranks = f"correlation of a product's rank in {sample.destinations[0]} and elsewhere"
    rows = [
        (f"Pearson's {ranks}", pearson, np.nan),
        (f"Spearman's {ranks}", spearman, np.nan),
        ("Elasticity of the number of firms to their number of destinations", *slope),
    ]
    for trait, label in (("absorption", "absorption"), ("gdp", "GDP")):
        size = destination_trait(sample, home, trait)
        if (size > 0).sum() >= 3:
            points = support_by_group(exports.destination, exports.firm, sample.value, len(size))
            points = points.assign(x=size, y=np.bincount(exports.destination, exports.scope) / points[FIRMS])
            series, slope = _with_fitted_line(points[size > 0].reset_index(drop=True))
            plots.append(
                Plot(series, x_label=f"Destination's {label}", y_label="Mean scope", x_log=True, y_log=True)
            )
            rows.append((f"Elasticity of mean scope to the destination's {label}", *slope))
            break
    else:
        omitted.append(
            "Mean scope against market size (the paper's Figure B.2) needs absorption or GDP. "
            f"{sample.world.remedy('gdp')}"
        )
    frame = pd.DataFrame(rows, columns=["statistic", "value", "value_se"])
    return [
        Figure(
            "reach",
            "Firms' reach and destinations' size",
            plots,
            section=SECTION,
            note="The paper's Appendix B.1.",
        ),
        Table(
            "correlations",
            "Correlations and elasticities",
            frame,
            basis="sample",
            section=SECTION,
            note="The elasticities are the slopes of the lines above.",
        ),
    ]


def fact_exhibits(panel: Panel, sample: Sample, problem: Problem, omitted: list[str]) -> list[Exhibit]:
    """All the facts. Adds to `omitted` what lacks an input."""
    lines = product_lines(panel, sample, problem.options.digits)
    return [
        *market_tables(sample, lines),
        *_sales_by_rank(sample),
        _scope_and_scale(sample),
        *_regression_tables(sample, lines, omitted),
        _strings(sample, problem),
        *_reach_and_size(sample, lines, problem.options.home, omitted),
    ]
