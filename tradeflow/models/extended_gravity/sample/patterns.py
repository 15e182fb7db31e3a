"""Patterns of entry and exit, counted on the workers, for the paper's Tables 1 to 4."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.models.extended_gravity.sample.histories import Block, by_firm
from tradeflow.models.extended_gravity.sample.markets import Markets
from tradeflow.models.extended_gravity.sample.rules import Sample
from tradeflow.models.extended_gravity.theory import LINKS, Geography
from tradeflow.moments.support import neighbour_means

LAGS = (1, 2)
PERSISTENCE = (
    "Serves a country that it served last year",
    "Serves one that it served two years ago, but not last year",
    "Exports, having exported last year",
    "Exports, having exported two years ago, but not last year",
)
GROUPS = len(LAGS) * len(LINKS) * 2 + len(PERSISTENCE)
SHOWN_DESTINATIONS = 4
QUARTILES = (0.25, 0.5, 0.75)
BIN_SHIFT = 46
"""Positive floats sort as their bits do. Dropping 46 bits leaves bins about 1% wide, in which a second pass
finds the exact quartiles."""
NEAR = 500
"""That pass also takes the flows of this many ranks on each side, for a release to average over."""


class Counts(NamedTuple):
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


def _count_all(sample: Sample) -> Counts:
    alive = sample.histories.grid.alive
    parts = sample.histories.over_exporters(_count, alive, sample.setting.markets.geography)
    pieces = [piece for part in parts for piece in part[0]]
    chances, yearly, totals = (
        by_firm([(piece[0], piece[place]) for piece in pieces], len(alive), pieces[0][place].shape[1:])
        for place in (1, 2, 3)
    )
    return Counts(
        chances, yearly, totals, *(np.sum([part[place] for part in parts], axis=0) for place in (1, 2))
    )


def _look_up(
    blocks: Iterable[Block], bins: Ints, countries: list[int]
) -> list[tuple[Ints, Floats, Ints, Floats]]:
    pieces = []
    for firms, value in blocks:
        near = np.isin(_bins(value), bins)
        pieces.append((firms, value[:, :, countries], firms[np.nonzero(near)[0]], value[near]))
    return pieces


def _quartiles_and_exporters(
    sample: Sample, counted: Counts, countries: Sequence[int]
) -> tuple[Floats, list[list[tuple[int, float, int]]], Bools]:
    """The flows' quartiles, their windows, and who serves each of a few `countries`: (F, T, countries)."""
    through = counted.bins.cumsum()
    positions = np.array(QUARTILES) * (through[-1] - 1)
    ranks = [np.arange(max(int(one) - NEAR, 0), min(int(one) + NEAR, through[-1])) for one in positions]
    bins = [np.searchsorted(through, own, side="right") for own in ranks]
    parts = sample.histories.over_exporters(_look_up, np.unique(np.concatenate(bins)), list(countries))
    pieces = [piece for part in parts for piece in part]
    owner, near = (
        np.concatenate([piece[2] for piece in pieces]),
        np.concatenate([piece[3] for piece in pieces]),
    )
    order = np.lexsort((owner, near))
    quartiles, windows = [], []
    for position, own, their_bins in zip(positions, ranks, bins, strict=True):
        rows = order[
            np.searchsorted(_bins(near[order]), their_bins) + own - (through - counted.bins)[their_bins]
        ]
        below, above = near[rows[[math.floor(position) - own[0], math.ceil(position) - own[0]]]]
        quartiles.append(below + (above - below) * (position % 1))
        windows.append(neighbour_means(near[rows], (position - own[0]) / max(len(own) - 1, 1), owner[rows]))
    firms, years = sample.exports.shape
    serves = by_firm([piece[:2] for piece in pieces], firms, (years, len(countries))) > 0
    return np.array(quartiles), windows, serves


def first_of_each_kind(kinds: Bools, ranked: Ints) -> list[int]:
    """Of the `ranked` countries, the first with each distinct column of `kinds`."""
    _, first = np.unique(kinds[:, ranked], axis=1, return_index=True)
    return [int(country) for country in ranked[np.sort(first)]]


def typical_destinations(markets: Markets, served: Ints) -> list[int]:
    """The most served destination of each of the most served kinds."""
    ranked = np.argsort(-served, kind="stable")
    return first_of_each_kind(markets.geography.gravity, ranked)[:SHOWN_DESTINATIONS]


class Patterns(NamedTuple):
    counts: Counts
    quartiles: Floats
    """Of the flows' values."""
    windows: list[list[tuple[int, float, int]]]
    """Each quartile's `neighbour_means`."""
    destinations: list[int]
    """Those whose costs are shown."""
    serves: Bools
    """(F, T, destinations)."""


def count_patterns(sample: Sample, destinations: list[int]) -> Patterns:
    """Two passes over the histories. Without `destinations`, typical ones are chosen."""
    counts = _count_all(sample)
    destinations = destinations or typical_destinations(sample.setting.markets, counts.served)
    quartiles, windows, serves = _quartiles_and_exporters(sample, counts, destinations)
    return Patterns(counts, quartiles, windows, destinations, serves)
