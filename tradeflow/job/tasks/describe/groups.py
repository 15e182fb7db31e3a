"""The groups of firms and flows behind a description's figures, and how they add up, for a release."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.moments.indicator_definitions import TOP_PERCENTS
from tradeflow.moments.profile import Profile, pooled_totals
from tradeflow.moments.support import is_thin, support_of
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Support
from tradeflow.results.relations import (
    ALL_FLOWS,
    BY_FIRM,
    DESTINATION,
    ENTRANTS,
    INCUMBENTS,
    PRODUCT,
    STAYING,
    STOPPING,
    Groups,
    Parts,
    Quoted,
    Relation,
    in_year,
)

SURVIVORS, TWO_YEAR = "surviving entrants", "two-year incumbents"
MEASURED = "flows with a quantity"


def lasting(years: int) -> str:
    """The entrants that export in each of the next `years` years."""
    return SURVIVORS if years == 1 else f"entrants that last {years} more years"


def largest(percent: int) -> str:
    """The exporters whose share is indicator B2."""
    return f"the largest {percent}% of exporters"


def size_class(power: int) -> str:
    """The firms whose exports are from this power of ten to the next."""
    return f"exporters of 1e{power} to 1e{power + 1}"


def names_of(margin: str, labels: Sequence[str]) -> list[str]:
    """The groups of some destinations, products or chapters, over all years."""
    return [(DESTINATION if margin == "destination" else PRODUCT) + label for label in labels]


def _of_firms(year: int, values: Mapping[str, Floats]) -> Groups:
    """Each array has one entry for each firm."""
    supports = [
        Support(len(one), np.sort(one)[-2:].sum() / one.sum() if len(one) else np.nan)
        for one in values.values()
    ]
    sums, squares = ([float((one**power).sum()) for one in values.values()] for power in (1, 2))
    return Groups([in_year(year, which) for which in values], sums, supports, squares)


def _turnover(year: int, by_year: Mapping[int, pd.Series]) -> Iterator[Relation]:
    """The year's exporters by where they come from, by where they go, and by both."""
    value = by_year[year]
    members: dict[str, Bools] = {"": np.ones(len(value), bool)}

    def split(whole: str, chosen: Bools, inside: str, outside: str, adds: Sequence = BY_FIRM) -> Parts:
        members[inside], members[outside] = members[whole] & chosen, members[whole] & ~chosen
        return Parts(in_year(year, whole), [in_year(year, inside), in_year(year, outside)], adds)

    def also_in(step: int) -> Bools:
        return np.asarray(value.index.isin(by_year[year + step].index))

    if year - 1 in by_year:
        yield split("", also_in(-1), INCUMBENTS, ENTRANTS)
    if year + 1 in by_year:
        yield split("", also_in(1), STAYING, STOPPING)
        yield Parts(in_year(year + 1, INCUMBENTS), [in_year(year, STAYING)], ["firms"])
    if year - 1 in by_year and year + 1 in by_year:
        yield split(ENTRANTS, also_in(1), SURVIVORS, "entrants that stop")
        yield split(INCUMBENTS, also_in(1), TWO_YEAR, "incumbents that stop")
        yield split(STAYING, also_in(-1), TWO_YEAR, SURVIVORS)
        yield split(STOPPING, also_in(-1), "incumbents that stop", "entrants that stop")
        for step in (2, 3):
            if year + step not in by_year:
                break
            gone = f"entrants that stop after {year + step - 1}"
            yield split(lasting(step - 1), also_in(step), lasting(step), gone, ["firms"])
    yield _of_firms(year, {which: value.to_numpy()[chosen] for which, chosen in members.items()})


