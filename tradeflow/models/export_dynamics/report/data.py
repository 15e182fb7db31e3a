"""The tables and figures of the data: growth and its margins, size classes, and the calibration's fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.models.export_dynamics.fit.criterion import FITTED, Calibration
from tradeflow.models.export_dynamics.fit.targets import PAPER, RECORDS, Evidence, Targets
from tradeflow.models.export_dynamics.options import Options
from tradeflow.models.export_dynamics.report.estimates import class_shares, line
from tradeflow.models.export_dynamics.report.text import MOMENTS, PARAMETERS, class_names
from tradeflow.models.export_dynamics.sample.moments import CLASSES, class_terms, classes_from, size_class
from tradeflow.models.export_dynamics.sample.rules import Sample
from tradeflow.models.export_dynamics.theory import accounting
from tradeflow.models.export_dynamics.theory import equations as theory
from tradeflow.models.export_dynamics.theory.measures import PARTICIPATION_CLASSES, Classes
from tradeflow.models.export_dynamics.theory.parameters import Parameters
from tradeflow.moments.support import support_by_group
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Basis, Exhibit, Figure, Plot, Series, Table

DATA, FIT = "The data", "Calibration"


def _support(rows: pd.DataFrame, group: Any, groups: int, value: str) -> pd.DataFrame:
    """Among the rows that have some of `value`."""
    some, group = (rows[value] > 0).to_numpy(), np.broadcast_to(group, len(rows))
    return support_by_group(group[some], rows["firm"].to_numpy()[some], rows[value].to_numpy()[some], groups)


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


def growth_tables(evidence: Evidence, p: Parameters, options: Options) -> list[Exhibit]:
    """Section 2 on a census."""
    sample = evidence.sample
    with np.errstate(invalid="ignore", divide="ignore"):
        levels = _decomposition(sample, p)
        levels.insert(6, "iceberg", theory.iceberg_of(levels["intensity"], p.theta))
    names = list(accounting.Margins._fields)
    formats = {"year": "d", "premium": ".2f", "iceberg": ".3f"} | dict.fromkeys(names[:3], ".2%")
    shared: dict[str, Any] = {"basis": "rows", "section": DATA}
    note = "Exports over sales (trade) is the product of the next three. The iceberg cost is eq. 55's."
    tables: list[Exhibit] = [
        Table("margins", "Exports and their margins", levels, keys=2, note=note, formats=formats, **shared)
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
    for name, step in (("new", -1), ("gone_next_year", 1)):
        absent = ~pd.MultiIndex.from_arrays([rows["firm"], rows["year"] + step]).isin(present)
        share = pd.Series(absent).groupby(rows["year"]).mean().reindex(years).to_numpy()
        columns[name] = np.where(np.isin(years + step, years), share, np.nan)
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


def _entries(name: str, p: Parameters) -> list[str]:
    if name not in FITTED:
        return [MOMENTS[name]]
    if name == "plant_shares":
        return [f"Share of plants, {size}" for size in class_names(p.size_cuts)]
    cuts = tuple(p.size_cuts[first - 1] for first in PARTICIPATION_CLASSES[1:])
    rate = {"starters_by_size": "Starter rate", "stoppers_by_size": "Stopper rate"}.get(name, "Participation")
    return [f"{rate}, {size}" for size in class_names(cuts)]


def fit_tables(
    evidence: Evidence | None, targets: Targets, model: Mapping[str, Any], p: Parameters, basis: Basis
) -> list[Exhibit]:
    """Table 3: the records' moments beside the model's, and the targets that come from elsewhere."""
    tables: list[Exhibit] = []
    shared: dict[str, Any] = {
        "section": FIT,
        "keys": 2,
        "formats": dict.fromkeys(("data", "target", "model"), ".4f"),
    }
    if evidence:
        rows = []
        for name in (name for name in (*MOMENTS, *FITTED) if name in evidence.moments):
            role = "fitted" if name in FITTED else "matched"
            role = role if targets.sources.get(name) == RECORDS else "not a target"
            parts = evidence.supports[name]
            pairs = zip(
                _entries(name, p), np.ravel(evidence.moments[name]), np.ravel(model[name]), parts, strict=True
            )
            rows += [
                (label, role, data, ours, *support)
                for label, data, ours, support in pairs
                if np.isfinite(data)
            ]
        frame = pd.DataFrame(rows, columns=["moment", "role", "data", "model", FIRMS, TOP_TWO])
        frame = frame.sort_values(
            "role", key=lambda role: role.map({"matched": 0, "fitted": 1}), kind="stable"
        )
        note = "Those that are not targets test the model. Turnover is pooled over all consecutive years."
        title = "Moments from the records"
        tables.append(
            Table("data_moments", title, frame.reset_index(drop=True), basis="rows", note=note, **shared)
        )
    others = [
        (label, "assumed" if (name, source) == ("mean_employment", PAPER) else source, target, ours)
        for name, source in targets.sources.items()
        if source != RECORDS
        for label, target, ours in zip(
            _entries(name, p),
            np.ravel(targets.values.get(name, model[name])),
            np.ravel(model[name]),
            strict=True,
        )
    ]
    if others:
        frame = pd.DataFrame(others, columns=["moment", "source", "target", "model"])
        note = "The paper's targets describe U.S. manufacturing. Any target can be given with --set."
        tables.append(
            Table("other_targets", "Targets from elsewhere", frame, basis=basis, note=note, **shared)
        )
    residuals = [
        (name, 100 * np.sum((np.asarray(targets.values[name]) - model[name]) ** 2))
        for name in FITTED
        if name in targets.values
    ]
    if residuals:
        frame = pd.DataFrame(residuals, columns=["distribution", "percent"])
        title = "Sums of squared residuals"
        tables.append(
            Table("squared_residuals", title, frame, basis=basis, section=FIT, formats={"percent": ".4f"})
        )
    return tables


def calibration_tables(
    p: Parameters, pins: Mapping[str, str], targets: Targets, fits: Sequence[Calibration | None], basis: Basis
) -> list[Exhibit]:
    """Table 2, with what pins each parameter down; and where each start ended."""
    rows = [
        (name, label, getattr(p, name), pins.get(name, "held"), targets.sources.get(pins.get(name, ""), ""))
        for name, label in PARAMETERS.items()
        if hasattr(p, name) and name != "mean_employment" and not (p.static and name == "continuation_cost")
    ]
    frame = pd.DataFrame(rows, columns=["parameter", "meaning", "value", "chief_target", "source"])
    note = (
        "The targets are matched jointly. A held parameter is Table 2's, unless it was given; under another "
        "theta, sigma_epsilon is rescaled to keep the dispersion of sales."
    )
    shown = [
        name
        for name in (
            "sunk_cost",
            "continuation_cost",
            *FITTED["plant_shares"],
            *FITTED["participation_by_size"],
        )
        if name in pins
    ]
    starts = pd.DataFrame(
        {"start": number, "outcome": "failed"}
        if fit is None
        else {
            "start": number,
            "outcome": "converged" if fit.converged else "not converged",
            "criterion": fit.criterion,
        }
        | {name: getattr(fit.parameters, name) for name in shown}
        for number, fit in enumerate(fits, start=1)
    )
    formats = dict.fromkeys(["value", *shown], ".4f") | {"criterion": ".2e"}
    return [
        Table(
            "parameters", "Parameters", frame, basis=basis, section=FIT, keys=2, note=note, formats=formats
        ),
        Table("starts", "Where each start ended", starts, basis=basis, section=FIT, formats=formats),
    ]
