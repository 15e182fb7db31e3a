"""The intervals of the paper's section 7: percentiles of the bounds over normal draws of the moments."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.extended_gravity.fit.bounds import (
    IdentifiedSet,
    ends_of,
    extremes,
    objectives_of,
    on_rays,
)

LEAST_COUNT = 3
"""Below this, log(log(count)) is not positive."""


class Simulator(NamedTuple):
    """For S moments and the 2 K ends of K combinations. Profits are in units of `unit`."""

    means: Floats
    roots: Mapping[str, Floats]
    """By the covariance's name, a matrix that turns standard normals into the means' errors."""
    shifts: Floats
    """(2 K, S): what each end adds to each moment."""
    objectives: Floats
    bounded: Any
    """(2 K,): an end that is infinite in the sample is so in every interval, and is not simulated."""
    weights: Floats
    unit: float
    named: tuple[str, tuple[str, ...]]
    """The covariance whose draws the run folder keeps, and the names of the leading combinations."""


def square_root(covariance: Floats) -> Floats:
    """The symmetric root, which exists for a singular matrix and does not depend on eigenvectors' signs."""
    values, vectors = np.linalg.eigh(covariance)
    values[values < 1e-10 * values.max()] = 0  # Rounding in the sums, where there is no variance at all.
    return np.asarray(vectors * np.sqrt(values) @ vectors.T)


def simulator(
    means: Floats,
    counts: Floats,
    found: IdentifiedSet,
    combinations: Floats,
    covariances: Mapping[str, Floats],
    named: tuple[str, tuple[str, ...]],
) -> Simulator:
    """The shifter goes inside the minimum of the criterion, where the paper prints it outside."""
    scale = np.tile([found.unit, *np.ones(means.shape[1] - 1)], len(means))
    roots = {
        name: square_root(covariance.reshape(means.size, -1) / np.outer(scale, scale))
        for name, covariance in covariances.items()
    }
    damping = np.sqrt(2 * np.log(np.log(np.maximum(counts, LEAST_COUNT))))
    shifts = np.where(found.binding, 0, np.nan_to_num(found.slack)) / found.unit / damping
    objectives, bounded = objectives_of(combinations), np.isfinite(found.ends).ravel()
    scaled = means / scale.reshape(means.shape)
    return Simulator(scaled, roots, shifts, objectives, bounded, found.weights, found.unit, named)


def draw_bounds(inputs: Simulator, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """One draw's ends under each covariance. A draw whose set is empty gets its least-squares fit."""
    normals, row = rng.standard_normal(inputs.means.size), {}
    for name, root in inputs.roots.items():
        means = inputs.means + (root @ normals).reshape(inputs.means.shape)
        matrix = on_rays(means) * inputs.weights[:, None]
        limits = (means[:, 0] + inputs.shifts[inputs.bounded]) * inputs.weights
        values = np.full(len(inputs.bounded), -np.inf)
        values[inputs.bounded] = extremes(matrix, limits, inputs.objectives[inputs.bounded])[0]
        row[name] = ends_of(values, inputs.unit).ravel()
    kept, names = inputs.named
    ends = row[kept].reshape(2, -1)
    return row | {
        f"{name}.set_{end}": float(ends[side, place])
        for place, name in enumerate(names)
        for side, end in enumerate(("lower", "upper"))
    }


def too_few_draws(count: int, level: float) -> bool:
    """Whether even the least and greatest of them lie inside the interval's percentiles."""
    return count + 1 < 2 / (1 - level) - 1e-9


def percentile_ends(draws: Floats, level: float) -> Floats:
    """(2, K) from `draws` (R, 2 K). Order statistics, since a draw may be infinite."""
    ordered = np.sort(draws.reshape(len(draws), 2, -1), axis=0)
    tail = max(int((len(draws) + 1) * (1 - level) / 2 + 1e-9), 1)
    return np.stack([ordered[tail - 1, 0], ordered[-tail, 1]])
