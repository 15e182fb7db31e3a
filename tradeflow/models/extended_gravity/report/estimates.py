"""The estimates, and the tables and figures of the bounds: the paper's Tables 6 to 8."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.models.extended_gravity.fit import costs
from tradeflow.models.extended_gravity.fit.first_stage import Profits
from tradeflow.models.extended_gravity.fit.intervals import Kind, Solution
from tradeflow.models.extended_gravity.fit.simulated_intervals import too_few_draws
from tradeflow.models.extended_gravity.options import Options
from tradeflow.models.extended_gravity.report.data import support
from tradeflow.models.extended_gravity.report.text import money_format, title_of
from tradeflow.models.extended_gravity.report.warnings import numbered
from tradeflow.models.extended_gravity.sample.patterns import Patterns
from tradeflow.models.extended_gravity.sample.rules import Sample
from tradeflow.models.extended_gravity.theory import LINKS, MEANINGS, PARAMETERS, SHARES, TOTAL
from tradeflow.moments.support import neighbour_means, support_of
from tradeflow.results.exhibits import Basis, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.findings import Estimate
from tradeflow.results.relations import Groups, Needs, Percentile, Relation
from tradeflow.results.standard import ESTIMATES

COSTS = "Costs by destination"
SET_LABELS = {"set_lower": "Set from", "set_upper": "Set to"}
_LABELS = MEANINGS | {TOTAL: "All four discounts"}
_LABELS |= {name: f"Sunk cost saved: {link}" for name, link in zip(SHARES, ("all four", *LINKS), strict=True)}
FARTHEST_DRAWN = 4
"""In a figure, an interval that ends so many times beyond the largest bound gets an arrow."""


def _money(frame: pd.DataFrame, solution: Solution) -> dict[str, str]:
    return dict.fromkeys(frame.select_dtypes(float), money_format(solution.found.unit))


def _ranges(solution: Solution, rows: Sequence[int], kinds: Sequence[Kind], basis: Basis) -> Plot:
    names = np.array(solution.combinations.names)[rows]
    shown = {"Least-squares fit" if solution.found.empty else "Estimated set": solution.found.ends[:, rows]}
    shown |= {title_of(kind): solution.intervals[kind][:, rows] for kind in kinds}
    sizes = np.abs(np.array(list(shown.values()))).max(axis=1).ravel()
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    reach = FARTHEST_DRAWN * np.quantile(sizes, 0.75) if len(sizes) else np.inf
    series = []
    for label, ends in shown.items():
        lower, upper = (
            np.where(ends[0] < -reach, -np.inf, ends[0]),
            np.where(ends[1] > reach, np.inf, ends[1]),
        )
        if not np.isnan(ends).all():
            frame = pd.DataFrame({"y": names, "lower": lower, "upper": upper})
            series.append(Series("ranges", frame, basis=basis, label=label))
    return Plot(series, x_label="Cost")


_ARROWS = "An arrow marks an end that is infinite, or far outside the figure."


_EMPTY = "The identified set is empty, so there are no figures."


def _least_violation(solution: Solution, best_fit: Floats, basis: Basis) -> Table:
    labels = {
        "fit_lower": "Best fit from",
        "fit_upper": "to",
        "accepted_lower": "Not rejected from",
        "accepted_upper": "to",
    }
    frame = pd.DataFrame({"cost": solution.combinations.names} | dict(zip(labels, best_fit, strict=True)))
    frame = frame.dropna(axis="columns", how="all")
    note = (
        "No costs satisfy every moment. These violate them least. They are often a single point, which is no "
        "sign of precision."
    )
    if "accepted_lower" in frame:
        note += " The last columns span them and the values that the chi-square test does not reject."
    title = "The costs of least violation, which are not bounds"
    formats = _money(frame, solution)
    return Table(
        "least_violation",
        title,
        frame,
        basis=basis,
        section=ESTIMATES,
        note=note,
        labels=labels,
        formats=formats,
    )


def _intervals_note(solution: Solution, level: float) -> str:
    if solution.best_fit is not None:
        return _EMPTY
    note = (
        "Simulated intervals are those of the paper's section 7: it calls the independent ones PPHI, and "
        "those from country subsamples Correlation. A chi-square interval is blank if the test accepts no "
        "value."
    )
    if solution.subsamples and (often := solution.subsamples.mostly_empty):
        note += f" Those from subsamples are unreliable: most have no deviation for {numbered(often)}."
    if solution.draws and too_few_draws(solution.draws.completed, level):
        note += f" {solution.draws.completed} draws are too few, and leave the simulated ones too narrow."
    return note


def bounds_exhibits(solution: Solution, count: int, level: float, basis: Basis) -> list[Exhibit]:
    """Table 6, for the first `count` combinations."""
    kinds, names = list(solution.intervals), solution.combinations.names[:count]
    plot = _ranges(solution, list(range(len(PARAMETERS))), kinds[:2], basis)
    title = f"Bounds and {100 * level:g}% intervals" if kinds else "Bounds"
    exhibits: list[Exhibit] = [
        Figure("bounds", title, [plot], section=ESTIMATES, note=_ARROWS)
        if solution.best_fit is None
        else _least_violation(solution, solution.best_fit, basis)
    ]
    if kinds:
        frame, labels = pd.DataFrame({"estimate": names}), {"estimate": ""}
        for kind in kinds:
            stem = "_".join(kind).replace("-", "_")
            frame[f"{stem}_lower"], frame[f"{stem}_upper"] = solution.intervals[kind][:, :count]
            labels |= {f"{stem}_lower": f"{title_of(kind)}: from", f"{stem}_upper": "to"}
        title = f"{100 * level:g}% intervals, by method and covariance"
        formats = _money(frame, solution)
        exhibits.append(
            Table(
                "intervals",
                title,
                frame,
                basis=basis,
                section=ESTIMATES,
                note=_intervals_note(solution, level),
                labels=labels,
                formats=formats,
            )
        )
    return exhibits


def cost_exhibits(solution: Solution, rows: list[int], headline: Kind, basis: Basis) -> list[Exhibit]:
    """Tables 7 and 8, for the combinations in `rows`."""
    if not rows:
        return []
    chosen = costs.Combinations(solution.combinations.labels.iloc[rows], solution.combinations.weights[rows])
    ends = solution.found.ends[:, rows]
    frame = chosen.labels[["destination", "previous"]].assign(set_lower=ends[0], set_upper=ends[1])
    kinds = [headline] if headline in solution.intervals else []
    for kind in kinds:
        frame["lower"], frame["upper"] = solution.intervals[kind][:, rows]
    labels = SET_LABELS | {
        "previous": "Served the year before",
        "lower": "Interval from",
        "upper": "Interval to",
    }
    title = "One year's cost of serving a destination, by history"
    empty = "" if solution.best_fit is None else _EMPTY
    exhibits: list[Exhibit] = [
        Table(
            "costs",
            title,
            frame.reset_index(drop=True),
            basis=basis,
            section=COSTS,
            keys=2,
            labels=labels,
            formats=_money(frame, solution),
            note=empty,
        )
    ]
    parts = costs.decomposition(chosen, ends.mean(axis=0))
    if empty:
        parts.iloc[:, 2:] = np.nan
    else:
        plot = _ranges(solution, rows, kinds, basis)
        exhibits.append(Figure("costs", title, [plot], section=COSTS, note=_ARROWS))
    if len(parts):
        exhibits.append(
            Table(
                "decomposition",
                "Those costs, decomposed",
                parts,
                basis=basis,
                section=COSTS,
                keys=2,
                labels=labels | {"discount_share": "Share of the sunk cost"},
                formats=_money(parts, solution) | {"discount_share": ".1%"},
                note=empty
                or "Differences between the midpoints of the bounds above, blank where one is infinite. As "
                "the paper says, this is ad hoc: the midpoints need not come from one point of the set.",
            )
        )
    return exhibits


def profit_table(
    solution: Solution, rows: list[int], sample: Sample, profits: Profits, patterns: Patterns
) -> Table:
    """The right half of Table 7."""
    alive, keys = sample.histories.grid.alive, sample.setting.markets.keys
    table: list[dict[str, object]] = []
    relations, others = list[Relation](), []
    for place, country in enumerate(patterns.destinations):
        profit, exporting = profits.at(country)[alive], patterns.serves[:, :, place][alive]
        firm = np.nonzero(alive)[0]
        behind, idle = support(firm[exporting], np.abs(profit[exporting])), np.abs(profit[~exporting])
        absent = f"firm-years that do not serve {keys[country]}"
        relations.append(Groups([absent], [idle.sum()], [support_of(firm[~exporting], idle)]))
        windows = {
            "exporters": neighbour_means(profit[exporting], 0.5, firm[exporting]),
            "all": neighbour_means(profit, 0.5, firm),
        }
        for row in rows:
            labels = solution.combinations.labels.iloc[row]
            if labels["destination"] == keys[country]:
                cost = solution.found.ends[:, row].mean()
                figures = costs.against_profits(profit, exporting, cost)
                for group, own in windows.items() if 0 < cost < np.inf else ():
                    scaled = [(firms, mean / cost, beyond) for firms, mean, beyond in own]
                    relations.append(Percentile(f"median_ratio_{group}", len(table), scaled))
                others.append(absent)
                table.append(dict(labels[["destination", "previous"]]) | figures | behind)
    headings = {"below_cost": "Below the cost", "mean_ratio": "Mean / cost", "median_ratio": "Median / cost"}
    names = {
        f"{stem}_{group}": f"{text}, {group}"
        for stem, text in headings.items()
        for group in ("exporters", "all")
    }
    return Table(
        "costs_and_profits",
        "Gross profits against those costs",
        pd.DataFrame(table),
        basis="rows",
        section=COSTS,
        keys=2,
        labels=names | {"previous": "Served the year before"},
        formats={name: ".0%" if name.startswith("below") else ".2f" for name in names},
        note=_EMPTY
        if solution.best_fit is not None
        else "Over the firm-years that export to the destination, and over all. The cost is the bounds' "
        "midpoint.",
        # The mean over all, less the exporters', is that of the others.
        relations=[*relations, Needs("mean_ratio_all", others)] if table else [],
    )


def estimates_of(solution: Solution, count: int, options: Options) -> dict[str, Estimate]:
    """Of the first `count` combinations, and the discounts' shares. A user's own name stands."""
    ends = solution.found.ends
    intervals = solution.intervals.get(options.headline, np.full(ends.shape, np.nan))
    columns = dict(zip(solution.combinations.names[:count], np.vstack([ends, intervals]).T, strict=False))
    columns |= {
        name: column for name, column in zip(SHARES, solution.shares.T, strict=True) if name not in columns
    }
    return {
        name: Estimate(lower=lower, upper=upper, identified=(least, most), label=_LABELS.get(name, ""))
        for name, column in columns.items()
        for least, most, lower, upper in [column.tolist()]
    }


def set_account(solution: Solution) -> dict[str, int | float | str]:
    found = solution.found
    state = "empty" if found.empty else "unbounded" if np.isinf(found.ends).any() else "bounded"
    account: dict[str, int | float | str] = {"moments": len(solution.rows), "identified_set": state}
    if found.empty:
        account["criterion"] = float(np.sum((found.violation * found.weights) ** 2))
    if verdict := solution.verdict:
        account |= {
            "chi_square": verdict.statistic * bool(verdict.freedom),
            "degrees_of_freedom": verdict.freedom,
        }
        account["p_value"] = verdict.p_value
    return account
