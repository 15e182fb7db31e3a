"""The exhibits of `describe` on what a panel holds: its years, destinations, products and firms."""

from typing import Any

import numpy as np
import pandas as pd

from tradeflow.arrays import Ints
from tradeflow.countries import is_country, is_free_zone, name_of
from tradeflow.countries.traits import Countries
from tradeflow.job.tasks.describe import groups
from tradeflow.moments.profile import Profile
from tradeflow.moments.support import support_by_group
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.relations import ALL_FLOWS, Relation, Shows, in_year
from tradeflow.results.standard import SAMPLE

COUNTRY, HOME, FREE_ZONE, UNMATCHED = "country", "home country", "free zone", "no country"

_BARS = 15
_SCOPES = {"1": 1, "2": 2, "3": 3, "4-5": 4, "6-10": 6, "11-20": 11, "21+": 21}
"""Classes of a firm's number of products or destinations, with the least in each."""
_CELL_SIZES = (1, 2, 5, 11, 21, 41, 101)
_UNITS = ((1e12, "trillions"), (1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))
_SHARES = {"value": ",.0f", "share": ".1%"}


def _with_support(firms: pd.DataFrame, group: Ints, count: int) -> pd.DataFrame:
    """For each group of the rows of `firms`: its value and the two disclosure columns."""
    value = firms["value"].to_numpy()
    support = support_by_group(group, firms["firm"].to_numpy(), value, count)
    return support.assign(value=np.bincount(group, value, count))


def _bars(frame: pd.DataFrame, x: object, y: object, *relations: Relation, label: str = "") -> Series:
    return Series(
        "bars", frame[[FIRMS, TOP_TWO]].assign(x=x, y=y), basis="rows", label=label, relations=relations
    )


def _largest(top: pd.DataFrame, margin: str, x_label: str = "") -> list[Plot]:
    """Both plots are in the order of value, so a bar goes from both if a release withholds its share."""
    shows = Shows("share", groups.names_of(margin, top[margin]), over=ALL_FLOWS)
    marks = top[["share", FIRMS, TOP_TWO]].assign(x=top[margin])
    heights = {"Share of value, %": 100 * top["share"], "Exporters": top["exporters"]}
    return [
        Plot(
            [Series("bars", marks.assign(y=y), basis="rows", relations=[shows])], title=title, x_label=x_label
        )
        for title, y in heights.items()
    ]


def _totals_table(name: str, title: str, ranked: pd.DataFrame, section: str, **more: Any) -> Table:
    names = groups.names_of(ranked.columns[0], ranked.iloc[:, 0])
    relations = [Shows("value", names), Shows("share", names, over=ALL_FLOWS)]
    more.setdefault("formats", _SHARES)
    return Table(name, title, ranked, basis="rows", section=section, relations=relations, **more)


def reading(panel: Panel) -> list[Exhibit]:
    """The columns that were used, and what else ingest decided."""
    columns = pd.DataFrame(panel.summary.columns.items(), columns=["field", "column"])
    tables: list[Exhibit] = [Table("columns", "Columns read", columns, basis="model", section=SAMPLE)]
    if panel.summary.notes:
        notes = pd.DataFrame({"note": panel.summary.notes})
        # A note may give the share of a label that one firm alone uses.
        tables.append(Table("notes", "What was understood", notes, basis="firms", section=SAMPLE))
    return tables


