"""Least squares with fixed effects and clustered errors, by pyfixest; all that it drops is counted."""

import importlib
import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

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

_ABSORBED = 1e-10
"""The tolerance of the alternating projections, for columns of unit spread."""
_COLLINEAR = 1e-9
"""A regressor is collinear when the effects and earlier terms leave less than this share of its variance."""
_EXACT = 1e-12
"""Residuals this small are rounding: the fit is exact, and says nothing of sampling error."""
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


@cache
def _pyfixest() -> Any:
    """pyfixest takes seconds to import, and its import would turn on every library's INFO log."""
    root, shield = logging.getLogger(), logging.NullHandler()
    root.addHandler(shield)  # logging.basicConfig leaves alone a logger that has a handler.
    try:
        import pyfixest

        importlib.import_module("pyfixest.estimation")
    finally:
        root.removeHandler(shield)
    return pyfixest


def _spread(values: Floats, centred: bool = True) -> Floats:
    """Each column's scale. pyfixest's tolerances are absolute, so it is given columns of unit spread."""
    size = np.sqrt(np.mean(values**2, axis=0))
    spread = values.std(axis=0) if centred else size
    return np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1.0))


def _not_absorbed() -> ConvergenceError:
    return ConvergenceError(
        f"The fixed effects were not absorbed to {_ABSORBED:g} in {_ITERATIONS:,} sweeps: few observations "
        "link their groups.\nUse coarser effects, or the largest connected part of the sample."
    )


def absorb(values: Floats, effects: Sequence[Ints], weights: Floats | None = None) -> Floats:
    """`values` (a vector, or rows by columns) less their projection on `effects`, arrays of group codes."""
    if not len(values) or not len(effects):
        return np.array(values, dtype=float)
    _pyfixest()
    from pyfixest.core.demean import demean

    columns = np.asarray(values, dtype=float).reshape(len(values), -1)
    codes = np.column_stack([pd.factorize(effect)[0] for effect in effects]).astype(np.uint64)
    spread = _spread(columns)
    weights = np.ones(len(columns)) if weights is None else weights / np.mean(weights)
    rest, converged = demean(columns / spread, codes, weights, _ABSORBED, _ITERATIONS)
    if not converged:
        raise _not_absorbed()
    return (rest * spread).reshape(np.shape(values))


def _codes(frame: pd.DataFrame, effect: Effect) -> Ints:
    """A group number for each row; -1 where a key is missing."""
    keys = [effect] if isinstance(effect, str) else list(effect)
    return frame.groupby(keys, observed=True).ngroup().fillna(-1).to_numpy(np.int64)


def _without_singletons(complete: Bools, effects: Sequence[Ints]) -> Bools:
    used, before = complete.copy(), -1
    while before != (before := int(used.sum())):  # Dropping one can leave another alone.
        for codes in effects:
            used[used] = np.bincount(codes[used])[codes[used]] > 1
    return used


def _fit(data: dict[str, Any], constant: bool, with_errors: bool) -> Any:
    """Fit columns named by their part: y, x0.., effect0.., cluster0.., weight."""

    def named(part: str) -> str:
        return "+".join(name for name in data if name.startswith(part))

    pyfixest = _pyfixest()
    formula = f"y ~ {named('x') or 1}" + (f" | {named('effect')}" if named("effect") else "")
    errors = {"CRV1": named("cluster")} if named("cluster") else "HC1"
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # What it warns of is counted in the Regression.
        return pyfixest.feols(
            formula,
            pd.DataFrame(data),
            vcov=errors if with_errors else "iid",
            weights=named("weight") or None,
            fixef_rm="none",
            collin_tol=_COLLINEAR * len(data["y"]),
            drop_intercept=not constant,
            demeaner=pyfixest.MapDemeaner(fixef_maxiter=_ITERATIONS, fixef_tol=_ABSORBED),
            copy_data=False,
        )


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
    used = _without_singletons(complete, groups)
    if used.sum() < 2:
        raise Unidentified(
            f"The regression of {outcome} has too few observations: of {len(frame):,}, {(~complete).sum():,} "
            f"have missing values and {(complete & ~used).sum():,} are alone in a fixed effect."
        )

    centred = constant or bool(effects)
    numbers, weight = numbers[used], weight[used] / weight[used].mean()
    spread = _spread(numbers, centred)
    names = [f"x{position}" for position in range(len(regressors))]
    data: dict[str, Any] = dict(zip(["y", *names], (numbers / spread).T, strict=True))
    data |= {f"effect{position}": codes[used] for position, codes in enumerate(groups)}
    data |= {f"cluster{position}": codes[used] for position, codes in enumerate(clusters)}
    data |= {} if weights is None else {"weight": weight}
    cluster_count = min((len(np.unique(codes[used])) for codes in clusters), default=None)
    with_errors = cluster_count != 1
    try:
        fit = _fit(data, constant, with_errors)
    except (ZeroDivisionError, np.linalg.LinAlgError):  # How pyfixest meets zero degrees of freedom.
        raise Unidentified(
            f"The regression of {outcome} has too few observations: {len(numbers)}, for as many coefficients."
        ) from None
    except ValueError as error:
        if "collinear" in str(error):
            raise Unidentified(
                f"In the regression of {outcome}, no regressor ({', '.join(regressors)}) varies once the "
                "fixed effects are removed."
            ) from None
        raise (_not_absorbed() if "Demeaning failed" in str(error) else error) from None

    terms = [CONSTANT] * constant + list(regressors)
    scale = (spread[0] / np.append([1.0] * constant, spread[1:])).astype(float)
    internal, kept = ["Intercept"] * constant + names, fit.coef().index
    estimate = pd.Series(fit.coef().reindex(internal).to_numpy() * scale, terms)
    residuals = np.full(len(frame), np.nan)
    residuals[used] = fit.resid() * spread[0]
    exact = bool(np.abs(residuals[used]).max() < _EXACT * spread[0])
    with_errors = with_errors and len(numbers) > fit._df_k and fit._df_t > 0 and not exact
    variance = pd.DataFrame(fit._vcov if with_errors else np.nan, kept, kept)
    variance = variance.reindex(index=internal, columns=internal).to_numpy() * np.outer(scale, scale)
    covariance = pd.DataFrame(variance, terms, terms)
    deviations = numbers[:, 0] - centred * np.average(numbers[:, 0], weights=weight)
    with np.errstate(all="ignore"):
        r2 = 1 - weight @ residuals[used] ** 2 / (weight @ deviations**2)
    return Regression(
        table=_table(estimate, covariance, fit._df_t, level),
        covariance=covariance,
        observations=len(numbers),
        clusters=cluster_count,
        missing=int((~complete).sum()),
        singletons=int((complete & ~used).sum()),
        collinear=tuple(term for term, name in zip(terms, internal, strict=True) if name not in kept),
        r2=float(r2),
        within_r2=float(fit._r2_within) if effects else np.nan,
        used=used,
        residuals=residuals,
        fitted=frame[outcome].to_numpy(float, na_value=np.nan) - residuals,
    )
