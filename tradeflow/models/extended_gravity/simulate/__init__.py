"""Simulated records: an invented world, firms' profits in it, and the paths that they choose."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError
from tradeflow.models.extended_gravity.fit.bounds import identified_set
from tradeflow.models.extended_gravity.fit.deviations import Recipe, deviations_of, means_of
from tradeflow.models.extended_gravity.fit.shares import share_bounds
from tradeflow.models.extended_gravity.options import MOST_EXACT_DESTINATIONS, SimulationOptions
from tradeflow.models.extended_gravity.simulate import choices
from tradeflow.models.extended_gravity.theory import (
    DISCOUNTS,
    FULL_SUNK_COST,
    PARAMETERS,
    SHARES,
    TOTAL,
    Geography,
    Rules,
    geography,
    largest,
    select,
)
from tradeflow.models.interface import Simulation
from tradeflow.results.findings import Truth

MONEY = 1e5
"""Firms optimise in units of this, where profits and costs are about one."""
HOME, FIRST_YEAR, BURN_IN, BUNDLE_SIZE = "C000", 2001, 3, 3
LEVELS = np.linspace(-1.2, 0.2, 5)
"""Log productivity, which moves a step up, or down, with probability STEP."""
STEP = 0.1
SHOCKS, SHOCK_SD, FORESEEN_SD = 40, 0.5, 0.1
"""Each year a firm draws one of SHOCKS vectors of log profits by country. With perfect foresight, further
noise makes every firm-year different."""
GDP_ELASTICITY = 0.25
POPULATION, POPULATION_BATCH = 50_000, 2_500
"""The true identified set is that of so many firms."""
WORLD_SEED = 2011
"""The world is part of the design, and the same under every seed of the sample."""
_TRAITS = ((0, 0, 0, 1, 1, 1, 2, 2, 2, 3), (0, 0, 1, 0, 2, 3, 2, 1, 3, 2), (0, 1, 0, 0, 2, 1, 2, 2, 1, 1))
_APPEAL = (0.25, -0.1, 0.15, -0.15, 0.35, -0.1, 0.3, 0.05, -0.2, 0.1)


class Economy(NamedTuple):
    """N countries over T years, those of the burn-in included."""

    traits: Ints
    """(3, N + 1): continent, language and income group. Home comes last, with zeros."""
    borders: Bools
    geography: Geography
    gdp: Floats
    """(T, N)."""
    profit: Floats
    """(T, Z, U, N): by year, productivity and shock."""
    rules: Rules
    theta: Floats
    menu: choices.Menu | None
    policy: Ints | None


class Firms(NamedTuple):
    """In the recorded years."""

    served: Bools
    profit: Floats
    level: Ints


def _transition() -> Floats:
    moves = STEP * (np.eye(len(LEVELS), k=1) + np.eye(len(LEVELS), k=-1))
    return np.asarray(moves + np.diag(1 - moves.sum(axis=1)))


def _countries(size: int, rng: np.random.Generator) -> tuple[Ints, Bools, Floats]:
    """Traits, borders and log appeal. The first ten fill all 26 moments; further ones are random."""
    more = max(0, size - len(_APPEAL))
    drawn = [rng.integers(0, classes, more) for classes in (5, 8, 4)]
    traits = np.pad(np.hstack([_TRAITS, drawn])[:, :size], ((0, 0), (0, 1)))
    borders = np.zeros((size + 1, size + 1), bool)
    for continent in np.unique(traits[0]):
        chain = np.flatnonzero(traits[0, :-1] == continent)
        borders[chain[1:], chain[:-1]] = borders[chain[:-1], chain[1:]] = True
    return traits, borders, np.append(_APPEAL, rng.normal(-0.6, 0.35, more))[:size]


@lru_cache(maxsize=4)
def _economy(options: SimulationOptions) -> Economy:
    rng, size, years = np.random.default_rng(WORLD_SEED), options.destinations, BURN_IN + options.years
    traits, borders, appeal = _countries(size, rng)
    world = geography(np.concatenate([borders[None], traits[:, :, None] == traits[:, None, :]]))
    shocks = rng.normal(0, SHOCK_SD, (SHOCKS, size))
    shocks, by_year = shocks - shocks.mean(axis=0), np.tile(appeal, (years, 1))
    if options.observed == "attributes":  # All firms get the same shocks, and GDP shows them.
        shocks, by_year = np.zeros((1, size)), by_year + rng.normal(0, SHOCK_SD, (years, size))
    profit = 2 * np.exp(by_year[:, None, None] + LEVELS[:, None, None] + shocks)
    gdp = 1e11 * np.exp(by_year / GDP_ELASTICITY)
    selected = select(world, gdp[BURN_IN], options.selection)
    rules = Rules(
        *selected, largest(gdp[BURN_IN], BUNDLE_SIZE), options.discount, options.sunk_swaps == "matched"
    )
    theta = np.array(options.costs) / MONEY
    menu = choices.menu_of(world, theta) if size <= MOST_EXACT_DESTINATIONS else None
    policy = None
    if menu and options.rational:
        policy = choices.rational_policy(menu, profit, _transition(), options.discount)
    return Economy(traits, borders, world, gdp, profit, rules, theta, menu, policy)


def _essentials(options: SimulationOptions) -> SimulationOptions:
    """Without the options that leave the economy as it is, so that it is solved once."""
    return options.model_copy(update={"firms": 1, "noise": 0.0, "sigma": 2.0, "instruments": False})


def economy_of(options: SimulationOptions) -> Economy:
    return _economy(_essentials(options))


def draw_firms(options: SimulationOptions, firms: int, rng: np.random.Generator) -> Firms:
    """Firms' profits, in units of MONEY, and their optimal paths."""
    economy = economy_of(options)
    years, _, shocks, _ = economy.profit.shape
    level = rng.choice([-1, 0, 1], (firms, years), p=[STEP, 1 - 2 * STEP, STEP])
    level[:, 0] = rng.integers(0, len(LEVELS), firms)
    for year in range(1, years):
        level[:, year] = (level[:, year - 1] + level[:, year]).clip(0, len(LEVELS) - 1)
    shock = rng.integers(0, shocks, (firms, years))
    profit = economy.profit[np.arange(years), level, shock]
    if not options.rational and options.observed == "profits":
        profit = profit * rng.lognormal(0, FORESEEN_SD, profit.shape)
    if economy.menu is None:
        bundle = economy.rules.bundle
        served = choices.locally_best_paths(
            economy.geography, economy.theta, profit, bundle, options.discount
        )
    elif economy.policy is None:
        served = choices.best_paths(economy.menu, profit, options.discount)
    else:
        served = choices.follow(economy.menu, economy.policy, level, shock)
    return Firms(served[:, BURN_IN:], profit[:, BURN_IN:], level[:, BURN_IN:])


