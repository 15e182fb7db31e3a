"""The estimates, and the tables and figures of two steady states and of the path between them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.inference.replication.draws import Draws
from tradeflow.models.export_dynamics.fit.bootstrap import interval
from tradeflow.models.export_dynamics.fit.calibration import Problem
from tradeflow.models.export_dynamics.fit.targets import Evidence
from tradeflow.models.export_dynamics.options import RECORDS
from tradeflow.models.export_dynamics.report import groups
from tradeflow.models.export_dynamics.report.text import (
    HEADLINE_LABELS,
    MOMENTS,
    PARAMETERS,
    change_labels,
    class_names,
)
from tradeflow.models.export_dynamics.theory.measures import Classes, changes, classes_of, moments
from tradeflow.models.export_dynamics.theory.parameters import Parameters
from tradeflow.models.export_dynamics.theory.plants import thresholds, values
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState, aggregates, residuals
from tradeflow.results.exhibits import Basis, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.findings import Estimate

STEADY, PLANTS, SIZES, TRANSITION = "Steady states", "Plants", "Size classes", "Transition"
SHOWN_PLANTS = (2e-3, 1 - 1e-4)
"""The percentiles of productivity between which plants are drawn."""


def line(x: Any, y: Any, label: str, basis: Basis) -> Series:
    """A labelled line."""
    return Series("line", pd.DataFrame({"x": x, "y": y}), basis=basis, label=label)


def _both(
    first: Mapping[str, Any], second: Mapping[str, Any], labels: Mapping[str, str], key: str
) -> pd.DataFrame:
    rows = [(label, first[name], second[name]) for name, label in labels.items() if name in first]
    return pd.DataFrame(rows, columns=[key, "before", "after"])


def steady_state_tables(before: SteadyState, after: SteadyState, basis: Basis) -> list[Exhibit]:
    """Table 4's column for this experiment, and both economies' moments, aggregates and residuals."""
    growth, totals, errors = changes(before, after), aggregates(before), residuals(before)
    rows = [(label, growth[name]) for name, label in change_labels(before.parameters).items()]
    levels = _both(totals, aggregates(after), {name: _spaced(name) for name in totals}, "aggregate")
    with np.errstate(invalid="ignore", divide="ignore"):
        levels["change"] = 100 * np.log(levels["after"] / levels["before"])
    shared: dict[str, Any] = {"basis": basis, "section": STEADY}
    return [
        Table(
            "changes",
            "Changes between the steady states",
            pd.DataFrame(rows, columns=["measure", "change"]),
            note="100 times log changes. * marks shares of tradable employment, in percentage points.",
            formats={"change": ".2f"},
            **shared,
        ),
        Table(
            "moments",
            "Moments of the steady states",
            _both(moments(before), moments(after, before), MOMENTS, "moment"),
            note="Starter and stopper rates are among the plants that survive.",
            formats={"before": ".4f", "after": ".4f"},
            **shared,
        ),
        Table(
            "aggregates",
            "Prices and aggregates",
            levels,
            note="Eqs. 23-25 and 29-39. The final good's price and the labour supply are 1.",
            formats={"before": ".5f", "after": ".5f", "change": ".2f"},
            **shared,
        ),
        Table(
            "residuals",
            "Relative errors in the equilibrium conditions",
            _both(errors, residuals(after), {name: _spaced(name) for name in errors}, "condition"),
            note="The household's budget is not imposed; it holds only if the other accounts are right.",
            formats={"before": ".1e", "after": ".1e"},
            **shared,
        ),
    ]


def _spaced(name: str) -> str:
    return name.replace("_", " ").capitalize().replace("Gdp", "GDP").replace("gdp", "GDP")


def parameter_table(before: SteadyState, after: SteadyState, basis: Basis) -> Table:
    """Table 2, for both economies."""
    labels = {"iceberg": "Iceberg cost"} | {
        name: label for name, label in PARAMETERS.items() if name != "mean_employment"
    }
    labels |= {
        "productivity": "Log productivity of tradables",
        "alpha_tradable": "Mean capital share, tradables",
        "alpha_nontradable": "Capital share, non-tradables",
        "tax_domestic": "Tax on domestic profit",
        "tax_export": "Tax on export profit",
    }
    first, second = (vars(state.parameters) | state.supply._asdict() for state in (before, after))
    frame = _both(first, second, labels, "parameter")
    formats = {"before": ".4f", "after": ".4f"}
    return Table("parameters", "Parameters", frame, basis=basis, section=STEADY, formats=formats)


def plant_exhibits(state: SteadyState, basis: Basis) -> list[Exhibit]:
    """Figure 1, with plants' values, and the thresholds of eqs. 19-20."""
    p, plants, process = state.parameters, state.plants, state.plants.process
    low, high = process.percentile(*SHOWN_PLANTS)
    shown = (process.z >= low) & (process.z <= high)

    def plot(title: str, y_label: str, curves: Mapping[str, Floats], log: bool = False) -> Plot:
        series = [line(process.z[shown], y[shown], label, basis) for label, y in curves.items()]
        return Plot(series, title=title, x_label="Log productivity", y_label=y_label, y_log=log)

    groups = {
        "Non-exporters": process.mass - plants.exporters,
        "Exporters": plants.exporters,
        "Entrants": process.newborn,
    }
    densities = {name: mass / mass.sum() / (process.z[1] - process.z[0]) for name, mass in groups.items()}
    hazards = {"Start exporting": plants.chance[0], "Stop exporting": 1 - plants.chance[1]}
    outside, inside = values(p, plants) / p.entry_cost
    worth = {"A non-exporter": outside, "Extra for an exporter": inside - outside}
    if p.static:
        hazards, worth = {"Export": plants.chance[0]}, {"Any plant": outside}
    kappa = np.linspace(-1, 1, 9) * min(p.kappa_bound, 4)
    start, stay = thresholds(p, plants, kappa)
    cutoffs = [line(kappa, start, "To start", basis), line(kappa, stay, "To go on", basis)][: 2 - p.static]
    plots = [
        plot("Distributions", "Density", densities),
        plot("Hazards", "Chance in a year", hazards | {"Death": 1 - process.survival}),
        plot("Values", "Over the cost of entry", worth, log=True),
        Plot(cutoffs, title="Thresholds", x_label="Shock to log export costs", y_label="Log productivity"),
    ]
    title = "Plants by productivity, in the first steady state"
    return [
        Figure(
            "plants", title, plots, section=PLANTS, note="The first two panels follow the paper's Figure 1."
        ),
        Table(
            "thresholds",
            "The productivity above which a plant exports",
            pd.DataFrame({"kappa": kappa, "to_start": start, "to_go_on": stay}),
            basis=basis,
            section=PLANTS,
            note="Eqs. 19-20, in the first steady state. Blank where the threshold lies beyond the grid.",
            formats={"kappa": ".2f", "to_start": ".3f", "to_go_on": ".3f"},
        ),
    ]