def years(panel: Panel, profile: Profile) -> list[Exhibit]:
    """Each year's totals."""
    firms, section = profile.firm_years, "Years"
    position = np.searchsorted(panel.years, firms["year"])
    totals = _with_support(firms, position, len(panel.years))
    columns = {"year": panel.years, "exporters": totals[FIRMS]}
    for margin, counts in profile.exporters.items():
        if margin == "destination" or panel.has("product"):
            columns[f"{margin}s"] = counts.groupby("year").size().to_numpy()
    columns |= {"flows": np.bincount(position, firms["flows"]).astype(np.int64), "value": totals["value"]}
    names = [in_year(year) for year in panel.years]
    relations = [Shows("value", names), Shows("exporters", names, "firms"), Shows(FIRMS, names, "firms")]
    if panel.has("quantity"):
        columns["with_quantity"] = np.bincount(position, firms["measured"]) / totals["value"]
        relations.append(
            Shows("with_quantity", [in_year(year, groups.MEASURED) for year in panel.years], over=names)
        )
    exhibits: list[Exhibit] = [
        Table(
            "years",
            "Exports by year",
            pd.DataFrame(columns).join(totals[[FIRMS, TOP_TWO]]),
            basis="rows",
            section=section,
            note="A flow is one firm's exports of one product to one destination in one year.",
            labels={"with_quantity": "Value with a quantity"},
            formats={"value": ",.0f", "with_quantity": ".1%"},
            headline=True,
            relations=relations,
        )
    ]
    if len(panel.years) > 1:
        size, unit = next((pair for pair in _UNITS if totals["value"].max() >= 3 * pair[0]), (1, "units"))
        unbroken = panel.years[-1] - panel.years[0] < len(panel.years)
        axis = panel.years if unbroken else [str(year) for year in panel.years]
        plots = [
            Plot(
                [_bars(totals, axis, totals["value"] / size, Shows("y", names, scale=1 / size))],
                title=f"Value, in {unit}",
            ),
            Plot([_bars(totals, axis, totals[FIRMS], Shows("y", names, "firms"))], title="Exporters"),
        ]
        exhibits.append(Figure("years", "Exports and exporters over time", plots, section=section))
    return exhibits


def _ranked(totals: pd.DataFrame) -> pd.DataFrame:
    ranked = totals.sort_values("value", ascending=False, kind="stable").reset_index()
    ranked.insert(1, "exporters", ranked[FIRMS])
    ranked.insert(3, "share", ranked["value"] / ranked["value"].sum())
    return ranked


def ranked_destinations(profile: Profile, world: Countries, home: str | None) -> pd.DataFrame:
    """Destinations from the largest down, each with its name and its kind."""

    def kind(label: str) -> str:
        key = world.identify(label)
        if key is None:
            return FREE_ZONE if is_free_zone(label) else UNMATCHED
        return HOME if key == home else COUNTRY

    ranked = _ranked(profile.totals["destination"])
    ranked.insert(1, "name", [name_of(label) if is_country(label) else "" for label in ranked["destination"]])
    ranked.insert(2, "kind", [kind(label) for label in ranked["destination"]])
    return ranked


def destinations(ranked: pd.DataFrame) -> list[Exhibit]:
    """The largest destinations, all of them, and those that are no foreign country."""
    top, section = ranked.head(_BARS), "Destinations"
    plots = _largest(top, "destination")
    exhibits: list[Exhibit] = [
        Figure("destinations", "The largest destinations, over all years", plots, section=section)
    ]
    others = ranked[ranked["kind"] != COUNTRY].drop(columns="name").reset_index(drop=True)
    if len(others):
        note = (
            "They stay in the panel and in the indicators. A model that needs country traits leaves them "
            "out. If a label is a country, say which with --set country_codes=FILE."
        )
        title, formats = "Destinations that are no foreign country", _SHARES | {"share": ".2%"}
        exhibits.append(
            _totals_table("not_countries", title, others, section, keys=2, formats=formats, note=note)
        )
    title = "Exports by destination, over all years"
    listed = ranked.drop(columns="kind")
    return [*exhibits, _totals_table("destinations", title, listed, section, keys=2)]


def _cell_sizes(profile: Profile, year: int) -> Table:
    cells = profile.cells[profile.cells["year"] == year]
    large = [(least, cells[cells["firms"] >= least]) for least in _CELL_SIZES]
    rows = [(least, len(of), of["product"].nunique(), of["destination"].nunique()) for least, of in large]
    return Table(
        "cell_sizes",
        f"Product-destination cells by their number of firms, {year}",
        pd.DataFrame(rows, columns=["min_firms", "cells", "products", "destinations"]),
        basis="sample",
        section="Products",
        labels={"min_firms": "Firms, at least"},
        note="What min_firms would leave, before a model's other rules. Fewer digits give larger cells.",
    )


