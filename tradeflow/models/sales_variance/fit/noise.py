"""The search for the noise in entry, which all of a sample's products share."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.sales_variance.fit.criterion import Noise
from tradeflow.models.sales_variance.fit.optimiser import Fit, refit, unfitted
from tradeflow.models.sales_variance.fit.pooling import MOST_ROUNDS, fit_together, noise_step
from tradeflow.models.sales_variance.fit.problems import Problems, fits_of

SETTLED = 1e-3
"""In ln(s_nu / s_x): when the search for the common noise ends."""
PILOT_FLOWS = 40_000
"""They put that noise within about 0.02, from where two steps settle it."""


class NoiseRound(NamedTuple):
    """What the workers need to fit every product at one value of the common noise."""

    problems: Problems
    starts: dict[int, Fit]
    """By product, from the round before."""


def _pilot(problems: Problems) -> Problems:
    """Evenly spaced products with about PILOT_FLOWS flows between them, or all if they have fewer."""
    stride = math.ceil(sum(len(sales.excess) for sales in problems.sales) / PILOT_FLOWS)
    known = problems.non_sellers
    return problems._replace(
        sales=problems.sales[::stride], non_sellers=None if known is None else known[::stride]
    )


def fit_noise(problems: Problems, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """On a worker: the noise in entry that these products share, and their information on it."""
    products = [problems.complete(one) for one, sales in enumerate(problems.sales) if sales.excess.any()]
    rule = problems.held()
    pooled = fit_together(products, rule, [unfitted(sales, rule) for sales in products], SETTLED)
    if not (pooled.noise and pooled.settled):
        raise ConvergenceError(f"it still moved after {MOST_ROUNDS} steps")
    return pooled.noise._asdict()


def score_noise(inputs: NoiseRound, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """On a worker: one product's fit at the round's noise. No parameters if it cannot tell its share."""
    sales, rule = inputs.problems.complete(index), inputs.problems.held()
    fit = (
        refit(sales, rule, inputs.starts.get(index) or unfitted(sales, rule)) if sales.excess.any() else None
    )
    fit = fit or Fit(np.empty(0), 0.0, False, math.nan, math.nan, math.nan)
    return fit._asdict() | {"converged": float(fit.converged)}


def _unfitted(reason: str) -> ConvergenceError:
    return ConvergenceError(f"The noise in entry could not be fitted: {reason}.\nTry --set entry=threshold.")


def _whole(draws: Draws) -> Draws:
    """A stage of the search for the noise, in which nothing may fail."""
    if draws.failures:
        raise _unfitted(next(iter(draws.failures.values())))
    return draws


def _is_all(pilot: Problems, products: int) -> bool:
    return len(pilot.sales) == products


def _round(problems: Problems, noise: Noise, rows: pd.DataFrame, vectors: list[Floats]) -> NoiseRound:
    return NoiseRound(problems.with_noise(noise), fits_of(rows, vectors))


def common_noise(problems: Later[Problems], products: int, engine: Engine, stage: str) -> Noise:
    """A pilot finds it in one task. If that left products out, each further Newton step is a stage of all."""
    pilot = engine.step(_pilot, problems)
    is_all = engine.step(_is_all, pilot, products)
    found = _whole(engine.replicate(stage, fit_noise, pilot, 1))
    noise = Noise(*(float(found.column(name)[0]) for name in Noise._fields))
    if is_all.result():
        return noise
    last: tuple[pd.DataFrame, list[Floats]] = pd.DataFrame(), []
    for turn in range(MOST_ROUNDS):
        inputs = engine.step(_round, problems, noise, *last)
        draws = _whole(engine.replicate(f"{stage}-{turn + 1}", score_noise, inputs, products))
        score, information = (math.fsum(draws.column(name)) for name in ("noise_score", "noise_information"))
        step = noise_step(noise.centre, score, information)
        noise = Noise(noise.centre + step, max(information, 0.0))
        last = draws.frame, draws.vectors("parameters")
        if abs(step) < SETTLED:
            return noise
    raise _unfitted(f"its logarithm still moved by {abs(step):.2g} after {MOST_ROUNDS} steps")