def class_shares(p: Parameters, classes: Classes) -> pd.DataFrame:
    """Each size class's shares of plants, employment and sales, and the share of its plants that export."""
    with np.errstate(invalid="ignore"):
        shares = {
            name: getattr(classes, name) / getattr(classes, name).sum()
            for name in ("plants", "employment", "sales")
        }
        participation = classes.exporters / classes.plants
    return pd.DataFrame({"employees": class_names(p.size_cuts), **shares, "participation": participation})


def size_figures(
    models: Sequence[pd.DataFrame], basis: Basis, data: Sequence[pd.DataFrame] = ()
) -> list[Exhibit]:
    """Figures 2 and 4, from the `class_shares` before and after; the data's also have their support."""
    sources: list[tuple[str, Basis, Sequence[pd.DataFrame]]] = [
        ("Model", basis, models),
        ("Data", "rows", data),
    ]

    def series(
        label: str, rests_on: Basis, frame: pd.DataFrame, y: pd.Series, column: str, change: bool
    ) -> Series:
        support = frame.filter(like="exporters_" if column == "participation" else "all_")
        support = support.rename(columns=lambda name: name.split("_", 1)[1])
        marks = pd.DataFrame({"x": frame["employees"], "y": 100 * y}).join(support)
        if rests_on == "rows" and column in ("employment", "sales"):
            return groups.class_bars(column, marks, label, change=change)
        return Series("bars", marks, basis=rests_on, label=label)

    def plot(column: str, title: str, *, change: bool) -> Plot:
        marks = []
        for label, rests_on, frames in sources:
            if len(frames) > change:
                y = frames[1][column] - frames[0][column] if change else frames[0][column]
                marks.append(
                    series(label, rests_on, _weakest_by_class(frames[: 1 + change]), y, column, change)
                )
        units = "Change in points" if change else "Percent"
        return Plot(marks, title=title, x_label="Employees", y_label=units, y_log=column == "plants")

    levels = {
        "plants": "Share of plants",
        "employment": "Share of employment",
        "participation": "Plants that export",
    }
    shifts = {
        "employment": "Share of employment",
        "sales": "Share of sales",
        "participation": levels["participation"],
    }
    return [
        Figure(
            "size_classes",
            "Plants by employment, at first",
            [plot(column, title, change=False) for column, title in levels.items()],
            section=SIZES,
            note="After the paper's Figure 2.",
        ),
        Figure(
            "size_changes",
            "Changes by employment",
            [plot(column, title, change=True) for column, title in shifts.items()],
            section=SIZES,
            note="After the paper's Figure 4. Payroll moves with employment, value added with sales.",
        ),
    ]