def recipe_of(economy: Economy, firms: Firms) -> Recipe:
    """As the estimator will see these firms."""
    size = firms.profit[:, 0].mean(axis=1)
    alive = np.ones(firms.level.shape, bool)
    return Recipe(economy.geography, economy.rules, alive, (size > np.median(size)).astype(np.int64))


@lru_cache(maxsize=4)
def _population_means(options: SimulationOptions) -> Floats:
    rng, totals = np.random.default_rng(WORLD_SEED + 1), []
    for _ in range(POPULATION // POPULATION_BATCH):
        firms = draw_firms(options, POPULATION_BATCH, rng)
        recipe = recipe_of(economy_of(options), firms)
        totals.append(deviations_of(firms.served, firms.profit, recipe).by_firm.sum(axis=0))
    return means_of(np.sum(totals, axis=0))


def population_means(options: SimulationOptions) -> Floats:
    """(26, 14), in units of MONEY; NaN for a moment that the economy never fills."""
    return _population_means(_essentials(options))


def _truth(options: SimulationOptions) -> dict[str, Truth]:
    """The population's identified intervals; or the parameters, where a population would take too long, or
    where `instruments` make the set shrink as the sample grows.
    """
    names, weights = (*PARAMETERS, TOTAL, *SHARES), np.vstack([np.eye(len(PARAMETERS)), DISCOUNTS[TOTAL]])
    if not options.rational or options.instruments:
        sunk = FULL_SUNK_COST @ options.costs
        shares = [float(part @ options.costs / sunk) for part in DISCOUNTS.values()] if sunk else []
        return dict(zip(names, [*(weights @ options.costs).tolist(), *shares], strict=False))
    means = population_means(options)
    means = means[~np.isnan(means[:, 0])]
    ends = np.hstack([identified_set(means, weights).ends * MONEY, share_bounds(means)])
    return {name: (float(low), float(high)) for name, (low, high) in zip(names, ends.T, strict=True)}


def _country_table(economy: Economy, labels: list[str], by_year: bool) -> pd.DataFrame:
    named = np.array([*labels, HOME])
    columns = ("continent", "language", "income_group")
    table = pd.DataFrame(
        {"country": named}
        | {
            name: [f"{name} {code}" for code in row]
            for name, row in zip(columns, economy.traits, strict=True)
        }
        | {"borders": [" ".join(named[row]) for row in economy.borders]}
    )
    gdp = np.pad(economy.gdp[BURN_IN:], ((0, 0), (0, 1)), constant_values=1e11)
    if not by_year:
        return table.assign(gdp=gdp[0])
    return pd.concat([table.assign(year=FIRST_YEAR + year, gdp=row) for year, row in enumerate(gdp)])


def simulate(options: SimulationOptions, rng: np.random.Generator) -> Simulation:
    """Revenue noise is drawn after firms have chosen, and has mean one."""
    economy, firms = economy_of(options), draw_firms(options, options.firms, rng)
    if not firms.served.any():
        raise InputError("No simulated firm ever exports. Lower `costs`, or simulate more firms.")
    names = np.array([f"F{number:0{len(str(options.firms))}}" for number in range(1, options.firms + 1)])
    labels = np.array([f"C{number:03}" for number in range(1, options.destinations + 1)])
    firm, year, country = np.indices(firms.served.shape).reshape(3, -1)
    cells = pd.DataFrame(
        {
            "firm": pd.array(names, dtype="str").take(firm),
            "destination": pd.array(labels, dtype="str").take(country),
            "year": FIRST_YEAR + year,
            "profit": MONEY * firms.profit.ravel(),
        }
    )
    records = cells[firms.served.ravel()].reset_index(drop=True)
    noise = rng.lognormal(-(options.noise**2) / 2, options.noise, len(records))
    records["value"] = options.sigma * records.pop("profit") * noise
    with_profits = options.observed == "profits"
    side_tables = {"countries": _country_table(economy, labels.tolist(), not with_profits)}
    attributes = None
    if with_profits:
        side_tables["profits"] = cells
    else:
        attributes = cells.loc[country == 0, ["firm", "year"]].reset_index(drop=True)
        attributes["domestic_sales"] = 100 * MONEY * np.exp(LEVELS[firms.level.ravel()])
    shared = options.model_dump(include={"selection", "discount", "sunk_swaps", "sigma"})
    shared |= {"instruments": True} if options.instruments else {}
    return Simulation(
        records=records,
        truth=_truth(options),
        options={"home": HOME, "bundle": labels[economy.rules.bundle].tolist()} | shared,
        side_tables=side_tables,
        attributes=attributes,
    )
