"""A sample's products, each fitted on the cluster."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError
from tradeflow.inference.intervals import critical_value
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.sales_variance.fit.criterion import Noise, Rule, evaluate
from tradeflow.models.sales_variance.fit.intervals import likelihood_interval
from tradeflow.models.sales_variance.fit.optimiser import Fit, climb, maximise, refit, unfitted
from tradeflow.models.sales_variance.fit.pooling import (
    LEAST_NOISE,
    MOST_NOISE,
    MOST_ROUNDS,
    fit_together,
    noise_step,
)
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.sample.rules import Sample
from tradeflow.models.sales_variance.sample.side_tables import non_sellers
from tradeflow.models.sales_variance.theory import noisy
from tradeflow.models.sales_variance.theory.sales import (
    Sales,
    Structure,
    arrange,
    ols_share,
    within_destination,
)
from tradeflow.moments.support import support_by_group

SETTLED = 1e-3
"""In ln(s_nu / s_x): when the search for the common noise ends."""
PILOT_FLOWS = 40_000
"""They put that noise within about 0.02, from where two steps settle it."""
LEAST_INFORMATION = 0.25
"""On that noise from outside a product, which keeps it finite while the product's interval is sought."""


class Problems(NamedTuple):
    """What the workers need to fit every product."""

    sales: list[Sales]
    non_sellers: Floats | None
    """For each product, where the number of potential firms is known."""
    rule: Rule
    """Its noise has the information of all the products."""
    starts: int
    critical: float | None
    """Of the products' intervals; None skips them."""

    def complete(self, index: int) -> Sales:
        """One product's firms, with those known to sell nowhere."""
        sales = self.sales[index]
        return sales if self.non_sellers is None else sales.with_non_sellers(self.non_sellers[index])

    def with_noise(self, noise: Noise) -> "Problems":
        """The same, at another estimate of the noise."""
        return self._replace(rule=self.rule._replace(noise=noise))

    def held(self) -> Rule:
        """The rule, with the noise held at its estimate."""
        return self.rule._replace(noise=self.rule.noise and Noise(self.rule.noise.centre))


class Fitted(NamedTuple):
    """A sample and its fits."""

    sample: Sample
    problems: Problems
    fits: list[Fit | None]
    """None where the fit raised an error."""
    table: pd.DataFrame
    """A row for each product."""

    def structures(self) -> list[Structure | None]:
        """Each product's parameters in the paper's terms."""
        return [fit and self.problems.rule.structure(fit.parameters, fit.share) for fit in self.fits]


def _integration_error(sales: Sales, rule: Rule, fit: Fit) -> float:
    """The log-likelihood on Gauss-Hermite points, less that on the accurate grid."""
    if not rule.nodes:
        return 0.0
    parameters = fit.parameters.copy()
    if rule.truncated and rule.noise:
        parameters = noisy.to_tilted(parameters)
    elif rule.truncated:
        parameters[:-2] -= math.sin(fit.angle) ** 2 * parameters[:-2].mean()
        parameters[-1] = fit.angle
    return fit.log_likelihood - evaluate(sales, rule._replace(nodes=None), parameters).log_likelihood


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
    noise = fit_together(products, rule, [unfitted(sales, rule) for sales in products], SETTLED).noise
    assert noise
    return noise._asdict()


