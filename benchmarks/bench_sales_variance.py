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
from tradeflow.models.sales_variance import MODEL
from tradeflow.models.sales_variance.fit import criterion, optimiser
from tradeflow.models.sales_variance.options import Design, Options
from tradeflow.models.sales_variance.simulate import draw_product
from tradeflow.models.sales_variance.theory import noisy
from tradeflow.models.sales_variance.theory.sales import Sales, arrange
from tradeflow.panel.panel import Panel

PRODUCTS = 8
NOISY = Design(entry_noise=1.5, threshold_spread=0.5)
POOLED = Design(products=1, firms=50_000, destinations=200, reach=11)
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
TYPES, TYPE_STEP = np.linspace(-5, 6, 80, retstep=True)
"""Enough to reach our maxima to 0.001. Forty Gauss-Hermite points miss them by up to 1.2."""


def scipy_fit(sales: Sales) -> float:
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


def numpy_noisy_loss(sales: Sales):
    """Minus the truncated noisy-entry likelihood and its gradient, by matrix products on TYPES.

    Its parameters are a_j, c_j, and the logs of s_b, s_x and s_nu.
    """
    firms, places, rows = len(sales.weight), sales.places, np.diff(sales.start)
    firm, place, y = np.repeat(np.arange(firms), rows), sales.destination, sales.excess
    absent, log_weights = np.ones((firms, places)), np.log(TYPE_STEP / np.sqrt(2 * np.pi)) - TYPES**2 / 2
    absent[firm, place] = 0

    def mills(index, log_chance):
        return np.exp(-0.5 * index**2 - log_chance) / np.sqrt(2 * np.pi)

    def loss(parameters):
        a, c, (s_b, s_x, s_nu) = parameters[:places], parameters[places:-3], np.exp(parameters[-3:])
        b, scale = s_b * TYPES, np.hypot(s_x, s_nu)
        short, above = ((c - a)[:, None] - b) / scale, (y - c[place]) / s_nu
        none, chosen, x = log_ndtr(short), log_ndtr(above), ((y - a[place])[:, None] - b) / s_x
        terms = absent @ none - 0.5 * np.add.reduceat(x**2, sales.start[:-1]) + log_weights
        peak = terms.max(axis=1, keepdims=True)
        chance = np.exp(terms - peak)
        sums = chance.sum(axis=1, keepdims=True)
        chance /= sums
        nowhere = np.exp(none.sum(axis=0) + log_weights)
        seen = 1 - nowhere.sum()
        total = (peak + np.log(sums)).sum() + chosen.sum() - len(y) * np.log(s_x * np.sqrt(2 * np.pi))
        by_short = (absent.T @ chance + firms * nowhere / seen) * mills(short, none)
        by_mean, by_above = chance[firm] * x, mills(above, chosen)
        by_cut, by_scale = by_short.sum(axis=1) / scale, -(by_short * short).sum() / scale**2
        spreads = (
            (by_mean.sum(axis=0) / s_x - by_short.sum(axis=0) / scale) @ b,
            (by_mean * x).sum() - len(y) + by_scale * s_x**2,
            by_scale * s_nu**2 - by_above @ above,
        )
        by_effect = np.bincount(place, by_mean.sum(axis=1)) / s_x - by_cut
        gradient = np.concatenate((by_effect, by_cut - np.bincount(place, by_above) / s_nu, spreads))
        return firms * np.log(seen) - total, -gradient

    return loss


def lbfgs_noisy_fit(sales: Sales, rule: criterion.Rule) -> float:
    """From our own start, with SciPy's own tolerances."""
    guess = noisy.to_plain(optimiser.unfitted(sales, rule).parameters)
    s_x, level, mean = 1 / guess[-2], guess[: sales.places], guess[sales.places : -3]
    s_nu = s_x * np.exp(guess[-3])
    start = np.concatenate(
        (s_x * mean, s_x * mean - np.hypot(s_x, s_nu) * level, np.log([guess[-1] * s_x, s_x, s_nu]))
    )
    return -minimize(numpy_noisy_loss(sales), start, jac=True, method="L-BFGS-B").fun


