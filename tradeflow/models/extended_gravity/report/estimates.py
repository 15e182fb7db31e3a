"""The model's tables and figures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats
from tradeflow.models.extended_gravity.fit import costs
from tradeflow.models.extended_gravity.fit.bounds import decisive_moments
from tradeflow.models.extended_gravity.fit.deviations import COLUMNS, Deviations
from tradeflow.models.extended_gravity.fit.first_stage import Design, FirstStage, Profits
from tradeflow.models.extended_gravity.fit.intervals import Kind, Solution
from tradeflow.models.extended_gravity.report import data as descriptives
from tradeflow.models.extended_gravity.report.text import money_format, title_of
from tradeflow.models.extended_gravity.sample.rules import Sample
from tradeflow.models.extended_gravity.theory import PARAMETERS
from tradeflow.results.exhibits import Basis, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.standard import ESTIMATES, SAMPLE

COSTS, MOMENTS, FIRST_STAGE, PATTERNS = "Costs by destination", "Moments", "First stage", "Entry and exit"
SET_LABELS = {"set_lower": "Set from", "set_upper": "Set to"}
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


def bounds_exhibits(solution: Solution, count: int, level: float, basis: Basis) -> list[Exhibit]:
    """Table 6, for the first `count` combinations."""
    kinds, names = list(solution.intervals), solution.combinations.names[:count]
    plot = _ranges(solution, list(range(len(PARAMETERS))), kinds[:2], basis)
    title = f"Bounds and {100 * level:g}% intervals" if kinds else "Bounds"
    exhibits: list[Exhibit] = [Figure("bounds", title, [plot], section=ESTIMATES, note=_ARROWS)]
    if kinds:
        frame, labels = pd.DataFrame({"estimate": names}), {"estimate": ""}
        for kind in kinds:
            stem = "_".join(kind).replace("-", "_")
            frame[f"{stem}_lower"], frame[f"{stem}_upper"] = solution.intervals[kind][:, :count]
            labels |= {f"{stem}_lower": f"{title_of(kind)}: from", f"{stem}_upper": "to"}
        note = (
            "Simulated intervals are those of the paper's section 7: it calls the independent ones PPHI, and "
            "those from country subsamples Correlation. A chi-square interval is blank if the test accepts "
            "no value."
        )
        title = f"{100 * level:g}% intervals, by method and covariance"
        formats = _money(frame, solution)
        exhibits.append(
            Table(
                "intervals",
                title,
                frame,
                basis=basis,
                section=ESTIMATES,
                note=note,
                labels=labels,
                formats=formats,
            )
        )
    return exhibits


def moment_exhibits(solution: Solution, deviations: Deviations | None) -> list[Exhibit]:
    """Table 5, and which moments bind or fail."""
    table, behind = solution.table, pd.DataFrame(index=solution.table.index)
    if deviations is not None:
        rows = []
        for sums in deviations.by_firm.transpose(1, 0, 2):
            firms = np.flatnonzero(sums[:, -1])
            rows.append(descriptives.support(firms, np.abs(sums[firms, 0])))
        behind = pd.DataFrame(rows)
    basis: Basis = "model" if deviations is None else "rows"
    money = money_format(solution.found.unit)
    parameters = solution.combinations.weights[: len(PARAMETERS)]
    decisive = decisive_moments(solution.means, parameters, solution.found)
    fit = table[["moment", "target", "bound"]].assign(
        status="not used", shortfall=np.nan, sets_lower_bound_of="", sets_upper_bound_of=""
    )
    for place, row in enumerate(solution.rows):
        violation, sets = solution.found.violation[place], decisive[:, :, place]
        status = "fails" if violation else "binds" if sets.any() else "slack"
        bounded = [", ".join(np.array(PARAMETERS)[side]) if not solution.found.empty else "" for side in sets]
        fit.iloc[row, 3:] = [status, violation or np.nan, *bounded]
    if solution.found.empty:
        fit = fit[fit["status"] != "slack"]
    unused = ["sets_lower_bound_of", "sets_upper_bound_of"] if solution.found.empty else ["shortfall"]
    return [
        Table(
            "binding_moments",
            "Which moments fail" if solution.found.empty else "Which moments bind",
            fit.drop(columns=unused).join(behind).reset_index(drop=True),
            basis=basis,
            section=MOMENTS,
            keys=3,
            formats={"shortfall": money},
            note="A moment binds if loosening it alone moves a parameter's bound. It fails if, at the best "
            "fit, its deviations would on average have paid; the shortfall is that gain.",
        ),
        Table(
            "moments",
            "Mean deviations by moment",
            table.join(behind),
            basis=basis,
            section=MOMENTS,
            keys=3,
            labels={name: name.removeprefix("d_").replace("_", " ") for name in COLUMNS}
            | {"n_obs": "Deviations"},
            formats=dict.fromkeys(COLUMNS, ".2f") | {"d_profit": money, "n_obs": ",.0f"},
            note="The observed path less the deviation. Each moment says that the profit is at least the "
            "other columns times the parameters.",
        ),
    ]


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
        ),
        Figure("costs", title, [_ranges(solution, rows, kinds, basis)], section=COSTS, note=_ARROWS),
    ]
    parts = costs.decomposition(chosen, ends.mean(axis=0))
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
                note="Differences between the midpoints of the bounds above, blank where one is infinite. As "
                "the paper says, this is ad hoc: the midpoints need not come from one point of the set.",
            )
        )
    return exhibits


def profit_table(
    solution: Solution, rows: list[int], sample: Sample, profits: Profits, countries: list[int], serves: Bools
) -> Table:
    """The right half of Table 7. `serves` is (F, T, countries)."""
    alive, keys, table = sample.histories.grid.alive, sample.setting.markets.keys, []
    for place, country in enumerate(countries):
        profit, exporting = profits.at(country)[alive], serves[:, :, place][alive]
        behind = descriptives.support(np.nonzero(alive)[0][exporting], np.abs(profit[exporting]))
        for row in rows:
            labels = solution.combinations.labels.iloc[row]
            if labels["destination"] == keys[country]:
                figures = costs.against_profits(profit, exporting, solution.found.ends[:, row].mean())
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
        note="Over the firm-years that export to the destination, and over all. The cost is the bounds' "
        "midpoint.",
    )


def first_stage_table(design: Design, stages: dict[float, FirstStage], errors: str) -> Table:
    """Table A.1, with a column for each least value."""
    shown = np.flatnonzero(design.names)
    extra = [
        "Flows",
        "Residual standard deviation",
        "Retransformation, by regression",
        "Retransformation, by smearing",
    ]
    frame, labels = pd.DataFrame({"term": [*np.array(design.names)[shown], *extra]}), {}
    for least, stage in stages.items():
        name = f"from_{least:g}" if least else "all_flows"
        frame[name] = [
            *stage.coefficients[shown],
            stage.flows,
            stage.residual_sd,
            stage.alpha,
            stage.smearing,
        ]
        frame[f"{name}_se"] = [*stage.errors[shown], *[np.nan] * len(extra)]
        labels[name] = f"Flows of {least:,g} or more" if least else "All flows"
    effects = "firm and year" if design.firm_effects else "year"
    note = (
        f"Least squares with {effects} effects; standard errors are "
        f"{'clustered by firm' if errors == 'clustered' else 'robust'}. The first column gives the profits. "
        "A blank is a term that the others determine."
    )
    return Table(
        "first_stage", "Log revenue", frame, basis="sample", section=FIRST_STAGE, note=note, labels=labels
    )


def descriptive_exhibits(sample: Sample, counted: descriptives.Tally, quartiles: Floats) -> list[Exhibit]:
    """Tables 1 to 4."""
    return [
        Table(
            "export_volumes",
            "Exports by year",
            descriptives.volumes(sample),
            basis="rows",
            section=SAMPLE,
            formats={"exports": ",.0f", "growth_since_first_year": ".1%", "share_of_all_exports": ".1%"},
            # The growth gives away the first year, and the share the firms that are left out.
            single_firm=("growth_since_first_year", "share_of_all_exports"),
            note="The share is of all the records' exports to the sample's countries.",
        ),
        Table(
            "summary_statistics",
            "Exporters",
            descriptives.summary_statistics(sample, counted, quartiles),
            basis="rows",
            section=SAMPLE,
            keys=2,
            labels={"sd": "S.d."},
            single_firm=("min", "max"),
        ),
        Table(
            "transitions",
            "Entry, with and without a link to earlier destinations",
            descriptives.transitions(counted),
            basis="rows",
            section=PATTERNS,
            keys=3,
            formats={"entry_rate": ".2%", "share_of_entries": ".1%", "share_of_non_entries": ".1%"},
            single_firm=("share_of_entries", "share_of_non_entries"),  # They give away the other row.
            note="A chance is a firm that exported one or two years ago (the lag), and a country that it has "
            "not served since and that does not share the trait with home. It is linked if one of that "
            "year's destinations shares the trait. At lag 2, chances that are linked at lag 1 are left out.",
        ),
        Table(
            "persistence",
            "Persistence and re-entry",
            descriptives.persistence(counted),
            basis="rows",
            section=PATTERNS,
            formats={"rate": ".1%"},
            note="Among the firms that are alive in all the years concerned.",
        ),
    ]
