"""The cost model, its restrictions, and which deviations enter which moment.

The paper's 26 moments are rows 0 to 25 here. Each is mean(profit) - mean(cost) . theta >= 0, where profit
and cost are those of the observed path less those of the deviation.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats

MEANINGS = {
    "fixed_const": "Fixed cost, in a country like home",
    "sunk_const": "Sunk cost, in a country like home",
    "basic": "Cost of starting to export",
    "fixed_cont": "Fixed cost of another continent",
    "fixed_lang": "Fixed cost of another language",
    "fixed_gdppc": "Fixed cost of another income group",
    "sunk_cont": "Sunk cost of another continent",
    "sunk_lang": "Sunk cost of another language",
    "sunk_gdppc": "Sunk cost of another income group",
    "ext_border": "Discount for a known neighbour",
    "ext_cont": "Discount for a known continent",
    "ext_lang": "Discount for a known language",
    "ext_gdppc": "Discount for a known income group",
}
PARAMETERS = tuple(MEANINGS)
LINKS = ("border", "continent", "language", "income group")
MOMENTS = 2 * len(PARAMETERS)
"""Row 2p aims at the lower bound of parameter p, and row 2p + 1 at its upper bound."""
FIXED, SUNK, BASIC = 0, 1, 2
FIXED_GRAVITY, SUNK_GRAVITY, EXTENDED = slice(3, 6), slice(6, 9), slice(9, 13)
_UNIT = np.eye(len(PARAMETERS))
TOTAL = "ext_total"
DISCOUNTS = {TOTAL: _UNIT[EXTENDED].sum(axis=0)} | dict(
    zip(PARAMETERS[EXTENDED], _UNIT[EXTENDED], strict=True)
)
"""As weights on the parameters: all four together, and each."""
FULL_SUNK_COST = _UNIT[SUNK] + _UNIT[SUNK_GRAVITY].sum(axis=0)
"""That of a country unlike home in every trait, which alone can earn every discount."""
SHARES = tuple(f"{name}_share" for name in DISCOUNTS)
BUNDLE_MOMENTS = [4, 5]
"""They change a whole bundle, and so belong to no pair of countries."""
BUNDLE_SIZE = 10


class Geography(NamedTuple):
    """How N foreign countries stand to home and to each other."""

    foreign: Bools
    """(4, N): whether a country does NOT share a border, continent, language or income group with home."""
    links: Bools
    """(4, N, N): whether, by that trait, serving the column's country eases entry into the row's."""

    @property
    def gravity(self) -> Bools:
        """(3, N): the dummies of equations 3 and 4."""
        return self.foreign[1:]


class Rules(NamedTuple):
    """Which deviations each moment averages."""

    firms: Bools
    """(26, 2): whether it takes small firms, and big ones."""
    countries: Bools
    """(26, N): the countries that it may add or, in moments 2 and 4, drop."""
    bundle: Bools
    """(N,): what a non-exporter enters in moment 5."""
    discount: float
    matched: bool
    """Whether moments 13 to 18 need equal extended gravity dummies in both countries."""


def geography(shares: Bools) -> Geography:
    """From whether each pair of countries shares each of LINKS, (4, N + 1, N + 1). Home comes last."""
    foreign = ~shares[:, :-1, -1]
    links = shares[:, :-1, :-1] & foreign[:, :, None] & ~np.eye(foreign.shape[1], dtype=bool)
    return Geography(np.ascontiguousarray(foreign), np.ascontiguousarray(links))


def cost_weights(world: Geography, before: Bools, now: Bools) -> Floats:
    """The cost of serving the bundle `now` after `before`, as weights on the 13 parameters."""
    entered = now & ~before
    weights = np.zeros(len(PARAMETERS))
    weights[FIXED], weights[FIXED_GRAVITY] = now.sum(), world.gravity[:, now].sum(axis=1)
    weights[SUNK], weights[SUNK_GRAVITY] = entered.sum(), world.gravity[:, entered].sum(axis=1)
    weights[EXTENDED] -= world.links[:, entered][:, :, before].any(axis=2).sum(axis=1)
    weights[BASIC] = now.any() and not before.any()
    return weights


def restrictions() -> Floats:
    """(8, 13): with theta >= 0, `restrictions() @ theta <= 0` says that no sunk cost is negative."""
    return np.array(
        [[0, -1, 0, 0, 0, 0, *(-np.array(traits)), 1, *traits] for traits in product((0, 1), repeat=3)], float
    )


def _rays() -> Floats:
    costs = _UNIT[: EXTENDED.start]
    return np.vstack([costs, _UNIT[EXTENDED] + _UNIT[SUNK], _UNIT[EXTENDED][1:] + _UNIT[SUNK_GRAVITY]]).T


RAYS = _rays()
"""(13, 16): the allowed parameters are exactly `RAYS @ x` for x >= 0, so solvers need no restriction rows.

A ray is a cost on its own, or a discount together with the sunk cost that it comes off: the constant, or
that of its own trait.
"""


def largest(gdp: Floats, count: int = BUNDLE_SIZE) -> Bools:
    """Marks the `count` largest economies, or all if there are fewer."""
    chosen = np.zeros(len(gdp), bool)
    chosen[np.argsort(-gdp, kind="stable")[:count]] = True
    return chosen


def _candidates(world: Geography, moment: int) -> Bools:
    """The countries that a moment could ever add or drop."""
    parameter, upper = divmod(moment, 2)
    if FIXED_GRAVITY.start <= parameter < SUNK_GRAVITY.stop:
        return np.asarray(world.gravity[parameter % 3] != upper)
    if parameter >= EXTENDED.start and (upper or parameter > EXTENDED.start):
        return np.asarray(world.foreign[parameter - EXTENDED.start])
    return np.ones(world.foreign.shape[1], bool)


def select(world: Geography, gdp: Floats, selection: str) -> tuple[Bools, Bools]:
    """`Rules.firms` and `Rules.countries` for a selection of section 5.2.

    A country is big if its initial GDP is above the median of the moment's candidates.
    """
    swaps = set(range(7, MOMENTS + 1))  # Sets hold the paper's numbers, from 1.
    big_firms, small_firms, big_countries, small_countries = {
        "wide": ((), (), (), ()),
        "firms": ({1, 3, 5}, {2, 4, 6}, (), ()),
        "countries": ((), (), {1, 3} | swaps, {2, 4}),
        "both": ({1, 3, 5}, {2, 4, 6}, {1, 3} | swaps, {2, 4}),
        "narrow": ({3}, (), {3} | swaps - {8, 10, 14}, {2}),
    }[selection]
    firms, countries = np.ones((MOMENTS, 2), bool), np.ones((MOMENTS, len(gdp)), bool)
    for row in range(MOMENTS):
        firms[row] = row + 1 not in big_firms, row + 1 not in small_firms
        candidates = _candidates(world, row)
        if candidates.any() and (row + 1 in big_countries or row + 1 in small_countries):
            countries[row] = (gdp > np.median(gdp[candidates])) == (row + 1 in big_countries)
    return firms, countries