def _weakest_by_class(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The first frame, with the fewest firms and the highest concentration that any of them has."""
    rules = {
        name: np.minimum if name.endswith("firms") else np.maximum
        for name in frames[0].filter(regex="^(all|exporters)_")
    }
    return frames[0].assign(**{name: rule(frames[0][name], frames[-1][name]) for name, rule in rules.items()})


def size_exhibits(
    before: SteadyState, after: SteadyState, basis: Basis, data: Sequence[pd.DataFrame] = ()
) -> list[Exhibit]:
    """The model's size classes as a table, and as figures beside any `data`."""
    models = [class_shares(before.parameters, classes_of(state, before)) for state in (before, after)]
    frame = models[0].merge(models[1], on="employees", suffixes=("_before", "_after"))
    formats = dict.fromkeys(frame.columns[1:], ".2%")
    table = Table(
        "size_classes", "The model's size classes", frame, basis=basis, section=SIZES, formats=formats
    )
    return [table, *size_figures(models, basis, data)]


def transition_exhibits(path: pd.DataFrame, shown: int, basis: Basis) -> list[Exhibit]:
    """A transition's table; and for its first `shown` years, an overview and Figure 5."""
    whole, path = path, path.head(shown)

    def plot(title: str, y_label: str, columns: Mapping[str, str]) -> Plot:
        series = []
        for name, label in columns.items():
            if f"{name}_lower" in path:
                band = path[["year", f"{name}_lower", f"{name}_upper"]].set_axis(
                    ["x", "lower", "upper"], axis=1
                )
                series.append(Series("band", band, basis=basis))
            if name.startswith("observed_") and name in path:
                marks = pd.DataFrame({"x": path["year"], "y": path[name]}).dropna()
                series.append(Series("points", marks, basis=basis, label=label))
            elif name in path:
                series.append(line(path["year"], path[name], label, basis))
        return Plot(series, title=title, x_label="Year", y_label=y_label)

    change = "100 times the log change"
    margins = {name: name.capitalize() for name in ("trade", "intensity", "participation", "premium")}
    overview = [
        plot("Exports and their margins", change, margins | {"observed_trade": "Trade, data"}),
        plot("Aggregates", change, {"consumption": "Consumption", "capital": "Capital", "wage": "Wage"}),
        plot(
            "Entry",
            "Over its first level",
            {"tradable_entry": "Tradables", "nontradable_entry": "Non-tradables"},
        ),
        plot("Iceberg cost", "", {"iceberg": "Realised", "foreseen_iceberg": "Foreseen"}),
    ]
    shares = {"intensive_share": "Model", "observed_intensive_share": "Data"}
    intensities = {"intensity": "Realised", "foreseen_intensity": "Trend", "observed_intensity": "Data"}
    dynamics = [
        plot("Intensity's share of export growth", "Share", shares),
        plot("Export intensity", change, intensities),
    ]
    hidden = [name for name in path if name.endswith(("_lower", "_upper"))]
    hidden += ["foreseen_intensity", "observed_intensive_share", "wage"]
    table = whole.drop(columns=hidden, errors="ignore")
    formats = {name: ".3f" if "iceberg" in name or "share" in name else ".2f" for name in table}
    return [
        Figure("transition", "The transition", overview, section=TRANSITION),
        Figure(
            "export_dynamics",
            "Exports and export intensity",
            dynamics,
            section=TRANSITION,
            note="After the paper's Figure 5, where the share falls over time. In the model that takes "
            "surprises: a steady fall in costs leaves it nearly flat.",
        ),
        Table(
            "transition",
            "The transition, year by year",
            table,
            basis=basis,
            section=TRANSITION,
            note="100 times log changes from the first steady state; entry in tradables (T) and non-"
            "tradables (N) is relative to it. Int. share is intensity over trade. Welfare is the "
            "permanent change in consumption that is as good as the rest of the path.",
            labels={
                "tradable_entry": "Entry, T",
                "nontradable_entry": "Entry, N",
                "intensive_share": "Int. share",
            },
            formats=formats | {"year": "d"},
        ),
    ]


def estimates_of(
    problem: Problem,
    values: Mapping[str, float],
    draws: Draws | None,
    evidence: Evidence | None,
    level: float,
    corners: Sequence[str],
) -> dict[str, Estimate]:
    """A parameter that the records do not estimate has no interval, and its label says why."""
    labels = PARAMETERS | {name: f"{label}: model's change" for name, label in HEADLINE_LABELS.items()}
    labels |= {f"observed_{name}": f"{label}: data's change" for name, label in HEADLINE_LABELS.items()}
    found = {name: interval(value, draws, name, level, labels[name]) for name, value in values.items()}
    if evidence and not evidence.sample.census:
        # Customs records barely move the other parameters, whose tiny intervals would pass for precision.
        measured = {
            name for name, target in problem.pins.items() if problem.targets.sources[target] == RECORDS
        }
        for name in found.keys() & PARAMETERS.keys() - {"sunk_cost", "continuation_cost", *measured}:
            found[name] = Estimate(values[name], label=f"{labels[name]}: not from the records")
    return found | {name: Estimate(values[name], label=f"{labels[name]}: in a corner") for name in corners}
