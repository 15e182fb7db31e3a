"""The model again, slowly: sets of countries, and the cost of a whole path evaluated for every deviation."""

from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.models.extended_gravity.fit.deviations import Recipe, deviations_of
from tradeflow.models.extended_gravity.theory import Rules, geography, select

PRINTED = Path(__file__).parent / "printed"
JOBS = Path(__file__).parents[3] / "jobs"


class World(NamedTuple):
    """Countries 0 to N - 1, and home as N."""

    traits: np.ndarray
    borders: np.ndarray

    @property
    def size(self):
        return len(self.borders) - 1

    def shares(self, trait, one, other):
        return (
            self.borders[one, other]
            if trait == 0
            else self.traits[trait - 1, one] == self.traits[trait - 1, other]
        )

    def gravity(self, country):
        return [int(not self.shares(trait, country, self.size)) for trait in (1, 2, 3)]

    def extended(self, country, bundle):
        return [
            int(
                not self.shares(trait, country, self.size)
                and any(self.shares(trait, country, m) for m in bundle)
            )
            for trait in range(4)
        ]

    def cost(self, before, now):
        total = np.zeros(13)
        for country in now:
            total += [1, 0, 0, *self.gravity(country), 0, 0, 0, 0, 0, 0, 0]
            if country not in before:
                total += [
                    0,
                    1,
                    0,
                    0,
                    0,
                    0,
                    *self.gravity(country),
                    *(-e for e in self.extended(country, before)),
                ]
        total[2] = bool(now) and not before
        return total

    def geography(self):
        everyone = range(self.size + 1)
        shares = [self.shares(*triple) for triple in product(range(4), everyone, everyone)]
        return geography(np.reshape(shares, (4, self.size + 1, -1)))


def random_world(rng, size):
    borders = np.triu(rng.random((size + 1, size + 1)) < 0.25, 1)
    return World(rng.integers(0, 3, (3, size + 1)), borders | borders.T)


def alternatives(world, before, now, bundle, matched):
    """Each deviation's moment (numbered from 1), the countries dropped and added, and its bundle."""
    for j in range(world.size):
        yield {(1, 0): 1, (1, 1): 2, (0, 0): 3, (0, 1): 4}[j in before, j in now], j, j, now ^ {j}
    if not before:
        yield (6, None, None, set()) if now else (5, None, None, bundle)
    for j, new in product(now, set(range(world.size)) - now):
        swap = j, new, now - {j} | {new}
        old_traits, new_traits = world.gravity(j), world.gravity(new)
        old_links, new_links = world.extended(j, before), world.extended(new, before)
        for trait in range(3):
            if old_traits[trait] != new_traits[trait]:
                if j in before and new in before:
                    yield 7 + 2 * trait + old_traits[trait], *swap
                if j not in before and new not in before and (old_links == new_links or not matched):
                    yield 13 + 2 * trait + old_traits[trait], *swap
        for trait in range(4):
            if not {j, new} & before and old_traits == new_traits and old_links[trait] != new_links[trait]:
                yield 19 + 2 * trait + new_links[trait], *swap


def brute_force(world, served, profit, alive, bundle, discount=0.9, matched=True):
    """A row for each deviation: who, which moment, and its 14 numbers in the columns 0 to 13."""
    rows = []
    for firm, year in product(range(len(served)), range(1, served.shape[1] - 1)):
        if alive[firm, year - 1 : year + 2].all():
            before, now, after = (set(np.flatnonzero(served[firm, year + step])) for step in (-1, 0, 1))
            for moment, dropped, added, other in alternatives(world, before, now, set(bundle), matched):
                gain = sum(profit[firm, year, j] for j in now) - sum(profit[firm, year, j] for j in other)
                cost = world.cost(before, now) - world.cost(before, other)
                cost += discount * (world.cost(now, after) - world.cost(other, after))
                rows.append((firm, moment, dropped, added, gain, *cost))
    return pd.DataFrame(rows, columns=["firm", "moment", "dropped", "added", *range(14)])


def mean_by_moment(rows):
    return rows.groupby("moment")[list(range(14))].mean().reindex(range(1, 27)).to_numpy()


def wide_recipe(geography, alive, bundle, discount=0.9, matched=True):
    size = geography.foreign.shape[1]
    rules = Rules(
        *select(geography, np.ones(size), "wide"), np.isin(np.arange(size), bundle), discount, matched
    )
    return Recipe(geography, rules, alive, np.zeros(len(alive), np.int64))


