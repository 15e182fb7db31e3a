"""The groups of firms behind the data's tables and figures, and how they add up, for a release."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools
from tradeflow.models.export_dynamics.sample.rules import Sample
from tradeflow.moments.support import funnel, support_of
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Series
from tradeflow.results.relations import (
    ENTRANTS,
    INCUMBENTS,
    STAYING,
    STOPPING,
    Groups,
    Parts,
    Relation,
    Shows,
    in_year,
    sample_name,
)

STARTERS, AFTER_ANOTHER = "starters, in all years", "years that follow another"
"""The top and the bottom of the moment `starter_share`."""


def exporters(rows: pd.DataFrame, members: Mapping[str, Bools]) -> Groups:
    """The exports of some of the firm-years in `rows`, by name."""
    firm, exports = rows["firm"].to_numpy(), rows["exports"].to_numpy()
    chosen = [one & (exports > 0) for one in members.values()]
    supports = [support_of(firm[one], exports[one]) for one in chosen]
    return Groups(list(members), [exports[one].sum() for one in chosen], supports)


def turnover(sample: Sample, new: Bools, gone: Bools) -> Iterator[Relation]:
    """Of the table `turnover`. `new` and `gone` are the firm-years with none before and none after."""
    rows, years, year_of = sample.rows, sample.years, sample.rows["year"].to_numpy()
    names, later = list(map(sample_name, years)), [year for year in years if year - 1 in years]
    yield from funnel(
        rows["exports"].sum(),
        support_of(rows["firm"].to_numpy(), rows["exports"].to_numpy()),
        sample.left_out,
    )
    yield Parts(sample_name(), names)
    yield from (Shows("exports", names), Shows("exporters", names, "firms"), Shows(FIRMS, names, "firms"))
    members = {sample_name(year): year_of == year for year in years}
    for column, step, absent, which in (("new", -1, new, ENTRANTS), ("gone_next_year", 1, gone, STOPPING)):
        shown = [in_year(year, which) if year + step in years else None for year in years]
        yield Shows(column, shown, "firms", over=names)
        for year, name in zip(years, shown, strict=True):
            if name:
                rest = in_year(year, INCUMBENTS if step < 0 else STAYING)
                members |= {name: (year_of == year) & absent, rest: (year_of == year) & ~absent}
                yield Parts(sample_name(year), [name, rest], ["value", "firms"])
    if later:
        follows, stayers = np.isin(year_of, later), "incumbents, in all years"
        members |= {AFTER_ANOTHER: follows, STARTERS: follows & new, stayers: follows & ~new}
        yield Parts(AFTER_ANOTHER, list(map(sample_name, later)))
        yield Parts(AFTER_ANOTHER, [STARTERS, stayers])
        yield Parts(STARTERS, [in_year(year, ENTRANTS) for year in later])
    yield exporters(rows, members)


def class_bars(what: str, marks: pd.DataFrame, label: str, *, change: bool) -> Series:
    """Bars in percent that add up to 100; or their changes, which are raised by one so that none is negative.

    A reader of any bar knows what they add up to, so each also shows that total.
    """
    values = marks["y"].fillna(0) / 100 + change
    filled = ((marks[FIRMS] > 0) | (values != change)).to_numpy()
    whole = f"{'one plus the change in ' * change}the share of {what}"
    names = [f"{whole}, plants of {size} employees" for size in marks["x"]]
    parts = [name for name, some in zip(names, filled, strict=True) if some]
    relations: list[Relation] = [
        Groups(parts, values[filled], marks[[FIRMS, TOP_TWO]][filled]),
        Parts(whole, parts),
        Shows("total", [whole] * len(marks)),
        Shows("y", [name if name in parts else None for name in names], scale=100, shift=-100 * change),
    ]
    return Series(
        "bars", marks.assign(total=values[filled].sum()), basis="rows", label=label, relations=relations
    )
