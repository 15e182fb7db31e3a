"""Least squares with fixed effects and clustered errors; all that it drops is counted.

SciPy's LSMR absorbs the effects, as in reghdfe. A test holds the results to those of pyfixest, which with
its thirty dependencies is too heavy to carry into an enclave for this.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsmr

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import ConvergenceError, InputError

Effect = str | tuple[str, ...]
"""A column, or the interaction of several."""

CONSTANT = "constant"
CONVENTION = (
    "Singleton groups are dropped. Standard errors have the small-sample factors of fixest and reghdfe "
    "(effects nested in a cluster are not counted), and intervals use Student's t."
)
"""For `Findings.conventions`."""

_ABSORBED = 1e-13
"""LSMR's relative tolerance."""
_COLLINEAR = 1e-9
"""A regressor is collinear when the effects and earlier terms leave less than this share of its variance."""
_EXACT = 1e-12
"""Residuals this small are rounding: the fit is exact, and says nothing of sampling error."""
_CANCELLED = 1e-12
"""A clustered variance this far below the unclustered one is rounding: the terms fit every cluster's mean."""
_ITERATIONS = 100_000
_FEW_CLUSTERS = 20
"""With fewer, clustered intervals are known to be too short."""


class Unidentified(InputError):
    """The rows given identify none of a regression's coefficients."""


@dataclass(frozen=True, kw_only=True)
class Regression:
    """A fitted regression. The arrays have an entry for each row given."""

    table: pd.DataFrame
    """By term: `estimate`, `se`, `lower`, `upper` and `p_value`. A collinear term's row is NaN."""
    covariance: pd.DataFrame
    observations: int
    clusters: int | None
    """The smaller count, where there are two ways; None for robust errors."""
    missing: int
    """Rows dropped for a missing or infinite entry, or a weight that is not positive."""
    singletons: int
    collinear: tuple[str, ...]
    r2: float
    """Centred, unless there is neither a constant nor an effect."""
    within_r2: float
    """NaN without effects."""
    used: Bools
    residuals: Floats
    fitted: Floats
    """With the effects. Like `residuals`, NaN where a row was not used."""

    def notes(self) -> list[str]:
        """A sentence for each thing that was dropped, or that makes the errors unreliable."""
        notes = []
        if self.missing:
            notes.append(f"Observations dropped for missing values: {self.missing:,}.")
        if self.singletons:
            notes.append(f"Observations dropped as alone in a fixed effect: {self.singletons:,}.")
        if self.collinear:
            notes.append(f"Collinear, and so not estimated: {', '.join(self.collinear)}.")
        if self.table["se"].drop(list(self.collinear)).isna().any():
            notes.append("There are no standard errors: the clusters are too few, or the fit is exact.")
        elif self.clusters is not None and self.clusters < _FEW_CLUSTERS:
            notes.append(f"With only {self.clusters} clusters, the intervals may be too short.")
        return notes


def _spread(values: Floats, centred: bool = True) -> Floats:
    """Each column's scale. The tolerances above are for columns of unit spread."""
    size = np.sqrt(np.mean(values**2, axis=0))
    spread = values.std(axis=0) if centred else size
    return np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1.0))


def absorb(values: Floats, effects: Sequence[Ints], weights: Floats | None = None) -> Floats:
    """`values` (a vector, or rows by columns) less their projection on `effects`, arrays of group codes."""
    if not len(values) or not len(effects):
        return np.array(values, dtype=float)
    root = np.ones(len(values)) if weights is None else np.sqrt(weights)
    dummies = sparse.hstack([_unit_dummies(effect, root) for effect in effects], format="csr")
    rest = np.asarray(values, dtype=float).reshape(len(values), -1) * root[:, None]
    for column in rest.T:
        solution, _, sweeps, *_ = lsmr(dummies, column, atol=_ABSORBED, btol=0, conlim=0, maxiter=_ITERATIONS)
        if sweeps >= _ITERATIONS:
            raise ConvergenceError(
                f"The fixed effects were not absorbed to {_ABSORBED:g} in {_ITERATIONS:,} sweeps: few "
                "observations link their groups.\n"
                "Use coarser effects, or the largest connected part of the sample."
            )
        column -= dummies @ solution
    return (rest / root[:, None]).reshape(np.shape(values))


