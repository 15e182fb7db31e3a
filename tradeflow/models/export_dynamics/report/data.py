"""The tables and figures of the data: growth and its margins, size classes and turnover."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.models.export_dynamics.fit.criterion import FITTED
from tradeflow.models.export_dynamics.fit.targets import INTENSITIES, Evidence, Targets
from tradeflow.models.export_dynamics.options import RECORDS, Options
from tradeflow.models.export_dynamics.report import groups
from tradeflow.models.export_dynamics.report.estimates import class_shares, line
from tradeflow.models.export_dynamics.sample.moments import CLASSES, class_terms, classes_from, size_class
from tradeflow.models.export_dynamics.sample.rules import GIVE_A_CENSUS, Sample
from tradeflow.models.export_dynamics.theory import accounting, equations
from tradeflow.models.export_dynamics.theory.measures import Classes
from tradeflow.models.export_dynamics.theory.parameters import Parameters
from tradeflow.moments.support import support_by_group, weakest
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Series, Shown, Support, Table
from tradeflow.results.relations import Groups, Needs, Relation, in_year

DATA = "The data"


def _support(rows: pd.DataFrame, group: Any, count: int, value: str) -> pd.DataFrame:
    """Among the rows that have some of `value`."""
    some, group = (rows[value] > 0).to_numpy(), np.broadcast_to(group, len(rows))
    return support_by_group(group[some], rows["firm"].to_numpy()[some], rows[value].to_numpy()[some], count)


def _classes(rows: pd.DataFrame, p: Parameters) -> Classes:
    cell = size_class(rows, p.size_cuts)
    terms = [np.broadcast_to(np.asarray(term, dtype=float), len(rows)) for term in class_terms(rows)]
    return classes_from(np.concatenate([np.bincount(cell, term, CLASSES) for term in terms]))


def observed_classes(sample: Sample, p: Parameters) -> list[pd.DataFrame]:
    """The `class_shares` of the base and the final year, with the support of all firms and of exporters."""
    frames = []
    for year in dict.fromkeys((sample.years[0], sample.years[-1])):
        rows = sample.rows[sample.rows["year"] == year]
        cell = size_class(rows, p.size_cuts)
        everyone, exporters = (_support(rows, cell, CLASSES, value) for value in ("sales", "exports"))
        supports = [everyone.add_prefix("all_"), exporters.add_prefix("exporters_")]
        frames.append(pd.concat([class_shares(p, _classes(rows, p)), *supports], axis=1))
    return frames


def _decomposition(sample: Sample, p: Parameters) -> pd.DataFrame:
    """Table 1: each year's margins for all plants and large ones, and their changes since the base year."""
    parts = []
    for year, rows in sample.rows.groupby("year"):
        classes, cell = _classes(rows, p), size_class(rows, p.size_cuts)
        for first, label in enumerate(("all", f"{p.large:g}+")):
            levels = pd.DataFrame([{"plants": label, "year": year, **classes.margins(first)._asdict()}])
            parts.append(levels.join(_support(rows[cell >= first], 0, 1, "exports")))
    return pd.concat(parts).sort_values("plants", key=lambda x: x != "all", kind="stable", ignore_index=True)


def _small_exporters(sample: Sample, p: Parameters) -> Groups:
    """By year. The margins of all plants, less those of the large ones, are theirs."""
    rows, small = sample.rows, size_class(sample.rows, p.size_cuts) == 0
    years = rows["year"].to_numpy()
    return groups.exporters(
        rows, {in_year(year, "small plants"): small & (years == year) for year in sample.years}
    )


def _of_large_plants(frame: pd.DataFrame, columns: Iterable[str], small: Iterable[str]) -> list[Relation]:
    needed = [None if plants == "all" else name for plants, name in zip(frame["plants"], small, strict=True)]
    return [Needs(column, needed) for column in columns]


