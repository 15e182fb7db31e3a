"""The moments' covariance, from the model or from resamples, and the weights that follow from it.

A weight matrix W is held as a root R with R'R = W, so that the objective is a plain sum of squares.
"""

import numpy as np
from scipy.linalg import solve_triangular

from tradeflow.arrays import Floats, Ints
from tradeflow.models.multiproduct.kernels.observations import count_between
from tradeflow.models.multiproduct.theory.moments import (
    CONTRASTS,
    FAMILIES,
    LEVELS,
    SCOPE,
    STRING,
    STRINGS,
    Markets,
    Observations,
    cell_quantiles,
    family_means,
)

CELL_WIDTH = 512.0
"""Values of different cells are set this far apart, so that one sort orders every cell."""
BATCHES = 4096
"""Firms are independent, so sums over random batches of them have the covariance that their own sum has."""
BANDWIDTH = 0.03
"""A density is measured between the quantiles this far to either side."""
SHRINKAGE = 0.1
"""Shares add up to one and neighbouring quantiles move together: shrinking keeps the inverse tame."""
SMALLEST_EIGENVALUE = 1e-10


def _counts(batch: Ints, kind: Ints, regions: int, kinds: int) -> Floats:
    slots = batch * (regions * kinds) + kind
    return (
        np.bincount(slots, minlength=BATCHES * regions * kinds).reshape(BATCHES, regions, kinds).astype(float)
    )


def _share_influence(part: Floats, whole: Floats) -> Floats:
    total = np.maximum(whole.sum(axis=0), 1)
    return (part - whole * (part.sum(axis=0) / total)) / total


def influence_covariance(
    seen: Observations, markets: Markets, scale: float, rng: np.random.Generator
) -> Floats:
    """The covariance of the flattened moments in a sample `scale` times smaller than the one `seen`.

    It sums each firm's first-order effect on every moment, which is what endless resamples would measure.
    """
    regions, family = markets.regions, markets.family
    batch = rng.integers(BATCHES, size=int(seen.step_firm.max(initial=0)) + 1)
    ordered = np.multiply(seen.cell, CELL_WIDTH, dtype=np.float64)
    ordered += seen.value
    ordered.sort()
    sizes = np.diff(np.searchsorted(ordered, CELL_WIDTH * (np.arange(len(family) + 1) - 0.5)))
    below, edges, above = (
        cell_quantiles(ordered, sizes, markets.offset, levels=LEVELS + shift)
        for shift in (-BANDWIDTH, 0, BANDWIDTH)
    )
    sparsity, size = family_means((above - below) / (2 * BANDWIDTH), sizes, markets)
    counts = np.zeros((BATCHES, regions * FAMILIES, len(LEVELS) + 1))
    edges -= CELL_WIDTH * np.arange(len(family))[:, None]
    count_between((seen.cell, seen.cell_firm, seen.value), batch, family, edges, counts)
    # A value moves the quantile at level p by (p - 1 if it lies below, else p) / (density * size).
    pull = LEVELS - (np.arange(len(LEVELS) + 1)[:, None] <= np.arange(len(LEVELS)))
    slope = (sparsity / np.maximum(size, 1)[:, None]).reshape(regions, FAMILIES, 1, -1)
    effect = ((pull * slope) @ CONTRASTS.reshape(FAMILIES, len(LEVELS), -1)).reshape(
        regions, -1, len(CONTRASTS.T)
    )
    by_region = counts.reshape(BATCHES, regions, -1)
    influence = np.stack([by_region[:, region] @ effect[region] for region in range(regions)], axis=1)

    steps = _counts(batch[seen.step_firm], seen.step, regions, 7)
    reaching = np.cumsum(steps[..., ::-1], axis=2)[..., ::-1]
    influence[..., SCOPE] = _share_influence(reaching[..., 1:], reaching[..., :1])
    strings = _counts(batch[seen.string_firm], seen.string, regions, STRINGS)
    influence[..., STRING] = _share_influence(strings, strings.sum(axis=2, keepdims=True))

    # A moment that no simulated firm informs still varies in the data: a share by one firm, at the least.
    floor = np.zeros(influence.shape[1:])
    floor[:, SCOPE] = (scale / np.maximum(steps.sum(axis=(0, 2)), 1))[:, None] ** 2
    floor[:, STRING] = (scale / np.maximum(strings.sum(axis=(0, 2)), 1))[:, None] ** 2
    flat = influence.reshape(BATCHES, -1)
    covariance = scale * (flat.T @ flat) + np.diag(floor.ravel())
    return np.asarray(covariance + np.diag(np.diag(covariance) < 1e-14))


def resampled_covariance(resamples: Floats, centre: Floats) -> Floats:
    """Section 4.2: centred on the data's moments. A resample that empties a cell is taken to leave it be."""
    deviations = np.nan_to_num(resamples - centre)
    return np.asarray(deviations.T @ deviations / len(resamples))


def _standardised(covariance: Floats) -> tuple[Floats, Floats]:
    spread = np.sqrt(np.diag(covariance))
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-12)
    return covariance * inverse * inverse[:, None], inverse


def diagonal_root(covariance: Floats) -> Floats:
    """Inverse variances; a moment that never varies gets no weight."""
    return np.diag(_standardised(covariance)[1])


def shrunk_root(covariance: Floats) -> Floats:
    """The inverse, once correlations are shrunk towards zero."""
    correlation, inverse = _standardised(covariance)
    factor = np.linalg.cholesky((1 - SHRINKAGE) * correlation + SHRINKAGE * np.eye(len(inverse)))
    return np.asarray(solve_triangular(factor, np.diag(inverse), lower=True))


def pseudo_inverse_root(covariance: Floats) -> Floats:
    """Footnote 29, taken on the correlations so that units do not decide which directions are cut."""
    correlation, inverse = _standardised(covariance)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > SMALLEST_EIGENVALUE * values[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T * inverse)