def _dummies(groups: Ints, entries: Floats) -> sparse.csr_array:
    """(rows, groups), with each row's entry in its group's column."""
    return sparse.csr_array((entries, pd.factorize(groups)[0], np.arange(len(groups) + 1)))


def _unit_dummies(groups: Ints, root_weights: Floats) -> sparse.csr_array:
    """Columns of unit length, with which LSMR absorbs one effect in one sweep, and several in few."""
    codes = pd.factorize(groups)[0]
    return _dummies(codes, root_weights / np.sqrt(np.bincount(codes, root_weights**2))[codes])


def _independent(gram: Floats, tolerance: float) -> Ints:
    """The terms that keep a sum of squares above `tolerance`, once the earlier ones are swept out."""
    rest, kept = gram.copy(), []
    for term in range(len(rest)):
        if rest[term, term] > tolerance:
            kept.append(term)
            rest -= np.outer(rest[term], rest[term]) / rest[term, term]
    return np.array(kept, dtype=np.int64)


def _codes(frame: pd.DataFrame, effect: Effect) -> Ints:
    """A group number for each row; -1 where a key is missing."""
    keys = [effect] if isinstance(effect, str) else list(effect)
    return frame.groupby(keys, observed=True).ngroup().fillna(-1).to_numpy(np.int64)


def without_singletons(complete: Bools, effects: Sequence[Ints]) -> Bools:
    """The `complete` rows, less those that are alone in a group of one of the `effects`."""
    used, before = complete.copy(), -1
    while before != (before := int(used.sum())):  # Dropping one can leave another alone.
        for codes in effects:
            used[used] = np.bincount(codes[used])[codes[used]] > 1
    return used


def _levels(codes: Ints) -> int:
    return len(np.unique(codes))


def _crossed(one: Ints, other: Ints) -> Ints:
    return one * (other.max() + 1) + other


def _counted_effects(effects: Sequence[Ints], clusters: Sequence[Ints]) -> int:
    """The degrees of freedom that the effects take, by fixest's rule."""
    nested = [any(_levels(_crossed(codes, way)) == _levels(codes) for way in clusters) for codes in effects]
    return bool(effects) + sum(
        _levels(codes) - 1 for codes, free in zip(effects, nested, strict=True) if not free
    )


def _meat(scores: Floats, cluster: Ints) -> Floats:
    sums = _dummies(cluster, np.ones(len(cluster))).T @ scores
    return sums.T @ sums


def _sandwich(bread: Floats, scores: Floats, clusters: Sequence[Ints], counted: int) -> Floats:
    """The covariance, less `counted` degrees of freedom; NaN for terms that the clusters cannot judge."""
    rows, robust = len(scores), bread @ scores.T @ scores @ bread
    if not clusters:
        return robust * rows / (rows - counted)
    meat, count = sum(_meat(scores, way) for way in clusters), min(map(_levels, clusters))
    if len(clusters) == 2:
        meat = meat - _meat(scores, _crossed(*clusters))
    variance = bread @ meat @ bread
    cancelled = np.abs(np.diag(variance)) < _CANCELLED * np.diag(robust)
    variance[cancelled] = variance[:, cancelled] = np.nan
    return variance * count / (count - 1) * (rows - 1) / (rows - counted)


def _table(estimate: pd.Series, covariance: pd.DataFrame, freedom: float, level: float) -> pd.DataFrame:
    from scipy.special import stdtr, stdtrit

    with np.errstate(all="ignore"):  # Two-way clustering can give a negative variance.
        se = np.sqrt(np.diag(covariance))
        margin = stdtrit(freedom, (1 + level) / 2) * se
        p_value = 2 * stdtr(freedom, -np.abs(estimate.to_numpy() / se))
    columns = {"se": se, "lower": estimate - margin, "upper": estimate + margin, "p_value": p_value}
    return pd.DataFrame({"estimate": estimate, **columns}).rename_axis("term")