def products(panel: Panel, profile: Profile, year: int, digits: int) -> list[Exhibit]:
    """Chapters, products, the sizes of cells, and the families of a concordance."""
    exhibits: list[Exhibit] = []
    section = "Products"
    if panel.has("product"):
        chapters, ranked = _ranked(profile.totals["chapter"]), _ranked(profile.totals["product"])
        if digits > 2 and len(chapters) > 1 and chapters["chapter"].str.isdigit().all():
            plots = _largest(chapters.head(_BARS), "chapter", "Chapter")
            title = "Exports by chapter, over all years"
            exhibits.append(
                Figure("chapters", "The largest chapters, over all years", plots, section=section)
            )
            exhibits.append(_totals_table("chapters", title, chapters, section))
        if panel.has("quantity"):
            ranked.insert(
                1, "unit", ranked["product"].map(panel.products(digits).set_index("product")["unit"])
            )
        ranked = ranked.drop(columns="unit") if "unit" in ranked and not ranked["unit"].any() else ranked
        title = "Exports by product, over all years"
        exhibits.append(_totals_table("products", title, ranked, section))
    exhibits.append(_cell_sizes(profile, year))
    families = panel.families()
    if families is not None:
        note = "Codes that a revision split or merged form one product, which bears the smallest code."
        exhibits.append(
            Table("families", "Product families", families, basis="model", section=section, note=note)
        )
    return exhibits


def _power_of_ten(power: int) -> str:
    if not 0 <= power < 15:
        return f"{10.0**power:g}"
    return f"{10 ** (power % 3)}{('', 'k', 'm', 'bn', 'tn')[power // 3]}"


def _classes(
    firms: pd.DataFrame, group: Ints, labels: list[str], x_label: str, names: list[str], *declared: Relation
) -> Plot:
    classes, year = _with_support(firms, group, len(labels)), in_year(firms["year"].iloc[0])
    counted, valued = (
        Shows("y", names, "firms", over=year, scale=100),
        Shows("y", names, over=year, scale=100),
    )
    series = [
        _bars(classes, labels, 100 * (classes[FIRMS] / len(firms)), counted, *declared, label="Exporters"),
        _bars(classes, labels, 100 * (classes["value"] / classes["value"].sum()), valued, label="Value"),
    ]
    return Plot(series, x_label=x_label, y_label="Share, %")


def firms(panel: Panel, profile: Profile, year: int) -> list[Exhibit]:
    """How exporters and their value spread over size and scope; and whom the attributes cover."""
    exporters = profile.firm_years[profile.firm_years["year"] == year]
    power = np.floor(np.log10(exporters["value"].to_numpy())).astype(np.int64)
    powers = range(power.min(), power.max() + 1)
    sizes, names = (
        list(map(_power_of_ten, powers)),
        [in_year(year, groups.size_class(each)) for each in powers],
    )
    plots = [_classes(exporters, power - power.min(), sizes, "Exports, from", names)]
    for margin in ("destinations", "products") if panel.has("product") else ("destinations",):
        group = np.searchsorted(list(_SCOPES.values()), exporters[margin], side="right") - 1
        names, declared = groups.scope_classes(year, margin, exporters, group, list(_SCOPES))
        x_label = f"{margin.capitalize()} of the firm"
        plots.append(_classes(exporters, group, list(_SCOPES), x_label, names, *declared))
    exhibits: list[Exhibit] = [
        Figure("firms", f"Exporters by size and scope, {year}", plots, section="Firms")
    ]

    attributes = panel.attributes()
    if attributes is not None:
        keys = ["firm", "year"]
        both = attributes[keys].merge(profile.firm_years[keys], how="outer", indicator="kind")
        kinds = {"both": "exporters", "left_only": "non_exporters", "right_only": "exporters_without_a_row"}
        counts = pd.crosstab(both["year"], both["kind"]).reindex(columns=list(kinds), fill_value=0)
        frame = counts.set_axis(list(kinds.values()), axis="columns").reset_index()
        note = f"The file gives: {', '.join(attributes.columns.drop(keys))}."
        title = "Firms in the file of attributes"
        exhibits.append(Table("attributes", title, frame, basis="sample", section="Firms", note=note))
    return exhibits
