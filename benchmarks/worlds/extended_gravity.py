"""Firms with lasting tastes for like countries, whose sunk costs are or are not cut by links.

Costs take the paper's form. A sunk cost has a constant, and a part for each of continent, language and income
group that the country does not share with home. A link through one of last year's destinations cuts that
trait's part by the world's discount, and a border cuts the constant by as much.

The rest departs from the paper. A firm's demand is lastingly higher in groups of like countries, so that it
enters them one after another even if links save nothing. It sees fat-tailed shocks to demand, and shocks to
each year's fixed cost, which the records do not show. It looks one year ahead, a country at a time: it values
being established there, but not the links that this will give. Firms are born and die, sales are lower in a
first year, and values have errors.

The truths are the discounts, in dollars. `first_link` is zero without a discount, and with one has no known
value.
"""

from functools import cache, partial

import numpy as np

from benchmarks.worlds import World, customs
from tradeflow.countries.built_in import built_in
from tradeflow.extend import Simulation

FIRMS, MARKETS = 3_700, 40
YEARS, UNSEEN_YEARS = 8, 5
SIGMA, PATIENCE = 5.75, 0.9
FIXED_COST, BASIC_COST = 25_000, 20_000
SUNK_COST = {"border": 40_000, "cont": 20_000, "lang": 20_000, "gdppc": 20_000}
"""By the link that cuts each part. The border's is the constant."""
PARTS = np.array(list(SUNK_COST.values()))
PERSISTENCE = 0.6
FIRST_YEAR_SALES = 0.7


@cache
def likeness():
    """Whether two countries share a trait: by trait as in `SUNK_COST`, country and country, home first."""
    table = customs.country_table(MARKETS)
    borders, continent, languages = map(built_in, ("borders", "continent", "languages"))
    income = dict(zip(table.country, table.income_group, strict=True))

    def shared(a, b):
        speak = bool(languages[a] & languages[b])
        return b in borders[a], continent[a] == continent[b], speak, income[a] == income[b]

    return np.array([[shared(a, b) for b in table.country] for a in table.country]).transpose(2, 0, 1)


def sunk_costs(served, discount):
    """By firm and country, after a year in the countries `served`."""
    unlike_home, alike = ~likeness()[:, 0, 1:], likeness()[:, 1:, 1:]
    linked = (served.astype(float) @ alike > 0) & unlike_home[:, None]
    return PARTS[0] + PARTS[1:] @ unlike_home[1:] - discount * np.tensordot(PARTS, linked, 1)


def tastes(rng):
    """By firm and country, with a variance of one. Each trait's term averages draws over like countries."""
    alike = likeness()[:, 1:, 1:] | np.eye(MARKETS, dtype=bool)
    terms = customs.skewed(rng, (len(alike), FIRMS, MARKETS)) @ (alike / np.sqrt(alike.sum(1, keepdims=True)))
    return terms.sum(0) / np.sqrt(len(alike))


def draw(taste, discount, rng):
    places = customs.markets(MARKETS)
    shape = FIRMS, MARKETS
    lasting = 0.9 * rng.normal(size=(FIRMS, 1)) + customs.gravity(places) + taste * tastes(rng)
    usual_sales = 25_000 * np.exp(lasting + 0.25 * rng.normal(size=shape))
    born = rng.integers(-20, YEARS - 1, FIRMS)
    dies = born.clip(min=0) + rng.geometric(0.04, FIRMS)

    served, shock, flows = np.zeros(shape, bool), np.zeros(shape), []
    for year in range(-UNSEEN_YEARS, YEARS):
        shock = PERSISTENCE * shock + 0.35 * customs.fat_tailed(rng, shape)
        sales = usual_sales * np.exp(shock) * np.where(served, 1, FIRST_YEAR_SALES)
        sunk = sunk_costs(served, discount)
        # Next year an established firm earns its profit, or saves the sunk cost if it would enter anyway.
        established = (usual_sales * np.exp(PERSISTENCE * shock) / SIGMA - FIXED_COST).clip(0, sunk)
        fixed = FIXED_COST + 13_000 * rng.logistic(size=shape)
        gain = sales / SIGMA - fixed - sunk * ~served + PATIENCE * established
        exports = gain.clip(min=0).sum(1) > BASIC_COST * ~served.any(1)
        served = (gain > 0) & (exports & (born <= year) & (year < dies))[:, None]
        if year >= 0:
            flows.append((*np.nonzero(served), sales[served], np.full(served.sum(), year)))

    firm, market, value, year = map(np.concatenate, zip(*flows, strict=True))
    value *= customs.misreported(rng, value, 0.15)
    truth = {f"ext_{link}": discount * part for link, part in SUNK_COST.items()}
    return Simulation(
        records=customs.as_records(firm, 0, places.country[market], value, customs.YEAR - YEARS + 1 + year),
        truth=truth | {"first_link": np.nan if discount else 0.0},
        options={"home": customs.HOME},
        side_tables={"countries": customs.country_table(MARKETS)},
    )


WORLDS = {
    "tastes": World(partial(draw, 0.5, 0.0), "ext_border"),
    "strong-tastes": World(partial(draw, 1.0, 0.0), "ext_border"),
    "discount": World(partial(draw, 0.5, 0.7), "ext_border"),
}