def regress(
    frame: pd.DataFrame,
    outcome: str,
    regressors: Sequence[str],
    *,
    effects: Sequence[Effect] = (),
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    constant: bool = True,
    level: float = 0.95,
) -> Regression:
    """Regress `outcome` on `regressors` and fixed `effects`, with analytic `weights` if given.

    Errors are clustered by one column or two, or else robust (HC1). `constant` applies only without effects.
    Of collinear terms the later ones are dropped. Raises Unidentified if no coefficient is left.
    """
    constant = constant and not effects
    numbers = frame[[outcome, *regressors]].to_numpy(float, na_value=np.nan)
    weight = np.ones(len(frame)) if weights is None else frame[weights].to_numpy(float, na_value=np.nan)
    groups = [_codes(frame, effect) for effect in effects]
    clusters = [_codes(frame, key) for key in ([cluster] if isinstance(cluster, str) else cluster or [])]

    complete = np.isfinite(numbers).all(axis=1) & np.isfinite(weight) & (weight > 0)
    for codes in (*groups, *clusters):
        complete &= codes >= 0
    used = without_singletons(complete, groups)
    if used.sum() < 2:
        raise Unidentified(
            f"The regression of {outcome} has too few observations: of {len(frame):,}, {(~complete).sum():,} "
            f"have missing values and {(complete & ~used).sum():,} are alone in a fixed effect."
        )

    centred = constant or bool(effects)
    numbers, weight = numbers[used], weight[used] / weight[used].mean()
    spread = _spread(numbers, centred)
    groups, clusters = ([codes[used] for codes in ways] for ways in (groups, clusters))
    within = absorb(numbers / spread, groups, weight)
    y, design = within[:, 0], np.column_stack([np.ones((len(numbers), int(constant))), within[:, 1:]])
    weighted = design * weight[:, None]
    kept = _independent(weighted.T @ design, _COLLINEAR * len(y))
    if not len(kept):
        raise Unidentified(
            f"In the regression of {outcome}, no regressor ({', '.join(regressors)}) varies once the "
            "fixed effects are removed."
        )
    counted = len(kept) + _counted_effects(groups, clusters)
    if len(y) <= counted:
        raise Unidentified(
            f"The regression of {outcome} has too few observations: {len(y)}, for as many coefficients."
        )

    terms = [CONSTANT] * constant + list(regressors)
    scale = spread[0] / np.append([1.0] * constant, spread[1:])
    design, weighted = design[:, kept], weighted[:, kept]
    estimate, variance = np.full(len(terms), np.nan), np.full((len(terms), len(terms)), np.nan)
    estimate[kept] = np.linalg.lstsq(design * np.sqrt(weight)[:, None], y * np.sqrt(weight), rcond=0)[0]
    errors = y - design @ estimate[kept]
    cluster_count = min(map(_levels, clusters), default=None)
    if cluster_count != 1 and np.abs(errors).max() >= _EXACT:
        bread = np.linalg.inv(weighted.T @ design)
        variance[np.ix_(kept, kept)] = _sandwich(bread, weighted * errors[:, None], clusters, counted)
    covariance = pd.DataFrame(variance * np.outer(scale, scale), terms, terms)
    freedom = len(y) - counted if cluster_count is None else cluster_count - 1
    residuals = np.full(len(frame), np.nan)
    residuals[used] = errors * spread[0]
    deviations = numbers[:, 0] - centred * np.average(numbers[:, 0], weights=weight)
    with np.errstate(all="ignore"):
        r2 = 1 - weight @ residuals[used] ** 2 / (weight @ deviations**2)
        within_r2 = 1 - weight @ errors**2 / (weight @ y**2) if effects else np.nan
    return Regression(
        table=_table(pd.Series(estimate * scale, terms), covariance, freedom, level),
        covariance=covariance,
        observations=len(y),
        clusters=cluster_count,
        missing=int((~complete).sum()),
        singletons=int((complete & ~used).sum()),
        collinear=tuple(term for place, term in enumerate(terms) if place not in kept),
        r2=float(r2),
        within_r2=float(within_r2),
        used=used,
        residuals=residuals,
        fitted=frame[outcome].to_numpy(float, na_value=np.nan) - residuals,
    )
