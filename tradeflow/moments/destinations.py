"""Which of a panel's destinations a model that needs country traits can use, and an account of the rest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.countries import is_free_zone
from tradeflow.countries.traits import Countries
from tradeflow.moments.groups import over_groups
from tradeflow.moments.support import support_of
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import LeftOut

_PROSE = {"gdp": "GDP", "gdp_per_capita": "GDP per head"}


class Usable(NamedTuple):
    """The arrays follow `Panel.destinations`."""

    home: str | None
    """The exporting country's key, if it was given."""
    keep: Bools
    keys: tuple[str | None, ...]
    """None for what is no country."""
    left_out: list[LeftOut]


def _lacking(
    world: Countries, trait: str, home: str | None, labels: Sequence[str], year: int | None
) -> Bools:
    if world.of_pairs(trait):
        return np.isnan(world.pair(trait, [world.home(home)], labels, year)[0])
    known = world.traits(labels, year)
    return known[trait].isna().to_numpy() if trait in known else np.ones(len(labels), bool)


def _by_firm(flows: Flows, reason_of: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """Firm, reason, flows and value, for each firm with flows that are left out for that reason."""
    reason = reason_of[flows.destination]
    rows = reason >= 0
    pairs, pair = np.unique(flows.firm[rows].astype(np.int64) << 32 | reason[rows], return_inverse=True)
    value = np.bincount(pair, flows.value[rows]).astype(float)
    return pairs >> 32, pairs & 0xFFFFFFFF, np.bincount(pair), value


def count_left_out(
    panel: Panel, reasons: Sequence[str | None], years: Sequence[int] | None = None, digits: int | None = None
) -> list[LeftOut]:
    """The flows to destinations that have a reason (one for each of the panel's, or None), by reason."""
    codes, names = pd.factorize(np.array(reasons, dtype=object))
    if not len(names):
        return []
    parts = over_groups(panel, _by_firm, codes.astype(np.int64), by="firm", digits=digits, years=years)
    firm, reason, flows, value = (np.concatenate(column) for column in zip(*parts, strict=True))
    counted = []
    for code, name in enumerate(names):
        rows = reason == code
        if rows.any():
            support = support_of(firm[rows], value[rows])
            counted.append(LeftOut(name, int(flows[rows].sum()), math.fsum(value[rows]), support))
    return counted


def usable_destinations(
    panel: Panel,
    world: Countries,
    home: str | None,
    *,
    traits: Sequence[str] = (),
    year: int | None = None,
    years: Sequence[int] | None = None,
    digits: int | None = None,
    count: bool = True,
) -> Usable:
    """Leave out free zones, unmatched labels, the home country, and countries that lack one of `traits`.

    Traits are those of `year`; a trait of pairs, such as `distance`, needs `home`. The flows left out are
    counted at `digits`, over `years`, or else `year`, or else the whole panel. `count=False` reads no flows.
    """
    home_key = None if home is None else world.home(home)
    keys = tuple(world.identify(label) for label in panel.destinations)
    reasons: list[str | None] = [None] * len(keys)
    for position, (label, key) in enumerate(zip(panel.destinations, keys, strict=True)):
        if key is None:
            reasons[position] = "Free zones" if is_free_zone(label) else "Destinations that match no country"
        elif key == home_key:
            reasons[position] = "The home country"
    for trait in traits:
        for place in np.flatnonzero(_lacking(world, trait, home, panel.destinations, year)):
            lacks = f"Destinations with no known {_PROSE.get(trait, trait.replace('_', ' '))}"
            reasons[place] = reasons[place] or lacks
    counted_years = years if years is not None or year is None else [year]
    left_out = count_left_out(panel, reasons, counted_years, digits) if count else []
    return Usable(home_key, np.array([reason is None for reason in reasons]), keys, left_out)