def single_deviations(geography, served, profit, bundle, discount=0.9):
    """From the product's own kernel: in a sample of one firm-year, each pair's sum is a single deviation."""
    recipe = wide_recipe(geography, np.ones((1, 3), bool), bundle, discount, matched=False)
    windows = product(range(len(served)), range(served.shape[1] - 2))
    cuts = [np.s_[firm : firm + 1, year : year + 3] for firm, year in windows]
    sums = np.vstack(
        [deviations_of(served[cut], profit[cut], recipe, detailed=True).pairs.sums for cut in cuts]
    )
    assert (sums[:, -1] == 1).all()
    return sums[:, :-1]


def near_ties(world, menu, served, profit, within, discount=0.9):
    """Without the kernels: the adds, drops and swaps that lose under `within`, the tightest of each kind."""

    def cost(before, now):
        before, now = menu.bundles[before], menu.bundles[now]
        entered, gravity = now & ~before, world.gravity.T.astype(float)
        counts = now.sum(axis=1), entered.sum(axis=1), now.any(axis=1) & ~before.any(axis=1)
        eased = [-(before @ links.T & entered).sum(axis=1) for links in world.links]
        return np.column_stack([*counts, now @ gravity, entered @ gravity, *eased])

    size, rows = served.shape[2], []
    codes, net = served @ 2 ** np.arange(size), profit[:, 1:-1].reshape(-1, size) - menu.fixed
    before, now, after = codes[:, :-2].ravel(), codes[:, 1:-1].ravel(), codes[:, 2:].ravel()
    signs = 2.0 * menu.bundles[now] - 1
    paid = menu.entry[before, now] + discount * menu.entry[now, after]
    for changed in [*combinations(range(size), 1), *combinations(range(size), 2)]:
        other, sign = now ^ sum(1 << j for j in changed), signs[:, changed]
        gain = (sign * net[:, changed]).sum(axis=1)
        loss = gain - paid + menu.entry[before, other] + discount * menu.entry[other, after]
        near = (loss < within) & (np.abs(sign.sum(axis=1)) < 2)
        a, b, c, d = before[near], now[near], after[near], other[near]
        gross = gain[near] + sign[near] @ menu.fixed[list(changed)]
        rows.append(np.column_stack([gross, cost(a, b) - cost(a, d) + discount * (cost(b, c) - cost(d, c))]))
    rows = np.vstack(rows)
    rows = rows[np.argsort(rows[:, 0])]
    return rows[np.unique(rows[:, 1:].round(6), axis=0, return_index=True)[1]]


class Case(NamedTuple):
    """Random histories, with the tables that a user would hold."""

    world: World
    served: np.ndarray
    profit: np.ndarray
    alive: np.ndarray
    gdp: np.ndarray

    @property
    def cells(self):
        firm, year, country = np.indices(self.served.shape).reshape(3, -1)
        labels = {"firm": [f"firm{n:03}" for n in firm], "destination": [f"K{n:02}" for n in country]}
        return pd.DataFrame(labels | {"year": 2000 + year})

    @property
    def records(self):
        noise = np.random.default_rng(0).lognormal(0, 0.5, self.profit.size)
        return self.cells.assign(value=5 * self.profit.ravel() * noise)[self.served.ravel()].reset_index(
            drop=True
        )

    def options(self, folder, profits=True):
        names = np.array([f"K{n:02}" for n in range(self.world.size + 1)])
        traits = dict(zip(("continent", "language", "income_group"), self.world.traits, strict=True))
        table = {"country": names} | {name: [f"kind{code}" for code in row] for name, row in traits.items()}
        table |= {"gdp": [*self.gdp, 1.0], "borders": [" ".join(names[row]) for row in self.world.borders]}
        pd.DataFrame(table).to_csv(folder / "countries.csv", index=False)
        given = self.cells.assign(profit=self.profit.ravel())[np.repeat(self.alive.ravel(), self.world.size)]
        given.to_csv(folder / "profits.csv", index=False)
        options = {"home": names[-1], "countries": folder / "countries.csv"}
        return options | ({"profits": folder / "profits.csv"} if profits else {})


def random_case(seed, firms=30, years=6, size=8):
    """Some firms are born late or die early, many pause, and the first never exports."""
    rng = np.random.default_rng(seed)
    born, dies = rng.choice([0, 0, 0, 1, 2], firms), years - rng.choice([0, 0, 0, 1], firms)
    alive = (np.arange(years) >= born[:, None]) & (np.arange(years) < dies[:, None])
    served = (rng.random((firms, years, size)) < 0.35) & (alive & (rng.random((firms, years)) < 0.75))[
        :, :, None
    ]
    served[0] = False
    return Case(
        random_world(rng, size), served, rng.lognormal(9, 1, served.shape), alive, rng.lognormal(20, 1, size)
    )
