"""The paper's Tables 1 to 4 and its rates of persistence, counted on the workers."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.models.extended_gravity.sample.histories import Block, by_firm
from tradeflow.models.extended_gravity.sample.rules import Sample
from tradeflow.models.extended_gravity.theory import LINKS, Geography
from tradeflow.moments.support import support_of
from tradeflow.results.exhibits import FIRMS, TOP_TWO

LAGS = (1, 2)
PERSISTENCE = (
    "Serves a country that it served last year",
    "Serves one that it served two years ago, but not last year",
    "Exports, having exported last year",
    "Exports, having exported two years ago, but not last year",
)
GROUPS = len(LAGS) * len(LINKS) * 2 + len(PERSISTENCE)
QUARTILES = (0.25, 0.5, 0.75)
BIN_SHIFT = 46
"""Positive floats sort as their bits do. Dropping 46 bits leaves bins about 1% wide, in which a second pass
finds the exact quartiles."""


class Tally(NamedTuple):
    """Of F firms, T years and N countries."""

    chances: Floats
    """(F, GROUPS, 2): the opportunities in each group of the transition tables, and those taken."""
    yearly: Floats
    """(F, T, 3): countries served, entered and left."""
    totals: Floats
    """(F, 4): countries ever served; the flows' sum of squares, least and greatest."""
    served: Ints
    """(N,): firm-years."""
    bins: Ints


def _bins(values: Floats) -> Ints:
    return values.view(np.int64) >> BIN_SHIFT


def _chances(served: Bools, alive: Bools, world: Geography) -> Floats:
    exporting = np.asarray(served.any(axis=2, keepdims=True))
    twice = (alive[:, 1:] & alive[:, :-1])[:, :, None]
    thrice = twice[:, 1:] & twice[:, :-1]
    as_numbers = served.reshape(-1, served.shape[2]).astype(np.float32)
    by_lag: tuple[list[tuple[Bools, Bools]], ...] = ([], [])
    for foreign, links in zip(world.foreign, world.links, strict=True):
        linked = (as_numbers @ links.T.astype(np.float32)).reshape(served.shape) > 0
        open_now = foreign & ~served
        first = twice & exporting[:, :-1] & open_now[:, :-1]
        second = thrice & exporting[:, :-2] & open_now[:, :-2] & open_now[:, 1:-1] & ~linked[:, 1:-1]
        for lag, chances, groups in zip(LAGS, (first, second), by_lag, strict=True):
            groups += [(chances & link, served[:, lag:]) for link in (linked[:, :-lag], ~linked[:, :-lag])]
    groups = [*by_lag[0], *by_lag[1]]
    for state in (served, exporting):
        groups += [
            (twice & state[:, :-1], state[:, 1:]),
            (thrice & state[:, :-2] & ~state[:, 1:-1], state[:, 2:]),
        ]
    counts = [[chances.sum(axis=(1, 2)), (chances & taken).sum(axis=(1, 2))] for chances, taken in groups]
    return np.array(counts, float).transpose(2, 0, 1)


def _count(blocks: Iterable[Block], alive: Bools, world: Geography) -> tuple[list[Any], Ints, Ints]:
    pieces, by_country = [], np.zeros(world.foreign.shape[1], np.int64)
    bins = np.zeros(2 ** (63 - BIN_SHIFT), np.int64)
    for firms, value in blocks:
        served = value > 0
        last = np.roll(served, 1, axis=1)
        yearly = np.stack([state.sum(axis=2) for state in (served, served & ~last, last & ~served)], axis=2)
        flat = value.reshape(len(firms), -1)
        least = flat.min(axis=1, where=flat > 0, initial=np.inf)
        totals = np.column_stack(
            [served.any(axis=1).sum(axis=1), (flat**2).sum(axis=1), least, flat.max(axis=1)]
        )
        pieces.append((firms, _chances(served, alive[firms], world), yearly, totals))
        by_country += served.sum(axis=(0, 1))
        np.add.at(bins, _bins(value[served]), 1)
    return pieces, by_country, bins