def growth_tables(evidence: Evidence, p: Parameters, options: Options) -> list[Exhibit]:
    """Section 2 on a census."""
    sample = evidence.sample
    with np.errstate(invalid="ignore", divide="ignore"):
        levels = _decomposition(sample, p)
        levels.insert(6, "iceberg", equations.iceberg_of(levels["intensity"], p.theta))
    names = list(accounting.Margins._fields)
    formats = {"year": "d", "premium": ".2f", "iceberg": ".3f"} | dict.fromkeys(names[:3], ".2%")
    shared: dict[str, Any] = {"basis": "rows", "section": DATA}
    note = "Exports over sales (trade) is the product of the next three. The iceberg cost is eq. 55's."
    small, title = _small_exporters(sample, p), "Exports and their margins"
    relations = [small, *_of_large_plants(levels, [*names, "iceberg"], [*small.names] * 2)]
    tables: list[Exhibit] = [
        Table("margins", title, levels, keys=2, note=note, formats=formats, relations=relations, **shared)
    ]
    if "observed_trade" not in evidence.moments:
        return tables
    rows = []
    for label, part in levels.groupby("plants", sort=False):
        ends = part.iloc[[0, -1]]
        with np.errstate(invalid="ignore", divide="ignore"):
            growth = 100 * np.diff(np.log(ends[names].to_numpy()), axis=0)[0]
            ratio = accounting.export_ratio_growth(*ends["trade"].to_numpy())
        row = {"plants": label, **dict(zip(names, growth, strict=True)), "export_ratio": ratio}
        row["iceberg_change"] = accounting.iceberg_change(ratio, options.foreign_growth, p.theta)
        if options.tariff_change:
            row["elasticity"] = accounting.implied_elasticity(
                ratio, options.foreign_growth, options.tariff_change
            )
        rows.append(row | {FIRMS: ends[FIRMS].min(), TOP_TWO: ends[TOP_TWO].max()})
    frame = pd.DataFrame(rows)
    note = (
        "100 times log changes; trade is the sum of the next three. The change in iceberg costs, and any "
        "elasticity, are those that would explain the growth of exports over domestic sales if all plants "
        f"exported, given foreign_growth = {options.foreign_growth:g}."
    )
    title = f"Export growth from {sample.years[0]} to {sample.years[-1]}"
    formats, labels = (
        dict.fromkeys(frame.columns[1:-2], ".1f"),
        {"export_ratio": "Exports over domestic sales"},
    )
    shared["relations"] = [
        one for end in (0, -1) for one in _of_large_plants(frame, formats, [small.names[end]] * len(frame))
    ]
    return [*tables, Table("growth", title, frame, note=note, formats=formats, labels=labels, **shared)]


def plant_size_figure(sample: Sample) -> Figure | None:
    """Figure A1: mean employment, as it is and with the mix of sectors held fixed."""
    rows = sample.rows
    if "sector" not in rows or len(sample.years) == 1:
        return None
    cells = rows.groupby(["year", "sector"])["employment"]
    jobs, plants = cells.sum().unstack().dropna(axis=1), cells.size().unstack().dropna(axis=1)
    if jobs.empty:
        return None
    means = {
        "Unweighted": rows.groupby("year")["employment"].mean().to_numpy(),
        "Base-year weights": accounting.fixed_weight_size(
            jobs.to_numpy(), plants.to_numpy(), jobs.to_numpy()[0]
        ),
        "Even weights": accounting.fixed_weight_size(
            jobs.to_numpy(), plants.to_numpy(), np.ones(jobs.shape[1])
        ),
    }
    years = jobs.index.to_numpy()
    support = _support(rows, np.searchsorted(years, rows["year"]), len(years), "employment")
    series = [
        Series("line", support.assign(x=years, y=100 * np.log(mean / mean[0])), basis="rows", label=label)
        for label, mean in means.items()
    ]
    note = f"After Figure A1 of the paper. Weights cover the {jobs.shape[1]} sectors seen in every year."
    plot = Plot(series, x_label="Year", y_label="100 times the log change")
    return Figure("plant_size", "Mean employment", [plot], section=DATA, note=note)


