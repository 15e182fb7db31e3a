"""Figures with their draws: what a run offers for inference on functions of its estimates."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from tradeflow.arrays import Floats
from tradeflow.errors import InputError
from tradeflow.inference.checks import FEWEST_DRAWS, MOST_FAILED
from tradeflow.postestimation.expressions import Expression
from tradeflow.results.result import Result

Function = Callable[[pd.Series], float]
DRAWS_A_RESTRICTION = 10
"""With fewer, the inverse of the draws' covariance is over a tenth too large, and tests reject too often."""
LEAST_DRAWS = 5
"""Below this there is no answer. Below FEWEST_DRAWS there is one, with a warning."""
RANK = 1e-10
"""An eigenvalue of a correlation matrix below this is rounding: a restriction follows from the others."""


class Wald(NamedTuple):
    statistic: float
    df: int
    p_value: float


def name_of(run: Result) -> str:
    return str(run.path) if run.path else f"the run of {run.model}"


def level_of(run: Result) -> float:
    return float(run.options.get("level", 0.95))


def points(run: Result) -> pd.Series:
    """The estimates that have a value."""
    estimates = run.findings.estimates.items()
    return pd.Series({name: one.value for name, one in estimates if one.value is not None}, dtype=float)


def caveats(run: Result, restrictions: int = 1) -> list[str]:
    """What anything computed from this run inherits."""
    lines = []
    if run.verdict == "unsupported":
        lines.append(
            f"The verdict of {name_of(run)} is unsupported: these figures hold only if the model does."
        )
    elif not run.converged:
        lines.append(f"The main estimate of {name_of(run)} did not converge.")
    enough = max(FEWEST_DRAWS, DRAWS_A_RESTRICTION * restrictions)
    if len(run.vcov) and len(run.draws) < enough:
        lines.append(
            f"There are only {len(run.draws)} replications in {name_of(run)}: too few to trust these errors. "
            f"Ask for {enough} at the very least, and best some hundreds."
        )
    if failed := run.account.replications.get("failed", 0):
        lines.append(
            f"{failed:,} of {run.account.replications['requested']:,} replications of {name_of(run)} failed. "
            "Standard errors come from the others, and may be too small."
        )
    return lines


def require_draws(run: Result, least: int = LEAST_DRAWS) -> None:
    count, failed = len(run.draws), run.account.replications.get("failed", 0)
    if count < least:
        has = f"{count} completed replications" if count or failed else "no replications"
        again = f"tradeflow run {run.path / 'job.toml'} --replications N" if run.path else "replications=N"
        raise InputError(
            f"This needs {least} replications or more, and {name_of(run)} has {has}"
            f"{f' ({failed:,} failed)' if failed else ''}.\nRun it with more, best some hundreds: {again}"
        )


def _require_drawn(run: Result, names: Sequence[str]) -> None:
    for name in names:
        estimate = run.findings.estimates[name]
        if estimate.value is None:
            raise InputError(
                f"{name} has no point estimate: it is bounded, or unknown. A linear combination of bounded "
                "costs has an interval: see whether that of `combine` holds your value."
            )
        if name not in run.vcov:
            has = "a standard error of its own but no draws" if estimate.se else "no draws"
            raise InputError(
                f"{name} has {has}, so its covariance with other estimates is unknown.\n"
                f"These can be combined: {', '.join(run.vcov) or '(none)'}."
            )


def _called(function: Function, estimates: pd.Series) -> float:
    try:
        with np.errstate(all="ignore"):
            return float(function(estimates))
    except (ArithmeticError, ValueError):
        return np.nan


def _by_delta_method(run: Result, expressions: Sequence[Expression], name: str) -> tuple[Floats, Floats]:
    """For one estimate whose standard error comes from a formula."""
    value, se = run.estimates.loc[name, ["value", "se"]]
    values = np.array(
        [[each({name: value + step * se}) for step in (-1e-4, 0, 1e-4)] for each in expressions]
    )
    slope = (values[:, 2] - values[:, 0]) / 2e-4
    return values[:, 1], np.outer(slope, slope)


class Figures(NamedTuple):
    """Some functions of one run's estimates."""

    values: Floats
    covariance: Floats
    draws: Floats | None
    """(replications, functions); None by the delta method."""
    warnings: list[str]


def figures(run: Result, functions: Sequence[Expression | Function]) -> Figures:
    """Each function at the estimates, and at every draw."""
    expressions = [each for each in functions if isinstance(each, Expression)]
    used = list(dict.fromkeys(name for each in expressions for name in each.names))
    if (
        len(expressions) == len(functions)
        and len(used) == 1
        and used[0] not in run.draws
        and run.findings.estimates[used[0]].se
    ):
        values, covariance = _by_delta_method(run, expressions, used[0])
        _require_finite(values)
        return Figures(values, covariance, None, caveats(run))
    _require_drawn(run, [name for name in used if run.findings.estimates[name].value is None])
    require_draws(run, LEAST_DRAWS + len(functions) - 1)
    _require_drawn(run, used)
    drawn, at = run.draws[list(run.vcov)], points(run)[list(run.vcov)]
    values = np.array([_at(each, at) for each in functions])
    _require_finite(values)
    draws = np.column_stack([_over(each, drawn) for each in functions])
    defined, warnings = np.isfinite(draws).all(axis=1), caveats(run, len(functions))
    if not defined.all():
        told = f"It is undefined or infinite in {(~defined).sum():,} of {len(draws):,} replications"
        if (~defined).mean() > MOST_FAILED:
            raise InputError(
                f"{told}, too many to leave out.\nTry a form without that logarithm, root or ratio."
            )
        warnings.append(f"{told}, which are left out.")
    return Figures(values, np.atleast_2d(np.cov(draws[defined].T)), draws[defined], warnings)


def _at(function: Expression | Function, estimates: pd.Series) -> float:
    try:
        return float(function(estimates))
    except (KeyError, AttributeError) as error:
        raise InputError(
            f"The function asks for what the estimates lack ({error}).\n"
            f"These have draws: {', '.join(estimates.index)}."
        ) from error


def _over(function: Expression | Function, draws: pd.DataFrame) -> Floats:
    if isinstance(function, Expression):
        columns: Mapping[str, Any] = {name: draws[name].to_numpy() for name in function.names}
        return np.broadcast_to(function(columns), len(draws))
    return np.array([_called(function, row) for _, row in draws.iterrows()])


def _require_finite(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            "It is undefined or infinite at the estimates. Check its logarithms, roots and ratios."
        )


def wald(values: Floats, covariance: Floats) -> Wald:
    """The chi-square test that all `values` are zero. Restrictions that repeat others count once."""
    se = np.sqrt(np.diag(covariance))
    if not (se > 0).all():
        raise InputError(
            "A restriction is the same in every replication, so it has no sampling error to test."
        )
    sizes, directions = np.linalg.eigh(covariance / np.outer(se, se))
    along, kept = directions.T @ (values / se), sizes > RANK
    if np.abs(along[~kept]).max(initial=0) > 1e-6 * (1 + np.abs(along).max()):
        raise InputError("The restrictions contradict each other. Remove one.")
    statistic = float(np.sum(along[kept] ** 2 / sizes[kept]))
    return Wald(statistic, int(kept.sum()), float(chdtrc(kept.sum(), statistic)))
