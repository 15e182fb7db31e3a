"""Firms' optimal destinations. Money is in any one unit, and a history starts from no exports."""

from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.models.extended_gravity.kernels.deviations import best_bundles, improve
from tradeflow.models.extended_gravity.theory import (
    BASIC,
    EXTENDED,
    FIXED,
    FIXED_GRAVITY,
    SUNK,
    SUNK_GRAVITY,
    Geography,
)

FIRMS_AT_ONCE = 256


class Menu(NamedTuple):
    """All B = 2 ** N bundles, the empty one first."""

    bundles: Bools
    """(B, N)."""
    fixed: Floats
    """(N,)."""
    entry: Floats
    """(B, B): the sunk and basic costs of moving from the row's bundle to the column's."""


def fixed_costs(world: Geography, theta: Floats) -> Floats:
    return np.asarray(theta[FIXED] + theta[FIXED_GRAVITY] @ world.gravity)


def menu_of(world: Geography, theta: Floats) -> Menu:
    size = world.foreign.shape[1]
    bundles = (np.arange(2**size)[:, None] >> np.arange(size)) & 1 == 1
    linked = bundles @ world.links.transpose(0, 2, 1)
    sunk = theta[SUNK] + theta[SUNK_GRAVITY] @ world.gravity - np.tensordot(theta[EXTENDED], linked, 1)
    entry = (np.maximum(sunk, 0) * ~bundles) @ bundles.T
    entry[0, 1:] += theta[BASIC]
    return Menu(bundles, fixed_costs(world, theta), entry)


def _choose(menu: Menu, profit: Floats, future: Floats) -> tuple[Floats, Ints]:
    """The value and choice (states, B) by last year's bundle, given `future` (states, B) by this year's."""
    gain = (profit - menu.fixed) @ menu.bundles.T + future
    return best_bundles(gain, np.argsort(-gain, axis=1), menu.entry)


def rational_policy(menu: Menu, profit: Floats, transition: Floats, discount: float) -> Ints:
    """The best bundle (T, Z, U, B) by backward induction, given profits (T, Z, U, N).

    Productivity z follows `transition`, and each of the U shocks is equally likely every year.
    """
    years, levels, shocks, size = profit.shape
    policy = np.zeros((years, levels, shocks, len(menu.bundles)), np.int16)
    expected = np.zeros((levels, len(menu.bundles)))
    for year in reversed(range(years)):
        future = np.repeat(discount * transition @ expected, shocks, axis=0)
        value, choice = _choose(menu, profit[year].reshape(-1, size), future)
        expected = value.reshape(levels, shocks, -1).mean(axis=1)
        policy[year] = choice.reshape(levels, shocks, -1)
    return policy


def follow(menu: Menu, policy: Ints, level: Ints, shock: Ints) -> Bools:
    """The bundles (F, T, N) of firms whose states (F, T) are `level` and `shock`."""
    chosen, last = np.zeros(level.shape, np.int64), np.zeros(len(level), np.int64)
    for year in range(level.shape[1]):
        chosen[:, year] = last = policy[year, level[:, year], shock[:, year], last]
    return menu.bundles[chosen]


def best_paths(menu: Menu, profit: Floats, discount: float) -> Bools:
    """The best bundles (F, T, N) of firms that foresee their profits (F, T, N)."""
    paths = []
    for start in range(0, len(profit), FIRMS_AT_ONCE):
        some = profit[start : start + FIRMS_AT_ONCE]
        firms, years, _ = some.shape
        value = np.zeros((firms, len(menu.bundles)))
        policy = np.zeros((years, firms, 1, len(menu.bundles)), np.int16)
        for year in reversed(range(years)):
            value, policy[year, :, 0] = _choose(menu, some[:, year], discount * value)
        own = np.repeat(np.arange(firms)[:, None], years, axis=1)
        paths.append(follow(menu, policy, own, np.zeros_like(own)))
    return np.concatenate(paths)


def locally_best_paths(
    world: Geography, theta: Floats, profit: Floats, bundle: Bools, discount: float
) -> Bools:
    """Paths that no add, drop, swap, exit or entry into `bundle` improves, in any number of countries."""
    ends = ((0, 0), (1, 1), (0, 0))
    paths, padded = np.pad(profit > fixed_costs(world, theta), ends), np.pad(profit, ends)
    for path, own in zip(paths, padded, strict=True):
        improve(path, own, theta, np.ascontiguousarray(world.gravity), world.links, bundle, discount)
    return paths[:, 1:-1]
