"""The point estimate: the best of several starts, less its simulated bias."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit.fit.bias import Bias, measure_bias
from tradeflow.models.per_unit.fit.criterion import PAIRS, Fit, Moments, Problem

SAME_MINIMUM = 1e-6
"""Criteria within this relative distance are one minimum."""
RIVAL_CRITERION, RIVAL_SHARE, MOST_RIVALS = 1.15, 0.02, 2
"""A local minimum is a rival if it fits this nearly as well, with a mean share this far off."""


class Refit(NamedTuple):
    """What a worker needs to estimate a specification again from other quantities."""

    problem: Problem
    starts: tuple[Floats, ...]
    bias: Bias | None

    def __call__(self, moments: Moments) -> Fit:
        """The best fit from the starts, with corrected parameters."""
        fit = min(
            (self.problem.refit(moments, start) for start in self.starts), key=lambda fit: fit.criterion
        )
        return fit._replace(theta=self.bias.removed(self.problem, fit.theta)) if self.bias else fit


@dataclass(frozen=True)
class Solution:
    """A specification's point estimate."""

    problem: Problem
    moments: Moments
    spread: Floats
    """Each cell's standard deviation of log quantities."""
    tries: list[Fit]
    """One for each start."""
    mirrored: list[bool]
    """Which of them fit four moments only. With `reject_mirror` they are passed over."""
    best: Fit
    bias: Bias | None = None

    @cached_property
    def theta(self) -> Floats:
        """The parameters of `best`, less their bias."""
        return self.bias.removed(self.problem, self.best.theta) if self.bias else self.best.theta

    @property
    def refit(self) -> Refit:
        """Resamples start from the rivals too, since in some of them a rival is the estimate."""
        starts = tuple(self.problem.restart(fit.theta) for fit in (self.best, *self.rivals))
        return Refit(self.problem, starts, self.bias)

    @property
    def _candidates(self) -> list[Fit]:
        return _candidates(self.problem, self.tries, self.mirrored)

    @property
    def unmirrored(self) -> Fit:
        """The lowest try of those that fit all twelve ratios too: `best`, unless that is a mirror image."""
        fits = [fit for fit, mirror in zip(self.tries, self.mirrored, strict=True) if not mirror]
        return next((fit for fit in fits if fit is self.best), min(fits, key=lambda fit: fit.criterion))

    @property
    def rivals(self) -> list[Fit]:
        """Other local minima that fit nearly as well and tell another story."""
        rivals, shares = [], [self.problem.shares(self.best.theta).mean()]
        for fit in sorted(self._candidates, key=lambda fit: fit.criterion):
            share = self.problem.shares(fit.theta).mean()
            distinct = min(abs(share - other) for other in shares) > RIVAL_SHARE
            if distinct and fit.converged and fit.criterion <= RIVAL_CRITERION * self.best.criterion:
                rivals.append(fit)
                shares.append(share)
        return rivals[:MOST_RIVALS]

    @property
    def at_best(self) -> list[Fit]:
        """The tries that reached the lowest criterion."""
        return [
            fit
            for fit in self._candidates
            if fit.criterion <= self.best.criterion * (1 + SAME_MINIMUM) + 1e-20
        ]


def _mirrored(problem: Problem, ordered: Floats, tries: list[Fit]) -> list[bool]:
    """Four moments are symmetric about the median, so they cannot tell a distribution from its mirror image.

    They have a second minimum, at a tiny gamma and a high share, which in small samples can be the lower.
    All twelve ratios tell which of the minima is skewed the wrong way.
    """
    if problem.moments == len(PAIRS):
        return [False] * len(tries)
    full = replace(problem, moments=len(PAIRS))
    moments = full.measure(ordered)
    misfit = [(full.ratios(full.predict(moments, fit.theta) - moments.observed) ** 2).sum() for fit in tries]
    return [bool(one > RIVAL_CRITERION * min(misfit)) for one in misfit]


def _candidates(problem: Problem, tries: list[Fit], mirrored: list[bool]) -> list[Fit]:
    return [
        fit for fit, mirror in zip(tries, mirrored, strict=True) if not (mirror and problem.reject_mirror)
    ]


def _log_spread(problem: Problem, ordered: Floats) -> Floats:
    logs, first = np.log(ordered), problem.offsets[:-1]
    deviation = logs - np.repeat(np.add.reduceat(logs, first) / problem.sizes, problem.sizes)
    return np.sqrt(np.add.reduceat(deviation**2, first) / (problem.sizes - 1))


def search(problem: Problem, ordered: Floats, starts: int) -> Solution:
    """The best of several starts, from quantities sorted within cells."""
    moments = problem.measure(ordered)
    tries = [problem.fit(moments, start) for start in problem.starts(starts)]
    mirrored = _mirrored(problem, ordered, tries)
    candidates = _candidates(problem, tries, mirrored)
    lowest = min(fit.criterion for fit in candidates) * (1 + SAME_MINIMUM)
    best = min(candidates, key=lambda fit: (not (fit.converged and fit.criterion <= lowest), fit.criterion))
    return Solution(problem, moments, _log_spread(problem, ordered), tries, mirrored, best)


def less_its_bias(solution: Solution, samples: int, engine: Engine, name: str = "") -> Solution:
    """`name` tells a run's specifications apart."""
    if not samples:
        return solution
    stage = f"bias-{name}" if name else "bias"
    return replace(solution, bias=measure_bias(solution.problem, solution.best.theta, samples, engine, stage))
