"""The paper's Tables 1 to 4 and its rates of persistence."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.models.extended_gravity.sample.patterns import LAGS, PERSISTENCE, QUARTILES, Counts, Patterns
from tradeflow.models.extended_gravity.sample.rules import Sample
from tradeflow.models.extended_gravity.theory import LINKS
from tradeflow.moments.support import funnel, percentile, support_of
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Support, Table
from tradeflow.results.relations import (
    Groups,
    Needs,
    Parts,
    Percentile,
    Relation,
    Shows,
    Spread,
    in_year,
    sample_name,
)
from tradeflow.results.standard import SAMPLE

PATTERNS = "Entry and exit"
RANKED = ("p25", "median", "p75")
ROUNDING = 1e-12
"""Two sums of the same flows differ by less than this share."""


def support(firm: Ints, weight: Floats) -> dict[str, float]:
    """The disclosure columns of a row that rests on these firms."""
    return dict(zip((FIRMS, TOP_TWO), support_of(firm, weight), strict=True))


def _rates(counted: Counts) -> pd.DataFrame:
    rows = []
    for chances, taken in counted.chances.transpose(1, 2, 0):
        firms = np.flatnonzero(chances)
        rows.append(
            {"chances": int(chances.sum()), "taken": int(taken.sum())} | support(firms, chances[firms])
        )
    table = pd.DataFrame(rows)
    return table.assign(rate=table["taken"] / table["chances"])


def transitions(counted: Counts) -> pd.DataFrame:
    """Tables 3 and 4."""
    rates = _rates(counted)[: -len(PERSISTENCE)]
    table = pd.DataFrame(product(LAGS, LINKS, ("yes", "no")), columns=["lag", "trait", "linked"])
    pair, missed = rates.index // 2, rates["chances"] - rates["taken"]
    return table.assign(
        chances=rates["chances"],
        entries=rates["taken"],
        entry_rate=rates["rate"],
        share_of_entries=rates["taken"] / rates["taken"].groupby(pair).transform("sum"),
        share_of_non_entries=missed / missed.groupby(pair).transform("sum"),
    ).join(rates[[FIRMS, TOP_TWO]])


def _other_rows(table: pd.DataFrame) -> list[Relation]:
    """A share of the entries, or of the chances missed, gives away the other row of its pair."""
    names = [
        f"chances at lag {lag}, {trait} linked: {linked}"
        for lag, trait, linked in table.iloc[:, :3].to_numpy()
    ]
    others = [names[row ^ 1] for row in range(len(names))]
    groups = Groups(names, table["chances"].to_numpy(), table[[FIRMS, TOP_TWO]])
    return [groups, Needs("share_of_entries", others), Needs("share_of_non_entries", others)]


def persistence(counted: Counts) -> pd.DataFrame:
    """The rates in section 3."""
    rates = _rates(counted)[-len(PERSISTENCE) :].assign(event=PERSISTENCE)
    return rates[["event", "chances", "rate", FIRMS, TOP_TWO]].reset_index(drop=True)


def volumes(sample: Sample) -> pd.DataFrame:
    """Table 1."""
    rows = []
    for year in np.flatnonzero(sample.exports.any(axis=0)):
        firms = np.flatnonzero(sample.exports[:, year])
        values = sample.exports[firms, year]
        share = values.sum() / sample.all_exports[year]
        row = {
            "year": str(sample.setting.years[year]),
            "exports": values.sum(),
            "share_of_all_exports": share,
        }
        rows.append(row | support(firms, values))
    table = pd.DataFrame(rows)
    table.insert(2, "growth_since_first_year", table["exports"] / table["exports"].iloc[0] - 1)
    return table


def _volume_relations(sample: Sample, table: pd.DataFrame) -> list[Relation]:
    """Who the exporters outside the sample are is not known, so they are taken to be few."""
    years, exports = table["year"].astype(int).tolist(), table["exports"].to_numpy()
    names = list(map(sample_name, years))
    wholes, others = (
        [in_year(year, f"{whose} to the sample's countries") for year in years]
        for whose in ("all exports", "other firms' exports")
    )
    rest = sample.all_exports[np.searchsorted(sample.setting.years, years)] - exports
    rest[rest < ROUNDING * exports] = 0
    return [
        *funnel(exports.sum(), sample_support(sample), sample.left_out),
        Groups(names, exports, table[[FIRMS, TOP_TWO]]),
        Groups(others, rest, [Support(np.nan if value else 0, np.nan) for value in rest]),  # type: ignore[arg-type]
        Parts(sample_name(), names),
        *(Parts(whole, parts) for whole, *parts in zip(wholes, names, others, strict=True)),
        Shows("exports", names),
        Shows("growth_since_first_year", [None, *names[1:]], over=names[0], shift=-1),
        Shows("share_of_all_exports", names, over=wholes),
    ]


def summary_statistics(sample: Sample, patterns: Patterns) -> tuple[pd.DataFrame, list[Relation]]:
    """Table 2, over the firms that ever export but for one row; and its relations."""
    counted = patterns.counts
    alive, exporting = sample.histories.grid.alive, sample.exports > 0
    exporter = np.asarray(exporting.any(axis=1))
    following = exporter[:, None] & alive & np.pad(alive[:, :-1], ((0, 0), (1, 0)))
    before = np.roll(exporting, 1, axis=1)
    variables: list[tuple[str, Any, Any]] = []
    if (sales := sample.firm_years.terms.get("log domestic_sales")) is not None:
        variables += [
            ("Domestic sales of exporters", np.exp(sales), alive & exporter[:, None]),
            ("Domestic sales of non-exporters", np.exp(sales), alive & ~exporter[:, None]),
        ]
    variables += [
        ("Exports", sample.exports, exporting),
        ("Exports", sample.exports.sum(axis=1), exporter),
        ("Countries served", counted.yearly[:, :, 0], exporting),
        ("Countries served", counted.totals[:, 0], exporter),
        ("Countries entered", counted.yearly[:, :, 1], following),
        ("Countries left", counted.yearly[:, :, 2], following),
        ("Starts of exporting", (following & exporting & ~before).sum(axis=1), exporter),
        ("Stops of exporting", (following & ~exporting & before).sum(axis=1), exporter),
    ]
    count, total = int(counted.bins.sum()), sample.exports.sum()
    _, squares, least, greatest = counted.totals[exporter].T
    spread = np.sqrt(max(squares.sum() - total**2 / count, 0) / max(count - 1, 1))
    behind = support_of(np.flatnonzero(exporter), sample.exports.sum(axis=1)[exporter])
    figures = count, total / count, spread, least.min(), *patterns.quartiles, greatest.max()
    rows = [("Exports", "firm-year-country", *figures, *behind)]
    relations: list[Relation] = [
        Percentile(column, 0, own) for column, own in zip(RANKED, patterns.windows, strict=True)
    ]
    for name, values, where in variables:
        if len(chosen := values[where].astype(float)):
            spread = chosen.std(ddof=1) if len(chosen) > 1 else np.nan
            figures = len(chosen), chosen.mean(), spread, *np.quantile(chosen, [0, *QUARTILES, 1])
            firm = np.nonzero(where)[0]
            behind = support_of(firm, chosen)
            relations += [
                percentile(column, len(rows), chosen, share, firm)
                for column, share in zip(RANKED, QUARTILES, strict=True)
            ]
            rows.append((name, "firm-year" if where.ndim == 2 else "firm", *figures, *behind))
    columns = ["variable", "unit", "n", "mean", "sd", "min", "p25", "median", "p75", "max", FIRMS, TOP_TWO]
    table = pd.DataFrame(rows, columns=columns)
    totals = [sample_name() if name == "Exports" else None for name in table["variable"]]
    return table, [
        *relations,
        Spread("sd", list(table.index)),
        Shows("mean", totals, scale=1 / table["n"].to_numpy()),
    ]


def descriptive_exhibits(sample: Sample, patterns: Patterns) -> list[Exhibit]:
    """Tables 1 to 4."""
    counted, yearly, entries = patterns.counts, volumes(sample), transitions(patterns.counts)
    statistics, relations = summary_statistics(sample, patterns)
    return [
        Table(
            "export_volumes",
            "Exports by year",
            yearly,
            basis="rows",
            section=SAMPLE,
            formats={"exports": ",.0f", "growth_since_first_year": ".1%", "share_of_all_exports": ".1%"},
            relations=_volume_relations(sample, yearly),
            note="The share is of all the records' exports to the sample's countries.",
        ),
        Table(
            "summary_statistics",
            "Exporters",
            statistics,
            basis="rows",
            section=SAMPLE,
            keys=2,
            labels={"sd": "S.d."},
            single_firm=("min", "max"),
            relations=relations,
        ),
        Table(
            "transitions",
            "Entry, with and without a link to earlier destinations",
            entries,
            basis="rows",
            section=PATTERNS,
            keys=3,
            formats={"entry_rate": ".2%", "share_of_entries": ".1%", "share_of_non_entries": ".1%"},
            relations=_other_rows(entries),
            note="A chance is a firm that exported one or two years ago (the lag), and a country that it has "
            "not served since and that does not share the trait with home. It is linked if one of that "
            "year's destinations shares the trait. At lag 2, chances that are linked at lag 1 are left out.",
        ),
        Table(
            "persistence",
            "Persistence and re-entry",
            persistence(counted),
            basis="rows",
            section=PATTERNS,
            formats={"rate": ".1%"},
            note="Among the firms that are alive in all the years concerned.",
        ),
    ]


def sample_sizes(sample: Sample, table: pd.DataFrame) -> dict[str, int]:
    alive = sample.histories.grid.alive
    return {
        "firms": int(alive.any(axis=1).sum()),
        "exporters": int(sample.exports.any(axis=1).sum()),
        "firm_years": int(alive.sum()),
        "countries": sample.histories.grid.countries,
        "years": int(alive.any(axis=0).sum()),
        "deviations": int(table["n_obs"].sum()),
    }


def sample_support(sample: Sample) -> Support:
    """How many exporters the estimates rest on, and how far the largest two dominate them."""
    exporters = np.flatnonzero(sample.exports.any(axis=1))
    return support_of(exporters, sample.exports[exporters].sum(axis=1))