def tally(sample: Sample) -> Tally:
    alive = sample.histories.grid.alive
    parts = sample.histories.over_exporters(_count, alive, sample.setting.markets.geography)
    pieces = [piece for part in parts for piece in part[0]]
    chances, yearly, totals = (
        by_firm([(piece[0], piece[place]) for piece in pieces], len(alive), pieces[0][place].shape[1:])
        for place in (1, 2, 3)
    )
    return Tally(
        chances, yearly, totals, *(np.sum([part[place] for part in parts], axis=0) for place in (1, 2))
    )


def _look_up(blocks: Iterable[Block], bins: Ints, countries: list[int]) -> list[tuple[Ints, Floats, Floats]]:
    return [(firms, value[:, :, countries], value[np.isin(_bins(value), bins)]) for firms, value in blocks]


def second_look(sample: Sample, counted: Tally, countries: Sequence[int]) -> tuple[Floats, Bools]:
    """The flows' exact quartiles, and who serves each of a few `countries`: (F, T, countries)."""
    through = counted.bins.cumsum()
    position = np.array(QUARTILES) * (through[-1] - 1)
    ranks = np.array([np.floor(position), np.ceil(position)], np.int64)
    bins = np.searchsorted(through, ranks, side="right")
    parts = sample.histories.over_exporters(_look_up, np.unique(bins), list(countries))
    pieces = [piece for part in parts for piece in part]
    near = np.sort(np.concatenate([piece[2] for piece in pieces]))
    below, above = near[np.searchsorted(_bins(near), bins) + ranks - (through - counted.bins)[bins]]
    firms, years = sample.exports.shape
    serves = by_firm([piece[:2] for piece in pieces], firms, (years, len(countries))) > 0
    return below + (above - below) * (position % 1), serves


def support(firm: Ints, weight: Floats) -> dict[str, float]:
    """The disclosure columns of a row that rests on these firms."""
    return dict(zip((FIRMS, TOP_TWO), support_of(firm, weight), strict=True))


def _rates(counted: Tally) -> pd.DataFrame:
    rows = []
    for chances, taken in counted.chances.transpose(1, 2, 0):
        firms = np.flatnonzero(chances)
        rows.append(
            {"chances": int(chances.sum()), "taken": int(taken.sum())} | support(firms, chances[firms])
        )
    table = pd.DataFrame(rows)
    return table.assign(rate=table["taken"] / table["chances"])


def transitions(counted: Tally) -> pd.DataFrame:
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


def persistence(counted: Tally) -> pd.DataFrame:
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


def summary_statistics(sample: Sample, counted: Tally, flow_quartiles: Floats) -> pd.DataFrame:
    """Table 2, over the firms that ever export but for one row."""
    alive, exporting = sample.histories.grid.alive, sample.exports > 0
    exporter = np.asarray(exporting.any(axis=1))
    following = exporter[:, None] & alive & np.pad(alive[:, :-1], ((0, 0), (1, 0)))
    before = np.roll(exporting, 1, axis=1)
    variables: list[tuple[str, Any, Any]] = []
    if (sales := sample.roster.terms.get("log domestic_sales")) is not None:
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
    figures = count, total / count, spread, least.min(), *flow_quartiles, greatest.max()
    rows = [("Exports", "firm-year-country", *figures, *behind)]
    for name, values, where in variables:
        if len(chosen := values[where].astype(float)):
            spread = chosen.std(ddof=1) if len(chosen) > 1 else np.nan
            figures = len(chosen), chosen.mean(), spread, *np.quantile(chosen, [0, *QUARTILES, 1])
            behind = support_of(np.nonzero(where)[0], chosen)
            rows.append((name, "firm-year" if where.ndim == 2 else "firm", *figures, *behind))
    columns = ["variable", "unit", "n", "mean", "sd", "min", "p25", "median", "p75", "max", FIRMS, TOP_TWO]
    return pd.DataFrame(rows, columns=columns)
