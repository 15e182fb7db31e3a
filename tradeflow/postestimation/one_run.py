"""`combine` and `test`: Stata's nlcom and test."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.inference import intervals
from tradeflow.models import BUILT_IN, find_model
from tradeflow.models.built_in import BuiltIn
from tradeflow.postestimation.expressions import Expression, restrictions
from tradeflow.postestimation.uncertainty import Function, caveats, figures, level_of, wald
from tradeflow.results.findings import Estimate, figures_of
from tradeflow.results.result import Result

Answer = tuple[pd.Series, list[str]]
"""The figures, and any warnings."""
NO_INTERVAL = (
    "There is no interval: the set is empty, or the run keeps no covariance of its moments, as with a "
    "`moment_table` or a run of release 1.0. In the last case, estimate again."
)
_FROM_QUANTILES = {"percentile": intervals.percentile, "bca": intervals.percentile, "basic": intervals.basic}
"""For a user's statistic, by its option `interval`. BCa would need the jackknife again."""


def _bounded(run: Result, expression: Expression) -> Estimate:
    """A linear combination of bounded estimates, by their model."""
    model = find_model(run.model) if run.model in BUILT_IN else None
    linear = expression.linear()
    if linear is None or not isinstance(model, BuiltIn):
        raise InputError(
            f"{expression.text!r} uses estimates that are bounded, not points. Only a sum of extended "
            "gravity's costs, each times a number, can be bounded from them."
        )
    constant, weights = linear
    bounds = model.bound(run, weights)
    ends = {name: value + constant for name, value in figures_of(bounds).items()}
    return replace(
        bounds, identified=(ends["set_lower"], ends["set_upper"]), lower=ends["lower"], upper=ends["upper"]
    )


def _point(run: Result, function: Expression | Function) -> tuple[Estimate, list[str]]:
    found = figures(run, [function])
    rule = _FROM_QUANTILES.get(run.options.get("interval", "")) if run.account.task != "estimate" else None
    if rule and found.draws is not None:
        return rule(found.values[0], found.draws[:, 0], level_of(run)), found.warnings
    return intervals.wald(found.values[0], math.sqrt(found.covariance[0, 0]), level_of(run)), found.warnings


def combine(run: Result, function: str | Function) -> Answer:
    """One estimate by name keeps the interval that its model gave it."""
    estimates = run.findings.estimates
    if not isinstance(function, str):
        name, (estimate, warnings) = getattr(function, "__name__", "function"), _point(run, function)
    else:
        expression = Expression(function, estimates)
        name, used, warnings = expression.text, [estimates[each] for each in expression.names], caveats(run)
        if expression.is_name and not math.isnan(figures_of(used[0])["lower"]):
            estimate = used[0]
        elif any(one.identified is not None for one in used):
            estimate = _bounded(run, expression)
            if math.isnan(figures_of(estimate)["lower"]):
                warnings.append(NO_INTERVAL)
        else:
            estimate, warnings = _point(run, expression)
    return pd.Series(figures_of(estimate) | {"verdict": run.verdict}, name=name, dtype=object), warnings


def test(run: Result, hypotheses: Sequence[str]) -> Answer:
    """The Wald test that all the restrictions hold together."""
    if not hypotheses:
        raise InputError('Give a restriction to test, such as "gamma = 1.5".')
    found = figures(run, [each for text in hypotheses for each in restrictions(text, run.findings.estimates)])
    outcome = wald(found.values, found.covariance)._asdict() | {"verdict": run.verdict}
    return pd.Series(outcome, name=", ".join(hypotheses), dtype=object), found.warnings
