"""One evaluation of the multi-product model's 210 moments, at the paper's size, against vectorised NumPy."""

import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle
from multiprocessing import get_context

import numpy as np
import psutil

from benchmarks import plain_multiproduct as plain
from benchmarks.measure import Ratio, seconds, show
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct import MODEL, Options, SimulationOptions
from tradeflow.models.multiproduct.simulate import brazil
from tradeflow.models.multiproduct.theory.equations import PAPER
from tradeflow.models.multiproduct.theory.moments import Markets
from tradeflow.models.multiproduct.theory.shocks import draw_stratified
from tradeflow.models.multiproduct.theory.simulator import Setting, Simulator
from tradeflow.panel.panel import Panel

FIRMS, MAX_SCOPE = 1_000_000, 300


def simulator(rng: np.random.Generator, firms: int = FIRMS) -> Simulator:
    """Brazil's 170 destinations. The cells that count are those that expect 30 of a million firms."""
    _, region, shares = brazil()
    place = np.arange(len(region)) - np.searchsorted(region, region)
    reaching = np.array([1, 2, 4, 7, np.inf]) ** -PAPER.scope_tail[region, None]
    counted = -np.diff(reaching) * shares[:, None] * FIRMS >= 30
    markets = Markets(region, np.where(place < 5, place, -1), counted, 3 / 8)
    shocks = draw_stratified(firms, shares, rng)
    return Simulator(Setting(region, shares, MAX_SCOPE, False), markets, shocks)


def megabytes() -> float:
    """In a fresh process: what loading the kernels adds, plus the peak of drawing and evaluating."""
    rng, before = np.random.default_rng(0), psutil.Process().memory_info().rss
    simulator(rng, 1000)(PAPER)
    loaded = psutil.Process().memory_info().rss - before
    tracemalloc.start()
    simulator(rng)(PAPER)
    return (loaded + tracemalloc.get_traced_memory()[1]) / 1e6


def cost_of_checks() -> Ratio:
    """With a tenth of the default replications, so a default run's ratio is lower."""
    simulation = MODEL.simulate(SimulationOptions(**MODEL.demo["simulation"]), np.random.default_rng(0))
    panel, replications = Panel.in_memory(simulation.records), MODEL.replications // 10

    def timed(checks: bool) -> float:
        options = Options(checks=checks, **simulation.options)
        return seconds(lambda: MODEL.estimate(panel, options, Engine(replications=replications)), 1)

    checked, unchecked = timed(True), timed(False)
    detail = f"{checked:.1f} s against {unchecked:.1f} s; the demo's records, {replications} replications"
    return Ratio(
        "Multi-product: a run over one without checks", checked / unchecked, at_most=4 / 3, detail=detail
    )


def run() -> list[Ratio]:
    rng, (_, region, shares) = np.random.default_rng(0), brazil()
    ours, draws = simulator(rng), plain.draw(FIRMS, len(region), rng)

    def theirs() -> np.ndarray:
        return plain.moments(plain.simulate(PAPER, draws, shares, region, MAX_SCOPE), region)

    difference = np.median(np.abs(ours(PAPER) - theirs()))
    if not difference < 0.02:
        raise AssertionError(f"The two simulators disagree: the median difference is {difference:.3f}.")
    # The simulator keeps the stages whose parameters stay put, so each timed evaluation moves the first's.
    points = cycle([PAPER._replace(sigma_c=PAPER.sigma_c + 1e-6), PAPER])
    fast, slow = seconds(lambda: ours(next(points)), repeats=30), seconds(theirs)
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        memory = fresh.submit(megabytes).result()
    size = "a million firms, 170 destinations"
    return [
        Ratio(
            "Multi-product moments: times faster than vectorised NumPy",
            slow / fast,
            at_least=150,
            detail=f"{1000 * fast:.1f} ms against {1000 * slow:,.0f} ms; {size}",
        ),
        Ratio(
            "Multi-product moments: MB beyond the imports",
            memory,
            at_most=200,
            detail=f"NumPy's cost draws alone take {draws.cost.nbytes / 1e6:.0f} MB; {size}",
        ),
        cost_of_checks(),
    ]


if __name__ == "__main__":
    show(run())