def noisy_products() -> Ratio:
    products, rule = drawn_products(NOISY), criterion.Rule(True, None, criterion.Noise(0.0, 0.0))
    for sales in products:
        gap = optimiser.maximise(sales, rule)[0].log_likelihood - lbfgs_noisy_fit(sales, rule)
        assert abs(gap) < 1e-3, f"the two fits differ by {gap}"
    timings = [  # In turn, so that a busy spell slows both.
        (
            seconds(lambda: [lbfgs_noisy_fit(sales, rule) for sales in products], 1),
            seconds(lambda: [optimiser.maximise(sales, rule) for sales in products], 10),
        )
        for _ in range(8)
    ]
    theirs, ours = np.min(timings, axis=0) / PRODUCTS
    what = "sales-variance: SciPy's L-BFGS with NumPy's analytic gradient over our noisy-entry fit"
    flows = np.mean([len(sales.excess) for sales in products])
    detail = (
        f"{1e3 * theirs:.1f} ms against {1e3 * ours:.2f} ms; one start, {flows:.0f} sales, 13 destinations"
    )
    return Ratio(what, theirs / ours, at_least=50, detail=detail)


def cost_of_checks() -> Ratio:
    design = Design.parse(MODEL.demo["simulation"])
    panel = Panel.in_memory(MODEL.simulate(design, np.random.default_rng(0)).records)

    def taken(checks: bool, replications: int) -> float:
        options = Options(checks=checks)
        start = time.process_time()
        MODEL.estimate(panel, options, Engine(replications=replications))
        return time.process_time() - start

    taken(True, 0)  # To load the kernels.
    # Without replications the checks pay for the other shapes, which a default run needs for its intervals.
    extra, whole = taken(True, 0) - taken(False, 0), taken(False, MODEL.replications)
    detail = f"{extra:.2f} s, with the other shapes, on {whole:.0f} s; 30 products"
    return Ratio("sales-variance: checks over a default run", extra / whole, at_most=1 / 3, detail=detail)


def drawn_products(design: Design) -> list[Sales]:
    rng, products = np.random.default_rng(0), []
    for _ in range(PRODUCTS):
        firm, destination, _, log_sales = draw_product(design, 0.6, rng)
        products.append(arrange(firm, destination, log_sales - log_sales.min()))
    return products


def typical_products() -> list[Ratio]:
    products = drawn_products(Design())
    for sales in products:
        ours = optimiser.maximise(sales, criterion.Rule(False, 40))[0]
        assert abs(ours.log_likelihood - scipy_fit(sales)) < 1e-5, "the two fits differ"
    theirs = seconds(lambda: [scipy_fit(sales) for sales in products], repeats=2) / PRODUCTS
    ratios = []
    for name, rule, target in (
        ("the same 40 points", criterion.Rule(False, 40), 200),
        ("accurate integration", criterion.Rule(False), 200),
        ("accurate and corrected, at a threshold", criterion.Rule(True), None),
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
    findings = MODEL.estimate(
        Panel.in_memory(records), Options(digits=0, entry="threshold"), Engine(), exhibits=False
    )
    assert findings.converged
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    outcome = {"share": findings.estimates["median_firm_share"].value, "seconds": time.process_time() - start}
    print(json.dumps(outcome | dict(findings.sample) | {"peak": peak}))


def run() -> list[Ratio]:
    ratios = [noisy_products(), *typical_products(), cost_of_checks()]
    command = [sys.executable, "-c", "from benchmarks.bench_sales_variance import pooled_fit; pooled_fit()"]
    fit = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))
    detail = (
        f"{fit['firms']:,} firms, {fit['destinations']} destinations, {fit['observations']:,} sales; three "
        f"starts and the interval in {fit['seconds']:.0f} s; share {fit['share']:.3f}, truth 0.6"
    )
    what = "sales-variance: peak memory of the corrected pooled fit at a threshold, GB"
    return [*ratios, Ratio(what, fit["peak"] / 1e9, at_most=2, detail=detail)]


if __name__ == "__main__":
    show(run())
