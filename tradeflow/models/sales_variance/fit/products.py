"""A sample's products, each fitted on the cluster."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.sales_variance.fit.criterion import Noise, Rule, evaluate
from tradeflow.models.sales_variance.fit.intervals import likelihood_interval
from tradeflow.models.sales_variance.fit.noise import SETTLED, common_noise
from tradeflow.models.sales_variance.fit.optimiser import Fit, climb, maximise
from tradeflow.models.sales_variance.fit.pooling import (
    LEAST_NOISE,
    MOST_NOISE,
)
from tradeflow.models.sales_variance.fit.problems import Problems, fits_of, pose_problems
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.sample.rules import Sample
from tradeflow.models.sales_variance.theory import noisy
from tradeflow.models.sales_variance.theory.sales import (
    Sales,
    Structure,
    ols_share,
    within_destination,
)
from tradeflow.moments.support import support_by_group

LEAST_INFORMATION = 0.25
"""On that noise from outside a product, which keeps it finite while the product's interval is sought."""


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


def fit_sample(
    sample: Sample | Later[Sample], options: Options, engine: Engine, stage: str, intervals: bool = False
) -> Later[Fitted]:
    """Fit every product. One whose fit fails keeps its row, with `converged` false."""
    problems = engine.step(pose_problems, sample, options, intervals)
    count = len(engine.part(sample, "products").result())
    if options.noisy:
        noise = common_noise(problems, count, engine, stage.replace("fits", "noise"))
        problems = engine.step(Problems.with_noise, problems, noise)
    draws = engine.replicate(stage, fit_product, problems, count)
    if not draws.completed:
        raise ConvergenceError(
            f"No product could be fitted: {next(iter(draws.failures.values()))}.\n"
            f"Check the records' values{', or try --set entry=threshold' * options.noisy}."
        )
    return engine.step(_fitted, sample, problems, draws.frame, draws.vectors("parameters"))


def _fitted(sample: Sample, problems: Problems, rows: pd.DataFrame, vectors: list[Floats]) -> Fitted:
    found, sales = fits_of(rows, vectors), problems.sales
    fits = [found.get(index) for index in range(len(sales))]
    return Fitted(sample, problems, fits, _product_table(rows.set_index("replication"), sample, sales))


def _product_table(results: pd.DataFrame, sample: Sample, sales: list[Sales]) -> pd.DataFrame:
    """The workers' results with what needs no fit: the counts, the OLS share and the disclosure columns."""
    table = results.reindex(range(len(sales))).reset_index(drop=True)
    table = table.assign(
        product=sample.products,
        converged=table["converged"] == 1,
        ols_share=[ols_share(one) for one in sales],
        firms=[len(one.weight) for one in sales],
        destinations=[one.places for one in sales],
        observations=[len(one.excess) for one in sales],
        threshold=[np.log(sample.value[rows]).min() for rows in sample.rows()],  # Equation 14, in logs.
        observed_variance=[
            (within_destination(one) ** 2).sum() / (len(one.excess) - one.places) for one in sales
        ],
    )
    total = table["firm_variance"] + table["firm_destination_variance"]
    table["variance_ratio"] = total / table["observed_variance"]
    support = support_by_group(sample.product, sample.firm, sample.value, len(sales))
    return table.join(support)
