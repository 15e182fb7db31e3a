"""The paper's reduced-form evidence: Figures 4 to 7 and 9, footnote 43, and Table 3."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.countries.traits import load_countries
from tradeflow.models.per_unit.fit import reduced_form
from tradeflow.models.per_unit.fit.intervals import FittedSpecification
from tradeflow.models.per_unit.options import Options
from tradeflow.models.per_unit.report.estimates import SHARE
from tradeflow.models.per_unit.sample.rules import Sample, not_by_weight
from tradeflow.moments.destinations import usable_destinations
from tradeflow.moments.percentiles import cell_percentiles, percent_name
from tradeflow.moments.regression import Regression, Unidentified, regress
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Exhibit, Figure, Plot, Series, Table

EVIDENCE = "Evidence"
DISTANCE = "Distance, km"
TERMS = {
    "distance": "Log distance",
    "border": "Common border",
    "population": "Log population",
    "gdp": "Log GDP",
    "gdp_per_capita": "Log GDP per capita",
}
FORMATS = dict.fromkeys(TERMS, ".3f")
PERCENTS = tuple(range(3, 100, 3))
MOST_LABELS = 45
"""Beyond this many points their names would hide them."""


def _log(values: Any) -> Any:
    """Missing where the value is not positive."""
    return np.log(np.where(values > 0, values, np.nan))


class Evidence:
    """Reads the country files at once, and the records when asked. `omitted` says what could not be shown."""

    def __init__(self, panel: Panel, sample: Sample, options: Options) -> None:
        self.panel, self.sample, self.options = panel, sample, options
        self.omitted: list[str] = []
        self.traits = self._traits() if options.home else None
        """The regressors that are known, by destination label; missing for what is no foreign country."""

    def _traits(self) -> pd.DataFrame:
        world, labels, year = (
            load_countries(self.options.countries),
            self.panel.destinations,
            self.sample.year,
        )
        usable = usable_destinations(self.panel, world, self.options.home, count=False)
        home, known = [world.home(self.options.home)], world.traits(labels, year)
        traits = pd.DataFrame(
            {name: world.pair(name, home, labels, year)[0] for name in ("distance", "border")}, labels
        )
        traits["distance"] = _log(traits["distance"])
        for name in ("population", "gdp", "gdp_per_capita"):
            traits[name] = _log(known[name].to_numpy(float))
        traits.loc[~usable.keep] = np.nan
        for name in ("gdp", "gdp_per_capita"):
            if traits[name].isna().all():
                self.omitted.append(
                    f"{TERMS[name]} in {year} is left out of the regressions. {world.remedy(name)}"
                )
        return traits.dropna(axis="columns", how="all")

    def exhibits(self, baseline: FittedSpecification) -> list[Exhibit]:
        """All that the inputs allow."""
        exhibits = [*self._prices_and_quantities(), *self._weight(baseline)]
        if self.traits is None or "distance" not in self.traits:
            remedy = (
                "the exporting country: --set home=COUNTRY"
                if self.traits is None
                else "destinations that are countries, or --set countries=FILE"
            )
            self.omitted.append(
                f"Dispersion, unit values and costs against distance are left out. They need {remedy}."
            )
            return exhibits
        traits = self.traits
        return [
            *self._dispersion(traits),
            *self._percentiles(traits),
            *self._unit_values(traits),
            *self._costs(traits, baseline),
            *exhibits,
        ]

    def _regress(
        self, frame: pd.DataFrame, outcome: str, terms: Sequence[str], cluster: str = "product"
    ) -> Regression:
        known = [term for term in terms if term in frame]
        return regress(frame, outcome, known, effects=["product"], cluster=cluster, level=self.options.level)

    def _regression_table(
        self,
        name: str,
        title: str,
        frame: pd.DataFrame,
        outcomes: dict[str, str],
        terms: Sequence[str],
        cluster: str,
        note: str,
    ) -> list[Exhibit]:
        try:
            fits = {
                label: self._regress(frame, outcome, terms, cluster) for outcome, label in outcomes.items()
            }
        except Unidentified:
            self.omitted.append(
                f"The table '{title}' is left out. It needs products sold in several countries."
            )
            return []
        rows = [
            {"outcome": label}
            | {
                term + end: fit.table.loc[term, part]
                for term in fit.table.index
                for end, part in (("", "estimate"), ("_se", "se"))
            }
            | {"observations": fit.observations, "clusters": fit.clusters}
            for label, fit in fits.items()
        ]
        dropped = " ".join(next(iter(fits.values())).notes())
        dropped = f"In the first row: {dropped}" if dropped and len(fits) > 1 else dropped
        note = f"{note} Product effects; errors clustered by {cluster}. {dropped}".strip()
        return [
            Table(
                name,
                title,
                pd.DataFrame(rows),
                basis="sample",
                section=EVIDENCE,
                labels=TERMS,
                formats=FORMATS,
                note=note,
            )
        ]

    def _against_distance(self, traits: pd.DataFrame, points: pd.DataFrame, y_label: str) -> Plot:
        """`points` has `y` and the disclosure columns, by destination label."""
        points = points.assign(x=np.exp(traits["distance"])).dropna(subset=["x", "y"])
        if len(points) <= MOST_LABELS:
            points = points.assign(text=points.index)
        series = Series("points", points.reset_index(drop=True), basis="rows")
        return Plot([series], x_label=DISTANCE, y_label=y_label, x_log=True)

    def _cell_percentiles(self, percents: Sequence[int], min_firms: int) -> pd.DataFrame:
        rule, digits, years = self.options.percentile_rule, self.options.digits, [self.sample.year]
        return cell_percentiles(
            self.panel, percents, of="quantity", rule=rule, digits=digits, years=years, min_firms=min_firms
        )

    def _dispersion(self, traits: pd.DataFrame) -> list[Exhibit]:
        measures, support = reduced_form.dispersion(self.panel, self.options.digits, self.sample.year)
        cells = self._cell_percentiles((10, 90), 2).join(measures[["variation", "theil"]])
        cells["ratio"] = cells["p90"] / cells["p10"]
        totals = (
            cells.assign(weighted=cells["ratio"] * cells["value"])
            .groupby("destination")[["weighted", "value"]]
            .sum()
        )
        points = support.set_axis(traits.index).assign(y=np.log(totals["weighted"] / totals["value"]))
        outcomes = {
            "ratio": "Log P90 / P10",
            "variation": "Log coefficient of variation",
            "theil": "Log Theil index",
        }
        logs = cells.assign(**{name: _log(cells[name]) for name in outcomes}).join(traits, on="destination")
        title, terms = (
            "Dispersion of quantities against distance",
            ("distance", "population", "gdp_per_capita", "border"),
        )
        note = "As the paper's Figure 4: the mean over cells of two or more firms, weighted by export value."
        plot = self._against_distance(traits, points, "Log of the mean P90 / P10")
        return [
            Figure("dispersion", title, [plot], section=EVIDENCE, note=note),
            *self._regression_table(
                "dispersion",
                title,
                logs,
                outcomes,
                terms,
                "product",
                "The paper's footnote 43, on cells of two or more firms. Fewer firms also mean less "
                "measured dispersion.",
            ),
        ]

    def _percentiles(self, traits: pd.DataFrame) -> list[Exhibit]:
        names, terms = list(map(percent_name, PERCENTS)), ("distance", "gdp", "gdp_per_capita")
        cells = self._cell_percentiles(PERCENTS, self.options.min_firms)
        cells = pd.concat([cells[["product", "destination"]], np.log(cells[names])], axis="columns").join(
            traits, on="destination"
        )
        title = "The effect of distance on each percentile of quantity"
        try:
            fits = [self._regress(cells, name, terms) for name in names]
        except Unidentified:
            self.omitted.append(
                f"The figure '{title}' is left out. It needs products with large cells in several countries."
            )
            return []
        frame = (
            pd.DataFrame([fit.table.loc["distance"] for fit in fits])
            .reset_index(drop=True)
            .assign(x=PERCENTS)
        )
        series = [
            Series("band", frame[["x", "lower", "upper"]], basis="sample"),
            Series("line", frame[["x"]].assign(y=frame["estimate"]), basis="sample"),
        ]
        plot = Plot(series, x_label="Percentile", y_label="Coefficient on log distance", y_lines=[0])
        controls = "".join(f", {TERMS[term].replace('Log', 'log')}" for term in terms[1:] if term in cells)
        note = (
            f"As the paper's Figure 5, with a {100 * self.options.level:g}% band. Per-unit costs predict a "
            f"falling line. Controls: product effects{controls}. Errors clustered by product. "
            + " ".join(fits[0].notes())
        )
        return [Figure("percentiles", title, [plot], section=EVIDENCE, note=note)]

    def _unit_values(self, traits: pd.DataFrame) -> list[Exhibit]:
        terms = [term for term in ("distance", "gdp", "gdp_per_capita") if term in traits]
        rows: list[dict[str, Any]] = []
        for used in dict.fromkeys([tuple(term for term in terms if term != "gdp_per_capita"), tuple(terms)]):
            fit = reduced_form.price_regression(
                self.panel, self.options.digits, self.sample.year, traits[list(used)].to_numpy()
            )
            if fit:
                row = dict(zip(used, fit.coefficients, strict=True)) | {
                    f"{term}_se": se for term, se in zip(used, fit.errors, strict=True)
                }
                rows.append(
                    row
                    | {
                        "regression": f"({len(rows) + 1})",
                        "observations": fit.observations,
                        "clusters": fit.clusters,
                    }
                )
        title = "Unit values against distance, within firm and product"
        if not rows:
            self.omitted.append(
                f"The table '{title}' is left out. It needs firms that sell a product in several countries."
            )
            return []
        columns = [
            "regression",
            *(term + end for term in terms for end in ("", "_se")),
            "observations",
            "clusters",
        ]
        note = (
            "The paper's Table 3: log unit value, with firm-product effects; errors clustered by product. "
            "Per-unit costs predict a positive coefficient on distance. The observations are the flows to "
            "foreign countries with known traits, of firm-products that have two or more."
        )
        return [
            Table(
                "unit_values",
                title,
                pd.DataFrame(rows, columns=columns),
                basis="sample",
                section=EVIDENCE,
                labels=TERMS,
                formats=FORMATS,
                note=note,
            )
        ]

    def _costs(self, traits: pd.DataFrame, baseline: FittedSpecification) -> list[Exhibit]:
        problem, labels = baseline.problem, self.sample.destinations
        grid = problem.grid_shares(baseline.solution.theta)
        points = self.sample.support(problem.destination).assign(y=grid.mean(axis=0)).set_axis(labels)
        product, destination = np.divmod(np.arange(grid.size), problem.destinations)
        pairs = pd.DataFrame(
            {"product": product, "destination": labels[destination], "share": np.log(grid.ravel())}
        )
        title, terms = "Per-unit costs against distance", ("distance", "border", "gdp", "gdp_per_capita")
        note = "As the paper's Figure 7: the mean over every product, traded there or not."
        return [
            Figure(
                "costs_by_distance",
                title,
                [self._against_distance(traits, points, SHARE)],
                section=EVIDENCE,
                note=note,
            ),
            *self._regression_table(
                "costs_by_distance",
                title,
                pairs.join(traits, on="destination"),
                {"share": "Log share"},
                terms,
                "destination",
                "Over every product and destination, traded or not.",
            ),
        ]

    def _prices_and_quantities(self) -> list[Exhibit]:
        flows, cell = self.sample.flows, self.sample.cell
        logs = np.log(flows.value / flows.quantity), np.log(flows.quantity)
        price, quantity = (one - (np.bincount(cell, one) / np.bincount(cell))[cell] for one in logs)
        squares = np.bincount(cell, price**2), np.bincount(cell, quantity**2)
        varies = np.minimum(*squares) > 1e-20
        if not varies.any():
            self.omitted.append(
                "Price-quantity correlations are left out. They need unit values that vary within cells."
            )
            return []
        correlation = np.bincount(cell, price * quantity)[varies] / np.sqrt((squares[0] * squares[1])[varies])
        frame = self.sample.support(np.arange(len(varies)))[varies].assign(x=correlation)
        plot = Plot(
            [Series("histogram", frame, basis="rows")],
            x_label="Correlation of log unit value and log quantity",
            y_label="Cells",
            x_lines=[0],
        )
        row = {
            "cells": len(correlation),
            "mean_correlation": correlation.mean(),
            "negative": (correlation < 0).mean(),
        }
        title = "Do cheaper firms ship more?"
        note = (
            "The model assumes so. Errors in quantities also make the correlation negative, since unit "
            "values divide by them."
        )
        return [
            Figure("prices_and_quantities", title, [plot], section=EVIDENCE, note="As the paper's Figure 6."),
            Table(
                "prices_and_quantities",
                title,
                pd.DataFrame([row]),
                basis="sample",
                section=EVIDENCE,
                keys=0,
                formats={"negative": ".1%"},
                note=note,
            ),
        ]

    def _weight(self, baseline: FittedSpecification) -> list[Exhibit]:
        if not self.panel.has("weight"):
            self.omitted.append(
                "Costs against weight are left out. They need the records' weight: --map weight=COLUMN."
            )
            return []
        codes, problem = self.sample.product_codes, baseline.problem
        totals = reduced_form.product_totals(self.panel, self.options.digits, self.sample.year).reindex(codes)
        shares = self.sample.product_support.assign(
            y=problem.grid_shares(baseline.solution.theta).mean(axis=1)
        )
        counted = not_by_weight(self.sample.catalogue["unit"])[codes]
        ratios = {
            "unit": (totals["weight"] / totals["quantity"]).where(counted),
            "value": totals["weight"] / totals["value"],
        }
        plots, rows = [], []
        for per, ratio in ratios.items():
            points = shares.assign(x=np.log(ratio.to_numpy(float))).dropna(subset="x")
            if points["x"].nunique() < 3:
                kind = (
                    "whose unit is no weight (--map unit=COLUMN)" if per == "unit" else "with known weights"
                )
                self.omitted.append(
                    f"Costs against weight per {per} are left out. They need three products {kind}."
                )
                continue
            plots.append(
                Plot([Series("points", points, basis="rows")], x_label=f"Log weight per {per}", y_label=SHARE)
            )
            rows.append(
                {
                    "against": f"Log weight per {per}",
                    "correlation": points["x"].corr(points["y"]),
                    "products": len(points),
                }
            )
        title = "Per-unit costs against weight, by product"
        if not plots:
            return []
        return [
            Figure("costs_by_weight", title, plots, section=EVIDENCE, note="As the paper's Figure 9."),
            Table("costs_by_weight", title, pd.DataFrame(rows), basis="sample", section=EVIDENCE),
        ]
