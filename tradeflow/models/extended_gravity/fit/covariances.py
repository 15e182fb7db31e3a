"""Covariances of the moments' means. Each is (S, 14, S, 14), for the S moments in `rows`."""

from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.inference.resampling import bootstrap_weights, subsample_scale, subsample_weights
from tradeflow.models.extended_gravity.fit import first_stage
from tradeflow.models.extended_gravity.fit.deviations import (
    Deviations,
    Pairs,
    Recipe,
    means_of,
    sum_deviations,
)
from tradeflow.models.extended_gravity.fit.instruments import with_sharper
from tradeflow.models.extended_gravity.kernels.deviations import COUNT, WIDTH
from tradeflow.models.extended_gravity.sample.histories import Histories
from tradeflow.models.extended_gravity.theory import BUNDLE_MOMENTS, MOMENTS
from tradeflow.moments.support import support_of
from tradeflow.results.exhibits import Support

FIRMS_AT_ONCE = 4096


def _shaped(matrix: Floats) -> Floats:
    return matrix.reshape(len(matrix) // WIDTH, WIDTH, -1, WIDTH)


def by_firm(deviations: Deviations, rows: Ints) -> Floats:
    """Clustered by firm. A mean is a ratio of sums over firms, and this is its linearisation."""
    means, counts = deviations.means[rows], deviations.counts[rows]
    total = np.zeros((len(rows) * WIDTH,) * 2)
    for start in range(0, len(deviations.by_firm), FIRMS_AT_ONCE):
        sums = deviations.by_firm[start : start + FIRMS_AT_ONCE, rows]
        influence = ((sums[:, :, :COUNT] - sums[:, :, COUNT:] * means) / counts[:, None]).reshape(
            len(sums), -1
        )
        total += influence.T @ influence
    firms = deviations.firms[rows]
    small_sample = np.repeat(np.sqrt(firms / np.maximum(firms - 1, 1)), WIDTH)
    return _shaped(total * np.outer(small_sample, small_sample))


class Totals(NamedTuple):
    """All that the set and its intervals need of the `Deviations`. It does not grow with the firms."""

    numbers: Ints
    means: Floats
    counts: Floats
    squares: Floats | None
    pairs: Pairs | None
    clustered: Floats
    """`by_firm`, of every moment; NaN for one without deviations."""
    supports: list[Support]
    """Of each moment, by its firms' profit differences."""
    units: int
    """The firms that have any deviation."""

    @classmethod
    def of(cls, deviations: Deviations) -> "Totals":
        means, counts, sums = deviations.means, deviations.counts, deviations.by_firm
        rows, width = np.flatnonzero(counts), np.arange(WIDTH)
        clustered = np.full(means.shape * 2, np.nan)
        if len(rows):
            clustered[np.ix_(rows, width, rows, width)] = by_firm(deviations, rows)
        present = sums[:, :, COUNT] != 0
        supports = [
            support_of(np.flatnonzero(has), np.abs(sums[has, row, 0])) for row, has in enumerate(present.T)
        ]
        parts = (deviations.squares, deviations.pairs, clustered, supports, int(present.any(axis=1).sum()))
        return cls(deviations.numbers, means, counts, *parts)

    def by_firm(self, rows: Ints) -> Floats:
        return np.ascontiguousarray(self.clustered[rows][:, :, rows])


def independent(deviations: Totals, rows: Ints) -> Floats:
    """The paper's Sigma 1: every deviation is a draw of its own, within and between moments."""
    assert deviations.squares is not None
    covariance = np.zeros((len(rows), WIDTH, len(rows), WIDTH))
    for place, (mean, count) in enumerate(zip(deviations.means[rows], deviations.counts[rows], strict=True)):
        spread = deviations.squares[rows[place]] / count - np.outer(mean, mean)
        covariance[place, :, place] = spread / max(count - 1, 1)
    return covariance


def _around(draws: Floats, means: Floats) -> tuple[Floats, Ints]:
    """The mean products of `draws` (B, S, 14) less `means`; and in how many draws each moment is empty.

    A moment's variance is over the draws in which it has deviations.
    """
    filled = np.count_nonzero(~np.isnan(draws[:, :, 0]), axis=0)
    errors = (np.nan_to_num(draws - means) / np.sqrt(np.maximum(filled, 1))[:, None]).reshape(len(draws), -1)
    return _shaped(errors.T @ errors), len(draws) - filled


class Subsampling(NamedTuple):
    pairs: Pairs
    countries: int
    size: int


def subsample_means(inputs: Subsampling, index: int, rng: np.random.Generator) -> dict[str, Floats]:
    """The means over the deviations whose countries are both drawn."""
    pairs, drawn = inputs.pairs, subsample_weights(inputs.countries, inputs.size, rng) > 0
    kept = np.flatnonzero(drawn[pairs.dropped] & drawn[pairs.added])
    sums = np.zeros((MOMENTS, WIDTH + 1))
    moments, starts = np.unique(pairs.moment[kept], return_index=True)
    if len(kept):
        sums[moments] = np.add.reduceat(pairs.sums[kept], starts)
    return {"means": means_of(sums).ravel()}


def subsample_size(countries: int, asked: int | None) -> int:
    """A third of the countries, unless the user says otherwise. A swap needs two."""
    if asked is not None and asked >= countries:
        raise InputError(f"The sample has {countries} countries, so `subsample_size` must be below that.")
    return asked or max(2, round(countries / 3))


def by_country(
    deviations: Totals, rows: Ints, countries: int, size: int, scale: str, engine: Engine
) -> tuple[Floats, Ints]:
    """The paper's Sigma 2, and in how many subsamples each moment is empty.

    Moments that belong to no pair of countries, or are empty in every subsample, keep their block of Sigma 1.
    """
    assert deviations.pairs is not None
    inputs = Subsampling(deviations.pairs, countries, size)
    draws = engine.replicate("subsamples", subsample_means, inputs, engine.replications)
    means = draws.matrix("means").reshape(-1, MOMENTS, WIDTH)[:, rows]
    covariance, empty = _around(means, deviations.means[rows])
    covariance *= size / countries if scale == "paper" else subsample_scale(countries, size)
    unpaired = np.isin(rows, BUNDLE_MOMENTS)
    own = unpaired | (empty == len(means))
    covariance[own], covariance[:, :, own] = 0, 0
    covariance[own] = independent(deviations, rows)[own]
    return covariance, np.where(unpaired, 0, empty)


class BothStages(NamedTuple):
    histories: Histories
    design: first_stage.Design
    recipe: Recipe
    sharper: tuple[Recipe, ...] = ()


def resampled_means(inputs: BothStages, index: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Draw firms with replacement, fit the first stage again, and average the deviations again."""
    firms = np.flatnonzero(inputs.recipe.alive.any(axis=1))
    times = np.zeros(len(inputs.recipe.alive), np.int64)
    times[firms] = bootstrap_weights(len(firms), rng)
    profits = first_stage.fit(inputs.histories, inputs.design, times=times).profits
    alive = inputs.recipe.alive & (times > 0)[:, None]
    paper = sum_deviations(inputs.histories, inputs.recipe._replace(alive=alive), profits, detailed=False)
    sharper = tuple(recipe._replace(alive=alive) for recipe in inputs.sharper)
    sums = with_sharper(inputs.histories, sharper, profits, paper).by_firm
    return {"means": means_of((sums * times[:, None, None]).sum(axis=0)).ravel()}


def through_both_stages(deviations: Totals, rows: Ints, inputs: Later[BothStages], engine: Engine) -> Floats:
    """By firm, with the error of the first stage."""
    moments = len(deviations.numbers)
    least = 2 * moments
    if engine.replications < least:
        raise InputError(
            f"`resample_firms` estimates the covariance of {moments} moments from the replications, and "
            f"needs at least {least}.\nTry --replications 500."
        )
    draws = engine.replicate("firm-resamples", resampled_means, inputs, engine.replications)
    return _around(draws.matrix("means").reshape(-1, moments, WIDTH)[:, rows], deviations.means[rows])[0]