def score_noise(inputs: NoiseRound, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """On a worker: one product's fit at the round's noise. No parameters if it cannot tell its share."""
    sales, rule = inputs.problems.complete(index), inputs.problems.held()
    fit = (
        refit(sales, rule, inputs.starts.get(index) or unfitted(sales, rule)) if sales.excess.any() else None
    )
    fit = fit or Fit(np.empty(0), 0.0, False, math.nan, math.nan, math.nan)
    return fit._asdict() | {"converged": float(fit.converged)}


def _fits_of(draws: Draws) -> dict[int, Fit]:
    """The fits that a stage returned, by product."""
    return {
        int(row.replication): Fit(
            parameters, row.log_likelihood, bool(row.converged), row.angle, row.angle_se, row.seen
        )
        for row, parameters in zip(draws.frame.itertuples(), draws.vectors("parameters"), strict=True)
        if len(parameters)
    }


def _whole(draws: Draws) -> Draws:
    """A stage of the search for the noise, in which nothing may fail."""
    if draws.failures:
        reason = next(iter(draws.failures.values()))
        raise ConvergenceError(
            f"The noise in entry could not be fitted: {reason}.\nTry --set entry=threshold."
        )
    return draws


def _with_common_noise(problems: Problems, engine: Engine, stage: str) -> Problems:
    """A pilot finds the noise in one task. If it left products out, Newton's method goes on with them all,
    and each of its steps is a stage."""
    pilot = _pilot(problems)
    found = _whole(engine.replicate(stage, fit_noise, pilot, 1))
    problems = problems.with_noise(Noise(*(float(found.column(name)[0]) for name in Noise._fields)))
    starts: dict[int, Fit] = {}
    for turn in range(MOST_ROUNDS if len(pilot.sales) < len(problems.sales) else 0):
        inputs = NoiseRound(problems, starts)
        draws = _whole(engine.replicate(f"{stage}-{turn + 1}", score_noise, inputs, len(problems.sales)))
        score, information = (math.fsum(draws.column(name)) for name in ("noise_score", "noise_information"))
        assert problems.rule.noise
        step = noise_step(centre := problems.rule.noise.centre, score, information)
        problems = problems.with_noise(Noise(centre + step, max(information, 0.0)))
        if abs(step) < SETTLED:
            break
        starts = _fits_of(draws)
    return problems


def _with_free_noise(sales: Sales, problems: Problems, fit: Fit) -> tuple[Rule, Fit]:
    """The same maximum, of a likelihood in which the noise may move as far as the other products let it."""
    held, noise = problems.held(), problems.rule.noise
    if noise is None or not LEAST_NOISE + SETTLED < noise.centre < MOST_NOISE - SETTLED:
        return held, fit
    others = max(noise.information - fit.noise_information, LEAST_INFORMATION)
    rule = held._replace(noise=Noise(noise.centre - fit.noise_score / others, others))
    free = climb(sales, rule, fit.parameters)
    return (rule, free) if free.converged and abs(free.angle - fit.angle) < 0.01 else (held, fit)


def fit_product(problems: Problems, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """On a worker: one product."""
    sales, rule = problems.complete(index), problems.held()
    if not sales.excess.any():
        raise ConvergenceError("all of a product's sales are equal, so there is no variance to split")
    if rule.noise and not sales.linked():
        raise ConvergenceError("no firm has a product in two destinations, so nothing tells its firm share")
    fit, agreeing = maximise(sales, rule, problems.starts)
    if not math.isfinite(fit.log_likelihood):
        raise ConvergenceError("a product's likelihood could not be computed at any starting value")
    lower = upper = math.nan
    if fit.converged and problems.critical is not None:
        free_rule, free = _with_free_noise(sales, problems, fit)
        lower, upper = likelihood_interval(sales, free_rule, free, problems.critical)
        fit = fit._replace(angle_se=free.angle_se)
    fitted = rule.structure(fit.parameters, fit.share)
    potential = float(sales.weight.sum()) / fit.seen if fit.seen > 0 and fit.share < 1 else math.inf
    return fit._asdict() | {
        "converged": float(fit.converged),
        "firm_share": fit.share,
        "se": fit.se,
        "lower": lower,
        "upper": upper,
        "firm_variance": fitted.firm_variance,
        "firm_destination_variance": fitted.firm_destination_variance,
        "entry_noise": fitted.entry_noise,
        "pareto_index": fitted.tail,
        "potential_firms": potential,
        "starts_agreeing": float(agreeing),
        "integration_error": _integration_error(sales, rule, fit),
    }


def fit_sample(sample: Sample, options: Options, engine: Engine, stage: str, *, intervals: bool) -> Fitted:
    """Fit every product. One whose fit fails keeps its row, with `converged` false."""
    log_sales, spans = np.log(sample.value), sample.rows()
    thresholds = [log_sales[rows].min() for rows in spans]  # Equation 14, in logs.
    sales = [
        arrange(sample.firm[rows], sample.destination[rows], log_sales[rows] - threshold)
        for rows, threshold in zip(spans, thresholds, strict=True)
    ]
    sellers = np.array([len(one.weight) for one in sales])
    known = options.potential_firms
    problems = Problems(
        sales,
        None if known is None else non_sellers(known, sample.products, sellers),
        Rule(options.truncated, options.nodes, Noise(0.0) if options.noisy else None),
        options.starts,
        critical_value(options.level) if intervals else None,
    )
    if options.noisy:
        problems = _with_common_noise(problems, engine, stage.replace("fits", "noise"))
    draws = engine.replicate(stage, fit_product, problems, len(sales))
    if not draws.completed:
        raise ConvergenceError(
            f"No product could be fitted: {next(iter(draws.failures.values()))}.\n"
            f"Check the records' values{', or try --set entry=threshold' * options.noisy}."
        )
    results, found = draws.frame.set_index("replication"), _fits_of(draws)
    fits = [found.get(index) for index in range(len(sales))]
    return Fitted(sample, problems, fits, _product_table(results, sample, sales, thresholds))


def _product_table(
    results: pd.DataFrame, sample: Sample, sales: list[Sales], thresholds: list[float]
) -> pd.DataFrame:
    """The workers' results with what needs no fit: the counts, the OLS share and the disclosure columns."""
    table = results.reindex(range(len(sales))).reset_index(drop=True)
    table = table.assign(
        product=sample.products,
        converged=table["converged"] == 1,
        ols_share=[ols_share(one) for one in sales],
        firms=[len(one.weight) for one in sales],
        destinations=[one.places for one in sales],
        observations=[len(one.excess) for one in sales],
        threshold=thresholds,
        observed_variance=[
            (within_destination(one) ** 2).sum() / (len(one.excess) - one.places) for one in sales
        ],
    )
    total = table["firm_variance"] + table["firm_destination_variance"]
    table["variance_ratio"] = total / table["observed_variance"]
    support = support_by_group(sample.product, sample.firm, sample.value, len(sales))
    return table.join(support)
