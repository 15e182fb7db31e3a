"""The estimator's remaining bias, measured on samples from the fitted model: a step of indirect inference.

Each product's cost rests on a few cells, and its noise biases gamma and the mean share however many products
there are. Both are corrected, in logs, by moving all gammas together and all costs together.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.seeds import stream
from tradeflow.models.per_unit.fit.criterion import Problem
from tradeflow.models.per_unit.kernels import EFFECT_BOUND
from tradeflow.models.per_unit.theory.equations import cost_share

FEWEST_FOR_SLOPE = 20
"""With fewer samples the slope would be mostly noise, and the bias is taken as constant."""


class Bias(NamedTuple):
    """The bias of ln gamma and ln mean share, as a line through its value `at` the point estimate.

    The slope leaves the point estimate alone. It gives each resample its own correction, without which the
    standard errors would be up to a fifth too small where costs are low.
    """

    at: Floats
    level: Floats
    slope: Floats

    def removed(self, problem: Problem, theta: Floats) -> Floats:
        """`theta`, corrected."""
        found = _location(problem, theta)
        bias = self.level + self.slope * (found - self.at)
        corrected = theta.copy()
        corrected[problem.effects :] -= bias[0]
        costs, gammas, target = problem.costs(theta), problem.gammas(corrected), np.exp(found[1] - bias[1])

        def excess(shift: float) -> float:
            return float(cost_share(costs * np.exp(shift), gammas, problem.cell_sigma).mean() - target)

        if excess(-EFFECT_BOUND) < 0 < excess(EFFECT_BOUND):  # Or else no cost can give the target.
            corrected[: problem.products] += brentq(excess, -EFFECT_BOUND, EFFECT_BOUND, xtol=1e-10)
        return corrected


def _location(problem: Problem, theta: Floats) -> Floats:
    return np.array([np.median(theta[problem.effects :]), np.log(problem.shares(theta).mean())])


def _estimate_at(problem: Problem, truth: Floats, sample: int) -> Floats:
    """The streams ignore the run's seed, which must not move a point estimate."""
    moments = problem.measure(problem.draw(truth, stream(0, "bias", sample)))
    return problem.refit(moments, problem.restart(truth)).theta


def refit_simulated(inputs: tuple[Problem, Floats], index: int, rng: np.random.Generator) -> dict[str, Any]:
    """The error in one sample of the fitted model; and the next sample's error, were this estimate true."""
    problem, truth = inputs
    estimate = _estimate_at(problem, truth, index)
    thetas = (truth, estimate, _estimate_at(problem, estimate, index + 1))
    error, next_error = np.diff([_location(problem, theta) for theta in thetas], axis=0)
    return {"error": error, "next_error": next_error}


def measure_bias(problem: Problem, theta: Floats, samples: int, engine: Engine, stage: str) -> Bias:
    """Simulate at `theta`."""
    draws = engine.replicate(stage, refit_simulated, (problem, theta), samples)
    if not draws.completed:
        raise ConvergenceError(
            f"No sample from the fitted model could be fitted: {next(iter(draws.failures.values()))}\n"
            "Skip that step with --set bias_samples=0."
        )
    errors, slope = draws.matrix("error"), np.zeros(2)
    paired = np.flatnonzero(np.diff(draws.frame["replication"].to_numpy()) == 1)
    if len(paired) + 1 >= FEWEST_FOR_SLOPE:
        # The same random numbers at two truths: the change in the error is nearly all change in the bias.
        change = draws.matrix("next_error")[paired] - errors[paired + 1]
        move = errors[paired] - errors[paired].mean(axis=0)
        slope = (move * change).sum(axis=0) / np.maximum((move**2).sum(axis=0), np.finfo(float).tiny)
    return Bias(_location(problem, theta), errors.mean(axis=0), slope)
