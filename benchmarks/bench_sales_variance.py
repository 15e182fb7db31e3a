"""The random-effects Tobit: a typical product against SciPy, and the memory of a large pooled fit."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, logsumexp

from benchmarks.measure import Ratio, seconds, show
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.sales_variance import MODEL, theory
from tradeflow.models.sales_variance.fit import criterion, optimiser
from tradeflow.models.sales_variance.options import Design, Options
from tradeflow.models.sales_variance.simulate import draw_product
from tradeflow.panel.panel import Panel

PRODUCTS = 8
POOLED = Design(products=1, firms=50_000, destinations=200, reach=11)
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def scipy_fit(sales: theory.Sales) -> float:
    """Equation 13 on a firm x destination x node array with 40 points, by BFGS from our own start."""
    y = np.full((len(sales.weight), sales.places, 1), np.nan)
    y[np.repeat(np.arange(len(y)), np.diff(sales.start)), sales.destination, 0] = sales.excess
    censored, log_weights = np.isnan(y), np.log(WEIGHTS / np.sqrt(2 * np.pi))

    def loss(parameters: np.ndarray) -> float:
        s_b, s_x = np.exp(parameters[-2:])
        mean = parameters[:-2, None] + s_b * NODES
        density = -0.5 * ((y - mean) / s_x) ** 2 - np.log(s_x * np.sqrt(2 * np.pi))
        terms = np.where(censored, log_ndtr(-mean / s_x), density)
        return -logsumexp(terms.sum(axis=1) + log_weights, axis=1).sum()

    guess = optimiser.first_guess(sales, criterion.Rule(False), optimiser.FIRST_SHARE)
    start = np.append(guess[:-2] / guess[-2], np.log([guess[-1] / guess[-2], 1 / guess[-2]]))
    return -minimize(loss, start, method="BFGS").fun


def typical_products() -> list[Ratio]:
    rng, products = np.random.default_rng(0), []
    for _ in range(PRODUCTS):
        firm, destination, _, log_sales = draw_product(Design(), 0.6, rng)
        products.append(theory.arrange(firm, destination, log_sales - log_sales.min()))
    for sales in products:
        ours = optimiser.maximise(sales, criterion.Rule(False, 40))[0]
        assert abs(ours.log_likelihood - scipy_fit(sales)) < 1e-5, "the two fits differ"
    theirs = seconds(lambda: [scipy_fit(sales) for sales in products], repeats=2) / PRODUCTS
    ratios = []
    for name, rule, target in (
        ("the same 40 points", criterion.Rule(False, 40), 200),
        ("accurate integration", criterion.Rule(False), 200),
        ("accurate and corrected", criterion.Rule(True), None),
    ):
        ours = (
            seconds(lambda rule=rule: [optimiser.maximise(sales, rule) for sales in products], 20) / PRODUCTS
        )
        detail = f"{1e3 * theirs:.0f} ms against {1e3 * ours:.2f} ms; one start, 46 firms, 13 destinations"
        what = f"sales-variance: SciPy's BFGS over our fit of a typical product, {name}"
        ratios.append(Ratio(what, theirs / ours, at_least=target, detail=detail))
    return ratios


def pooled_fit() -> None:
    """In a process of its own: simulate, select, fit and find the interval."""
    records = MODEL.simulate(POOLED, np.random.default_rng(0)).records
    start = time.process_time()
    findings = MODEL.estimate(Panel.in_memory(records), Options(digits=0), Engine(), exhibits=False)
    assert findings.converged
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    outcome = {"share": findings.estimates["median_firm_share"].value, "seconds": time.process_time() - start}
    print(json.dumps(outcome | dict(findings.sample) | {"peak": peak}))


def run() -> list[Ratio]:
    ratios = typical_products()
    command = [sys.executable, "-c", "from benchmarks.bench_sales_variance import pooled_fit; pooled_fit()"]
    fit = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))
    detail = (
        f"{fit['firms']:,} firms, {fit['destinations']} destinations, {fit['observations']:,} sales; three "
        f"starts and the interval in {fit['seconds']:.0f} s; share {fit['share']:.3f}, truth 0.6"
    )
    what = "sales-variance: peak memory of the corrected pooled fit, GB"
    return [*ratios, Ratio(what, fit["peak"] / 1e9, at_most=2, detail=detail)]


if __name__ == "__main__":
    show(run())