def _by_rank(year: int, value: Floats, with_classes: bool) -> Iterator[Relation]:
    """The top shares and the size classes cut one ranking, so the gap between two cuts is a group too."""
    ranked = np.sort(value)[::-1]
    spans = {largest(percent): (0, -(-len(ranked) * percent // 100)) for percent in TOP_PERCENTS}
    classes = {}
    if with_classes:
        power = np.floor(np.log10(ranked)).astype(np.int64)
        for each in range(power.min(), power.max() + 1):
            classes[size_class(each)] = int((power > each).sum()), int((power >= each).sum())
        yield Parts(in_year(year), [in_year(year, which) for which in classes], ["firms"])
    spans |= classes | {"": (0, len(ranked))}
    cuts = sorted({cut for span in spans.values() for cut in span})
    # A stretch that has a name already keeps it. No name gives a rank, which would count its firms.
    named = {span: which for which, span in spans.items()}
    pieces = {
        span: named.get(span, f"stretch {place} of the ranking")
        for place, span in enumerate(pairwise(cuts), 1)
    }
    for which, (first, last) in spans.items():
        within = [
            in_year(year, name) for (start, end), name in pieces.items() if first <= start < end <= last
        ]
        yield Parts(in_year(year, which), within)
    every = spans | {name: span for span, name in pieces.items()}
    yield _of_firms(year, {which: ranked[slice(*span)] for which, span in every.items() if which})


def _by_quantity(year: int, firms: pd.DataFrame) -> Iterator[Relation]:
    parts = {MEASURED: firms["measured"], "flows without a quantity": firms["value"] - firms["measured"]}
    yield _of_firms(year, {which: value[value > 0].to_numpy() for which, value in parts.items()})
    yield Parts(in_year(year), [in_year(year, which) for which in parts])


def _margins(panel: Panel, profile: Profile) -> Iterator[Relation]:
    for margin in ("destination", "chapter", "product") if panel.has("product") else ("destination",):
        totals = profile.totals[margin]
        yield Groups(names_of(margin, totals.index), totals["value"].to_numpy(), totals[[FIRMS, TOP_TWO]])
        if margin != "product":
            yield Parts(ALL_FLOWS, names_of(margin, totals.index))
            continue
        for chapter, codes in totals.index.groupby(totals.index.str[:2]).items():
            yield Parts(PRODUCT + chapter, names_of(margin, codes))


def _thin(panel: Panel, profile: Profile, digits: int) -> Iterator[Relation]:
    """The rows that the default rules withhold, taken together as subtraction would give them."""
    thin = {margin: totals.index[is_thin(totals)] for margin, totals in profile.totals.items()}
    chapter_of, every = thin["product"].str[:2], profile.totals["product"].index
    pools = {f"thin {margin}s": (margin, labels) for margin, labels in thin.items()}
    pools |= {
        f"thin products of chapter {one}": ("product", thin["product"][chapter_of == one])
        for one in chapter_of.unique()
    }
    nested = "thin products of thin chapters"
    pools[nested] = "product", thin["product"][chapter_of.isin(thin["chapter"])]
    pools = {name: pool for name, pool in pools.items() if len(pool[1]) > 1}
    if pools:
        pooled = pooled_totals(panel, digits, list(pools.values()))
        yield Groups(list(pools), pooled["value"].to_numpy(), pooled[[FIRMS, TOP_TWO]])
    wholly_thin = thin["chapter"].difference(every.difference(thin["product"]).str[:2])
    for name, (margin, labels) in pools.items():
        yield Parts(name, names_of(margin, labels.union(wholly_thin) if name == nested else labels), adds=())


def scope_classes(
    year: int, margin: str, firms: pd.DataFrame, group: Ints, labels: list[str]
) -> tuple[list[str], list[Relation]]:
    """The names of a year's firms by their number of products or destinations, and their relations."""
    value = firms["value"].to_numpy()
    groups = _of_firms(
        year, {f"firms with {label} {margin}": value[group == n] for n, label in enumerate(labels)}
    )
    return list(groups.names), [groups, Parts(in_year(year), groups.names, ["value", "firms"])]


def relations(panel: Panel, profile: Profile, year: int, digits: int) -> list[Relation]:
    """All that the exhibits' own relations refer to. `year` is the one whose size classes are shown."""
    firm_years, years = profile.firm_years, panel.years
    firm, value = firm_years["firm"].to_numpy(), firm_years["value"].to_numpy()
    found: list[Relation] = [
        Groups([ALL_FLOWS], [float(value.sum())], [support_of(firm, value)]),
        Quoted(ALL_FLOWS, "firms"),
        Parts(
            ALL_FLOWS, [in_year(one) for one in years], ["value", "firms"] if len(years) == 1 else ["value"]
        ),
        *_margins(panel, profile),
        *_thin(panel, profile, digits),
    ]
    if years == (years[0], years[0] + 1):
        found.append(Parts(ALL_FLOWS, [in_year(years[0]), in_year(years[1], ENTRANTS)], ["firms"]))
    frames = {int(one): firms for one, firms in firm_years.groupby("year")}
    by_year = {one: firms.set_index("firm")["value"] for one, firms in frames.items()}
    for one, firms in frames.items():
        found += [*_turnover(one, by_year), *_by_rank(one, firms["value"].to_numpy(), one == year)]
        found += _by_quantity(one, firms) if panel.has("quantity") else []
    return found
