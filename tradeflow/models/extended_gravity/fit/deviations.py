"""The 26 moments: sums of one-year deviations, made on the workers from whole firms' histories."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.models.extended_gravity.fit import first_stage
from tradeflow.models.extended_gravity.fit.first_stage import Profits
from tradeflow.models.extended_gravity.kernels.deviations import COUNT, GRID, WIDTH, accumulate
from tradeflow.models.extended_gravity.sample.histories import Block, Histories, by_firm
from tradeflow.models.extended_gravity.sample.rules import Sample
from tradeflow.models.extended_gravity.sample.side_tables import COLUMNS
from tradeflow.models.extended_gravity.theory import MOMENTS, PARAMETERS, Geography, Rules


class Recipe(NamedTuple):
    """All that turns a firm's bundles and profits into its deviations."""

    geography: Geography
    rules: Rules
    alive: Bools
    big: Ints
    plain: bool = False
    """Whether to take only swaps that differ in one trait or link, and entries that have no link."""
    ceilings: Floats = np.full(MOMENTS, np.inf)
    """Each moment takes only the deviations whose profit difference is below its ceiling."""

    @classmethod
    def of(cls, sample: Sample) -> "Recipe":
        return cls(sample.setting.markets.geography, sample.rules, sample.histories.grid.alive, sample.big)


class Pairs(NamedTuple):
    """The sums by moment, country dropped and country added, for those that have any deviation."""

    moment: Ints
    dropped: Ints
    added: Ints
    sums: Floats
    """(pairs, 15)."""


class Deviations(NamedTuple):
    """A sum has 15 columns: profit, the weights on the 13 parameters, and the count."""

    by_firm: Floats
    """(F, moments, 15)."""
    squares: Floats | None = None
    """(26, 14, 14): the sums of cross-products."""
    pairs: Pairs | None = None
    numbers: Ints = np.arange(1, MOMENTS + 1)
    """Beyond the paper's, moments m + 26 and m + 52 sharpen moment m."""

    @property
    def counts(self) -> Floats:
        return np.asarray(self.by_firm[:, :, COUNT].sum(axis=0))

    @property
    def firms(self) -> Ints:
        """How many firms each moment rests on."""
        return np.asarray(np.count_nonzero(self.by_firm[:, :, COUNT], axis=0))

    @property
    def means(self) -> Floats:
        return means_of(self.by_firm.sum(axis=0))


def means_of(sums: Floats) -> Floats:
    """(S, 14) from (S, 15), NaN for a moment without deviations."""
    return np.asarray(sums[:, :COUNT] / np.where(sums[:, COUNT:] > 0, sums[:, COUNT:], np.nan))


def _partition_sums(
    blocks: Iterable[Block], recipe: Recipe, profits: Profits, unit: float, detailed: bool
) -> tuple[list[tuple[Ints, Floats]], Ints, Ints, Ints]:
    world, size = recipe.geography, recipe.geography.foreign.shape[1]
    squares = np.zeros((2, MOMENTS * WIDTH**2 * detailed), np.int64)
    cells = np.zeros((MOMENTS * detailed, size, size, WIDTH + 1), np.int64)
    # Copies, since arrays that arrive read-only would make numba compile the kernel a second time.
    gravity, links, by_size, by_country, bundle = (
        np.array(array, order="C") for array in (world.gravity, world.links, *recipe.rules[:3])
    )
    rules = (
        by_size,
        by_country,
        bundle,
        recipe.rules.discount,
        recipe.rules.matched,
        recipe.plain,
        recipe.ceilings / unit,
    )
    pieces = []
    for firms, value in blocks:
        profit, alive, big = (
            np.ascontiguousarray(profits.of(firms) / unit),
            recipe.alive[firms],
            recipe.big[firms],
        )
        pieces.append(
            (firms, accumulate(value > 0, alive, profit, big, gravity, links, *rules, squares, cells))
        )
    flat = cells.reshape(-1, WIDTH + 1)
    filled = np.flatnonzero(flat[:, COUNT])
    return pieces, squares, filled, flat[filled]


def combine(
    parts: list[tuple[list[tuple[Ints, Floats]], Ints, Ints, Ints]], recipe: Recipe, unit: float
) -> Deviations:
    """Add up the partitions, and go back from typical profits to money."""
    pieces = [piece for part in parts for piece in part[0]]
    for part in parts:
        part[0].clear()
    sums = by_firm(pieces, len(recipe.alive), (MOMENTS, WIDTH + 1))
    sums[:, :, 0] *= unit
    if not parts[0][1].size:
        return Deviations(sums)
    money = np.array([unit, *np.ones(len(PARAMETERS))])
    squares = first_stage.symmetric(np.sum([part[1] for part in parts], axis=0), (MOMENTS, WIDTH, WIDTH))
    filled = np.unique(np.concatenate([part[2] for part in parts]))
    cells = np.zeros((len(filled), WIDTH + 1), np.int64)
    for _, _, keys, values in parts:
        cells[np.searchsorted(filled, keys)] += values
    size = recipe.geography.foreign.shape[1]
    moment, dropped, added = np.unravel_index(filled, (MOMENTS, size, size))
    pairs = Pairs(moment, dropped, added, cells * np.append(money / GRID, 1))
    return Deviations(sums, squares * np.outer(money, money), pairs)


def sum_deviations(histories: Histories, recipe: Recipe, profits: Profits, *, detailed: bool) -> Deviations:
    """One pass over the histories. `detailed` adds what the paper's two covariances need."""
    unit = profits.typical(recipe.alive)
    return combine(histories.over_all(_partition_sums, recipe, profits, unit, detailed), recipe, unit)


def deviations_of(served: Bools, profit: Floats, recipe: Recipe, *, detailed: bool = False) -> Deviations:
    """The same for histories that are in memory as arrays (F, T, N)."""
    profits = Profits(profit)
    unit, block = profits.typical(recipe.alive), Block(np.arange(len(served)), served.astype(float))
    return combine([_partition_sums([block], recipe, profits, unit, detailed)], recipe, unit)


def as_table(numbers: Ints, means: Floats, counts: Floats) -> pd.DataFrame:
    """The layout of the paper's Tables 5 and A.3."""
    parameter, side = np.divmod((numbers - 1) % MOMENTS, 2)
    labels = {
        "moment": numbers,
        "target": np.array(PARAMETERS)[parameter],
        "bound": np.array(["lower", "upper"])[side],
    }
    columns = dict(zip(COLUMNS, means.T + 0.0, strict=True))
    return pd.DataFrame(labels | columns | {"n_obs": counts.astype(np.int64)})
