"""How far a calibration can be trusted, and what the other method gives."""

from typing import NamedTuple

import numpy as np

from tradeflow.errors import InputError, TradeflowError
from tradeflow.inference.replication.draws import Draws
from tradeflow.models.export_dynamics.fit.calibration import Problem
from tradeflow.models.export_dynamics.fit.criterion import FITTED, Calibration, at_bound, corners
from tradeflow.models.export_dynamics.fit.targets import OF_EXPORTS, Evidence, choose_targets
from tradeflow.models.export_dynamics.options import Options
from tradeflow.models.export_dynamics.sample.moments import data_moments
from tradeflow.models.export_dynamics.theory.measures import moments
from tradeflow.models.export_dynamics.theory.parameters import Parameters
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after, is_stable

SAME_PARAMETER = 0.05
"""Starts whose parameters differ by more than this share, with an equal fit, are reported."""
RESAMPLES = 40
"""For the standard errors of the records' moments, which need no calibration. It gives them to a tenth."""
CHANCE = 2.0
"""Standard errors by which the model may miss a moment before the miss counts."""


class Diagnostics(NamedTuple):
    corners: list[str]
    bounded: list[str]
    """The parameters whose estimate or draws reach an end of the range searched."""
    unidentified: list[str]
    """Those of which other values fit as well."""
    stable: bool


class Miss(NamedTuple):
    """A moment that is not a target."""

    data: float
    model: float
    beyond_chance: float
    """The distance between them, less what sampling could explain."""


class OtherMethod(NamedTuple):
    name: str
    figures: dict[str, float] | None
    """None if it did not converge."""
    bounded: list[str]


def _bounded(problem: Problem, p: Parameters, draws: Draws | None, tail: float) -> list[str]:
    return [
        name
        for name in problem.pins
        if at_bound(name, getattr(p, name))[0]
        or (draws and draws.completed and at_bound(name, draws.column(name)).mean() > tail)
    ]


def _differ_between_starts(problem: Problem, best: Calibration, fits: list[Calibration | None]) -> set[str]:
    p, as_good = best.parameters, 1.05 * best.criterion + 1e-12
    rivals = [fit.parameters for fit in fits if fit and fit.converged and fit.criterion <= as_good]
    return {
        name
        for rival in rivals
        for name in problem.pins
        if not np.isclose(getattr(rival, name), getattr(p, name), rtol=SAME_PARAMETER, atol=1e-4)
    }


def diagnose(
    problem: Problem,
    best: Calibration,
    fits: list[Calibration | None],
    draws: Draws | None,
    level: float,
) -> Diagnostics:
    bounded = _bounded(problem, best.parameters, draws, (1 - level) / 2)
    unidentified = sorted({*_differ_between_starts(problem, best, fits), *best.flat} - set(bounded))
    before, after = before_and_after(best.parameters, problem.final)
    cornered = corners(best.parameters, problem.pins)
    return Diagnostics(cornered, bounded, unidentified, is_stable(before) and is_stable(after))


def untargeted(
    problem: Problem, p: Parameters, evidence: Evidence, min_firms: int, rng: np.random.Generator
) -> dict[str, Miss]:
    """The records' moments that rest on enough firms, and that the calibration did not aim at."""
    data, sums = evidence.moments, evidence.firm_sums
    model = moments(before_and_after(p, problem.final)[0])
    resamples = [data_moments(sums, sums.resample(rng)) for _ in range(RESAMPLES)]
    misses = {}
    for name in sorted((data.keys() & model.keys()) - {*FITTED, *problem.targets.values}):
        if np.isfinite(data[name]) and evidence.firms_behind(name) >= min_firms:
            chance = CHANCE * np.nanstd([resample[name] for resample in resamples])
            distance = max(abs(data[name] - model[name]) - chance, 0.0)
            misses[name] = Miss(float(data[name]), float(model[name]), float(distance))
    return misses


def by_other_method(problem: Problem, evidence: Evidence, options: Options) -> OtherMethod | None:
    """None where both methods have the same targets."""
    theirs = options.other_method()
    try:
        other = problem._replace(targets=choose_targets(evidence, theirs, OF_EXPORTS))
    except InputError:  # The targets given leave that method nothing to fit.
        return None
    if other.targets.sources == problem.targets.sources:
        return None
    try:
        fit = other.solve()
    except TradeflowError:
        fit = None
    if fit is None or not fit.converged:
        return OtherMethod(theirs.method, None, [])
    figures = other.figures(fit.parameters, evidence.moments)
    return OtherMethod(theirs.method, figures, corners(fit.parameters, other.pins))