def turnover_table(sample: Sample) -> Table:
    """What customs records alone show, year by year."""
    rows, years = sample.rows, np.array(sample.years)
    present = pd.MultiIndex.from_frame(rows[["firm", "year"]])
    columns = {
        "year": years,
        "exports": rows.groupby("year")["exports"].sum().reindex(years, fill_value=0).to_numpy(),
    }
    absences = []
    for name, step in (("new", -1), ("gone_next_year", 1)):
        absent = ~pd.MultiIndex.from_arrays([rows["firm"], rows["year"] + step]).isin(present)
        share = pd.Series(absent).groupby(rows["year"]).mean().reindex(years).to_numpy()
        columns[name] = np.where(np.isin(years + step, years), share, np.nan)
        absences.append(absent)
    frame = pd.DataFrame(columns).join(
        _support(rows, np.searchsorted(years, rows["year"]), len(years), "exports")
    )
    frame.insert(1, "exporters", frame[FIRMS])
    return Table(
        "turnover",
        "Exporters and their turnover",
        frame,
        basis="rows",
        section=DATA,
        note="Shares of the year's exporters. A year covered only in part overstates turnover.",
        formats={"year": "d", "exports": ",.0f", "new": ".1%", "gone_next_year": ".1%"},
        relations=list(groups.turnover(sample, *absences)),
    )


def aggregate_exhibits(totals: pd.DataFrame) -> list[Exhibit]:
    """The user's yearly totals, spliced: Table 1's customs columns, and Figures 3 and A2."""
    shares = {"export_share": "At the port", "adjusted_share": "Less wholesale margins"}
    levels = [
        name for name in totals if name not in ("year", "wholesale_margin", *shares) and totals[name].count()
    ]

    def plot(curves: Mapping[str, pd.Series], y_label: str) -> Plot:
        series = [line(totals["year"], y, label, "model") for label, y in curves.items()]
        return Plot(series, x_label="Year", y_label=y_label)

    plots = [
        plot(
            {label: 100 * totals[name] for name, label in shares.items() if name in totals},
            "Exports, percent of shipments",
        ),
        plot(
            {name: 100 * np.log(totals[name] / totals[name].dropna().iloc[0]) for name in levels},
            "100 times the log change",
        ),
    ]
    formats = {"year": "d"} | dict.fromkeys(("wholesale_margin", *shares), ".2%")
    note = "Each later classification is scaled to the level of the first, by their ratio where they overlap."
    return [
        Table("totals", "Yearly totals", totals, basis="model", section=DATA, note=note, formats=formats),
        Figure("totals", "Yearly totals", plots, section=DATA),
    ]


def data_exhibits(
    evidence: Evidence | None, totals: pd.DataFrame | None, p: Parameters, options: Options
) -> Shown:
    """The exhibits of the records and of the yearly `totals`, and a line for each that lacks its input."""
    shown: list[Exhibit] = []
    omitted = []
    if evidence and evidence.sample.census:
        shown += growth_tables(evidence, p, options)
        if figure := plant_size_figure(evidence.sample):
            shown.append(figure)
        else:
            omitted.append(
                "Mean employment at fixed sector weights: give the attribute `sector`, in two years."
            )
    else:
        shown += [turnover_table(evidence.sample)] if evidence else []
        omitted.append(f"The decomposition of growth, and the data's size classes. {GIVE_A_CENSUS}")
    if totals is not None:
        shown += aggregate_exhibits(totals)
    else:
        omitted.append("Yearly totals, spliced and less wholesale margins: give --set aggregates=FILE.")
    return shown, omitted


def sample_sizes(evidence: Evidence | None) -> dict[str, int | float | str]:
    if evidence is None:
        return {}
    rows, years = evidence.sample.rows, evidence.sample.years
    return {
        "data": "a census of firms" if evidence.sample.census else "customs records alone",
        "firms": int(rows["firm"].nunique()),
        "firm_years": len(rows),
        "base_year": years[0],
        "final_year": years[-1],
    }


def sample_support(evidence: Evidence, targets: Targets) -> Support:
    """The estimates repeat the targets and the data's growth, so they are no safer than the weakest."""
    used = ["whole", *targets.from_source(RECORDS)]
    used += INTENSITIES if "observed_trade" in evidence.moments else ()
    # The distributions are shares of firms, in which no firm's size counts.
    return weakest(
        Support(evidence.firms_behind(name), 0.0) if name in FITTED else evidence.supports[name][0]
        for name in used
    )
